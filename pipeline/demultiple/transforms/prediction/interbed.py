"""Predicts the interbed multiples of one trace, and tells how much of it they are."""

from __future__ import annotations

import numpy as np
import scipy

from demultiple.arrays import Floats
from demultiple.transforms.gain import triangle_mean

_WATER_LEVEL = 0.1  # of the spectrum's peak, below which it is whitened no further
_IN_BAND = 0.05
_GAIN_POWER = 1.5  # for spreading and absorption; from 1 to 2 the result is about the same
_LEAD, _FIRST, _TAIL, _BALANCE = 2.0, 4.0, 3.0, 20.0  # dominant periods
_BY_CHANCE, _SURE = 0.2, 0.3  # correlations of a trace with its prediction
_UNPREDICTED = 2.0  # One trace predicts at most about half of its multiples.


def interbed_fraction(near_stack: Floats, start: float, first: float, period: float) -> float:
    """Of the energy in a (time,) stack of near traces; 0 unless that is beyond chance.

    The time of its first sample, that of its `first` reflection and the dominant `period` are all
    in samples. The prediction is compared as it is, with no filter that could fit by chance.
    """
    clock = start + np.arange(len(near_stack))
    counted = (clock > first + _FIRST * period) & (clock < clock[-1] - _TAIL * period)
    gain = np.maximum(clock / max(first, period), 1) ** _GAIN_POWER
    gained = near_stack * gain * (clock > first - _LEAD * period)
    if not (counted.any() and gained.any()):
        return 0.0
    trace = _whitened(gained / np.abs(gained).max(), period)
    power = triangle_mean(trace[None] ** 2, round(_BALANCE * period))[0]
    weight = counted / np.sqrt(power.clip(0) + 1e-6 * np.square(trace).max())
    data, model = trace * weight, interbed_multiples(trace, max(round(period), 1)) * weight
    correlation = data @ model / (np.linalg.norm(data) * np.linalg.norm(model) + 1e-300)
    trust = np.interp(correlation, (_BY_CHANCE, _SURE), (0, 1))
    return float(min(_UNPREDICTED * trust * correlation**2, 0.5))


def _whitened(trace: Floats, period: float) -> Floats:
    """The (time,) `trace` over its smoothed amplitude spectrum. `period` is in samples."""
    length = scipy.fft.next_fast_len(2 * len(trace), real=True)
    spectrum = scipy.fft.rfft(trace, length)
    power = triangle_mean(np.abs(spectrum[None]) ** 2, round(0.6 * length / period))[0]
    size = np.sqrt(power.clip(0))
    return scipy.fft.irfft(spectrum / (size + _WATER_LEVEL * size.max() + 1e-300), length)[
        : len(trace)
    ]


def interbed_multiples(trace: Floats, apart: int) -> Floats:
    """The inverse-scattering attenuator (Weglein and others 1997) for a (time,) `trace` b::

        M(w) = -sum_t b(t) exp(i w t) (sum_{u >= t + apart} b(u) exp(-i w u))²

    Two events below a third make a multiple, if they are at least `apart` samples below it. Its
    scale is right only if b is the reflectivity.
    """
    length = scipy.fft.next_fast_len(2 * len(trace), real=True)
    size = np.abs(scipy.fft.rfft(trace, length))
    size = triangle_mean(size[None], max(length // (4 * apart), 1))[0]
    multiples, clock = np.zeros(len(size), complex), np.arange(len(trace))
    for some in np.array_split(np.flatnonzero(size > _IN_BAND * size.max()), len(trace) // 256 + 1):
        delayed = trace * np.exp(-2j * np.pi * np.outer(some, clock) / length)
        below = delayed[:, ::-1].cumsum(1)[:, ::-1]
        multiples[some] = -(delayed[:, :-apart].conj() * below[:, apart:] ** 2).sum(1)
    return scipy.fft.irfft(multiples, length)[: len(trace)]
