"""Short-time spectra of traces. A cell is one frequency of one frame of one trace.

Cells are (trace, frame, frequency). A frame is four hops long.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from demultiple.arrays import Floats, Integers

OVERLAP = 4  # hops in a frame
SILENCE = 1e-10  # of the strongest power, which is near the rounding of float32 spectra


@dataclass(frozen=True)
class Frames:
    """Of traces with so many `samples`, a `hop` apart, up to the `top` in cycles a sample."""

    samples: int
    hop: int
    top: float = 0.5

    @cached_property
    def frequencies(self) -> Floats:
        every = scipy.fft.rfftfreq(OVERLAP * self.hop)
        return every[every <= self.top]

    @property
    def _count(self) -> int:
        return -(-self.samples // self.hop) + OVERLAP - 1

    @cached_property
    def _taper(self) -> Floats:
        length = OVERLAP * self.hop
        return np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2

    def cells(self, traces: Floats, window: Integers | None = None) -> np.ndarray:
        """Of (trace, time) `traces`. They are mirrored at their ends, or at those of their
        (trace, 2) `window`, since an edge would spread swell over all frequencies."""
        lead = (OVERLAP - 1) * self.hop
        times = np.arange(-lead, self._count * self.hop)
        if window is None:
            padded = traces[:, _mirrored(times, self.samples)]
        else:
            places = window[:, :1] + _mirrored(times - window[:, :1], np.diff(window).clip(1))
            padded = np.take_along_axis(traces, places.clip(max=self.samples - 1), 1)
        frames = sliding_window_view(padded, len(self._taper), 1)[:, :: self.hop]
        return scipy.fft.rfft(frames * self._taper)[..., : len(self.frequencies)]

    def traces(self, cells: np.ndarray) -> Floats:
        """The inverse of `cells`. A sample is exactly zero if all of its frames are."""
        weights = self._taper * (self.hop / np.square(self._taper).sum())
        frames = scipy.fft.irfft(cells, len(weights)) * weights
        hops = frames.reshape(*cells.shape[:2], OVERLAP, self.hop)
        whole = sum(hops[:, OVERLAP - 1 - n : self._count - n, n] for n in range(OVERLAP))
        return np.reshape(whole, (len(cells), -1))[:, : self.samples]


def smoothed(power: Floats, frames: int, frequencies: int) -> Floats:
    """Means over so many cells. They are summed directly, since a running sum would lose the weak
    cells that follow strong ones."""
    for axis, size in ((-2, frames), (-1, frequencies)):
        if size > 1:
            power = ndimage.correlate1d(power, np.full(size, 1 / size), axis)
    return power


def _mirrored(places: Integers, length: int | Integers) -> Integers:
    turned = places % (2 * length)
    return np.minimum(turned, 2 * length - 1 - turned)
