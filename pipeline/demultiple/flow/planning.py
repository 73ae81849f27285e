"""Plans a flow for a survey: cuts it into segments, and lets each step plan itself.

A segment ends after a conditioner, and before any step that looks beyond one gather. The next one
is planned on what the earlier ones leave, and its band is measured there.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from demultiple.arrays import Floats
from demultiple.digests import digest
from demultiple.errors import InputError, RunError
from demultiple.flow import guide
from demultiple.flow.batch import Corrector
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.removal import Safeguards
from demultiple.flow.segment import PlannedStep, Segment
from demultiple.gathers import Gathers
from demultiple.methods import Conditioner, Planned, Profile, Step, Survey, Volume
from demultiple.methods.base.identity import identity
from demultiple.methods.base.profile import SPECTRUM_SAMPLE, evenly_spaced
from demultiple.methods.base.step import gate_of, has_passes, plans_itself
from demultiple.transforms.bandwidth import band_of


class NeedsWholeSurveyError(InputError):
    """What was asked for takes a pass over the whole survey, and none can be made here."""


@dataclass(frozen=True)
class Prediction:
    """What a step's passes made: its `volume`, and (cmp,) `diagnostics` by their own names."""

    volume: Volume
    diagnostics: Mapping[str, Floats] = field(default_factory=dict)


@dataclass
class Planner:
    """Plans one flow on the `recorded` survey. A subclass says where the passes run.

    volumes: each companion by name. Those that were made elsewhere are given, and predictions are
        added.
    diagnostics: the (cmp,) numbers of those predictions, by their names in a result.
    reasons, warnings: what the steps said of their plans.
    """

    recorded: Survey
    corrector: Corrector
    safeguards: Safeguards
    volumes: dict[str, Volume] = field(default_factory=dict)
    diagnostics: dict[str, Floats] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def plan(self, steps: Sequence[Step]) -> PlannedFlow:
        flow, survey = PlannedFlow(()), self.recorded
        for asked in steps:
            if joins(flow, asked):
                flow = self._extended(flow, asked)
                continue
            survey = self.after(flow)
            for number, step in enumerate(self._planned(asked, survey, flow)):
                if number and joins(flow, step):
                    flow = self._extended(flow, step)
                    continue
                survey, earlier = self.after(flow) if number else survey, flow
                flow = begun(flow, step, survey.profile, self.corrector, self.safeguards)
                if has_passes(step):
                    flow = self._with_prediction(flow, survey, earlier)
        return flow

    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        """Run the passes of a step on the `survey` that the `earlier` segments leave."""
        raise NeedsWholeSurveyError(
            f"{planned.label} predicts from many CMPs here, which takes passes over the survey"
        )

    def plan_step(self, step: Step, survey: Survey, earlier: PlannedFlow) -> Planned:
        with threadpool_limits(1):  # so that a choice is the same on any number of cores
            return step.plan_for(survey)

    def after(self, earlier: PlannedFlow) -> Survey:
        """The survey as the `earlier` segments leave it. They are applied whenever it is read."""
        recorded = self.recorded
        if not earlier.segments:
            return recorded
        volumes = {name: self._volume(name) for name in earlier.companions}

        def reader(rows: slice) -> Callable[[], Gathers]:
            return _Through(
                earlier, recorded.reader(rows), recorded.velocity_reader(rows), volumes, rows
            )

        survey = replace(recorded, reader=reader, digests=_not_while_planning)
        scope = f"{recorded.choices.scope}after {', '.join(one.label for one in earlier.steps)}: "
        choices = replace(recorded.choices, scope=scope, basis=digest(identity(earlier)))
        with threadpool_limits(1):
            band = choices.recall("band")
            if band is None or self.has_changed(band, survey):
                band = choices.keep("band", self._band_of(survey))
        profile = replace(recorded.profile, low_frequency=band["low"], high_frequency=band["high"])
        choices = replace(choices, basis=digest(choices.basis, band))
        return replace(survey, profile=profile, choices=choices)

    def _planned(self, step: Step, survey: Survey, earlier: PlannedFlow) -> Sequence[Step]:
        if not plans_itself(step):
            return [step]
        planned = self.plan_step(step, survey, earlier)
        steps = planned.steps if isinstance(planned, Planned) else ()
        if not steps or not all(isinstance(one, Step) for one in steps):
            raise InputError(f"{step.label()}.plan_for must return Planned([step, ...])")
        self.reasons += filter(None, [planned.reason])
        self.warnings += planned.warnings
        gate = {key: getattr(step, key) for key in (*gate_of(step), "gate_taper_ms")}
        # What runs in a step's place acts where it was asked to.
        return [
            one.model_copy(update=gate)
            if gate_of(step) and not (isinstance(one, Conditioner) or gate_of(one))
            else one
            for one in steps
        ]

    def _extended(self, flow: PlannedFlow, step: Step) -> PlannedFlow:
        flow = extended(flow, step)
        leftover = flow.segments[-1].steps[0].leftover
        if leftover is not None and self.safeguards.guides(step):
            self.reasons.append(guide.reason(flow.steps[-1].label, leftover))
        return flow

    def _with_prediction(
        self, flow: PlannedFlow, survey: Survey, earlier: PlannedFlow
    ) -> PlannedFlow:
        """Run the passes of the step that has just begun the flow's last segment."""
        planned = flow.steps[-1]
        if planned.label in self.volumes:
            return flow
        with threadpool_limits(1):
            made = self.predict(planned, survey, earlier)
        self.volumes[planned.label] = made.volume
        self.diagnostics |= {planned.variable(n): v for n, v in made.diagnostics.items()}
        guiding = replace(planned, leftover=guide.leftover_of(made.diagnostics, survey))
        return PlannedFlow((*earlier.segments, replace(flow.segments[-1], steps=(guiding,))))

    def _volume(self, name: str) -> Volume:
        if name not in self.volumes:
            raise InputError(f"this flow needs the companion {name!r}, which was not given")
        return self.volumes[name]

    def _band_of(self, survey: Survey) -> dict[str, Any]:
        """With the place of each CMP that it is measured on, and digests of its traces as they
        were recorded and as they were left."""
        axes = survey.axes
        rows = evenly_spaced(len(axes.cmp), SPECTRUM_SAMPLE).tolist()
        gathers = [survey.gather(row) for row in rows]
        low, high = band_of((one.amplitude[one.live] for one in gathers), axes.samples)
        marks = [
            [axes.places[row].tolist(), _digest_of(self.recorded.gather(row)), _digest_of(left)]
            for row, left in zip(rows, gathers, strict=True)
        ]
        return {"low": low / axes.interval, "high": high / axes.interval, "gathers": marks}

    def has_changed(self, band: dict[str, Any], survey: Survey) -> bool:
        """Whether the same traces now mostly come out otherwise, as they may with other picks. A
        survey that only grew keeps its band, and all that was chosen with it."""
        changed = [
            _digest_of(survey.gather(row)) != left
            for place, recorded, left in band["gathers"]
            for row in np.flatnonzero((survey.axes.places == place).all(1)).tolist()
            if _digest_of(self.recorded.gather(row)) == recorded
        ]
        return 2 * sum(changed) > len(changed)


def without_survey(
    steps: Sequence[Step], profile: Profile, corrector: Corrector, safeguards: Safeguards
) -> PlannedFlow:
    """For gathers that are only a part of a survey, of which nothing but the `profile` is known."""
    flow = PlannedFlow(())
    for step in (asked.without_survey() for asked in steps):
        if joins(flow, step):
            flow = extended(flow, step)
        else:
            flow = begun(flow, step, profile, corrector, safeguards)
    return flow


def joins(flow: PlannedFlow, step: Step) -> bool:
    """Whether `step` belongs to the flow's last segment."""
    stands_apart = isinstance(step, Conditioner) or plans_itself(step) or has_passes(step)
    return bool(flow.segments) and not (stands_apart or flow.segments[-1].conditions)


def extended(flow: PlannedFlow, step: Step) -> PlannedFlow:
    *earlier, last = flow.segments
    steps = (*last.steps, labelled(step.resolve(last.profile), flow.steps))
    return PlannedFlow((*earlier, replace(last, steps=steps)))


def begun(
    flow: PlannedFlow, step: Step, profile: Profile, corrector: Corrector, safeguards: Safeguards
) -> PlannedFlow:
    segment = Segment(
        (labelled(step.resolve(profile), flow.steps),), profile, corrector, safeguards
    )
    return PlannedFlow((*flow.segments, segment))


def with_predicted(
    measured: Mapping[str, Floats], predicted: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The variables of a result, with the diagnostics that were `predicted` for any NaN."""
    return {
        name: np.where(np.isnan(own), predicted[name], own) if name in predicted else own
        for name, own in measured.items()
    }


def labelled(step: Step, earlier: Sequence[PlannedStep]) -> PlannedStep:
    """A label names files and variables, so it has only characters that are safe in those."""
    name = re.sub(r"[^a-z0-9]", "-", step.label().lower())
    labels = (f"{name}-{number}" if number > 1 else name for number in range(1, len(earlier) + 2))
    taken = {one.label for one in earlier}
    return PlannedStep(step, next(label for label in labels if label not in taken))


def _digest_of(gather: Gathers) -> str:
    return digest(gather.amplitude[gather.live])


def _not_while_planning() -> NoReturn:
    raise NeedsWholeSurveyError("what earlier steps leave has no digests until it is stored")


@dataclass(frozen=True)
class _Through:
    """Reads the CMPs at `rows`, and takes them through a `flow`."""

    flow: PlannedFlow
    read: Callable[[], Gathers]
    read_velocity: Callable[[], Floats | None]
    volumes: Mapping[str, Volume]
    rows: slice

    def __call__(self) -> Gathers:
        gathers, velocity = self.read(), self.read_velocity()
        slots = gathers.live.shape[1]
        companions = {name: one.read(self.rows, slots) for name, one in self.volumes.items()}
        return self._isolating(gathers, velocity, companions)

    def _isolating(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats]
    ) -> Gathers:
        """A gather on which the flow fails is dead here. The run reports it later."""
        try:
            return self.flow.left_of(gathers, velocity, companions)
        except (MemoryError, OSError, RunError):  # These are not the gather's fault.
            raise
        except Exception:
            samples, live = np.zeros_like(gathers.amplitude), np.zeros_like(gathers.live)
        for one in (slice(row, row + 1) for row in range(len(gathers)) if len(gathers) > 1):
            own = {name: values[one] for name, values in companions.items()}
            left = self._isolating(gathers[one], None if velocity is None else velocity[one], own)
            samples[one], live[one] = left.amplitude, left.live
        return replace(gathers, amplitude=samples, live=live)
