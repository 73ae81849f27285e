"""Lays a recipe over a survey: the fingerprint of each CMP, and the tasks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.digests import digest_number, digest_rows
from demultiple.methods import Survey
from demultiple.methods.base.identity import identity, names_that_count
from demultiple.methods.base.profile import GEOMETRY_SAMPLE, SPECTRUM_SAMPLE, Profile, evenly_spaced
from demultiple.runs.processing import ProcessChunk, Recipe
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.companion import Companion
from demultiple.store.layout import StoreLayout
from demultiple.store.result import ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment
from demultiple.velocity import VelocityField


@dataclass(frozen=True)
class Plan:
    """`digests` (cmp, store) are those of the survey's gathers, and then of each companion's.
    For a part of a survey, `stored_rows` (cmp,) say where its CMPs are in those stores.
    `predicted` has the (cmp,) diagnostics of the predictions."""

    recipe: Recipe
    axes: Axes
    chunking: Chunking
    digests: Integers
    velocity: VelocityField | None
    stored_rows: Integers | None = None
    predicted: Mapping[str, Floats] = field(default_factory=dict)

    @staticmethod
    def of(
        recipe: Recipe,
        survey: SurveyStore,
        recorded: Survey,
        companions: Mapping[str, Companion],
        velocity: VelocityField | None,
        chunk_cmps: int | None,
        predicted: Mapping[str, Floats] = {},
    ) -> Plan:
        """`survey` has the CMPs to process, and `recorded` all of them with their horizons."""
        stored, rows = survey.chunking, survey.stored_rows(slice(None))
        axes = recorded.axes.at(rows)
        slots = min(stored.slots, int(axes.fold.max()))
        chunking = Chunking.choose(
            len(axes.cmp), slots, axes.samples, chunk_cmps or stored.cmps, DEFAULT_MEMORY_MB
        )
        others = (companions[name].read("digest")[rows] for name in sorted(companions))
        digests = np.stack([recorded.digests()[rows], *others], 1)
        return Plan(
            recipe=recipe,
            axes=axes,
            chunking=chunking,
            digests=digests,
            velocity=velocity,
            stored_rows=None if isinstance(rows, slice) else rows,
            predicted={name: values[rows] for name, values in predicted.items()},
        )

    @property
    def layout(self) -> StoreLayout:
        return StoreLayout(ResultStore, self.axes, self.chunking, extra=self.recipe.extra_variables)

    @cached_property
    def fingerprints(self) -> Integers:
        """(cmp,) digests of the samples, velocities, flow and code behind each."""
        names = names_that_count((one.step for one in self.recipe.flow.steps), self.axes)
        velocities = self.axes.velocity_digests(self.velocity)
        return digest_rows(digest_number(identity(self.recipe)), self.digests, velocities, *names)

    def tasks(
        self, assignments: Iterable[Assignment], survey: str, companions: Mapping[str, str]
    ) -> Iterator[ProcessChunk]:
        """The stores are given by their locations."""
        for assignment in assignments:
            rows = assignment.rows
            axes = self.axes.at(rows)
            yield ProcessChunk(
                assignment=assignment,
                recipe=self.recipe,
                survey=survey,
                companions=companions,
                axes=axes,
                velocity=self.velocity and self.velocity.around(axes.cmp, axes.bins),
                stored_rows=None if self.stored_rows is None else self.stored_rows[rows],
                predicted={name: values[rows] for name, values in self.predicted.items()},
            )


def profile_of(survey: SurveyStore, among: Integers | None = None) -> Profile:
    """As `Profile.of` would find it with the whole survey in memory, or the rows `among` it."""
    axes = survey.axes
    among = np.arange(len(axes.cmp)) if among is None else among
    some, few = (among[evenly_spaced(len(among), n)] for n in (GEOMETRY_SAMPLE, SPECTRUM_SAMPLE))
    slots = slice(int(axes.fold[some].max()))
    chunks = few // survey.chunking.cmps

    def live_traces() -> Iterator[Floats]:
        for chunk in np.unique(chunks):
            rows = few[chunks == chunk]
            width = slice(int(axes.fold[rows].max()))
            span = slice(rows[0], rows[-1] + 1)
            amplitude, live = (survey.read(name, span, width) for name in ("amplitude", "live"))
            yield from (amplitude[row][live[row]] for row in rows - rows[0])

    offsets, live = (survey.read(name, some, slots) for name in ("trace_offset", "live"))
    profile = Profile.measure(offsets, live, live_traces(), axes.samples, axes.interval)
    return replace(profile, length_unit=axes.length_unit)
