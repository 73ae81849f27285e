"""The traditional filters (Alvarez 1995, section 4.2)."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Step
from demultiple.methods.groundroll.band import GroundRollStep, ground_roll_top
from demultiple.transforms.filters import fan_filter, low_pass
from demultiple.transforms.moveout.mutes import apply_window

_SLOWEST_REFLECTION = 2000.0  # m/s, between ground roll's velocities and those of rock
_FANS = np.array([0.1, 0.25, 0.5, 1.0])  # fractions of the widest
# Times the reflections' slope. With 1.3 the fan's edge cost clean stacks over 4 dB, and let in only
# 0.1 dB less of the ground roll.
_DIP_MARGIN = 1.5
_CUT = 0.5  # of the highest frequency of ground roll, so an octave below it
_TAPER = 0.25  # of the cut


class GroundRollLowCut(Step):
    """Low-cut filter: takes the reflections' low frequencies along with the ground roll.

    The filter has zero phase. Its gain is 0 up to cut_hz, and rises linearly to 1 over taper_hz
    (Alvarez 1995, section 4.2).
    """

    name = "groundroll-lowcut"
    before_nmo = True
    needs_velocity = False

    cut_hz: float | None = Field(
        None,
        gt=0,
        description="the setting that matters: all below is removed; auto: from the band",
    )
    taper_hz: float | None = Field(
        None, gt=0, description="how far above cut_hz the filter ends; auto: a quarter of cut_hz"
    )

    def resolve(self, profile: Profile) -> Self:
        cut, taper = self._edge(profile)
        return self.model_copy(update={"cut_hz": cut, "taper_hz": taper})

    def _edge(self, profile: Profile) -> tuple[float, float]:
        cut = self.cut_hz or _CUT * ground_roll_top(profile)
        return cut, self.taper_hz or _TAPER * cut

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        gathers, (cut, taper) = windowed.gathers, self._edge(profile)
        low = low_pass(gathers.amplitude, gathers.interval, cut, cut + taper)
        return apply_window(np.ascontiguousarray(low), windowed.window)


class FanStep(GroundRollStep):
    """A method that tells reflections by their apparent velocity before NMO."""

    before_nmo = True
    needs_velocity = False

    min_velocity: float | None = Field(
        None, gt=0, description="slowest apparent velocity that is kept; auto: 2000 m/s"
    )

    def slopes(self, gather: Gather) -> tuple[float, float]:
        """The range of dt/dx that is kept.

        In CMPs, as gathers with picks are taken to be, reflections only dip away from the source.
        In shot records they can dip either way.

        Parameters
        ----------
        gather : Gather
            The gather, which gives the unit of length and any picks.

        Returns
        -------
        least, most : float
            The slopes in s per unit of offset.
        """
        steepest = 1 / (self.min_velocity or _SLOWEST_REFLECTION * gather.metre)
        return -steepest if gather.velocity is None else -0.05 * steepest, steepest


class GroundRollFk(FanStep):
    """F-K fan filter before NMO: leaves the ground roll that aliases into the fan.

    A narrower fan lets in less, so with picks it narrows with time as the reflections' dips do.
    The slope of a reflection at the offset x and the time t is::

        dt/dx = x / (t v²)

    The source is Alvarez (1995), section 4.2.2.
    """

    name = "groundroll-fk"

    taper_percent: float = Field(
        40.0, gt=0, le=100, description="width of the fan's edges, which are centred on its limits"
    )

    def reflections(self, gather: Gather, high: Floats) -> Floats:
        low, steepest = self.slopes(gather)
        if gather.velocity is None:
            return self._fan(gather, low, steepest)
        widths = steepest * _FANS
        needed = _DIP_MARGIN * _reflection_slopes(gather, gather.velocity) + widths[0]
        return sum(
            np.interp(needed, widths, chosen).astype(np.float32) * self._fan(gather, low, width)
            for width, chosen in zip(widths, np.eye(len(widths)), strict=True)
        )  # type: ignore[return-value]

    def _fan(self, gather: Gather, low: float, high: float) -> Floats:
        half = self.taper_percent / 200
        slopes = (low * (1 + half), low * (1 - half), high * (1 - half), high * (1 + half))
        return fan_filter(gather.traces, gather.distances, gather.interval, slopes, (0, 1, 1, 0))


def _reflection_slopes(gather: Gather, velocity: Floats) -> Floats:
    """(trace, time): dt/dx = x / (t v²) of the reflection that the picks put at each sample."""
    slopes = []
    for distance in gather.distances:
        arrivals = np.hypot(gather.times, distance / velocity).clip(gather.interval)
        along = distance / (arrivals * velocity**2)
        slopes.append(np.interp(gather.times, np.maximum.accumulate(arrivals), along))
    return np.array(slopes)
