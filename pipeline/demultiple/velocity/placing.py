"""Puts picks on a survey's CMPs or bins, however their places are given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.places import ARC_SECONDS, Places, is_area
from demultiple.velocity.field import (
    BY_BIN,
    BY_CMP,
    BY_SHOT_POINT,
    BY_XY,
    VelocityField,
    VelocityFunction,
)
from demultiple.velocity.weights import Triangles

_NEAR = 4  # CMPs to either side give the direction of a line, and picks this near are on it.
_MOST_SAMPLED = 1000  # CMPs of a line that get a function of their own from picks around it
_COMPARED = 50  # CMPs
_LACKING = {
    BY_BIN: "the survey's CMPs are not binned by inline and crossline. If its headers hold them, "
    "give --group-by bin, with --header inline=BYTE --header crossline=BYTE if they are not at "
    "bytes 189 and 193. For a 2-D line, give picks of that line alone, by CMP",
    BY_SHOT_POINT: "the survey is not a line with shot points in its headers (bytes 197 to 200). "
    "If the numbers are CMP numbers, name their column cdp",
    BY_XY: "the survey's headers give no coordinates that tell its CMPs apart. Give picks by CMP, "
    "or say where the coordinates are with --header",
}


@dataclass(frozen=True)
class Placed:
    """A `field` by CMP or by bin, made from the picks `given`. Unless they are `inside`, the picks
    all lie outside the survey, whose `extent` is in the same terms as their places."""

    field: VelocityField
    given: VelocityField
    inside: bool
    extent: str
    warnings: tuple[str, ...] = ()


class SurveyMap:
    """cmp: (cmp,) increasing. bins: (cmp, 2) or None. `places` is called only if it is needed."""

    def __init__(self, cmp: Integers, bins: Integers | None, places: Callable[[], Places]) -> None:
        self._cmp, self._bins, self._read_places = cmp, bins, places
        self._is_area = is_area(bins)

    @cached_property
    def _places(self) -> Places:
        return self._read_places()

    def place(self, picks: VelocityField, name: str) -> Placed:
        """Use the first way of placing the picks that puts some inside the survey. If the file
        does not say which way it means, use the one that covers the survey best."""
        if len(picks.functions) == 1:
            return Placed(picks, picks, True, "")
        first, fitting = self._by(picks), dict[str, Placed]()
        for way in (picks, *picks.alternatives):
            if fitting and (not picks.guessed or way.placed_by in (*fitting, BY_XY)):
                continue
            placed = first if way is picks else self._by(way)
            if placed and placed.inside:
                fitting[way.placed_by] = placed
        if fitting:
            return self._best(list(fitting.values()))
        if first is None:
            raise InputError(
                f"{name}: the picks are placed by {picks.placed_by}, and "
                + _LACKING[picks.placed_by]
            )
        warning = (
            f"the picks are at {_extent(picks.placed_by, picks.places)}, and the survey has "
            f"{first.extent}: every CMP gets the nearest functions. Are they for this survey?"
        )
        return replace(first, warnings=(warning,))

    def _best(self, ways: list[Placed]) -> Placed:
        best = max(ways, key=lambda way: self._overlap(way.field))
        rows = np.linspace(0, len(self._cmp) - 1, _COMPARED).astype(np.int64)
        bins = None if self._bins is None else self._bins[rows]
        times = best.field.functions[0].arrays()[0]
        chosen = best.field.at(self._cmp[rows], times, bins)
        ambiguities = [
            f"the picks do not say what their places are. They were placed by "
            f"{best.given.placed_by}, but would also fit the survey by {way.given.placed_by}. "
            "To say which, give them as a table with named columns"
            for way in ways
            if not np.allclose(way.field.at(self._cmp[rows], times, bins), chosen, 1e-3)
        ]
        return replace(best, warnings=(*best.warnings, *ambiguities))

    def _overlap(self, field: VelocityField) -> float:
        """The area that a field by CMP or bin has in common with the survey, over that of both."""
        own = self._bins if field.by_bin else _after_zero(self._cmp)
        assert own is not None
        lows, highs = (np.array([end(field.places, 0), end(own, 0)]) for end in (np.min, np.max))
        common = (highs.min(0) - lows.max(0) + 1).clip(0)
        return float(np.prod(common / (highs.max(0) - lows.min(0) + 1)))

    def _by(self, picks: VelocityField) -> Placed | None:
        """None if the survey does not have such places."""
        if picks.placed_by == BY_XY:
            return self._by_coordinates(picks)
        if picks.placed_by == BY_SHOT_POINT:
            return self._by_shot_point(picks)
        if picks.placed_by == BY_CMP:
            return self._by_cmp(picks)
        return None if self._bins is None else self._placed(picks, picks, self._bins)

    def _placed(self, field: VelocityField, given: VelocityField, own: Floats) -> Placed:
        return Placed(field, given, self._overlap(field) > 0, _extent(given.placed_by, own))

    def _by_cmp(self, picks: VelocityField) -> Placed:
        numbers, placed = picks.places[:, 1], self._placed(picks, picks, _after_zero(self._cmp))
        if self._bins is None or not placed.inside:
            return placed
        rows = np.searchsorted(self._cmp, numbers).clip(0, len(self._cmp) - 1)
        known = self._cmp[rows] == numbers
        if self._is_area and not known.all():
            bins = _bins_of_numbers(numbers, self._cmp, self._bins)
            if bins is not None:
                return replace(placed, field=_moved(picks, bins))
        if not known.any():
            warning = (
                "the survey has inlines and crosslines, but none of the CMP numbers of the picks, "
                "so they are interpolated by number and not on the map. Give them by inline and "
                "crossline"
            )
            return replace(placed, warnings=(warning,))
        if not self._is_area:
            return placed
        warning = (
            f"{(~known).sum():,} of the {len(known):,} velocity functions are left out: the survey "
            "has no CMPs with their numbers, and its numbering does not show where those would be"
        )
        field = _moved(picks, np.where(known[:, None], self._bins[rows], np.nan))
        return replace(placed, field=field, warnings=(warning,) * (not known.all()))

    def _by_shot_point(self, picks: VelocityField) -> Placed | None:
        known = np.isfinite(self._places.shot_points)
        points, which = np.unique(self._places.shot_points[known], return_inverse=True)
        if len(points) < 2 or self._is_area:
            return None
        # Several CMPs may share a shot point, which then lies in the middle of them.
        middles = np.bincount(which, self._cmp[known]) / np.bincount(which)
        wanted = picks.places[:, 1]
        beyond = wanted - wanted.clip(points[0], points[-1])
        slope = (middles[-1] - middles[0]) / (points[-1] - points[0])
        numbers = np.interp(wanted, points, middles) + slope * beyond
        return self._placed(_moved(picks, numbers[:, None]), picks, _after_zero(points))

    def _by_coordinates(self, picks: VelocityField) -> Placed | None:
        known = np.isfinite(self._places.coordinates).all(1)
        if not known.any():
            return None
        own, cmp = self._places.coordinates[known], self._cmp[known]
        if np.abs(picks.places).max() <= 360:  # degrees
            own = own / np.where(self._places.units[known] == ARC_SECONDS, 3600, 1)[:, None]
        nearest = scipy.spatial.KDTree(own).query(picks.places)[1]
        apart = picks.places - own[nearest]
        if self._bins is not None and self._is_area:
            bins = self._bins[known]
            steps, _, rank, _ = np.linalg.lstsq(own - own.mean(0), bins - bins.mean(0))
            if rank < 2:
                return None
            return self._placed(_moved(picks, bins[nearest] + apart @ steps), picks, own)

        before, after = (nearest - _NEAR).clip(0), (nearest + _NEAR).clip(0, len(own) - 1)
        along = own[after] - own[before]
        fraction = (apart * along).sum(1) / np.maximum((along**2).sum(1), np.finfo(float).tiny)
        aside = np.hypot(*(apart - fraction[:, None] * along).T)
        spacing = np.median(np.hypot(*np.diff(own, axis=0).T)) if len(own) > 1 else 0
        if spacing and (aside <= _NEAR * spacing).all():
            numbers = cmp[nearest] + fraction * (cmp[after] - cmp[before])
            return self._placed(_moved(picks, numbers[:, None]), picks, own)
        return _along_line(picks, cmp, own)


def _along_line(picks: VelocityField, cmp: Integers, own: Floats) -> Placed:
    """Functions at CMPs of a line, whose coordinates are `own`, from picks that lie around it."""
    # They lie at round numbers, and so stay where they are while the line grows.
    step = 2 ** max(int(np.ceil(np.log2((np.ptp(cmp) + 1) / _MOST_SAMPLED))), 0)
    rows = np.union1d(np.unique(cmp // step, return_index=True)[1], [len(cmp) - 1])
    index, weight = Triangles(picks.places)(own[rows])
    functions = []
    for number, some, weights in zip(cmp[rows].tolist(), index, weight, strict=True):
        curves = [picks.functions[one].arrays() for one in some[weights > 0]]
        times = np.unique(np.concatenate([curve[0] for curve in curves]))
        slowness2 = weights[weights > 0] @ [np.interp(times, *curve) ** -2.0 for curve in curves]
        functions.append(VelocityFunction(times, slowness2**-0.5, number))
    gap = np.hypot(*((picks.places[index] * weight[..., None]).sum(1) - own[rows]).T).min()
    usual = np.median(scipy.spatial.KDTree(picks.places).query(picks.places, 2)[0][:, 1])
    return Placed(VelocityField(functions), picks, bool(gap <= usual / 2), _extent(BY_XY, own))


def _bins_of_numbers(numbers: Floats, cmp: Integers, bins: Integers) -> Floats | None:
    """The (number, 2) bins of any CMP numbers, if the survey numbers its bins line by line."""
    rates = np.linalg.lstsq((bins - bins[0]).astype(float), (cmp - cmp[0]).astype(float))[0]
    fast, slow = np.abs(rates).argsort()
    if np.abs((bins - bins[0]) @ rates - (cmp - cmp[0])).max() > 0.01 or abs(rates[fast]) < 0.01:
        return None
    # The survey may hold only part of each line. Lines start at 1, 1 + length and so on, if that
    # fits. Otherwise take the bin nearest to the survey's middle.
    middle = np.ptp(bins[:, fast]) / 2 + bins[:, fast].min() - bins[0, fast]
    length = round(rates[slow])
    if length > 1 and not np.ptp((cmp - 1) // length - bins[:, slow]):
        middle = ((length - 1) / 2 - (cmp[0] - 1) % length) / rates[fast]
    # A survey may number only every second line, or hold only every second of those numbered.
    step = np.gcd.reduce(bins[:, slow] - bins[0, slow])
    if abs(rates[slow]) > abs(rates[fast]) * np.ptp(bins[:, fast]):
        step = 1
    found = np.empty((len(numbers), 2))
    found[:, slow] = step * np.round((numbers - cmp[0] - middle * rates[fast]) / rates[slow] / step)
    found[:, fast] = (numbers - cmp[0] - found[:, slow] * rates[slow]) / rates[fast]
    return found + bins[0]


def _moved(picks: VelocityField, places: Floats) -> VelocityField:
    """The functions at the nearest whole (function, 1) CMP numbers or (function, 2) bins, or left
    out where those are NaN. Of several that fall on one place, the nearest to it is kept."""
    whole, functions = np.round(places), {}
    for row in np.argsort(-np.abs(places - whole).sum(1)):
        if np.isfinite(whole[row]).all():
            place = [int(number) for number in whole[row]]
            where = place if len(place) == 1 else [None, *place]
            functions[tuple(place)] = VelocityFunction(*picks.functions[row].arrays(), *where)
    return VelocityField(list(functions.values()))


def _after_zero(numbers: Floats) -> Floats:
    return np.column_stack([np.zeros(len(numbers)), numbers])


def _extent(placed_by: str, places: Floats) -> str:
    first, second = (f"{column.min():.10g} to {column.max():.10g}" for column in places.T)
    return {
        BY_BIN: f"inlines {first} and crosslines {second}",
        BY_XY: f"X {first} and Y {second}",
    }.get(placed_by, f"{placed_by}s {second}")
