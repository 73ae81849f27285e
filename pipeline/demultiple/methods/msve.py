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

_ORDERS = 4  # of the water bottom's multiples

# The paper gives no values, so these are tuned. The lengths are in dominant periods. At ±30 %,
# _WATER_BOTTOM, _TREND and _POOLED_SLOPES move a result by several dB, and the others by under 1.
_WIDTH = 0.3  # the width of the envelope's smoother
_WATER_BOTTOM = 0.7  # how long its reflection lasts after its peak
_THINNEST_BED = 2.5  # Intrabed multiples come this much later; with 0 the stack loses up to 6 dB.
_TREND = 2.0  # the width of the running mean that is taken off an envelope
_GAMMA = 0.01  # the weight of the regulariser in equation 7
_POOLED_SLOPES = 0.05  # the fraction of the slopes over which a filter's statistics are averaged


class Msve(MultipleStep):
    """Masks, in tau-p, the energy that repeats earlier energy: for multiples that lost their shape.

    The mask is the fraction of the energetic envelope E that Sharp Deconvolution cannot predict
    from earlier times (Biryulina and Ryzhikov, equations 3 to 5)::

        primaries = d (E - predicted E) / E

    It keeps a primary only where that is the stronger.
    """

    name = "msve"
    before_nmo = True
    goes_by_period = True

    water_velocity: WaterVelocity = None
    order: int = Field(
        2,
        ge=1,
        le=2,
        description="1: multiples in the water; "
        "2: also those between the water bottom and the strongest reflector",
    )

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """An intrabed multiple can come before the first in the water."""
        start = super().removal_start(windowed)
        intrabed = self.water_bottom(windowed) + _THINNEST_BED * windowed.period
        return np.minimum(start, intrabed) if self.order == 2 else start

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        waves = PlaneWaves(gather, self.water_velocity, profile)
        panel, two_way = waves.panel, waves.two_way
        period = gather.period_samples
        # In samples since time zero, from which two-way times count.
        clock = (gather.times / gather.interval).round(6)
        below = clock > (two_way + _WATER_BOTTOM * period)[:, None]
        energy = energetic_envelope(panel, _WIDTH * period)
        nearest = np.rint(clock / two_way[:, None]).clip(1, _ORDERS) * two_way[:, None]
        ringing = np.abs(clock - nearest) <= _WATER_BOTTOM * period
        # The water bottom's multiples take one path, and peg-legs several: each has its filter.
        parts = [energy * ringing, energy * below * ~ringing]
        kept = panel * _mask(energy, [_delayed(part, two_way) for part in parts], below, period)
        if self.order == 2:
            energy = energetic_envelope(kept, _WIDTH * period)
            # A reflector's intrabed multiple lags by its time below the water bottom.
            deeper = energy * below
            peaks = clock[deeper.argmax(1)]
            source = deeper * (np.abs(clock - peaks[:, None]) < period)
            kept *= _mask(energy, [_delayed(source, peaks - two_way)], below, period, most=0.25)
        return waves.traces(panel - kept)


def _delayed(rows: Floats, delays: Floats) -> Floats:
    index = np.arange(rows.shape[1])
    return np.array([np.interp(index - d, index, r, 0) for r, d in zip(rows, delays, strict=True)])


def _mask(
    energy: Floats, earlier: list[Floats], used: Floats, period: float, most: float = 4.0
) -> Floats:
    """(slope, time): 1 less the fraction of `energy` that the `earlier` ones predict (equations
    3 and 4). Energies always correlate through their means, so the fit is to their swings."""
    sources = np.stack(earlier, 1)
    swings, wanted = (
        (part - scipy.ndimage.gaussian_filter1d(part, _TREND * period))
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
