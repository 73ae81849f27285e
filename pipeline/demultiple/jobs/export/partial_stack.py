"""Stacks of a run's primaries within a range of offsets or of angles of incidence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.flow import Flow
from demultiple.flow.batch import Corrector, Traces
from demultiple.flow.segment import as_input
from demultiple.methods.base.profile import SPECTRUM_SAMPLE, evenly_spaced
from demultiple.store.result import FAILED, ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.transforms.bandwidth import band_of
from demultiple.transforms.moveout.angles import offsets_at_angle
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.moveout.stacking import tapered_stack

Bounds = str | Sequence[float]  # "A:B", or those two numbers
ANGLES, OFFSETS = "--angles", "--offset-range"


@dataclass(frozen=True)
class StackRange:
    """From `low` to just below `high`, in degrees or in absolute offset as the `option` says."""

    option: str
    low: float
    high: float

    @staticmethod
    def of(angles: Bounds | None, offset_range: Bounds | None) -> StackRange | None:
        if angles is not None and offset_range is not None:
            raise InputError(f"give either {ANGLES} or {OFFSETS}, not both")
        option, given = (OFFSETS, offset_range) if angles is None else (ANGLES, angles)
        if given is None:
            return None
        try:
            low, high = map(float, given.split(":") if isinstance(given, str) else given)
        except (TypeError, ValueError):
            low = high = np.nan
        if np.isnan([low, high]).any():
            example = "10:20" if option == ANGLES else "0:1000"
            raise InputError(f"{option} {given!r} is not two numbers A:B, such as {example}")
        chosen = StackRange(option, low, high)
        if high <= low:
            raise InputError(
                f"{chosen} is {'empty' if high == low else 'reversed'}: B must be above A"
            )
        if option == ANGLES and (low < 0 or high > 90):
            raise InputError(f"{chosen}: angles of incidence lie between 0 and 90 degrees")
        if low < 0:
            raise InputError(f"{chosen}: offsets count without their sign, so A must be 0 or more")
        return chosen

    def __str__(self) -> str:
        return f"{self.option} {self.low:.10g}:{self.high:.10g}"

    def title(self, length_unit: str | None) -> str:
        what, unit = ("angles", "degrees") if self.option == ANGLES else ("offsets", length_unit)
        return f"stack of {what} {self.low:.10g} to {self.high:.10g} {unit or ''}".strip()

    def selects_nothing(self, result: ResultStore) -> InputError:
        nearest, farthest = offset_extent(result)
        return InputError(
            f"{self} selects nothing: no sample outside the mutes lies in that range. The live "
            f"traces have offsets from {nearest:g} to {farthest:g}"
        )

    def ending_at(self, farthest: float) -> StackRange:
        """A range that ends at the `farthest` offset holds it, and so the next one does not."""
        low, high = (np.nextafter(x, np.inf) if x == farthest else x for x in (self.low, self.high))
        return replace(self, low=low, high=high)

    def limits(self, velocity: Floats | None, times: Floats) -> list[Floats]:
        """The two offsets that bound it, to broadcast against (cmp, offset, time)."""
        ends = self.low, self.high
        if self.option == OFFSETS:
            return list(map(np.array, ends))
        assert velocity is not None
        return [offsets_at_angle(end, velocity, times)[:, None] for end in ends]


@dataclass(frozen=True)
class PartialStack:
    """The `result` and its `survey` have the same rows. The `corrector` and `period_samples` are
    those that the run stacked with."""

    result: ResultStore
    survey: SurveyStore
    chosen: StackRange
    corrector: Corrector
    period_samples: float

    @staticmethod
    def of(result: ResultStore, survey: SurveyStore, chosen: StackRange) -> PartialStack:
        # A CMP's stack must not depend on the part that is exported.
        whole, described = ResultStore(result.location, root=result.root), result.attrs["flow"]
        flow = Flow.muting_as(described).model_copy(update={"keep_mutes": described["keep_mutes"]})
        if chosen.option == OFFSETS:
            chosen = chosen.ending_at(offset_extent(whole)[1])
        corrector = flow.corrector(result.attrs["nmo_applied"])
        return PartialStack(result, survey, chosen, corrector, _period_samples(whole))

    def at(self, rows: slice, slots: slice) -> tuple[Floats, Integers]:
        """The (cmp, time) stack, and how many traces of each CMP have a sample in it."""
        # As in the run, the mutes that the traces came with are those of its input.
        gathers = as_input(self.result.input_in(self.survey, rows, slots.stop))
        failed = self.result.read("status", rows) == FAILED
        gathers = replace(gathers, live=gathers.live & ~failed[:, None])
        velocity, times = self.result.velocity(rows), gathers.times
        correction = self.corrector.batch(gathers, velocity, self.period_samples).correction
        flat, window = Traces(self.result.read("primaries", rows, slots), correction).corrected

        first = self.result.read("first_reflection", rows)
        weights = correction.stack_weights(window, times, first)
        if weights is None:
            weights = within(window, len(times)).astype(np.float32)
        (near, far), distances = self.chosen.limits(velocity, times), np.abs(gathers.offsets)
        weights *= (near <= distances[..., None]) & (distances[..., None] < far)
        return tapered_stack(flat, window, weights), weights.any(2).sum(1)


def offset_extent(result: ResultStore) -> tuple[float, float]:
    """The least and the largest absolute offset of the live traces."""
    nearest, farthest, fold, chunking = np.inf, 0.0, result.axes.fold, result.chunking
    for rows in map(chunking.rows, range(chunking.count(len(fold)))):
        slots = slice(int(fold[rows].max()))
        offsets, live = (result.read(name, rows, slots) for name in ("trace_offset", "live"))
        distances = np.abs(offsets[live])
        nearest, farthest = distances.min(initial=nearest), distances.max(initial=farthest)
    return float(min(nearest, farthest)), float(farthest)


def _period_samples(result: ResultStore) -> float:
    """The dominant period, over which mutes are tapered. Older results do not record it."""
    axes = result.axes
    if period := result.attrs.get("period_s"):
        return float(round(period / axes.interval, 6))

    def live_traces(row: int) -> Floats:
        at = slice(row, row + 1), slice(int(axes.fold[row]))
        return result.read("primaries", *at)[result.read("live", *at)]

    rows = evenly_spaced(len(axes.cmp), SPECTRUM_SAMPLE).tolist()
    return round(1 / band_of(map(live_traces, rows), axes.samples)[0], 6)
