"""The sum over the sea surface that turns a line's primaries and data into its multiples.

For a receiver r and a source s, at each frequency (Berkhout and Verschuur 1997):

    M(r, s) = sum over k of P(r, k) D(k, s)

The bounce point k runs in steps of the offset grid, from an aperture before r to as far beyond s.
P and D are held by CMP and absolute offset, which reciprocity allows.
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.jit import loops

# Traces are summed in tiles of so many sources and receivers, one bounce point after another. What
# is read for one trace is then still in the processor's cache for the others.
_TILE = 12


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
) -> Complexes:
    """(trace, frequency), for traces at the places `cmps` whose offsets are so many `steps`.

    `primaries` and `data` are (row, offset, frequency) `in_parts`, at offsets of 0, 1, 2, ...
    steps. `rows` gives the row for each of the evenly spaced places, and its ends serve beyond
    them. A step in offset moves a midpoint by `cmps_per_step` places.
    The `aperture`, in steps, fades out over its outer half.
    """
    outward = np.arange(aperture + 1) / (aperture + 1)
    taper = np.sin(np.pi / 2 * np.minimum(2 - 2 * outward, 1)).astype(np.float32) ** 2
    receivers = np.rint((cmps / cmps_per_step - steps) / 2).astype(np.int64)
    tile = (receivers + steps) // _TILE * 2**32 + receivers // _TILE
    order = tile.argsort(kind="stable")
    bounds = np.append(np.unique(tile[order], return_index=True)[1], len(order))
    sums = np.zeros((len(cmps), *data.shape[2:]), np.float32)
    _sum(primaries, data, rows, cmps, steps, cmps_per_step, taper, receivers, order, bounds, sums)
    return sums[:, 0] + np.complex64(1j) * sums[:, 1]


@loops
def _sum(
    primaries: Floats,
    data: Floats,
    rows: Integers,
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
    last, offsets = len(rows) - 1, data.shape[1]
    for tile in range(len(bounds) - 1):
        middle = receivers[order[bounds[tile]]]
        for bounce in range(middle - _TILE - len(taper), middle + _TILE + offsets):
            for member in range(bounds[tile], bounds[tile + 1]):
                trace = order[member]
                cmp, span, k = cmps[trace], steps[trace], bounce - receivers[trace]
                if not max(-len(taper), span - offsets) < k < min(span + len(taper), offsets):
                    continue
                one = rows[min(max(cmp + int(np.rint((k - span) * cmps_per_step)), 0), last)]
                other = rows[min(max(cmp + int(np.rint(k * cmps_per_step)), 0), last)]
                weight, up, down = taper[max(-k, k - span, 0)], abs(k), abs(span - k)
                for at in range(data.shape[3]):
                    a, b = weight * primaries[one, up, 0, at], weight * primaries[one, up, 1, at]
                    c, d = data[other, down, 0, at], data[other, down, 1, at]
                    sums[trace, 0, at] += a * c - b * d
                    sums[trace, 1, at] += a * d + b * c
