"""All that a run does before it touches its result: ingest, picks, companions and the plan.

Much can be refused only once the survey is known. The survey store and the profile are then put
back as they were, so that the folder's earlier result stays usable.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from demultiple.engine.tasks import Executor
from demultiple.flow import Flow
from demultiple.methods import KeptChoices
from demultiple.quality.pm import Measure
from demultiple.runs.folder import RunFolder
from demultiple.runs.given_picks import GivenPicks, PlacedPicks
from demultiple.runs.plan import Plan
from demultiple.runs.planning.clock import Clock
from demultiple.runs.planning.horizons import Horizons, Marked
from demultiple.runs.planning.passes import PassWriter
from demultiple.runs.planning.planner import RunPlanner
from demultiple.runs.processing import Recipe
from demultiple.runs.rerun.kept_picks import kept_analysis
from demultiple.runs.rerun.kept_profile import KeptProfile, restored_if_refused
from demultiple.runs.sampling import Sampler
from demultiple.runs.source import RunOptions, Source
from demultiple.runs.stages.base import Context, Stage
from demultiple.runs.velocity_analysis import Analysis
from demultiple.store.chunking import Chunking
from demultiple.store.companion import Companion
from demultiple.store.layout import StoreLayout
from demultiple.store.lock import Claim
from demultiple.store.part import survey_part
from demultiple.store.selection import Selection
from demultiple.store.survey import SurveyStore
from demultiple.units import metre_in

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    """part: the CMPs of the survey that are to be processed.
    picks: as they lie on the survey. analysis: what they come from, if they are automatic.
    """

    context: Context
    part: SurveyStore
    picks: PlacedPicks
    analysis: Analysis | None
    planner: RunPlanner
    plan: Plan
    layout: StoreLayout


@dataclass
class Preparation:
    """What the user asked for, and the `warnings` and `choices` that come of it.

    profile: another run's, to take the settings from. renews: whether to measure it anew.
    """

    folder: RunFolder
    recorded: Source
    selection: Selection
    flow: Flow
    nmo_applied: bool
    picks: GivenPicks
    picks_automatically: bool
    horizons: Horizons
    profile: KeptProfile | None
    renews: bool
    measure: Measure
    stages: list[Stage]
    options: RunOptions
    clock: Clock
    warnings: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)

    def check(self) -> None:
        """Refuse whatever can be refused without work, before the folder is touched."""
        Chunking.choose(1, 1, 1, self.options.chunk_cmps, self.options.memory_mb)
        self.folder.check(self.recorded.location, self.options.overwrite)
        self.recorded.check_output()
        for stage in self.stages:
            stage.check(self.recorded)

    def carry_out(self, executor: Executor, claim: Claim) -> Prepared:
        others = (file for stage in self.stages for file in stage.inputs())
        executor.check([*self.recorded.inputs, *others], claim)
        self._warn(self.recorded.warnings())
        with (
            self.recorded.on_trial(executor, claim, self.folder.has_result) as survey,
            restored_if_refused(self.folder.location),
        ):
            with self.clock.timing("ingest"):
                # All but the processing sees the whole survey, so a part changes no CMP's result.
                part = survey_part(survey, self.selection.rows(survey.axes))
                kept = self._profile(survey, part)
            sampler = Sampler.of_store(survey)
            writer = PassWriter(survey, executor, claim, self.options)
            picks = self.picks.on(sampler)
            marked, analysis = self._marked(sampler, kept, picks.length_unit, writer), None
            if self.picks_automatically:
                analysis = self._analysis(sampler, marked, kept, writer)
                picks = replace(picks, field=analysis.field, length_unit=analysis.length_unit)
                if marked.survey.profile.metre != metre_in(picks.length_unit, 0):
                    marked = self._marked(sampler, kept, picks.length_unit, writer)
            profile = replace(kept.profile, length_unit=picks.length_unit)
            context = Context(survey, profile, picks.field, executor, claim, kept)
            guesses = [] if picks.field else self.flow.guesses(self.nmo_applied)
            self._warn([*survey.attrs["warnings"], *self.flow.warnings(profile), *guesses])
            self._warn([*picks.warnings, *(analysis.warnings if analysis else [])])
            for choice in marked.choices:
                log.info("%s", choice)
            self.choices += marked.choices
            self._warn(marked.warnings)
            kept.write(self.folder.location)

            planner = self._planner(context, sampler, marked, writer)
            recipe = Recipe(planner.plan(self.flow.steps), self.measure)
            self.choices += planner.reasons
            self.warnings += planner.warnings
            kept.write(self.folder.location)
            plan = Plan.of(
                recipe=recipe,
                survey=part,
                recorded=planner.recorded,
                companions=planner.companions,
                velocity=picks.field,
                chunk_cmps=self.options.chunk_cmps,
                predicted=planner.diagnostics,
            )
            return Prepared(context, part, picks, analysis, planner, plan, plan.layout)

    def _profile(self, survey: SurveyStore, part: SurveyStore) -> KeptProfile:
        times = survey.axes.times
        self._warn(self.folder.check_part(part.axes, self.selection, self.options.overwrite))
        self.measure.check(times)
        kept, drift = KeptProfile.for_run(survey, self.folder.location, self.profile, self.renews)
        self.measure.check_apart(kept.profile.period)
        self._warn([*drift, *self.flow.check_mutes(times, kept.profile)])
        return kept

    def _marked(
        self, sampler: Sampler, kept: KeptProfile, length_unit: str | None, writer: PassWriter
    ) -> Marked:
        profile = replace(kept.profile, length_unit=length_unit)
        survey = sampler.survey(profile, None, self.nmo_applied, KeptChoices(kept.choices))
        with self.clock.timing("water bottom"):
            return self.horizons.on(survey, writer)

    def _analysis(
        self, sampler: Sampler, marked: Marked, kept: KeptProfile, writer: PassWriter
    ) -> Analysis:
        left = marked.conditioned
        with self.clock.timing("velocity"):
            analysis = kept_analysis(
                kept,
                writer.survey,
                writer.executor,
                self.options,
                sampler=replace(sampler, axes=left.axes, reader=left.reader),
                basis=marked.basis,
            )
        log.info("%s", analysis.support)
        self.choices.append(analysis.support)
        return analysis

    def _companions(self, context: Context) -> dict[str, Companion]:
        companions = {}
        for stage in self.stages:
            with self.clock.timing(stage.name):
                companions[stage.name] = stage.make(context)
            self.choices += stage.choices(context)
            self._warn(stage.warnings(context))
        return companions

    def _planner(
        self, context: Context, sampler: Sampler, marked: Marked, writer: PassWriter
    ) -> RunPlanner:
        picked = sampler.survey(context.profile, context.velocity, self.nmo_applied)
        return RunPlanner(
            recorded=replace(
                marked.survey,
                profile=context.profile,
                velocity_reader=picked.velocity_reader,
                velocity_digests=picked.velocity_digests,
            ),
            corrector=self.flow.corrector(self.nmo_applied),
            safeguards=self.flow.safeguards,
            writer=writer,
            kept=context.kept,
            timing=self.clock.timing,
            companions=self._companions(context),
        )

    def _warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            log.warning("%s", warning)
            self.warnings.append(warning)
