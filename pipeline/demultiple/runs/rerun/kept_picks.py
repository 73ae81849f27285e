"""Automatic picks that stay as they are while a survey grows, and are added to where it does.

Picked anew, they would fall at other CMPs, and a new trace at one place would move the smoothed
picks of a hundred CMPs around it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from demultiple.arrays import Integers
from demultiple.engine.tasks import Executor
from demultiple.methods.base.profile import evenly_spaced
from demultiple.runs import velocity_analysis as picking
from demultiple.runs.rerun.kept_profile import KeptProfile
from demultiple.runs.sampling import Sampler
from demultiple.runs.velocity_analysis import EVERY, Analysis, Picked
from demultiple.store.base import Axes
from demultiple.velocity import VelocityField

_FULLER = 1.5  # A place whose fold has grown by this factor is picked again.


def kept_analysis(
    kept: KeptProfile, sampler: Sampler, executor: Executor, progress: bool
) -> Analysis:
    """The picks in `kept`, brought up to date with the survey; or new ones, which it then keeps."""
    axes = sampler.axes
    before = kept.recall("velocity", axes.length_unit, axes.bins is None)
    tried = {} if before is None else _by_row(axes, before["tried"])
    picked = {} if before is None else _by_row(axes, before["picked"])
    if picked:
        analysis, tried = _extended(before, tried, picked, sampler, executor, progress)
    else:
        analysis = picking.analyse(sampler, executor, progress)
        tried = {row: [_fold_at(axes, row)] for row in picking.locations(axes, EVERY).tolist()}
    places = axes.places
    described = {
        "length_unit": analysis.length_unit,
        "least_merit": analysis.least_merit,
        "support": analysis.support,
        "warnings": analysis.warnings,
        "tried": [[*places[row].tolist(), *tried[row]] for row in sorted(tried)],
        "picked": [[*f.place, *(a.tolist() for a in f.arrays())] for f in analysis.field.functions],
    }
    kept.keep("velocity", described, axes.length_unit, axes.bins is None)
    return analysis


def _extended(
    before: dict[str, Any],
    tried: dict[int, Any],
    picked: dict[int, Any],
    sampler: Sampler,
    executor: Executor,
    progress: bool,
) -> tuple[Analysis, dict[int, Any]]:
    """`tried` has the fold at each row when it was, and `picked` the times and velocities."""
    axes, unit = sampler.axes, before["length_unit"]
    fuller = [row for row, (fold,) in tried.items() if _fold_at(axes, row) >= _FULLER * fold]
    new = {*fuller, *_further_rows(axes, np.array(sorted(tried))).tolist()}
    pictured = np.array(sorted(picked))[evenly_spaced(len(picked), picking.PICTURED)].tolist()
    found = picking.pick_at(sampler, executor, progress, sorted({*new, *pictured}), pictured, unit)
    fixed = {
        row: Picked(row, np.array(times), np.array(speeds), np.empty(0, bool), 1.0, None)
        for row, (times, speeds) in picked.items()
    }
    added = {row: found[row] for row in new if found[row].merit > before["least_merit"]}
    rows = sorted(fixed | added)
    smoothed = picking.smoothed([added.get(row) or fixed[row] for row in rows], axes)
    functions = {
        row: one if row in added else replace(one, velocities=fixed[row].velocities)
        for row, one in zip(rows, smoothed, strict=True)
    }
    panels = [(panel, functions[row]) for row in pictured if (panel := found[row].panel)]
    warnings = list(
        dict.fromkeys(
            before["warnings"] + picking.doubts([found[n] for n in new], list(added.values()))
        )
    )
    analysis = Analysis(
        VelocityField(list(functions.values())),
        unit,
        panels,
        warnings,
        before["support"],
        bool(axes.length_unit),
        before["least_merit"],
    )
    return analysis, tried | {row: [_fold_at(axes, row)] for row in new}


def _by_row(axes: Axes, entries: list[list[Any]]) -> dict[int, Any]:
    """The rest of each of the entries that start with the line and position of a CMP."""
    by_place, places = {(line, at): rest for line, at, *rest in entries}, axes.places
    lines, positions = np.reshape(list(by_place), (-1, 2)).T
    rows = np.flatnonzero(np.isin(places[:, 0], lines) & np.isin(places[:, 1], positions))
    own = zip(rows.tolist(), map(tuple, places[rows].tolist()), strict=True)
    return {row: by_place[place] for row, place in own if place in by_place}


def _fold_at(axes: Axes, row: int) -> float:
    return float(np.median(axes.fold[max(row - 1, 0) : row + 2]))


def _further_rows(axes: Axes, tried: Integers) -> Integers:
    """Rows to pick where the survey reaches beyond those `tried`, or has filled a gap in them."""
    rows, lines = picking.pickable_rows(axes), axes.places[:, 0]
    own, known = lines[rows], np.unique(lines[tried])
    chosen = [*known.tolist(), *_further(np.unique(own), known).tolist()]
    return np.concatenate(
        [_further(rows[own == line], tried[lines[tried] == line]) for line in chosen]
    )


def _further(values: Integers, tried: Integers) -> Integers:
    """Those of the increasing `values` that fill in those `tried`, to about one in `EVERY`."""
    if not len(tried):
        return picking.thinned(values, EVERY)
    found = [values[:0]]
    stretches = np.split(
        np.setdiff1d(values, tried), np.setdiff1d(values, tried).searchsorted(tried)
    )
    for number, stretch in enumerate(stretches):
        first, last = number == 0, number == len(tried)
        if len(stretch) >= (EVERY // 2 if first or last else 3 * EVERY // 2):
            bounded = np.concatenate(
                [tried[max(number - 1, 0) : number], stretch, tried[number:][:1]]
            )
            found.append(np.setdiff1d(picking.thinned(bounded, EVERY), tried))
    return np.concatenate(found)
