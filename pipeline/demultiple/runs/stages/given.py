"""The stage of a companion that the user gives, as seismic files or as a survey store."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from demultiple.arrays import Integers
from demultiple.engine.tasks import see_through
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.runs.source import Source
from demultiple.runs.stages.base import Context, Stage
from demultiple.runs.stages.header_sample import size_difference
from demultiple.store.companion import store_name
from demultiple.store.survey import SurveyStore

_COMPARED_AT_ONCE = 2**18  # slots


class GivenStage(Stage):
    """Ingests the files as the survey's are, and refuses them unless they match it.

    meaning: what messages call the companion.
    """

    meaning: ClassVar[str]

    def paths(self) -> storage.Paths:
        """The companion's files. Override this to take them from a setting of the step."""
        if self.given is None:
            raise InputError(f"the flow needs {self.meaning}: give --{self.name} FILE")
        return self.given

    def settings(self) -> dict[str, Any]:
        return {"paths": storage.locate_all(self.paths())}

    def check(self, recorded: Source) -> None:
        if found := size_difference(self._source.traces, recorded.traces):
            raise self._mismatch(f". As for the file given, {found}")
        self._source.check_output()

    def inputs(self) -> list[str]:
        return self._source.inputs

    def make(self, context: Context) -> SurveyStore:
        with self._source.on_trial(context.executor, context.claim, undoable=True) as store:
            self._compare(store, context)
        return store

    def _compare(self, store: SurveyStore, context: Context) -> None:
        own, axes = store.axes, context.survey.axes
        if not (
            np.array_equal(own.cmp, axes.cmp)
            and np.array_equal(own.fold, axes.fold)
            and np.array_equal(own.times, axes.times)
        ):
            raise self._mismatch()
        size = max(_COMPARED_AT_ONCE // int(axes.fold.max()), 1)
        tasks = (
            _CompareOffsets(
                meaning=self.meaning,
                companion=store.location,
                survey=context.survey.location,
                first=first,
                cmp=axes.cmp[first : first + size],
                slots=int(axes.fold[first : first + size].max()),
            )
            for first in range(0, len(axes.cmp), size)
        )
        see_through(context.executor, tasks, int, label=self.name, total=len(axes.cmp))

    @cached_property
    def _source(self) -> Source:
        return Source.open(self.paths(), store_name(self.name), self.options)

    def _mismatch(self, cause: str = "") -> InputError:
        return InputError(f"{self.meaning} must have the input's CMPs, traces and time axis{cause}")


class TruthStage(GivenStage):
    meaning = "the true primaries"


@dataclass(frozen=True)
class _CompareOffsets:
    """A task for the CMPs `cmp`, which start at row `first`. It returns how many they are."""

    meaning: str
    companion: str
    survey: str
    first: int
    cmp: Integers
    slots: int

    def __call__(self) -> int:
        where = slice(self.first, self.first + len(self.cmp)), slice(self.slots)
        own, wanted = (
            SurveyStore(location).read("trace_offset", *where)
            for location in (self.companion, self.survey)
        )
        for row, slot in np.argwhere((own != wanted) & ~np.isnan(wanted))[:1]:
            raise InputError(
                f"{self.meaning} must have the input's offsets, but CMP {self.cmp[row]} has a "
                f"trace at {own[row, slot]:.10g} where the input has {wanted[row, slot]:.10g}"
            )
        return len(self.cmp)
