"""Primary-to-multiple (P/M) amplitude ratios of stacks, all of shape (cmp,).

No measure knows anything of the method that made the (cmp, time) stacks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.flow import Processed
from demultiple.quality import estimate, ground_roll
from demultiple.quality.verdict import AT_EVENTS, EXACT
from demultiple.transforms.bandwidth import period_of

TRUTH = "truth"  # The companion of this name holds the true primaries.
ESTIMATED = "estimated"
LOCAL = ("local_pm_input", "local_pm_output")  # in a result, P/M from each CMP alone
LARGEST = 1e6  # This stands in for infinity where there are no multiples at all.

_EVENT_HALF = 0.8  # An event reaches this many periods to either side of its time.


@dataclass(frozen=True)
class Measure:
    """Which of the three measures a run uses. Times are in s."""

    mode: str = ESTIMATED
    primary_times: tuple[float, ...] = ()
    multiple_times: tuple[float, ...] = ()

    @staticmethod
    def choose(has_truth: bool, primaries: Sequence[float], multiples: Sequence[float]) -> Measure:
        if not len(primaries) and not len(multiples):
            return Measure(EXACT if has_truth else ESTIMATED)
        if has_truth:
            raise InputError("give either --truth or the times of events, not both")
        if not len(multiples) or not clear_primaries(primaries, multiples, 0):
            raise InputError(
                "P/M at events needs both --primary-times and --multiple-times, and a primary "
                "with no multiple under it"
            )
        return Measure(AT_EVENTS, tuple(map(float, primaries)), tuple(map(float, multiples)))

    @property
    def needs_truth(self) -> bool:
        return self.mode == EXACT

    def check(self, times: Floats) -> None:
        for time in self.primary_times + self.multiple_times:
            if not times[0] <= time <= times[-1]:
                raise InputError(
                    f"the event time {time:g} s is outside the record, {times[0]:g} to "
                    f"{times[-1]:g} s"
                )

    def check_apart(self, period: float) -> None:
        """At the survey's `period`, in s, at least one primary must be clear of the multiples."""
        primaries = self.primary_times
        if primaries and not clear_primaries(primaries, self.multiple_times, period):
            raise InputError(
                "P/M at events needs a primary with no multiple under it, which for this survey "
                f"means within {1e3 * _EVENT_HALF * period:.3g} ms"
            )

    def ratios(self, done: Processed, true_stack: Floats | None = None) -> list[Floats]:
        """P/M before and after."""
        stacks = (done.stack_input, done.stack)
        if true_stack is not None:
            return [exact(stack, true_stack) for stack in stacks]
        if not self.primary_times:
            return list(np.minimum(_estimated(done), LARGEST).astype(np.float32))
        times, period = done.corrected.gathers.times, done.corrected.period
        events = self.primary_times, self.multiple_times
        return [at_events(stack, times, *events, period) for stack in stacks]


def _estimated(done: Processed) -> Floats:
    """(2, cmp) from each gather alone. With no moveout to go by, it is of the ground roll."""
    corrected = done.corrected
    if corrected.velocity is None and not corrected.nmo_applied:
        return ground_roll.ratios(corrected.gathers, done.primaries, corrected.period_samples)
    found = estimate.by_moveout(corrected, done.removed, done.stack_input, done.stack)
    return 10 ** (np.array([found.before[0], found.after[0]]) / 20)


def exact(stack: Floats, true_stack: Floats) -> Floats:
    """rms(p) / rms(s - p), with p the stack of the true primaries."""
    return _ratio(_norm(true_stack), _norm(stack - true_stack))


def at_events(
    stack: Floats,
    times: Floats,
    primaries: Sequence[float],
    multiples: Sequence[float],
    period: float | None = None,
) -> Floats:
    """The mean peak-to-peak amplitude at the primaries' times, in s, divided by that at the
    multiples' times (Alvarez 1995, section 6.4). The `period`, in s, is by default the stack's.

    A primary is clear if no multiple lies on it. Only clear primaries are measured, so there must
    be at least one. The size of a multiple that lies on a primary is taken as the difference
    between their joint amplitude and that of the nearest clear primary.
    """
    period = period or period_of(stack) * float(times[1] - times[0])

    def size(time: float) -> Floats:
        return np.ptp(stack[:, np.abs(times - time) <= (_EVENT_HALF + 1e-6) * period], axis=1)

    clear = clear_primaries(primaries, multiples, period)
    residuals = [
        size(time)
        if time in clear_primaries(multiples, primaries, period)
        else np.abs(size(time) - size(min(clear, key=lambda other: abs(other - time))))
        for time in multiples
    ]
    return _ratio(np.mean([size(time) for time in clear], 0), np.mean(residuals, 0))


def clear_primaries(
    primaries: Sequence[float], multiples: Sequence[float], period: float
) -> list[float]:
    """The times in `primaries` that have none of `multiples` within a wavelet's length."""
    return [p for p in primaries if all(abs(p - m) > _EVENT_HALF * period for m in multiples)]


def _norm(traces: Floats) -> Floats:
    return np.linalg.norm(traces.astype(np.float64), axis=1)


def _ratio(primaries: Floats, multiples: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(primaries / multiples, LARGEST).astype(np.float32)
