"""The result store: primaries, stacks and metrics, slot for slot with a survey store."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.files import storage
from demultiple.gathers import Gathers
from demultiple.store.base import (
    GATHERS,
    LIVE,
    TABLE,
    TRACE_OFFSET,
    TRACES,
    Store,
    Variable,
    kind_of,
)
from demultiple.store.survey import SurveyStore

RESULT, SURVEY = "result.zarr", "survey.zarr"
STATUSES = ("ok", "too thin", "no multiples in record", "failed")
OK, TOO_THIN, TOO_DEEP, FAILED = range(len(STATUSES))
CONDITIONED = "conditioned"  # A result has this variable only if its flow has a conditioner.
CONDITIONED_INPUT = Variable(GATHERS, "f4", 0, "as conditioned", "the input after the conditioners")
NOISE = "noise"  # It has this one only if its flow has a step that takes noise out.
NOISE_TAKEN = Variable(GATHERS, "f4", 0, "as recorded", "the noise that denoise took")


class ResultStore(Store):
    """Attributes: the resolved `flow`, `nmo_applied`, `pm_mode`, and the `survey` that it was made
    from, which is a name if that lies beside it, with its `survey_digest`. `companions` gives
    the `store` and `digest` of each companion that went into it. A result that holds only some of
    the survey's CMPs says in `part` how they were chosen. `sea_floor` says whether
    `first_reflection` is the water-bottom horizon, and is None if that could not be told.
    `period_s` is the dominant period, and `velocity_length_unit` the unit that the run took.
    `pm_calibration` says how `pm_input` and `pm_output` follow from their local forms."""

    kind, identity = "result", ("survey",)
    variables: ClassVar[dict[str, Variable]] = {
        "primaries": Variable(GATHERS, "f4", 0, "as recorded", "the input less what was removed"),
        "trace_offset": TRACE_OFFSET,
        "live": LIVE,
        "stack": Variable(TRACES, "f4", 0, "as recorded", "fold-normalised stack of the primaries"),
        "stack_input": Variable(
            TRACES, "f4", 0, "as recorded", "fold-normalised stack of the input"
        ),
        "velocity": Variable(
            TRACES, "f4", np.nan, "{length}/s", "NMO velocity; NaN if there were no picks"
        ),
        "pm_input": Variable(TABLE, "f4", np.nan, "1", "primary-to-multiple ratio of stack_input"),
        "pm_output": Variable(TABLE, "f4", np.nan, "1", "primary-to-multiple ratio of stack"),
        "local_pm_input": Variable(
            TABLE, "f4", np.nan, "1", "pm_input as measured on this CMP alone", since=3
        ),
        "local_pm_output": Variable(
            TABLE, "f4", np.nan, "1", "pm_output as measured on this CMP alone", since=3
        ),
        "first_reflection": Variable(TABLE, "f4", np.nan, "s", "water bottom or first reflection"),
        "held_back": Variable(
            TABLE, "f4", np.nan, "1", "fraction of the proposed removal that was left in", since=2
        ),
        "held_back_by_time": Variable(
            TRACES, "f4", np.nan, "1", "held_back around each time", since=2
        ),
        "status": Variable(
            TABLE, "i1", FAILED, "1", "; ".join(f"{n}: {text}" for n, text in enumerate(STATUSES))
        ),
    }

    @staticmethod
    def find(location: str) -> str:
        """The result store at, or in the run folder at, `location`."""
        return location if kind_of(location) else storage.join(location, RESULT)

    @property
    def is_conditioned(self) -> bool:
        return CONDITIONED in self.extra_names

    def input_in(self, survey: SurveyStore, rows: slice, slots: int) -> Gathers:
        """The gathers that the primaries are compared with: those of the `survey`, which has this
        result's rows, after any conditioners."""
        axes = self.axes.at(rows)
        if not self.is_conditioned:
            return survey.gathers(rows, slots, axes.cmp, axes.bins)
        held = (
            self.read(name, rows, slice(slots)) for name in (CONDITIONED, "trace_offset", "live")
        )
        return axes.gathers(*held)

    def water_bottom(self) -> Floats | None:
        """(cmp,) the horizon that the run went by, as `Gathers.water_bottom` holds it."""
        if (has_sea_floor := self.attrs.get("sea_floor")) is None:
            return None
        times = self.axes.rounded(self.read("first_reflection"))
        return times if has_sea_floor else np.nan * times

    def velocity(self, rows: slice) -> Floats | None:
        """(cmp, time) NMO velocities, if the run had picks."""
        stored = self.read("velocity", rows)
        return None if np.isnan(stored).all() else stored

    def held_back_by_time(self, rows: slice | Integers) -> Floats | None:
        """(cmp, time), unless the store is of a version that did not record it."""
        name = "held_back_by_time"
        return self.take(name, rows) if name in self.stored_variables else None

    @property
    def survey_location(self) -> str:
        return self.location_of(self.attrs["survey"])

    def name_for(self, location: str) -> str:
        """How the result refers to another store: by name if that lies beside it, so that the
        folder can be moved."""
        beside = storage.parent(location) == storage.parent(self.location)
        return storage.name_of(location) if beside else storage.redacted(location)

    def location_of(self, recorded: str) -> str:
        """Where the store is that `name_for` referred to."""
        beside = storage.join(storage.parent(self.location), recorded)
        return beside if storage.name_of(recorded) == recorded else recorded
