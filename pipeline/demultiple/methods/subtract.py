"""Adaptive subtraction of multiples that were modelled elsewhere."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from demultiple.arrays import Floats
from demultiple.files.locations import unsigned
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.matched import ModelFit, lags, matcher_for
from demultiple.methods.periodic.matching_step import MatchingStep
from demultiple.transforms.prediction.aligning import aligned
from demultiple.transforms.robust.protection import Protection

# The names of the companions that hold a step's models, in the order in which they are given.
COMPANIONS = ("subtract", *(f"subtract-{number}" for number in range(2, 9)))

_WORTH_MENDING = 0.1  # Corrections in short windows must take this fraction of what is left.
_CANCELLED = 1.0  # see `Protection`


class Subtract(MatchingStep):
    """Subtracts a model of the multiples that was made elsewhere, after matching it to the data.

    The model may be wrong in wavelet, size, phase and time, and differently so from trace to trace.
    It must be in the domain of what the step gets: NMO-corrected only if the input is, and gained
    if an earlier step has applied a gain. Picks are not needed, but they help to keep the primaries
    out of the match.
    """

    name = "subtract"
    diagnostics = ModelFit
    before_nmo = True
    needs_velocity = False
    file_settings = ("model",)
    usual_filter, longest_filter = 1.5, 24.0

    model: tuple[tuple[str, ...], ...] = Field(
        (),
        max_length=len(COMPANIONS),
        description="a SEG-Y or SU file, a store or a run's folder, trace for trace with the "
        "input; or a list of such models, which are matched jointly",
    )
    min_fold: int = Field(
        1, ge=1, description="a gather with fewer distinct offsets passes through unchanged"
    )
    protect_shallow: bool = Field(
        False, description="leave all above the water bottom's first multiple alone, interbeds too"
    )

    @field_validator("model", mode="before")
    @classmethod
    def _as_files_by_model(cls, given: Any) -> list[list[str]]:
        def listed(value: Any) -> list[Any]:
            return list(value) if isinstance(value, list | tuple) else [value]

        models = [] if given is None else [listed(model) for model in listed(given)]
        for files in models:
            if not files or not all(file and isinstance(file, str | os.PathLike) for file in files):
                raise ValueError("give the name of a file, or a list of names")
        return [[os.fspath(file) for file in files] for files in models]

    @property
    def needs_companions(self) -> tuple[str, ...]:  # type: ignore[override]
        return COMPANIONS[: max(len(self.model), 1)]

    def resolve(self, profile: Profile) -> Self:
        """A run records the resolved step, so this one has full paths and no credentials."""
        shown = [tuple(map(_recorded, files)) for files in self.model]
        return super().resolve(profile).model_copy(update={"model": tuple(shown)})

    def doubts(self) -> Protection:
        return Protection(cancelled=_CANCELLED)

    def unwanted_in(self, gather: Gather, profile: Profile) -> tuple[Floats, ModelFit]:
        models = [gather.companions[name] for name in self.needs_companions]
        period, windows = gather.period_samples, self.windows(profile)
        half = self.usual_filter * self.filter_scale(profile) / 2
        matcher = matcher_for(gather, gather.velocity, -np.inf, wide_angles=True)
        multiples, explained = aligned(
            matcher, models, lags(-half, half, period), period, windows.scale
        )
        if multiples is None:
            return np.zeros_like(gather.traces), ModelFit(explained=explained, trust=0)
        mended = matcher.corrected(multiples, windows)
        pays = matcher.misfit(multiples) - matcher.misfit(mended) > _WORTH_MENDING
        return mended if pays else multiples, ModelFit(explained=explained, trust=1)


def _recorded(file: str) -> str:
    return unsigned(file) if "://" in file else os.path.abspath(os.path.expanduser(file))
