"""Estimates P/M without knowing the primaries, from partial stacks of the gathers.

Multiples survive a stack s through its near traces, where they are almost flat. A stack r that is
tapered toward both ends of the spread cancels them and keeps the primaries, so

    P/M = |r| / |s - r|.

That is the input's P/M, which does not depend on the result. The result's is that times the factor
from `improvement`, which also sees multiples without moveout, and harm to the primaries.

At the record's end only near traces are left after NMO, and no taper can cancel anything. There the
stack is assumed to have the same fraction of multiples as the gather has just above.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import WindowedGathers
from demultiple.jit import loops
from demultiple.quality.improvement import Stacks, improvement
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.moveout import stacking

# Where each taper begins and ends, as fractions of the unmuted spread. The rows are for r, and for
# the stacks of the near, the middle and the far traces.
_TAPERS = np.array([[0.03, 1.1], [-0.3, 0.3], [0.1, 0.65], [0.55, 1.1]], np.float32)
_MIN_FOLD = 10
_SHORT_SPREAD = (
    0.8  # The record's end begins where the fold drops below this fraction of its largest.
)
_STRONGEST = 1.5
_UNBALANCED_RANGE = 2  # Amplitudes within this factor of the strongest are not balanced.

# These lengths are in dominant periods.
_ABOVE_TAIL = (3.0, 17.5)
_LEAD = 1.5  # Counting starts this long before the first reflection, to take in its wavelet.
_BALANCE = 20.0


def ratios(
    corrected: WindowedGathers, removed: Floats | None, before: Floats, after: Floats
) -> Floats:
    """P/M before and after processing, as (2, cmp). It is NaN where a gather has too few traces to
    tell. `before` and `after` are the (cmp, time) stacks, and `removed` is (cmp, offset, time)
    after NMO."""
    gathers, window, period = corrected.gathers, corrected.window, corrected.period_samples
    fold = stacking.fold(window, before.shape[1])
    size = np.abs(before).max(1, keepdims=True).astype(np.float64)
    size[size == 0] = 1
    partial, power = _partial_stacks(
        amplitude=gathers.amplitude,
        removed=gathers.amplitude if removed is None else removed,
        window=window,
        distances=np.abs(gathers.offsets).astype(np.float32),
    )
    reference, near, change, near_change, middle, far = partial / size
    before, after, told = before / size, after / size, fold >= _MIN_FOLD
    below = (gathers.times - corrected.first_reflection[:, None]) / gathers.interval
    counted = below.round() >= -_LEAD * period

    power /= np.maximum(fold, 1)
    tail, curved = _tail(fold, before**2, power / size**2, period)
    primaries = np.where(told, reference, before) ** 2
    multiples = (1 - tail) * told * (before - reference) ** 2 + tail * curved * before**2
    gain = balancing_gain(power, round(_BALANCE * period))
    weight = counted * np.maximum(gain / gain.min(1, keepdims=True) / _UNBALANCED_RANGE, 1) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sqrt((primaries * weight).sum(1) / (multiples * weight).sum(1))
    ratio[~(told & counted).any(1)] = np.nan
    if removed is None:
        return np.array([ratio, ratio])
    factor = improvement(
        given=Stacks(before, reference, near),
        removed=Stacks(before - after, change, near_change),
        flat=middle * far,
        counted=told & counted,
        water_bottom=(corrected.first_reflection / gathers.interval).round(),
        period=period,
    )
    return np.array([ratio, ratio * factor])


def _tail(fold: Floats, stacked: Floats, power: Floats, period: float) -> tuple[Floats, Floats]:
    """Returns how far each (cmp, time) sample is into the record's end, from 0 to 1, and the (cmp,
    1) fraction of multiples in the stack there. `stacked` is the power of the stack, and `power`
    that of the traces. The dominant `period` is in samples."""
    index, fraction = np.arange(fold.shape[1]), fold / np.maximum(fold.max(1, keepdims=True), 1)
    last = fold.shape[1] - (fraction >= 0.9)[:, ::-1].argmax(1)[:, None]
    tail = (2 * (1 - fraction / _SHORT_SPREAD)).clip(0, 1) * (index >= last)
    near, far = ((index < last) & (index >= last - span * period) for span in _ABOVE_TAIL)

    def mean(values: Floats, weights: Floats) -> Floats:
        return (values * weights).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-30)

    curved = (1 - mean(stacked, near) / (mean(power, near) + 1e-30)).clip(0, 1)
    # What is much stronger than the multiples above is more likely a primary.
    likely = _STRONGEST * mean(power - stacked, far) / (mean(stacked, tail) + 1e-30)
    return tail, curved**2 * likely.clip(0, 1)


def _partial_stacks(
    amplitude: Floats, removed: Floats, window: Integers, distances: Floats
) -> tuple[Floats, Floats]:
    """Returns six tapered stacks as (6, cmp, time), and the (cmp, time) sum of squares of
    `amplitude`. The first two stacks are of `amplitude` with the first two tapers, and the others
    are of `removed` with each taper."""
    count, _, samples = amplitude.shape
    nearest = np.where(window[..., 1] > window[..., 0], distances, np.inf).min(1, keepdims=True)
    farthest, power = np.zeros((count, samples), np.float32), np.zeros((count, samples))
    _farthest_and_power(amplitude, window, distances, farthest, power)
    scale = 1 / np.maximum(farthest - nearest, 1e-3)
    sums = np.zeros((3, len(_TAPERS), count, samples), np.float32)
    _tapered_sums(amplitude, removed, window, distances - nearest, scale, _TAPERS, *sums)
    given, taken = sums[:2] / np.maximum(sums[2], 1e-6)
    return np.concatenate([given[:2], taken]), power


@loops
def _farthest_and_power(
    amplitude: Floats, window: Integers, distances: Floats, farthest: Floats, power: Floats
) -> None:
    for gather in range(len(window)):
        for slot in range(window.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            distance = distances[gather, slot]
            for at in range(first, stop):
                value, so_far = np.float64(amplitude[gather, slot, at]), farthest[gather, at]
                farthest[gather, at] = distance if distance > so_far else so_far
                power[gather, at] += value * value


@loops
def _tapered_sums(
    amplitude: Floats,
    removed: Floats,
    window: Integers,
    along: Floats,
    scale: Floats,
    tapers: Floats,
    given: Floats,
    taken: Floats,
    weights: Floats,
) -> None:
    """The last three are (taper, cmp, time). A taper is a bell, (v (1 - v))² for v from 0 to 1
    between its ends. A trace's fraction of the spread is `along` (cmp, offset) times `scale`."""
    for gather in range(len(window)):
        for slot in range(window.shape[1]):
            first, stop = np.uint64(window[gather, slot, 0]), np.uint64(window[gather, slot, 1])
            for taper in range(len(tapers)):
                width = tapers[taper, 1] - tapers[taper, 0]
                slope, shift = along[gather, slot] / width, tapers[taper, 0] / width
                for at in range(first, stop):
                    v = slope * scale[gather, at] - shift
                    bell = v - v * v if v > v * v else np.float32(0)
                    weights[taper, gather, at] += bell * bell
                    given[taper, gather, at] += bell * bell * amplitude[gather, slot, at]
                    taken[taper, gather, at] += bell * bell * removed[gather, slot, at]
