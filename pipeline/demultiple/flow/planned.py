"""A flow that is planned for one survey, and what it makes of gathers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.errors import InputError
from demultiple.flow.batch import Batch, Traces
from demultiple.flow.removal import Removal
from demultiple.flow.segment import Outcome, PlannedStep, Segment, as_input
from demultiple.gathers import Gathers, WindowedGathers, live_samples
from demultiple.transforms.moveout.stacking import tapered_stack

_NEGLIGIBLE = 1e-6  # of the power of the data; to leave so little in is no protection


@dataclass(frozen=True)
class Processed:
    """What a flow makes of gathers.

    Its input is taken to be the `conditioned` gathers, so that a gain or a filter counts neither as
    multiples nor as damage.

    Attributes
    ----------
    primaries : ndarray, (cmp, offset, time)
        What the flow left, in the input's domain.
    stack, stack_input : ndarray, (cmp, time)
        The stacks after and before.
    corrected : WindowedGathers
        The input after NMO, with its mutes and first reflections.
    removed : ndarray, (cmp, offset, time), or None
        What the separators took from `corrected`, or None for nothing.
    too_thin : ndarray of bool, (cmp,)
        The gathers that a step passed through for their low fold.
    too_deep : ndarray of bool, (cmp,)
        Those that a step passed through since the record ends before the first multiple.
    held_back : ndarray, (cmp,)
        The fraction of the amplitude that the steps proposed to remove, and that was left in to
        protect the primaries. All times count alike, however weak they are.
    held_back_by_time : ndarray, (cmp, time)
        The same around each time, which is the recorded time for a step that works before NMO.
    weights : ndarray, (cmp, offset, time), or None
        With which `corrected` went into the stacks, or None if they are all alike.
    conditioned : ndarray, (cmp, offset, time), or None
        The gathers after the flow's conditioners alone, or None if it has none.
    diagnostics : dict of str to ndarray, (cmp,)
        The numbers that the steps report, by names such as ``srme_explained``.
    noise : ndarray, (cmp, offset, time), or None
        What ``denoise`` took, on the scale of its own input; or None if the flow has no such step.
    """

    primaries: Floats
    stack: Floats
    stack_input: Floats
    corrected: WindowedGathers
    removed: Floats | None
    too_thin: Flags
    too_deep: Flags
    held_back: Floats | None = None
    held_back_by_time: Floats | None = None
    weights: Floats | None = None
    conditioned: Floats | None = None
    diagnostics: dict[str, Floats] = field(default_factory=dict)
    noise: Floats | None = None


@dataclass(frozen=True)
class StepByStep:
    """The conditioned `batch` of gathers, and the (cmp, offset, time) samples that each separator
    left of it, by label. Those are uncorrected, and have been through any later conditioners."""

    batch: Batch
    left_by: dict[str, Floats]


@dataclass(frozen=True)
class PlannedFlow:
    """Each of the `segments` reads what the one before it left, as a second run would.

    Every method takes any (time,) or (cmp, time) NMO `velocity`. `companions` are uncorrected
    (cmp, offset, time) arrays by name, slot for slot with the gathers.
    """

    segments: tuple[Segment, ...]

    @property
    def steps(self) -> list[PlannedStep]:
        return [step for segment in self.segments for step in segment.steps]

    @property
    def companions(self) -> list[str]:
        """The names of those that it needs."""
        return list(dict.fromkeys(name for one in self.steps for name in one.companions.values()))

    @property
    def variables(self) -> dict[str, tuple[str, str]]:
        """The units and the meaning of each diagnostic, by its name in a result."""
        return {name: meaning for one in self.steps for name, meaning in one.variables.items()}

    @property
    def conditions(self) -> bool:
        return any(segment.conditions for segment in self.segments)

    @property
    def takes_noise(self) -> bool:
        return any(segment.takes_noise for segment in self.segments)

    def up_to_last_separator(self) -> PlannedFlow:
        separating = [n for n, segment in enumerate(self.segments) if not segment.conditions]
        return PlannedFlow(self.segments[: separating[-1] + 1]) if separating else self

    def split_at_first_separator(self) -> tuple[PlannedFlow, PlannedFlow]:
        """The leading conditioners, and the rest."""
        kinds = [segment.conditions for segment in self.segments]
        first = [*kinds, False].index(False)
        return PlannedFlow(self.segments[:first]), PlannedFlow(self.segments[first:])

    def step_by_step(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats] = {}
    ) -> StepByStep:
        outcomes, left_by = list(self._outcomes(gathers, velocity, companions)), {}
        for number, outcome in enumerate(outcomes):
            later = PlannedFlow(self.segments[number:])
            for label, samples in outcome.left_by.items():
                left = replace(outcome.left, amplitude=samples)
                left_by[label] = later.conditioned(left, velocity).amplitude
        return StepByStep(self._measured_from(outcomes, velocity), left_by)

    def left_of(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats] = {}
    ) -> Gathers:
        """The gathers as a further segment would get them."""
        for segment in self.segments:
            gathers = as_input(segment.apply(gathers, velocity, companions).left)
        return gathers

    def conditioned(self, gathers: Gathers, velocity: Floats | None) -> Gathers:
        """The gathers after the conditioners alone."""
        conditioning = tuple(segment for segment in self.segments if segment.conditions)
        return PlannedFlow(conditioning).left_of(gathers, velocity)

    def apply(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats] = {}
    ) -> Processed:
        needed = {name: _companion(name, companions, gathers) for name in self.companions}
        outcomes = list(self._outcomes(gathers, velocity, needed))
        primaries, batch = outcomes[-1].left.amplitude, self._measured_from(outcomes, velocity)
        removals = [removal for outcome in outcomes for removal in outcome.removals]
        removed = _removed(batch, primaries, outcomes[-1].removals, len(removals))

        corrected, window = batch.corrected, batch.corrected.window
        weights = batch.correction.stack_weights(window, gathers.times, corrected.first_reflection)
        before = tapered_stack(corrected.gathers.amplitude, window, weights)
        steps = [
            (one.step, outcome.batch)
            for segment, outcome in zip(self.segments, outcomes, strict=True)
            for one in segment.steps
        ]
        held_back, held_back_by_time = _held_back(removals, before.shape)
        return Processed(
            primaries=primaries if removals else primaries.copy(),
            stack=before - (0 if removed is None else tapered_stack(removed, window, weights)),
            stack_input=before,
            corrected=corrected,
            removed=removed,
            too_thin=np.any([step.too_thin(seen.gathers) for step, seen in steps], 0),
            too_deep=np.any([step.too_deep(seen.corrected) for step, seen in steps], 0),
            held_back=held_back,
            held_back_by_time=held_back_by_time,
            weights=weights,
            conditioned=batch.gathers.amplitude if self.conditions else None,
            diagnostics={n: v for outcome in outcomes for n, v in outcome.diagnostics.items()},
            noise=self._noise(outcomes),
        )

    def _noise(self, outcomes: list[Outcome]) -> Floats | None:
        taken = [
            live_samples(outcome.batch.gathers) - live_samples(outcome.left)
            for segment, outcome in zip(self.segments, outcomes, strict=True)
            if segment.takes_noise
        ]
        return sum(taken[1:], taken[0]) if taken else None

    def _outcomes(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats]
    ) -> Iterator[Outcome]:
        outcome = self.segments[0].apply(gathers, velocity, companions)
        yield outcome
        for segment in self.segments[1:]:
            outcome = segment.apply(as_input(outcome.left), velocity, companions)
            yield outcome

    def _measured_from(self, outcomes: list[Outcome], velocity: Floats | None) -> Batch:
        """The conditioned gathers, with the water bottoms that the last separators went by."""
        separating = [n for n, segment in enumerate(self.segments) if not segment.conditions]
        if separating == [len(self.segments) - 1]:
            return outcomes[-1].batch
        if separating:
            later = PlannedFlow(self.segments[separating[0] :])
            gathers = later.conditioned(outcomes[separating[0]].batch.gathers, velocity)
        else:
            gathers = as_input(outcomes[-1].left)
        batch = self.segments[-1].batch(gathers, velocity)
        for outcome in outcomes:
            batch.corrected.notes.extend(outcome.batch.corrected.notes)
        if not separating:
            return batch
        return batch.with_water_bottoms(outcomes[separating[-1]].batch.corrected.first_reflection)


def _companion(name: str, given: Mapping[str, Floats], gathers: Gathers) -> Floats:
    if name not in given:
        raise InputError(f"this flow needs the companion {name!r}, which was not given")
    if np.shape(given[name]) != gathers.amplitude.shape:
        raise InputError(
            f"the companion {name!r} has the shape {np.shape(given[name])}, and the gathers have "
            f"{gathers.amplitude.shape}"
        )
    return np.require(given[name], np.float32, ["C", "W"])


def _removed(batch: Batch, primaries: Floats, last: list[Removal], count: int) -> Floats | None:
    """(cmp, offset, time) after NMO, of `count` removals. If the only one is of the `last` segment,
    its own model spares a further NMO."""
    if not count:
        return None

    def change() -> Floats:
        return batch.corrected.gathers.amplitude - Traces(primaries, batch.correction).corrected[0]

    if count > 1 or not last:
        return change()
    removed, known = last[0].corrected, last[0].has_corrected
    if not known.all():
        removed[~known] = change()[~known]
    return removed


def _held_back(removals: list[Removal], shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    powers = sum((removal.powers for removal in removals), np.zeros((2, *shape), np.float32))
    whole, by_time = (
        1 - np.sqrt((taken + _NEGLIGIBLE) / (proposed + _NEGLIGIBLE)).clip(0, 1)
        for proposed, taken in (powers.sum(2), powers)
    )
    return whole, by_time
