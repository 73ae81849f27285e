"""Finds how a survey's CMPs lie: along a line, and how far apart.

Only CMP numbers and offsets place a trace. A feathered or crooked line is so taken along its own
bins, and the direction of shooting does not matter.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.survey import Survey
from demultiple.transforms.radon.aliasing import trace_spacing

RUN = 9  # CMPs in a row that are compared, enough for shots four channels apart
_LEAST_SHIFT = 0.05  # of the gap between a CMP's own offsets


class Course(NamedTuple):
    """spacing: between neighbouring places, in the unit of the offsets; NaN if it is unknown.
    is_shot_across: whether sources and receivers lie more across the line than along it."""

    spacing: float = np.nan
    is_shot_across: bool = False


def places_of(cmp: Integers) -> Integers:
    """(cmp,) places along the line, which count the usual step between CMP numbers as one."""
    steps = np.diff(cmp)
    usual = max(np.quantile(steps, 0.5, method="lower"), 1) if len(steps) else 1
    return np.append(0, np.cumsum(np.rint(steps / usual).clip(1))).astype(np.int64)


def run_around(survey: Survey, row: int) -> slice:
    first = max(min(row - RUN // 2, len(survey.axes.cmp) - RUN), 0)
    return slice(first, min(first + RUN, len(survey.axes.cmp)))


def offsets_in(survey: Survey, rows: slice) -> list[Floats]:
    """The sorted absolute offsets of each CMP's live traces."""
    offsets, live = survey.offset_reader(rows)()
    return [np.sort(np.abs(own[usable])) for own, usable in zip(offsets, live, strict=True)]


def spacing_of(offsets: list[Floats]) -> float:
    """The usual gap between the offsets of some CMPs taken together; NaN if they have none."""
    together = np.unique(np.concatenate(offsets))
    return trace_spacing(together - together[0]) if len(together) > 1 else np.nan


def course_of(survey: Survey, rows: slice) -> Course:
    """How the CMPs at `rows` lie, going by their coordinates."""
    offsets, live = survey.offset_reader(rows)()
    ends = survey.positions(rows)[live]
    spreads, midpoints = ends[:, 1] - ends[:, 0], ends.mean(1)
    apart = np.linalg.norm(spreads, axis=1)
    places, owner = places_of(survey.axes.cmp[rows]), np.nonzero(live)[0]
    known = np.unique(owner)
    if len(known) < 2 or not (apart > 0).any():
        return Course()
    # The offsets say what a unit of the coordinates is.
    unit = np.median(np.abs(offsets[live])[apart > 0] / apart[apart > 0])
    centres = np.array([midpoints[owner == row].mean(0) for row in known])
    east, north = np.polyfit(places[known], centres - centres[0], 1)[0]
    along, across = (np.abs(spreads @ way).sum() for way in ([east, north], [north, -east]))
    return Course(float(unit * np.hypot(east, north)) or np.nan, bool(across > along))


def spacing_from_offsets(offsets: list[Floats]) -> float:
    """A shot's next channel falls in the next CMP, so the offsets of neighbouring CMPs differ by
    twice the CMP spacing. NaN if neighbours have the same offsets, which says nothing."""
    spreads = [np.unique(own) for own in offsets]
    gaps = np.concatenate([np.diff(own) for own in spreads])
    if not len(gaps):
        return np.nan
    usual = np.quantile(gaps, 0.5, method="lower")
    gap = gaps[np.abs(gaps - usual) < usual / 2].mean()
    # A shift is known only up to a whole gap, so it is averaged as an angle. Jitter then cancels.
    turn = 0j
    for one, other in pairwise(spreads):
        apart = np.subtract.outer(one, other)
        turn += np.exp(2j * np.pi * apart[np.abs(apart) < gap] / gap).sum()
    share = abs(np.angle(turn)) / (2 * np.pi)
    return float(gap * share / 2) if share > _LEAST_SHIFT else np.nan
