"""Adaptive subtraction of multiples that were modelled elsewhere."""

from __future__ import annotations

import os
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from demultiple.arrays import Floats
from demultiple.files.locations import unsigned
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.matched import lags, matcher_for
from demultiple.transforms.prediction.aligning import aligned
from demultiple.transforms.robust.protection import Protection

# The names of the companions that hold a step's models, in the order in which they are given.
COMPANIONS = ("subtract", *(f"subtract-{number}" for number in range(2, 9)))

_REACH = 0.75  # periods to either side, of a model's filter
_WORTH_MENDING = 0.1  # Corrections in short windows must take this share of what is left.
_CANCELLED = 1.0  # see `Protection`


class Subtract(MultipleStep):
    """Subtracts a model of the multiples that was made elsewhere, after matching it to the data.

    The model may be wrong in wavelet, size, phase and time, and differently so from trace to trace.
    It must be in the domain of the input, and so NMO-corrected only if the input is. Picks are not
    needed, but they help to keep the primaries out of the match.
    """

    name = "subtract"
    version = 2
    before_nmo = True
    needs_velocity = False
    file_settings = ("model",)

    model: tuple[tuple[str, ...], ...] = Field(
        (), max_length=len(COMPANIONS),
        description="a SEG-Y or SU file, a store or a run's folder, trace for trace with the "
        "input; or a list of such models, which are matched jointly",
    )  # fmt: skip
    min_fold: int = Field(
        1, ge=1, description="a gather with fewer distinct offsets passes through unchanged"
    )
    protect_shallow: bool = Field(
        False, description="leave all above the sea floor's first multiple alone, interbeds too"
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
        return self.model_copy(update={"model": tuple(shown)})

    def doubts(self) -> Protection:
        return Protection(cancelled=_CANCELLED)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        models = [gather.companions[name] for name in self.needs_companions]
        period = gather.period_samples
        matcher = matcher_for(gather, gather.velocity, -np.inf, wide_angles=True)
        multiples, explained = aligned(matcher, models, lags(-_REACH, _REACH, period), period)
        note = f"{self.name}, at CMP {gather.cmp}: the model explains {explained:.0%} of the energy"
        if multiples is None:
            gather.notes.append(
                f"{note}, which chance can do, so nothing was removed. Is it a model of these "
                "traces, and in the same domain?"
            )
            return np.zeros_like(gather.traces)
        gather.notes.append(f"{note} before it is fitted to each trace.")
        mended = matcher.corrected(multiples)
        pays = matcher.misfit(multiples) - matcher.misfit(mended) > _WORTH_MENDING
        return mended if pays else multiples


def _recorded(file: str) -> str:
    return unsigned(file) if "://" in file else os.path.abspath(os.path.expanduser(file))
