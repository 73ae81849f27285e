"""The outer and inner mute that a user gives as pairs of offset and time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import Gathers
from demultiple.transforms.moveout.mutes import narrowed

Pairs = Sequence[tuple[float, float]]  # (offset, time in s), by increasing offset


def mute_times(outer: Pairs | None, inner: Pairs | None, offsets: Floats) -> Floats:
    """(..., 2) the times in s between which the traces at (...) `offsets` are kept. They are
    infinite where there is no mute.

    Times are linear in offset between pairs. Beyond its pairs the outer mute holds its time, and
    the inner mute ends. A mute with no negative offset applies alike on both sides of the spread,
    and then an inner mute also holds its first time down to zero offset.
    """
    top, bottom = np.full(offsets.shape, -np.inf), np.full(offsets.shape, np.inf)
    if outer:
        places, times = np.transpose(outer)
        top = np.interp(offsets if places[0] < 0 else np.abs(offsets), places, times)
        top = np.where(top > 0, top, -np.inf)
    if inner:
        places, times = np.transpose(inner)
        along, left = (offsets, np.inf) if places[0] < 0 else (np.abs(offsets), times[0])
        bottom = np.interp(along, places, times, left, np.inf)
    return np.stack([top, bottom], -1)


@dataclass(frozen=True)
class GivenMutes:
    """On a batch of gathers. `edges` (cmp, offset, 2) are their `mute_times`, `offsets` is (cmp,
    offset), and `times` is (time,) in s."""

    edges: Floats
    offsets: Floats
    times: Floats
    interval: float

    @staticmethod
    def on(gathers: Gathers, outer: Pairs | None, inner: Pairs | None) -> GivenMutes:
        offsets = np.where(gathers.live, gathers.offsets, 0.0)
        edges = mute_times(outer, inner, offsets)
        return GivenMutes(edges, offsets, gathers.times, gathers.interval)

    def before_nmo(self, velocities: Floats) -> GivenMutes:
        """The same lines at their recorded times, for (cmp, time) NMO `velocities`."""
        by_gather = zip(self.edges, velocities, strict=True)
        speeds = np.array([np.interp(edges, self.times, own) for edges, own in by_gather])
        recorded = np.hypot(self.edges, self.offsets[..., None] / speeds)
        return replace(self, edges=np.where(np.isfinite(self.edges), recorded, self.edges))

    def narrow(self, window: Integers) -> Integers:
        """A (cmp, offset, 2) `window` without the muted samples."""
        first, stop = self._samples()
        return narrowed(window, first.clip(0, len(self.times)), stop.clip(0, len(self.times)))

    def taper(self, period_samples: float) -> Floats:
        """(cmp, offset, time): 0 in the mutes, and rising to 1 within a dominant period of their
        edges."""
        first, stop = (edge[..., None].astype(np.float32) for edge in self._samples())
        index = np.arange(len(self.times), dtype=np.float32)
        return (np.minimum(index + 1 - first, stop - index) / np.float32(period_samples)).clip(0, 1)

    def _samples(self) -> tuple[Floats, Floats]:
        """(cmp, offset) the first sample that is kept and the one after the last. They may lie
        beyond the record."""
        samples = np.ceil((self.edges - self.times[0]) / self.interval - 1e-6)
        return samples[..., 0], samples[..., 1]
