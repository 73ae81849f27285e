"""Reads gathers as the prediction needs them: preconditioned, and with their water bottoms."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Flags, Floats, Integers, unit_scale
from demultiple.gathers import Gathers
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.survey import Survey
from demultiple.methods.srme.settings import SrmeSettings
from demultiple.transforms.moveout.first_reflection import water_bottom_times
from demultiple.transforms.moveout.mutes import unmuted_window
from demultiple.transforms.robust.preconditioning import LEAST_FOLD, Preconditioning
from demultiple.units import WATER_VELOCITY

NUMERICAL_ERRORS = (ArithmeticError, ValueError)  # what a gather of absurd samples can raise
LOUDEST = 256  # times the usual peak of a gather; a louder trace would swamp a prediction
_NOISY = 4.0  # times the usual amplitude at the end of a gather


@dataclass(frozen=True)
class Reader:
    """`read` gives the CMPs at `rows`. It is small enough for a task to carry. A trace that passes
    the `ceiling` once it is preconditioned counts as dead."""

    read: Callable[[], Gathers]
    rows: slice
    step: SrmeSettings
    profile: Profile
    ceiling: float = np.inf

    @staticmethod
    def of(survey: Survey, rows: slice, step: SrmeSettings) -> Reader:
        return Reader(survey.reader(rows), rows, step, survey.profile)

    def preconditioned(self) -> tuple[Gathers, Floats]:
        """The gathers without bursts and uneven channels, and their (cmp,) water bottoms in s.
        A gather on which that fails counts as dead, so that it does not stop its neighbours."""
        return self._isolating(self.read())

    def _isolating(self, gathers: Gathers) -> tuple[Gathers, Floats]:
        with contextlib.suppress(*NUMERICAL_ERRORS), np.errstate(all="ignore"):
            return self._preconditioned(gathers)
        samples, live = np.zeros_like(gathers.amplitude), np.zeros_like(gathers.live)
        bottoms = np.full(len(gathers), np.nan)
        for row in range(len(gathers)) if len(gathers) > 1 else ():
            one, (bottoms[row],) = self._isolating(gathers[row : row + 1])
            samples[row], live[row] = one.amplitude[0], one.live[0]
        return replace(gathers, amplitude=samples, live=live), bottoms

    def _preconditioned(self, gathers: Gathers) -> tuple[Gathers, Floats]:
        window = unmuted_window(gathers.amplitude, gathers.live)
        samples = Preconditioning(gathers, window, self.profile.period).samples
        live = gathers.live & (np.maximum(samples.max(2), -samples.min(2)) < self.ceiling)
        for own, traces in zip(live, samples, strict=True) if self.step.form == "line" else ():
            if 0 < own.sum() < LEAST_FOLD:
                own[own] = self._clean(traces[own])
        gathers = replace(gathers, amplitude=np.where(live[..., None], samples, 0), live=live)
        bottoms: Floats | float | None = self.step.water_bottom_s
        if bottoms is None:
            water = water_velocity(self.step, self.profile)
            bottoms = water_bottom_times(gathers, water, self.profile.period / gathers.interval)
        return gathers, np.where(live.any(1), bottoms, np.nan)

    def _clean(self, traces: Floats) -> Flags:
        """(trace,) for a gather of too low a fold to be preconditioned. Swell on one trace would
        spread over a whole spread, and a line can interpolate that trace instead."""
        if len(traces) == 1:  # It has none to be compared with, so it counts only if that is usual.
            return np.array([len(self.profile.typical_offsets) < LEAST_FOLD])
        late = np.square(traces[:, 3 * traces.shape[1] // 4 :], dtype=float).mean(1) ** 0.5
        usual = np.quantile(late, 0.5, method="lower")
        return (late <= _NOISY * usual) | (usual == 0)


def water_velocity(step: SrmeSettings, profile: Profile) -> float:
    return step.water_velocity or WATER_VELOCITY * profile.metre


def merged(gathers: Gathers, bottom: float, profile: Profile) -> tuple[Gather, Integers, float]:
    """The live traces of `gathers` as one gather. Also returns their (2, trace) rows and slots, and
    the factor by which they were scaled to a peak near 1."""
    places = np.array(np.nonzero(gathers.live))
    places = places[:, np.abs(gathers.offsets[gathers.live]).argsort(kind="stable")]
    chosen = places[0], places[1]
    traces, window = gathers.amplitude[chosen], unmuted_window(gathers.amplitude, gathers.live)
    scale = float(unit_scale(np.abs(traces).max()))
    gather = Gather(
        cmp=int(gathers.cmp[len(gathers) // 2]),
        traces=traces * np.float32(scale),
        offsets=gathers.offsets[chosen],
        window=window[chosen],
        times=gathers.times,
        interval=gathers.interval,
        velocity=None,
        water_bottom=bottom,
        metre=profile.metre,
        period_samples=profile.period / gathers.interval,
    )
    return gather, places, scale
