"""Reads a survey's gathers as the prediction needs them: steadied, and with their sea floor."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Flags, Floats, Integers, unit_scale
from demultiple.gathers import Gathers
from demultiple.methods import Gather, Profile
from demultiple.methods.srme import Srme
from demultiple.store.base import Axes
from demultiple.store.survey import SurveyStore
from demultiple.transforms.moveout.first_reflection import sea_floor
from demultiple.transforms.moveout.mutes import unmuted_window
from demultiple.transforms.robust.preconditioning import LEAST_FOLD, Preconditioning
from demultiple.units import WATER_VELOCITY, metre_in

NUMERICAL_ERRORS = (ArithmeticError, ValueError)  # what a gather of absurd samples can raise
LOUDEST = 256  # times the usual peak of a gather; a louder trace would swamp a prediction
_NOISY = 4.0  # times the usual amplitude at the end of a gather


@dataclass(frozen=True)
class Reader:
    """Reads the CMPs `cmp`, which start at the row `first` of the survey at `location`. It is small
    enough for a task to carry. A trace that passes the `ceiling` once steadied counts as dead."""

    location: str
    first: int
    cmp: Integers
    fold: Integers
    step: Srme
    profile: Profile
    ceiling: float = np.inf

    @staticmethod
    def of(survey: SurveyStore, rows: slice, step: Srme, profile: Profile) -> Reader:
        axes: Axes = survey.axes
        first = max(rows.start, 0)
        rows = slice(first, rows.stop)
        return Reader(survey.location, first, axes.cmp[rows], axes.fold[rows], step, profile)

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.cmp))

    def recorded(self) -> Gathers:
        return SurveyStore(self.location).gathers(self.rows, int(self.fold.max()), self.cmp)

    def steadied(self) -> tuple[Gathers, Floats]:
        """The gathers without bursts and uneven channels, and their (cmp,) sea floors in s.
        A gather on which that fails counts as dead, so that it does not stop its neighbours."""
        return self._isolating(self.recorded())

    def _isolating(self, gathers: Gathers) -> tuple[Gathers, Floats]:
        with contextlib.suppress(*NUMERICAL_ERRORS), np.errstate(all="ignore"):
            return self._steadied(gathers)
        samples, live = np.zeros_like(gathers.amplitude), np.zeros_like(gathers.live)
        floors = np.full(len(gathers), np.nan)
        for row in range(len(gathers)) if len(gathers) > 1 else ():
            one, (floors[row],) = self._isolating(gathers[row : row + 1])
            samples[row], live[row] = one.amplitude[0], one.live[0]
        return replace(gathers, amplitude=samples, live=live), floors

    def _steadied(self, gathers: Gathers) -> tuple[Gathers, Floats]:
        window = unmuted_window(gathers.amplitude, gathers.live)
        samples = Preconditioning(gathers, window, self.profile.period).samples
        live = gathers.live & (np.maximum(samples.max(2), -samples.min(2)) < self.ceiling)
        for own, traces in zip(live, samples, strict=True) if self.step.form == "line" else ():
            if 0 < own.sum() < LEAST_FOLD:
                own[own] = self._calm(traces[own])
        gathers = replace(gathers, amplitude=np.where(live[..., None], samples, 0), live=live)
        floors: Floats | float | None = self.step.water_bottom_s
        if floors is None:
            water = water_velocity(self.step, self.profile)
            floors = sea_floor(gathers, water, self.profile.period / gathers.interval)
        return gathers, np.where(live.any(1), floors, np.nan)

    def _calm(self, traces: Floats) -> Flags:
        """(trace,) for a gather that is too thin to be steadied. Swell on one trace would spread
        over a whole spread, and a line can interpolate that trace instead."""
        if len(traces) == 1:  # It has none to be compared with, so it counts only if that is usual.
            return np.array([len(self.profile.typical_offsets) < LEAST_FOLD])
        late = np.square(traces[:, 3 * traces.shape[1] // 4 :], dtype=float).mean(1) ** 0.5
        usual = np.quantile(late, 0.5, method="lower")
        return (late <= _NOISY * usual) | (usual == 0)


def metre_of(profile: Profile) -> float:
    return metre_in(profile.length_unit, max(profile.typical_offsets, default=0))


def water_velocity(step: Srme, profile: Profile) -> float:
    return step.water_velocity or WATER_VELOCITY * metre_of(profile)


def merged(gathers: Gathers, floor: float, profile: Profile) -> tuple[Gather, Integers, float]:
    """The live traces of `gathers` as one gather. Also returns their (2, trace) rows and slots, and
    the factor by which they were scaled to a peak near 1."""
    places = np.array(np.nonzero(gathers.live))
    places = places[:, np.abs(gathers.offsets[gathers.live]).argsort(kind="stable")]
    chosen = places[0], places[1]
    traces, window = gathers.amplitude[chosen], unmuted_window(gathers.amplitude, gathers.live)
    scale = float(unit_scale(np.abs(traces).max()))
    gather = Gather(
        int(gathers.cmp[len(gathers) // 2]), traces * np.float32(scale), gathers.offsets[chosen],
        window[chosen], gathers.times, gathers.interval, None, floor, metre_of(profile),
        period_samples=profile.period / gathers.interval,
    )  # fmt: skip
    return gather, places, scale
