"""What the user can do on the page. Nothing here knows of Bokeh or of a browser."""

from __future__ import annotations

import contextlib
import copy
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.errors import DemultipleError, InputError, unknown
from demultiple.files import storage
from demultiple.flow import Flow
from demultiple.reporting.pictures import VIEWS
from demultiple.velocity.corrections import Correction
from demultiple.viewer import saving, settings
from demultiple.viewer.edits import Edit
from demultiple.viewer.history import History
from demultiple.viewer.journal import Journal
from demultiple.viewer.line import Lines
from demultiple.viewer.picking import Picking, checked_reach
from demultiple.viewer.run import OpenRun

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
        self._where, self._lock = (location, survey), threading.Lock()
        self.run = OpenRun(location, survey)
        self.history = History(Journal(self.run.folder), self.run.editing)
        self.last = int(self.run.axes.cmp[self.run.typical_row]), Display()

    def save(self) -> saving.Saved:
        with self._lock:
            self.history.refresh()
            edit = self.history.now
            saved = saving.save(self.run, self.run.require_editing(), edit)
            self.history.mark_saved(edit)
        if left_out := self.history.left_out:
            more = f" The edits that do not fit this run are left out: {'; '.join(left_out)}."
            return replace(saved, effect=saved.effect + more)
        return saved

    def follow(self) -> None:
        """Open a repeated run once it is whole, and take in the edits of other viewers."""
        with contextlib.suppress(DemultipleError, OSError):  # It is not whole yet.
            if self.run.was_repeated() and self._is_finished(run := OpenRun(*self._where)):
                with self._lock:
                    self.run = run
                    self.history.start_from(run.editing)
        self.history.refresh()

    def _is_finished(self, run: OpenRun) -> bool:
        """A result is also whole while its companions are rewritten, and before its request is
        written. It cannot be edited then, unlike the one that is open."""
        has_new_request = run.request_mark not in ("", self.run.request_mark)
        return bool(run.editing or has_new_request or not self.run.editing)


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
        self._frozen: Edit | None = None

    @property
    def edit(self) -> Edit:
        return self._frozen or self.workspace.history.now

    def frozen(self) -> Session:
        """A copy that stays as it is, to be drawn while further actions are carried out."""
        still = copy.copy(self)
        still._frozen = self.edit
        return still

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
            self._correct(row, correction)

    def set_reach(self, text: str) -> None:
        picking = self._picking()
        self._reach, place = checked_reach(_whole(text, "a reach")), picking.place(self.row)
        if own := self.edit.corrections.get(place):
            correction = picking.correction(place, own.function.arrays(), self._reach)
            self._correct(self.row, correction)

    def drop_correction(self) -> None:
        self._correct(self.row, None)

    def discard(self) -> None:
        self.run.require_editing()
        self.workspace.history.discard(self._number(self.row))

    def choose(self, choice: str) -> None:
        edit, asked = self.edit, self.run.require_editing().start.flow
        self._set_flow(edit, settings.chosen(edit.flow, asked, choice))

    def set(self, step: int, key: str, text: str) -> None:
        edit = self.edit
        self._set_flow(edit, settings.with_setting(edit.flow, step, key, text))

    def undo(self) -> None:
        self._return_to(self.workspace.history.undo())

    def redo(self) -> None:
        self._return_to(self.workspace.history.redo())

    def save(self) -> None:
        self.saved = self.workspace.save()

    def _set_flow(self, edit: Edit, flow: Flow) -> None:
        with self.run.unless_rewritten():  # The preview on the new run then checks it.
            self.run.require_editing().previewer.recipe(flow)
        self.workspace.history.do(edit, replace(edit, flow=flow), self._number(self.row))

    def _correct(self, row: int, correction: Correction | None) -> None:
        edit, place = self.edit, self._picking().place(row)
        self.workspace.history.do(edit, edit.corrected(place, correction), self._number(row))

    def _return_to(self, number: int | None) -> None:
        """So that the user sees what was undone."""
        if number is not None:
            self.go_to(str(number))

    def _number(self, row: int) -> int:
        return int(self.run.axes.cmp[row])

    def _go(self, row: int) -> None:
        self.row = row
        self.workspace.last = self._number(row), self.display

    def _picking(self) -> Picking:
        picking = self.run.require_editing().picking
        if picking is None:
            raise InputError("this run has no picks")
        return picking


def _whole(text: str, meaning: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"{text!r} is not {meaning}") from None
