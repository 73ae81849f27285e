"""Works out what a page shows. A part that has not changed stays the same object, and so is
neither computed nor sent again."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.engine.tasks import explain
from demultiple.errors import InputError
from demultiple.flow import Flow
from demultiple.quality.calibration import Calibration
from demultiple.reporting.pictures import Panels
from demultiple.runs.view import GatherView
from demultiple.store.result import CONDITIONED, FAILED, OK, STATUSES
from demultiple.viewer.images import Images
from demultiple.viewer.line import Section
from demultiple.viewer.picking import Curve
from demultiple.viewer.session import Session

Part = TypeVar("Part")
AS_RUN, PREVIEW, WAITING, NO_PREVIEW = "as run", "preview", "computing", "as run; no preview"
INPUT_ALONE = "input only"  # while the run is repeated, of a CMP that has no preview


@dataclass(frozen=True, eq=False)
class Outcome:
    """A CMP under the present edits. `source` says where its primaries come from."""

    gather: GatherView
    source: str
    status: int
    held_back: float
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Panel:
    """(position, time) `values`, and (time,) `lines` by name. `label` names the positions."""

    values: Floats
    positions: Floats
    times: Floats
    label: str
    lines: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Picks:
    """The function at a `row`, what the run had there if that differs, and its neighbours."""

    row: int
    own: Curve
    as_run: Curve | None
    neighbours: dict[str, Curve]


class Scene:
    def __init__(self, session: Session) -> None:
        self.session, self._run = session, session.run
        self._kept: dict[str, tuple[Any, Any]] = {}

    @property
    def needs_preview(self) -> bool:
        """Whether `outcome` has yet to process the CMP."""
        return self._kept.get("preview", [None])[0] != self._state and self._is_changed()

    def outcome(self, wait: bool = True) -> Outcome:
        """Unless told to `wait` for a preview, it has the new picks but the run's primaries."""
        if not self._is_changed():
            return self._stored()
        if self.needs_preview and not wait:
            return self._keep("waiting", self._state, self._waiting)
        return self._keep("preview", self._state, self._preview)

    def resolved_flow(self) -> Flow:
        """With the values that a run would choose. Edits that were made on an earlier run may be
        refused by this one, which the preview then says."""
        flow = self.session.edit.flow
        with contextlib.suppress(InputError), self._run.unless_rewritten():
            return self._run.require_editing().previewer.resolved(flow)
        return flow

    def gather(self, outcome: Outcome) -> Images:
        display = self.session.display

        def images() -> Images:
            view = outcome.gather
            before, after = view.recorded.amplitude[0], view.primaries[0]
            if display.nmo:
                before, after = view.panels.before, view.panels.after
            live = view.recorded.live[0]
            offsets, times = view.recorded.offsets[0, live], view.recorded.times
            panels = Panels("", before[live], after[live], times, offsets, "")
            return Images.of(panels, display.balanced)

        return self._keep("gather", (outcome, display.nmo, display.balanced), images)

    def semblance(self, outcome: Outcome) -> Panel | None:
        view, picking = outcome.gather, self.session.picking
        after = self.session.display.semblance == "after"

        def panel() -> Panel | None:
            traces = replace(view.recorded, amplitude=view.primaries) if after else view.recorded
            found = view.semblance_panel(traces, picking.scanned if picking else None)
            if found is None:
                return None
            values, positions, times, picks, label = found
            return Panel(values, positions, times, label, {} if picking else {"flat": picks})

        return self._keep("semblance", outcome if after else self.session.row, panel)

    def radon(self, outcome: Outcome) -> Panel | None:
        def panel() -> Panel | None:
            found = outcome.gather.radon_panel()
            return found and Panel(*found[:3], "Moveout at the reference offset (ms)", found[3])

        # It is of the input, so it is the same before and after a preview is done.
        return self._keep("radon", self._state, panel)

    def picks(self) -> Picks | None:
        session, picking = self.session, self.session.picking
        if picking is None:
            return None

        def picks() -> Picks:
            edit, place = session.edit, picking.place(session.row)
            start = self._run.require_editing().start
            around = picking.neighbours(edit, place).items()
            return Picks(
                row=session.row,
                own=picking.curve(edit, place),
                as_run=picking.curve(start, place) if self._has_new_picks() else None,
                neighbours={picking.name(other): curve for other, curve in around},
            )

        return self._keep("picks", self._state, picks)

    def section(self) -> Section:
        key = self._line, self.session.display.span
        return self._keep("section", key, lambda: Section.read(self._run, self.session.lines, *key))

    def functions(self) -> dict[str, Integers]:
        """The positions along the line that have a "function", and a "correction"."""
        session, picking = self.session, self.session.picking

        def positions() -> dict[str, Integers]:
            if picking is None:
                return {}
            rows = session.lines.rows_of(self._line)
            corrected = np.reshape(list(session.edit.corrections), (-1, 2)).astype(np.int64)
            kinds = {"function": picking.picked_places(session.edit), "correction": corrected}
            return {
                kind: session.lines.places[rows[picking.are_among(rows, places)], 1]
                for kind, places in kinds.items()
            }

        return self._keep("functions", (self._line, tuple(session.edit.corrections)), positions)

    @property
    def _line(self) -> int:
        return int(self.session.lines.places[self.session.row, 0])

    @property
    def _state(self) -> object:
        return self.session.row, self.session.edit

    def _keep(self, name: str, key: object, compute: Callable[[], Part]) -> Part:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, compute()
        return self._kept[name][1]

    def _is_changed(self) -> bool:
        """A result that is being rewritten counts too, since a preview gives its samples again."""
        if not (editing := self._run.editing):
            return False
        edited = self.session.edit.flow != editing.start.flow or self._has_new_picks()
        return edited or self._stored().source == INPUT_ALONE

    def _has_new_picks(self) -> bool:
        session, editing = self.session, self._run.editing
        if not (editing and editing.picking):
            return False
        changes = self._keep(
            "changes", session.edit, lambda: session.edit.changed_from(editing.start)
        )
        return bool(editing.picking.reached(changes, slice(session.row, session.row + 1))[0])

    def _stored(self) -> Outcome:
        run, row = self._run, self.session.row

        def read() -> Outcome:
            status, problem = int(run.tables["status"][row]), ""
            if status == FAILED:
                problem = f"This CMP failed, and is unchanged: {run.failure(row)}"
            held_back = float(run.tables["held_back"][row])
            with run.unless_rewritten():
                return Outcome(run.gather(row), AS_RUN, status, held_back, problem)
            return Outcome(run.input_alone(row), INPUT_ALONE, OK, np.nan)

        return self._keep("stored", row, read)

    def _waiting(self) -> Outcome:
        session, stored, picking = self.session, self._stored(), self.session.picking
        gather = replace(
            stored.gather, flow=self.resolved_flow().to_dict(), ratios=(np.nan, np.nan)
        )
        if picking:
            field = picking.field(session.edit, picking.place(session.row))
            rows = slice(session.row, session.row + 1)
            as_stored = self._run.axes.velocities(field, rows).astype(np.float32)
            gather = replace(gather, velocity=as_stored)
        return Outcome(gather, WAITING, OK, np.nan)

    def _preview(self) -> Outcome:
        waiting, problem = self._keep("waiting", self._state, self._waiting), ""
        as_run = self._stored().source == AS_RUN
        try:
            with self._run.unless_rewritten():
                if as_run or waiting.gather.recorded.live.any():
                    return self._processed(waiting.gather)
        except InputError as error:
            problem = str(error)
        except Exception as error:
            problem = (
                f"A run would leave this CMP unchanged, as {STATUSES[FAILED]}: {explain(error)}"
            )
        return replace(waiting, source=NO_PREVIEW if as_run else INPUT_ALONE, problem=problem)

    def _processed(self, gather: GatherView) -> Outcome:
        session, picking = self.session, self.session.picking
        field = picking.field(session.edit, picking.place(session.row)) if picking else None
        done = self._run.require_editing().previewer.process(
            session.edit.flow, field, gather.recorded, self._run.stored_row(session.row)
        )
        calibration = Calibration(**self._run.result.attrs.get("pm_calibration", {}))
        before, after = calibration.ratios(done)[:, 0].tolist()
        recorded = replace(gather.recorded, amplitude=done[CONDITIONED])
        gather = replace(
            gather, recorded=recorded, primaries=done["primaries"], ratios=(before, after)
        )
        return Outcome(gather, PREVIEW, int(done["status"][0]), float(done["held_back"][0]))
