"""Multiples made random by shuffling the offsets, and removed by prediction-error filters."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.transforms.prediction.lateral_prediction import predict_laterally

# These are tuned. Each moves a result by 1 to 2 dB at ±30 %.
_SUBCUBE_PANELS = 4  # shufflings in a subcube
_WINDOW = 5.0  # dominant periods in a subcube
_HALF_WIDTH = 2  # traces of the filter to either side


class Pef(MultipleStep):
    """Offset randomisation and prediction-error filters: reaches near offsets, but flattens AVO.

    In a gather with its traces shuffled, primaries are still flat and multiples look like random
    noise. Many shufflings form a cube; what its traces predict of each other is kept, and averaged.
    With the filter a fitted by least squares in each small subcube::

        primaries(s, x, t) = sum a(i, j, k) d(s - i, x - j, t - k),    (i, j) not (0, 0)

    Here s counts the shufflings and x the shuffled traces. The manual's page on the papers has the
    source.
    """

    name = "pef"
    draws_random_numbers = True

    shufflings: int = Field(
        8, ge=1, le=256, description="the setting that matters: more give a smoother result"
    )
    dimensions: int = Field(3, ge=2, le=3, description="3: the filter also spans the shufflings")
    window_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description=f"length of a subcube; auto: {_WINDOW:g} dominant periods",
    )
    window_traces: int = Field(20, ge=5, description="width of a subcube")
    iterations: int = Field(10, ge=1, le=200, description="steps for a filter that starts at zero")
    warm_start: bool = Field(True, description="start each filter from the last, and take one step")
    balance: bool = Field(
        True, description="strong time gates are turned down for the fit, and restored afterwards"
    )

    def resolve(self, profile: Profile) -> Self:
        return self.model_copy(update={"window_ms": self._window_ms(profile)})

    def _window_ms(self, profile: Profile) -> float:
        return self.window_ms or profile.periods_ms(_WINDOW)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        gain = gather.balancing_gain() if self.balance else np.float32(1)
        traces = replace(gather, traces=gather.traces * gain).filled
        orders = np.tile(np.arange(len(traces)), (self.shufflings, 1))
        panels = (-1, 0, 1) if self.dimensions == 3 and self.shufflings > 2 else (0,)
        lags = itertools.product(panels, range(-_HALF_WIDTH, _HALF_WIDTH + 1), (-1, 0, 1))
        taps = np.array([lag for lag in lags if any(lag[:2])])
        long = 2 * max(round(round(self._window_ms(profile) / 2e3 / gather.interval, 6)), 2)
        predicted = predict_laterally(
            traces=traces,
            orders=gather.random().permuted(orders, axis=1),
            taps=taps,
            subcube=(_SUBCUBE_PANELS if len(panels) > 1 else 1, self.window_traces, long),
            first_steps=self.iterations,
            later_steps=1 if self.warm_start else self.iterations,
            warm=self.warm_start,
        )
        return (traces - predicted) / gain
