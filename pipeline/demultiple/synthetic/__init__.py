"""Models whose primaries are known."""

from demultiple.synthetic.events import Model
from demultiple.synthetic.land import land_model
from demultiple.synthetic.marine import MarineLine
from demultiple.synthetic.thesis import THESIS_MODELS, thesis_model

__all__ = ["THESIS_MODELS", "MarineLine", "Model", "land_model", "thesis_model"]
