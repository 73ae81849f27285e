"""Multiple suppression via envelopes (Biryulina and Ryzhikov)."""

from __future__ import annotations

import numpy as np
import scipy
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.plane_waves import PlaneWaves
from demultiple.methods.periodic.recorded import WaterVelocity
from demultiple.transforms.prediction.deconvolution import energetic_envelope, sharp_solve

_ORDERS = 4

# These lengths are in periods of the low frequency.
_WIDTH = 0.3  # the width of the envelope's smoother
_SEA_FLOOR = 0.7  # how long its reflection lasts after its peak
_THINNEST_BED = 2.5  # how soon after the sea floor an intrabed multiple can come
_TREND = 2.0  # the width of the running mean that is taken off an envelope

_GAMMA = 0.01
_POOLED_SLOPES = 0.05  # share of the slopes over which a filter's statistics are averaged
_STRONG = 0.1  # a reflector with less of the sea floor's energy rings too little to matter


class Msve(MultipleStep):
    """Masks, in tau-p, the energy that repeats earlier energy: for multiples that lost their shape.

    The mask is the share of the energetic envelope that Sharp Deconvolution cannot predict. It
    keeps a primary only where that is the stronger.
    """

    name = "msve"
    version = 3
    before_nmo = True
    goes_by_period = True

    water_velocity: WaterVelocity = None
    order: int = Field(
        2, ge=1, le=2,
        description="1: multiples in the water; 2: also between sea floor and strongest reflector",
    )  # fmt: skip

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """An intrabed multiple can come before the first in the water."""
        start = super().removal_start(windowed)
        intrabed = self.water_bottom(windowed) + _THINNEST_BED * windowed.period
        return np.minimum(start, intrabed) if self.order == 2 else start

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        waves = PlaneWaves(gather, self.water_velocity, profile)
        panel, periods = waves.panel, waves.periods
        cycle = gather.period_samples
        # In samples since time zero, from which periods count.
        clock = (gather.times / gather.interval).round(6)
        below = clock > (periods + _SEA_FLOOR * cycle)[:, None]
        energy = energetic_envelope(panel, _WIDTH * cycle)
        nearest = np.rint(clock / periods[:, None]).clip(1, _ORDERS) * periods[:, None]
        ringing = np.abs(clock - nearest) <= _SEA_FLOOR * cycle
        # The sea floor's own multiples take one path, and peg-legs several: each has its filter.
        parts = [energy * ringing, energy * below * ~ringing]
        kept = panel * _mask(energy, [_delayed(part, periods) for part in parts], below, cycle)
        if self.order == 2:
            energy = energetic_envelope(kept, _WIDTH * cycle)
            # Time now counts from the sea floor, so a reflector's period is its time below that.
            deeper = energy * below
            peaks = clock[deeper.argmax(1)]
            strong = deeper.max(1) > _STRONG * (energy * ~below).max(1)
            source = deeper * strong[:, None] * (np.abs(clock - peaks[:, None]) < cycle)
            kept *= _mask(energy, [_delayed(source, peaks - periods)], below, cycle, most=0.25)
        return waves.traces(panel - kept)


def _delayed(rows: Floats, delays: Floats) -> Floats:
    index = np.arange(rows.shape[1])
    return np.array([np.interp(index - d, index, r, 0) for r, d in zip(rows, delays, strict=True)])


def _mask(
    energy: Floats, earlier: list[Floats], used: Floats, cycle: float, most: float = 4.0
) -> Floats:
    """(slope, time): 1 less the share of `energy` that the `earlier` energies predict (equations 3
    and 4). Energies always correlate through their means, so the fit is to their swings."""
    sources = np.stack(earlier, 1)
    swings, wanted = (
        (part - scipy.ndimage.gaussian_filter1d(part, _TREND * cycle))
        for part in (sources, energy * used)
    )
    spread = _POOLED_SLOPES * len(energy)
    normal, right = (
        scipy.ndimage.gaussian_filter1d(sums, spread, axis=0)
        for sums in (swings @ swings.swapaxes(1, 2), np.einsum("pjt,pt->pj", swings, wanted))
    )
    weights = sharp_solve(normal, right, _GAMMA).clip(0, most)
    predicted = np.einsum("pj,pjt->pt", weights, sources)
    return (1 - predicted / (energy + 1e-30)).clip(0).astype(np.float32)
