"""Takes planned flows through the same gathers, and judges them against the same evidence."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.engine.tasks import Executor, results_of, see_through
from demultiple.errors import InputError
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner
from demultiple.gathers import Gathers
from demultiple.methods import Volume
from demultiple.methods.base.profile import evenly_spaced
from demultiple.quality.assessment import assess
from demultiple.quality.checks import Finding
from demultiple.quality.evidence import Evidence, evidence_for, inputs_at, own_prediction
from demultiple.quality.probe import Event, JudgedScore, probe_gather
from demultiple.reporting import verdict
from demultiple.reporting.pictures import Panels
from demultiple.runs.trial.planners import work_of
from demultiple.runs.view import gather_panels

_WEIGHED_ON = 2  # gathers, on which rival predictions are compared


@dataclass(frozen=True)
class Candidate:
    """A `flow`, with the `planner` that planned it."""

    planner: Planner
    flow: PlannedFlow

    @property
    def input(self) -> str:
        """A digest of what its first separator gets."""
        return work_of(None, self.planner.recorded, self.flow.split_at_first_separator()[0])

    @property
    def prediction(self) -> PlannedFlow | None:
        """The flow up to its first separator, if that is `srme`."""
        if not (own := own_prediction(self.flow)):
            return None
        leading, rest = self.flow.split_at_first_separator()
        return PlannedFlow((*leading.segments, replace(rest.segments[0], steps=(own,))))


@dataclass(frozen=True)
class Compared:
    """By each flow's name its score, and `panels` of one gather."""

    scores: dict[str, JudgedScore]
    panels: dict[str, Panels]
    warnings: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Comparison:
    """On gathers `among` these rows, with events added to `cmps` of them.

    finding: what is wrong with the picks.
    threads: this process's own, which hold the evidence.
    executor: where the events are added. It must be able to read any prediction.
    """

    among: Integers
    cmps: int
    finding: Finding | None
    threads: Executor
    executor: Executor
    progress: bool

    def of(self, candidates: Mapping[str, Candidate]) -> Compared:
        events, panels = self._with_added_events(candidates)
        if not all(events.values()):
            raise InputError("the gathers are too thin or too short to add events to")
        rivals: dict[str, list[Candidate]] = {}
        for one in candidates.values():
            rivals.setdefault(one.input, []).append(one)
        evidence = {key: self._evidence(alike) for key, alike in rivals.items()}
        tasks = [
            partial(self._score, one, evidence[one.input], events[name])
            for name, one in candidates.items()
        ]
        scores = dict(zip(candidates, results_of(self.threads, tasks, "verdicts"), strict=True))
        return Compared(
            scores=scores,
            panels=panels,
            warnings=_by_flow({name: one.planner.warnings for name, one in candidates.items()}),
            choices=_by_flow({name: one.planner.reasons for name, one in candidates.items()}),
        )

    def _with_added_events(
        self, candidates: Mapping[str, Candidate]
    ) -> tuple[dict[str, list[Event]], dict[str, Panels]]:
        rows = self.among[evenly_spaced(len(self.among), self.cmps)].tolist()
        tasks = [
            _Try(
                name=name,
                row=row,
                flow=one.flow,
                read=one.planner.recorded.reader(slice(row, row + 1)),
                read_velocity=one.planner.recorded.velocity_reader(slice(row, row + 1)),
                volumes=one.planner.volumes,
                pictured=row == rows[len(rows) // 2],
            )
            for name, one in candidates.items()
            for row in rows
        ]
        tried: dict[tuple[str, int], _Tried] = {}

        def keep(one: _Tried) -> int:
            tried[one.name, one.row] = one
            return 1

        see_through(
            self.executor,
            tasks,
            keep,
            label="probe",
            total=len(tasks),
            unit="gather",
            progress=self.progress,
        )
        events = {n: [e for row in rows for e in tried[n, row].events] for n in candidates}
        return events, {one.name: one.panels for one in tried.values() if one.panels}

    def _evidence(self, rivals: Sequence[Candidate]) -> Evidence:
        """From the one whose `srme` explains the most, if any has one."""
        distinct = {
            work_of(None, one.planner.recorded, own): one
            for one in rivals
            if (own := one.prediction)
        }
        predicting = list(distinct.values()) or rivals[:1]
        best = max(predicting, key=self._explained) if len(predicting) > 1 else predicting[0]
        return evidence_for(best.planner, best.flow, self.among)

    def _explained(self, one: Candidate) -> float:
        flow, found = one.prediction, 0.0
        assert flow
        name = flow.steps[-1].variable("explained")
        for row in self.among[evenly_spaced(len(self.among), _WEIGHED_ON)].tolist():
            done = flow.apply(*inputs_at(one.planner, flow, row))
            predicted = one.planner.diagnostics[name][row] if flow.companions else 0
            found += np.nan_to_num(np.fmax(done.diagnostics[name][0], predicted))
        return found

    def _score(self, one: Candidate, evidence: Evidence, events: list[Event]) -> JudgedScore:
        found = assess(one.planner, one.flow, evidence, self.finding)
        return JudgedScore(
            events=tuple(events),
            period=one.planner.recorded.profile.period,
            judgement=found.judgement,
            least_kept=found.primary_kept,
            reasons=(*verdict.warnings(found.judgement), *found.warnings),
        )


@dataclass(frozen=True)
class _Tried:
    name: str
    row: int
    events: list[Event]
    panels: Panels | None


@dataclass(frozen=True)
class _Try:
    name: str
    row: int
    flow: PlannedFlow
    read: Callable[[], Gathers]
    read_velocity: Callable[[], Floats | None]
    volumes: Mapping[str, Volume]
    pictured: bool

    def __call__(self) -> _Tried:
        gather, unit = self.read(), self.flow.segments[0].profile.length_unit
        rows, slots = slice(self.row, self.row + 1), gather.live.shape[1]
        companions = {name: one.read(rows, slots) for name, one in self.volumes.items()}
        events, plain = probe_gather(self.flow, gather, self.read_velocity(), companions=companions)
        before = plain.corrected.gathers
        after = before.amplitude - (0 if plain.removed is None else plain.removed)
        panels = gather_panels(before, after, unit) if self.pictured else None
        return _Tried(self.name, self.row, events, panels)


def _by_flow(said: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, after the names of its flows unless it holds for all."""
    names: dict[str, list[str]] = {}
    for name, texts in said.items():
        for text in dict.fromkeys(texts):
            names.setdefault(text, []).append(name)
    return [f"{', '.join(own)}: " * (len(own) < len(said)) + text for text, own in names.items()]
