"""The sum over the sea surface that turns a line's primaries and data into its multiples.

For a receiver r and a source s, at each frequency (Berkhout and Verschuur 1997):

    M(r, s) = sum over k of P(r, k) D(k, s)

The bounce point k runs in steps of the offset grid, from an aperture before r to as far beyond s.
P and D are held by CMP and absolute offset, which reciprocity allows.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Complexes, Flags, Floats, Integers
from demultiple.jit import loops

# Traces are summed in tiles of so many sources and receivers, one bounce point after another. What
# is read for one trace is then still in the processor's cache for the others.
_TILE = 12
_NOWHERE = 2**30


def in_parts(spectra: Complexes) -> Floats:
    """(..., 2, frequency): the real and the imaginary parts of (..., frequency) `spectra`. Held
    apart, they are multiplied twice as fast."""
    return np.stack([spectra.real, spectra.imag], -2)


def surface_sum(
    primaries: Floats,
    data: Floats,
    rows: Integers,
    cmps: Integers,
    steps: Integers,
    cmps_per_step: float,
    aperture: int,
    recorded: Flags | None = None,
) -> Complexes:
    """(trace, frequency), for traces at the places `cmps` whose offsets are so many `steps`.

    `primaries` and `data` are (row, offset, frequency) `in_parts`, at offsets of 0, 1, 2, ...
    steps, and either may have fewer offsets. `rows` gives the row for each of the evenly spaced
    places, and its ends serve beyond them. A step in offset moves a midpoint by `cmps_per_step`
    places. The `aperture`, in steps, fades out over its outer half.

    Where the (row, offset) flags `recorded` are not set, the nearest place that has the offset
    stands in, if one lies within half a spread of the trace.
    """
    if recorded is None:
        recorded = np.ones((len(data), max(primaries.shape[1], data.shape[1])), bool)
    outward = np.arange(aperture + 1) / (aperture + 1)
    taper = np.sin(np.pi / 2 * np.minimum(2 - 2 * outward, 1)).astype(np.float32) ** 2
    receivers = np.rint((cmps / cmps_per_step - steps) / 2).astype(np.int64)
    tile = (receivers + steps) // _TILE * 2**32 + receivers // _TILE
    order = tile.argsort(kind="stable")
    bounds = np.append(np.unique(tile[order], return_index=True)[1], len(order))
    sums = np.zeros((len(cmps), *data.shape[2:]), np.float32)
    places = rows, _nearest_recorded(recorded[rows]), cmps, steps, cmps_per_step
    _sum(primaries, data, *places, taper, receivers, order, bounds, sums)
    return sums[:, 0] + np.complex64(1j) * sums[:, 1]


def _nearest_recorded(recorded: Flags) -> Integers:
    """(place, offset, 2): the last place so far and the next one at which the (place, offset)
    flags are set. Where there is none, it is far beyond the line's end."""
    places = np.arange(len(recorded), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(recorded, places, -_NOWHERE))
    after = np.minimum.accumulate(np.where(recorded, places, _NOWHERE)[::-1])[::-1]
    return np.stack([before, after], -1)


@loops
def _sum(
    primaries: Floats,
    data: Floats,
    rows: Integers,
    recorded: Integers,
    cmps: Integers,
    steps: Integers,
    cmps_per_step: float,
    taper: Floats,
    receivers: Integers,
    order: Integers,
    bounds: Integers,
    sums: Floats,
) -> None:
    """`receivers` are in steps along the line, and `bounds` part the traces' `order` into tiles."""
    ups, downs, offsets = primaries.shape[1], data.shape[1], recorded.shape[1]
    half_spread = offsets * cmps_per_step

    def row_of(cmp: int, shift: int, offset: int) -> int:
        place = min(max(cmp + int(np.rint(shift * cmps_per_step)), 0), len(rows) - 1)
        nearest, least = place, _NOWHERE
        for side in range(2):
            other = recorded[place, offset, side]
            if abs(other - place) < least and (other == place or abs(other - cmp) <= half_spread):
                nearest, least = other, abs(other - place)
        return rows[nearest]

    for tile in range(len(bounds) - 1):
        middle = receivers[order[bounds[tile]]]
        for bounce in range(middle - _TILE - len(taper), middle + _TILE + ups):
            for member in range(bounds[tile], bounds[tile + 1]):
                trace = order[member]
                cmp, span, k = cmps[trace], steps[trace], bounce - receivers[trace]
                up, down, outside = abs(k), abs(span - k), max(-k, k - span, 0)
                if up >= ups or down >= downs or outside >= len(taper):
                    continue
                one, other, weight = row_of(cmp, k - span, up), row_of(cmp, k, down), taper[outside]
                for at in range(data.shape[3]):
                    a, b = weight * primaries[one, up, 0, at], weight * primaries[one, up, 1, at]
                    c, d = data[other, down, 0, at], data[other, down, 1, at]
                    sums[trace, 0, at] += a * c - b * d
                    sums[trace, 1, at] += a * d + b * c
