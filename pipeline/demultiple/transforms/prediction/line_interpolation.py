"""Puts the traces of a 2-D line onto even offsets in every CMP.

This is `interpolation` in two dimensions: a trace is kriged from its nearest neighbours in midpoint
and offset, each read along a hyperbola. By reciprocity the sign of an offset does not matter. So
the near gap, missing shots, dead channels and uneven positions are all filled in one way.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.transforms.prediction.interpolation import along_hyperbolas, halfway, upsampled

_TAPS = 12  # neighbours

# The covariance is tuned. These lengths are in wavelengths: over which traces are alike in midpoint
# and in offset, and over which events flatten toward zero offset.
_ALONG_LINE, _ALONG_SPREAD, _APEX = 0.5, 1.5, 6.0
_NOISE = 1e-3  # of the power
_RINGING_LENGTH, _RINGING_NOISE = 3.0, 0.1  # the same for what follows the water's hyperbolas


@dataclass(frozen=True)
class LineScales:
    """cmp_spacing, wavelength: in units of offset. water: its 1 / v², with time in samples.
    half_width: how many CMP numbers away a trace may still be used."""

    cmp_spacing: float
    wavelength: float
    water: float
    half_width: int


class LineInterpolator:
    """For `gathers` by CMP number: (trace, time) traces from time zero, and their (trace,) absolute
    offsets. The result at a CMP depends only on those within twice the `half_width`."""

    def __init__(self, gathers: Mapping[int, tuple[Floats, Floats]], scales: LineScales) -> None:
        self._gathers, self._scales = gathers, scales
        fold = max((len(distances) for _, distances in gathers.values()), default=0)
        self._whole = _Recent(4 * scales.half_width + 1, fold)
        self._rest = _Recent(2 * scales.half_width + 1, fold)

    def at(
        self, cmp: int, wanted: Floats, slowness2: Floats, starts: Integers | None = None
    ) -> Floats:
        """(wanted, time), zero before the (wanted,) samples `starts`. `slowness2` (time,) is about
        1 / v² of the primaries."""
        if not self._near(cmp):
            return np.zeros((len(wanted), len(slowness2)), np.float32)
        rows = self._rest.rows(self._near(cmp), self._without_ringing)
        steering = halfway(slowness2, self._scales.water, wanted)
        rest = self._kriged(cmp, self._rest, rows, wanted, steering, starts, 1.0, _NOISE)
        return rest + self._ringing(cmp, wanted, starts)

    def _near(self, cmp: int) -> list[int]:
        half_width = self._scales.half_width
        return [
            number
            for number in range(cmp - half_width, cmp + half_width + 1)
            if number in self._gathers
        ]

    def _without_ringing(self, cmp: int) -> tuple[Floats, Floats]:
        traces, distances = self._gathers[cmp]
        return traces - self._ringing(cmp, distances, None), distances

    def _ringing(self, cmp: int, wanted: Floats, starts: Integers | None) -> Floats:
        near = self._near(cmp)
        rows = self._whole.rows(near, self._gathers.__getitem__)
        samples = self._gathers[near[0]][0].shape[1]
        steering = np.full((len(wanted), samples), self._scales.water, np.float32)
        return self._kriged(
            cmp, self._whole, rows, wanted, steering, starts, _RINGING_LENGTH, _RINGING_NOISE
        )

    def _kriged(
        self,
        cmp: int,
        held: _Recent,
        rows: Integers,
        wanted: Floats,
        steering: Floats,
        starts: Integers | None,
        length: float,
        noise: float,
    ) -> Floats:
        scales, near = self._scales, self._near(cmp)
        apart = np.repeat(np.array(near) - cmp, [len(self._gathers[n][1]) for n in near])
        along = apart * scales.cmp_spacing / (_ALONG_LINE * scales.wavelength)
        known, unknown = (
            np.hypot(x / scales.wavelength, _APEX) / (_ALONG_SPREAD * length)
            for x in (held.distances[rows], wanted)
        )
        nearest, weights = _kriging(along.tobytes(), known.tobytes(), unknown.tobytes(), noise)
        return along_hyperbolas(
            held.fine, held.distances, wanted, rows[nearest], weights, steering, starts
        )


class _Recent:
    """The upsampled traces of any `count` CMPs in a row, each of at most `fold`. They lie in one
    array, `fine`, so that those around a CMP need not be copied together."""

    def __init__(self, count: int, fold: int) -> None:
        self._fold, self._held = fold, list[tuple[int, Integers] | None]([None] * count)
        self.distances = np.zeros(count * fold)
        self.fine = np.empty((0, 0), np.float32)

    def rows(self, cmps: list[int], gather: Callable[[int], tuple[Floats, Floats]]) -> Integers:
        """Where the traces of the `cmps` are. `gather` gives a new one's traces and offsets."""
        return np.concatenate([self._rows(cmp, gather) for cmp in cmps])

    def _rows(self, cmp: int, gather: Callable[[int], tuple[Floats, Floats]]) -> Integers:
        slot = cmp % len(self._held)
        if (held := self._held[slot]) and held[0] == cmp:
            return held[1]
        traces, distances = gather(cmp)
        fine, rows = upsampled(traces), slot * self._fold + np.arange(len(traces))
        if not self.fine.size:
            self.fine = np.empty((len(self.distances), fine.shape[1]), np.float32)
        self.fine[rows], self.distances[rows], self._held[slot] = fine, distances, (cmp, rows)
        return rows


@functools.lru_cache(512)  # A regular line has a few patterns, and more at its ends.
def _kriging(along: bytes, known: bytes, unknown: bytes, noise: float) -> tuple[Integers, Floats]:
    """The (wanted, tap) nearest traces and their weights, from float64 scaled coordinates."""
    x, y, wanted = (np.frombuffer(values) for values in (along, known, unknown))
    apart = x**2 + (y - wanted[:, None]) ** 2
    nearest = apart.argsort(1, kind="stable")[:, :_TAPS].astype(np.int32)
    x, y = x[nearest], y[nearest]
    among = (x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2
    toward = np.take_along_axis(apart, nearest, 1)[..., None]
    normal = _covariance(among) + noise * np.eye(nearest.shape[1])
    return nearest, np.linalg.solve(normal, _covariance(toward))[..., 0].astype(np.float32)


def _covariance(squared_distance: Floats) -> Floats:
    """Its long tail carries the nearest traces on into a gap."""
    return (1 + squared_distance) ** -0.5
