"""The task that takes one chunk of a survey through a flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.engine.memory import ALLOWANCE
from demultiple.engine.tasks import explain
from demultiple.errors import InputError
from demultiple.flow.planned import PlannedFlow
from demultiple.flow.planning import with_predicted
from demultiple.gathers import Gathers, usable_traces
from demultiple.quality import pm
from demultiple.store.base import Variable, tables_for
from demultiple.store.compact import Compact
from demultiple.store.companion import read_companion
from demultiple.store.result import (
    CONDITIONED,
    CONDITIONED_INPUT,
    FAILED,
    NOISE,
    NOISE_TAKEN,
    OK,
    TOO_DEEP,
    TOO_THIN,
    ResultStore,
)
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment, Values, Written
from demultiple.transforms.moveout.stacking import tapered_stack
from demultiple.transforms.radon.cache import OPERATORS
from demultiple.velocity import VelocityField


@dataclass(frozen=True)
class Recipe:
    """All that a chunk's result depends on, but for its samples, companions and velocities."""

    flow: PlannedFlow
    measure: pm.Measure

    @property
    def extra_variables(self) -> dict[str, Variable]:
        """Those that the flow adds to a result."""
        diagnostics = tables_for(self.flow.variables)
        for name in diagnostics.keys() & ResultStore.variables.keys():
            raise InputError(f"a step cannot report {name!r}, since every result has that variable")
        conditioned = {CONDITIONED: CONDITIONED_INPUT} if self.flow.conditions else {}
        return diagnostics | conditioned | ({NOISE: NOISE_TAKEN} if self.flow.takes_noise else {})

    def process(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats] = {}
    ) -> dict[str, NDArray[Any]]:
        """The variables of a result, for `gathers` with any (cmp, time) NMO `velocity`.
        `companions` are the (cmp, offset, time) arrays that the flow and the measure need."""
        done = self.flow.apply(gathers, velocity, companions)
        if not (np.isfinite(done.stack).all() and np.isfinite(done.stack_input).all()):
            raise FloatingPointError("the result is not finite")
        true_stack = None
        if self.measure.needs_truth:
            true = companions[pm.TRUTH]
            truth = replace(gathers, amplitude=true, live=usable_traces(true))
            batch = self.flow.segments[-1].batch(self.flow.conditioned(truth, velocity), velocity)
            flat = batch.corrected.gathers.amplitude
            true_stack = tapered_stack(flat, done.corrected.window, done.weights)
        assert done.held_back is not None
        assert done.held_back_by_time is not None
        pm_input, pm_output = self.measure.ratios(done, true_stack)
        noise = {} if done.noise is None else {NOISE: done.noise}
        return (
            done.diagnostics
            | noise
            | dict(zip(pm.LOCAL, (pm_input, pm_output), strict=True))
            | {
                "primaries": done.primaries,
                CONDITIONED: gathers.amplitude if done.conditioned is None else done.conditioned,
                "stack": done.stack,
                "stack_input": done.stack_input,
                "pm_input": pm_input,
                "pm_output": pm_output,
                "first_reflection": done.corrected.first_reflection,
                "held_back": done.held_back,
                "held_back_by_time": done.held_back_by_time,
                "status": np.select([done.too_thin, done.too_deep], [TOO_THIN, TOO_DEEP], OK),
            }
        )


@dataclass(frozen=True)
class ProcessChunk(Compact):
    """A task, for the `axes` of one shard of the result. `velocity`
    holds only the functions that they draw on. The survey and the companions are given by their
    locations. `stored_rows` say where the CMPs are in those, if the result is of a part.
    `predicted` are the (cmp,) diagnostics of the predictions."""

    assignment: Assignment
    recipe: Recipe
    survey: str
    companions: Mapping[str, str]
    axes: Axes
    velocity: VelocityField | None
    stored_rows: Integers | None = None
    predicted: Mapping[str, Floats] = field(default_factory=dict)

    def __call__(self) -> Written:
        survey, failures = SurveyStore(self.survey), dict[int, str]()
        allowed, length = ALLOWANCE.get(), survey.blocks("amplitude").shape[2]
        OPERATORS.keep_within(allowed.cache)
        assignment = self.assignment
        runs = assignment.runs(lambda fold: assignment.chunking.parts(fold, length, allowed.task))
        written = assignment.carry_out(lambda run: self._made(survey, run, failures), runs)
        return replace(written, failures=failures)

    def _made(self, survey: SurveyStore, run: slice, failures: dict[int, str]) -> Values:
        rows = self.assignment.in_store(run) if self.stored_rows is None else self.stored_rows[run]
        slots = int(self.assignment.fold[run].max())
        axes = self.axes.at(run)
        gathers = axes.with_horizons(survey.gathers(rows, slots, axes.cmp, axes.bins))
        companions = {
            name: read_companion(location, rows, slots)
            for name, location in self.companions.items()
        }
        velocity = np.full((len(gathers), len(gathers.times)), np.nan)
        if self.velocity:
            velocity = self.velocity.at(gathers.cmp, gathers.times, axes.bins)
        inputs = {"trace_offset": gathers.offsets, "live": gathers.live, "velocity": velocity}
        made = self._isolating(gathers, velocity, companions, failures)
        return (
            with_predicted(made, {name: own[run] for name, own in self.predicted.items()}) | inputs
        )

    def _isolating(
        self,
        gathers: Gathers,
        velocity: Floats,
        companions: Mapping[str, Floats],
        failures: dict[int, str],
    ) -> dict[str, NDArray[Any]]:
        """If the gathers fail together, try each alone. One that still fails passes unchanged."""
        try:
            return self.recipe.process(gathers, velocity if self.velocity else None, companions)
        except Exception as error:
            reason = explain(error)
        if len(gathers) > 1:
            each = []
            for one in (slice(row, row + 1) for row in range(len(gathers))):
                own = {name: samples[one] for name, samples in companions.items()}
                each.append(self._isolating(gathers[one], velocity[one], own, failures))
            return {name: np.concatenate([done[name] for done in each]) for name in each[0]}
        failures[int(gathers.cmp[0])] = reason
        unmeasured = (
            "pm_input",
            "pm_output",
            *pm.LOCAL,
            "first_reflection",
            "held_back",
            *self.recipe.flow.variables,
        )
        return (
            {
                "primaries": gathers.amplitude,
                CONDITIONED: gathers.amplitude,
                "status": np.array([FAILED]),
            }
            | ({NOISE: np.zeros_like(gathers.amplitude)} if self.recipe.flow.takes_noise else {})
            | {"held_back_by_time": np.full(velocity.shape, np.nan, np.float32)}
            | dict.fromkeys(("stack", "stack_input"), np.zeros(velocity.shape, np.float32))
            | dict.fromkeys(unmeasured, np.array([np.nan]))
            | ({} if gathers.water_bottom is None else {"first_reflection": gathers.water_bottom})
        )
