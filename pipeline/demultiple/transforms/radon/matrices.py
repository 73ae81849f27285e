"""Parabolic Radon by cached matrices, for gathers that share offsets (Alvarez 1995, 2.5.4).

The moveouts are evenly spaced, so about the middle one the phases of L have opposite signs. Hence

    L = D R U,    R = cos(phase) + sin(phase),    U = ((1 - i) I + (1 + i) J) / 2,

where the diagonal D delays each trace by the middle moveout, and J reverses the rows. D and U are
unitary and cheap, and R is real, which halves the work and the memory.

`reference.radon_operator` and `reference.least_squares_model` are the plain forms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Complexes, Flags, Floats
from demultiple.jit import kernel, loops
from demultiple.transforms.radon.cache import OPERATORS
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.radon.products import Mixing, multiply, multiply_by_real

_U = (1 - 1j) / 2


@dataclass(frozen=True)
class _Matrices:
    """The matrices of one offset pattern, where A = (L† L + mu I)⁻¹ L†. They are stored transposed,
    so that they multiply (gather, trace) rows from the right. The real ones lack D and U."""

    delays: Complexes  # (bin, trace): D
    hat: Floats  # (bin, trace, trace): L A
    inverse: Complexes  # (bin, trace, row): the zone of A
    forward: Complexes  # (bin, row, trace): the zone of L
    adjoint: Complexes  # (bin, trace, row): the zone of L†
    whole_inverse: Floats  # (bin, trace, row): A; empty unless the grid is `whole`
    whole_forward: Floats  # (bin, row, trace): L, likewise

    @property
    def nbytes(self) -> int:
        return sum(matrix.nbytes for matrix in vars(self).values())


def matrix_bytes(grid: RadonGrid, traces: int) -> int:
    """The bytes that the matrices for one offset pattern take in the cache."""
    return 4 * grid.bins * traces * (2 + traces + 6 * grid.zone + 2 * grid.rows * grid.whole)


class MatrixRadon:
    """A `RadonOperator` for gathers on the (trace,) `offsets`.

    `missing` (gather, trace) marks traces that a gather lacks; their data must be zero. They are
    kept out of the fit exactly, with no new matrices: see `_leave_out`.
    """

    def __init__(self, grid: RadonGrid, offsets: Floats, missing: Flags | None = None) -> None:
        self._matrices = OPERATORS.get((grid, offsets.tobytes()), lambda: _build(grid, offsets))
        self._missing, delays = missing, self._matrices.delays
        self._delay, self._advance = Mixing.turned(delays), Mixing.turned(delays.conj())
        self._rows = grid.rows_by_bin(offsets)

    def fit(self, data: Complexes) -> tuple[Complexes, Complexes]:
        hat, inverse = self._matrices.hat, self._matrices.inverse
        modelled = multiply_by_real(data, self._advance, hat, self._delay)
        zone = multiply(data, inverse)
        if self._missing is not None and self._missing.any():
            _leave_out(self._matrices.delays, hat, inverse, self._missing, modelled, zone)
        return modelled, zone

    def model(self, data: Complexes) -> Complexes:
        undo_u = Mixing.mirrored(_U.conjugate(), self._rows)
        return multiply_by_real(data, self._advance, self._matrices.whole_inverse, undo_u)

    def forward(self, model: Complexes) -> Complexes:
        u = Mixing.mirrored(_U, self._rows)
        return multiply_by_real(model, u, self._matrices.whole_forward, self._delay)

    def predict(self, zone: Complexes) -> Complexes:
        return multiply(zone, self._matrices.forward)

    def stack(self, data: Complexes) -> Complexes:
        return multiply(data, self._matrices.adjoint)

    def stack_of_spike(self, weights: Floats) -> Complexes:
        distinct = weights[:1] if (weights == weights[0]).all() else weights
        bins = len(self._matrices.adjoint)
        return self.stack(np.tile(distinct.astype(np.complex64), (bins, 1, 1)))


def _build(grid: RadonGrid, offsets: Floats) -> _Matrices:
    """Build the matrices in double precision, since with little prewhitening the system is
    ill-conditioned."""
    traces, curve, whole = len(offsets), grid.curve(offsets), grid.bins * grid.whole
    delays = np.empty((grid.bins, traces), np.complex64)
    hat = np.empty((grid.bins, traces, traces), np.float32)
    inverse = np.zeros((grid.bins, traces, grid.zone), np.complex64)
    forward = np.zeros((grid.bins, grid.zone, traces), np.complex64)
    whole_inverse = np.zeros((whole, traces, grid.rows), np.float32)
    whole_forward = np.zeros((whole, grid.rows, traces), np.float32)
    step = np.exp(-2j * np.pi * grid.frequency_step * grid.moveouts[:, None] * curve)
    shifts = np.ones_like(step)
    for bin_, rows in enumerate(grid.rows_by_bin(offsets)):
        middle = grid.first_moveout + grid.moveout_step * (rows - 1) / 2
        delays[bin_] = delay = np.exp(-2j * np.pi * grid.frequency_step * bin_ * middle * curve)
        centred = shifts[:rows] * delay.conj()
        real = centred.real - centred.imag
        solved = np.linalg.solve(real @ real.T + grid.prewhitening * traces * np.eye(rows), real)
        hat[bin_], zone = real.T @ solved, min(rows, grid.zone)
        in_zone = _U.conjugate() * solved[:zone] + _U * solved[::-1][:zone]
        inverse[bin_, :, :zone], forward[bin_, :zone] = (in_zone * delay.conj()).T, shifts[:zone]
        if whole:
            whole_inverse[bin_, :, :rows], whole_forward[bin_, :rows] = solved.T, real
        shifts *= step
    adjoint = forward.conj().swapaxes(1, 2).copy()
    return _Matrices(delays, hat, inverse, forward, adjoint, whole_inverse, whole_forward)


@kernel
def _leave_out(
    delays: Complexes,
    hat: Floats,
    inverse: Complexes,
    missing: Flags,
    modelled: Complexes,
    zone: Complexes,
) -> None:
    """Correct a fit in which the missing traces were zeros to one in which they are absent.

    A trace does not influence a least-squares fit when it equals its own prediction. With H = L A
    and m the missing traces, that holds for d_m = (I - H_mm)⁻¹ (H d)_m.
    """
    for gather in range(len(missing)):
        absent = np.flatnonzero(missing[gather])
        count = len(absent)
        system = np.empty((count, count + 1), np.complex128)
        for bin_ in range(len(hat) if count else 0):
            fitted, delay = modelled[bin_, gather], delays[bin_]
            for row, trace in enumerate(absent):
                for column in range(count):
                    system[row, column] = (row == column) - hat[bin_, trace, absent[column]]
                system[row, count] = fitted[trace] * delay[trace].conjugate()
            _solve_in_place(system)
            for row, trace in enumerate(absent):
                value = np.complex64(system[row, count])
                for other in range(len(fitted)):
                    fitted[other] += value * hat[bin_, trace, other] * delay[other]
                _add_scaled(zone[bin_, gather], value * delay[trace], inverse[bin_, trace])


@loops
def _solve_in_place(system: Complexes) -> None:
    """Gauss-Jordan on [S | b]; S is positive definite, so no pivoting is needed."""
    count = len(system)
    for pivot in range(count):
        scale = 1 / system[pivot, pivot].real
        for column in range(pivot + 1, count + 1):
            system[pivot, column] *= scale
        for row in range(count):
            if row != pivot:
                for column in range(pivot + 1, count + 1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@loops
def _add_scaled(out: Complexes, scale: np.complex64, values: Complexes) -> None:
    for index in range(len(out)):
        out[index] += scale * values[index]
