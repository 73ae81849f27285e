"""Checks a finished run on a few of its gathers."""

from __future__ import annotations

from dataclasses import dataclass, replace

from demultiple.arrays import Integers
from demultiple.engine.tasks import explain
from demultiple.flow.planned import PlannedFlow
from demultiple.gathers import Gathers
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.quality.checks import (
    check_moveout,
    damaged_primaries,
    lost_first_reflection,
)
from demultiple.quality.probe import FLAT, Score, probe_gather
from demultiple.quality.swell import swell_left
from demultiple.reporting.diagnostics import Account
from demultiple.runs.processing import Recipe
from demultiple.runs.view import RunView
from demultiple.store.companion import companions_of, read_companion
from demultiple.store.result import OK, ResultStore

_GATHERS = 3
_SWELL_TRACES, _SWELL_GATHERS = 300, 12  # Swell is on few traces, so more are looked at.


@dataclass(frozen=True)
class Assurance:
    """`primary_kept` is the fraction of added primaries that came through, if any could be added.
    `choices` say what the steps chose from the data. `interrupted` says that an error ended the
    checks."""

    primary_kept: float | None = None
    damages_primaries: bool = False
    warnings: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    interrupted: bool = False


def check_run(view: RunView, recipe: Recipe, own_picks: bool = False) -> Assurance:
    """The result is whole by now, so a check that cannot be made is a warning and no failure.
    With `own_picks` the picks are the picker's, which cannot check itself."""
    try:
        return _check(view, recipe, own_picks)
    except Exception as error:
        warning = f"the primaries and picks were not checked: {explain(error)}"
        return Assurance(warnings=(warning,), interrupted=True)


def _unchecked(reason: str) -> Assurance:
    return Assurance(warnings=(f"the primaries could not be checked: {reason}",))


def _check(view: RunView, recipe: Recipe, own_picks: bool) -> Assurance:
    fold, processed = view.result.axes.fold, view.result.read("status") == OK
    if not processed.any():
        return _unchecked("no gather was processed")
    full = high_fold_rows(fold, processed)
    rows, flow = full[evenly_spaced(len(full), _GATHERS)], recipe.flow
    accounts, profile = _accounts(view.result, flow), flow.segments[0].profile
    idle = [warning for account in accounts for warning in account.warnings(full)]
    choices = [choice for account in accounts for choice in account.choices(rows)]
    shown = [view.gather(row) for row in rows.tolist()]
    idle += swell_left(_primaries(view, full), flow.takes_noise)
    picked = [(g.recorded, None if g.velocity is None else g.velocity[0]) for g in shown]
    stores = companions_of(view.result, flow.companions)
    can_probe = shown[0].velocity is not None or view.result.attrs["nmo_applied"]
    events, lost = [], []
    for row, one in zip(rows.tolist(), shown, strict=True):
        gather = view.recorded(row)
        where = view.survey.stored_rows(slice(row, row + 1)), gather.live.shape[1]
        own = {name: read_companion(store.location, *where) for name, store in stores.items()}
        if can_probe:
            found, plain = probe_gather(flow, gather, one.velocity, [FLAT], own)
            events += found
            lost += lost_first_reflection(plain) if own else []
        else:
            plain = flow.apply(gather, None, own)
        choices += plain.corrected.notes
    if not can_probe:
        unchecked = _unchecked("that needs picks, or gathers that are NMO-corrected")
        return Assurance(warnings=(*idle, *unchecked.warnings), choices=tuple(choices))
    score = Score(tuple(events), profile.period)
    finding = None if own_picks else check_moveout(picked, profile.length_unit)
    warnings = (
        *idle,
        *lost[:1],
        *([finding.warning] if finding else []),
        *damaged_primaries(score),
    )
    if finding and finding.endangers and any(one.rests_on_picks for one in flow.segments):
        # The added primaries are flat by the same wrong picks, so their figure would mislead.
        return Assurance(None, True, warnings, tuple(choices))
    kept = round(score.primary_kept, 3) if events else None
    return Assurance(kept, score.damages_primaries, warnings, tuple(choices))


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
