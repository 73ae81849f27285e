"""Velocities picked from the data: a task for each supergather, then smoothing along the line."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from typing import Protocol

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.digests import digest
from demultiple.engine.tasks import Executor, see_through
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.picks.writer import as_par, as_table
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import evenly_spaced
from demultiple.quality.checks import obstacle_to_picking
from demultiple.quality.flattening import is_flat_already
from demultiple.quality.velocity_panel import (
    SCANNED,
    beats_chance,
    likelier_unit,
    panel_of_primaries,
)
from demultiple.reporting import pictures
from demultiple.runs.sampling import Sampler, high_fold_rows
from demultiple.store.base import Axes
from demultiple.transforms.moveout.picking import LEAST_SAMPLES, VelocityPanel
from demultiple.units import metre_in
from demultiple.velocity import VelocityField, VelocityFunction

log = logging.getLogger(__name__)

AUTO = "auto"
EVERY, SUPERGATHER = 20, 3  # CMPs
_LEAST_TRACES = 60  # a supergather of low fold takes in more CMPs, up to three times as many
_LEAST_FOLD_FRACTION = 0.5  # picks are needed towards the ends of a line too, where the fold falls
# These are set by hand. Below the first clarity a place is left out, and the second gets a warning.
_LEAST_MERIT, _WEAK_MERIT = 0.22, 0.3
PICTURED = 4
_MARKED = 12  # traces of a supergather, by which a rerun tells whether it still has them
_LEAST_OFFSETS = 6
# A pick within the first fraction of a limit lies at it, and more such than the second get a
# warning.
_AT_LIMIT, _MOST_AT_LIMIT = 0.01, 0.25


@dataclass(frozen=True)
class Analysis:
    """`panels` are a few of the semblance panels with their functions, for a picture.
    `support` says which times are picked on reflections, and which are assumed.
    `length_unit` is the survey's, which is a guess unless it is `declared`.
    A place was left out if the clarity of its panel was below `least_merit`. `tried` has what was
    found at each row that was picked for this analysis."""

    field: VelocityField
    length_unit: str | None
    panels: list[tuple[VelocityPanel, VelocityFunction]]
    warnings: list[str]
    support: str = ""
    declared: bool = True
    least_merit: float = _LEAST_MERIT
    tried: Mapping[int, Picked] = dataclass_field(default_factory=dict)

    def write(self, location: str) -> str:
        """The picks, and a picture beside them, whose location is returned."""
        stem, suffix = os.path.splitext(location)
        as_su = suffix.lower() == ".par"
        unit = self.length_unit if self.declared else None
        text = as_par(self.field) if as_su else as_table(self.field, unit)
        storage.write_text(location, text)
        with storage.whole_file(f"{stem}.png") as draft:
            pictures.picked_panels(self.panels, unit).savefig(draft, format="png")
        return f"{stem}.png"


class Saved(Protocol):
    """Keeps the picks at each row for a job that has to go on after a stop."""

    def recall(self, row: int) -> Picked | None: ...

    def keep(self, picked: Picked) -> None: ...


def analyse(
    sampler: Sampler,
    executor: Executor,
    progress: bool,
    every: int = EVERY,
    supergather: int = SUPERGATHER,
    limits: tuple[float, float] | None = None,
    saved: Saved | None = None,
) -> Analysis:
    """`limits` are the slowest and fastest velocity to pick, in the survey's unit per second."""
    axes = sampler.axes
    rows = locations(axes, every)
    middle = sampler.reader(supergather_at(axes, int(rows[len(rows) // 2]), supergather))
    unit = axes.length_unit or _unit_of(middle())
    pictured = rows[evenly_spaced(len(rows), PICTURED)].tolist()
    found = pick_at(
        sampler, executor, progress, rows.tolist(), pictured, unit, supergather, limits, saved
    )
    usual = float(np.median([picked.merit for picked in found.values()]))
    least = max(_LEAST_MERIT, usual / 3)
    kept = [found[row] for row in sorted(found) if found[row].merit > least]
    if not kept or (limits and usual < _LEAST_MERIT):
        raise InputError(
            f"no reflections to pick velocities on: {_why_not(middle(), unit, limits)}"
        )
    functions = smoothed(kept, axes)
    warnings = pick_warnings(list(found.values()), kept)
    panels = [(p.panel, f) for p, f in zip(kept, functions, strict=True) if p.panel]
    support = _support(kept)
    if not axes.length_unit:
        support += f" The survey declares no unit, and by its moveout is taken to be in {unit}."
    return Analysis(
        field=VelocityField(functions),
        length_unit=unit,
        panels=panels,
        warnings=warnings,
        support=support,
        declared=bool(axes.length_unit),
        least_merit=least,
        tried=found,
    )


def pick_at(
    sampler: Sampler,
    executor: Executor,
    progress: bool,
    rows: list[int],
    pictured: list[int],
    unit: str,
    supergather: int = SUPERGATHER,
    limits: tuple[float, float] | None = None,
    saved: Saved | None = None,
) -> dict[int, Picked]:
    """The picks at each of the `rows`, with their panels at those that are `pictured`."""
    recalled = (saved.recall(row) for row in rows if saved and row not in pictured)
    found = {picked.row: picked for picked in recalled if picked}
    rows = [row for row in rows if row not in found]
    tasks = (
        _PickOne(
            row=row,
            read=sampler.reader(supergather_at(sampler.axes, row, supergather)),
            length_unit=unit,
            limits=limits,
            keep_panel=row in pictured,
        )
        for row in rows
    )

    def keep(picked: Picked) -> int:
        found[picked.row] = picked
        if saved:
            saved.keep(picked)
        return 1

    see_through(
        executor, tasks, keep, label="velocity", total=len(rows), unit="place", progress=progress
    )
    return found


def pick_warnings(tried: list[Picked], kept: list[Picked]) -> list[str]:
    """Warnings about the places that were `tried`, and the picks that were `kept` of them."""
    warnings = []
    if tried and np.median([picked.merit for picked in tried]) < _WEAK_MERIT:
        warnings.append(
            "the semblance along the automatic picks is weak, so check them in their picture"
        )
    if kept and np.median([picked.at_limit for picked in kept]) > _MOST_AT_LIMIT:
        warnings.append(
            "many automatic picks lie at an end of the velocities that were scanned; "
            "`demultiple velocity --velocity-range MIN:MAX` scans others"
        )
    return warnings


def _can_pick(gathers: Gathers) -> bool:
    return bool(gathers.live.any()) and len(gathers.times) >= LEAST_SAMPLES


def _is_flat(gathers: Gathers, panel: VelocityPanel) -> bool:
    """Flat events have no velocity, though the few near traces at a slow one stack well too."""
    fullest = int(gathers.live.sum(1).argmax())
    return is_flat_already(gathers[fullest : fullest + 1], np.interp(gathers.times, *panel.pick()))


def _unit_of(gathers: Gathers) -> str:
    return likelier_unit(gathers) if _can_pick(gathers) else "m"


def _why_not(gathers: Gathers, unit: str, limits: tuple[float, float] | None) -> str:
    """Why nothing could be picked, going by one supergather."""
    if obstacle := obstacle_to_picking(gathers):
        return obstacle
    distances = len(np.unique(np.abs(gathers.offsets[gathers.live])))
    if distances < _LEAST_OFFSETS:
        return (
            f"a supergather has only {distances} different offset{'s' * (distances > 1)}; a larger "
            "--supergather may take in more"
        )
    if _is_flat(gathers, VelocityPanel.of(gathers, metre_in(unit, 0), limits)):
        return (
            "the events are flat as they are. The gathers are NMO-corrected already (run them "
            "with --nmo-applied), or their offsets are too short to show any moveout"
        )
    slowest, fastest = limits or np.multiply(SCANNED, metre_in(unit, 0))
    return (
        f"no hyperbolas stand out from the noise between {slowest:.0f} and {fastest:.0f} {unit}/s. "
        "`demultiple velocity` scans other velocities with --velocity-range, and gathers more "
        "traces with --supergather. Check the offsets and their unit with `demultiple info`"
    )


def _support(picked: list[Picked]) -> str:
    """A time counts as assumed if no reflection supports it at most of the places."""
    times = np.linspace(
        np.median([one.times[0] for one in picked]), picked[0].times[-1], len(picked[0].times)
    )
    seen = np.mean([np.interp(times, one.times, one.seen) for one in picked], 0) >= 0.5
    edges = np.flatnonzero(np.diff(np.concatenate([[1], seen, [1]]))).reshape(-1, 2)
    spans = [f"{times[a]:.3g} to {times[b - 1]:.3g} s" for a, b in edges if b - a > 1]
    if not spans:
        return "The automatic picks rest on reflections at all times."
    return (
        f"The automatic picks rest on reflections, except from {', '.join(spans)}. No primary "
        "shows there, so they continue the trend from above."
    )


@dataclass(frozen=True)
class Picked:
    row: int
    times: Floats
    velocities: Floats
    seen: Flags
    merit: float
    panel: VelocityPanel | None
    at_limit: float = 0.0  # the fraction of the picks on reflections that are at a limit
    marks: str = ""  # short digests of a few of the traces, with spaces between them


@dataclass(frozen=True)
class _PickOne:
    row: int
    read: Callable[[], Gathers]
    length_unit: str
    limits: tuple[float, float] | None
    keep_panel: bool

    def __call__(self) -> Picked:
        gathers = self.read()
        traces = gathers.amplitude[gathers.live]
        marks = " ".join(marks_of(traces[evenly_spaced(len(traces), _MARKED)]))
        return replace(self._picked(gathers), marks=marks)

    def _picked(self, gathers: Gathers) -> Picked:
        if not _can_pick(gathers):
            return Picked(self.row, np.empty(0), np.empty(0), np.empty(0, bool), 0.0, None)
        panel = panel_of_primaries(gathers, metre_in(self.length_unit, 0), self.limits)
        picks, kept = panel.pick(), panel if self.keep_panel else None
        is_noise = self.limits and not beats_chance(panel, gathers)
        merit = 0.0 if is_noise or _is_flat(gathers, panel) else panel.clarity()
        seen = panel.seen(*picks)
        at_limit = (np.abs(picks[1][:, None] / panel.limits - 1) < _AT_LIMIT).any(1)
        return Picked(
            self.row, *picks, seen, merit, kept, (at_limit & seen).sum() / seen.sum().clip(1)
        )


def marks_of(traces: Floats) -> list[str]:
    """A short digest of each of the (trace, time) `traces`."""
    return [digest(trace)[:8] for trace in traces]


def locations(axes: Axes, every: int) -> Integers:
    """Rows at about every so many CMPs, in 3-D on every so many inlines, among those of useful
    fold. Both ends are always among them."""
    rows = pickable_rows(axes)
    if axes.bins is None:
        return thinned(rows, every)
    inlines = axes.bins[rows, 0]
    lines = thinned(np.unique(inlines), every)
    return np.concatenate([thinned(rows[inlines == line], every) for line in lines])


def pickable_rows(axes: Axes) -> Integers:
    return high_fold_rows(axes.fold, share=_LEAST_FOLD_FRACTION)


def thinned(values: Integers, every: int) -> Integers:
    """About one in `every`, with both ends."""
    count = -(-(len(values) - 1) // every) + 1
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(np.int64))]


def supergather_at(axes: Axes, row: int, size: int) -> slice:
    size = int(np.clip(_LEAST_TRACES // axes.fold[row], size, 3 * size))
    near = np.arange(max(row - (size - 1) // 2, 0), min(row + size // 2 + 1, len(axes.cmp)))
    if axes.bins is None:
        near = near[np.abs(axes.cmp[near] - axes.cmp[row]) <= 4 * size]
    else:
        near = near[axes.bins[near, 0] == axes.bins[row, 0]]
    return slice(int(near[0]), int(near[-1]) + 1)


def _along(places: Integers) -> list[tuple[int, int, int]]:
    """Of sorted (place, 2) lines and positions, each with its two neighbours on its own line."""
    inner = np.flatnonzero(places[:-2, 0] == places[2:, 0]) + 1
    return [(at - 1, at, at + 1) for at in inner.tolist()]


def _across(places: Integers) -> list[tuple[int, int, int]]:
    """Each with the nearest place on the line before and on the line after."""
    lines = np.split(np.arange(len(places)), np.flatnonzero(np.diff(places[:, 0])) + 1)

    def nearest(line: Integers, at: int) -> int:
        return int(line[np.abs(places[line, 1] - places[at, 1]).argmin()])

    return [
        (nearest(before, at), at, nearest(after, at))
        for before, line, after in zip(lines, lines[1:], lines[2:], strict=False)
        for at in line.tolist()
    ]


def _places(rows: list[int], axes: Axes) -> Integers:
    return np.array([(0, row) if axes.bins is None else axes.bins[row] for row in rows])


def smoothed_with(changed: set[int], rows: list[int], axes: Axes) -> set[int]:
    """Those of the increasing `rows` whose `smoothed` picks draw on the picks at the `changed`."""
    places, reached = _places(rows, axes), set(changed)
    for triples, _ in itertools.product((_along(places), _across(places)), range(2)):
        reached |= {rows[at[1]] for at in triples if reached & {rows[n] for n in at}}
    return reached


def smoothed(picked: list[Picked], axes: Axes) -> list[VelocityFunction]:
    """A median of three, against wild picks, then weights 1, 2, 1: along the line, and in 3-D also
    across the inlines. Functions are compared at equal times below their first reflections. Those
    at the edges are left as they are."""
    places = _places([one.row for one in picked], axes)
    speeds = [one.velocities for one in picked]
    blends = (lambda three: np.median(three, 0), lambda three: np.average(three, 0, (1, 2, 1)))
    for triples, blend in itertools.product((_along(places), _across(places)), blends):
        before = list(speeds)
        for triple in triples:
            below = [picked[n].times - picked[n].times[0] for n in triple]
            three = [
                np.interp(below[1], own, before[n]) for own, n in zip(below, triple, strict=True)
            ]
            speeds[triple[1]] = blend(three)
    return [
        VelocityFunction(
            one.times.round(7),
            speed.round(1),
            *(
                [int(axes.cmp[one.row])]
                if axes.bins is None
                else [None, *axes.bins[one.row].tolist()]
            ),
        )
        for one, speed in zip(picked, speeds, strict=True)
    ]
