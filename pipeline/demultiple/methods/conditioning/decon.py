"""Spiking and gapped deconvolution."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from demultiple.arrays import Flags, Floats
from demultiple.errors import InputError
from demultiple.methods.base.conditioner import Conditioner
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.base.step import Planned
from demultiple.methods.base.survey import Survey
from demultiple.methods.conditioning.mutes import outside_mutes
from demultiple.transforms.prediction.deconvolution import prediction_error

_LENGTH = 3.0  # dominant periods, which hold a wavelet and its ghosts
_LEAST_DESIGN = 2  # operators; in fewer samples the filter would predict the reflections


class Decon(Conditioner):
    """Wiener deconvolution of each trace: spiking, or gapped if gap_ms is given.

    What a trace's earlier samples predict of it is taken out. With the autocorrelation r of its
    design window, the gap g and the prewhitening e::

        y(t) = x(t) - sum over k of f(k) x(t - g - k)
        sum over k of f(k) r(j - k) + e r(0) f(j) = r(g + j)

    It takes the wavelet for minimum phase and the reflectivity for white, so apply a gain first.
    """

    name = "decon"
    needs_plan = False

    gap_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="the setting that matters: the prediction distance, and so the length of "
        "wavelet that is kept; auto: one sample, which is spiking",
    )
    length_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description=f"length of the operator after the gap; auto: {_LENGTH:g} dominant periods",
    )
    prewhitening_percent: float = Field(
        0.1, ge=1e-4, le=100, description="added to the zero lag; more whitens less"
    )
    design_start_s: float | None = Field(
        None, description="start of the design window; auto: that of the trace"
    )
    design_end_s: float | None = Field(
        None, description="end of the design window; auto: that of the trace"
    )
    design_velocity: float | None = Field(
        None,
        gt=0,
        description="the window starts later by offset over this, to stay below the first "
        "breaks; auto: no later",
    )

    @model_validator(mode="after")
    def _window_has_a_length(self) -> Self:
        start, end = self.design_start_s, self.design_end_s
        if start is not None and end is not None and start >= end:
            raise ValueError(f"design_start_s = {start:g} must be before design_end_s = {end:g}")
        return self

    def resolve(self, profile: Profile) -> Self:
        sample = profile.rounded_ms(1e3 * profile.interval)
        record = sample * profile.samples
        for name in ("gap_ms", "length_ms"):
            if (given := getattr(self, name)) is not None and given <= sample / 2:
                raise InputError(
                    f"decon.{name} = {given:g} is under the sample interval of {sample:g} ms. "
                    "It is in ms, and not in s"
                )
        longest = profile.rounded_ms(max(record / 8, sample))
        gap = self.gap_ms or sample
        length = self.length_ms or min(profile.periods_ms(_LENGTH), longest)
        if gap + length > max(record, 2 * sample):
            raise InputError(
                f"decon's gap_ms and length_ms add up to {gap + length:g} ms, and the record has "
                f"only {record:g}"
            )
        return self.model_copy(update={"gap_ms": gap, "length_ms": length})

    def plan_for(self, survey: Survey) -> Planned:
        self.resolve(survey.profile)._window(survey.axes.times)  # to refuse it before any work
        return Planned([self])

    def condition(self, gather: Gather) -> Floats:
        gap, length = (
            max(round(round((ms or 0) / 1e3 / gather.interval, 6)), 1)
            for ms in (self.gap_ms, self.length_ms)
        )
        live = outside_mutes(gather)
        design = self._design(gather, live, gap + length)
        whitening = self.prewhitening_percent / 100
        return prediction_error(gather.traces, design, gap, length, whitening) * live

    def _design(self, gather: Gather, live: Flags, operator: int) -> Flags:
        """(trace, time). A trace that has too little in the window is designed on all of it."""
        times, slack = gather.times, 1e-6 * gather.interval
        start, end = self._window(times)
        window = (times >= start - slack) & (times <= end + slack)
        starts = start + gather.distances[:, None] / (self.design_velocity or np.inf)
        design = live & window & (times >= starts - slack)
        is_short = design.sum(1, keepdims=True) < min(_LEAST_DESIGN * operator, window.sum())
        return np.where(is_short, live, design)

    def _window(self, times: Floats) -> tuple[float, float]:
        """The design window at zero offset, in s, for a record with these (time,) `times`."""
        start = times[0] if self.design_start_s is None else self.design_start_s
        end = times[-1] if self.design_end_s is None else self.design_end_s
        operator = ((self.gap_ms or 0) + (self.length_ms or 0)) / 1e3
        is_given = (self.design_start_s, self.design_end_s) != (None, None)
        if is_given and min(end, times[-1]) - max(start, times[0]) < operator:
            raise InputError(
                f"decon's design window, {start:g} to {end:g} s, holds less of the record "
                f"({times[0]:g} to {times[-1]:g} s) than the operator is long"
            )
        return start, end
