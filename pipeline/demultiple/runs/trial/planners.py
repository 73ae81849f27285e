"""Plans flows so that those which begin alike share their choices and their passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from demultiple.digests import digest
from demultiple.flow import Flow
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import NeedsWholeSurveyError, Planner, Prediction
from demultiple.flow.segment import PlannedStep
from demultiple.methods import KeptChoices, Planned, Step, Survey
from demultiple.methods.base.identity import identity
from demultiple.runs.trial.scratch import Scratch


@dataclass
class Settled:
    """What a `flow` chose from the whole survey, up to the step that makes its `first_pass`.
    `plans` go by the number of steps before the one that made them."""

    flow: Flow
    choices: KeptChoices
    plans: dict[int, Planned] = field(default_factory=dict)
    first_pass: Step | None = None


@dataclass(kw_only=True)
class SharingPlanner(Planner):
    """It follows what is `settled`, and adds to that. Several share the `plans` and the
    `predictions` that they have made on one survey. Without a `scratch` it makes no passes."""

    settled: Settled
    plans: dict[str, Planned]
    predictions: dict[str, Prediction] = field(default_factory=dict)
    scratch: Scratch | None = None

    def settle(self, steps: Sequence[Step]) -> None:
        """Plan as far as that takes no pass."""
        try:
            self.plan(steps)
        except NeedsWholeSurveyError:
            if not self.settled.first_pass:
                raise

    def plan_step(self, step: Step, survey: Survey, earlier: PlannedFlow) -> Planned:
        key, place = work_of(step, survey, earlier), len(earlier.steps)
        if place not in self.settled.plans:
            if key not in self.plans:
                self.plans[key] = super().plan_step(step, survey, earlier)
            self.settled.plans[place] = self.plans[key]
        return self.settled.plans[place]

    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        if not self.scratch:
            self.settled.first_pass = planned.step
            return super().predict(planned, survey, earlier)
        if (key := work_of(planned.step, survey, earlier)) not in self.predictions:
            self.predictions[key] = self.scratch.predict(planned, survey, not earlier.segments)
        return self.predictions[key]


def work_of(step: Step | None, survey: Survey, earlier: PlannedFlow) -> str:
    """A digest that is the same wherever a `step` gets the same input."""
    return digest(identity(step), identity(earlier), survey.axes.water_bottom)
