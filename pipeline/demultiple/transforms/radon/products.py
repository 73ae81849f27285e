"""Matrix products in which every row is rounded alike.

BLAS sums the rows at the edge of a tile in another order, so a gather's result would depend, in
its last bits, on which gathers share its chunk. docs/performance.md compares their speeds.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.jit import loops, part
from demultiple.jit.lanes import BLOCK, complex_of, load, prefetch, splat, store_pairs, width

_ROWS, _COLUMNS = 3, 2 * BLOCK  # of a tile, whose sums fill the registers of AVX2
_TURNED, _MIRRORED, _PAIRED = range(3)


class Mixing(NamedTuple):
    """A cheap step before or after a real matrix, from a row x to a row y in each bin."""

    kind: int
    factors: Complexes
    counts: Integers

    @staticmethod
    def turned(factors: Complexes) -> Mixing:
        """y[k] = f[k] x[k], for (bin, k) `factors` f."""
        bins, count = factors.shape
        return Mixing(_TURNED, np.ascontiguousarray(factors, np.complex64), np.full(bins, count))

    @staticmethod
    def mirrored(factor: complex, counts: Integers) -> Mixing:
        """y[k] = f x[k] + conj(f) x[n - 1 - k] for the (bin,) `counts` n, and zero beyond them."""
        return Mixing(_MIRRORED, np.full((len(counts), 1), factor, np.complex64), counts)


def multiply(left: Complexes, right: Complexes) -> Complexes:
    """(bin, row, k) times (bin, k, column), in complex64."""
    unchanged = Mixing.turned(np.ones((len(left), left.shape[2]), np.complex64))
    parts = np.require(right, np.complex64, ["C", "W"]).view(np.float32)
    return multiply_by_real(left, unchanged, parts, unchanged._replace(kind=_PAIRED))


def multiply_by_real(left: Complexes, before: Mixing, right: Floats, after: Mixing) -> Complexes:
    """Complex (bin, row, k) times real (bin, k, column), with a mixing `before` and `after`. That
    is half the work of a complex product."""
    if left.shape[::2] != right.shape[:2]:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape}")
    (bins, rows, depth), columns = left.shape, right.shape[2]
    out = np.empty((bins, rows, columns // 2 if after.kind == _PAIRED else columns), np.complex64)
    if columns < _COLUMNS:
        right = np.pad(right, ((0, 0), (0, 0), (0, _COLUMNS - columns)))
    mixed, sums = (np.zeros((_ROWS, size), np.complex64) for size in (depth, right.shape[2]))
    _multiply(
        left=np.require(left, np.complex64, ["C", "W"]),
        before=before,
        right=right.reshape(-1),
        after=after,
        mixed=mixed,
        mixed_parts=mixed.view(np.float32),
        sums=sums,
        sum_parts=sums.view(np.float32).reshape(-1),
        out=out,
    )
    return out


@loops
def _multiply(
    left: Complexes,
    before: Mixing,
    right: Floats,
    after: Mixing,
    mixed: Complexes,
    mixed_parts: Floats,
    sums: Complexes,
    sum_parts: Floats,
    out: Complexes,
) -> None:
    """`right` is flat. `mixed` and `sums` are room for a tile's rows before and after it."""
    bins, rows, depth = left.shape
    for bin_ in range(bins):
        for first in range(0, rows, _ROWS):
            for row in range(first, min(first + _ROWS, rows)):
                _mix(before, bin_, left[bin_, row], mixed[row - first])
            _sum_tiles(mixed_parts, right, bin_ * depth * sums.shape[1], sum_parts)
            for row in range(first, min(first + _ROWS, rows)):
                _mix(after, bin_, sums[row - first], out[bin_, row])


@part
def _mix(mixing: Mixing, bin_: int, x: Complexes, y: Complexes) -> None:
    kind, factors, counts = mixing
    if kind == _TURNED:
        for k in range(len(y)):
            y[k] = x[k] * factors[bin_, k]
    elif kind == _PAIRED:  # The matrix had a complex one's real and imaginary parts in turn.
        for k in range(len(y)):
            plain, times_i = x[np.uint64(2 * k)], x[np.uint64(2 * k + 1)]
            y[k] = complex(plain.real - times_i.imag, plain.imag + times_i.real)
    else:
        factor, count = factors[bin_, 0], counts[bin_]
        for k in range(count):
            y[k] = factor * x[k] + factor.conjugate() * x[np.uint64(count - 1 - k)]
        for k in range(count, len(y)):
            y[k] = 0


@part
def _sum_tiles(left: Floats, right: Floats, first: int, sums: Floats) -> None:
    """For the matrix that begins at `first`. The last tile repeats columns."""
    depth, columns = left.shape[1] // 2, len(sums) // (2 * _ROWS)
    for start in range(0, columns, _COLUMNS):
        column = min(start, columns - _COLUMNS)
        for lane in range(column, column + BLOCK, width()):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = splat(np.float32(0))
            for k in range(depth):
                at = first + k * columns + lane
                real, imaginary = np.uint64(2 * k), np.uint64(2 * k + 1)
                # The next bin's matrix is read in an order that the processor cannot guess.
                prefetch(right, at + depth * columns)
                low, high = load(right, at), load(right, at + BLOCK)
                factor = splat(left[0, real])
                a0, a1 = a0 + factor * low, a1 + factor * high
                factor = splat(left[0, imaginary])
                a2, a3 = a2 + factor * low, a3 + factor * high
                factor = splat(left[1, real])
                b0, b1 = b0 + factor * low, b1 + factor * high
                factor = splat(left[1, imaginary])
                b2, b3 = b2 + factor * low, b3 + factor * high
                factor = splat(left[2, real])
                c0, c1 = c0 + factor * low, c1 + factor * high
                factor = splat(left[2, imaginary])
                c2, c3 = c2 + factor * low, c3 + factor * high
            _keep(sums, lane, a0, a1, a2, a3)
            _keep(sums, lane + columns, b0, b1, b2, b3)
            _keep(sums, lane + 2 * columns, c0, c1, c2, c3)


@part
def _keep(sums: Floats, at: int, real: Any, next_real: Any, imaginary: Any, next_one: Any) -> None:
    """Store two blocks of complex sums from the place `at` on."""
    store_pairs(sums, 2 * at, complex_of(real, imaginary))
    store_pairs(sums, 2 * (at + BLOCK), complex_of(next_real, next_one))
