"""Saves each place's automatic picks as they come in, so that a job that is stopped goes on."""

from __future__ import annotations

import contextlib
import json
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from demultiple.errors import RunError
from demultiple.files import durable, storage
from demultiple.runs.velocity_analysis.one_place import Picked
from demultiple.velocity.blending import Picks

_FOLDER = ".velocity-work"  # in the run's folder, until its profile has the picks
_SAVING_PAUSE_S = 1.0  # about what one place takes


@dataclass
class PickedPlaces:
    """In the `run_folder`. `key_of` gives, for a row, a digest of all that its picks rest on."""

    run_folder: str
    key_of: Callable[[int], str]
    _unsaved: dict[str, Any] = field(default_factory=dict)
    _save_after: float = 0.0

    def recall(self, row: int) -> Picked | None:
        if (saved := self._saved.get(self.key_of(row))) is None:
            return None
        picks = saved["picks"] and Picks.from_lists(*saved["picks"])
        return Picked(**saved | {"row": row, "picks": picks})

    def keep(self, picked: Picked) -> None:
        plain = {"panel": None, "picks": picked.picks and picked.picks.as_lists()}
        self._unsaved[self.key_of(picked.row)] = vars(picked) | plain
        if time.monotonic() >= self._save_after:
            self.save()

    def save(self) -> None:
        """Picks that cannot be saved are only picked again."""
        if self._unsaved:
            text = json.dumps(self._unsaved, default=lambda numbers: numbers.tolist())
            file = storage.join(self._folder, f"{uuid.uuid4().hex}.json")
            with contextlib.suppress(OSError, RunError):
                durable.write(file, text.encode())
                self._unsaved = {}
        self._save_after = time.monotonic() + _SAVING_PAUSE_S

    def remove(self) -> None:
        storage.retrying(storage.remove, self._folder)

    @property
    def _folder(self) -> str:
        return storage.join(self.run_folder, _FOLDER)

    @cached_property
    def _saved(self) -> dict[str, Any]:
        saved: dict[str, Any] = {}
        for name in storage.listing(self._folder):
            with contextlib.suppress(OSError, ValueError, TypeError):
                saved |= storage.read_json(storage.join(self._folder, name))
        return saved
