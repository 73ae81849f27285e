"""Some CMPs of a store, which read as though they were a whole store of their own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from demultiple.arrays import Integers
from demultiple.store.base import Axes, Store
from demultiple.store.result import FAILED, ResultStore
from demultiple.store.survey import SurveyStore

_SLOTS_AT_ONCE = 2**20


class _Part(Store):
    """The CMPs at the increasing `rows` of a `whole` store. Its `location` is that of the whole, so
    a task that opens the store anew must be given `stored_rows`."""

    def __init__(self, whole: Store, rows: Integers) -> None:
        super().__init__(whole.location, root=whole.root)
        self._whole, self._rows = whole, rows

    def _unpinned(self) -> Self:
        plain = super()._unpinned()
        plain._whole = self._whole._unpinned()
        return plain

    @cached_property
    def axes(self) -> Axes:
        axes, rows = self._whole.axes, self._rows
        bins = None if axes.bins is None else axes.bins[rows]
        return replace(axes, cmp=axes.cmp[rows], fold=axes.fold[rows], bins=bins)

    def stored_rows(self, rows: slice) -> Integers:
        return self._rows[rows]

    def read(self, name: str, *selection: Any) -> NDArray[Any]:
        dimensions = self._metadata(name)["dimension_names"]
        if dimensions[0] != "cmp":
            return self._whole.read(name, *selection)
        rows, *rest = selection or [slice(None)]
        if len(dimensions) == 1:
            return self._whole.read(name)[self._rows[rows]]
        if dimensions[1] == "offset" and not rest:
            rest = [slice(int(self.axes.fold.max()))]
        return self._whole.take(name, self._rows[rows], *rest)


class SurveyPart(_Part, SurveyStore):
    """Its `trace_index` still counts in the whole input."""

    def places_in_output(self, index: Integers) -> Integers:
        return np.searchsorted(self._traces, index)

    @cached_property
    def _traces(self) -> Integers:
        """(trace,) the positions of its traces in the input, increasing."""
        size, found = max(_SLOTS_AT_ONCE // int(self.axes.fold.max()), 1), []
        for first in range(0, len(self._rows), size):
            index = self.read("trace_index", slice(first, first + size))
            found.append(index[index >= 0])
        return np.sort(np.concatenate(found))


class ResultPart(_Part, ResultStore):
    @property
    def attrs(self) -> Mapping[str, Any]:
        return {**super().attrs, "cmps_failed": self._failed}

    @cached_property
    def _failed(self) -> int:
        return int((self.read("status") == FAILED).sum())


def survey_part(survey: SurveyStore, rows: Integers) -> SurveyStore:
    """The survey itself, if the `rows` are all that it has."""
    return survey if len(rows) == len(survey.axes.cmp) else SurveyPart(survey, rows)


def result_part(result: ResultStore, rows: Integers) -> ResultStore:
    """The result itself, if the `rows` are all that it has."""
    return result if len(rows) == len(result.axes.cmp) else ResultPart(result, rows)
