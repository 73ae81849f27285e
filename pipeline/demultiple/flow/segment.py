"""A segment of a flow: one conditioner, or the separators that follow each other on a gather."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from demultiple.arrays import Floats
from demultiple.flow.batch import Batch, Corrector, Traces
from demultiple.flow.guide import FlatLayerGuide, Guide, LineGuide
from demultiple.flow.removal import Removal, Safeguards, removal_by
from demultiple.gathers import Gathers, usable_traces
from demultiple.methods import Conditioner, Profile, Step
from demultiple.methods.base.conditioner import conditioned
from demultiple.methods.base.diagnostics import as_columns, meanings
from demultiple.methods.base.step import has_passes
from demultiple.methods.periodic.flat_layers import FlatLayerFit
from demultiple.transforms.moveout import mutes
from demultiple.transforms.moveout.first_reflection import water_bottom_times
from demultiple.transforms.robust import gates
from demultiple.units import WATER_VELOCITY

REMOVED = "removed"  # the diagnostic that every separator has


@dataclass(frozen=True)
class PlannedStep:
    """A resolved step. Its `label` is its name, with a number if an earlier step has that too.
    If its prediction guides a Radon filter, `leftover` is as in `flow.guide`."""

    step: Step
    label: str
    leftover: float | None = None

    @property
    def companions(self) -> dict[str, str]:
        """For each name that the step knows a companion by, the name that the flow does."""
        names = {name: name for name in self.step.needs_companions}
        return names | {self.step.label(): self.label} if has_passes(self.step) else names

    @property
    def variables(self) -> dict[str, tuple[str, str]]:
        """The units and the meaning of each of its diagnostics, by its name in a result."""
        own = meanings(self.step.diagnostics)
        if not isinstance(self.step, Conditioner):
            own[REMOVED] = "1", "energy that the step removed, over that of its input"
        return {self.variable(name): described for name, described in own.items()}

    def variable(self, diagnostic: str) -> str:
        return f"{self.label}_{diagnostic}".replace("-", "_")

    def guide(self, removal: Removal, diagnostics: Mapping[str, Floats]) -> Guide | None:
        """What its `removal` tells a Radon filter. That is copied, since subtracting overwrites."""
        if self.leftover is not None:
            return LineGuide(removal.recorded.copy(), self.leftover)
        if self.step.diagnostics is FlatLayerFit:
            return FlatLayerGuide(removal.recorded.copy(), diagnostics[self.variable("explained")])
        return None


@dataclass(frozen=True)
class Outcome:
    """What a segment makes of a `batch`.

    left: its gathers after the segment, uncorrected.
    diagnostics: (cmp,) arrays, by their names in a result.
    removals: of those separators that removed anything.
    left_by: the (cmp, offset, time) samples after each separator, by its label.
    """

    batch: Batch
    left: Gathers
    diagnostics: dict[str, Floats]
    removals: list[Removal] = field(default_factory=list)
    left_by: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class Segment:
    """`steps` share one NMO, one pick of the water bottom, and the `profile` of their input."""

    steps: tuple[PlannedStep, ...]
    profile: Profile
    corrector: Corrector
    safeguards: Safeguards

    @property
    def conditions(self) -> bool:
        return isinstance(self.steps[0].step, Conditioner)

    @property
    def takes_noise(self) -> bool:
        return takes_noise(self.steps[0].step)

    @property
    def rests_on_picks(self) -> bool:
        """Whether wrong picks can make it take primaries. A good prediction guards against that."""
        leftover = self.steps[0].leftover
        is_guarded = leftover is not None and leftover < 1
        return any(
            step.needs_velocity
            and step.fits_model
            and not (is_guarded and self.safeguards.guides(step))
            for step in (one.step for one in self.steps)
        )

    def batch(self, gathers: Gathers, velocity: Floats | None) -> Batch:
        profile = self.profile
        batch = self.corrector.batch(gathers, velocity, profile.period_samples)
        is_flat = batch.correction.nmo or self.corrector.nmo_applied
        if is_flat or not (self.conditions or any(one.step.goes_by_period for one in self.steps)):
            return batch
        water = WATER_VELOCITY * profile.metre
        return batch.with_water_bottoms(water_bottom_times(gathers, water, profile.period_samples))

    def apply(
        self, gathers: Gathers, velocity: Floats | None, companions: Mapping[str, Floats]
    ) -> Outcome:
        """With any (cmp, time) `velocity`, and the companions by the flow's names for them."""
        batch = self.batch(gathers, velocity)
        return self._condition(batch) if self.conditions else self._separate(batch, companions)

    def _condition(self, batch: Batch) -> Outcome:
        (planned,), gathers = self.steps, batch.gathers
        assert isinstance(planned.step, Conditioner)
        seen = batch.as_seen(planned.step, (gathers.amplitude, batch.correction.window), {})
        samples, found = conditioned(planned.step, seen, self.profile)
        columns = as_columns(planned.step.diagnostics, found, len(gathers))
        diagnostics = {planned.variable(name): column for name, column in columns.items()}
        return Outcome(batch, replace(gathers, amplitude=samples), diagnostics)

    def _separate(self, batch: Batch, companions: Mapping[str, Floats]) -> Outcome:
        safeguards, period, count = self.safeguards, self.profile.period, len(batch.gathers)
        idle = self.corrector.nmo_applied
        steps = [one for one in self.steps if not (idle and one.step.needs_moveout)]
        # The water bottom is picked once, on the preconditioned input if any step is to get that.
        first = next((one for one in steps if safeguards.preconditions(one.step)), None)
        if first:
            prepared = safeguards.input_of(first.step, batch.traces, batch, period)
            batch = batch.with_water_bottoms(prepared.water_bottoms(batch))

        left, removals, left_by = batch.traces, list[Removal](), dict[str, Floats]()
        diagnostics = {
            name: np.full(count, 0 if name == one.variable(REMOVED) else np.nan, np.float32)
            for one in self.steps
            for name in one.variables
        }
        guide: Guide | None = None
        for one in steps:
            step, is_prepared = one.step, one == first and not removals
            removal, found = removal_by(
                step,
                prepared if is_prepared else safeguards.input_of(step, left, batch, period),
                safeguards.protection_from(step),
                batch,
                self.profile,
                {own: companions[name] for own, name in one.companions.items()},
                guide if safeguards.guides(step) else None,
            )
            for name, column in as_columns(step.diagnostics, found, count).items():
                diagnostics[one.variable(name)] = column
            if removal:
                diagnostics[one.variable(REMOVED)] = _energy_ratio(removal.recorded, left)
                if one != steps[-1]:
                    guide = one.guide(removal, diagnostics) or guide
                samples = mutes.subtract(left.samples, removal.recorded, self.corrector.keep_mutes)
                left = Traces(samples, batch.correction)
                removals.append(removal)
            left_by[one.label] = left.samples
        gathers = replace(batch.gathers, amplitude=left.samples)
        return Outcome(batch, gathers, diagnostics, removals, left_by)


def takes_noise(step: Step) -> bool:
    return isinstance(step, Conditioner) and step.takes_noise


def as_input(left: Gathers) -> Gathers:
    """For the next segment, to which a trace that was left silent is dead, as it is in a file."""
    return replace(left, live=left.live & usable_traces(left.amplitude))


def _energy_ratio(removed: Floats, left: Traces) -> Floats:
    """(cmp,)."""
    window, samples = left.correction.window, removed.shape[2]
    part, whole = (
        gates.products(x, x, window, samples).sum((1, 2)) for x in (removed, left.samples)
    )
    return (part / np.where(whole > 0, whole, np.inf)).astype(np.float32)
