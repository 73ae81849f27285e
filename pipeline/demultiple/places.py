"""Where a survey's CMPs are, in each of the ways that a user or a file may say it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers

# SEG-Y's codes for the unit of coordinates.
LENGTH, ARC_SECONDS, DEGREES, DEGREES_MINUTES_SECONDS = 1, 2, 3, 4
EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84; the radius is in m


@dataclass(frozen=True)
class Places:
    """A row for each CMP.

    cmp: (cmp,) the CMP numbers, increasing.
    bins: (cmp, 2) inline and crossline, if the survey has them.
    coordinates: (cmp, 2) X and Y, or NaN where the headers give none. They are the CDP's own, or
        else the mean midpoint of its traces.
    units: (cmp,) SEG-Y's code for the unit of the coordinates. Degrees, minutes and seconds are
        given as decimal degrees.
    shot_points: (cmp,) the shot point nearest to the CMP, or NaN where the headers give none.
    """

    cmp: Integers
    bins: Integers | None
    coordinates: Floats
    units: Integers
    shot_points: Floats

    @staticmethod
    def unknown(cmp: Integers, bins: Integers | None) -> Places:
        """Of CMPs that have no headers."""
        nowhere = np.full((len(cmp), 2), np.nan)
        return Places(cmp, bins, nowhere, np.full(len(cmp), LENGTH), nowhere[:, 0])

    @staticmethod
    def joined(parts: list[Places]) -> Places:
        def column(name: str) -> Floats:
            return np.concatenate([getattr(part, name) for part in parts])

        bins = None if parts[0].bins is None else column("bins")
        return Places(column("cmp"), bins, *map(column, ("coordinates", "units", "shot_points")))


def is_area(bins: Integers | None) -> bool:
    """Whether (cmp, 2) inlines and crosslines cover an area, as those of a 3-D survey do. Bins on
    one straight line do not, be it an inline, a crossline or a diagonal."""
    if bins is None or not len(bins):
        return False
    steps = bins.astype(np.int64) - bins[0]
    direction = steps[np.abs(steps).sum(1).argmax()]
    return bool((steps[:, 0] * direction[1] != steps[:, 1] * direction[0]).any())


def degrees(coordinates: Floats, units: Integers) -> Floats:
    """(place, 2) longitudes and latitudes in degrees, from angles in these (place,) `units`."""
    return coordinates / np.where(units == ARC_SECONDS, 3600, 1)[:, None]


def on_a_map(coordinates: Floats, units: Integers) -> Floats:
    """(place, 2) coordinates as they are, or by Mercator's projection if they are angles."""
    east, north = np.radians(degrees(coordinates, units).clip((-360, -85), (360, 85))).T
    projected = EARTH_RADIUS * np.column_stack([east, np.arcsinh(np.tan(north))])
    return np.where((units == LENGTH)[:, None], coordinates, projected)


def decimal_degrees(packed: Floats) -> Floats:
    """From angles that are written as the number DDDMMSS.ss."""
    size = np.abs(packed)
    return np.sign(packed) * (size // 1e4 + size % 1e4 // 100 / 60 + size % 100 / 3600)


def packed_degrees(angles: Floats) -> Floats:
    """The number DDDMMSS.ss for angles in degrees."""
    seconds = (np.abs(angles) * 3600).round(2)
    return np.sign(angles) * (seconds // 3600 * 1e4 + seconds % 3600 // 60 * 100 + seconds % 60)


def metres_between(one: Floats, other: Floats) -> Floats:
    """Between (place, 2) longitudes and latitudes in degrees that lie within a spread's length of
    each other, from the two radii of curvature of the WGS 84 ellipsoid."""
    east, north = np.radians((other - one + 180) % 360 - 180).T
    latitude = np.radians(one[:, 1] + other[:, 1]) / 2
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    across = EARTH_RADIUS / np.sqrt(squash)
    along = across * (1 - _ECCENTRICITY_SQUARED) / squash
    return np.hypot(east * across * np.cos(latitude), north * along)
