"""Tries flows on a sample of a survey, ranks them, and writes the winner."""

from __future__ import annotations

import itertools
import json
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from demultiple.arrays import Floats
from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.engine.tasks import see_through
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.folders import refuse_foreign
from demultiple.flow import Flow, planned_alone
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import NeedsWholeSurveyError, Planner
from demultiple.formats.options import ReadOptions
from demultiple.gathers import Gathers
from demultiple.methods import Survey
from demultiple.quality.checks import curved_primaries
from demultiple.quality.probe import Event, Score, probe_gather
from demultiple.reporting import probe_page
from demultiple.reporting.pictures import Panels
from demultiple.runs.given_picks import GivenPicks, PlacedPicks
from demultiple.runs.sampling import Sampler
from demultiple.runs.stages import require_no_companions
from demultiple.runs.velocity_analysis import AUTO, EVERY, SUPERGATHER, Analysis, analyse
from demultiple.runs.velocity_analysis.inputs import with_water_bottom
from demultiple.runs.view import gather_panels
from demultiple.velocity import VelocityField

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

PAGE, RECORD, WINNER = "probe.html", "probe.json", "best.yaml"
_MOST_FLOWS = 50
_MOST_PICTURED = 8


@dataclass(frozen=True)
class Probed:
    """What the probe found.

    Attributes
    ----------
    flows : dict of str to Flow
        The flows that were tried by name, best first.
    scores : dict
        By the same names, what each did to the added events. A score has ``primary_kept``,
        ``primary_error``, ``multiple_left`` and ``damages_primaries``.
    warnings : list of str
        What the user should know.
    """

    flows: dict[str, Flow]
    scores: dict[str, Score]
    warnings: list[str]

    @property
    def winner(self) -> str | None:
        """The name of the best flow, or None if all damage the primaries."""
        return next((n for n, score in self.scores.items() if not score.damages_primaries), None)

    def to_dict(self) -> dict[str, Any]:
        """Return what probe.json holds."""

        def described(score: Score) -> dict[str, Any]:
            names = ("primary_kept", "primary_error", "multiple_left")
            figures = {name: getattr(score, name) for name in names}
            return {name: None if np.isnan(value) else value for name, value in figures.items()} | {
                "damages_primaries": score.damages_primaries,
                "events": [
                    vars(event) | {"kind": event.kind.label(score.period)} for event in score.events
                ],
            }

        flows = [
            {"name": name, "flow": self.flows[name].to_dict()} | described(score)
            for name, score in self.scores.items()
        ]
        return {"winner": self.winner, "warnings": self.warnings, "flows": flows}


def probe(
    inputs: storage.Paths,
    output: storage.PathLike | None = None,
    *,
    velocity: storage.PathLike | VelocityField | None = None,
    nmo_applied: bool = False,
    velocity_unit: str | None = None,
    flows: Sequence[storage.PathLike | Flow] = (),
    methods: Iterable[str] = (),
    settings: Mapping[str, Sequence[Any]] = {},
    max_stretch: float | None = None,
    cmps: int = 4,
    read_options: ReadOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Client | None = None,
    worker_timeout: float = DEFAULT_WORKER_TIMEOUT_S,
    progress: bool = False,
) -> Probed:
    """Rank flows by what they do to known events that are added to a few real gathers.

    With F a flow, d a gather and a an added event, the fraction of it that comes through is
    ``<F(d + a) - F(d), a> / <a, a>``. It should be 1 for a primary and 0 for a multiple.

    Parameters
    ----------
    inputs : path, or sequence of path
        SEG-Y or SU files, or one survey store.
    output : path, optional
        A folder for probe.html, probe.json and the winner, best.yaml. By default none is written.
    velocity, nmo_applied, velocity_unit
        As for `run`.
    flows : sequence of path, str or Flow
        Flows to try.
    methods : iterable of str
        Methods to try. Several that are joined by "+" are one flow.
    settings : mapping of str to sequence
        The values to try for each "STEP.KEY". Every combination is tried.
    max_stretch : float, optional
        As for `run`.
    cmps : int
        How many gathers of high fold to use.
    read_options, workers, scheduler, client, worker_timeout, progress
        As for `run`.

    Returns
    -------
    Probed
        The flows and their scores, best first.

    Examples
    --------
    >>> import demultiple
    >>> found = demultiple.probe("line.sgy", velocity="line.par", methods=["none"], cmps=1)
    >>> found.winner, round(found.scores["none"].primary_kept, 2)
    ('none', 1.0)
    """
    if cmps < 1:
        raise InputError(f"--cmps must be 1 or more, not {cmps}")
    stretch = {} if max_stretch is None else {"max_stretch": [max_stretch]}
    candidates = _candidates(flows, methods, {**settings, **stretch})
    for candidate in candidates.values():
        require_no_companions(candidate, "the probe")
    Flow().check_velocity(velocity is not None, nmo_applied)
    folder = None if output is None else storage.locate(output)
    if folder:
        refuse_foreign(folder, mark=RECORD)

    with executor_for(workers, scheduler, client, worker_timeout) as executor:
        sampler = Sampler.open(inputs, read_options, executor, progress)
        axes, profile = sampler.axes, sampler.profile()
        picks = GivenPicks.read(velocity, axes.length_unit, velocity_unit).on(sampler)
        source: PlacedPicks | Analysis = picks
        if velocity == AUTO:
            source = analyse(
                with_water_bottom(sampler, executor, EVERY, SUPERGATHER), executor, progress
            )
        field, profile = source.field, replace(profile, length_unit=source.length_unit)
        rows = sampler.representative(cmps).tolist()
        speeds = {
            row: axes.velocities(field, slice(row, row + 1)) if field else None for row in rows
        }
        survey, plans, caveats = sampler.survey(profile, field, nmo_applied), {}, []
        marked = {}
        for name, flow in candidates.items():
            marked[name] = flow.marked(survey, sampler.places, np.array(rows))
            plans[name], caveat = _planned(flow, marked[name])
            caveats += [f"{name}: {caveat}"] * bool(caveat)
        tasks = [
            _Try(
                name=name,
                row=row,
                flow=plan,
                read=marked[name].reader(slice(row, row + 1)),
                velocity=speeds[row],
                length_unit=profile.length_unit,
                pictured=row == rows[len(rows) // 2],
            )
            for (name, plan), row in itertools.product(plans.items(), rows)
        ]
        tried: list[_Tried] = []

        def keep(one: _Tried) -> int:
            tried.append(one)
            return 1

        see_through(
            executor, tasks, keep, label="probe", total=len(tasks), unit="gather", progress=progress
        )

    picked = [(sampler.gather(row), v[0]) for row, v in speeds.items() if v is not None]
    warnings = [*source.warnings, *curved_primaries(picked, profile.length_unit), *caveats]
    probed = _ranked(candidates, tried, warnings, profile.period)
    for warning in probed.warnings:
        log.warning("%s", warning)
    if folder:
        _write(folder, storage.name_of(storage.locate_all(inputs)[0]), probed, tried)
    return probed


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
    velocity: Floats | None
    length_unit: str | None
    pictured: bool

    def __call__(self) -> _Tried:
        events, plain = probe_gather(self.flow, self.read(), self.velocity)
        before = plain.corrected.gathers
        after = before.amplitude - (0 if plain.removed is None else plain.removed)
        panels = gather_panels(before, after, self.length_unit) if self.pictured else None
        return _Tried(self.name, self.row, events, panels)


def _planned(flow: Flow, survey: Survey) -> tuple[PlannedFlow, str]:
    """As a run would plan it. If that takes passes over the survey, a caveat says so."""
    planner = Planner(survey, flow.corrector(survey.nmo_applied), flow.safeguards)
    try:
        return planner.plan(flow.steps), ""
    except NeedsWholeSurveyError as error:
        planned = planned_alone(flow, survey.profile, survey.nmo_applied)
        if planned.companions:
            raise InputError(f"{error}, so the probe cannot try it; use `demultiple run`") from None
        return planned, (
            f"{error}. The probe makes none, and tries it on each gather alone, so a run gives "
            "another result"
        )


def _candidates(
    flows: Sequence[storage.PathLike | Flow],
    methods: Iterable[str],
    settings: Mapping[str, Sequence[Any]],
) -> dict[str, Flow]:
    bases = {
        f"flow {number}" if isinstance(flow, Flow) else storage.shown(storage.locate(flow)): (
            flow if isinstance(flow, Flow) else Flow.load(flow)
        )
        for number, flow in enumerate(flows, 1)
    }
    for chain in [methods] if isinstance(methods, str) else methods:
        bases[chain] = Flow().overridden(chain.split("+"))
    bases = bases or {Flow().steps[0].name: Flow()}
    choices = {k: list(v) if isinstance(v, list | tuple) else [v] for k, v in settings.items()}

    def applies(key: str, flow: Flow) -> bool:
        return key.strip().lower().rpartition(".")[0] in ("", *(step.name for step in flow.steps))

    candidates = {}
    for key, values in choices.items():
        if not values or not any(applies(key, flow) for flow in bases.values()):
            raise InputError(f"the setting {key} has no values, or is of a step that is not probed")
    for name, flow in bases.items():
        own = {key: values for key, values in choices.items() if applies(key, flow)}
        for combination in itertools.product(*own.values()):
            chosen = dict(zip(own, combination, strict=True))
            varied = [f"{k.rpartition('.')[2]}={v}" for k, v in chosen.items() if len(own[k]) > 1]
            candidates[" ".join([name, *varied])] = flow.overridden(settings=chosen)
            if len(candidates) > _MOST_FLOWS:
                raise InputError(f"that is over {_MOST_FLOWS} flows to try; give fewer values")
    return candidates


def _ranked(
    flows: dict[str, Flow], tried: list[_Tried], warnings: list[str], period: float
) -> Probed:
    tried = sorted(tried, key=lambda one: one.row)
    scores = {
        name: Score(
            tuple(event for one in tried if one.name == name for event in one.events), period
        )
        for name in flows
    }
    if not all(score.events for score in scores.values()):
        raise InputError("the gathers are too thin or too short to add events to")
    order = sorted(scores, key=lambda name: (scores[name].damages_primaries, scores[name].cost))
    for name in order:
        if any(step.goes_by_period for step in flows[name].steps):
            warnings.append(
                f"{name} finds multiples by their period, which the added ones lack: it removes "
                "more of the real ones than the probe shows, and so may rank too low"
            )
    if scores[order[0]].damages_primaries:
        warnings.append(f"every flow tried damages the primaries, so there is no {WINNER}")
    return Probed({n: flows[n] for n in order}, {n: scores[n] for n in order}, warnings)


def _write(folder: str, title: str, probed: Probed, tried: list[_Tried]) -> None:
    panels = {one.name: one.panels for one in tried if one.panels}
    shown = {name: panels[name] for name in list(probed.scores)[:_MOST_PICTURED]}
    storage.write_text(storage.join(folder, RECORD), json.dumps(probed.to_dict(), indent=2))
    page = probe_page.page(title, probed.scores, shown, probed.warnings)
    storage.write_text(storage.join(folder, PAGE), page)
    storage.remove(storage.join(folder, WINNER))
    if probed.winner:
        flow = probed.flows[probed.winner].to_dict(defaults=False)
        storage.write_text(storage.join(folder, WINNER), yaml.safe_dump(flow, sort_keys=False))
