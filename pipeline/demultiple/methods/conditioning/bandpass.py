"""The band-pass filter."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.step import Planned
from demultiple.methods.base.survey import Survey
from demultiple.methods.conditioning.mutes import outside_mutes
from demultiple.methods.conditioning.sample import by_offset, sampled_gathers
from demultiple.transforms.coherence import coherent_band
from demultiple.transforms.filters import band_pass

_CORNERS = ("low_stop_hz", "low_hz", "high_hz", "high_stop_hz")
_LOW = 0.4  # of the dominant frequency. A Ricker wavelet has under 1 % of its energy below that.
_LOW_TAPER, _HIGH_TAPER = 0.5, 1.4  # a stop corner over its pass corner: an octave, and half of one


class BandPass(Conditioner):
    """Zero-phase band-pass filter, with four corner frequencies.

    The gain is 1 from low_hz to high_hz. It falls to 0 at low_stop_hz and at high_stop_hz, along
    half a cosine. With no settings it keeps the band that the data fill.
    """

    name = "bandpass"

    low_stop_hz: float | None = Field(
        None, ge=0, description="nothing passes below this; auto: half of low_hz"
    )
    low_hz: float | None = Field(
        None,
        ge=0,
        description="the setting that matters: all passes from here, and 0 cuts no low "
        f"frequencies; auto: {_LOW:g} times the dominant frequency",
    )
    high_hz: float | None = Field(
        None,
        gt=0,
        description="all passes up to here, and the Nyquist frequency cuts no high ones; auto: "
        "the top of the data's band",
    )
    high_stop_hz: float | None = Field(
        None, gt=0, description=f"nothing passes above this; auto: {_HIGH_TAPER:g} times high_hz"
    )

    band: Literal["energy", "coherent"] = Field(
        "energy",
        description="what the automatic corners keep: all that holds energy, or only where "
        "neighbouring traces agree, which suits deconvolved data",
    )

    @model_validator(mode="after")
    def _corners_rise(self) -> Self:
        given = [(name, hz) for name in _CORNERS if (hz := getattr(self, name)) is not None]
        for (lower, low), (higher, high) in pairwise(given):
            is_taper = (lower, higher) in (_CORNERS[:2], _CORNERS[2:])
            if low > high or (low == high and not is_taper):
                raise ValueError(f"{lower} = {low:g} must be below {higher} = {high:g}")
        return self

    @property
    def needs_plan(self) -> bool:  # type: ignore[override]
        """Whether a setting is to be found on the survey."""
        return self.band == "coherent" and None in (self.low_hz, self.high_hz)

    def plan_for(self, survey: Survey) -> Planned:
        profile = survey.profile
        if not self.needs_plan:
            return Planned([self])
        if (kept := survey.choices.recall("coherent band")) is None:
            spreads = (one.amplitude[0, by_offset(one)] for one in sampled_gathers(survey))
            found = coherent_band(spreads, profile.period_samples)
            kept = survey.choices.keep("coherent band", found or [])
        if not kept:
            reason = "bandpass finds no band in which traces agree, and keeps all that has energy."
            return Planned([self], reason)
        lowest, highest = (cycles / profile.interval for cycles in kept)
        step = self._around(max(lowest, _LOW * profile.low_frequency), highest, profile)
        corners = "-".join(f"{getattr(step, name):.3g}" for name in _CORNERS)
        return Planned([step], f"bandpass keeps {corners} Hz, by where neighbouring traces agree.")

    def resolve(self, profile: Profile) -> Self:
        return self._around(_LOW * profile.low_frequency, profile.high_frequency, profile)

    def _around(self, lowest: float, highest: float, profile: Profile) -> Self:
        """With automatic corners that pass the band from `lowest` to `highest` Hz."""
        nyquist = round(0.5 / profile.interval, 9)
        for name in _CORNERS:
            if (hz := getattr(self, name) or 0) > nyquist or (hz == nyquist and "low" in name):
                raise InputError(
                    f"bandpass.{name} = {hz:g} is not below the Nyquist frequency, which is "
                    f"{nyquist:g} Hz at this sample interval"
                )
        # Automatic corners give way to those that are given.
        low = self.low_hz if self.low_stop_hz is None else self.low_hz or 2 * self.low_stop_hz
        high = self.high_hz or (self.high_stop_hz or 0) / _HIGH_TAPER
        high = high or min(max(highest, 2 * (low or 0)), nyquist)
        if low is None:
            low = min(lowest, high / 2)
        low_stop = _LOW_TAPER * low if self.low_stop_hz is None else self.low_stop_hz
        high_stop = self.high_stop_hz or min(_HIGH_TAPER * high, nyquist)
        corners = (round(hz, 9) for hz in (low_stop, low, high, high_stop))
        return type(self)(**dict(self) | dict(zip(_CORNERS, corners, strict=True)))

    def condition(self, gather: Gather) -> Floats:
        corners = [getattr(self, name) for name in _CORNERS]
        return band_pass(gather.traces, gather.interval, corners) * outside_mutes(gather)
