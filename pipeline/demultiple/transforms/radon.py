"""The parabolic Radon transform of one gather, in time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError
from demultiple.transforms.radon_grid import RadonGrid, RadonOperator
from demultiple.transforms.radon_levinson import LevinsonRadon
from demultiple.transforms.radon_matrices import MatrixRadon
from demultiple.transforms.spectra import Band


class ParabolicRadon:
    """d(x, t) = sum_q m(q, t - q (x / x_ref)²), computed per frequency (Alvarez 1995, 2.3.3).

    Gathers are (offset, time) and panels (moveout, time). `moveouts` are evenly spaced, in s at
    `reference_offset` (default: the farthest); `interval` is in s and `max_frequency` in Hz
    (default: Nyquist). `cached` keeps matrices for these offsets, which pays after some hundred
    gathers; otherwise each is solved by Levinson recursion.
    """

    def __init__(
        self,
        offsets: ArrayLike,
        moveouts: ArrayLike,
        samples: int,
        interval: float,
        *,
        reference_offset: float | None = None,
        max_frequency: float | None = None,
        prewhitening_percent: float = 1.0,
        cached: bool = False,
    ) -> None:
        x, q = np.asarray(offsets, float), np.asarray(moveouts, float)
        if x.ndim != 1 or not np.isfinite(x).all() or not x.any():
            raise InputError("offsets must be a list of numbers that are not all zero")
        if q.ndim != 1 or len(q) < 2 or q[1] <= q[0] or not np.allclose(np.diff(q), q[1] - q[0]):
            raise InputError("moveouts must be two or more, increasing and evenly spaced")
        if not prewhitening_percent > 0:
            raise InputError("prewhitening_percent must be positive")
        farthest = np.abs(x).max()
        longest_shift = np.abs(q).max() * (farthest / (reference_offset or farthest)) ** 2
        padded = samples + int(np.ceil(longest_shift / interval))
        self._band = Band.covering(padded, interval, max_frequency or 0.5 / interval)
        self._gather_shape, self._panel_shape = (len(x), samples), (len(q), samples)
        grid = RadonGrid(
            q[0], (q[-1] - q[0]) / (len(q) - 1), len(q), len(q), self._band.step, self._band.bins,
            prewhitening_percent / 100, reference_offset,
        )  # fmt: skip
        self._operator: RadonOperator = MatrixRadon(grid, x) if cached else LevinsonRadon(grid, [x])

    def forward(self, panel: Floats) -> Floats:
        """The gather that `panel` models (equation 2.14)."""
        return self._apply(self._operator.predict, panel, self._panel_shape)

    def adjoint(self, gather: Floats) -> Floats:
        """The sums of `gather` along parabolas (equation 2.6)."""
        return self._apply(self._operator.stack, gather, self._gather_shape)

    def inverse(self, gather: Floats) -> Floats:
        """The panel that fits `gather` by damped least squares (equation 2.17)."""
        return self._apply(lambda data: self._operator.fit(data)[1], gather, self._gather_shape)

    def _apply(
        self, operation: Callable[[Complexes], Complexes], traces: Floats, shape: tuple[int, int]
    ) -> Floats:
        if np.shape(traces) != shape:
            raise InputError(f"expected an array of shape {shape}, not {np.shape(traces)}")
        spectra = np.empty((self._band.bins, 1, shape[0]), np.complex64)
        self._band.analyse(np.asarray(traces, np.float32), spectra, 0)
        return self._band.synthesise(operation(spectra), 0)[:, : shape[1]]
