"""Finds a survey's water bottom as one horizon, before the flow is planned.

A lone gather cannot tell a hard bed from a sea floor that it did not record. So each gather's first
event is picked and judged, and only the picks that can be trusted shape the horizon. It needs no
velocities, and so stays as it is when they are picked or corrected.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.gathers import Gathers
from demultiple.methods import Diagnosed, Diagnostics, Pass, Profile, Survey, measured
from demultiple.methods.base.diagnostics import as_columns
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.transforms import horizons
from demultiple.transforms.moveout.sea_floor import Event, first_events
from demultiple.units import WATER_VELOCITY

SAMPLED = 16  # CMPs, which show whether a survey has a sea floor
_NEAR_ENOUGH = 1.5  # times the usual near offset, beyond which a gather may have missed it

Columns = Mapping[str, Floats]


@dataclass(frozen=True)
class FirstEvent(Diagnostics):
    time: float = measured("samples", "zero-offset time of the first event")
    earliest: float = measured("s", "earliest time at which a sea floor could show")
    kind: float = measured("1", "; ".join(f"{e.value}: {e.name.lower()}" for e in Event))


@dataclass(frozen=True)
class WaterBottom:
    """times: (cmp,) in s, and NaN if there is no sea floor. With None, nothing could be told, and
        each gather goes by its own first reflection.
    kind: what most first events look like, if the horizon comes from them.
    filled: (cmp,), the CMPs that take it from their neighbours.
    strays: those of them that had picked another event.
    """

    times: Floats | None
    kind: Event | None = None
    filled: Flags | None = None
    strays: Flags | None = None


def find(survey: Survey, picked_by: Callable[[Pass], Columns]) -> WaterBottom:
    """`picked_by` carries out a pass, and returns the (cmp,) columns of its `FirstEvent`. They may
    be NaN far from the CMPs that matter."""
    axes, own = survey.axes, None
    if len(axes.cmp) <= SAMPLED:
        own = picks_at(survey, np.arange(len(axes.cmp)))
    chosen_for = survey.nmo_applied, survey.profile.metre
    usual = survey.choices.recall("water bottom", *chosen_for)
    if usual is None:
        usual = survey.choices.keep(
            "water bottom", _usual_event(own or sample(survey)), *chosen_for
        )
    kind = Event(usual["kind"])
    if kind == Event.UNCLEAR:
        return WaterBottom(None, kind)
    if kind == Event.FAST:
        return WaterBottom(np.full(len(axes.cmp), np.nan), kind)
    picks = own or picked_by(_picking(survey))
    return _horizon(picks, kind, usual["earliest"], axes, survey.profile.period_samples)


def sample(survey: Survey) -> Columns:
    """The picks at a few CMPs of high fold, with their "row"."""
    full = high_fold_rows(survey.axes.fold)
    rows = full[evenly_spaced(len(full), SAMPLED)]
    return {name: column[rows] for name, column in picks_at(survey, rows).items()} | {"row": rows}


def picks_at(survey: Survey, rows: Integers) -> dict[str, Floats]:
    """In this process. The columns are NaN at the other CMPs."""
    columns, work = as_columns(FirstEvent, (), len(survey.axes.cmp)), _picking(survey)
    cuts = 1 + np.flatnonzero((np.diff(rows) > 1) | (rows[1:] % SAMPLED == 0))
    for run in (slice(int(own[0]), int(own[-1]) + 1) for own in np.split(rows, cuts)):
        with threadpool_limits(1):
            found = work.computation(run)()
        assert isinstance(found, Diagnosed)
        for name, own in as_columns(FirstEvent, found.diagnostics, run.stop - run.start).items():
            columns[name][run] = own
    return columns


def _picking(survey: Survey) -> Pass:
    def computation(rows: slice) -> Callable[[], Diagnosed]:
        return partial(_picked, survey.reader(rows), survey.profile, survey.nmo_applied)

    return Pass(computation, survey.digests, samples=1, slots=1)


def _picked(read: Callable[[], Gathers], profile: Profile, are_flat: bool) -> Diagnosed:
    gathers = read()
    found = _isolating(gathers, profile, are_flat)
    return Diagnosed(np.zeros((len(gathers), 1, 1), np.float32), found)


def _isolating(gathers: Gathers, profile: Profile, are_flat: bool) -> list[FirstEvent | None]:
    """A gather of absurd samples gets no pick. The run reports it later."""
    water = WATER_VELOCITY * profile.metre
    with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        times, *rest = first_events(gathers, water, profile.period_samples, are_flat)
        samples = np.round((times - gathers.start) / gathers.interval)
        return [FirstEvent(*one) for one in zip(samples, *rest, strict=True)]
    if len(gathers) == 1:
        return [None]
    return [_isolating(gathers[n : n + 1], profile, are_flat)[0] for n in range(len(gathers))]


def _usual_event(picks: Columns) -> dict[str, float]:
    """With the earliest time that the gathers with near offsets can show."""
    seen = np.isfinite(picks["earliest"]) & np.isfinite(picks["time"])
    if not seen.any():
        return {"kind": Event.UNCLEAR}
    share = np.bincount(picks["kind"][seen].astype(int), minlength=len(Event)) / seen.sum()
    if share[Event.UNCLEAR] >= 1 / 3 and share[Event.SEA_FLOOR] < 1 / 2:
        return {"kind": Event.UNCLEAR}
    kind = Event.FAST if share[Event.FAST] > share[Event.AT_MUTE] else Event.AT_MUTE
    kind = Event.SEA_FLOOR if share[Event.SEA_FLOOR] >= 1 / 4 else kind
    fitting = seen & np.isin(picks["kind"], (Event.SEA_FLOOR, kind))
    return {"kind": kind, "earliest": float(np.quantile(picks["earliest"][fitting], 0.25))}


def _horizon(
    picks: Columns, kind: Event, usual_earliest: float, axes: Axes, period: float
) -> WaterBottom:
    places, is_near = axes.places, picks["earliest"] <= _NEAR_ENOUGH * usual_earliest
    trusted = (picks["kind"] == Event.SEA_FLOOR) | ((picks["kind"] == kind) & is_near)
    times = np.where(trusted, picks["time"], np.nan).astype(float)
    # A gather without near offsets counts only if it could show what those with them suggest.
    strays = horizons.strays(places, times, period)
    suggested = horizons.filled(places, np.where(is_near & ~strays, times, np.nan))
    is_blind = ~is_near & (picks["earliest"] > axes.start + axes.interval * suggested)
    times[strays | is_blind] = np.nan
    if np.isnan(times).all():
        return WaterBottom(None, Event.UNCLEAR)
    whole = horizons.filled(places, horizons.smoothed(places, times, period))
    on_samples = axes.start + axes.interval * np.floor(whole + 0.501)
    return WaterBottom(on_samples, kind, np.isnan(times), strays & ~is_blind)
