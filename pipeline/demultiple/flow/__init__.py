"""Named steps made into a validated flow, which can be applied to gathers in memory."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.files.textfiles import lower_keys, read_yaml
from demultiple.flow import memory
from demultiple.flow.batch import Batch, Corrector
from demultiple.flow.described import Method as Method
from demultiple.flow.described import chosen_steps, made, step_from, with_files_beside
from demultiple.flow.gate import check_gate
from demultiple.flow.horizons import marked_in_memory
from demultiple.flow.planned import PlannedFlow, Processed
from demultiple.flow.planning import with_predicted, without_survey
from demultiple.flow.removal import Safeguards
from demultiple.flows import locate_flow
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods import Hybrid, Profile, Step, Survey
from demultiple.methods.base.mute_settings import Mute, check_reach, check_times
from demultiple.methods.base.step import name_of, plans_itself
from demultiple.places import Places
from demultiple.settings import Settings
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.moveout.nmo import DEFAULT_MAX_STRETCH, Nmo
from demultiple.velocity import VelocityField

log = logging.getLogger(__name__)

_UNPLANNED = "cannot plan itself on a part of a survey, so a run may give another result"
_MUTES = ("outer_mute", "inner_mute")


class Flow(Settings):
    """Steps in order, each of which reads what the ones before it left.

    What a separator finds after NMO is subtracted through the inverse NMO, so samples that no step
    touches come back bit for bit.

    Examples
    --------
    >>> from demultiple import Flow
    >>> flow = Flow.load("marine-best").overridden(settings={"srme.iterations": 3})
    >>> flow.to_dict(defaults=False)["steps"][0]
    {'srme': {'iterations': 3}}
    """

    steps: tuple[Step, ...] = Field((Hybrid(),), min_length=1, description="the methods, in order")
    max_stretch: float = Field(
        DEFAULT_MAX_STRETCH,
        gt=1,
        description="a trace is muted until its NMO stretch falls to this",
    )
    keep_mutes: bool = Field(True, description="muted zeros stay zero and are not counted in fold")
    robust: bool = Field(
        True, description="bursts, uneven channels and statics are kept out of every fit"
    )
    hold_back: bool = Field(
        True, description="protect the primaries: a step does less where it would do harm"
    )
    outer_mute: Mute = Field(
        None, description="[offset, s after NMO] pairs; what is earlier is not fitted or stacked"
    )
    inner_mute: Mute = Field(
        None, description="[offset, s after NMO] pairs; what is later is not fitted or stacked"
    )

    @classmethod
    def muting_as(cls, described: Mapping[str, Any]) -> Flow:
        """Return a flow that corrects and mutes as another does.

        Parameters
        ----------
        described : mapping
            The other flow, as `to_dict` gives it. Its methods need not be installed.
        """
        return cls(**{key: described[key] for key in ("max_stretch", *_MUTES) if key in described})

    @classmethod
    def from_dict(cls, described: Mapping[str, Any]) -> Flow:
        """Make a flow from its description.

        Parameters
        ----------
        described : mapping
            In the form that `to_dict` gives and flow files have.
        """
        values = lower_keys(dict(described), "a flow")
        if "steps" in values:
            if not isinstance(values["steps"], list | tuple) or not values["steps"]:
                raise InputError("'steps' must be a list of methods, such as '- hybrid: {}'")
            values["steps"] = tuple(step_from(entry) for entry in values["steps"])
        return cls(**values)

    @classmethod
    def load(cls, path: storage.PathLike) -> Flow:
        """Read a flow.

        Parameters
        ----------
        path : str or path
            A YAML file or, if there is no such file, the name of a ready flow.
        """
        location = locate_flow(path)
        described = read_yaml(location)
        try:
            if described is None:
                raise InputError("the flow is empty")
            flow = cls.from_dict(lower_keys(described, "a flow"))
            return flow.with_steps(with_files_beside(location, step) for step in flow.steps)
        except InputError as error:
            raise InputError(f"{storage.shown(location)}: {error}") from None

    def to_dict(self, *, defaults: bool = True) -> dict[str, Any]:
        """Describe the flow as JSON or YAML can hold it.

        Parameters
        ----------
        defaults : bool
            Whether to give the settings that are at their defaults. A mute that is not given is
            always left out.
        """
        steps = [
            {
                name_of(type(step)): step.model_dump(
                    mode="json", exclude_defaults=not defaults, serialize_as_any=True
                )
            }
            for step in self.steps
        ]
        own = self.model_dump(
            mode="json", exclude={"steps"}, exclude_defaults=not defaults, exclude_none=True
        )
        return own | {"steps": steps}

    def with_steps(self, steps: Iterable[Step]) -> Flow:
        """Return this flow with other steps.

        Parameters
        ----------
        steps : iterable of Step
            In order.
        """
        return self.model_copy(update={"steps": tuple(steps)})

    def overridden(self, methods: Iterable[Method] = (), settings: Mapping[str, Any] = {}) -> Flow:
        """Return this flow with other methods or settings, as --method and --set make it.

        Parameters
        ----------
        methods : iterable of str, Step or subclass of Step
            They replace the flow's steps. One that is named keeps the settings that it has in the
            flow, and one that is named twice gets those of its first and then its second step.
        settings : mapping
            Values by "STEP.KEY", for every step of that name, or by the flow's own "KEY".
        """
        # Not from dumps, which would turn a nested setting into the class that its field declares.
        steps = chosen_steps(self.steps, methods) or [
            (type(step), dict(step)) for step in self.steps
        ]
        own, names = dict(self), [name_of(kind).lower() for kind, _ in steps]
        for path, value in settings.items():
            name, _, key = path.strip().lower().rpartition(".")
            key = key.replace("-", "_")
            if not name:
                if key == "steps" or key not in Flow.model_fields:
                    raise InputError(f"a setting is STEP.KEY=VALUE, such as {names[0]}.{key}=...")
                own[key] = value
            elif name not in names:
                raise unknown(f"step for the setting {path}:", name, names)
            for step_name, (_, values) in zip(names, steps, strict=True):
                if step_name == name:
                    values[key] = value
        return Flow(**own | {"steps": tuple(made(kind, values) for kind, values in steps)})

    @property
    def needs_companions(self) -> tuple[str, ...]:
        """The names of the auxiliary volumes that the steps need."""
        return tuple(dict.fromkeys(name for step in self.steps for name in step.needs_companions))

    @property
    def safeguards(self) -> Safeguards:
        """The settings `robust` and `hold_back`."""
        return Safeguards(self.robust, self.hold_back)

    def corrector(self, nmo_applied: bool) -> Corrector:
        """Return how the flow corrects and mutes.

        Parameters
        ----------
        nmo_applied : bool
            Whether the gathers come NMO-corrected.
        """
        return Corrector(
            self.max_stretch, self.keep_mutes, self.outer_mute, self.inner_mute, nmo_applied
        )

    def resolve(self, profile: Profile) -> Flow:
        """Return this flow with the settings that come from the data filled in.

        Parameters
        ----------
        profile : Profile
            It serves every step. A run measures the band again for each segment.
        """
        return self.with_steps(step.resolve(profile) for step in self.steps)

    def warnings(self, profile: Profile) -> list[str]:
        """Return what the user should know about the settings.

        Parameters
        ----------
        profile : Profile
            Of the survey that they are for.
        """
        return [warning for step in self.steps for warning in step.warnings(profile)]

    def check_mutes(self, times: Floats, profile: Profile) -> list[str]:
        """Raise if a mute or a gate cannot be meant for a survey. Warn of a mute that is idle.

        Parameters
        ----------
        times : ndarray, (time,)
            The survey's times, in s.
        profile : Profile
            It gives the survey's usual offsets.
        """
        check_times(self.outer_mute, self.inner_mute, times)
        for step in self.steps:
            check_gate(step, times)
        distances = np.array(profile.typical_offsets)
        return check_reach(self.outer_mute, self.inner_mute, times, distances)

    def apply(
        self,
        gathers: Gathers,
        velocity: VelocityField | Floats | None = None,
        *,
        nmo_applied: bool = False,
        profile: Profile | None = None,
        companions: Mapping[str, Floats] = {},
    ) -> Processed:
        """Process gathers at once, with no store and no cluster.

        They are taken as a whole survey, and get what a run would give them if they had no
        coordinates. So ``srme`` predicts along a line if they form one.

        Parameters
        ----------
        gathers : Gathers
            In order of their CMP numbers.
        velocity : VelocityField, or ndarray of (time,) or (cmp, time), optional
            The NMO velocities, in the unit of the offsets per s.
        nmo_applied : bool
            Whether the gathers are NMO-corrected already.
        profile : Profile, optional
            That of a whole survey, of which the gathers are then only a part. No gather's result
            then depends on the others. A step cannot plan itself on a part, so ``srme`` takes each
            gather alone and logs a warning. Unless the gathers come with a water bottom, each goes
            by its own first reflection.
        companions : mapping of str to ndarray, (cmp, offset, time)
            The auxiliary volumes that the steps need, uncorrected and slot for slot with `gathers`.

        Returns
        -------
        Processed
            The primaries, the stacks and the steps' diagnostics.

        Examples
        --------
        >>> from demultiple import Flow
        >>> from demultiple.synthetic import MarineLine
        >>> model = MarineLine(cmps=2, fold=24, samples=500).model()
        >>> done = Flow().apply(model.gathers, model.velocity)
        >>> done.primaries.shape, done.stack.shape, list(done.diagnostics)
        ((2, 24, 500), (2, 500), ['hybrid_removed'])
        """
        speeds = self._speeds(gathers, velocity, nmo_applied)
        for step in self.steps:
            check_gate(step, gathers.times)
        is_survey = profile is None and bool((np.diff(gathers.cmp) > 0).all())
        profile = profile or Profile.of(gathers)
        is_predicted = any(plans_itself(step) and step.label() in companions for step in self.steps)
        if is_predicted or not is_survey:
            for step in self.steps:
                if plans_itself(step) and step.needs_plan and step.label() not in companions:
                    log.warning("%s %s", step.label(), _UNPLANNED)
            gathers = memory.with_gates(gathers, self.steps, profile)
            return planned_alone(self, profile, nmo_applied).apply(gathers, speeds, companions)
        survey = self.marked(memory.survey_of(gathers, speeds, profile, nmo_applied))
        gathers = survey.axes.with_horizons(gathers)
        planner = memory.InMemory(
            recorded=survey,
            corrector=self.corrector(nmo_applied),
            safeguards=self.safeguards,
            volumes={name: memory.Held(np.asarray(own)) for name, own in companions.items()},
        )
        planned = planner.plan(self.steps)
        predicted = {
            name: volume.read(slice(None), gathers.live.shape[1])
            for name, volume in planner.volumes.items()
            if name not in companions
        }
        done = planned.apply(gathers, speeds, {**companions, **predicted})
        return replace(done, diagnostics=with_predicted(done.diagnostics, planner.diagnostics))

    def marked(
        self,
        survey: Survey,
        places: Callable[[], Places] | None = None,
        rows: Integers | None = None,
    ) -> Survey:
        """Return a survey with its water bottom, and with the horizons that the steps name.

        Parameters
        ----------
        survey : Survey
            As it was recorded.
        places : callable, optional
            It returns the CMPs' coordinates and shot points, for a horizon that goes by those.
        rows : ndarray of int, optional
            The CMPs that matter. The water bottom is then looked for only around them.
        """
        axes = survey.axes
        return marked_in_memory(
            survey=survey,
            steps=self.steps,
            corrector=self.corrector(survey.nmo_applied),
            safeguards=self.safeguards,
            places=places or partial(Places.unknown, axes.cmp, axes.bins),
            rows=np.arange(len(axes.cmp)) if rows is None else rows,
        )

    def correct(
        self,
        gathers: Gathers,
        velocity: VelocityField | Floats | None = None,
        *,
        nmo_applied: bool = False,
    ) -> tuple[WindowedGathers, Nmo | None]:
        """Apply NMO and the flow's mutes, and none of its steps.

        Parameters
        ----------
        gathers : Gathers
            Any gathers.
        velocity : VelocityField, or ndarray of (time,) or (cmp, time), optional
            As for `apply`.
        nmo_applied : bool
            As for `apply`.

        Returns
        -------
        corrected : WindowedGathers
            The gathers after NMO and the mutes.
        nmo : Nmo or None
            That NMO, if there are velocities.
        """
        batch = self._batch(gathers, velocity, nmo_applied)
        return batch.corrected, batch.correction.nmo

    def as_stacked(self, gathers: Gathers, velocity: Floats | None, first: Floats) -> Gathers:
        """Return gathers after any NMO, with zeros wherever the stack leaves them out.

        Parameters
        ----------
        gathers : Gathers
            Any gathers.
        velocity : ndarray, (cmp, time), or None
            The NMO velocities, or None if the gathers are corrected already.
        first : ndarray, (cmp,)
            The time of each first reflection in s, as `apply` found it.
        """
        batch = self._batch(gathers, velocity, velocity is None)
        weights = batch.correction.stack_weights(batch.corrected.window, gathers.times, first)
        flat = batch.corrected.gathers
        return flat if weights is None else replace(flat, amplitude=flat.amplitude * (weights > 0))

    def _batch(
        self, gathers: Gathers, velocity: VelocityField | Floats | None, nmo_applied: bool
    ) -> Batch:
        speeds = self._speeds(gathers, velocity, nmo_applied)
        period = period_of(gathers.amplitude[gathers.live])
        return self.corrector(nmo_applied).batch(gathers, speeds, period)

    def _speeds(
        self, gathers: Gathers, velocity: VelocityField | Floats | None, nmo_applied: bool
    ) -> Floats | None:
        self.check_velocity(velocity is not None, nmo_applied)
        if isinstance(velocity, VelocityField):
            return velocity.at(gathers.cmp, gathers.times, gathers.bins)
        return velocity

    def check_velocity(self, has_velocity: bool, nmo_applied: bool) -> None:
        """Raise unless the flow can run with these velocities.

        Parameters
        ----------
        has_velocity : bool
            Whether there are picks.
        nmo_applied : bool
            Whether the gathers are NMO-corrected already.
        """
        if has_velocity and nmo_applied:
            raise InputError("give either velocity picks or --nmo-applied, not both")
        if not (has_velocity or nmo_applied) and any(step.needs_velocity for step in self.steps):
            raise InputError(
                "velocity picks are needed: give --velocity PICKS, --velocity auto, or "
                "--nmo-applied if the gathers are already NMO-corrected"
            )

    def guesses(self, nmo_applied: bool) -> list[str]:
        """Return the warnings for a run that has no picks.

        Parameters
        ----------
        nmo_applied : bool
            Whether the gathers are NMO-corrected already.
        """
        if not nmo_applied:
            return ["there are no picks, so the stacks are of uncorrected traces"]
        return [
            f"{step.name} removes nothing here: it predicts multiples from their recorded times, "
            "which NMO has changed. Give it the uncorrected gathers"
            if step.needs_moveout
            else f"{step.name} needs the moveout that NMO took out, and has to guess it; it does "
            "better on uncorrected gathers with their picks"
            for step in self.steps
            if step.goes_by_period
        ]


def planned_alone(flow: Flow, profile: Profile, nmo_applied: bool) -> PlannedFlow:
    """For gathers that are only a part of a survey, of which nothing but the `profile` is known."""
    return without_survey(flow.steps, profile, flow.corrector(nmo_applied), flow.safeguards)


def chosen_flow(
    flow: storage.PathLike | Flow | None,
    methods: Method | Iterable[Method] = (),
    settings: Mapping[str, Any] = {},
    own: Mapping[str, Any] = {},
) -> Flow:
    """The flow that a job's options ask for. `own` are the flow's settings that have options of
    their own, or None if not given."""
    flow = flow if isinstance(flow, Flow) else Flow() if flow is None else Flow.load(flow)
    given = {key: value for key, value in own.items() if value is not None}
    listed = [methods] if isinstance(methods, str | Step | type) else methods
    return flow.overridden(listed, {**settings, **given})
