"""Tries several flows on a sample of a survey, at a cost that does not grow with it.

Each flow makes its choices from the whole survey, as in a run. If any then needs passes, all are
tried on one stretch, by one task that reads its own data.
"""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.engine.executors import Threads
from demultiple.engine.tasks import Executor, results_of
from demultiple.flow import Flow
from demultiple.flow.horizons import after_leading_steps, with_horizons
from demultiple.flow.planning import Prediction
from demultiple.methods import KeptChoices, Planned, Profile, Survey
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.places import is_area
from demultiple.quality.checks import Finding, check_moveout
from demultiple.runs.sampling import Sampler
from demultiple.runs.trial.comparison import Candidate, Compared, Comparison
from demultiple.runs.trial.planners import Settled, SharingPlanner, work_of
from demultiple.runs.trial.scratch import Scratch
from demultiple.runs.trial.stretch import Stretch, with_offsets_at_hand
from demultiple.velocity import VelocityField

# Of a survey with more CMPs than the first, only those near a few places are looked at. They are
# the places at which `srme` tries its forms, and the half-widths are for a line and for an area.
_SMALL_SURVEY, _PLACES, _HALF_WIDTHS = 2048, 5, (128, 8)
_CHECKED_GATHERS = 3  # for the picks


@dataclass(frozen=True)
class Trial:
    """On the survey of the `sampler`. With `own_picks` the `field` is the picker's, which cannot
    check itself. Events are added to `cmps` gathers."""

    sampler: Sampler
    profile: Profile
    field: VelocityField | None
    nmo_applied: bool
    own_picks: bool
    cmps: int

    def compare(self, flows: Mapping[str, Flow], executor: Executor, progress: bool) -> Compared:
        axes, among = self.sampler.axes, self._rows_looked_at()
        marked, plans = self._marked(flows, among), dict[str, Planned]()
        settled = {name: Settled(flow, KeptChoices()) for name, flow in flows.items()}
        for name, one in settled.items():
            _planner(marked[name], one, plans).settle(one.flow.steps)
        first = next(iter(marked.values()))
        finding = self._finding(first, among)
        threads = executor if isinstance(executor, Threads) else Threads(1)
        comparison = Comparison(among, self.cmps, finding, threads, executor, progress)
        if passes := [one.first_pass for one in settled.values() if one.first_pass]:
            stretch = Stretch.around(int(among[len(among) // 2]), first, passes)
            found = self._on_stretch(stretch, settled, marked, comparison)
            found.choices.append(stretch.described(axes))
        else:
            planners = {name: _planner(marked[name], settled[name], plans) for name in flows}
            found = comparison.of(_planned(planners))
        return replace(found, warnings=[*([finding.warning] if finding else []), *found.warnings])

    def _survey(self) -> Survey:
        return self.sampler.survey(self.profile, self.field, self.nmo_applied)

    def _rows_looked_at(self) -> Integers:
        axes = self.sampler.axes
        full = high_fold_rows(axes.fold)
        if len(axes.cmp) <= _SMALL_SURVEY:
            return full
        half_width, places = _HALF_WIDTHS[is_area(axes.bins)], self.sampler.representative(_PLACES)
        return full[(np.abs(full[:, None] - places) <= half_width).any(1)]

    def _marked(self, flows: Mapping[str, Flow], rows: Integers) -> dict[str, Survey]:
        """The survey with each flow's horizons. Those that begin alike share a water bottom."""
        survey, bottoms, marked = self._survey(), dict[str, Floats | None](), {}
        for name, flow in flows.items():
            corrector = flow.corrector(self.nmo_applied)
            leading = after_leading_steps(survey, flow.steps, corrector, flow.safeguards)[1]
            key = work_of(None, survey, leading)
            known = with_horizons(survey, bottoms[key]) if key in bottoms else survey
            marked[name] = flow.marked(known, self.sampler.places, rows)
            bottoms[key] = marked[name].axes.water_bottom
        return marked

    def _finding(self, survey: Survey, among: Integers) -> Finding | None:
        if self.own_picks:
            return None
        rows = among[evenly_spaced(len(among), _CHECKED_GATHERS)].tolist()
        speeds = (survey.velocity_reader(slice(row, row + 1))() for row in rows)
        own = (None if velocity is None else velocity[0] for velocity in speeds)
        picked = list(zip(map(survey.gather, rows), own, strict=True))
        return check_moveout(picked, self.profile.length_unit)

    def _on_stretch(
        self,
        stretch: Stretch,
        settled: Mapping[str, Settled],
        marked: Mapping[str, Survey],
        comparison: Comparison,
    ) -> Compared:
        assert self.sampler.part
        part, executor = self.sampler.part(stretch.rows), comparison.executor
        field = self.field and self.field.around(part.axes.cmp, part.axes.bins)
        is_local = executor is comparison.threads
        task = partial(
            replace(self, sampler=part, field=field)._with_passes,
            settled,
            {name: survey.axes.at(stretch.rows) for name, survey in marked.items()},
            replace(
                comparison,
                among=stretch.judged,
                executor=comparison.threads,
                progress=comparison.progress and is_local,
            ),
        )
        return task() if is_local else results_of(executor, [task], "probe")[0]

    def _with_passes(
        self, settled: Mapping[str, Settled], axes: Mapping[str, Axes], comparison: Comparison
    ) -> Compared:
        """Over all of this trial's survey. Each flow's `axes` have its horizons."""
        survey, plans = with_offsets_at_hand(self._survey()), dict[str, Planned]()
        with tempfile.TemporaryDirectory(prefix="demultiple-probe-") as folder:
            scratch = Scratch(Path(folder), comparison.threads, comparison.progress)
            planners, predictions = {}, dict[str, Prediction]()
            for name, one in settled.items():
                marked = with_horizons(survey, axes[name].water_bottom, axes[name].horizons)
                planner = _planner(marked, one, plans)
                planners[name] = replace(planner, scratch=scratch, predictions=predictions)
            return comparison.of(_planned(planners))


def _planner(survey: Survey, settled: Settled, plans: dict[str, Planned]) -> SharingPlanner:
    return SharingPlanner(
        recorded=replace(survey, choices=settled.choices),
        corrector=settled.flow.corrector(survey.nmo_applied),
        safeguards=settled.flow.safeguards,
        settled=settled,
        plans=plans,
    )


def _planned(planners: Mapping[str, SharingPlanner]) -> dict[str, Candidate]:
    return {n: Candidate(one, one.plan(one.settled.flow.steps)) for n, one in planners.items()}
