"""Interpolates a marine gather between its offsets, though its events are aliased.

A trace at the offset x is a weighted sum of its neighbours at x', each read along a hyperbola:

    d(x, t) = sum over x' of w(x, x') (t' / t) d(x', t'),    t'² = t² + (x'² - x²) s(x, t).

Only the difference between an event's squared slowness and s can alias. Every event lies between
the primaries and the water. So what is smooth along the water's hyperbolas is interpolated along
those, and the rest with s halfway between the two. The weights are those of kriging.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.jit import kernel
from demultiple.transforms.radon.aliasing import trace_spacing
from demultiple.transforms.spectra import Band

_FINE = 4  # the traces are read at this many places in a sample, and linearly between
_TAPS = 16  # neighbours; 11 lose up to 1.4 dB, and 21 gain nothing
_NEGLIGIBLE = 0.002  # A smaller weight is skipped, for speed.

# The rest is the covariance for the kriging, and is tuned.
_APEX = 18.0  # trace spacings over which events flatten toward zero offset

# The fractions of the power that fill the whole spatial band, its lower half, its quarter, and so
# on.
_OCTAVES = (0.05, 0.2, 0.35, 0.4)

# The fraction of the spatial band that is interpolated, and the noise's fraction of the power. With
# 30 % less a result loses up to 2 dB, and with 30 % more up to 0.5 dB.
_ALONG_WATER, _BETWEEN = (0.3, 0.005), (0.8, 0.001)


def interpolate(
    traces: Floats,
    distances: Floats,
    wanted: Floats,
    slowness2: Floats,
    water: float,
    mute: Floats | None = None,
) -> Floats:
    """(wanted, time) from (trace, time) `traces`, whose first sample is at time zero.

    `distances` and `wanted` are sorted absolute offsets. `slowness2` (time,) is 1 / v² of the
    primaries at each zero-offset time, and `water` that of the water, with time in samples. The
    result is multiplied by a (wanted, time) `mute`, and not computed above it.
    """
    count, samples = len(distances), traces.shape[1]
    both, starts = np.append(distances, wanted), np.zeros(count + len(wanted), np.int64)
    if mute is not None:
        starts[count:] = first_unmuted(mute)
    along_water = np.full((len(both), samples), water, np.float32)
    taps = _kriging(distances, both, *_ALONG_WATER)
    ringing = along_hyperbolas(upsampled(traces), distances, both, *taps, along_water, starts)
    taps, between = _kriging(distances, wanted, *_BETWEEN), halfway(slowness2, water, wanted)
    rest = upsampled(traces - ringing[:count])
    found = along_hyperbolas(rest, distances, wanted, *taps, between, starts[count:])
    found += ringing[count:]
    return found if mute is None else found * mute


def first_unmuted(mute: Floats) -> Integers:
    """(trace,) for a (trace, time) top `mute`."""
    return np.count_nonzero(mute == 0, axis=1)


def from_time_zero(traces: Floats, lead: int) -> Floats:
    """(..., time) `traces` whose first sample is `lead` samples after time zero, padded or cut so
    that they start there. The opposite `lead` undoes it."""
    if lead <= 0:
        return traces[..., -lead:]
    return np.pad(traces, [(0, 0)] * (traces.ndim - 1) + [(lead, 0)])


def upsampled(traces: Floats) -> Floats:
    """(trace, time) `traces` as `along_hyperbolas` reads them."""
    band = Band.covering(traces.shape[1] + 16, 1.0, 0.5)
    spectra = np.empty((band.bins, 1, len(traces)), np.complex64)
    band.analyse(traces * np.float32(_FINE), spectra, 0)
    return replace(band, length=_FINE * band.length).synthesise(spectra, 0)


def along_hyperbolas(
    fine: Floats,
    distances: Floats,
    wanted: Floats,
    neighbours: Integers,
    weights: Floats,
    slowness2: Floats,
    starts: Integers | None = None,
) -> Floats:
    """The sum above, for (wanted, tap) `neighbours` and `weights`, and (wanted, time) s. It is zero
    before the (wanted,) samples `starts`."""
    squares = (distances[neighbours] ** 2 - wanted[:, None] ** 2).astype(np.float32)
    starts = np.zeros(len(wanted), np.int64) if starts is None else starts
    return _sum_along(fine, neighbours, weights.astype(np.float32), squares, slowness2, starts)


def halfway(slowness2: Floats, water: float, distances: Floats) -> Floats:
    """(trace, time) s between that of the water and the primaries' (time,) `slowness2`."""
    return (_where_recorded(slowness2, distances) + np.float32(water)) / 2


def after_first_arrival(
    slowness2: Floats, water_bottom: float, distances: Floats, onset: float, fade: float
) -> Floats:
    """(trace, time), a mute of the direct wave. It rises from 0 to 1 over `fade` samples, from
    `onset` samples before the first reflection from the `water_bottom` or below it."""
    samples = len(slowness2)
    deep = np.arange(min(int(water_bottom), samples - 1), samples, 4)
    first = np.sqrt((deep**2 + np.outer(distances**2, slowness2[deep])).min(1, keepdims=True))
    clock = np.arange(samples, dtype=np.float32)
    return np.clip((clock - (first - onset).astype(np.float32)) / np.float32(fade), 0, 1)


def _kriging(
    distances: Floats, wanted: Floats, band: float, noise: float
) -> tuple[Integers, Floats]:
    """The (wanted, tap) nearest traces and their weights. Offsets are drawn together near zero,
    where events are flat, so that the nearest traces also fill the gap before them."""
    spacing = trace_spacing(distances - distances[0])
    known, unknown = (np.hypot(x / spacing, _APEX) for x in (distances, wanted))

    def covariance(apart: Floats) -> Floats:
        return np.sinc(band * apart[..., None] / 2.0 ** np.arange(len(_OCTAVES))) @ _OCTAVES

    taps = min(_TAPS, len(known))
    runs = np.arange(len(known) - taps + 1)[:, None] + np.arange(taps)
    ahead = (np.arange(len(known))[:, None] + np.arange(taps)).clip(max=len(known) - 1)
    one, other = runs[:, :, None], runs[:, None]
    among = covariance(known[ahead] - known[:, None])[np.minimum(one, other), np.abs(one - other)]
    inverses = np.linalg.inv(among + noise * np.eye(taps))
    run = (np.searchsorted(known, unknown) - taps // 2).clip(0, len(runs) - 1)
    toward = covariance(known[runs[run]] - unknown[:, None])
    return runs[run], np.einsum("xij,xj->xi", inverses[run], toward)


@kernel
def _where_recorded(slowness2: Floats, distances: Floats) -> Floats:
    """(trace, time): the `slowness2` of the deepest primary that has arrived by each sample."""
    samples = len(slowness2)
    out = np.empty((len(distances), samples), np.float32)
    arrivals, origins = np.empty((2, samples + 1), np.uint32)
    for trace in range(len(distances)):
        for origin in range(samples):
            time = np.sqrt(origin**2 + distances[trace] ** 2 * slowness2[origin])
            arrivals[origin], origins[origin] = np.int32(min(np.ceil(time), samples)), 0
        for origin in range(samples):
            origins[arrivals[origin]] = origin
        deepest = np.uint32(0)
        for sample in range(samples):
            deepest = max(deepest, origins[sample])
            out[trace, sample] = slowness2[deepest]
    return out


@kernel
def _sum_along(
    fine: Floats,
    neighbours: Integers,
    weights: Floats,
    squares: Floats,
    slowness2: Floats,
    starts: Integers,
) -> Floats:
    samples = slowness2.shape[1]
    out = np.zeros((len(neighbours), samples), np.float32)
    clock, last = np.arange(samples).astype(np.float32), np.float32(fine.shape[1] - 2)
    # Only the reading of the trace is left to scalar code; the loops around it vectorise.
    places, wholes = np.empty(samples, np.float32), np.empty(samples, np.uint32)
    pairs = np.empty(2 * samples, np.float32)
    for row in range(len(neighbours)):
        first = starts[row]
        total, steer, times = out[row, first:], slowness2[row, first:], clock[first:]
        for tap in range(neighbours.shape[1]):
            trace, weight, change = fine[neighbours[row, tap]], weights[row, tap], squares[row, tap]
            if abs(weight) < _NEGLIGIBLE:
                continue
            for sample in range(len(total)):
                squared = max(times[sample] * times[sample] + change * steer[sample], np.float32(0))
                places[sample] = min(np.float32(_FINE) * np.sqrt(squared), last)
                wholes[sample] = np.int32(places[sample])
            for sample in range(len(total)):
                whole = np.uint64(wholes[sample])
                before, after = trace[whole], trace[whole + np.uint64(1)]
                pairs[2 * sample], pairs[2 * sample + 1] = before, after
            for sample in range(len(total)):
                part, value = places[sample] - np.floor(places[sample]), pairs[2 * sample]
                value += part * (pairs[2 * sample + 1] - value)
                total[sample] += weight * value * places[sample]
        for sample in range(len(total)):
            total[sample] /= np.float32(_FINE) * max(times[sample], np.float32(1))
    return out
