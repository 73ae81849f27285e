"""Methods that take one gather at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from demultiple.arrays import Flags, Floats, Integers, unit_scale
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import FADE_IN, Step
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.robust.balancing import Balancing
from demultiple.units import metre_in
from demultiple.velocity import ordinary_velocity


@dataclass(frozen=True)
class Gather:
    """A CMP's live traces in order of absolute offset, scaled to a peak near 1.

    traces: (trace, time). offsets: (trace,), signed. window: (trace, 2), as in `WindowedGathers`.
    times: (time,) s. velocity: (time,) of NMO, if known. water_bottom: its zero-offset time, s.
    metre: a metre in the unit of the offsets.
    companions: (trace, time) arrays by name, in the order and on the scale of `traces`.
    period_samples, notes: as in `WindowedGathers`.
    """

    cmp: int
    traces: Floats
    offsets: Floats
    window: Integers
    times: Floats
    interval: float
    velocity: Floats | None
    water_bottom: float
    metre: float
    companions: Mapping[str, Floats] = field(default_factory=dict)
    period_samples: float = 10.0
    notes: list[str] = field(default_factory=list)

    @property
    def period(self) -> float:
        """The survey's period in s; see `Profile.period`."""
        return self.period_samples * self.interval

    @cached_property
    def distances(self) -> Floats:
        return np.abs(self.offsets)

    @cached_property
    def unmuted(self) -> Flags:
        return within(self.window, len(self.times))

    @cached_property
    def flat(self) -> Floats:
        """(time,) the mean of the unmuted traces."""
        return self.traces.sum(0) / np.maximum(self.unmuted.sum(0), 1).astype(np.float32)

    @property
    def filled(self) -> Floats:
        """The traces with flat events carried on through the mutes, so that they have no edges."""
        return np.where(self.unmuted, self.traces, self.flat)

    def balancing_gain(self) -> Floats:
        """(trace, time): turns the strong stretches down, smoothly in time and offset."""
        every = np.ones(len(self.traces), bool)
        return Balancing(self.traces, self.window, self.period_samples, every).gain(len(self.times))

    def ordinary_velocity(self) -> Floats:
        return self.metre * ordinary_velocity(self.times, self.water_bottom, self.period)

    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.cmp % 2**64)

    def as_gathers(self) -> Gathers:
        live, number = np.ones((1, len(self.offsets)), bool), np.array([self.cmp])
        start = float(self.times[0])
        return Gathers(self.traces[None], self.offsets[None], live, number, self.interval, start)

    def sides(self, least: int) -> Iterator[tuple[Integers, Gather]]:
        """Each side of a split spread with its traces' indices; the whole, unless both sides have
        `least` distinct offsets."""
        parts = [np.flatnonzero(self.offsets < 0), np.flatnonzero(self.offsets >= 0)]
        if min(len(np.unique(self.offsets[part])) for part in parts) < least:
            parts = [np.arange(len(self.offsets))]
        for part in parts:
            by_trace = ("traces", "offsets", "window")
            own = {name: getattr(self, name)[part] for name in by_trace}
            companions = {name: values[part] for name, values in self.companions.items()}
            yield part, replace(self, **own, companions=companions)


class GatherStep(Step):
    """A step that compares the traces of a gather, and so needs enough of them.

    Define `unwanted_in` to get one gather at a time, or `unwanted` to get many at once.
    """

    min_fold: int = Field(
        6, ge=2, description="a gather with fewer distinct offsets passes through unchanged"
    )

    def too_thin(self, gathers: Gathers) -> Flags:
        distances = np.sort(np.where(gathers.live, np.abs(gathers.offsets), np.nan), axis=1)
        return 1 + (np.diff(distances, axis=1) > 0).sum(1) < self.min_fold

    def water_bottom(self, windowed: WindowedGathers) -> Floats:
        """(cmp,) its zero-offset time, s."""
        return windowed.first_reflection

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """(cmp,) the zero-offset time from which anything is removed, s."""
        return np.full(len(windowed.gathers), -np.inf)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        """(trace, time): what to remove. Mutes and protected times are seen to afterwards."""
        raise NotImplementedError

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        gathers = windowed.gathers
        starts, bottoms = self.removal_start(windowed), self.water_bottom(windowed)
        removed = np.zeros(gathers.amplitude.shape, np.float32)
        for row in np.flatnonzero(~self.too_thin(gathers) & (starts < gathers.times[-1])):
            slots = np.flatnonzero(gathers.live[row])
            slots = slots[np.abs(gathers.offsets[row, slots]).argsort(kind="stable")]
            traces, offsets = gathers.amplitude[row, slots], gathers.offsets[row, slots]
            has_period = bottoms[row] > 2 * gathers.interval
            if not traces.any() or (self.goes_by_period and not has_period):
                continue
            scale = unit_scale(np.abs(traces).max())
            window = windowed.window[row, slots]
            velocity = None if windowed.velocity is None else windowed.velocity[row]
            removable = within(window, traces.shape[1]) * self._fade(
                starts[row], gathers.times, offsets, velocity, windowed.period
            )
            gather = Gather(
                int(gathers.cmp[row]), traces * scale, offsets, window, gathers.times,
                gathers.interval, velocity, float(bottoms[row]),
                metre_in(profile.length_unit, max(profile.typical_offsets, default=0), velocity),
                {n: c[row, slots] * scale for n, c in windowed.companions.items()},
                windowed.period_samples, windowed.notes,
            )  # fmt: skip
            removed[row, slots] = self.unwanted_in(gather, profile) * removable / scale
        return removed

    def _fade(
        self, start: float, times: Floats, offsets: Floats, velocity: Floats | None, period: float
    ) -> Floats:
        """Before NMO, removal starts along the moveout of a primary at `start`."""
        starts = np.full(len(offsets), start)
        if self.before_nmo and velocity is not None and start > 0:
            starts = np.hypot(start, offsets / np.interp(start, times, velocity))
        return np.clip((times - starts[:, None]) / (FADE_IN * period), 0, 1).astype(np.float32)
