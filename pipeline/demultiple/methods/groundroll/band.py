"""What the methods that find ground roll by its moveout share: its band, and balancing (4.4)."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.methods.base.gather_step import Gather, GatherStep
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Planned
from demultiple.methods.base.survey import Survey
from demultiple.methods.conditioning.sample import sampled_gathers
from demultiple.methods.groundroll.extent import ground_roll_end
from demultiple.transforms.filters import low_pass
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.robust.protection import Protection

_TAPER = 0.25  # of the highest frequency; tuned, and 30 % either way moves a result by 0.5 dB
_GAIN = 32  # cycles of the highest frequency; tuned, and 30 % moves a result by under 0.2 dB
# These are tuned. On ten earths with ground roll between 3 and 40 Hz, the lesser of the two came
# within 5 dB of a limit set from the true band, and mostly within 1.5 dB. Either alone does worse:
# the first where ground roll is weak, and the second where it lies far below the reflections.
_OF_LOW, _OF_HIGH = 2.6, 0.55
# Where ground roll is weak, that limit lies far up in the reflections. It then comes down to this
# multiple of where the ground roll is seen to end, which leaves room for its tail and the taper.
_OF_END = 1.7
_LEAST_OF_LOW = 1.4  # Ground roll that is too weak to be seen may still reach so far.


def ground_roll_top(profile: Profile) -> float:
    """The frequency in Hz below which ground roll is looked for. Where there is much of it, it
    sets the survey's low frequency, and it seldom fills more than half of the band."""
    return round(min(_OF_LOW * profile.low_frequency, _OF_HIGH * profile.high_frequency), 9)


class GroundRollStep(GatherStep):
    """Takes from the low frequencies all that the method does not find to be reflections."""

    fits_model = True

    max_frequency_hz: float | None = Field(
        None,
        gt=0,
        description="the setting that matters: nothing is removed above this; auto: from the data",
    )
    balance: bool = Field(
        True, description="balance the traces and gain them in time; both are undone afterwards"
    )

    def doubts(self) -> Protection:
        return Protection(by_trace=True)

    @property
    def needs_plan(self) -> bool:  # type: ignore[override]
        """Whether a setting is to be found on the survey."""
        return self.max_frequency_hz is None

    def plan_for(self, survey: Survey) -> Planned:
        if not self.needs_plan:
            return Planned([self])
        profile = survey.profile
        if (end := survey.choices.recall("end of ground roll")) is None:
            gathers = (one.amplitude[one.live] for one in sampled_gathers(survey))
            found = ground_roll_end(gathers, profile.period_samples)
            end = survey.choices.keep("end of ground roll", found)
        seen = max(_OF_END * end / profile.interval, _LEAST_OF_LOW * profile.low_frequency)
        top = min(seen, ground_roll_top(profile))
        return Planned([self.model_copy(update={"max_frequency_hz": round(top, 9)})])

    def resolve(self, profile: Profile) -> Self:
        top = self.max_frequency_hz or ground_roll_top(profile)
        return self.model_copy(update={"max_frequency_hz": top})

    @property
    def top(self) -> float:
        """The `max_frequency_hz` of a resolved step."""
        if self.max_frequency_hz is None:
            raise InputError(f"{self.name} must be resolved before it is applied")
        return self.max_frequency_hz

    def cycle(self, gather: Gather) -> float:
        """The length of one cycle of `top`, which is the unit of the step's windows.

        Parameters
        ----------
        gather : Gather
            The gather whose time axis counts.

        Returns
        -------
        float
            The length in samples, and at most that of the record.
        """
        return min(round(1 / (self.top * gather.interval), 6), len(gather.times))

    def reflections(self, gather: Gather, high: Floats) -> Floats:
        """The reflections in the band of the ground roll. All else in that band is removed.

        Parameters
        ----------
        gather : Gather
            The frequencies below `top`, balanced if `balance` is set.
        high : ndarray, (trace, time)
            The gather's other frequencies, on the same scale.

        Returns
        -------
        ndarray, (trace, time)
            The part of the gather's traces to keep.
        """
        raise NotImplementedError

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        top = self.top
        low = low_pass(gather.traces, gather.interval, (1 - _TAPER) * top, top)
        high = gather.traces - low
        gain = _gain(gather, high, self.cycle(gather)) if self.balance else np.float32(1)
        balanced = replace(gather, traces=low * gather.unmuted * gain)
        parts = [(np.arange(len(low)), balanced)]
        for traces, part in balanced.sides(self.min_fold) if self.before_nmo else parts:
            balanced.traces[traces] -= self.reflections(part, (high * gain)[traces])
        return balanced.traces / gain


def _gain(gather: Gather, high: Floats, cycle: float) -> Floats:
    """(trace, time). It is measured on the `high` frequencies, which show a trace's coupling and
    the spreading loss; ground roll would make it vary with offset, and so distort AVO."""
    power = np.square(high, dtype=np.float64) * gather.unmuted + 1e-6 * np.mean(gather.traces**2)
    mean = power.sum(0) / np.maximum(gather.unmuted.sum(0), 1)
    in_time = balancing_gain(mean[None] + 0.01 * mean.max(), round(_GAIN * cycle))
    by_trace = (power * in_time**2).sum(1) / np.maximum(gather.unmuted.sum(1), 1)
    by_trace = np.clip(by_trace / np.median(by_trace), 0.01, 100)[:, None] ** -0.5
    return (in_time / in_time.max() * by_trace).astype(np.float32)
