"""Weights for interpolating between the places of picks.

Places and points are (n, 2) positions. Called with some points, each class returns the places that
each point draws on and their weights, both (point, 4).
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError

_LEAST_SPAN = 0.5  # A row of picks spans at least this fraction of the width of all the picks.
_FLAT = 1e-6  # Places lie on a straight line if their width is below this fraction of their length.


def weights_for(places: Floats) -> Rows | Triangles:
    """For sorted (line, position along it) places: by rows if they form rows, else by triangles."""
    starts = np.unique(places[:, 0], return_index=True)[1]
    spans = np.maximum.reduceat(places[:, 1], starts) - places[starts, 1]
    in_rows = (spans >= _LEAST_SPAN * np.ptp(places[:, 1])).all()
    return Rows(places) if in_rows else Triangles(places)


class Rows:
    """Linear along each line of sorted places, then between lines, and constant beyond the ends."""

    def __init__(self, places: Floats) -> None:
        self._positions = np.ascontiguousarray(places[:, 1])
        self._lines, starts = np.unique(places[:, 0], return_index=True)
        self._bounds = np.append(starts, len(places))

    def __call__(self, points: Floats) -> tuple[Integers, Floats]:
        if len(self._lines) == 1:  # the same as below, several times sooner
            neighbours, fraction = _bracket(self._positions, points[:, 1])
            return np.hstack([neighbours, neighbours]), np.hstack([0 * fraction, fraction])
        lines, line_weights = _bracket(self._lines, points[:, 0])
        index = np.empty((len(points), 2, 2), np.int64)
        weight = np.empty(index.shape)
        for picked in np.unique(lines):
            rows, sides = np.nonzero(lines == picked)
            first, stop = self._bounds[picked : picked + 2]
            neighbours, fraction = _bracket(self._positions[first:stop], points[rows, 1])
            index[rows, sides] = first + neighbours
            weight[rows, sides] = fraction * line_weights[rows, sides, None]
        return index.reshape(-1, 4), weight.reshape(-1, 4)


class Triangles:
    """Linear within the Delaunay triangles of scattered places. A point outside them gets the
    weights of the nearest point on their outline."""

    def __init__(self, places: Floats) -> None:
        from scipy.spatial import Delaunay  # slow to import, and seldom needed

        self._origin = places.mean(0)
        self._places = places - self._origin
        _, (length, width), (along, _) = np.linalg.svd(self._places, full_matrices=False)
        self._mesh = Delaunay(self._places) if width > _FLAT * length else None
        order = np.argsort(self._places @ along)
        chain = np.stack([order[:-1], order[1:]], 1)
        self._outline = chain if self._mesh is None else self._mesh.convex_hull

    def __call__(self, points: Floats) -> tuple[Integers, Floats]:
        points = points - self._origin
        index, weight = np.zeros((len(points), 4), np.int64), np.zeros((len(points), 4))
        inside = np.zeros(len(points), bool)
        if self._mesh is not None:
            found = self._mesh.find_simplex(points)
            inside = found >= 0
            maps = self._mesh.transform[found[inside]]
            two = np.einsum("nij,nj->ni", maps[:, :2], points[inside] - maps[:, 2])
            index[inside, :3] = self._mesh.simplices[found[inside]]
            weight[inside, :3] = np.column_stack([two, 1 - two.sum(1)]).clip(0)
        index[~inside, :2], weight[~inside, :2] = self._on_outline(points[~inside])
        return index, weight

    def _on_outline(self, points: Floats) -> tuple[Integers, Floats]:
        least = np.full(len(points), np.inf)
        edges, fractions = np.zeros((len(points), 2), np.int64), np.zeros(len(points))
        for edge in self._outline:
            start, end = self._places[edge]
            step = end - start
            fraction = (((points - start) * step).sum(1) / (step @ step)).clip(0, 1)
            distance = np.hypot(*(points - start - fraction[:, None] * step).T)
            nearer = distance < least
            least[nearer], edges[nearer] = distance[nearer], edge
            fractions[nearer] = fraction[nearer]
        return edges, np.stack([1 - fractions, fractions], 1)


class Listed:
    """Weights that were worked out before, for the given points only."""

    def __init__(self, points: Floats, index: Integers, weight: Floats) -> None:
        self._rows = {tuple(point): row for row, point in enumerate(points.tolist())}
        self._index, self._weight = index, weight

    def __call__(self, points: Floats) -> tuple[Integers, Floats]:
        try:
            rows = [self._rows[tuple(point)] for point in points.tolist()]
        except KeyError:
            raise InputError("these velocities were cut down to other CMPs, by `around`") from None
        return self._index[rows], self._weight[rows]


class Overlaid:
    """The weights `under` it, except that each of the sorted whole-numbered `points` draws on one
    place alone. Those places are numbered from `first`."""

    def __init__(self, under: Weights, points: Integers, first: int) -> None:
        self._under, self._keys, self._first = under, _keys(points), first

    def __call__(self, points: Floats) -> tuple[Integers, Floats]:
        index, weight = self._under(points)
        keys = _keys(points)
        own = np.isin(keys, self._keys)
        index[own] = self._first + np.searchsorted(self._keys, keys[own])[:, None]
        weight[own] = 0, 0, 0, 1
        return index, weight


Weights = Rows | Triangles | Listed | Overlaid


def _keys(points: Floats) -> Integers:
    """(point,) numbers that sort as the points do."""
    lines, positions = points.astype(np.int64).T
    return lines * 2**32 + positions


def _bracket(knots: Floats, values: Floats) -> tuple[Integers, Floats]:
    """Indices of the knots on either side of each value and their linear weights, (value, 2)."""
    right = np.searchsorted(knots, values).clip(0, len(knots) - 1)
    left = (right - 1).clip(0)
    gap = knots[right] - knots[left]
    fraction = np.where(gap > 0, (values - knots[left]) / np.maximum(gap, 1), 1.0).clip(0, 1)
    return np.stack([left, right], 1), np.stack([1 - fraction, fraction], 1)
