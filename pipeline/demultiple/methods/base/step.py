"""What every method is: settings, and a rule for what to do with gathers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self
from weakref import WeakValueDictionary

import numpy as np
from pydantic import Field

from demultiple.arrays import Flags, Floats
from demultiple.errors import InputError
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.diagnostics import Diagnosed, Diagnostics
from demultiple.methods.base.gate import LIMITS, Limit, LimitSetting, relocated
from demultiple.methods.base.passes import Pass, Workspace
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.survey import Survey
from demultiple.settings import Settings
from demultiple.transforms.robust.protection import Protection

FADE_IN = 0.75  # the dominant periods over which removal sets in, so that it leaves no step

# By name, the latest class that this process has defined. It finds those with no entry point.
DEFINED: WeakValueDictionary[str, type[Step]] = WeakValueDictionary()


class Planned(NamedTuple):
    """What a step makes of itself for one survey.

    Attributes
    ----------
    steps : sequence of Step
        The steps that run in its place, in order. They are not planned again.
    reason : str
        A sentence on the choice, for the log and the report.
    warnings : sequence of str
        What the user should know about it.
    """

    steps: Sequence[Step]
    reason: str = ""
    warnings: Sequence[str] = ()


def _unless_unset(description: str, **limits: Any) -> Any:
    """A setting that records leave out where it is not given."""
    return Field(default=None, description=description, exclude_if=_is_unset, **limits)


def _is_unset(value: Any) -> bool:
    return value is None


class Step(Settings):
    """The base of all methods.

    Its fields are its settings, and the first line of its docstring is its help text. A direct
    subclass is a separator, which gives a model to subtract from many gathers at once. See
    `GatherStep` for one gather at a time, and `Conditioner` for a step that gives traces.

    Attributes
    ----------
    name : str
        What flows, settings and records call the method.
    before_nmo : bool
        The step gets the gathers as they were recorded, and not after NMO.
    needs_velocity : bool
        A flow in which no step needs picks can run without them.
    diagnostics : subclass of Diagnostics, or None
        The numbers that the step returns for each CMP.
    fits_model : bool
        It fits a model, so it gets preconditioned gathers, and the primaries are protected from it.
    goes_by_period : bool
        It finds multiples by their repetition, and not by their moveout.
    draws_random_numbers : bool
        Its result depends on a gather's seed. A step from outside this package is always taken to
        depend on the CMP's number.
    needs_moveout : bool
        It can do nothing with gathers that come NMO-corrected.
    needs_companions : tuple of str
        The names of the auxiliary volumes that the step gets along with the gathers.
    predicts_companions : bool
        Those are made from preconditioned gathers, and are not preconditioned again.
    needs_headers : tuple of str
        The trace-header words that the step gets along with the gathers, such as "channel". It
        may be a property, if they depend on the settings.
    needs_plan : bool
        If it defines `plan_for`, its result differs where it cannot plan, which is then said.
    has_radon_panel : bool
        It has the settings of a Radon filter, and ``lines`` for the report to draw. Such a step is
        guided by a line's prediction that comes before it in its segment.
    file_settings : tuple of str
        The settings that name files, which are relative to the flow or catalog.
    version : int
        A change of the code makes a rerun compute again by itself. Raise this only for a change
        that is not in the code, such as one in a file that the step reads.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    before_nmo: ClassVar[bool] = False
    needs_velocity: ClassVar[bool] = True
    diagnostics: ClassVar[type[Diagnostics] | None] = None
    needs_companions: ClassVar[tuple[str, ...]] = ()
    needs_headers: ClassVar[tuple[str, ...]] = ()
    fits_model: ClassVar[bool] = False
    goes_by_period: ClassVar[bool] = False
    draws_random_numbers: ClassVar[bool] = False
    needs_moveout: ClassVar[bool] = False
    predicts_companions: ClassVar[bool] = False
    needs_plan: ClassVar[bool] = True
    has_radon_panel: ClassVar[bool] = False
    file_settings: ClassVar[tuple[str, ...]] = ()

    gate_top: LimitSetting = _unless_unset(
        "nothing is removed above this: a time in s, water-bottom or a horizon's file, or one of "
        "those plus a time, as in water-bottom+0.3"
    )
    gate_bottom: LimitSetting = _unless_unset("nothing is removed below this; given as gate_top is")
    gate_taper_ms: float | None = _unless_unset(
        "length of the tapers inside the gate; auto: two dominant periods", gt=0
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if isinstance(name := vars(cls).get("name"), str):
            DEFINED[name.lower()] = cls

    @classmethod
    def label(cls) -> str:
        """Return what messages call the step: its name, or else that of its class."""
        return getattr(cls, "name", None) or cls.__name__

    def resolve(self, profile: Profile) -> Self:
        """Return this step with the settings that come from the data filled in.

        Parameters
        ----------
        profile : Profile
            Of the data that the step's segment reads.
        """
        return self

    def warnings(self, profile: Profile) -> list[str]:
        """Return what the user should know about these settings on this survey.

        Parameters
        ----------
        profile : Profile
            Of the survey.
        """
        return []

    def doubts(self) -> Protection:
        """Return how primaries are protected from a step that `fits_model`.

        By default it must only add no energy.
        """
        return Protection()

    def too_thin(self, gathers: Gathers) -> Flags:
        """Return (cmp,) flags of the gathers that pass through for their low fold.

        Parameters
        ----------
        gathers : Gathers
            Only their offsets and live flags matter.
        """
        return np.zeros(len(gathers), bool)

    def too_deep(self, windowed: WindowedGathers) -> Flags:
        """Return (cmp,) flags of the gathers whose multiples lie beyond the record.

        Parameters
        ----------
        windowed : WindowedGathers
            The gathers, with their water bottoms.
        """
        return np.zeros(len(windowed.gathers), bool)

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats | None:
        """Return what to remove. It is called on the resolved step, from many threads.

        Parameters
        ----------
        windowed : WindowedGathers
            A batch of gathers. No gather's result may depend on the others.
        profile : Profile
            What was measured on the whole survey.

        Returns
        -------
        ndarray of float32, (cmp, offset, time), or None
            A new array that is zero outside the gathers' window, or None for nothing.
        """
        raise NotImplementedError(f"{self.label()} does not say what to remove")

    def diagnosed(self, windowed: WindowedGathers, profile: Profile) -> Diagnosed:
        """Return what `unwanted` does, with each CMP's diagnostics. This is what a flow calls.

        Parameters
        ----------
        windowed : WindowedGathers
            A batch of gathers.
        profile : Profile
            What was measured on the whole survey.
        """
        return Diagnosed(self.unwanted(windowed, profile))

    def plan_for(self, survey: Survey) -> Planned:
        """Choose the steps that run in this one's place. It is called once for a survey.

        A step that defines this starts a new segment of the flow.

        Parameters
        ----------
        survey : Survey
            As the steps before this one left it. Read only a few of its gathers.
        """
        return Planned([self])

    def without_survey(self) -> Step:
        """Return the step that stands in for a plan, where only a part of a survey is at hand."""
        return self

    def prediction_pass(self, survey: Survey, workspace: Workspace) -> Pass:
        """Return the pass that predicts, from any CMPs, a model for each gather.

        A step that defines this starts a new segment of the flow. It finds the model in its
        gathers' ``companions``, under its own name.

        Parameters
        ----------
        survey : Survey
            As the steps before this one left it.
        workspace : Workspace
            For any passes that have to come before the one that is returned.
        """
        raise NotImplementedError


def plans_itself(step: Step) -> bool:
    return type(step).plan_for is not Step.plan_for


def has_passes(step: Step) -> bool:
    return type(step).prediction_pass is not Step.prediction_pass


def gate_of(step: Step) -> dict[str, Limit]:
    """Those of its top and its bottom that are given, by the names of their settings."""
    given = {name: getattr(step, name) for name in LIMITS}
    return {name: Limit.of(value) for name, value in given.items() if value is not None}


def with_files_at(kind: type[Step], key: str, value: Any, locate: Callable[[Any], Any]) -> Any:
    """The `value` of a setting, with any file that it names where `locate` says."""
    if key in LIMITS:
        return relocated(value, locate)
    return locate(value) if key in kind.file_settings else value


def name_of(kind: type[Step]) -> str:
    """Raises `InputError` if the class has none."""
    name = getattr(kind, "name", None)
    if not (isinstance(name, str) and name.strip()):
        raise InputError(
            f"the step {kind.__name__} has no name, which flows and records need. Add a line such "
            f'as `name = "{kind.__name__.lower()}"` to its class, with no type annotation'
        )
    return name
