"""The axes of a survey, whether it is in files, in a store or in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.gathers import Gathers
from demultiple.velocity import VelocityField

_BLENDED_AT_ONCE = 2**16  # CMPs


@dataclass(frozen=True)
class Axes:
    """A survey's CMPs and its time axis.

    Attributes
    ----------
    cmp, fold : ndarray of int, (cmp,)
        The CMP numbers in increasing order, and the traces in each, dead ones included.
    bins : ndarray of int, (cmp, 2), or None
        The inline and the crossline, in 3-D.
    samples : int
        The samples in a trace.
    interval, start : float
        The sample interval and the time of the first sample, in s.
    length_unit : str or None
        "m" or "ft", if the survey declares it.
    water_bottom : ndarray, (cmp,), or None
        As in `Gathers`, once the horizon has been found.
    horizons : mapping of str to ndarray, (cmp,)
        As in `Gathers`.
    """

    cmp: Integers
    fold: Integers
    bins: Integers | None
    samples: int
    interval: float
    start: float
    length_unit: str | None
    water_bottom: Floats | None = None
    horizons: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def times(self) -> Floats:
        return self.start + self.interval * np.arange(self.samples)

    @property
    def places(self) -> Integers:
        """(cmp, 2) the line and the position along it: the bin in 3-D, else 0 and the number."""
        return np.stack([0 * self.cmp, self.cmp], 1) if self.bins is None else self.bins

    def bins_at(self, rows: slice | Integers) -> Integers | None:
        return None if self.bins is None else self.bins[rows]

    def velocities(self, field: VelocityField, rows: slice) -> Floats:
        """(cmp, time) at some of the CMPs."""
        return field.at(self.cmp[rows], self.times, self.bins_at(rows))

    def velocity_digests(self, field: VelocityField | None) -> Integers:
        """(cmp,) of the functions that each CMP draws on, and of their weights."""
        found = np.zeros(len(self.cmp), np.uint64)
        if field:
            picked = np.array([digest_number(*f.arrays()) for f in field.functions], np.uint64)
            for first in range(0, len(found), _BLENDED_AT_ONCE):
                rows = slice(first, first + _BLENDED_AT_ONCE)
                index, weight = field.blend(self.cmp[rows], self.bins_at(rows))
                found[rows] = digest_rows(0, picked[index] * (weight > 0), weight)
        return found

    def rounded(self, times: Floats) -> Floats:
        """`times` in s to a hundredth of a sample, so that a float32 copy gives them back."""
        samples = (times.astype(float) - self.start) / self.interval
        return self.start + self.interval * samples.round(2)

    def at(self, rows: slice | Integers) -> Axes:
        """Of some of the CMPs."""
        return replace(
            self,
            cmp=self.cmp[rows],
            fold=self.fold[rows],
            bins=self.bins_at(rows),
            water_bottom=None if self.water_bottom is None else self.water_bottom[rows],
            horizons={name: times[rows] for name, times in self.horizons.items()},
        )

    def gathers(self, amplitude: Floats, offsets: Floats, live: Flags) -> Gathers:
        """All these CMPs, from their (cmp, offset, time) samples and (cmp, offset) geometry."""
        plain = Gathers(amplitude, offsets, live, self.cmp, self.interval, self.start, self.bins)
        return self.with_horizons(plain)

    def with_horizons(self, gathers: Gathers) -> Gathers:
        """The `gathers` of all these CMPs, with the water bottom and the other horizons."""
        return replace(gathers, water_bottom=self.water_bottom, horizons=self.horizons)
