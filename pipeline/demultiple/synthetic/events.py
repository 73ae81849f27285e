"""Draws events as Ricker wavelets."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import Gathers
from demultiple.jit import kernel
from demultiple.velocity import VelocityField


@dataclass(frozen=True)
class Model:
    """Synthetic gathers with their true primaries.

    Attributes
    ----------
    gathers : Gathers
        The traces as recorded: primaries, multiples and noise.
    primaries : (cmp, offset, time) array
        The true primaries in those traces, without noise.
    velocity : VelocityField
        Picks that flatten the primaries.
    """

    gathers: Gathers
    primaries: Floats
    velocity: VelocityField

    @property
    def truth(self) -> Gathers:
        """The true primaries as `Gathers`, with the geometry of the recorded ones."""
        return replace(self.gathers, amplitude=self.primaries.astype(np.float32))


def hyperbolas(times: Floats, velocities: Floats, offsets: Floats) -> Floats:
    """(offset, event) arrivals t = sqrt(t0² + x² / v²), from (event,) times in s and velocities."""
    return np.hypot(times, offsets[:, None] / velocities)


@kernel
def draw(
    arrivals: Floats, amplitudes: Floats, peak_hz: float, samples: int, interval: float
) -> Floats:
    """An (offset, time) gather with a Ricker wavelet at each (offset, event) arrival in s:

    w(t) = (1 - 2 a) exp(-a),    a = (pi f t)².
    """
    gather = np.zeros((len(arrivals), samples), np.float32)
    half_width = 2.0 / peak_hz  # the wavelet has fallen to 1e-15 there
    for trace in range(len(arrivals)):
        for event in range(arrivals.shape[1]):
            arrival = arrivals[trace, event]
            first = max(int(np.ceil((arrival - half_width) / interval)), 0)
            for sample in range(first, min(int((arrival + half_width) / interval) + 1, samples)):
                a = (np.pi * peak_hz * (sample * interval - arrival)) ** 2
                gather[trace, sample] += amplitudes[trace, event] * (1 - 2 * a) * np.exp(-a)
    return gather
