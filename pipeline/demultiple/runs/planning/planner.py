"""Plans a flow in a run, where each prediction and the data that it reads are stores."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache, partial

from demultiple.arrays import Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner, Prediction
from demultiple.flow.segment import PlannedStep
from demultiple.flow.stored import reading_from, storing
from demultiple.methods import Planned, Step, Survey
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.base.gate import WATER_BOTTOM
from demultiple.methods.base.identity import identity, names_that_count
from demultiple.runs.planning.passes import PassWriter, StoredWorkspace
from demultiple.runs.rerun.kept_profile import KeptProfile
from demultiple.runs.stages import STAGES
from demultiple.store.companion import Companion, StoredVolume, vacant_companion

log = logging.getLogger(__name__)


def input_name(label: str) -> str:
    """Of the companion that holds what the steps before the one with this `label` left."""
    return f"before-{label}"


@dataclass(kw_only=True)
class RunPlanner(Planner):
    """companions: the stores of the `volumes`, by name. inputs: those that `input_name` names.
    timing: a context that counts its time towards a part of the run."""

    writer: PassWriter
    kept: KeptProfile
    timing: Callable[[str], AbstractContextManager[None]]
    companions: dict[str, Companion]
    inputs: dict[str, Companion] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.volumes |= {name: StoredVolume(own.location) for name, own in self.companions.items()}

    def plan_step(self, step: Step, survey: Survey, earlier: PlannedFlow) -> Planned:
        planned = super().plan_step(step, survey, earlier)
        if isinstance(planned, Planned):  # They are logged before the passes, which take long.
            for reason in filter(None, [planned.reason]):
                log.info("%s", reason)
            for warning in planned.warnings:
                log.warning("%s", warning)
        return planned

    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        step, label, folder = planned.step, planned.label, self.writer.options.folder
        location = self._location(label)
        self.kept.write(folder)  # A run that is stopped then goes on with the same plan.
        if earlier.segments:
            survey = self._stored(input_name(label), survey, earlier)
        with self.timing(label):
            seed = digest_number(identity(step), replace(survey.profile, patterns=()))
            # A CMP's place counts, since a digest of its surroundings need not say which it is.
            names = [survey.axes.places, *names_that_count([step], survey.axes)]
            writer = replace(self.writer, names=names)
            workspace = StoredWorkspace(writer, label, seed)
            work = step.prediction_pass(survey, workspace)
            self.kept.write(folder)
            store = writer.write(location, label, work, seed, diagnostics=step.diagnostics)
            storage.remove(workspace.folder)
        self.companions[label] = store
        diagnostics = {name: store.read(name) for name in meanings(step.diagnostics)}
        return Prediction(StoredVolume(location), diagnostics)

    def _stored(self, name: str, survey: Survey, earlier: PlannedFlow) -> Survey:
        """The store has a digest of each CMP's samples, so new picks that change none of them do
        not redo the prediction."""
        recorded, location = self.recorded, self._location(name)

        def depends_on() -> Integers:
            others = (self.companions[own].read("digest") for own in earlier.companions)
            return digest_rows(0, recorded.digests(), recorded.velocity_digests(), *others)

        with self.timing(name):
            seed = digest_number(identity(earlier))
            names = names_that_count((one.step for one in earlier.steps), survey.axes)
            store = replace(self.writer, names=names).write(
                location, name, storing(survey, depends_on), seed
            )
        self.inputs[name] = store
        # The recorded digests cover the offsets.
        digests = cache(partial(digest_rows, 0, store.read("digest"), recorded.digests()))
        return reading_from(StoredVolume(location), survey, digests)

    def _location(self, name: str) -> str:
        if name in ("survey", "result", WATER_BOTTOM, *STAGES):
            raise InputError(
                f"a step that predicts cannot be named {name!r}, as a store of a run is"
            )
        return vacant_companion(self.writer.options.folder, name)
