"""Finds whether there is water above a gather's first reflection, and the water's two-way time."""

from __future__ import annotations

import numpy as np

from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.fine import ONSET, Fine
from demultiple.transforms.gain import balancing_gain

# These lengths are in dominant periods, and are tuned. On flat wave-equation earths, 30 % more or
# less of one moves the gathers by at most 0.6 dB and the stacks by 0.5.
_SEARCH = 1.5  # how far the water's time may be from the first reflection's
_LATEST_WAVELET = 6.0  # after time zero, by which the water's time can be shorter still
_BALANCE = 20.0  # the gate of the gain before the autocorrelation

_DEEPER = 1.2  # times as deep must the ringing's trough be, to say that the wavelet is late
_RINGING_SINE = 0.6  # Waves at wider angles say little of the water's time.
# The tangent of the nearest ray to the water bottom; beyond it, P is unknown. At 30 % less, the
# ringing alone was taken from a hard bottom that had no multiples, which cost 31 dB.
_WIDEST_GAP = 0.6
_NEAR_TRACES, _LOUDEST_WATER = 8, 0.06  # They tell land from sea, and change nothing at sea.


class Water:
    """Of a recorded `gather`, which is `fine` too. The water's `velocity` is in units of offset per
    s. If the gather's water bottom `is_given` by the user, the water's time is near it.

    is_there: whether the first reflection can be a water bottom, or can hide one.
    time: the two-way time in s.
    wavelet_delay: the samples by which the wavelet seems to be late, or 0.
    has_near_offsets: whether the water bottom is recorded at steep angles.
    """

    def __init__(
        self, gather: Gather, fine: Fine, profile: Profile, velocity: float, *, is_given: bool
    ) -> None:
        self._gather, self._velocity, self._is_given = gather, velocity, is_given
        nearest = gather.distances[0]
        self.is_there = self._may_hide(nearest) or self._noise() < _LOUDEST_WATER
        # The horizon comes from the gathers with the usual near offsets, which this one may lack.
        least = min((nearest, *profile.typical_offsets))
        self.time = self._ringing_time(fine, least)
        late = (gather.water_bottom - self.time) / gather.interval
        is_late = late > _SEARCH * gather.period_samples and not self._may_hide(least)
        self.wavelet_delay = round(late) if is_late and not is_given else 0
        self.has_near_offsets = bool(nearest / (velocity * self.time) < _WIDEST_GAP)

    def _noise(self) -> float:
        """On the near traces, the power in the lower half of the water over that of its bottom.
        Ground roll predicts itself as multiples do, but there is no silence above it."""
        gather, near = self._gather, slice(_NEAR_TRACES)
        bottom = np.hypot(gather.water_bottom, gather.distances[near, None] / self._velocity)
        early = (bottom - gather.times) / gather.period
        power = np.square(gather.traces[near], dtype=float)
        in_water = (early > ONSET) & (gather.times > bottom / 2)
        above, at = (
            (power * part).sum() / max(part.sum(), 1) for part in (in_water, np.abs(early) < 1.5)
        )
        return float(above / (at + 1e-300))

    def _may_hide(self, nearest: float) -> bool:
        """Whether offsets from the `nearest` on can miss a sea floor above the known one."""
        return self._gather.water_bottom * self._velocity < 2 * nearest / _WIDEST_GAP

    def _ringing_time(self, fine: Fine, nearest: float) -> float:
        """The sea surface returns a wave reversed, so the autocorrelation has a trough at the
        water's two-way time. That is at about the water bottom's horizon, or earlier if the
        survey's `nearest` offset is too far to record the sea floor, or if the wavelet is late."""
        first, traces, cycle = fine.first, fine.traces, self._gather.period_samples
        near = np.square(traces[: len(traces) // 3 + 1], dtype=float).mean(0)[None]
        gain = balancing_gain(near, round(_BALANCE * cycle))
        balanced = fine.waves.forward(traces, (gain.max() / gain[0]).astype(np.float32))
        periods, correlation = fine.waves.repetition(balanced, _RINGING_SINE)
        depth = np.abs(correlation) * (1 - correlation.real / (np.abs(correlation) + 1e-30)) / 2
        half_width = _SEARCH * cycle
        hidden = self._may_hide(nearest) and not self._is_given
        depth *= (periods > ONSET * cycle) & (periods < first + half_width / 2)
        if not hidden:
            latest = 0 if self._is_given else _LATEST_WAVELET * cycle
            depth *= periods > first - max(latest, half_width)
            depth[periods <= first - half_width] /= _DEEPER
        return float(periods[depth.argmax()] if depth.any() else first) * self._gather.interval
