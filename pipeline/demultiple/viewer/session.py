"""What the user can do on the page. Nothing here knows of Bokeh or of a browser."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.errors import DemultipleError, InputError, unknown
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.reporting.pictures import VIEWS
from demultiple.viewer import saving, settings
from demultiple.viewer.edits import Edit, History
from demultiple.viewer.line import Lines
from demultiple.viewer.picking import Picking, checked_reach
from demultiple.viewer.run import Editing, OpenRun

SIDE_BY_SIDE = "all"
WHOLE_LINE = (-np.inf, np.inf)


@dataclass(frozen=True)
class Display:
    """view: one of the `VIEWS`, or all side by side. semblance: of "before" or "after".
    panel: "picks" or "settings". span: the part of the line on show."""

    view: str = "after"
    nmo: bool = True
    balanced: bool = True
    gain_db: float = 0.0
    semblance: str = "before"
    panel: str = "picks"
    span: tuple[float, float] = WHOLE_LINE


class Workspace:
    """A run and its edits. It outlasts the pages, so that a reload or a lost connection loses
    nothing. `last` is the CMP number and the display that a new page starts with."""

    def __init__(self, location: str, survey: storage.PathLike | None = None) -> None:
        self._where = location, survey
        self.run = OpenRun(location, survey)
        self.history = self._new_history()
        self.last = int(self.run.axes.cmp[self.run.typical_row]), Display()

    @property
    def editing(self) -> Editing:
        if self.run.editing is None:
            raise InputError(self.run.obstacle)
        return self.run.editing

    def save(self) -> saving.Saved:
        saved = saving.save(self.run, self.editing, self.history.now)
        self.history.mark_saved()
        return saved

    def follow(self) -> None:
        """Open the run again if it has been repeated. Edits that are not saved stay."""
        with contextlib.suppress(DemultipleError, OSError):  # It may be running yet again.
            if self.run.was_repeated():
                self.run, earlier = OpenRun(*self._where), self.history
                self.history = self._new_history()
                if earlier.unsaved:
                    self.history.do(earlier.now, self.run.typical_row)

    def _new_history(self) -> History:
        return History(self.run.editing.start if self.run.editing else Edit(Flow(), {}))


class Session:
    """One page on a workspace. An action that raises `InputError` has changed nothing."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.run, self.lines = workspace, workspace.run, Lines(workspace.run.axes)
        number, display = workspace.last
        self.row = int(np.abs(self.run.axes.cmp - number).argmin())
        self.display = replace(display, span=WHOLE_LINE)
        self.picking = self.run.editing.picking if self.run.editing else None
        self._reach = self.picking.usual_reach if self.picking else 0
        self.saved: saving.Saved | None = None

    @property
    def edit(self) -> Edit:
        return self.workspace.history.now

    @property
    def reach(self) -> int:
        """In CMPs: of the correction here, or of the next one that is made."""
        own = self.picking and self.edit.corrections.get(self.picking.place(self.row))
        return self.picking.reach_of(own) if self.picking and own else self._reach

    def go_to(self, number: str) -> None:
        """A CMP number that the run lacks gives the nearest."""
        numbers = self.run.axes.cmp
        wanted = min(max(_whole(number, "a CMP number"), int(numbers[0])), int(numbers[-1]))
        self._go(int(np.abs(numbers - wanted).argmin()))

    def go_near(self, position: float, line: float | None = None) -> None:
        """On this line, unless another is given."""
        own = self.lines.places[self.row, 0]
        self._go(self.lines.nearest(own if line is None else line, position))

    def step(self, count: int) -> None:
        self._go(self.lines.along(self.row, count))

    def step_line(self, count: int) -> None:
        self._go(self.lines.across(self.row, count))

    def step_function(self, direction: int) -> None:
        """To the next CMP along the line that has a function or a correction."""
        picking = self._picking()
        rows = self.lines.rows_of(self.lines.places[self.row, 0])[::direction]
        rows = rows[np.flatnonzero(rows == self.row)[0] + 1 :]
        for row in rows[picking.are_among(rows, picking.picked_places(self.edit))][:1]:
            self._go(int(row))

    def show(self, name: str, value: object) -> None:
        """Set a field of the `Display`."""
        if name == "view" and value not in (*VIEWS, SIDE_BY_SIDE):
            raise unknown("view", value, (*VIEWS, SIDE_BY_SIDE))
        self.display = replace(self.display, **{name: value})  # type: ignore[arg-type]
        self._go(self.row)

    def flip(self) -> None:
        self.show("view", "before" if self.display.view == "after" else "after")

    def pick(self, row: int, times: Sequence[float], velocities: Sequence[float]) -> None:
        """Give the CMP at `row` these picks, in s and the survey's unit per second."""
        picking = self._picking()
        place, reach = picking.place(row), self.reach if row == self.row else self._reach
        shown = set(zip(*picking.curve(self.edit, place), strict=True))
        digits = 1 - int(np.floor(np.log10(self.run.axes.interval)))
        # A pick that has moved loses the digits that no hand can mean.
        picks = [
            pick if pick in shown else (round(pick[0], digits), round(pick[1], 1))
            for pick in zip(times, velocities, strict=True)
        ]
        if set(picks) != shown:
            new_times, new_velocities = np.reshape(picks, (-1, 2)).T
            correction = picking.correction(place, (new_times, new_velocities), reach)
            self.workspace.history.do(self.edit.corrected(place, correction), row)

    def set_reach(self, text: str) -> None:
        picking = self._picking()
        self._reach, place = checked_reach(_whole(text, "a reach")), picking.place(self.row)
        if own := self.edit.corrections.get(place):
            correction = picking.correction(place, own.function.arrays(), self._reach)
            self._do(self.edit.corrected(place, correction))

    def drop_correction(self) -> None:
        self._do(self.edit.corrected(self._picking().place(self.row), None))

    def choose(self, choice: str) -> None:
        asked = self.workspace.editing.start.flow
        self._set_flow(settings.chosen(self.edit.flow, asked, choice))

    def set(self, step: int, key: str, text: str) -> None:
        self._set_flow(settings.with_setting(self.edit.flow, step, key, text))

    def undo(self) -> None:
        self._return_to(self.workspace.history.undo())

    def redo(self) -> None:
        self._return_to(self.workspace.history.redo())

    def save(self) -> None:
        self.saved = self.workspace.save()

    def _set_flow(self, flow: Flow) -> None:
        self.workspace.editing.previewer.recipe(flow)
        self._do(replace(self.edit, flow=flow))

    def _do(self, edit: Edit) -> None:
        self.workspace.history.do(edit, self.row)

    def _return_to(self, row: int | None) -> None:
        """So that the user sees what was undone."""
        self._go(self.row if row is None else row)

    def _go(self, row: int) -> None:
        self.row = row
        self.workspace.last = int(self.run.axes.cmp[row]), self.display

    def _picking(self) -> Picking:
        picking = self.workspace.editing.picking
        if picking is None:
            raise InputError("this run has no picks")
        return picking


def _whole(text: str, meaning: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{text!r} is not {meaning}") from None
