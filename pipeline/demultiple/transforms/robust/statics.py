"""Finds traces that are shifted in time or reversed, by comparing them with their neighbours.

Traces are (trace, time) after NMO, in order of signed offset, with their (trace, 2) unmuted
`window`, unless a function says otherwise. The dominant `period` and shifts are in samples.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats, Integers
from demultiple.transforms.robust import gates

# These are tuned on gathers with statics of 4 to 6 ms. For the first four, 30 % more or less moves
# no result by over 0.3 dB.
_GATE = 4.0  # dominant periods
_LAGS = 33  # that are tried in each band
_PASSES = 3
_WHITENING = 0.4  # the power of the amplitude spectrum that is divided out

# The highest frequency, over the dominant one, and the largest shift in dominant periods. Low
# frequencies go first, since they cannot skip a cycle.
_BANDS = ((0.5, 1.0), (0.8, 0.4), (1.3, 0.2), (3.0, 0.1))
_TREND_DEGREE = 2  # Residual moveout is close to a parabola in offset.
_ROUGH = 0.05  # To save time, only a correlation that changes more from pair to pair is searched.
_SMOOTHER = 0.6  # True statics leave at most this fraction of that change.
# Neighbours must correlate so well for a reversal to show. Among strong multiples 0.3 missed some,
# and down to 0.1 no result got worse.
_CLEARLY_ALIKE = 0.2
_TRIM_LAGS = 200  # that are tried in a dominant period
_CLEAR_GAIN = 1.0  # standard errors of the mean gain in correlation


def correlations(traces: Floats, window: Integers, period: float, order: Integers) -> Floats:
    """(gather, slot - 1) correlations of each trace with the next, in which all times count alike.
    `traces` are (gather, slot, time) in any order, and `order` (gather, slot) sorts them."""
    hop, previous = gates.hop_of(_GATE, period), np.empty_like(order)
    in_order = np.arange(len(order))[:, None], order
    previous[in_order] = np.roll(order, 1, 1)
    power = gates.products(traces, traces, window, hop)[in_order]
    both = np.sqrt(power[:, :-1] * power[:, 1:])
    shared = gates.products(traces, traces, window, hop, previous)[in_order][:, 1:]
    least = 1e-9 * both.max((1, 2), keepdims=True) + 1e-300
    weight = 1 / (gates.smoothed(both, 0, 4) + least)
    return (shared * weight).sum(2) / ((both * weight).sum(2) + 1e-9)


def is_rough(pairs: Floats) -> Flags:
    """Moveout changes the `correlations` slowly along the spread, and statics from pair to pair.
    The pairs that a gather lacks are NaN."""
    return gates.median(np.abs(np.diff(pairs))) > _ROUGH


def polarities(pairs: Floats) -> Floats:
    """(trace,): -1 where a trace is the opposite of both neighbours, among traces that are clearly
    alike, and else 1. `pairs` are the `correlations` of neighbours."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(pairs, 4, "reflect"), 9)
    usual = np.sort(around, 1)[:, 4]
    opposed = (usual > _CLEARLY_ALIKE) & (pairs < -0.5 * usual)
    opposed = np.concatenate([[not opposed[1]], opposed, [not opposed[-2]]])
    return np.where(opposed[:-1] & opposed[1:], -1, 1).astype(np.float32)


def statics(traces: Floats, window: Integers, period: float) -> Floats:
    """(trace,) delays. They are all zero unless taking them out makes neighbours more alike.

    Each trace is aligned with the stack of the others. A smooth trend along the spread is moveout
    and no static, so it is left in.
    """
    samples = traces.shape[1]
    spectra, turns = _balanced_spectra(traces, window, period)
    white = (
        spectra * (np.abs(spectra).mean(0) + 1e-3 * np.abs(spectra).max() + 1e-30) ** -_WHITENING
    )
    places = np.arange(len(traces))
    delays = np.zeros(len(traces))
    for highest, largest in _BANDS:
        band = slice(int(highest * samples / period) + 1)
        lags = largest * period * np.linspace(-1, 1, _LAGS)
        to_lags, moved = _phases(lags, turns[band]).T, white[:, band] * _phases(delays, turns[band])
        # Half of the traces move at a time, or they would overshoot together.
        for half in (slice(0, None, 2), slice(1, None, 2)) * _PASSES:
            match = ((moved[half] * (moved.sum(0) - moved[half]).conj()) @ to_lags).real
            best = np.where(match.max(1) > 0, match.argmax(1), _LAGS // 2)
            delays[half] += lags[best]
            moved[half] *= to_lags.T[best]
        delays -= np.polynomial.Polynomial.fit(places, delays, _TREND_DEGREE)(places)
    before, after = _with_next(spectra), _with_next(spectra * _phases(delays, turns))
    # Shifts that only flatten strong multiples raise the correlation too, but leave it no smoother.
    smoother = np.abs(np.diff(after)).mean() < _SMOOTHER * np.abs(np.diff(before)).mean()
    return delays * (smoother and gates.median(after - before) > 0)


def trim_statics(
    traces: Floats, window: Integers, offsets: Floats, period: float, largest: float
) -> Floats:
    """(trace,) delays of at most `largest`, which align each trace with the stack of the others.

    Unlike `statics` it searches only near zero, and so also serves noisy gathers of low fold. What
    is a parabola in the `offsets` is moveout, and is left in. The delays are all zero unless they
    make neighbours clearly more alike, which shifts that only flatten a multiple do not.
    """
    spectra, turns = _balanced_spectra(traces, window, period)
    lags = np.linspace(-largest, largest, 2 * int(np.ceil(_TRIM_LAGS * largest / period)) + 1)
    to_lags, delays = _phases(lags, turns), np.zeros(len(traces))
    moveouts = np.polynomial.polynomial.polyvander((offsets / (np.abs(offsets).max() or 1)) ** 2, 1)
    for _ in range(_PASSES):
        moved = spectra * _phases(delays, turns)
        stack = moved.sum(0)
        for row, own in enumerate(spectra):
            stack -= moved[row]
            match = (to_lags @ (own * stack.conj())).real
            best = match.argmax() if match.max() > 0 else len(lags) // 2
            delays[row] = lags[best]
            stack += own * to_lags[best]
        delays -= moveouts @ np.linalg.lstsq(moveouts, delays)[0]
    delays = delays.clip(-largest, largest)
    gained = _with_next(spectra * _phases(delays, turns)) - _with_next(spectra)
    return delays * (gained.mean() > _CLEAR_GAIN * gained.std() / np.sqrt(len(gained)))


def _balanced_spectra(traces: Floats, window: Integers, period: float) -> tuple[Floats, Floats]:
    """(trace, frequency), in which all traces and times count alike; and radians a sample."""
    hop, samples = gates.hop_of(_GATE, period), traces.shape[1]
    power = gates.smoothed(gates.products(traces, traces, window, hop), 0, 3)
    gain = gates.spread((power / (power.max() + 1e-300) + 1e-8) ** -0.5, hop, samples)
    spectra = scipy.fft.rfft(traces / (np.abs(traces).max() + 1e-30) * gain)
    spectra = spectra[:, : int(3 * samples / period) + 1]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
    turns = (2 * np.pi / samples * np.arange(spectra.shape[1])).astype(np.float32)
    return spectra, turns


def _with_next(spectra: Floats) -> Floats:
    return (spectra[1:] * spectra[:-1].conj()).sum(1).real


def delayed(traces: Floats, delays: Floats) -> Floats:
    """`traces`, each later by its (trace,) delay."""
    samples = traces.shape[1]
    length = scipy.fft.next_fast_len(samples + int(np.abs(delays).max()) + 16, real=True)
    turns = (2 * np.pi * scipy.fft.rfftfreq(length)).astype(np.float32)
    spectra = scipy.fft.rfft(traces, length) * _phases(-delays, turns)
    return scipy.fft.irfft(spectra, length)[:, :samples]


def _phases(delays: Floats, turns: Floats) -> Floats:
    angles = np.outer(delays.astype(np.float32), turns)
    return np.cos(angles) + np.complex64(1j) * np.sin(angles)
