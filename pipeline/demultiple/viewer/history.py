"""The edits that the run does not have yet, and the way back from each.

They are changes to single values, which are laid over whichever run is in the folder, and are kept
in the journal until a run has them.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import partial

from demultiple.digests import digest
from demultiple.flow import Flow
from demultiple.viewer.changes import Values, differences, is_place, laid_over, values_of
from demultiple.viewer.edits import Edit
from demultiple.viewer.journal import Change, Changes, Journal
from demultiple.viewer.run import Editing

_MOST_NAMED = 4


@dataclass(frozen=True)
class _Step:
    """The values that one action changed, and the CMP that was on show."""

    before: Values
    after: Values
    cmp: int


class History:
    """`now` is the run with the edits. It stays the same object while it means the same."""

    def __init__(self, journal: Journal, editing: Editing | None) -> None:
        self.journal, self._lock = journal, threading.RLock()
        self._done, self._undone = list[_Step](), list[_Step]()
        self.start_from(editing)

    @property
    def can_undo(self) -> bool:
        return bool(self._done)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    def start_from(self, editing: Editing | None) -> None:
        """Lay the edits over a run that was just opened, and forget those that it has."""
        with self._lock:
            self._editing = editing
            self.now = editing.start if editing else Edit(Flow(), {})
            self._run = self._values = values_of(self.now)
            picks = editing.previewer.request.picks if editing else None
            self._unit = picks.length_unit if picks else None
            self._base = digest(picks and replace(picks, corrections=()).to_text())
            self._run_digest = self._digest(self._run)
            self.journal.refresh()
            if editing and self._outstanding(self.journal.changes) != self.journal.changes:
                self.journal.update(self._outstanding)
            self._laid: Changes | None = None
            self._lay_over()

    def refresh(self) -> None:
        """Take in the edits of other viewers."""
        with self._lock:
            self.journal.refresh()
            self._lay_over()

    def do(self, before: Edit, after: Edit, cmp: int) -> None:
        """Only what differs between the two is changed, since other viewers may change the rest."""
        old, new = values_of(before), values_of(after)
        with self._lock:
            self._do(_Step(differences(new, old), differences(old, new), cmp))

    def discard(self, cmp: int) -> None:
        """Go back to the run, also from the edits that do not fit it."""
        with self._lock:
            wanted = self._wanted()
            self._do(_Step(wanted, {name: self._run.get(name) for name in wanted}, cmp))

    def undo(self) -> int | None:
        """Returns the CMP at which the edit was made, if there was one to undo."""
        return self._reverse(self._done, self._undone)

    def redo(self) -> int | None:
        return self._reverse(self._undone, self._done)

    def mark_saved(self, edit: Edit) -> None:
        values = values_of(edit)

        def marked(whole: str, changes: Changes) -> Changes:
            return {
                name: replace(own, saved=own.saved | {digest(values.get(name)): whole})
                for name, own in changes.items()
            }

        with self._lock:
            if self.journal.changes:
                self.journal.update(partial(marked, self._digest(values)))
                self._lay_over()

    def warnings(self) -> list[str]:
        said = self.journal.warnings()
        if names := self.left_out:
            more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            said.append(
                f"the edits of {'; '.join(names[:_MOST_NAMED])}{more} do not fit this run. They "
                "are kept for a later one, and Save leaves them out"
            )
        return said

    def _do(self, step: _Step) -> None:
        if step.after:
            self._done.append(step)
            self._undone.clear()
            self.journal.update(partial(self._with, step.after))
            self._lay_over()

    def _reverse(self, source: list[_Step], target: list[_Step]) -> int | None:
        with self._lock:
            if not source:
                return None
            step = source.pop()
            target.append(_Step(step.after, step.before, step.cmp))
            self.journal.update(partial(self._without, step))
            self._lay_over()
            return step.cmp

    def _without(self, step: _Step, changes: Changes) -> Changes:
        """What another viewer has changed again since the `step` stays."""
        values = {
            name: value
            for name, value in step.before.items()
            if name not in changes or changes[name].value == step.after[name]
        }
        return self._with(values, changes)

    def _with(self, values: Values, changes: Changes) -> Changes:
        changes = dict(changes)
        for name, value in values.items():
            saved = changes[name].saved if name in changes else {}
            changes[name] = Change(value, self._unit if is_place(name) else None, saved)
            if value == self._run.get(name):
                # A run of what was saved may be under way, and would then bring the edit back.
                changes[name] = replace(changes[name], taken_back=self._run_digest)
                if not saved:
                    del changes[name]
        return changes

    def _outstanding(self, changes: Changes) -> Changes:
        kept = {}
        for name, own in changes.items():
            as_run = self._run.get(name)
            if own.taken_back == self._run_digest:
                kept[name] = own
            elif own.value != as_run and (not own.taken_back or digest(as_run) in own.saved):
                kept[name] = replace(own, taken_back="")
        return kept

    def _wanted(self) -> Values:
        return {name: own.value for name, own in self.journal.changes.items() if not own.taken_back}

    def _lay_over(self) -> None:
        """Sets `count`, of the values that differ from the run's; the names of the edits that are
        `left_out`; and whether `now` is `unsaved`."""
        editing, changes = self._editing, self.journal.changes
        if changes == self._laid:
            return
        wanted = self._wanted() if editing else {}
        if editing:
            fitting = {
                name: value
                for name, value in wanted.items()
                if not self._unit or changes[name].unit in (None, self._unit)
            }
            by_bin = editing.picking.by_bin if editing.picking else None
            edit = laid_over(editing.start, fitting, by_bin)
            if (values := values_of(edit)) != self._values:
                self.now, self._values = edit, values
        whole, self._laid = self._digest(self._values), changes
        self.count = len(differences(self._run, self._values))
        self.left_out = [name for name, value in wanted.items() if self._values.get(name) != value]
        is_saved = any(whole in own.saved.values() for own in changes.values())
        self.unsaved = bool(self.count) and not is_saved

    def _digest(self, values: Values) -> str:
        return digest(self._base, sorted(values.items()))
