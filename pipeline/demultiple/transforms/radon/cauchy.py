"""High-resolution Radon, frequency by frequency (Shankar, Singh and Sain 2009, after Sacchi and
Ulrych 1995)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from demultiple.arrays import Complexes, Floats
from demultiple.jit import kernel
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.radon.levinson import LevinsonRadon

# The papers give no values, so these are tuned. At ±30 % the first costs at most 0.3 dB, and the
# second 0.1 dB.
_SCALE = 0.01  # This is the prior's s², as a fraction of the strongest moveout's power.
_MEMORY = 0.16  # The power of lower frequencies fades over this fraction of the band.
_SETTLED = 1e-4  # Reweighting stops once the cost changes by less than this fraction.


class CauchyRadon(LevinsonRadon):
    """A `RadonOperator` whose fit minimises

        |d - L m|² + mu sum_q s² ln(1 + |m_q|² / s²)

    It starts from L† d, and takes steps of reweighted least squares until the cost settles or
    `steps` are done. An alias fits the data as well as its event does, but its moveout changes with
    frequency. The weights therefore also carry the power found at lower frequencies, which favours
    the event over its alias.
    """

    def __init__(self, grid: RadonGrid, offsets: Sequence[Floats], steps: int) -> None:
        super().__init__(grid, offsets)
        self._whole = LevinsonRadon(replace(grid, zone=grid.rows), offsets)
        self._offsets, self._steps = offsets, steps

    def fit(self, data: Complexes) -> tuple[Complexes, Complexes]:
        grid, model = self._grid, self._whole.stack(data)
        fading = float(np.exp(-1 / (_MEMORY * len(model))))
        for index, offsets in enumerate(self._offsets):
            delays = np.outer(np.arange(grid.rows) * grid.moveout_step, grid.curve(offsets))
            model[:, index] = _solve(
                turns=np.exp(2j * np.pi * grid.frequency_step * delays),
                sums=model[:, index].astype(np.complex128),
                damping=grid.prewhitening * len(offsets),
                fading=fading,
                steps=self._steps,
            )
        return self._whole.predict(model), np.ascontiguousarray(model[..., : grid.zone])


@kernel
def _solve(
    turns: Complexes, sums: Complexes, damping: float, fading: float, steps: int
) -> Complexes:
    """The (bin, row) model from its `sums` L† d. `reference.cauchy_model` is the plain form."""
    bins, rows = sums.shape
    model, phases, below = np.zeros_like(sums), np.ones_like(turns), np.zeros(rows)
    normal = np.empty((rows, rows), np.complex128)
    for bin_ in range(bins):
        column = phases.sum(1)
        phases *= turns
        for row in range(rows):
            for other in range(row + 1):
                normal[row, other] = column[row - other]
                normal[other, row] = np.conj(column[row - other])
        power, cost = np.abs(sums[bin_]) ** 2, 0.0
        if not power.max() > 0:
            continue
        for _ in range(steps):
            weight = power / power.max()
            if below.max() > 0:
                weight = np.sqrt((weight + _SCALE) * below / below.max())
            for row in range(rows):
                normal[row, row] = column[0] + damping / (weight[row] + _SCALE)
            model[bin_] = _cholesky_solve(normal, sums[bin_])
            power = np.abs(model[bin_]) ** 2
            # At the solution, the weighted cost is |d|² minus this value.
            earlier, cost = cost, np.vdot(sums[bin_], model[bin_]).real
            if abs(cost - earlier) < _SETTLED * cost:
                break
        below = fading * below + power
    return model


@kernel
def _cholesky_solve(matrix: Complexes, right: Complexes) -> Complexes:
    lower, x = np.linalg.cholesky(matrix), right.copy()
    for row in range(len(x)):
        x[row] /= lower[row, row].real
        for later in range(row + 1, len(x)):
            x[later] -= lower[later, row] * x[row]
    for row in range(len(x) - 1, -1, -1):
        for later in range(row + 1, len(x)):
            x[row] -= np.conj(lower[later, row]) * x[later]
        x[row] /= lower[row, row].real
    return x
