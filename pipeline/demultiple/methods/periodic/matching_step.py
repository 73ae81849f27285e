"""The settings of the steps that match a model of the multiples to the data."""

from __future__ import annotations

from typing import ClassVar, Self

from pydantic import Field

from demultiple.errors import InputError
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.transforms.prediction.matching import WINDOW, Windows

_MOST_TRACES = 1001


class MatchingStep(MultipleStep):
    """A subclass gives its filter's usual and longest length, in dominant periods. A longer filter
    would cost much, and could shape the model into primaries."""

    usual_filter: ClassVar[float]
    longest_filter: ClassVar[float]

    filter_ms: float | None = Field(
        None, gt=0, le=LONGEST_MS, description="the length of the filter that matches the model"
    )
    window_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="the length of the tapered windows in which the filtered model is corrected "
        f"in size, phase and time; auto: {WINDOW:g} dominant periods",
    )
    window_traces: int | None = Field(
        None,
        ge=1,
        le=_MOST_TRACES,
        description="the width of those windows, which is made odd; auto: 5",
    )

    def resolve(self, profile: Profile) -> Self:
        filled = {
            "filter_ms": self.filter_ms or profile.periods_ms(self.usual_filter),
            "window_ms": self.window_ms or profile.periods_ms(WINDOW),
            "window_traces": (self.window_traces or Windows().traces) | 1,
        }
        sample, longest = round(1e3 * profile.interval, 9), profile.periods_ms(self.longest_filter)
        if self.filter_ms and not sample <= self.filter_ms <= longest:
            raise InputError(
                f"{self.name}.filter_ms is {self.filter_ms:g}, and on these data must be from "
                f"{sample:g} ms, which is one sample, to {longest:g} ms, which is "
                f"{self.longest_filter:g} dominant periods"
            )
        if filled["window_ms"] < (period := profile.periods_ms(1)):
            raise InputError(
                f"{self.name}.window_ms is {self.window_ms:g}, and must be at least the dominant "
                f"period of these data, which is {period:g} ms"
            )
        return self.model_copy(update=filled)

    def filter_scale(self, profile: Profile) -> float:
        """The filter's length over the usual one."""
        return _over_usual(self.filter_ms, self.usual_filter, profile)

    def windows(self, profile: Profile) -> Windows:
        scale = _over_usual(self.window_ms, WINDOW, profile)
        return Windows(scale, self.window_traces or Windows().traces)


def _over_usual(given_ms: float | None, periods: float, profile: Profile) -> float:
    """The rounded length that a run records gives exactly 1, as `auto` does."""
    return given_ms / profile.periods_ms(periods) if given_ms else 1.0
