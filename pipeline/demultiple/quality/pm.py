"""Primary-to-multiple (P/M) amplitude ratios of stacks, all of shape (cmp,).

Each function takes (cmp, time) stacks and knows nothing of the method that made them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from demultiple.arrays import Floats
from demultiple.gathers import CorrectedGathers
from demultiple.transforms import stacking

LARGEST = 1e6  # given in place of infinity where there are no multiples at all

_EVENT_HALF_S = 0.04
_MIN_FOLD = 6
_NEAR_SHARE = 0.2  # of the far offset: traces nearer than this cannot tell multiples apart
_BALANCE_S = 0.8
_AMPLITUDE_FIT_S = 0.12
_LARGEST_AVO = 2.0


def exact(stack: Floats, true_stack: Floats) -> Floats:
    """rms(p) / rms(s - p), with p the stack of the true primaries."""
    return _ratio(_norm(true_stack), _norm(stack - true_stack))


def at_events(
    stack: Floats, times: Floats, primaries: Sequence[float], multiples: Sequence[float]
) -> Floats:
    """Mean peak-to-peak amplitude at the primaries' times, in s, over that at the multiples'
    (Alvarez 1995, section 6.4).

    A multiple under a primary counts as that primary's departure from the nearest clear primary,
    and only clear primaries count as primaries. At least one must be clear.
    """

    def size(time: float) -> Floats:
        return np.ptp(stack[:, np.abs(times - time) <= _EVENT_HALF_S + 1e-9], axis=1)

    clear = clear_primaries(primaries, multiples)
    residuals = [
        size(time)
        if time in clear_primaries(multiples, primaries)
        else np.abs(size(time) - size(min(clear, key=lambda other: abs(other - time))))
        for time in multiples
    ]
    return _ratio(np.mean([size(time) for time in clear], 0), np.mean(residuals, 0))


def clear_primaries(primaries: Sequence[float], multiples: Sequence[float]) -> list[float]:
    """The times in `primaries` that have none of `multiples` within a wavelet's length."""
    return [p for p in primaries if all(abs(p - m) > _EVENT_HALF_S for m in multiples)]


class Estimate:
    """P/M where the primaries are unknown, against a reference drawn from the input alone.

    Multiples survive a stack through the near traces, where they are almost flat. A tapered stack
    of the other traces cancels them, and keeps the primaries: scaled in short windows to allow for
    AVO, it is the reference r. With amplitudes balanced in time, a stack s then has

        P/M = k |r| / |s - r|,    k = (s . r) / (r . r), held between 0 and 1,

    so that lost primaries count twice: they lower k, and add to the difference.
    """

    def __init__(self, corrected: CorrectedGathers, stack_input: Floats) -> None:
        gathers, window = corrected.gathers, corrected.window
        fold = stacking.fold(window, stack_input.shape[1])
        distance = np.where(gathers.live, np.abs(gathers.offsets), 0)
        along = distance / np.maximum(distance.max(1, keepdims=True), 1e-9)
        taper = np.sin(np.pi * np.clip((along - _NEAR_SHARE) / (1.1 - _NEAR_SHARE), 0, 1)) ** 2
        far = stacking.stack(gathers.amplitude, window, taper).astype(np.float64)

        far_share = stacking.fold(window, far.shape[1], taper) / (taper.sum(1, keepdims=True) + 1e-9)
        below = gathers.times >= corrected.first_reflection[:, None] - _EVENT_HALF_S
        measurable = (fold >= _MIN_FOLD) & (far_share >= 0.25) & below
        power = stacking.energy(gathers.amplitude) / np.maximum(fold, 1)
        self._weight = measurable * stacking.balancing_gain(
            power, round(_BALANCE_S / gathers.interval)
        )

        length = round(_AMPLITUDE_FIT_S / gathers.interval)
        match, own = (
            stacking.running_mean(stacking.running_mean(far * other, length), length)
            for other in (stack_input, far)
        )
        scale = np.clip(match / np.maximum(own, 1e-300), 1 / _LARGEST_AVO, _LARGEST_AVO)
        self._reference = self._weight * scale * far

    def __call__(self, stack: Floats) -> Floats:
        """NaN where a gather has too few traces to tell."""
        weighted, size = self._weight * stack, _norm(self._reference)
        kept = (weighted * self._reference).sum(1) / np.where(size > 0, size**2, np.nan)
        return _ratio(kept.clip(0, 1) * size, _norm(weighted - self._reference))


def _norm(traces: Floats) -> Floats:
    return np.linalg.norm(traces.astype(np.float64), axis=1)


def _ratio(primaries: Floats, multiples: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(primaries / multiples, LARGEST).astype(np.float32)
