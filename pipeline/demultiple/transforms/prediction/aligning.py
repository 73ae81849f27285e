"""Matches models that were made elsewhere, and whose errors differ from trace to trace.

The multiples on trace x are taken to be

    g(t) Re[c(x) a(x, t - delay(x))],

where a is the analytic signal of the models through their filters, c a complex gain and g a smooth
one. The filters, g, and c with the delay are fitted in turn, the last two by Gauss-Newton steps.
Three numbers for each trace also take a little of the primaries, so they are used only if they
explain much more than chance does.

Traces are (trace, time) in order of offset. Lags and the dominant period are in samples.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.transforms.prediction.matching import Match, Matcher

# These are tuned: 30 % more or less of the first two moves a result by up to 0.5 dB either way, and
# of the last by under 0.1 dB.
_ROUNDS = 6
_KNOT_SPACING = 10.0  # dominant periods, between the values of g
_LONGEST_STEP = 0.2  # dominant periods, by which a round may move a trace

# A fit of n numbers to N independent samples explains n / N of their energy by chance.
_FREE_PER_PERIOD = 2.0  # independent samples, by the sampling theorem
_SIGNIFICANT = 3.0  # times what chance explains
_LEAST_EXPLAINED = 0.02  # Events that run alike across traces make chance explain this much more.


def aligned(
    matcher: Matcher, models: Sequence[Floats], lags: Integers, period: float, scale: float = 1.0
) -> tuple[Floats | None, float]:
    """The multiples in the matcher's data, from `models` through filters with these (lag,) `lags`,
    and the fraction of the energy that those filters explain alone. The multiples are None if
    chance could explain as much. g is `scale` times as smooth as usual."""
    samples = models[0].shape[1]
    length = scipy.fft.next_fast_len(2 * samples + len(lags), real=True)
    # A turn of phase has long tails, so each model's Hilbert transform is a model as well.
    spectra = scipy.fft.rfft(np.array(models), length)
    spectra = np.concatenate([spectra, 1j * spectra])

    def fit(turns: Complexes | float, gain: Floats | float) -> Match:
        moved = scipy.fft.irfft(spectra * turns, length)[..., :samples]
        return matcher.fit(list(moved * gain), [lags] * len(spectra))

    free = _FREE_PER_PERIOD * np.count_nonzero(matcher.weight) / period + 1
    first, knots = fit(1, 1), triangles(samples, _KNOT_SPACING * scale * period)
    chance = len(models) * (_FREE_PER_PERIOD * len(lags) / period + 1) / free
    if not first.explained > _LEAST_EXPLAINED + _SIGNIFICANT * chance:
        return None, max(first.explained, 0)
    matcher.reweigh(first.traces)
    plain = multiples = fit(1, 1).traces

    turns, gain = np.ones(spectra.shape[1:], np.complex64), np.ones(samples, np.float32)
    for _ in range(_ROUNDS):
        turns *= _trace_step(matcher, multiples, length, period)
        multiples = fit(turns, gain).traces
        matcher.reweigh(multiples)
        step = _gain_step(matcher, multiples, knots)
        gain, multiples = gain * step, multiples * step

    chance = (3 * matcher.weight.any(1).sum() + len(knots)) / free
    before, after = (np.square(matcher.residual(m), dtype=float).sum() for m in (plain, multiples))
    return multiples if before > (1 + _SIGNIFICANT * chance) * after else plain, first.explained


def _trace_step(matcher: Matcher, multiples: Floats, length: int, period: float) -> Complexes:
    """(trace, frequency): the change of size, phase and time that best lowers each one's misfit."""
    size, turned, lead = matcher.trace_errors(multiples)
    # To first order a lead turns the phase at the dominant frequency, and tilts it about that.
    dominant, angular = 2 * np.pi / period, 2 * np.pi * scipy.fft.rfftfreq(length)
    gain = 1 + size + 1j * (lead * np.sin(dominant) - turned)
    lead = lead.clip(-_LONGEST_STEP * period, _LONGEST_STEP * period)
    return (gain * np.exp(1j * lead * (angular - dominant))).astype(np.complex64)


def _gain_step(matcher: Matcher, multiples: Floats, knots: Floats) -> Floats:
    """(time,): the smooth gain that best lowers the misfit of the whole gather."""
    misfit = matcher.residual(multiples)
    whole = matcher.residual(np.zeros_like(multiples)) - misfit
    power, shared = ((whole.astype(float) * other).sum(0) for other in (whole, misfit))
    damping = np.square(misfit, dtype=float).sum() / len(knots) / knots.shape[1] + 1e-30
    normal = (knots * power) @ knots.T
    normal += np.eye(len(knots)) * (_KNOT_SPACING * damping + 1e-6 * normal)
    return (1 + np.linalg.solve(normal, knots @ shared) @ knots).astype(np.float32)


def triangles(samples: int, spacing: float) -> Floats:
    """(knot, sample): they lie about `spacing` samples apart, and add up to 1."""
    count = max(round(samples / spacing), 1) + 1
    return (1 - np.abs(np.linspace(0, count - 1, samples) - np.arange(count)[:, None])).clip(0)
