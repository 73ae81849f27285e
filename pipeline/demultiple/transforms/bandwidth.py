"""The band of frequencies that traces hold.

The dominant period is that of the band's low frequency. It is the unit of every window and moveout.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.fft

from demultiple.arrays import Floats

_LOW_STEP, _HIGH_STEP = 0.01, 0.04  # of the rounding, in cycles a sample: 2.5 and 10 Hz at 4 ms
_LEAST_STEPS = 4  # A step is at most a quarter of the frequency that it rounds.
_HIGHEST_FREQUENCY = 0.4  # of the sampling rate; anti-alias filters end at about 80 % of Nyquist
_LEAST_CYCLES = 8  # in a record; what is slower is drift, and says nothing of the wavelet
_USUAL_BREADTH = 3.0  # the high frequency over the low one, for a Ricker wavelet
_MOST_TRACES = 256


def band_of(gathers: Iterable[Floats], samples: int) -> tuple[float, float]:
    """The frequencies below which a quarter and 99.9 % of the energy of (trace, time) `gathers`
    lie, as fractions of the sampling rate. Every trace counts equally. They are rounded, so that a
    small change in the data seldom moves them."""
    power = np.zeros(samples // 2 + 1)
    for traces in gathers:
        each = np.abs(scipy.fft.rfft(traces.astype(np.float64))) ** 2
        each[:, 0] = 0
        power += (each / np.maximum(each.sum(1, keepdims=True), 1e-300)).sum(0)
    if not power.any():
        power[:] = 1
    low, high = np.searchsorted(np.cumsum(power), power.sum() * np.array([0.25, 0.999])) / samples
    low = max(float(low), min(_LEAST_CYCLES / samples, _LOW_STEP))
    high = max(float(high), 1.5 * low)
    fine, coarse = _step(_LOW_STEP, low), _step(_HIGH_STEP, high)
    return round(low / fine) * fine, min(float(np.ceil(high / coarse)) * coarse, _HIGHEST_FREQUENCY)


def period_of(traces: Floats) -> float:
    """The dominant period in samples of (trace, time) `traces`, for where there is no
    `Profile` of the survey to give it."""
    return round(1 / _band_of_some(traces)[0], 6)


def reflection_period_of(traces: Floats) -> float:
    """The same, but going by the top of the band, which ground roll and ghosts move little. Noise
    can raise that, so the result stays within a factor of two of `period_of`."""
    low, high = _band_of_some(traces)
    return round(float(np.clip(_USUAL_BREADTH / high, 0.5 / low, 2 / low)), 6)


def _band_of_some(traces: Floats) -> tuple[float, float]:
    some = traces[:: len(traces) // _MOST_TRACES + 1]
    return band_of([some[np.isfinite(some).all(1)]], traces.shape[1])


def _step(coarsest: float, frequency: float) -> float:
    """Oversampled data has its frequencies near zero, and needs a finer step."""
    halvings = np.ceil(np.log2(_LEAST_STEPS * coarsest / frequency) - 1e-9)
    return coarsest / 2 ** max(int(halvings), 0)
