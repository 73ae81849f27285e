"""Plans a flow, and runs its passes, with everything in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.flow.horizons import placed, read_gates
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import Planner, Prediction
from demultiple.flow.segment import PlannedStep
from demultiple.flow.stored import reading_from, storing
from demultiple.gathers import Gathers
from demultiple.methods import Diagnostics, Pass, Profile, Step, Survey
from demultiple.methods.base.diagnostics import as_columns
from demultiple.methods.base.passes import carried_out
from demultiple.places import Places

_ROWS_AT_ONCE = 32


@dataclass
class Held:
    """A volume in memory, whose `samples` are (cmp, slot, sample)."""

    samples: Floats = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))

    def read(self, rows: slice | Integers, slots: int) -> Floats:
        held = np.array(self.samples[rows, :slots], np.float32)
        return np.pad(held, ((0, 0), (0, slots - held.shape[1]), (0, 0)))

    def read_slot(self, rows: slice, slot: int) -> Floats:
        return self.samples[rows, slot].copy()


class InMemory(Planner):
    def predict(self, planned: PlannedStep, survey: Survey, earlier: PlannedFlow) -> Prediction:
        if earlier.segments:
            samples, _ = _computed(storing(survey, _no_digests(survey.axes)), survey.axes)
            survey = reading_from(Held(samples), survey, _no_digests(survey.axes))
        work = planned.step.prediction_pass(survey, _Workspace(survey.axes))
        samples, diagnostics = _computed(work, survey.axes, planned.step.diagnostics)
        return Prediction(Held(samples), diagnostics)


def survey_of(
    gathers: Gathers, velocity: Floats | None, profile: Profile, nmo_applied: bool
) -> Survey:
    """`gathers` as a whole survey that has no headers, with any NMO `velocity`."""
    axes = _axes_of(gathers, profile)

    def velocities(rows: slice) -> Floats | None:
        shape = len(gathers), axes.samples
        return None if velocity is None else np.broadcast_to(velocity, shape)[rows]

    def slots(rows: slice | Integers) -> tuple[slice | Integers, slice]:
        return rows, slice(int(axes.fold[rows].max()))

    def read(rows: slice) -> Gathers:
        by_slot = ("amplitude", "offsets", "live")
        own = {name: getattr(gathers, name)[slots(rows)].copy() for name in by_slot}
        return replace(gathers[rows], **own)

    return Survey(
        axes=axes,
        profile=profile,
        reader=lambda rows: partial(read, rows),
        offset_reader=lambda rows: (
            lambda: (gathers.offsets[slots(rows)], gathers.live[slots(rows)])
        ),
        velocity_reader=lambda rows: partial(velocities, rows),
        positions=lambda rows: np.zeros((*gathers.live[slots(rows)].shape, 2, 2)),
        digests=_no_digests(axes),
        velocity_digests=_no_digests(axes),
        nmo_applied=nmo_applied,
    )


def with_gates(gathers: Gathers, steps: Sequence[Step], profile: Profile) -> Gathers:
    """`gathers` in any order, with the horizons that the `steps` name."""
    if not (horizons := read_gates(steps)):
        return gathers
    _, first, back = np.unique(gathers.cmp, return_index=True, return_inverse=True)
    axes = _axes_of(gathers, profile).at(first)
    named, _ = placed(horizons, axes, partial(Places.unknown, axes.cmp, axes.bins), profile.metre)
    return replace(gathers, horizons={name: times[back] for name, times in named.items()})


def _axes_of(gathers: Gathers, profile: Profile) -> Axes:
    is_trace = gathers.live | (np.nan_to_num(gathers.offsets) != 0)
    return Axes(
        cmp=gathers.cmp,
        fold=(is_trace * np.arange(1, is_trace.shape[1] + 1)).max(1).clip(1),
        bins=gathers.bins,
        samples=gathers.amplitude.shape[2],
        interval=gathers.interval,
        start=gathers.start,
        length_unit=profile.length_unit,
        water_bottom=gathers.water_bottom,
    )


@dataclass
class _Workspace:
    """It writes each pass whole, and once."""

    axes: Axes
    _volumes: dict[str, Held] = field(default_factory=dict)

    def volume(self, name: str) -> Held:
        return self._volumes.setdefault(name, Held())

    def write(self, name: str, work: Pass, needed: Flags | None = None) -> None:
        if not len(self.volume(name).samples):
            self.volume(name).samples, _ = _computed(work, self.axes)

    def results(self, label: str, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        return [task() for task in tasks]


def _computed(
    work: Pass, axes: Axes, kind: type[Diagnostics] | None = None
) -> tuple[Floats, dict[str, Floats]]:
    count, own = len(axes.cmp), work.axes_on(axes)
    samples = np.zeros((count, int(own.fold.max()), own.samples), np.float32)
    diagnostics = as_columns(kind, (), count)
    if work.prepare:
        work.prepare(np.ones(count, bool))
    size = max(work.half_width, _ROWS_AT_ONCE)
    for rows in (slice(first, min(first + size, count)) for first in range(0, count, size)):
        traces, found = carried_out(work.computation(rows), own.fold[rows], own.samples, kind)
        samples[rows, : traces.shape[1]] = traces
        for name, column in found.items():
            diagnostics[name][rows] = column
    return samples, diagnostics


def _no_digests(axes: Axes) -> Callable[[], Integers]:
    """Nothing in memory is used again, so nothing has to be told apart."""
    return partial(np.zeros, len(axes.cmp), np.uint64)
