"""One gather, as the steps that take them one at a time get it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.diagnostics import Diagnostics
from demultiple.methods.base.profile import Profile
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.robust.balancing import Balancing
from demultiple.units import metre_in
from demultiple.velocity import ordinary_velocity


@dataclass(frozen=True)
class Gather:
    """One CMP's live traces, in order of absolute offset.

    Attributes
    ----------
    cmp : int
        The CMP's number.
    traces : ndarray of float32, (trace, time)
        A conditioner gets them in their own unit, and a separator scaled to a peak near 1.
    offsets : ndarray, (trace,)
        Signed, in the survey's unit of length.
    window : ndarray of int, (trace, 2)
        The first unmuted sample of each trace, and the one after its last.
    times : ndarray, (time,)
        In s.
    interval : float
        The sample interval, in s.
    velocity : ndarray, (time,), or None
        The NMO velocity, if there are picks.
    water_bottom : float
        Its zero-offset time in s, or on land that of the first strong reflection.
    metre : float
        A metre in the unit of the offsets.
    companions : mapping of str to ndarray, (trace, time)
        Auxiliary volumes, in the order and on the scale of `traces`.
    period_samples : float
        The survey's dominant period, in samples.
    notes : list of str
        As in `WindowedGathers`.
    seed : int, optional
        For `random`, if it is not the CMP's number.
    headers : mapping of str to ndarray, (trace,)
        The trace-header words that the step names in its `needs_headers`.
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
    seed: int | None = None
    headers: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def period(self) -> float:
        """The survey's dominant period in s; see `Profile.period`."""
        return self.period_samples * self.interval

    @cached_property
    def distances(self) -> Floats:
        """(trace,) the absolute offsets."""
        return np.abs(self.offsets)

    @cached_property
    def unmuted(self) -> Flags:
        """(trace, time) whether each sample is inside the `window`."""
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
        """Return a (trace, time) gain that turns strong time gates down, smoothly."""
        every = np.ones(len(self.traces), bool)
        return Balancing(self.traces, self.window, self.period_samples, every).gain(len(self.times))

    def ordinary_velocity(self) -> Floats:
        """Return the (time,) NMO velocity of ordinary sediments below this water bottom."""
        return self.metre * ordinary_velocity(self.times, self.water_bottom, self.period)

    def random(self) -> np.random.Generator:
        """Return random numbers that are the same for this gather in any run."""
        return np.random.default_rng(self.cmp % 2**64 if self.seed is None else self.seed)

    def as_gathers(self) -> Gathers:
        """Return this gather as a batch of one."""
        live, number = np.ones((1, len(self.offsets)), bool), np.array([self.cmp])
        start = float(self.times[0])
        return Gathers(self.traces[None], self.offsets[None], live, number, self.interval, start)

    def sides(self, least: int) -> Iterator[tuple[Integers, Gather]]:
        """Yield each side of a split spread, after the indices of its traces.

        Parameters
        ----------
        least : int
            Unless both sides have so many distinct offsets, the whole gather is yielded.
        """
        parts = [np.flatnonzero(self.offsets < 0), np.flatnonzero(self.offsets >= 0)]
        if min(len(np.unique(self.offsets[part])) for part in parts) < least:
            parts = [np.arange(len(self.offsets))]
        for part in parts:
            by_trace = ("traces", "offsets", "window")
            own = {name: getattr(self, name)[part] for name in by_trace}
            companions = {name: values[part] for name, values in self.companions.items()}
            headers = {name: values[part] for name, values in self.headers.items()}
            yield part, replace(self, **own, companions=companions, headers=headers)


def gather_at(windowed: WindowedGathers, row: int, profile: Profile) -> tuple[Integers, Gather]:
    """A copy of the live traces of one of the gathers, and their (trace,) slots."""
    gathers = windowed.gathers
    slots = np.flatnonzero(gathers.live[row])
    slots = slots[np.abs(gathers.offsets[row, slots]).argsort(kind="stable")]
    velocity = None if windowed.velocity is None else windowed.velocity[row]
    return slots, Gather(
        cmp=int(gathers.cmp[row]),
        traces=gathers.amplitude[row, slots],
        offsets=gathers.offsets[row, slots],
        window=windowed.window[row, slots],
        times=gathers.times,
        interval=gathers.interval,
        velocity=velocity,
        water_bottom=float(windowed.first_reflection[row]),
        metre=metre_in(profile.length_unit, max(profile.typical_offsets, default=0), velocity),
        companions={name: values[row, slots] for name, values in windowed.companions.items()},
        period_samples=windowed.period_samples,
        notes=windowed.notes,
        seed=gathers.seed(row),
        headers={name: values[row, slots] for name, values in windowed.headers.items()},
    )


def with_diagnostics(returned: Any) -> tuple[Floats, Diagnostics | None]:
    """From what a step returned for one gather: traces, or a pair of traces and diagnostics."""
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    return returned if is_pair and isinstance(returned[1], Diagnostics) else (returned, None)
