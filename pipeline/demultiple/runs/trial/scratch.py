"""Runs a step's passes in this process, into temporary files.

The spectra of a few spreads can fill gigabytes, of which a pass reads only a part at a time.
"""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats
from demultiple.axes import Axes
from demultiple.engine.tasks import Executor, results_of, see_through
from demultiple.flow.planning import Prediction
from demultiple.flow.segment import PlannedStep
from demultiple.flow.stored import reading_from, storing
from demultiple.methods import Diagnostics, Pass, Survey
from demultiple.methods.base.diagnostics import as_columns
from demultiple.methods.base.passes import Computation, carried_out

_ROWS_AT_ONCE = 32


@dataclass
class _File:
    """A volume whose `shape` is (cmp, slot, sample), once its pass has begun."""

    path: Path
    shape: tuple[int, int, int] | None = None

    def read(self, rows: slice, slots: int) -> Floats:
        held = np.array(self._mapped()[rows, :slots])
        return np.pad(held, ((0, 0), (0, slots - held.shape[1]), (0, 0)))

    def read_slot(self, rows: slice, slot: int) -> Floats:
        return np.array(self._mapped()[rows, slot])

    def create(self, axes: Axes) -> None:
        self.shape = len(axes.cmp), int(axes.fold.max()), axes.samples
        self.path.touch()
        os.truncate(self.path, 4 * int(np.prod(self.shape)))

    def write(self, first: int, traces: Floats) -> None:
        """Not through a map, where a full disk would kill the process."""
        assert self.shape
        with self.path.open("r+b") as file:
            for row, gather in enumerate(traces, first):
                file.seek(4 * row * self.shape[1] * self.shape[2])
                file.write(gather.tobytes())

    def _mapped(self) -> Floats:
        """Anew for each read, since mapped pages count as a worker's memory."""
        return np.memmap(self.path, np.float32, "r", shape=self.shape)


@dataclass(frozen=True)
class Scratch:
    """Predictions stay in the `folder`. The `threads` are this process's own."""

    folder: Path
    threads: Executor
    progress: bool = False

    def predict(self, planned: PlannedStep, survey: Survey, is_recorded: bool) -> Prediction:
        """Unless the `survey` `is_recorded`, reading it takes work, which is then done once."""
        step, made = planned.step, _File(self.folder / uuid.uuid4().hex)
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            workspace = _Workspace(self, Path(folder), survey.axes, planned.label)
            if not is_recorded:
                no_digests = partial(np.zeros, len(survey.axes.cmp), np.uint64)
                given = _File(Path(folder) / uuid.uuid4().hex)
                workspace.fill(given, "input", storing(survey, no_digests))
                survey = reading_from(given, survey, no_digests)
            work = step.prediction_pass(survey, workspace)
            return Prediction(made, workspace.fill(made, "prediction", work, step.diagnostics))


@dataclass
class _Workspace:
    """It writes each pass whole, and once."""

    scratch: Scratch
    folder: Path
    axes: Axes
    label: str
    volumes: dict[str, _File] = field(default_factory=dict)

    def volume(self, name: str) -> _File:
        return self.volumes.setdefault(name, _File(self.folder / name))

    def write(self, name: str, work: Pass, needed: Flags | None = None) -> None:
        if not self.volume(name).shape:
            self.fill(self.volume(name), name, work)

    def results(self, label: str, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        return results_of(self.scratch.threads, tasks, label)

    def fill(
        self, volume: _File, name: str, work: Pass, kind: type[Diagnostics] | None = None
    ) -> dict[str, Floats]:
        """Returns the (cmp,) diagnostics."""
        count, own = len(self.axes.cmp), work.axes_on(self.axes)
        diagnostics, size = as_columns(kind, (), count), max(work.half_width, _ROWS_AT_ONCE)
        if work.prepare:
            work.prepare(np.ones(count, bool))
        volume.create(own)

        def compute(rows: slice, computation: Computation) -> int:
            traces, found = carried_out(computation, own.fold[rows], own.samples, kind)
            volume.write(rows.start, traces)
            for column, values in found.items():
                diagnostics[column][rows] = values
            return len(traces)

        parts = (slice(first, min(first + size, count)) for first in range(0, count, size))
        see_through(
            self.scratch.threads,
            (partial(compute, rows, work.computation(rows)) for rows in parts),
            int,
            label=f"{self.label}: {name}",
            total=count,
            progress=self.scratch.progress,
        )
        return diagnostics
