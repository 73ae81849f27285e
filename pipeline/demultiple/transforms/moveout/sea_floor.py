"""Picks the first reflection of recorded gathers, and tells whether it can be the sea floor."""

from __future__ import annotations

from dataclasses import replace
from enum import IntEnum

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import Gathers
from demultiple.transforms.moveout.first_reflection import (
    first_reflection,
    nearest_traces,
    water_bottom_times,
)
from demultiple.transforms.moveout.mutes import unmuted_window
from demultiple.transforms.moveout.nmo import DEFAULT_MAX_STRETCH
from demultiple.transforms.robust.preconditioning import Preconditioning

_PRECONDITIONED = 16  # near traces, which is enough for each of those that are summed to be judged
_LEAST_TRACES = 3  # Fewer show no moveout.
_COMPARED = 16  # traces
_MOST_MOVEOUT = 6.0  # dominant periods; this much tells velocities apart, and more costs time
_WAVELET = 1.5  # dominant periods on either side of a pick
# A dip of 37 degrees raises the NMO velocity of the sea floor by the first factor. A wavelet's
# delay lowers it in shallow water, by up to the second.
_FASTEST, _SLOWEST = 1.25, 0.8
_CLEARLY = 1.3  # times the semblance along the water's moveout, which an event must have to be fast
_LEAST_COHERENCE = 0.25  # of the way from the semblance of noise to that of identical traces


class Event(IntEnum):
    """What the first event on a gather looks like."""

    UNCLEAR = 0
    SEA_FLOOR = 1
    AT_MUTE = 2  # It may be a very shallow sea floor, or the tail of something that is muted.
    FAST = 3


def first_events(
    gathers: Gathers, water_velocity: float, period: float, are_flat: bool
) -> tuple[Floats, Floats, Integers]:
    """Three (cmp,) arrays: the zero-offset time of each first event in s, the earliest time at
    which the gather could show a sea floor, and the `Event`. The dominant `period` is in samples.
    Gathers that `are_flat` have had their NMO, so their events have no velocity to go by."""
    near = nearest_traces(replace(gathers, water_bottom=None), _PRECONDITIONED)
    window = unmuted_window(near.amplitude, near.live)
    near = replace(near, amplitude=Preconditioning(near, window, period * near.interval).samples)
    if are_flat:
        times = first_reflection(near, window, period)
    else:
        times = water_bottom_times(near, water_velocity, period)

    distances = np.sort(np.where(near.live, np.abs(near.offsets), np.inf))
    distances = np.pad(distances, ((0, 0), (0, _LEAST_TRACES)), constant_values=np.inf)
    earliest = shallowest_seen(distances[:, _LEAST_TRACES - 1], water_velocity)
    earliest += period * gathers.interval / 2
    events = np.full(len(gathers), Event.UNCLEAR)
    for row in np.flatnonzero(np.isfinite(times) & np.isfinite(earliest)).tolist():
        at_mute = times[row] < earliest[row]
        least = 2 * _LEAST_TRACES if at_mute else _LEAST_TRACES
        event = _judged(gathers[row : row + 1], times[row], least, water_velocity, period, are_flat)
        events[row] = Event.AT_MUTE if at_mute and event != Event.UNCLEAR else event
    return times, earliest, events


def shallowest_seen(distances: Floats, water_velocity: float) -> Floats:
    """The times in s above which the stretch mute hides a sea floor from these offsets."""
    return distances / (water_velocity * np.sqrt(DEFAULT_MAX_STRETCH**2 - 1))


def _judged(
    gather: Gathers, time: float, least: int, water: float, period: float, is_flat: bool
) -> Event:
    """By the semblance around the event along moveouts that are faster and slower than water's,
    on at `least` so many traces, even if the stretch mute has them."""
    distances = np.where(gather.live[0], np.abs(gather.offsets[0]), np.inf)
    least = min(least, int(gather.live.sum()))
    unmuted = (shallowest_seen(distances, water) <= time).sum()
    slots = distances.argsort(kind="stable")[: max(unmuted, least)]
    arrivals = (np.hypot(time, distances[slots] / water) - gather.start) / gather.interval
    count = max((arrivals - arrivals[0] <= _MOST_MOVEOUT * period).sum(), least)
    chosen = np.unique(np.linspace(0, count - 1, _COMPARED).round().astype(np.int64))
    slots, arrivals = slots[chosen], arrivals[chosen]
    traces = gather.amplitude[0, slots]
    if is_flat:
        arrivals = np.full((1, len(slots)), (time - gather.start) / gather.interval)
        is_coherent = _coherence(traces, arrivals, period) > _LEAST_COHERENCE
        return Event.SEA_FLOOR if is_coherent else Event.UNCLEAR

    if _CLEARLY * _coherence(traces, arrivals[None], period) > 1:  # No other curve can beat that.
        return Event.SEA_FLOOR

    # The pick holds for the near traces, so all curves pass through it there.
    anchor = len(slots) // 4
    moveout, step = arrivals - arrivals[anchor], period / 4 / max(np.ptp(arrivals), period)

    def best(parts: Floats, shape: Floats) -> float:
        return _coherence(traces, arrivals + parts[:, None] * shape, period)

    as_water = best(np.arange(_FASTEST**-2, _SLOWEST**-2, step) - 1, moveout)
    fast = best(np.arange(0, _FASTEST**-2, step) - 1, moveout)
    if max(fast, _LEAST_COHERENCE) > as_water and np.ptp(distances[slots]):
        # On a shot record, dip adds a moveout that is linear in offset.
        along = (distances[slots] - distances[slots[anchor]]) / np.ptp(distances[slots])
        as_water = max(as_water, best(np.arange(-1, 1, step), along * np.ptp(arrivals)))
    if max(fast, as_water) <= _LEAST_COHERENCE:
        return Event.UNCLEAR
    return Event.FAST if fast > _CLEARLY * as_water else Event.SEA_FLOOR


def _coherence(traces: Floats, arrivals: Floats, period: float) -> float:
    """The most, along any of the (curve, trace) `arrivals` in samples, of the mean correlation of
    different traces. Each trace counts alike, so that one with noise cannot hide the event."""
    count, half = len(traces), round(_WAVELET * period)
    at = arrivals.round().astype(np.int64)[..., None] + np.arange(-half, half + 1)
    gates = traces[np.arange(count)[:, None], at.clip(0, traces.shape[1] - 1)].astype(float)
    gates /= np.sqrt(np.einsum("cxt,cxt->cx", gates, gates)).clip(1e-300)[..., None]
    return float((np.square(gates.sum(1)).sum(1).max() - count) / (count * (count - 1)))
