"""Takes one CMP of a finished run through another flow or other picks, as a rerun would."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from demultiple.arrays import Flags, Floats
from demultiple.digests import digest
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.flow.horizons import placed, read_gates, with_horizons
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import NeedsWholeSurveyError, Planner, Prediction
from demultiple.flow.segment import PlannedStep
from demultiple.gathers import Gathers
from demultiple.methods import KeptChoices, Pass, Planned, Step, Survey, Volume
from demultiple.methods.base.identity import identity
from demultiple.methods.base.passes import carried_out
from demultiple.quality.pm import TRUTH
from demultiple.runs.planning.planner import input_name
from demultiple.runs.processing import Recipe
from demultiple.runs.rerun.kept_profile import PROFILE, KeptProfile
from demultiple.runs.rerun.request import Request
from demultiple.runs.sampling import Sampler
from demultiple.runs.source import RunOptions
from demultiple.runs.stages import staged_companions, stages_for
from demultiple.store.companion import StoredVolume, companions_of
from demultiple.store.result import ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.transforms.horizons import filled
from demultiple.velocity import VelocityField


@dataclass
class Previewer:
    """`survey` is the whole one, even if the `result` is of a part. `field` has the picks that the
    run used."""

    request: Request
    result: ResultStore
    survey: SurveyStore
    field: VelocityField | None = None

    def __post_init__(self) -> None:
        self.asked = Flow.from_dict(self.request.flow)
        self._folder = storage.parent(self.result.location)
        self._nmo_applied = self.result.attrs["nmo_applied"]
        self._staged = self._staged_settings(self.asked)
        stores = companions_of(self.result, self.result.attrs.get("companions", ()))
        self._stored = {name: StoredVolume(store.location) for name, store in stores.items()}
        self._found = {
            name: {own: store.read(own) for own in store.extra_names}
            for name, store in stores.items()
        }
        self._choices = self._kept_choices()  # now, before a rerun changes them
        self._water_bottom = self._as_run()
        self._places = cache(Sampler.of_store(self.survey).places)
        self._plans: dict[str, Planned] = {}
        self._threads = ThreadpoolController()

    def recipe(self, flow: Flow) -> Recipe:
        """Raises `InputError` if a run would refuse the `flow`."""
        return Recipe(self._planner(flow, self.field).plan(flow.steps), self.request.measure)

    def resolved(self, flow: Flow) -> Flow:
        """`flow`, with the values that a run would choose for each step's settings."""
        planned = [one.step for one in self.recipe(flow).flow.steps]
        if len(planned) != len(flow.steps):
            return flow.resolve(self.request.profile)
        return flow.with_steps(
            asked.model_copy(update={key: getattr(own, key, value) for key, value in asked})
            for asked, own in zip(flow.steps, planned, strict=True)
        )

    def check_stages(self, flow: Flow) -> None:
        """Raise if a step does not say how its companion is to be made."""
        self._staged_settings(flow)

    def process(
        self, flow: Flow, field: VelocityField | None, gather: Gathers, row: int
    ) -> dict[str, NDArray[Any]]:
        """The variables of a result, for the `gather` that it shows at this `row` of the survey."""
        rows, slots, planner = slice(row, row + 1), gather.live.shape[1], self._planner(flow, field)
        if self.result.is_conditioned:
            gather = self.survey.gathers(rows, slots, gather.cmp, gather.bins)
        gather = planner.recorded.axes.at(rows).with_horizons(gather)
        with self._threads.limit(limits=1):  # as in a run, so that sums are rounded alike
            recipe = Recipe(planner.plan(flow.steps), self.request.measure)
            companions = {n: planner.volumes[n].read(rows, slots) for n in recipe.flow.companions}
            if recipe.measure.needs_truth:
                companions[TRUTH] = self._stored[TRUTH].read(rows, slots)
            velocity = None if field is None else self.survey.axes.velocities(field, rows)
            return recipe.process(gather, velocity, companions)

    def _planner(self, flow: Flow, field: VelocityField | None) -> _Replanner:
        profile, nmo_applied = self.request.profile, self._nmo_applied
        flow.check_velocity(self.request.picks is not None, nmo_applied)
        flow.check_mutes(self.survey.axes.times, profile)
        sampler = Sampler.of_store(self.survey)
        survey = sampler.survey(profile, field, nmo_applied, self._choices)
        gates, _ = placed(read_gates(flow.steps), survey.axes, self._places, profile.metre)
        return _Replanner(
            recorded=with_horizons(survey, self._water_bottom, gates),
            corrector=flow.corrector(nmo_applied),
            safeguards=flow.safeguards,
            volumes={
                name: _OnDemand(partial(self._read_staged, flow, step, name))
                for name, step in staged_companions(flow)
            },
            plans=self._plans,
            stored=self._stored,
            found=self._found,
            ran=self.result.attrs["flow"]["steps"],
        )

    def _read_staged(self, flow: Flow, step: Step, name: str, rows: slice, slots: int) -> Floats:
        if self._staged.get(name) != self._staged_settings(flow)[name]:
            _refuse(step, name in self._staged)
        return self._stored[name].read(rows, slots)

    def _staged_settings(self, flow: Flow) -> dict[str, dict[str, Any]]:
        return {one.name: one.settings() for one in stages_for(flow, {}, RunOptions(self._folder))}

    def _as_run(self) -> Floats | None:
        """The water bottom of the run, which is continued beyond a part of the survey."""
        if (own := self.result.water_bottom()) is None:
            return None
        axes = self.survey.axes
        times = np.full(len(axes.cmp), np.nan)
        times[axes.cmp.searchsorted(self.result.axes.cmp)] = own
        return filled(axes.places, times)

    def _kept_choices(self) -> KeptChoices:
        """What earlier runs chose, and a rerun would choose again."""
        try:
            return KeptChoices(KeptProfile.read(storage.join(self._folder, PROFILE)).choices)
        except InputError:
            return KeptChoices()


@dataclass(kw_only=True)
class _Replanner(Planner):
    """Writes nothing. A prediction is made, or taken from the run, only when it is read.

    plans: those made so far, since one can take a trial on many gathers.
    stored: the run's companions by name. found: their diagnostics.
    ran: its steps, as its result describes them.
    """

    plans: dict[str, Planned]
    stored: Mapping[str, Volume]
    found: Mapping[str, Mapping[str, Floats]]
    ran: list[dict[str, Any]]

    def plan_step(self, step: Step, survey: Survey, earlier: PlannedFlow) -> Planned:
        key = digest(identity([earlier, step]))
        if key not in self.plans:
            try:
                self.plans[key] = super().plan_step(step, survey, earlier)
            except NeedsWholeSurveyError:  # The flow then has no preview, and can still be saved.
                return Planned([step.without_survey()])
        return self.plans[key]

    def after(self, earlier: PlannedFlow) -> Survey:
        try:
            return super().after(earlier)
        except InputError:  # A companion is lacking, which a preview will say.
            return self.recorded

    def has_changed(self, band: dict[str, Any], survey: Survey) -> bool:
        """Picks are corrected at a few places, which leaves most CMPs as they were."""
        return False

    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        volume = _OnDemand(partial(self._read, planned, survey, earlier))
        return Prediction(volume, self.found.get(planned.label, {}))

    def _read(
        self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow, rows: slice, slots: int
    ) -> Floats:
        step, axes = planned.step, survey.axes
        try:
            work = step.prediction_pass(survey, _NoWorkspace())
        except NeedsWholeSurveyError:
            work = None
        if work and not work.prepare:  # A single pass reads only a few gathers.
            computation = work.computation(rows)
            return carried_out(computation, axes.fold[rows], axes.samples, step.diagnostics)[0]
        described = {step.name: step.model_dump(mode="json", serialize_as_any=True)}
        same_step = self.ran[len(earlier.steps) :][:1] == [described]
        if not (same_step and self._has_same_input(planned, survey, earlier, rows)):
            _refuse(step, planned.label in self.stored)
        return self.stored[planned.label].read(rows, slots)

    def _has_same_input(
        self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow, rows: slice
    ) -> bool:
        """Going by the CMPs at `rows`."""
        stored = self.stored.get(input_name(planned.label))
        if not (stored and earlier.segments):
            return not (stored or earlier.segments)
        now = survey.reader(rows)()
        return np.array_equal(
            now.amplitude[now.live], stored.read(rows, now.live.shape[1])[now.live]
        )


@dataclass(frozen=True)
class _OnDemand:
    make: Callable[[slice, int], Floats]

    def read(self, rows: slice, slots: int) -> Floats:
        return self.make(rows, slots)

    def read_slot(self, rows: slice, slot: int) -> Floats:
        return self.make(rows, slot + 1)[:, slot]


class _NoWorkspace:
    def volume(self, name: str) -> NoReturn:
        raise NeedsWholeSurveyError(f"a preview cannot read the pass {name!r}")

    def write(self, name: str, work: Pass, needed: Flags | None = None) -> NoReturn:
        raise NeedsWholeSurveyError(f"a preview cannot write the pass {name!r}")

    def results(self, label: str, tasks: Iterable[Callable[[], Any]]) -> NoReturn:
        raise NeedsWholeSurveyError(f"a preview cannot run the tasks {label!r}")


def _refuse(step: Step, was_made: bool) -> NoReturn:
    held = "was made with other settings or picks" if was_made else "has none"
    raise NeedsWholeSurveyError(
        f"{step.name} needs a prediction for the whole survey, and this run {held}. So there is no "
        "preview: save, and run the command that is shown"
    )
