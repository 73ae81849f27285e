"""Finds the water bottom, or on land the first strong reflection."""

from dataclasses import replace

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats, Integers, unit_scale
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout.mutes import unmuted_window, within
from demultiple.transforms.moveout.nmo import Nmo

# These are set by hand. On 16 marine gathers, modelled and recorded, 30 % more or less of any one
# moves no pick by over 32 ms. Under ground roll, `_RISE` and `_ABOVE` can move it by seconds.
_NEAR_TRACES = 10
# An event counts as a reflection once it reaches this fraction of the strongest envelope.
_ONSET = 0.25
_FAINTEST = 0.04  # No gain makes the water bottom weaker than this fraction.
_WAVELET = 1.5  # dominant periods
# An event breaks the silence of the water if it has this many times the power of the time gate
# above it, which begins at this fraction of its time.
_RISE, _ABOVE = 50.0, 0.6
_LEAST_SEMBLANCE, _LEAST_FOLD = 0.5, 3  # Such an event is also flat, on at least so many traces.
_BELOW_DIRECT = 3.0  # A water bottom is so many times as late as a direct wave that hides it.
_SHALLOW = 3.0  # times the time from which all near traces are unmuted
_GAINED = 0.05  # Gained data keeps this fraction of its strongest envelope in the second half.


def first_reflection(
    corrected: Gathers, window: Integers, period_samples: float | None = None
) -> Floats:
    """(cmp,) zero-offset times in s; NaN for a gather with no live sample. The dominant period is
    by default that of the gathers. Where the gathers come with a water bottom, it is that.

    The pick is the peak of the first strong event in the envelope of the near traces' sum. Noise in
    the water column is not flat after NMO, and so cancels in that sum. Strength alone misleads in
    two cases, which are seen to: a gain in time makes deep events stronger than the water bottom,
    and without one the direct wave can be.
    """
    known = (
        np.full(len(corrected), np.nan)
        if corrected.water_bottom is None
        else corrected.water_bottom
    )
    if np.isfinite(known).all():
        return known
    period = period_samples or period_of(corrected.amplitude[corrected.live])
    near = _NearSum(corrected, window, period)
    onset = near.strong_onset()
    onset = near.past_direct_wave(near.despite_gain(onset))
    last = near.envelope.shape[1] - 1
    searched = np.minimum(onset[:, None] + np.arange(round(period) + 1), last)
    peak = onset + np.take_along_axis(near.envelope, searched, 1).argmax(1)
    picked = np.where(near.strongest[:, 0] > 0, corrected.times[peak], np.nan)
    return np.where(np.isfinite(known), known, picked)


def water_bottom_times(recorded: Gathers, water_velocity: float, period_samples: float) -> Floats:
    """The same for `recorded` gathers that have no picks, by NMO at the velocity of water."""
    if recorded.water_bottom is not None and np.isfinite(recorded.water_bottom).all():
        return recorded.water_bottom
    recorded = nearest_traces(recorded, _NEAR_TRACES)
    window = unmuted_window(recorded.amplitude, recorded.live)
    flat, window = Nmo(recorded, np.array(water_velocity)).forward(recorded.amplitude, window)
    return first_reflection(replace(recorded, amplitude=flat), window, period_samples)


def nearest_traces(gathers: Gathers, count: int) -> Gathers:
    """With so many traces of each gather, in order of absolute offset."""
    near = _nearest(gathers, count)
    by_slot = {name: getattr(gathers, name)[near] for name in ("amplitude", "offsets", "live")}
    return replace(gathers, **by_slot, read_headers=None)


def _nearest(gathers: Gathers, count: int = _NEAR_TRACES) -> tuple[Integers, Integers]:
    """The (cmp, trace) index of each gather's near traces."""
    distance = np.where(gathers.live, np.abs(gathers.offsets), np.inf)
    return np.arange(len(gathers))[:, None], distance.argsort(1, "stable")[:, :count]


class _NearSum:
    """The sum of the near traces. Arrays are (cmp, time), and onsets are (cmp,) samples."""

    def __init__(self, corrected: Gathers, window: Integers, period: float) -> None:
        count, near = corrected.amplitude.shape[2], _nearest(corrected)
        unmuted = within(window[near], count)
        traces = np.where(unmuted, corrected.amplitude[near], 0)
        traces *= unit_scale(np.abs(traces).max((1, 2), keepdims=True))
        # The traces are summed and not averaged, or one noisy trace that the mute leaves would
        # count as ten.
        summed, self._fold = traces.sum(1), unmuted.sum(1)
        padded = scipy.fft.next_fast_len(count + 64)
        analytic = scipy.fft.ifft(scipy.fft.rfft(summed, padded), padded)[:, :count]
        self.envelope = 2 * np.abs(analytic) * (self._fold > 0)
        self.strongest = self.envelope.max(1, keepdims=True)
        self._index, self._wavelet = np.arange(count), round(_WAVELET * period)
        self._origin = round(corrected.start / corrected.interval)
        self._clock = np.maximum(self._index + self._origin, 1.0)  # samples since time zero
        stacked, apart = (
            triangle_mean(power, round(period))
            for power in (summed**2, np.einsum("cxt,cxt->ct", traces, traces) * self._fold)
        )
        flat = (stacked > _LEAST_SEMBLANCE * apart) & (self._fold >= _LEAST_FOLD)
        self._rising = self._rises(summed)
        self._flat, self._breaks = flat, flat & self._rising

    def strong_onset(self) -> Integers:
        return (self.envelope >= _ONSET * self.strongest).argmax(1)

    def despite_gain(self, onset: Integers) -> Integers:
        """An earlier event counts if it is strong once a gain of t² is undone, and either breaks
        the silence or is so shallow that the mute leaves no silence above it."""
        level = self.envelope[:, len(self._index) // 2 :].mean(1, keepdims=True)
        gain = (self._clock / self._clock[onset, None]) ** 2
        full = self._fold.max(1, keepdims=True)
        least = self.strongest * np.maximum(_ONSET * gain, _FAINTEST)
        strong = self.envelope * full > least * self._fold
        unmuted_from = self._clock[(self._fold == full).argmax(1), None]
        shallow = self._clock[onset, None] < _SHALLOW * unmuted_from
        shallow &= (level > _GAINED * self.strongest) & ~self._soon_rises(onset)
        return np.minimum(self._first(strong & (self._breaks | shallow), onset), onset)

    def past_direct_wave(self, onset: Integers) -> Integers:
        """NMO leaves the direct wave's tail at the edge of the mute, as it does a shallow water
        bottom. But after the direct wave the water falls silent, until the water bottom
        reflects. With a late wavelet the direct wave lies below that edge, but is not flat."""
        at_edge = onset <= (self._fold > 0).argmax(1) + self._wavelet
        at_edge |= ~(self._flat & (np.abs(self._index - onset[:, None]) <= self._wavelet)).any(1)
        time = self._clock[onset, None]
        loud = self.envelope * (self._clock / time) ** 2 >= self.strongest
        later = self._breaks & loud & (self._clock > _BELOW_DIRECT * time) & at_edge[:, None]
        found = self._first(later, onset)
        below = self.envelope * (self._index >= found[:, None])
        strong = below >= _ONSET * below.max(1, keepdims=True)
        return np.where(later.any(1), strong.argmax(1), onset)

    def _rises(self, summed: Floats) -> Flags:
        stop = np.maximum(self._index - self._wavelet, 0)
        start = (_ABOVE * self._clock - self._origin).astype(np.int64) - self._wavelet
        start = np.clip(start, 0, stop)
        energy, live = (
            sums[:, stop] - sums[:, start]
            for sums in (np.cumsum(summed**2, 1, dtype=float), np.cumsum(self._fold > 0, 1))
        )
        return (live >= self._wavelet) & (self.envelope**2 * live > 2 * _RISE * energy)

    def _soon_rises(self, onset: Integers) -> Flags:
        """(cmp, 1): whether the event at `onset` rises out of silence."""
        soon = np.abs(self._index - onset[:, None]) <= self._wavelet
        return np.count_nonzero(self._rising & soon, axis=1, keepdims=True) > 0

    @staticmethod
    def _first(flags: Flags, otherwise: Integers) -> Integers:
        return np.where(flags.any(1), flags.argmax(1), otherwise)
