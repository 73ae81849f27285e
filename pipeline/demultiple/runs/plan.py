"""Lays a recipe over a survey: the fingerprint of each CMP, and the tasks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.methods.base.identity import identity
from demultiple.methods.base.profile import GEOMETRY_SAMPLE, SPECTRUM_SAMPLE, Profile, evenly_spaced
from demultiple.runs.processing import ProcessChunk, Recipe
from demultiple.store.base import Axes
from demultiple.store.chunking import DEFAULT_MEMORY_MB, Chunking
from demultiple.store.companion import Companion
from demultiple.store.layout import StoreLayout
from demultiple.store.result import ResultStore
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment
from demultiple.velocity import VelocityField

_PIPELINE_VERSION = 4  # raise when NMO, the stack or the metrics would give other results
_PLANNED_AT_ONCE = 2**16  # CMPs


@dataclass(frozen=True)
class Plan:
    """`digests` (cmp, store) are those of the survey's gathers, and then of each companion's.
    For a part of a survey, `stored_rows` (cmp,) say where its CMPs are in those stores."""

    recipe: Recipe
    axes: Axes
    chunking: Chunking
    digests: Integers
    velocity: VelocityField | None
    stored_rows: Integers | None = None

    @staticmethod
    def of(
        recipe: Recipe,
        survey: SurveyStore,
        companions: Mapping[str, Companion],
        velocity: VelocityField | None,
        chunk_cmps: int | None,
    ) -> Plan:
        axes, stored = survey.axes, survey.chunking
        slots, rows = min(stored.slots, int(axes.fold.max())), survey.stored_rows(slice(None))
        chunking = Chunking.choose(
            len(axes.cmp), slots, axes.samples, chunk_cmps or stored.cmps, DEFAULT_MEMORY_MB
        )
        others = (companions[name].read("digest")[rows] for name in sorted(companions))
        digests = np.stack([survey.read("digest"), *others], 1)
        return Plan(
            recipe, axes, chunking, digests, velocity, None if isinstance(rows, slice) else rows
        )

    @property
    def layout(self) -> StoreLayout:
        return StoreLayout(ResultStore, self.axes, self.chunking)

    @cached_property
    def fingerprints(self) -> Integers:
        """(cmp,) digests of the samples, velocities, flow and code behind each. The CMP's number
        counts too, since it seeds the methods that draw random numbers."""
        recipe = self.recipe
        described = identity(recipe.flow), recipe.profile, recipe.measure, recipe.nmo_applied
        seed = digest_number(*described, _PIPELINE_VERSION)
        velocities = velocity_digests(self.velocity, self.axes)
        return digest_rows(seed, self.axes.cmp, self.digests, velocities)

    def tasks(
        self, assignments: Iterable[Assignment], survey: str, companions: Mapping[str, str]
    ) -> Iterator[ProcessChunk]:
        """The stores are given by their locations."""
        for assignment in assignments:
            rows = assignment.rows
            cmp, bins = self.axes.cmp[rows], self.axes.bins_at(rows)
            velocity = self.velocity and self.velocity.around(cmp, bins)
            stored = None if self.stored_rows is None else self.stored_rows[rows]
            yield ProcessChunk(
                assignment, self.recipe, survey, companions, cmp, bins, velocity, stored
            )


def velocity_digests(field: VelocityField | None, axes: Axes) -> Integers:
    """(cmp,) of the functions that each CMP draws on, and of their weights."""
    found = np.zeros(len(axes.cmp), np.uint64)
    if field:
        picked = np.array([digest_number(*f.arrays()) for f in field.functions], np.uint64)
        for rows in (
            slice(at, at + _PLANNED_AT_ONCE) for at in range(0, len(found), _PLANNED_AT_ONCE)
        ):
            index, weight = field.blend(axes.cmp[rows], axes.bins_at(rows))
            found[rows] = digest_rows(0, picked[index] * (weight > 0), weight)
    return found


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
