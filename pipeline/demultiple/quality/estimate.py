"""Estimates the P/M of stacks without knowing the primaries, from a reference that stands for them.

In each time gate, P/M² is the power of the reference's stack over that of an error. The error is
how far a stack lies from the reference, plus the reference's own error u. A CMP's figure is the
mean in dB over the gates, so that weak, deep data count like the rest.

- `by_prediction` takes what a prediction of the surface multiples leaves. Its u is the noise, what
  the prediction may have missed, what its result still shares with what it removed, and any
  interbed multiples.
- `by_moveout` takes a stack that is tapered toward both ends of the spread, which cancels events
  that curve. Multiples are flattest on the near traces, so its u follows from the stack of those.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.gathers import WindowedGathers
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout import stacking
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.prediction.interbed import interbed_fraction

# Where each taper begins and ends, as fractions of the unmuted spread.
_TAPERED, _NEAR, _MIDDLE, _FAR = (0.03, 1.1), (-0.3, 0.3), (0.1, 0.65), (0.55, 1.1)
_NEAR_THIRD = (-0.6, 0.6)
_BLOCK, _HALF_WIDTH = 2.5, 2  # A gate is a triangle over blocks of so many dominant periods.
_LEAD = 2.0  # dominant periods before the first multiple, to take in its wavelet
_LEAST_ROOM = 10.0  # dominant periods after it
_LIMITS_DB = (-30.0, 40.0)  # No gate counts for less or more, so that an empty one does not decide.
_DOUBTS = np.array([1, 1 / 2.5, 2.5])[:, None, None]  # u may be so many times less or more

# These are fitted to synthetic earths. Twice or half as much moves the median error by 0.1 dB.
_MISSED = 0.25  # of the curved energy that a prediction leaves, over what it takes
_MISSED_RANGE = (0.001, 0.04)  # Under structure the primaries curve too.
_STEEP = 0.3  # Most of what differs from trace to trace is steep events, which hardly stack.
_BURST = 4.0  # times the usual trace's noise
_CHANCE = 0.003  # the squared correlation of unrelated gathers

_HIDDEN = 0.025  # of the curved power on the near traces; twice as much moves P/M by about 2 dB
_LEAST_FOLD, _LEAST_PREDICTED_FOLD = 10, 3
_SHORT_SPREAD = 0.8  # of the fold. After NMO a record ends with near traces, where nothing curves.


@dataclass(frozen=True)
class Estimate:
    """P/M in dB `before` and `after` processing, as (3, cmp): the best guess, and then with
    less and with more of the reference's own error. It is NaN where a gather cannot tell."""

    before: Floats
    after: Floats


class _Gates:
    """Of the times below the first multiple, or on land the first reflection, that are `usable`."""

    def __init__(self, corrected: WindowedGathers, usable: Flags, is_at_sea: Flags | bool) -> None:
        times, first, period = corrected.gathers.times, corrected.first_reflection, corrected.period
        has_room = 2 * first + _LEAST_ROOM * period < times[-1]
        top = np.where(is_at_sea & has_room, 2 * first, first) - _LEAD * period
        self._counted = usable & (((times - top[:, None]) / period).round(3) >= 0)
        self._starts = np.arange(0, len(times), max(round(_BLOCK * corrected.period_samples), 1))
        self.weights = np.add.reduceat(self._counted, self._starts, 1, float)

    def total(self, values: Floats) -> Floats:
        """(cmp, gate), of (cmp, time) `values`."""
        blocks = np.add.reduceat(values * self._counted, self._starts, 1, float)
        return triangle_mean(blocks, _HALF_WIDTH)

    def power(self, stack: Floats) -> Floats:
        return self.total(np.square(stack, dtype=float)).clip(0)

    def mean(self, values: Floats) -> Floats:
        """(..., cmp), of (..., cmp, gate) `values`."""
        counted = self.weights.sum(1)
        return (values * self.weights).sum(-1) / np.where(counted > 0, counted, np.nan)

    def decibels(self, reference: Floats, own_error: Floats, *errors: Floats) -> list[Floats]:
        """Of each of the `errors`. All are powers by gate."""
        floor = 1e-12 * reference.max(1, keepdims=True) + 1e-300
        primaries = np.maximum(reference - own_error, reference / 10) + floor
        ratios = (10 * (np.log10(primaries) - np.log10(error + floor)) for error in errors)
        return [self.mean(ratio.clip(*_LIMITS_DB)) for ratio in ratios]


def by_moveout(
    corrected: WindowedGathers,
    removed: Floats | None,
    before: Floats,
    after: Floats,
    interbed: float = 0.0,
) -> Estimate:
    """`removed` is (cmp, offset, time) after NMO, and `before` and `after` are the stacks.
    `interbed` is the fraction of the flat energy that is known to be multiples.

    What is taken from the tapered stack counts as multiples, as far as any can hide there. Beyond
    that it is harm if it is on the far traces too, as primaries are and ground roll is not. So are
    events that were only weakened, and multiples that were smeared into that stack.
    """
    gathers = corrected.gathers
    fold = stacking.fold(corrected.window, len(gathers.times))
    is_rising = np.arange(fold.shape[1]) <= fold.argmax(1)[:, None]
    is_long = is_rising | (fold >= _SHORT_SPREAD * fold.max(1, keepdims=True))
    is_at_sea = gathers.water_bottom is not None and np.isfinite(gathers.water_bottom)
    gates = _Gates(corrected, (fold >= _LEAST_FOLD) & is_long, is_at_sea)

    where = corrected.window, gathers.offsets
    tapered, near = stacking.partial_stacks(gathers.amplitude, *where, [_TAPERED, _NEAR])
    reference, curved = gates.power(tapered), gates.power(before - tapered)
    hidden = _DOUBTS * (_HIDDEN * gates.power(near - tapered) + interbed * reference)
    errors = [curved + hidden] * 2
    if removed is not None:
        taken, near_taken, far_taken = stacking.partial_stacks(
            removed, *where, [_TAPERED, _NEAR, _FAR]
        )
        left = tapered - taken
        smeared = _over(gates.total(taken * (tapered - before)).clip(0) ** 2, curved)
        whole = (gates.power(taken) - smeared).clip(0)
        flat = np.minimum(whole, gates.total((2 * taken - far_taken) * far_taken).clip(0))
        still_hidden = (np.sqrt(hidden) - np.sqrt(whole)).clip(0) ** 2
        still_hidden = np.maximum(
            still_hidden, _HIDDEN * _DOUBTS * gates.power(near - near_taken - left)
        )
        dimmed = _over(gates.total(taken * left).clip(0) ** 2, gates.power(left))
        harm = smeared + np.maximum((np.sqrt(flat) - np.sqrt(hidden)).clip(0) ** 2, dimmed)
        errors[1] = gates.power(after - left) + still_hidden + harm
    return Estimate(*gates.decibels(reference, hidden, *errors))


class Predicted:
    """NMO-corrected gathers, and the (cmp, offset, time) `multiples` that were predicted in them.
    Each method takes what was `removed` from them, in the same layout."""

    def __init__(self, corrected: WindowedGathers, multiples: Floats) -> None:
        self._corrected, self._multiples = corrected, multiples
        self._primaries = corrected.gathers.amplitude - multiples
        self._unmuted = within(corrected.window, multiples.shape[2])
        self._fold = self._unmuted.sum(1)
        self._gates = _Gates(corrected, self._fold >= _LEAST_PREDICTED_FOLD, is_at_sea=True)

    def estimate(self, removed: Floats) -> Estimate:
        gates, own_error = self._gates, self._own_error
        errors = (self._power(self._multiples - taken) + own_error for taken in (0, removed))
        return Estimate(*gates.decibels(self._power(self._primaries), own_error, *errors))

    def multiples_in(self, left: Floats, removed: Floats) -> Floats:
        """(cmp,): the fraction of what was `removed` from the gathers `left` that is multiples."""
        return _fraction(self._gates, left - self._primaries, removed, left)

    def primaries_kept(self, left: Floats, removed: Floats) -> Floats:
        """(3, cmp): their amplitude on the near, the middle and the far traces. What the multiples
        that were `left` explain of the removal is set aside, and the rest is compared with the
        primaries' stack."""
        gates, stack = self._gates, self._stack(self._primaries)
        where = self._corrected.window, self._corrected.gathers.offsets, [_NEAR, _MIDDLE, _FAR]
        weight, kept = _over(1.0, gates.power(stack)), []
        parts = (self._primaries, left - self._primaries, removed)
        for own, multiples, taken in zip(
            *(stacking.partial_stacks(part, *where) for part in parts), strict=True
        ):
            explained = _over(gates.total(taken * multiples), gates.power(multiples))
            lost = gates.total(taken * stack) - explained * gates.total(multiples * stack)
            had = gates.mean(weight * gates.total(own * stack))
            kept.append(1 - gates.mean(weight * lost) / np.where(had > 0, had, np.nan))
        return np.clip(kept, -0.2, 1.2)  # A gather with few primaries must not decide a mean.

    @cached_property
    def _own_error(self) -> Floats:
        """(3, cmp, gate), as for an `Estimate`."""
        gates, primaries, multiples = self._gates, self._primaries, self._multiples
        bursts, steady = (gates.total(power).clip(0) for power in self._noise())
        left, taken = (self._curved(part) for part in (primaries, multiples))
        missed = np.clip(_MISSED * _over(left - bursts, taken), *_MISSED_RANGE)
        alike = similarity(self._corrected, primaries, multiples).clip(0) ** 2
        shared = np.nan_to_num(alike - _CHANCE).clip(0)[:, None]
        stacked = self._power(multiples)
        flat = self._power(primaries)
        guessed = missed * stacked + shared * (stacked + flat) + _STEEP * steady
        guessed += interbed_in(self._corrected, primaries)[:, None] * flat
        return _DOUBTS * guessed + bursts

    def _noise(self) -> tuple[Floats, Floats]:
        """The (cmp, time) powers in the stack of bursts on a few traces, and of the other noise.
        Second differences between neighbours have six times the power of either."""
        gathers = self._corrected.gathers
        order = np.where(gathers.live, np.abs(gathers.offsets), np.inf).argsort(1)[..., None]
        traces, unmuted = (
            np.take_along_axis(x, order, 1) for x in (self._primaries, self._unmuted)
        )
        known = unmuted[:, 2:] & unmuted[:, :-2]
        power = np.square(np.diff(traces, 2, 1), dtype=float) * known / 6
        half_width = round(_BLOCK * self._corrected.period_samples)
        power = triangle_mean(power.reshape(-1, power.shape[2]), half_width).reshape(power.shape)
        ranked = np.sort(np.where(known, power, np.inf), 1)
        usual = np.take_along_axis(ranked, known.sum(1, keepdims=True) // 2, 1)
        bursts = (power - _BURST * usual).clip(0).sum(1)
        squares = np.maximum(self._fold, 1) ** 2
        return bursts / squares, (power.sum(1) - bursts) / squares

    def _curved(self, samples: Floats) -> Floats:
        """By gate, the power in the stack if what is not flat in the `samples` were noise."""
        rest = np.square((samples - self._stack(samples)[:, None]) * self._unmuted, dtype=float)
        return self._gates.total(rest.sum(1) / np.maximum(self._fold, 1) ** 2)

    def _stack(self, samples: Floats) -> Floats:
        return stacking.stack(samples, self._corrected.window)

    def _power(self, samples: Floats) -> Floats:
        return self._gates.power(self._stack(samples))


def interbed_in(corrected: WindowedGathers, samples: Floats) -> Floats:
    """(cmp,): the fraction of the flat energy in these `samples` that is interbed multiples."""
    gathers, period = corrected.gathers, corrected.period_samples
    near = stacking.partial_stacks(samples, corrected.window, gathers.offsets, [_NEAR_THIRD])[0]
    start, firsts = gathers.start / gathers.interval, corrected.first_reflection / gathers.interval
    each = zip(near, firsts.round(3).tolist(), strict=True)
    return np.array([interbed_fraction(trace, start, first, period) for trace, first in each])


def curved_in(corrected: WindowedGathers, left: Floats, removed: Floats) -> Floats:
    """(cmp,): the fraction of what was `removed` from the gathers `left` that is not flat."""
    gathers, gates = corrected.gathers, _everywhere(corrected)
    (flat,) = stacking.partial_stacks(
        gathers.amplitude, corrected.window, gathers.offsets, [_TAPERED]
    )
    return _fraction(gates, left - flat[:, None], removed, left)


def similarity(corrected: WindowedGathers, one: Floats, other: Floats) -> Floats:
    """(cmp,): the correlation of two (cmp, offset, time) parts of the gathers, with all times
    counting alike. Multiples and primaries have none (Chen and Fomel 2015)."""
    gates = _everywhere(corrected)
    first, second, shared = (_energy(gates, *p) for p in ((one, one), (other, other), (one, other)))
    weight = _over(1.0, first + second)
    first, second, shared = (gates.mean(weight * energy) for energy in (first, second, shared))
    return _over(shared, np.sqrt(first * second))


def share_removed(corrected: WindowedGathers, left: Floats, removed: Floats) -> Floats:
    """(cmp,): the energy of what was `removed` over that of the gathers `left`, all times alike."""
    gates = _everywhere(corrected)
    return gates.mean(_over(_energy(gates, removed, removed), _energy(gates, left, left)))


def _fraction(gates: _Gates, multiples: Floats, removed: Floats, left: Floats) -> Floats:
    weight = _over(1.0, _energy(gates, left, left))
    shared, whole = (gates.mean(weight * _energy(gates, x, removed)) for x in (multiples, removed))
    return (shared / np.where(whole > 0, whole, np.nan)).clip(0, 1)


def _everywhere(corrected: WindowedGathers) -> _Gates:
    fold = stacking.fold(corrected.window, len(corrected.gathers.times))
    return _Gates(corrected, fold > 0, is_at_sea=False)


def _energy(gates: _Gates, one: Floats, other: Floats) -> Floats:
    return gates.total(np.einsum("gxt,gxt->gt", one, other, dtype=float))


def _over(top: Floats | float, bottom: Floats) -> Floats:
    """Zero where the `bottom` is as good as zero among the values along its last axis."""
    return top / np.where(bottom > 1e-14 * bottom.max(-1, keepdims=True), bottom, np.inf)
