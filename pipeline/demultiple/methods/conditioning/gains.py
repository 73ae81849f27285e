"""Gains in time: one that is the same for every trace, and one that follows each."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.conditioning.mutes import outside_mutes
from demultiple.transforms.gain import automatic_gain

_WIDEST_DB = 200  # over a record; no recording has such a range
_WINDOW = 10.0  # dominant periods, which is the usual 500 ms at 20 Hz


class Gain(Conditioner):
    """Gain by a power of time, for spreading and absorption: keeps relative amplitudes.

    With the time t in s since the shot, which includes any recording delay::

        gain(t) = |t|^power 10^(db_per_s t / 20)

    The opposite settings take it off again, but for a sample at time zero.
    """

    name = "gain"

    power: float = Field(
        2.0, ge=-6, le=6, description="the setting that matters: the power of time"
    )
    db_per_s: float = Field(0.0, description="an exponential gain on top of that, in dB a second")

    def resolve(self, profile: Profile) -> Self:
        if (span := abs(self.db_per_s) * profile.samples * profile.interval) > _WIDEST_DB:
            raise InputError(
                f"gain.db_per_s = {self.db_per_s:g} makes {span:.0f} dB over this record, and the "
                f"limit is {_WIDEST_DB}"
            )
        return self

    def condition(self, gather: Gather) -> Floats:
        times = gather.times
        is_zero = np.abs(times) < 1e-6 * gather.interval
        by_power = np.where(is_zero, self.power == 0, np.abs(times + is_zero) ** self.power)
        return gather.traces * (by_power * 10 ** (self.db_per_s * times / 20))


class Agc(Conditioner):
    """Automatic gain control: evens out every trace in time, and so gives up true amplitudes.

    Each sample is divided by the rms amplitude in a window around it, so the result has an rms
    near 1. Muted samples, and those beyond the record, do not count in the window.
    """

    name = "agc"

    window_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="the setting that matters: a longer window keeps more of the contrast; auto: "
        f"{_WINDOW:g} dominant periods",
    )

    def resolve(self, profile: Profile) -> Self:
        window = self.window_ms or profile.periods_ms(_WINDOW)
        if window < 2e3 * profile.interval:
            raise InputError(
                f"agc.window_ms = {window:g} is under two sample intervals of "
                f"{1e3 * profile.interval:g} ms. It is in ms, and not in s"
            )
        return self.model_copy(update={"window_ms": window})

    def condition(self, gather: Gather) -> Floats:
        half_width = round(round((self.window_ms or 0) / 2e3 / gather.interval, 6))
        return gather.traces * automatic_gain(gather.traces, outside_mutes(gather), half_width)
