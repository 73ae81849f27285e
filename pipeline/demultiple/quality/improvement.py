"""Estimates by what factor processing changed the P/M of a stack, without knowing the primaries.

In each time window, P/M² is the power of the tapered stack r (see `estimate`) divided by an error.
The factor is a geometric mean over the windows, so that strong shallow primaries do not decide it.
Before and after processing, the error holds two kinds of multiples:

- curved: the stack s less r.
- repeating: the fraction of s that is an echo of the near traces, one two-way time of the water
  earlier. This needs no moveout.

A method could lower these by doing harm, so afterwards the error also holds:

- dimmed: multiples are uncorrelated with primaries. If what was removed from the near traces
  resembles what is left there, then events were only weakened, and these may be primaries.
- unexplained: what was removed and is no echo.
- lost: what was removed from the middle and the far traces correlation, and so was flat.
- smeared: the part of the change in r that matches the input's curved multiples.

The last two, and the fall of r itself, are forgiven as far as the removal is trusted to be
multiples: it is an echo, it does not resemble what is left, and something is left.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from demultiple.arrays import Flags, Floats
from demultiple.transforms.gain import balancing_gain, triangle_mean

_BLOCK = 2.5  # Products are summed over blocks of this many dominant periods.
_LOCAL, _ECHO = 3, 9  # These are the windows' half-widths in blocks.

_DIMMED = 0.2  # At this correlation with what is left, all that was removed counts as error.
_CLEAR_ECHO = 0.2  # An echo's fraction of the power that chance seldom reaches.
_LEAST_LEFT = 0.02  # Where less of the stack's power is left, the window was erased.
_LEAST_ERROR = 0.003  # AVO and imperfect picks hide an error below this fraction of the primaries.
_WORST = 1e-6  # No window counts for a lower P/M², so that an empty one does not decide.
_UNEXPLAINED = (
    0.5  # Noise and internal multiples are no echoes either, so only this fraction counts.
)
_OVERRATED = 3  # The input's error may be overrated by this factor in amplitude.


@dataclass(frozen=True)
class Stacks:
    """The (cmp, time) stacks of gathers: of all traces, tapered, and of the near traces."""

    full: Floats
    tapered: Floats
    near: Floats


def improvement(
    given: Stacks,
    removed: Stacks,
    flat: Floats,
    counted: Flags,
    water_bottom: Floats,
    period: float,
) -> Floats:
    """The (cmp,) ratio of P/M after processing to P/M before.

    `flat` is the (cmp, time) product of the middle and the far stacks of what was removed, and only
    the samples in `counted` are judged. The (cmp,) time of the `water_bottom` and the dominant
    `period` are in samples.
    """
    starts = np.arange(0, counted.shape[1], max(round(_BLOCK * period), 1))

    def local(values: Floats, half_width: int = _LOCAL) -> Floats:
        return triangle_mean(np.add.reduceat(values, starts, 1), half_width)

    def power(values: Floats, half_width: int = _LOCAL) -> Floats:
        return local(values**2, half_width).clip(0)

    left = Stacks(
        given.full - removed.full, given.tapered - removed.tapered, given.near - removed.near
    )
    gain = balancing_gain(given.near**2, round(_LOCAL * _BLOCK * period))
    echo = _echo(given.near * gain, water_bottom, period)
    # The echo and its derivative are orthogonal, and together they fit a small shift or rotation.
    shapes = [(shape, power(shape, _ECHO)) for shape in (echo, np.gradient(echo, axis=1))]

    def echo_fraction(stacks: Stacks) -> Floats:
        near = stacks.near * gain
        fits = [_over(local(near * shape, _ECHO) ** 2, size) for shape, size in shapes]
        return _over(np.add(*fits), power(near, _ECHO)).clip(0, 1)

    weights = np.add.reduceat(counted, starts, 1, float)
    multiples = given.full - given.tapered
    curved, primaries = power(multiples), power(given.tapered)
    had, has, gone = (power(stacks.full) for stacks in (given, left, removed))
    explained = echo_fraction(removed)
    correlation = _over(
        local(left.near * removed.near), np.sqrt(power(left.near) * power(removed.near))
    )
    dimmed = _mean(correlation, weights * _over(gone, gone + curved)).clip(0) / _DIMMED
    trust = (1 - dimmed).clip(0) * (explained / _CLEAR_ECHO).clip(0, 1)
    trust *= _over(has, _LEAST_LEFT * had).clip(0, 1)

    smeared = _over(local(-removed.tapered * multiples).clip(0) ** 2, curved)
    harm = (1 - trust) * (local(flat).clip(0) + smeared)
    harm += gone * (dimmed**2 + _UNEXPLAINED * (1 - explained) ** 2)
    before = curved + echo_fraction(given) * had + _LEAST_ERROR * primaries
    after = power(left.full - left.tapered) + echo_fraction(left) * has + _LEAST_ERROR * primaries
    # The stack's error cannot fall by much more than what was taken from the stack.
    after = np.maximum(after, (np.sqrt(before) - _OVERRATED * np.sqrt(gone)).clip(0) ** 2)
    kept = trust * primaries + (1 - trust) * np.minimum(power(left.tapered), primaries)
    change = (_over(kept, after + harm) + _WORST) / (_over(primaries, before) + _WORST)
    return np.exp(_mean(np.log(change), weights)[:, 0] / 2)


def _echo(traces: Floats, water_bottom: Floats, period: float) -> Floats:
    """The (cmp, time) traces, delayed by the lag at which they best repeat with reversed sign. The
    lag is within a dominant `period` of the `water_bottom`'s time, both in samples."""
    index = np.arange(traces.shape[1])
    size = fft.next_fast_len(2 * len(index), real=True)
    spectrum = fft.rfft(traces.astype(np.float32), size)
    correlation = fft.irfft(np.abs(spectrum) ** 2, size)[:, index]
    # At a shorter lag than a dominant period, a wavelet predicts itself.
    allowed = (np.abs(index - water_bottom[:, None]) <= period) & (index >= period)
    source = index - np.where(allowed, correlation, np.inf).argmin(1)[:, None]
    found = (source >= 0) & allowed.any(1, keepdims=True)
    return np.take_along_axis(traces, source.clip(0), 1) * found


def _mean(values: Floats, weights: Floats) -> Floats:
    return _over((values * weights).sum(1, keepdims=True), weights.sum(1, keepdims=True))


def _over(top: Floats, bottom: Floats) -> Floats:
    return top / (bottom + 1e-30)
