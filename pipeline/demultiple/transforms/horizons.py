"""Makes one smooth horizon of picks that were made a gather at a time.

`places` are (cmp, 2) sorted lines and positions along them, and `times` are (cmp,), with NaN where
there is no pick. Times are in samples, as is the dominant `period`. Each CMP draws only on picks
around it, so a survey that grows keeps its horizon away from the new data.
"""

from __future__ import annotations

import numpy as np
import scipy

from demultiple.arrays import Flags, Floats, Integers

_SAME_EVENT = 1.5  # periods between the picks of neighbours; a pick may skip to another loop
_ROUGH, _JUMP = 0.25, 2.0  # periods
# A pick is compared with so many others, up to so many places away. Those that are farther apart
# may have nothing in common.
_COMPARED, _FARTHEST = 8, 16
_SMOOTHED = 4  # places
_LEAST_EVENT, _OUTNUMBERED = 8, 4  # picks, and a ratio of picks


def strays(places: Integers, times: Floats, period: float) -> Flags:
    """(cmp,): the picks on an event that breaks off beside a far longer one."""
    rows, found = np.flatnonzero(np.isfinite(times)), np.zeros(len(times), bool)
    if len(rows) <= _LEAST_EVENT:
        return found
    own, near = times[rows], _neighbours(places[rows], _COMPARED + 1, _FARTHEST)
    first, second = np.nonzero(np.abs(own[near] - own[:, None]) <= _SAME_EVENT * period)
    links = scipy.sparse.coo_array(
        (np.ones(len(first), bool), (first, near[first, second])), (len(rows), len(rows))
    )
    count, event = scipy.sparse.csgraph.connected_components(links, directed=False)
    length, rival = np.bincount(event), np.zeros(count, np.int64)
    np.maximum.at(rival, event, length[event[near]].max(1))
    found[rows] = ((rival >= _LEAST_EVENT) & (rival >= _OUTNUMBERED * length))[event]
    return found


def smoothed(places: Integers, times: Floats, period: float) -> Floats:
    """A pick that stands out from its neighbours on one event gets their median. The others stay,
    so that new data seldom move the horizon beside them."""
    rows, result = np.flatnonzero(np.isfinite(times)), times.copy()
    if len(rows) <= _LEAST_EVENT:
        return result
    is_line = not np.ptp(places[:, 0])
    own, near = times[rows], _neighbours(places[rows], 5 if is_line else 9, _SMOOTHED)
    is_same = np.abs(own[near] - own[:, None]) <= _SAME_EVENT * period
    usual = np.median(np.where(is_same, own[near], own[:, None]), 1)
    result[rows] = np.where(np.abs(own - usual) > _ROUGH * period, usual, own)
    return result


def filled(places: Integers, times: Floats) -> Floats:
    """Linear between picks along and across the lines, and constant beyond the last."""
    while np.isfinite(times).any() and np.isnan(times).any():
        (along, near), (across, apart) = (_along(places[:, ::way], times) for way in (1, -1))
        weights = np.stack([near, apart]).clip(1) ** -2.0
        with np.errstate(invalid="ignore"):
            blend = (np.stack([along, across]) * weights).sum(0) / weights.sum(0)
        if np.isnan(blend).sum() == np.isnan(times).sum():  # No line through these has a pick.
            known = np.flatnonzero(np.isfinite(times))
            blend = times[known[scipy.spatial.KDTree(places[known]).query(places)[1]]]
        times = np.where(np.isfinite(times), times, blend)
    return times


def jumps(places: Integers, times: Floats, period: float) -> Integers:
    """The rows after which the horizon jumps, on a line along which it is otherwise smooth."""
    apart = np.diff(places, axis=0)
    steps = np.abs(np.diff(times))
    rows = np.flatnonzero((apart[:, 0] == 0) & (apart[:, 1] <= _SMOOTHED) & np.isfinite(steps))
    if not len(rows) or np.median(steps[rows]) > period:
        return rows[:0]
    return rows[steps[rows] > _JUMP * period]


def _neighbours(places: Integers, count: int, farthest: int) -> Integers:
    """(place, count) the nearest places, with the place itself in place of any that are too far."""
    # Ties must fall the same way wherever the survey ends, so each direction has its own scale.
    line, position = (places - places[0]).T
    points = np.stack([1.001 * line, position], 1)
    near = scipy.spatial.KDTree(points).query(
        points + np.array([2e-3, 1e-2]), count, distance_upper_bound=farthest + 0.1
    )[1]
    return np.where(near < len(places), near, np.arange(len(places))[:, None])


def _along(places: Integers, times: Floats) -> tuple[Floats, Floats]:
    """The times interpolated within each line, and the distance to the nearest pick on it, which
    is infinite on a line without one."""
    order = np.lexsort(places.T[::-1])
    values, distances = np.zeros(len(times)), np.full(len(times), np.inf)
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(places[order, 0]))):
        if len(known := rows[np.isfinite(times[rows])]):
            at, picked = places[rows, 1], places[known, 1]
            values[rows] = np.interp(at, picked, times[known])
            after = picked.searchsorted(at).clip(0, len(picked) - 1)
            distances[rows] = np.abs(at - picked[[after, (after - 1).clip(0)]]).min(0)
    return values, distances
