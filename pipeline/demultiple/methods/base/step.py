"""What every method is: settings, and a rule for what to remove from gathers."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.settings import Settings
from demultiple.transforms.robust.protection import Protection

FADE_IN = 0.75  # the periods over which removal sets in


class Step(Settings):
    """The base of all methods. Its fields are its settings, and the first line of its docstring is
    its help text. A method says what it needs, and what it is like, in these attributes:

    version: raise it whenever the same settings would give another result.
    before_nmo: the step gets the gathers as they were recorded, and not after NMO.
    needs_velocity: a flow in which no step needs picks can run without them.
    needs_companions: the names of the companions that the step gets along with the gathers.
    fits_model: it fits a model, so it gets steadied gathers and is held back where it does harm.
    goes_by_period: it finds multiples by their repetition, and not by their moveout.
    needs_moveout: it can do nothing with gathers that come NMO-corrected.
    predicts_companions: its companions are made from steadied gathers, and are not steadied again.
    has_radon_panel: it has the settings of `RadonStep`, and `lines` for the report to draw.
    file_settings: the settings that name files, which are relative to the flow or catalog.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    before_nmo: ClassVar[bool] = False
    needs_velocity: ClassVar[bool] = True
    needs_companions: ClassVar[tuple[str, ...]] = ()
    fits_model: ClassVar[bool] = False
    goes_by_period: ClassVar[bool] = False
    needs_moveout: ClassVar[bool] = False
    predicts_companions: ClassVar[bool] = False
    has_radon_panel: ClassVar[bool] = False
    file_settings: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def label(cls) -> str:
        return cls.name

    def resolve(self, profile: Profile) -> Self:
        """This step with the settings that come from the data filled in."""
        return self

    def warnings(self, profile: Profile) -> list[str]:
        """What the user should know about these settings on this survey."""
        return []

    def doubts(self) -> Protection:
        """What holds back a step that `fits_model`, beyond that it must add no energy."""
        return Protection()

    def too_thin(self, gathers: Gathers) -> Flags:
        """(cmp,) the gathers that the method passes through for lack of traces."""
        return np.zeros(len(gathers), bool)

    def too_deep(self, windowed: WindowedGathers) -> Flags:
        """(cmp,) the gathers that it passes through since their multiples are beyond the record."""
        return np.zeros(len(windowed.gathers), bool)

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats | None:
        """What to remove: a new float32 (cmp, offset, time) array that is zero outside the
        gathers' window, or None for nothing. Called on the resolved step, from many threads."""
        raise NotImplementedError
