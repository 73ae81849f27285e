"""What an F-X Radon operator is built from, and what every operator can do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.transforms.radon.aliasing import moveout_range_limit
from demultiple.transforms.radon.curves import curve_values

# At the limit an event aliases onto flat ones on the farthest trace alone, and the others still
# tell them apart. Up to this many times the limit, modelling it does less harm than leaving it.
# The value is tuned: 30 % less costs up to 6 dB over a hard water bottom, and 30 % more 0.5 dB.
BEYOND_ALIAS = 1.5


@dataclass(frozen=True)
class RadonGrid:
    """The sampling of a transform, apart from the offsets.

    Row j of the model has the moveout `first_moveout + j * moveout_step`, in s at
    `reference_offset`, or at the gather's farthest offset if that is None. The first `zone` rows
    are called the zone: they are the part of the model that the caller gets to see.

    Bin k has the frequency `k * frequency_step` in Hz. `prewhitening` is a fraction of the normal
    matrix's diagonal. With `antialias`, each frequency keeps only the rows whose moveout does not
    alias onto flat events. `shape` and `depth` choose the curve.
    An operator has `model` and `forward` only if its grid is `whole`.
    """

    first_moveout: float
    moveout_step: float
    rows: int
    zone: int
    frequency_step: float
    bins: int
    prewhitening: float
    reference_offset: float | None = None
    antialias: bool = False
    shape: str = "parabolic"
    depth: float | None = None
    whole: bool = False

    @property
    def moveouts(self) -> Floats:
        return self.first_moveout + self.moveout_step * np.arange(self.rows)

    @property
    def frequencies(self) -> Floats:
        return self.frequency_step * np.arange(self.bins)

    def reference(self, offsets: Floats) -> float:
        return self.reference_offset or float(np.abs(offsets).max())

    def curve(self, offsets: Floats) -> Floats:
        """g(x), which is 1 at the reference offset."""
        return curve_values(self.shape, offsets, self.reference(offsets), self.depth)

    def rows_by_bin(self, offsets: Floats) -> Integers:
        """How many rows each frequency uses, as (bin,). The count never rises with frequency."""
        if not self.antialias:
            return np.full(self.bins, self.rows)
        at_one_hertz = moveout_range_limit(offsets, self.reference(offsets), 1.0)
        limits = BEYOND_ALIAS * at_one_hertz / np.maximum(self.frequencies, 1e-9)
        return np.searchsorted(self.moveouts, limits, side="right").clip(1)


class RadonOperator(Protocol):
    """Radon for a batch of gathers, frequency by frequency (Alvarez 1995, 2.3.3):

        d = L m,    L[k, j] = exp(-i w q_j g(x_k))

    L is the thesis's R†. Spectra are complex64: data (bin, gather, trace), zone (bin, gather, row).
    """

    def fit(self, data: Complexes) -> tuple[Complexes, Complexes]:
        """Solve m = (L† L + mu I)⁻¹ L† d (equation 2.17). Returns L m and the zone of m."""

    def model(self, data: Complexes) -> Complexes:
        """All rows of m, (bin, gather, row). Missing traces may count as zeros here."""

    def forward(self, model: Complexes) -> Complexes:
        """L m, for all rows of m."""

    def predict(self, zone: Complexes) -> Complexes:
        """L m for a model that is zero outside the zone."""

    def stack(self, data: Complexes) -> Complexes:
        """The zone of L† d: the adjoint of `predict`."""

    def stack_of_spike(self, weights: Floats) -> Complexes:
        """`stack` of data that equal the (gather, trace) `weights` in every bin. Its second axis
        may have length 1, where all gathers are alike."""
