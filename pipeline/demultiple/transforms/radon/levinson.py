"""Parabolic Radon for gathers that each have their own offsets, with no matrix built.

With evenly spaced moveouts, L† L is Hermitian Toeplitz (Alvarez 1995, equation 2.21), so Levinson's
recursion solves it. Each column of L is also the one before it times a phase step. The kernels work
on a block of frequencies at once, one in each vector lane. Their arrays are (block, number), with
the blocks of one gather after those of another. For each trace or moveout in turn, a block has its
real parts and then its imaginary parts.

`reference.radon_operator` and `reference.least_squares_model` are the plain forms.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.jit import loops
from demultiple.jit.lanes import (
    BLOCK,
    aligned_zeros,
    complex_of,
    conjugate,
    load,
    load_complex,
    multiply_add,
    over_real,
    splat,
    store_complex,
    transpose,
    width,
    zero_like,
)
from demultiple.transforms.radon.grid import RadonGrid

# The condition number is at most the count of rows over the prewhitening, so with less than this
# the recursion needs float64.
_SINGLE_PRECISION_PREWHITENING = 0.01
_ROW = 2 * BLOCK
_IN_ORDER = BLOCK * np.arange(BLOCK)
_TOGETHER = 4  # Traces go in groups, since each step of one must wait for the step before.


class LevinsonRadon:
    """A `RadonOperator` for gathers with the given offsets, one (trace,) array for each. A gather
    with fewer traces than the widest fills only the first places on the trace axis."""

    def __init__(self, grid: RadonGrid, offsets: Sequence[Floats]) -> None:
        precise = grid.prewhitening < _SINGLE_PRECISION_PREWHITENING
        self._grid, self._dtype = grid, np.float64 if precise else np.float32
        self._folds = np.array([len(own) for own in offsets])
        self._traces = int(self._folds.max())
        self._padded = -(-self._traces // _TOGETHER) * _TOGETHER
        used = np.zeros((len(offsets), -(-grid.bins // BLOCK) * BLOCK), np.int64)
        turns = np.zeros((len(offsets), self._padded))
        for rows, turn, own in zip(used, turns, offsets, strict=True):
            rows[: grid.bins] = grid.rows_by_bin(own)
            turn[: len(own)] = 2 * np.pi * grid.frequency_step * grid.curve(own)
        self._used = used.reshape(-1, BLOCK)  # the rows of each block and lane
        self._first, self._step = self._blocks(self._padded), self._blocks(self._padded)
        for moveout, table in ((grid.first_moveout, self._first), (grid.moveout_step, self._step)):
            _phase_table(turns * moveout, self._folds, np.empty(BLOCK), np.empty(BLOCK), table)

    def fit(self, data: Complexes) -> tuple[Complexes, Complexes]:
        model = self._solved(data)
        return self._modelled(model), self._stored(model, self._grid.zone)

    def model(self, data: Complexes) -> Complexes:
        return self._stored(self._solved(data), self._grid.rows)

    def forward(self, model: Complexes) -> Complexes:
        blocks = self._loaded(model, model.shape[2])
        _truncate(blocks, self._used)
        return self._modelled(blocks)

    def predict(self, zone: Complexes) -> Complexes:
        return self.forward(zone)

    def stack(self, data: Complexes) -> Complexes:
        zone = self._sums(self._loaded(data, self._padded), self._first, self._grid.zone)
        return self._stored(zone, self._grid.zone)

    def stack_of_spike(self, weights: Floats) -> Complexes:
        return self.stack(np.tile(weights.astype(np.complex64), (self._grid.bins, 1, 1)))

    def _modelled(self, model: Floats) -> Complexes:
        traces = self._blocks(self._padded)
        _horner(model, self._first, self._step, self._used, traces)
        return self._stored(traces, self._traces)

    def _solved(self, data: Complexes) -> Floats:
        model = self._sums(self._loaded(data, self._padded), self._first, self._grid.rows)
        predictor, wanted = aligned_zeros(2, model.shape[1], self._dtype)
        _levinson(self._column, model, self._used, predictor, wanted)
        return model

    @cached_property
    def _column(self) -> Floats:
        """The first column of L† L + mu I."""
        ones, gathers = self._blocks(self._padded), len(self._folds)
        present = np.arange(self._padded) < self._folds[:, None]
        ones.reshape(gathers, -1, self._padded, 2, BLOCK)[..., 0, :] = present[:, None, :, None]
        column = self._sums(ones, ones, self._grid.rows)
        diagonal = self._folds * (1 + self._grid.prewhitening)
        column[:, :BLOCK] = diagonal.repeat(len(column) // gathers)[:, None]
        return column

    def _sums(self, traces: Floats, first: Floats, rows: int) -> Floats:
        sums = self._blocks(rows)
        _power_sums(traces, first, self._step, self._used, sums)
        _truncate(sums, self._used)
        return sums

    def _blocks(self, rows: int) -> Floats:
        return aligned_zeros(len(self._used), rows * _ROW, self._dtype)

    def _loaded(self, spectra: Complexes, rows: int) -> Floats:
        if spectra.shape[:2] != (self._grid.bins, len(self._folds)):
            raise ValueError(f"spectra of shape {spectra.shape} do not fit the operator")
        blocks = self._blocks(rows)
        _exchange(np.require(spectra, np.complex64, ["C", "W"]), blocks, True)
        return blocks

    def _stored(self, blocks: Floats, rows: int) -> Complexes:
        spectra = np.empty((self._grid.bins, len(self._folds), rows), np.complex64)
        _exchange(spectra, blocks, False)
        return spectra


def _exchange(spectra: Complexes, blocks: Floats, inward: bool) -> None:
    """Copy the rows that both have between (bin, gather, row) `spectra` and the `blocks`."""
    bins, gathers, rows = spectra.shape
    _transpose_each(
        numbers=spectra.view(np.float32).reshape(-1),
        length=2 * rows,
        rows=2 * rows * gathers * np.arange(BLOCK),
        bins=bins,
        count=min(2 * rows, blocks.shape[1] // BLOCK),
        blocks=blocks,
        in_order=_IN_ORDER,
        inward=inward,
    )


@loops
def _transpose_each(
    numbers: Floats,
    length: int,
    rows: Integers,
    bins: int,
    count: int,
    blocks: Floats,
    in_order: Integers,
    inward: bool,
) -> None:
    """For the first `count` numbers of the `length` that a gather has in a bin. A block's bins
    begin `rows` after its first."""
    each = -(-bins // BLOCK)
    for block in range(len(blocks)):
        gather, lowest = block // each, block % each * BLOCK
        own, start = blocks[block], gather * length + lowest * rows[1]
        lanes = min(bins - lowest, BLOCK)
        if lanes == BLOCK and count >= BLOCK:
            for step in range(0, count, BLOCK):
                at = min(step, count - BLOCK)
                if inward:
                    transpose(numbers, rows, start + at, own, in_order, at * BLOCK)
                else:
                    transpose(own, in_order, at * BLOCK, numbers, rows, start + at)
            continue
        for lane in range(lanes):
            for at in range(count):
                if inward:
                    own[at * BLOCK + lane] = numbers[start + rows[lane] + at]
                else:
                    numbers[start + rows[lane] + at] = own[at * BLOCK + lane]


@loops
def _phase_table(
    turns: Floats, folds: Integers, real: Floats, imaginary: Floats, table: Floats
) -> None:
    """exp(i turns[gather, trace] bin), by recurrence in double precision. Beyond a gather's fold it
    stays zero, so those traces count for nothing. `real` and `imaginary` are room for a block."""
    each = len(table) // len(turns)
    for gather in range(len(turns)):
        for trace in range(folds[gather]):
            turn = turns[gather, trace]
            step, stride, phase = complex(np.cos(turn), np.sin(turn)), 1 + 0j, 1 + 0j
            for lane in range(BLOCK):
                real[lane], imaginary[lane] = stride.real, stride.imag
                stride *= step
            for block in range(gather * each, gather * each + each):
                out = table[block]
                for lane in range(0, BLOCK, width()):
                    first = complex_of(load(real, lane), load(imaginary, lane))
                    store_complex(out, trace * _ROW + lane, splat(phase) * first)
                phase *= stride


@loops
def _truncate(model: Floats, used: Integers) -> None:
    for block in range(len(model)):
        for lane in range(BLOCK):
            for at in range(used[block, lane] * _ROW + lane, model.shape[1], BLOCK):
                model[block, at] = 0


@loops
def _power_sums(traces: Floats, first: Floats, step: Floats, used: Integers, sums: Floats) -> None:
    """sums[j] = the sum over traces of traces * first * step^j. This is L† d, with the L of
    `reference.radon_operator`."""
    for block in range(len(traces)):
        data, start, turn, out = traces[block], first[block], step[block], sums[block]
        rows = min(used[block, 0], len(out) // _ROW)
        for group in range(0, len(data), _TOGETHER * _ROW):
            for lane in range(0, BLOCK, width()):
                i = group + lane
                j, k, m = i + _ROW, i + 2 * _ROW, i + 3 * _ROW
                a = load_complex(data, i) * load_complex(start, i)
                b = load_complex(data, j) * load_complex(start, j)
                c = load_complex(data, k) * load_complex(start, k)
                d = load_complex(data, m) * load_complex(start, m)
                for row in range(rows):
                    at = row * _ROW + lane
                    store_complex(out, at, load_complex(out, at) + ((a + b) + (c + d)))
                    a, b = a * load_complex(turn, i), b * load_complex(turn, j)
                    c, d = c * load_complex(turn, k), d * load_complex(turn, m)


@loops
def _horner(model: Floats, first: Floats, step: Floats, used: Integers, traces: Floats) -> None:
    """traces = the sum over j of model[j] * conj(first * step^j). Its conjugate is summed. This
    is L m, with the L of `reference.radon_operator`."""
    for block in range(len(traces)):
        terms, start, turn, out = model[block], first[block], step[block], traces[block]
        rows = min(used[block, 0], len(terms) // _ROW)
        for group in range(0, len(out), _TOGETHER * _ROW):
            for lane in range(0, BLOCK, width()):
                i = group + lane
                j, k, m = i + _ROW, i + 2 * _ROW, i + 3 * _ROW
                a = b = c = d = zero_like(load_complex(out, i))
                for row in range(rows - 1, -1, -1):
                    term = conjugate(load_complex(terms, row * _ROW + lane))
                    a = multiply_add(load_complex(turn, i), a, term)
                    b = multiply_add(load_complex(turn, j), b, term)
                    c = multiply_add(load_complex(turn, k), c, term)
                    d = multiply_add(load_complex(turn, m), d, term)
                for at, value in ((i, a), (j, b), (k, c), (m, d)):
                    store_complex(out, at, conjugate(value * load_complex(start, at)))


@loops
def _levinson(
    columns: Floats, model: Floats, used: Integers, predictor: Floats, wanted: Floats
) -> None:
    """Solve T x = b in each bin, where T[i, j] = column[i - j] is Hermitian. `model` holds b, and
    then x. The system of a bin ends at the last row that uses it. The last two arrays are room for
    one block: T predictor = (error, 0, ..., 0), and `wanted` is 1 in the rows that a bin uses.

    `reference.least_squares_model` is the plain form."""
    for block in range(len(model)):
        column, x = columns[block], model[block]
        for row in range(len(x) // _ROW):
            for lane in range(BLOCK):
                at = row * _ROW + lane
                wanted[at] = row < used[block, lane]
                predictor[at], predictor[at + BLOCK] = row == 0, 0
        for lane in range(0, BLOCK, width()):
            error = load_complex(column, lane)
            store_complex(x, lane, over_real(load_complex(x, lane), error))
            for order in range(1, used[block, 0]):
                end = order * _ROW + lane
                reflection, correction = zero_like(error), load_complex(x, end)
                store_complex(x, end, reflection)
                for j in range(order):
                    entry = load_complex(column, end - j * _ROW)
                    reflection -= entry * load_complex(predictor, j * _ROW + lane)
                    correction -= entry * load_complex(x, j * _ROW + lane)
                reflection = over_real(reflection * load_complex(wanted, end), error)
                error -= error * (reflection * conjugate(reflection))
                correction = over_real(correction * load_complex(wanted, end), error)
                for j in range(order // 2 + 1):
                    low, high = j * _ROW + lane, end - j * _ROW
                    a, b = load_complex(predictor, low), load_complex(predictor, high)
                    a, b = (
                        multiply_add(reflection, conjugate(b), a),
                        multiply_add(reflection, conjugate(a), b),
                    )
                    x_low, x_high = load_complex(x, low), load_complex(x, high)
                    store_complex(predictor, low, a)
                    store_complex(predictor, high, b)
                    store_complex(x, low, multiply_add(correction, conjugate(b), x_low))
                    store_complex(x, high, multiply_add(correction, conjugate(a), x_high))
