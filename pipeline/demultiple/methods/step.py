"""What every method is: settings, and a rule for what to remove from corrected gathers."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.gathers import CorrectedGathers, Gathers
from demultiple.methods.profile import Profile
from demultiple.settings import Settings


class Step(Settings):
    """Base of the methods. Fields are the settings; the docstring's first line is the help text.

    Raise `version` whenever the same settings would give other results: stored results carry it.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1

    @classmethod
    def label(cls) -> str:
        return cls.name

    def resolve(self, profile: Profile) -> Self:
        """This step with the settings that come from the data filled in."""
        return self

    def warnings(self, profile: Profile) -> list[str]:
        """What the user should know about these settings on this survey."""
        return []

    def too_thin(self, gathers: Gathers) -> Flags:
        """(cmp,) the gathers that the method passes through for lack of traces."""
        return np.zeros(len(gathers), bool)

    def too_deep(self, corrected: CorrectedGathers) -> Flags:
        """(cmp,) the gathers that it passes through since their multiples are beyond the record."""
        return np.zeros(len(corrected.gathers), bool)

    def unwanted(self, corrected: CorrectedGathers, profile: Profile) -> Floats | None:
        """What to remove: a new float32 (cmp, offset, time) array that is zero outside the
        gathers' window, or None for nothing. Called on the resolved step, from many threads."""
        raise NotImplementedError
