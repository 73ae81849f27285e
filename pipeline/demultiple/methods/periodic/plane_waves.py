"""A gather in tau-p, where multiples repeat at one lag along each trace."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.methods.periodic.recorded import Recorded, water_speed
from demultiple.transforms.radon.fx import Radon

_MOST_SLOPES = 600  # This bounds the cost on long spreads.
_FLATTEST_RAY = 0.95  # the sine of its angle in the water; at 1 the multiples would have no lag
# These are tuned. At ±30 % the first moves a result by 0.2 dB, and the second by up to 1.3 dB.
_PREWHITENING_PERCENT = 3.0
_OPERATOR = 1.5  # dominant periods

OperatorLength = Annotated[
    float | None,
    Field(
        gt=0,
        le=LONGEST_MS,
        description="the setting that matters: the length of the filter's two parts, which lie "
        f"around one and two water-layer two-way times; auto: {_OPERATOR:g} dominant periods",
    ),
]


def operator_length(given_ms: float | None, profile: Profile) -> float:
    """In ms."""
    return given_ms or profile.periods_ms(_OPERATOR)


class PlaneWaves:
    """panel: (slope, time), the gather's least-squares slant stack.
    two_way: (slope,) the water layer's two-way time in samples. For the vertical time T and the
        velocity v, it is T sqrt(1 - p² v²) at the slope p.
    """

    def __init__(self, gather: Gather, water_velocity: float | None, profile: Profile) -> None:
        self._recorded, self._interval = Recorded(gather), gather.interval
        crossing = gather.distances[-1] / (water_velocity or water_speed(gather))
        count = int(np.clip(round(1.2 * crossing * profile.high_frequency, 6), 20, _MOST_SLOPES))
        sines = np.linspace(-0.05, 1.02, count)
        self._radon = Radon(
            offsets=gather.distances,
            moveouts=sines * crossing,
            samples=len(gather.times),
            interval=gather.interval,
            curve="linear",
            max_frequency=profile.high_frequency,
            prewhitening_percent=_PREWHITENING_PERCENT,
        )
        cosines = np.sqrt(1 - np.minimum(sines, _FLATTEST_RAY) ** 2)
        self.two_way = cosines * round(gather.water_bottom / gather.interval, 6)
        self.panel = self._radon.inverse(self._recorded.gather.traces)

    def lags(self, operator_ms: float) -> Integers:
        """(slope, lag) in samples. They lie around one two-way time and two, since peg-legs ring at
        both the source and the receiver."""
        half = round(round(operator_ms / 2e3 / self._interval, 6))
        two_way = np.maximum(self.two_way, 3 * half + 2)
        centres = np.rint(two_way[:, None] * (1, 2)).astype(np.int64)
        return (centres[..., None] + np.arange(-half, half + 1)).reshape(len(two_way), -1)

    def traces(self, panel: Floats) -> Floats:
        """The (trace, time) gather that a (slope, time) `panel` models."""
        return self._recorded.as_given(self._radon.forward(panel))
