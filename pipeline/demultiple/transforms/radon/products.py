"""Complex matrix products in which every row is rounded alike.

BLAS sums the rows at the edge of a tile in another order, so a gather's result would depend, in
its last bits, on which gathers share its chunk. docs/performance.md compares their speeds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from demultiple.arrays import Complexes, Floats
from demultiple.jit import kernel, part
from demultiple.jit.lanes import BLOCK, load, load_pairs_times_i, prefetch, splat, store, width

# A tile is 3 rows by 2 blocks, times real and imaginary parts. That fills the registers of AVX2.
_ROWS, _COLUMNS = 3, 2 * BLOCK


def multiply(left: Complexes, right: Complexes) -> Complexes:
    """(bin, row, k) times (bin, k, column), in complex64."""
    columns = right.shape[2]
    if 2 * columns < _COLUMNS:
        wide = np.pad(right, ((0, 0), (0, 0), (0, _COLUMNS // 2 - columns)))
        return np.ascontiguousarray(multiply(left, wide)[..., :columns])
    if left.shape[::2] != right.shape[:2]:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape}")
    out = np.empty((*left.shape[:2], columns), np.complex64)
    (bins, rows, depth), tile = left.shape, np.empty(2 * _ROWS * _COLUMNS, np.float32)
    a, b, c = (np.require(x, "c8", ["C", "W"]).view("f4").ravel() for x in (left, right, out))
    _multiply(a, b, c, bins, rows, depth, 2 * columns, tile)
    return out


@kernel
def _multiply(
    left: Floats, right: Floats, out: Floats, bins: int, rows: int, depth: int, columns: int,
    tile: Floats,
) -> None:  # fmt: skip
    """Real and imaginary parts are interleaved, and `columns` counts both. A tile at an edge
    repeats rows or columns."""
    for bin_ in range(bins):
        last = bin_ * rows + rows - 1
        for row in range(bin_ * rows, last + 1, _ROWS):
            a = 2 * depth * row
            b, c = 2 * depth * min(row + 1, last), 2 * depth * min(row + 2, last)
            for start in range(0, columns, _COLUMNS):
                column = min(start, columns - _COLUMNS)
                for lane in range(0, BLOCK, width()):
                    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = splat(np.float32(0))
                    for k in range(depth):
                        at = (bin_ * depth + k) * columns + column + lane
                        # The next bin's matrix is read in an order that the processor cannot guess.
                        prefetch(right, at + depth * columns)
                        low, high = load(right, at), load(right, at + BLOCK)
                        factor = splat(left[np.uint64(a + 2 * k)])
                        a0, a1 = a0 + factor * low, a1 + factor * high
                        factor = splat(left[np.uint64(a + 2 * k + 1)])
                        a2, a3 = a2 + factor * low, a3 + factor * high
                        factor = splat(left[np.uint64(b + 2 * k)])
                        b0, b1 = b0 + factor * low, b1 + factor * high
                        factor = splat(left[np.uint64(b + 2 * k + 1)])
                        b2, b3 = b2 + factor * low, b3 + factor * high
                        factor = splat(left[np.uint64(c + 2 * k)])
                        c0, c1 = c0 + factor * low, c1 + factor * high
                        factor = splat(left[np.uint64(c + 2 * k + 1)])
                        c2, c3 = c2 + factor * low, c3 + factor * high
                    _keep(tile, lane, a0, a1, a2, a3)
                    _keep(tile, lane + 2 * _COLUMNS, b0, b1, b2, b3)
                    _keep(tile, lane + 4 * _COLUMNS, c0, c1, c2, c3)
                for step in range(min(_ROWS, last + 1 - row)):
                    for lane in range(0, _COLUMNS, width()):
                        at = 2 * _COLUMNS * step + lane
                        value = load(tile, at) + load_pairs_times_i(tile, at + _COLUMNS)
                        store(out, (row + step) * columns + column + lane, value)


@part
def _keep(tile: Floats, first: int, one: Any, two: Any, three: Any, four: Any) -> None:
    store(tile, first, one)
    store(tile, first + BLOCK, two)
    store(tile, first + 2 * BLOCK, three)
    store(tile, first + 3 * BLOCK, four)
