"""The F-K filter for multiples (Alvarez 1995, section 5.2)."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.transforms.filters import fan_filter

# The default is in dominant periods, and is a compromise: ±30 % moves a result by up to 3 dB, as
# less removes more of the multiples and harms the primaries more.
_REJECT = 3.0


class Fk(MultipleStep):
    """F-K fan filter after NMO: cheap, but blind at near offsets, where multiples are flat.

    It removes what dips away from the source (Alvarez 1995, section 5.2). An event of slope p lies
    on the line k = -p f of the gather's 2-D spectrum D, so for a gain G that rises with the slope::

        multiples(k, f) = G(-k / f) D(k, f)

    A dip is given as the time that it would gain over the whole spread, so an event with a residual
    moveout q has the dip 2 q at the far offset.
    """

    name = "fk"

    reject_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="the setting that matters: steeper dips go; "
        f"auto: {_REJECT:g} dominant periods",
    )
    taper_percent: float = Field(
        70.0, gt=0, le=100, description="part of reject_ms over which the filter fades in"
    )
    balance: bool = Field(
        True, description="strong time gates are turned down for the fit, and restored afterwards"
    )

    def resolve(self, profile: Profile) -> Self:
        return self.model_copy(update={"reject_ms": self._reject_ms(profile)})

    def _reject_ms(self, profile: Profile) -> float:
        return self.reject_ms or profile.periods_ms(_REJECT)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        reject = self._reject_ms(profile) / 1e3 / gather.distances[-1]
        slopes = (reject * (1 - self.taper_percent / 100), reject)
        traces, gain = gather.filled, np.ones(1, np.float32)
        if self.balance:
            # Flat events are set aside, since a gain that varies with offset would give them dips.
            gain = gather.balancing_gain()
            weights = gain**2 * gather.unmuted
            flat = (weights * gather.traces).sum(0) / (weights.sum(0) + 1e-20)
            traces = (gather.traces - flat) * gather.unmuted * gain
        return fan_filter(traces, gather.distances, gather.interval, slopes, (0, 1)) / gain
