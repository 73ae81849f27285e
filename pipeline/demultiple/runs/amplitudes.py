"""Reads the few gathers on which a run's strongest horizons are measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from demultiple.arrays import Integers
from demultiple.methods.base.profile import high_fold_rows
from demultiple.quality.amplitudes import Horizon, strongest
from demultiple.reporting import amplitudes
from demultiple.reporting.pictures import Panels
from demultiple.runs.view import GatherView, RunView
from demultiple.store.result import FAILED

if TYPE_CHECKING:
    from demultiple.reporting.picture import Picture

_MOST_GATHERS = 12


def amplitudes_figure(
    view: RunView, stack: Panels, at_hand: Mapping[int, GatherView]
) -> Picture | None:
    """Of the run with this `stack`, unless it has no horizons to show. Gathers that are `at_hand`,
    by their rows, are used in place of their neighbours."""
    horizons, gathers = measured_horizons(view, stack, at_hand)
    if not horizons:
        return None
    return amplitudes.figure(stack, next(iter(gathers.values())).panels, horizons)


def measured_horizons(
    view: RunView, stack: Panels, at_hand: Mapping[int, GatherView]
) -> tuple[list[Horizon], dict[int, GatherView]]:
    """With the gathers that they were measured on, by their rows. A run has none unless its gathers
    are CMPs that are, or can be, corrected."""
    result, rows = view.result, view.stack_rows
    if view.survey.attrs["read_options"].get("group_by") == "shot":
        return [], {}
    if not result.attrs["nmo_applied"] and result.velocity(slice(rows[0], rows[0] + 1)) is None:
        return [], {}
    usable = (result.read("status")[rows] != FAILED) & stack.before.any(1)
    if not usable.any():
        return [], {}
    # Where the fold tapers, multiples stack as well as primaries do.
    traces = high_fold_rows(result.axes.fold[rows], usable)
    places = _spread(rows[traces], list(at_hand))
    gathers = {row: at_hand.get(row) or view.gather(row) for row in rows[traces[places]].tolist()}
    horizons = strongest(
        np.stack([stack.before[traces], stack.after[traces]]),
        stack.times,
        result.read("first_reflection")[rows[traces]],
        {place: gather.corrected for place, gather in zip(places, gathers.values(), strict=True)},
        result.attrs.get("sea_floor") is not False,
    )
    along = np.arange(len(rows)), traces
    return [replace(h, times=np.interp(*along, h.times, np.nan, np.nan)) for h in horizons], gathers


def _spread(rows: Integers, preferred: list[int]) -> list[int]:
    """An index of `rows` from each of their equal parts: a `preferred` row, or else the middle."""
    parts = np.array_split(np.arange(len(rows)), min(_MOST_GATHERS, len(rows)))
    return [int([*part[np.isin(rows[part], preferred)], part[len(part) // 2]][0]) for part in parts]
