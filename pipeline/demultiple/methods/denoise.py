"""The conditioner that takes out swell, spikes and bursts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.diagnostics import Diagnostics, measured
from demultiple.methods.base.gather import Gather
from demultiple.transforms.noise.erratic import erratic_noise
from demultiple.transforms.robust.preconditioning import LEAST_FOLD


@dataclass(frozen=True)
class NoiseTaken(Diagnostics):
    """What `denoise` took from one CMP."""

    touched: float = measured("1", "fraction of the live traces that noise was taken from")
    taken: float = measured("1", "energy of the noise, over that of the input")
    spikes: float = measured("1", "samples that were taken for spikes")


class Denoise(Conditioner):
    """Takes out swell, spikes and bursts, and leaves all other samples as they are.

    It needs no picks and has no settings. Noise is what a trace has, at some time and frequency,
    beyond all that its neighbours can account for. There the data d are parted into signal and
    noise by their covariances C and N across the traces::

        noise = N (C + N)⁻¹ d

    So the signal under the noise is predicted from the neighbours, and not emptied.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import Flow
    >>> from demultiple.methods.denoise import Denoise
    >>> from demultiple.synthetic import MarineLine, troubles
    >>> model = MarineLine(cmps=1, fold=24, samples=500).model()
    >>> clean, noisy = model.gathers, troubles.swell(model).gathers
    >>> left = Flow(steps=(Denoise(),)).apply(noisy).primaries - clean.amplitude
    >>> bool(np.sum(left**2) < 0.01 * np.sum((noisy.amplitude - clean.amplitude) ** 2))
    True
    """

    name = "denoise"
    diagnostics = NoiseTaken
    takes_noise = True

    def condition(self, gather: Gather) -> tuple[Floats, NoiseTaken]:
        """Return the gather's traces without their noise, and how much that was.

        Parameters
        ----------
        gather : Gather
            The live traces, as they were recorded.
        """
        noise, spikes = np.zeros_like(gather.traces), 0
        for rows, side in gather.sides(LEAST_FOLD):
            found = erratic_noise(side.traces, side.distances, side.window, gather.period_samples)
            noise[rows] = found.spikes + found.swell + found.bursts
            spikes += int(np.count_nonzero(found.spikes))
        taken, whole = (np.square(part, dtype=float).sum() for part in (noise, gather.traces))
        report = NoiseTaken(noise.any(1).mean(), taken / (whole or 1), spikes)
        return np.where(noise == 0, gather.traces, gather.traces - noise), report
