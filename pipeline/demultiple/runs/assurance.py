"""Checks a finished run on a few of its gathers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.engine.tasks import explain
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner
from demultiple.gathers import Gathers
from demultiple.methods import Survey
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.quality.assessment import Assessment, assess
from demultiple.quality.calibration import Calibration
from demultiple.quality.checks import Finding, check_moveout
from demultiple.quality.evidence import evidence_for
from demultiple.quality.judgement import judge
from demultiple.quality.pm import ESTIMATED, LOCAL
from demultiple.quality.swell import swell_left
from demultiple.quality.verdict import Figure, Judgement
from demultiple.reporting import verdict
from demultiple.reporting.diagnostics import Account
from demultiple.runs.processing import Recipe
from demultiple.runs.view import RunView
from demultiple.store.ledger import Ledger
from demultiple.store.result import FAILED, OK, ResultStore

_GATHERS = 3
_SWELL_TRACES, _SWELL_GATHERS = 300, 12  # Swell is on few traces, so more are looked at.


@dataclass(frozen=True)
class Assurance:
    """`primary_kept` is as in an `Assessment`. `choices` say what the steps chose from the data.
    `interrupted` says that an error ended the checks."""

    primary_kept: float | None = None
    damages_primaries: bool = False
    warnings: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    interrupted: bool = False
    judgement: Judgement = field(default_factory=Judgement)
    calibration: Calibration = field(default_factory=Calibration)

    @staticmethod
    def from_dict(kept: Mapping[str, Any]) -> Assurance:
        """From what `dataclasses.asdict` gave, after it has been through JSON."""
        own: dict[str, Any] = {name: tuple(kept[name]) for name in ("warnings", "choices")}
        own["judgement"] = Judgement.from_dict(kept["judgement"])
        return Assurance(**{**kept, **own, "calibration": Calibration(**kept["calibration"])})


def check_run(
    view: RunView, recipe: Recipe, planner: Planner, own_picks: bool = False
) -> Assurance:
    """The result is whole by now, so a check that cannot be made is a warning and no failure.
    With `own_picks` the picks are the picker's, which cannot check itself."""
    try:
        assurance = _check(view, recipe, planner, own_picks)
    except Exception as error:
        warning = f"the primaries and picks were not checked: {explain(error)}"
        assurance = Assurance(warnings=(warning,), interrupted=True)
    if recipe.measure.mode == ESTIMATED:
        return assurance
    exact = _exactly(assurance.judgement, recipe.measure.mode, *map(view.result.read, LOCAL))
    return replace(assurance, judgement=exact)


def calibrate(ledger: Ledger, calibration: Calibration) -> None:
    before, after = calibration.ratios(ledger.tables)
    ledger.amend({"pm_input": before, "pm_output": after}, pm_calibration=asdict(calibration))


def _check(view: RunView, recipe: Recipe, planner: Planner, own_picks: bool) -> Assurance:
    fold, processed = view.result.axes.fold, view.result.read("status") == OK
    if not processed.any():
        return Assurance(warnings=("the primaries could not be checked: no gather was processed",))
    full = high_fold_rows(fold, processed)
    rows, flow = full[evenly_spaced(len(full), _GATHERS)], recipe.flow
    accounts, profile = _accounts(view.result, flow), flow.segments[0].profile
    warnings = [warning for account in accounts for warning in account.warnings(full)]
    choices = [choice for account in accounts for choice in account.choices(rows)]
    warnings += swell_left(_primaries(view, full), flow.takes_noise)
    shown = [view.gather(row) for row in rows.tolist()]
    finding = None
    if not own_picks and (shown[0].velocity is not None or view.result.attrs["nmo_applied"]):
        picked = [(g.recorded, None if g.velocity is None else g.velocity[0]) for g in shown]
        finding = check_moveout(picked, profile.length_unit)
    found, calibration = _judged(view.result, planner, recipe, finding)
    warnings += [finding.warning] if finding else []
    if recipe.measure.mode == ESTIMATED or found.judgement.harms_primaries:
        warnings += verdict.warnings(found.judgement)
    warnings += found.warnings
    if found.judgement.harms_primaries and warnings:
        warnings[-1] += ". `demultiple probe` compares other flows and settings"
    return Assurance(
        primary_kept=found.primary_kept,
        damages_primaries=found.judgement.harms_primaries,
        warnings=tuple(warnings),
        choices=(*choices, *found.notes),
        judgement=found.judgement,
        calibration=calibration,
    )


def _judged(
    result: ResultStore, planner: Planner, recipe: Recipe, finding: Finding | None
) -> tuple[Assessment, Calibration]:
    """A part of a survey is assessed on its own CMPs, and calibrated on the whole survey's."""
    planner, flow = replace(planner, recorded=_remembering(planner.recorded)), recipe.flow
    axes, failed = planner.recorded.axes, result.axes.cmp[result.read("status") == FAILED]
    usable = ~np.isin(axes.cmp, failed)
    own, whole = (
        high_fold_rows(axes.fold, among & usable)
        for among in (np.isin(axes.cmp, result.axes.cmp), usable)
    )
    found = assess(planner, flow, evidence_for(planner, flow, own), finding)
    if recipe.measure.mode != ESTIMATED:
        return found, Calibration()
    judgement = found.judgement
    if not np.array_equal(own, whole):
        judgement = judge(planner, flow, evidence_for(planner, flow, whole))
    return found, Calibration.to(judgement, planner, flow)


def _remembering(survey: Survey) -> Survey:
    """Each check reads the same few gathers, which may lie across a network."""
    gather = cache(survey.gather)

    def copy_of(row: int) -> Gathers:
        return replace(gather(row), amplitude=gather(row).amplitude.copy())

    def reader(rows: slice) -> Callable[[], Gathers]:
        return partial(copy_of, rows.start) if rows.stop - rows.start == 1 else survey.reader(rows)

    return replace(survey, reader=reader)


def _exactly(judgement: Judgement, mode: str, before: Floats, after: Floats) -> Judgement:
    """With the medians of the (cmp,) P/M. Their ranges hold the middle half of the CMPs."""
    known = (before > 0) & (after >= 0)
    if not known.any():
        return judgement
    ratios = before[known].astype(float), np.maximum(after[known], 1e-6).astype(float)
    given, left = (20 * np.log10(np.median(own)) for own in ratios)

    def figure(value: float, each: Floats) -> Figure:
        low, high = 20 * np.log10(np.quantile(each, [0.25, 0.75]))
        return Figure(*(round(float(x), 3) for x in (value, min(low, value), max(high, value))))

    return replace(
        judgement,
        evidence=mode,
        input_db=figure(given, ratios[0]),
        change_db=figure(left - given, ratios[1] / ratios[0]),
        is_doubtful=False,
    )


def _primaries(view: RunView, rows: Integers) -> list[Gathers]:
    """What the run left of a sample of these `rows`."""
    count = min(-(-_SWELL_TRACES // int(view.result.axes.fold[rows].max())), _SWELL_GATHERS)
    shown = (view.gather(row) for row in rows[evenly_spaced(len(rows), count)].tolist())
    return [replace(one.recorded, amplitude=one.primaries) for one in shown]


def _accounts(result: ResultStore, flow: PlannedFlow) -> list[Account]:
    """Of the steps that have diagnostics."""
    return [
        Account(
            label=one.label,
            kind=kind,
            cmp=result.axes.cmp,
            columns={name: result.read(one.variable(name)) for name in meanings(kind)},
        )
        for one in flow.steps
        if (kind := one.step.diagnostics)
    ]
