"""Models whose primaries are known.

`LayeredEarth` and `ShotLine` solve the wave equation. `MarineLine`, `land_model` and `thesis_model`
draw wavelets along rays, which is much faster. Each gives a `Model` in memory, and
`demultiple.synth` writes one to files. Lengths are in m and times in s.

`LAYERED_EARTHS` holds the fields of each `LayeredEarth.preset` by name. `THESIS_MODELS` holds, for
each name that `thesis_model` takes, the multiples' amplitude and the AVO factor at the far offset.
"""

from demultiple.synthetic import troubles as troubles
from demultiple.synthetic.events import Model
from demultiple.synthetic.land import land_model
from demultiple.synthetic.layered import LAYERED_EARTHS, LayeredEarth
from demultiple.synthetic.marine import MarineLine
from demultiple.synthetic.recording import Recording
from demultiple.synthetic.shots import ShotLine, Shots
from demultiple.synthetic.thesis import THESIS_MODELS, thesis_model

__all__ = [
    "LAYERED_EARTHS",
    "THESIS_MODELS",
    "LayeredEarth",
    "MarineLine",
    "Model",
    "Recording",
    "ShotLine",
    "Shots",
    "land_model",
    "thesis_model",
]
