"""Finds the cells that surely hold noise: those with far more power than the source accounts for.

Powers are (trace, frame, frequency), with the traces in order of distance from the source. It is
enough to find one cell of each patch of noise, so every test here errs on the side of the signal.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from demultiple.arrays import Flags, Floats
from demultiple.transforms.noise.cells import OVERLAP, SILENCE

# Powers are compared by these factors. They are tuned on marine and land gathers.
_SWELL, _BURST = 12.0, 25.0  # times the most signal, from which noise is sure
_FAINT_SWELL, _FAINT_BURST = 0.01, 0.3  # of the frame's mean signal, which any frequency may hold
_LOUD = 0.01  # of their peak, down to which traces still ring with their first arrivals
_STEADY = 4.0  # times its level in the record's last third, which steady noise stays under
_FALL = 4.0  # by which, times `_SWELL`, a direct wave may fall from one trace to the next
_BROAD = 0.03  # of its strongest cell; noise with more at the top of the band is a burst
_SMOOTH, _WARINESS = 0.4, 4.0  # see `_roughness`

# These are fractions of the dominant frequency.
_SWELL_SHOWS = 0.5  # Swell is sought below this, and followed upward from there.
_UNDER_BAND, _FAR_UNDER_BAND = 0.4, 0.25
_BAND = (0.8, 1.5)

_SIDE = 8  # traces to either side, of which all but two may be noisy
_NEAREST = 3  # traces with too few nearer ones to vouch for their first arrivals
_EARLIER = 9  # frames by which a first arrival may be earlier on the nearer traces


class Bursts:
    """Judges the `power` of traces that were divided by their channels' (trace,) `gains`. Its
    frequencies are these (frequency,) `cycles` in a dominant period.

    ceiling: the most power that the signal can have, to judge by its own trace alone.
    """

    def __init__(self, power: Floats, gains: Floats, cycles: Floats) -> None:
        # A gain may be wrong, so it counts only where it speaks for the signal.
        self._weaker, self._stronger = (
            pick(gains, 1)[:, None, None] ** 2 for pick in (np.minimum, np.maximum)
        )
        self._band = power[..., (cycles >= _BAND[0]) & (cycles <= _BAND[1])]
        self._own = power * self._weaker / _roughness(self._band.mean(2))
        self.ceiling = np.full_like(power, np.inf)

    def sure(self, usual: Floats) -> Flags:
        """The noisy cells, if the other traces have the `usual` power."""
        nearer, farther, loud = _vouched_for(usual * self._stronger)
        # No farther trace vouches for the last, on which a slow event comes latest of all.
        beside = ndimage.maximum_filter1d(usual[-2:][0], _EARLIER, 0)
        nearer[-1] = np.where(loud[-1], np.inf, np.maximum(nearer[-1], beside))
        return self._own > _BURST * _with_faint(np.maximum(nearer, farther), _FAINT_BURST)


class Swell(Bursts):
    """The same for swell, which is known by two more signs: it lies under the signal's band, and
    it often lasts to the end of the record. So it is found on the nearest traces too, in a gather
    of one trace, and where most traces have it."""

    def __init__(self, power: Floats, gains: Floats, cycles: Floats) -> None:
        super().__init__(power, gains, cycles)
        self._sought = cycles < _SWELL_SHOWS
        in_band = self._band.max(2, keepdims=True)
        steady = _is_steady(power) & self._sought
        self.ceiling = np.where(steady & (cycles < _UNDER_BAND), in_band, np.inf)
        # In the water above the first reflection, the band says nothing of a direct wave.
        in_band = np.maximum(in_band, np.median(in_band, 1, keepdims=True))
        self._steady, self._by_itself = steady, np.maximum(self.ceiling, in_band)
        self._far_under = np.where(cycles < _FAR_UNDER_BAND, in_band / _SWELL, np.inf)
        self._is_broad = power[..., -1] > _BROAD * power.max(2)
        # An event that the record's ends cut off leaks into the low frequencies.
        self._own[:, : OVERLAP - 1] = self._own[:, -OVERLAP:] = 0

    def sure(self, usual: Floats) -> Flags:
        usual = usual * self._stronger
        nearer, farther, _ = _vouched_for(usual)
        # The nearer traces do not vouch for what is steady. Far under the band, where a direct wave
        # can be strong, they vouch only for what the band or the next trace has too. The last two
        # traces have too few farther ones to go by.
        inner = slice(max(len(usual) - 2, 1))
        on_next = _FALL * _then_or_later(np.roll(usual, -1, 0)[inner])
        limit = np.where(self._steady[inner], 0, np.maximum(self._far_under[inner], on_next))
        nearer[inner] = np.minimum(nearer[inner], limit)
        most = _with_faint(np.maximum(nearer, farther), _FAINT_SWELL)
        most = most if len(usual) > 1 else self._by_itself
        sure = self._own > _SWELL * np.minimum(most, self._by_itself)
        # Long frames would smear a burst, so it is left to the short ones.
        burst = ndimage.maximum_filter1d(sure[..., -1] & self._is_broad, OVERLAP + 1, 1)
        return sure & self._sought & ~burst[..., None]


def _vouched_for(power: Floats) -> tuple[Floats, Floats, Flags]:
    """The power of signal that the nearer and that the farther traces vouch for, and the
    (trace, frame, 1) frames down to the end of the first arrivals.

    An event is also on the farther traces, then or later. Or it dies away with offset, as ground
    roll does, and is stronger on the nearer ones: at about that time, or earlier if it is among
    the first arrivals. On the nearest trace it must only die away with time.
    """
    later = _then_or_later(power)
    total = later.sum(2, keepdims=True)
    fall = ndimage.median_filter(total / (total[:, :1] + 1e-30), (5, 1, 1), mode="mirror")
    loud = ndimage.maximum_filter1d(fall > _LOUD, OVERLAP + 1, 1)
    around = ndimage.maximum_filter1d(power, 3, 1)
    earlier = ndimage.maximum_filter1d(around, _EARLIER, 1, mode="nearest", origin=_EARLIER // 2)
    nearer = np.where(loud, _quiet_before(earlier), _quiet_before(around))
    nearer[0] = np.minimum.accumulate(np.where(loud[0], np.inf, around[0]))
    nearer[:_NEAREST] = np.where(loud[:_NEAREST], np.inf, nearer[:_NEAREST])
    return nearer, _quiet_before(later[::-1])[::-1] + SILENCE * power.max(), loud


def _then_or_later(power: Floats) -> Floats:
    return np.maximum.accumulate(power[:, ::-1], 1)[:, ::-1]


def _quiet_before(power: Floats) -> Floats:
    """The second least power of the `_SIDE` traces before each, or the least of only a few."""
    least, second = np.full((2, *power.shape), np.inf, power.dtype)
    for lag in range(1, min(_SIDE + 1, len(power))):
        np.minimum(second[lag:], np.maximum(least[lag:], power[:-lag]), out=second[lag:])
        np.minimum(least[lag:], power[:-lag], out=least[lag:])
    second[: _SIDE // 2] = least[: _SIDE // 2]
    second[0] = 0
    return second


def _with_faint(power: Floats, fraction: float) -> Floats:
    """Keeps noise from being sought where it would not show beside the signal."""
    return power + fraction * np.where(np.isfinite(power), power, 0).mean(2, keepdims=True)


def _is_steady(power: Floats) -> Flags:
    early, late = np.array_split(power, [2 * power.shape[1] // 3], 1)
    level = np.maximum(power, np.median(early, 1, keepdims=True))
    return level < _STEADY * np.median(late, 1, keepdims=True)


def _roughness(power: Floats) -> float:
    """A factor of 1 or more on the bar for noise, from the (trace, frame) `power` in the band. At
    sea its logarithm changes by under `_SMOOTH` from trace to trace. On land, or with sparse
    traces, it changes more, and signal stands out further."""
    if len(power) < 2:
        return 1.0
    steps = np.abs(np.diff(np.log(power + 10 * SILENCE * power.max() + 1e-30), axis=0))
    return float(np.exp(_WARINESS * np.clip(np.quantile(steps, 0.6) - _SMOOTH, 0, 5)))
