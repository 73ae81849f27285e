"""Tries flows on a sample of a survey, ranks them, and writes the winner."""

from __future__ import annotations

import itertools
import json
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from demultiple.engine.executors import DEFAULT_WORKER_TIMEOUT_S, executor_for
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.folders import refuse_foreign
from demultiple.flow import Flow
from demultiple.formats.options import ReadOptions
from demultiple.quality.probe import JudgedScore
from demultiple.reporting import probe_page
from demultiple.reporting.pictures import Panels
from demultiple.runs.given_picks import GivenPicks, PlacedPicks
from demultiple.runs.sampling import Sampler
from demultiple.runs.stages import require_no_companions
from demultiple.runs.trial import Trial
from demultiple.runs.trial.ranking import ranked
from demultiple.runs.velocity_analysis import AUTO, EVERY, SUPERGATHER, Analysis, analyse
from demultiple.runs.velocity_analysis.inputs import with_water_bottom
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
        By the same names. A score has the ``verdict`` that a run would give, with its
        ``judgement`` and ``damages_primaries``. Its ``primary_kept``, ``primary_error`` and
        ``multiple_left`` are of the added events.
    warnings : list of str
        What the user should know.
    choices : list of str
        What the steps chose from the data, and where in the survey they were tried.
    """

    flows: dict[str, Flow]
    scores: dict[str, JudgedScore]
    warnings: list[str]
    choices: list[str] = field(default_factory=list)

    @property
    def winner(self) -> str | None:
        """The name of the best flow, or None if all damage the primaries or lower P/M."""
        return next((name for name, score in self.scores.items() if score.can_win), None)

    def to_dict(self) -> dict[str, Any]:
        """Return what probe.json holds."""

        def described(score: JudgedScore) -> dict[str, Any]:
            names = ("primary_kept", "primary_error", "multiple_left")
            figures = {name: getattr(score, name) for name in names}
            return {name: None if np.isnan(value) else value for name, value in figures.items()} | {
                "verdict": score.verdict,
                "damages_primaries": score.damages_primaries,
                "least_kept": score.least_kept,
                "reasons": list(score.reasons),
                "judgement": asdict(score.judgement),
                "events": [
                    vars(event) | {"kind": event.kind.label(score.period)} for event in score.events
                ],
            }

        flows = [
            {"name": name, "flow": self.flows[name].to_dict()} | described(score)
            for name, score in self.scores.items()
        ]
        said = {"warnings": self.warnings, "choices": self.choices}
        return {"winner": self.winner, **said, "flows": flows}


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
    """Try flows on a sample of a survey, and rank them by the verdict that a run would give.

    Flows with the same verdict go by their change in P/M. Where that is about equal, they go by
    known events that are added to a few gathers. With F a flow, d a gather and a an added event,
    the fraction of it that comes through is ``<F(d + a) - F(d), a> / <a, a>``. It should be 1 for
    a primary and 0 for a multiple. Passes over the survey are made on one stretch of it.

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
        How many gathers of high fold to add events to.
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
        trial = Trial(
            sampler=sampler,
            profile=replace(profile, length_unit=source.length_unit),
            field=source.field,
            nmo_applied=nmo_applied,
            own_picks=velocity == AUTO,
            cmps=cmps,
        )
        found = trial.compare(candidates, executor, progress)

    order = ranked(candidates, found.scores)
    probed = Probed(
        flows={name: candidates[name] for name in order},
        scores={name: found.scores[name] for name in order},
        warnings=[*source.warnings, *found.warnings],
        choices=found.choices,
    )
    if not probed.winner:
        probed.warnings.append(
            f"every flow tried damages the primaries or lowers P/M, so there is no {WINNER}"
        )
    for choice in probed.choices:
        log.info("%s", choice)
    for warning in probed.warnings:
        log.warning("%s", warning)
    if folder:
        _write(folder, storage.name_of(storage.locate_all(inputs)[0]), probed, found.panels)
    return probed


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


def _write(folder: str, title: str, probed: Probed, panels: Mapping[str, Panels]) -> None:
    shown = {name: panels[name] for name in list(probed.scores)[:_MOST_PICTURED]}
    storage.write_text(storage.join(folder, RECORD), json.dumps(probed.to_dict(), indent=2))
    best = storage.shown(storage.join(folder, WINNER))
    page = probe_page.page(title, probed.scores, shown, probed.warnings, probed.choices, best)
    storage.write_text(storage.join(folder, PAGE), page)
    storage.remove(storage.join(folder, WINNER))
    if probed.winner:
        flow = probed.flows[probed.winner].to_dict(defaults=False)
        storage.write_text(storage.join(folder, WINNER), yaml.safe_dump(flow, sort_keys=False))
