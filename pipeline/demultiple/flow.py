"""Named steps made into a validated flow, which can be applied to gathers in memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from demultiple import storage
from demultiple.arrays import Flags, Floats
from demultiple.errors import InputError, unknown
from demultiple.gathers import CorrectedGathers, Gathers
from demultiple.methods import Hybrid, Profile, Step, method_named
from demultiple.settings import Settings
from demultiple.textfiles import lower_keys, read_yaml
from demultiple.transforms import mutes
from demultiple.transforms.first_reflection import first_reflection
from demultiple.transforms.nmo import DEFAULT_MAX_STRETCH, Nmo
from demultiple.transforms.stacking import stack
from demultiple.velocity import VelocityField


@dataclass(frozen=True)
class Processed:
    """What a flow makes of gathers.

    primaries: (cmp, offset, time), the input less what was removed, in the input's domain.
    stack, stack_input: (cmp, time), after and before.
    corrected: the input after NMO, with its mute and first reflections.
    removed: (cmp, offset, time), what the steps took from `corrected`; None for nothing.
    too_thin: (cmp,), passed through by a step for lack of traces.
    too_deep: (cmp,), passed through by a step since the record ends before the first multiple.
    """

    primaries: Floats
    stack: Floats
    stack_input: Floats
    corrected: CorrectedGathers
    removed: Floats | None
    too_thin: Flags
    too_deep: Flags


class Flow(Settings):
    """NMO, the steps in order, and the inverse NMO of what they removed."""

    steps: tuple[Step, ...] = Field((Hybrid(),), min_length=1)
    max_stretch: float = Field(
        DEFAULT_MAX_STRETCH, gt=1, description="largest NMO stretch factor kept"
    )
    keep_mutes: bool = Field(True, description="muted zeros stay zero and are not counted in fold")

    @classmethod
    def from_dict(cls, described: Mapping[str, Any]) -> Flow:
        """From the form that `to_dict` gives and flow files have."""
        values = lower_keys(dict(described), "a flow")
        if "steps" in values:
            if not isinstance(values["steps"], list | tuple) or not values["steps"]:
                raise InputError("'steps' must be a list of methods, such as '- hybrid: {}'")
            values["steps"] = tuple(_step(entry) for entry in values["steps"])
        return cls(**values)

    @classmethod
    def load(cls, path: storage.PathLike) -> Flow:
        """From a YAML file."""
        location = storage.locate(path)
        described = read_yaml(location)
        try:
            if described is None:
                raise InputError("the flow is empty")
            return cls.from_dict(lower_keys(described, "a flow"))
        except InputError as error:
            raise InputError(f"{storage.shown(location)}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        steps = [{step.name: step.model_dump(mode="json")} for step in self.steps]
        return self.model_dump(exclude={"steps"}) | {"steps": steps}

    def overridden(self, methods: Iterable[str] = (), settings: Mapping[str, Any] = {}) -> Flow:
        """This flow with `methods` for its steps, and `settings` by "STEP.KEY" or a flow's "KEY".
        A method that the flow already has keeps its settings."""
        described = self.to_dict()
        existing = {name: values for step in described["steps"] for name, values in step.items()}
        if names := [name.lower() for name in methods]:
            described["steps"] = [{name: dict(existing.get(name, {}))} for name in names]
        names = [method_named(name).name for step in described["steps"] for name in step]
        for path, value in settings.items():
            name, _, key = path.strip().lower().rpartition(".")
            key = key.replace("-", "_")
            if not name:
                if key == "steps" or key not in described:
                    raise InputError(f"a setting is STEP.KEY=VALUE, such as {names[0]}.{key}=...")
                described[key] = value
            elif name not in names:
                raise unknown(f"step for the setting {path}:", name, names)
            for step in described["steps"]:
                if name in step:
                    step[name][key] = value
        return Flow.from_dict(described)

    def resolve(self, profile: Profile) -> Flow:
        """This flow with the settings that come from the data filled in."""
        return self.model_copy(update={"steps": tuple(s.resolve(profile) for s in self.steps)})

    def warnings(self, profile: Profile) -> list[str]:
        return [warning for step in self.steps for warning in step.warnings(profile)]

    def apply(
        self,
        gathers: Gathers,
        velocity: VelocityField | Floats | None = None,
        *,
        nmo_applied: bool = False,
        profile: Profile | None = None,
    ) -> Processed:
        """Process gathers at once, with no store and no cluster.

        `velocity` is a field, or an array (time,) or (cmp, time). Give the `profile` of the whole
        survey to treat a part of it just as a run would.
        """
        profile = profile or Profile.of(gathers)
        corrected, nmo = self.correct(gathers, velocity, nmo_applied=nmo_applied)
        removed: Floats | None = None
        too_thin, too_deep = np.zeros((2, len(gathers)), bool)
        for step in self.resolve(profile).steps:
            too_thin |= step.too_thin(gathers)
            too_deep |= step.too_deep(corrected)
            unwanted = step.unwanted(_less(corrected, removed), profile)
            if unwanted is not None:
                removed = unwanted if removed is None else removed + unwanted

        before = stack(corrected.gathers.amplitude, corrected.window)
        if removed is None:
            primaries, after = gathers.amplitude.copy(), before.copy()
        else:
            after = before - stack(removed, corrected.window)
            restored = nmo.inverse(removed, corrected.window) if nmo else removed.copy()
            primaries = mutes.subtract(gathers.amplitude, restored, self.keep_mutes)
        return Processed(primaries, after, before, corrected, removed, too_thin, too_deep)

    def correct(
        self,
        gathers: Gathers,
        velocity: VelocityField | Floats | None = None,
        *,
        nmo_applied: bool = False,
    ) -> tuple[CorrectedGathers, Nmo | None]:
        """The gathers as the steps see them, and the NMO that made them so, if any."""
        check_velocity_choice(velocity is not None, nmo_applied)
        if self.keep_mutes:
            window = mutes.unmuted_window(gathers.amplitude, gathers.live)
        else:
            window = mutes.whole_window(gathers.live, gathers.amplitude.shape[2])
        if velocity is None:
            nmo, samples = None, mutes.apply_window(gathers.amplitude, window)
        else:
            if isinstance(velocity, VelocityField):
                velocity = velocity.at(gathers.cmp, gathers.times)
            nmo = Nmo(gathers, velocity, self.max_stretch)
            samples, window = nmo.forward(gathers.amplitude, window)
        flattened = replace(gathers, amplitude=samples)
        return CorrectedGathers(flattened, window, first_reflection(flattened, window)), nmo


def check_velocity_choice(has_velocity: bool, nmo_applied: bool) -> None:
    if has_velocity and nmo_applied:
        raise InputError("give either velocity picks or --nmo-applied, not both")
    if not has_velocity and not nmo_applied:
        raise InputError(
            "velocity picks are needed: give --velocity PICKS, or --nmo-applied if the gathers "
            "are already NMO-corrected"
        )


def _less(corrected: CorrectedGathers, removed: Floats | None) -> CorrectedGathers:
    if removed is None:
        return corrected
    gathers = corrected.gathers
    return replace(corrected, gathers=replace(gathers, amplitude=gathers.amplitude - removed))


def _step(entry: Any) -> Step:
    if isinstance(entry, Step):
        return entry
    if isinstance(entry, str):
        entry = {entry: {}}
    if not isinstance(entry, Mapping) or len(entry) != 1:
        raise InputError(
            f"a step is one method with its settings indented below it, not {str(entry)[:80]}"
        )
    ((name, settings),) = entry.items()
    method = method_named(str(name).strip().lower())
    values = lower_keys(settings, f"the settings of {method.name}")
    return method(**{key: None if value == "auto" else value for key, value in values.items()})
