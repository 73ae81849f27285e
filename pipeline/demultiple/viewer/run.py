"""A finished run, opened for reading a little at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.errors import DemultipleError, InputError
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.formats.picks.saved import PicksFile
from demultiple.gathers import Gathers
from demultiple.methods.base.profile import evenly_spaced
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.report import RECORD
from demultiple.runs.rerun.preview import Previewer
from demultiple.runs.rerun.request import REQUEST, Request
from demultiple.runs.sampling import Sampler
from demultiple.runs.view import GatherView, RunView, open_pair
from demultiple.store.base import Store
from demultiple.store.pinned import StoreChangedError
from demultiple.store.survey import SurveyStore
from demultiple.viewer.edits import Edit
from demultiple.viewer.picking import Picking

_CHUNKS_KEPT = 3
_COMPARED = 4  # CMPs at which picks that are read again are checked against the result


@dataclass(frozen=True)
class Editing:
    """What a run needs to be edited. `start` is what it was given. Without picks, there is no
    `picking`."""

    previewer: Previewer
    picking: Picking | None
    start: Edit


class OpenRun:
    """A run that cannot be edited has no `editing`, and its `obstacle` says why. It `is_outdated`
    once another job is known to have changed its files. It never gives what that job wrote."""

    def __init__(self, location: str, survey: storage.PathLike | None = None) -> None:
        self.result, self.survey = open_pair(location, survey)
        self.folder, self.axes = storage.parent(self.result.location), self.result.axes
        companions = self.result.attrs.get("companions", {}).values()
        stores = [Store(self.result.location_of(own["store"])) for own in companions]
        # As plain text, a location can be read whatever the store has become.
        self._roots = {str(s.location): s.attrs for s in (self.result, self.survey, *stores)}
        self.request_mark, self.is_outdated = self._read_mark(), False
        names = ("pm_input", "pm_output", "held_back", "status")
        stored = [name for name in names if name in self.result.stored_variables]
        self.tables = {"held_back": np.full(len(self.axes.cmp), np.nan)}
        self.tables |= {name: self.result.read(name) for name in stored}
        self.typical_row = RunView(self.result, self.survey).row_of(None)
        self._read = lru_cache(_CHUNKS_KEPT)(self._read_rows)
        self.editing: Editing | None = None
        self.obstacle = ""
        try:
            self.editing = self._editing()
        except (DemultipleError, OSError) as error:
            self.obstacle = storage.redacted(f"This run can be browsed, but not edited: {error}")

    @property
    def name(self) -> str:
        names = [source["name"] for source in self.survey.attrs["sources"]]
        return names[0] + f" and {len(names) - 1:,} more" * (len(names) > 1)

    def require_editing(self) -> Editing:
        if self.editing is None:
            raise InputError(self.obstacle)
        return self.editing

    def was_repeated(self) -> bool:
        """Whether another run has begun to change this one since it was opened. One that is refused
        may put the stores back, but as new ones, and leaves the request as it was."""
        self.is_outdated = (
            self.is_outdated
            or any(Store(location).attrs != attrs for location, attrs in self._roots.items())
            or self._read_mark() != self.request_mark
        )
        return self.is_outdated

    @contextlib.contextmanager
    def unless_rewritten(self) -> Iterator[None]:
        """A block that is left if it reads a store which another job has begun to rewrite."""
        try:
            yield
        except StoreChangedError:
            self.is_outdated = True

    def stored_row(self, row: int) -> int:
        """In the whole survey."""
        return int(self._stored_rows[row])

    def gather(self, row: int) -> GatherView:
        """As the run left it."""
        first, stop = self._read_with(row)
        gathers, primaries, velocity = self._read(first, stop)
        one = np.s_[row - first : row - first + 1, : int(self.axes.fold[row])]
        recorded = replace(
            gathers[one[0]],
            **{
                name: getattr(gathers, name)[one].copy()
                for name in ("amplitude", "offsets", "live")
            },
        )
        return GatherView(
            recorded=recorded,
            primaries=primaries[one].copy(),
            velocity=None if velocity is None else velocity[one[0]],
            flow=self.result.attrs["flow"],
            length_unit=self.length_unit,
            ratios=(float(self.tables["pm_input"][row]), float(self.tables["pm_output"][row])),
        )

    def input_alone(self, row: int) -> GatherView:
        """For while the result is rewritten. It has no live traces if the survey is too."""
        rows, shape = slice(row, row + 1), (1, int(self.axes.fold[row]))
        axes = self.axes.at(rows)
        samples = np.zeros((*shape, axes.samples), np.float32)
        recorded = axes.gathers(samples, np.zeros(shape), np.zeros(shape, bool))
        with self.unless_rewritten():
            recorded = self.survey.gathers(rows, shape[1], axes.cmp, axes.bins)
        flow, unit = self.result.attrs["flow"], self.length_unit
        return GatherView(recorded, recorded.amplitude, None, flow, unit, (np.nan, np.nan))

    def stacks(self, rows: Integers) -> tuple[Floats, Floats]:
        """(row, time) before and after. They are blank while the result is rewritten."""
        with self.unless_rewritten():
            return self.result.read("stack_input", rows), self.result.read("stack", rows)
        blank = np.zeros((len(rows), self.axes.samples), np.float32)
        return blank, blank

    @property
    def length_unit(self) -> str | None:
        asked = self.editing and self.editing.previewer.request.profile.length_unit
        return asked or self.axes.length_unit

    def failure(self, row: int) -> str:
        """Why this CMP failed. A run writes its record last, so that may not be there yet."""
        with contextlib.suppress(OSError, ValueError, KeyError):
            return str(self._failures[str(self.axes.cmp[row])])
        return "see metrics.csv"

    @cached_property
    def _failures(self) -> dict[str, str]:
        return dict(storage.read_json(storage.join(self.folder, RECORD))["failures"])

    def _read_with(self, row: int) -> tuple[int, int]:
        """The first row and the end of those that come from the same files. A file is read whole,
        so these are kept for when the user steps on."""
        rows = np.arange(len(self.axes.cmp))[
            self.result.chunking.rows(row // self.result.chunking.cmps)
        ]
        files = self._stored_rows[rows] // self.survey.chunking.cmps
        rows = rows[files == files[row - rows[0]]]
        parts = (rows[part] for part in self.result.chunking.parts(self.axes.fold[rows]))
        return next((int(own[0]), int(own[-1]) + 1) for own in parts if row <= own[-1])

    def _read_rows(self, first: int, stop: int) -> tuple[Gathers, Floats, Floats | None]:
        rows = slice(first, stop)
        slots = int(self.axes.fold[rows].max())
        gathers = self.result.input_in(self.survey, rows, slots)
        return (
            gathers,
            self.result.read("primaries", rows, slice(slots)),
            self.result.velocity(rows),
        )

    @cached_property
    def _stored_rows(self) -> Integers:
        rows = self.survey.stored_rows(slice(None))
        return np.arange(len(self.axes.cmp)) if isinstance(rows, slice) else rows

    def _read_mark(self) -> str:
        try:
            return storage.describe(storage.join(self.folder, REQUEST))[1]
        except InputError:
            return ""

    def _editing(self) -> Editing:
        request, whole = Request.read(self.folder), SurveyStore.open(self.survey.location)
        previewer, picks = partial(Previewer, request, self.result, whole), request.picks
        corrections = {own.function.place: own for own in picks.corrections} if picks else {}
        start = Edit(Flow.from_dict(request.flow), corrections)
        if picks is None:
            return Editing(previewer(None), None, start)
        if not isinstance(picks.base, PicksFile):
            return Editing(previewer(picks.base), Picking(picks.base, self.axes), start)
        given = GivenPicks.read(
            picks.base.location, self.axes.length_unit, picks.base.velocity_unit
        )
        base = given.on(Sampler.of_store(whole)).field
        assert base
        picking = Picking(base, self.axes)
        for row in evenly_spaced(len(self.axes.cmp), _COMPARED).tolist():
            rows, field = slice(row, row + 1), picking.field(start, picking.place(row))
            if not np.allclose(
                self.axes.velocities(field, rows), self.result.read("velocity", rows)
            ):
                raise InputError(
                    f"{given.note} has changed since the run. Repeat the `demultiple run` command"
                )
        return Editing(previewer(base), picking, start)
