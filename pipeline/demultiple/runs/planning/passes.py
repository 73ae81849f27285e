"""Carries out passes as tasks, each pass into a store that has the survey's chunks and a ledger."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from demultiple.arrays import Flags, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.engine.resumable import write_chunks
from demultiple.engine.tasks import Executor, results_of
from demultiple.files import storage
from demultiple.methods import Diagnostics, Pass
from demultiple.methods.base.diagnostics import meanings
from demultiple.methods.base.passes import Computation, carried_out
from demultiple.runs.source import RunOptions
from demultiple.store.base import tables_for
from demultiple.store.chunking import Chunking
from demultiple.store.companion import CompanionStore, StoredVolume, store_name
from demultiple.store.layout import StoreLayout
from demultiple.store.ledger import Ledger
from demultiple.store.lock import Claim
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment, Values, Written

_MOST_JOINED = 4  # chunks that one task computes, so that it reads a wide halo less often


@dataclass(frozen=True)
class PassWriter:
    """`names` are any (cmp,) numbers or (cmp, 2) places that its passes depend on."""

    survey: SurveyStore
    executor: Executor
    claim: Claim
    options: RunOptions
    names: Sequence[Integers] = ()

    def write(
        self,
        location: str,
        label: str,
        work: Pass,
        seed: int,
        *,
        diagnostics: type[Diagnostics] | None = None,
        needed: Flags | None = None,
    ) -> CompanionStore:
        """Bring the store at `location` up to date, or its (cmp,) `needed` CMPs. The `seed` stands
        for the settings and the code of the `work`."""
        ledger = self.ledger(location, work, seed, diagnostics, needed)
        if work.prepare and ledger.to_make.any():
            work.prepare(ledger.to_make)
        return self.fill(ledger, label, work, diagnostics)

    def ledger(
        self,
        location: str,
        work: Pass,
        seed: int,
        diagnostics: type[Diagnostics] | None = None,
        needed: Flags | None = None,
    ) -> Ledger:
        axes, stored = self.survey.axes, self.survey.chunking
        joined = int(np.clip(work.half_width // stored.cmps, 1, _MOST_JOINED))
        # Slots of a pass's own each have their own files, so that they can be read alone.
        chunking = Chunking(
            min(joined * stored.cmps, len(axes.cmp)), 1 if work.slots else stored.slots
        )
        return Ledger(
            location,
            StoreLayout(
                CompanionStore,
                work.axes_on(axes),
                chunking,
                extra=tables_for(meanings(diagnostics)),
            ),
            digest_rows(seed, work.depends_on(), *self.names),
            self.claim,
            afresh=self.options.overwrite,
            needed=needed,
        )

    def fill(
        self, ledger: Ledger, label: str, work: Pass, diagnostics: type[Diagnostics] | None = None
    ) -> CompanionStore:
        """Write the CMPs that the `ledger` lacks."""
        # A computation's memory goes by the survey's traces, whatever the store's slots hold.
        survey, samples = self.survey, ledger.store.blocks("amplitude").shape[2]
        by_traces = replace(ledger.store.chunking, slots=survey.chunking.slots)

        def tasks() -> Iterator[_ComputeChunk]:
            for assignment in ledger.assignments():
                runs = assignment.runs(by_traces.parts, survey.axes.fold[assignment.rows])
                each = {run.start: work.computation(assignment.in_store(run)) for run in runs}
                yield _ComputeChunk(assignment, samples, diagnostics, runs, each)

        write_chunks(self.executor, tasks(), ledger, label, self.options.progress)
        ledger.finish()
        return cast(CompanionStore, ledger.store)


@dataclass
class StoredWorkspace:
    """The `Workspace` of the step with this `label`, in a hidden folder of the run's."""

    writer: PassWriter
    label: str
    seed: int
    _is_whole: dict[str, bool] = field(default_factory=dict)

    @property
    def folder(self) -> str:
        return storage.join(self.writer.options.folder, f".{self.label}-work")

    def volume(self, name: str) -> StoredVolume:
        return StoredVolume(storage.join(self.folder, store_name(name)))

    def write(self, name: str, work: Pass, needed: Flags | None = None) -> None:
        if self._is_whole.get(name):
            return
        writer = self.writer
        if name in self._is_whole:  # --overwrite has had its effect on this one.
            writer = replace(writer, options=replace(writer.options, overwrite=False))
        location, label = self.volume(name).location, f"{self.label} {name}"
        store = writer.write(location, label, work, self.seed, needed=needed)
        self._is_whole[name] = store.attrs["complete"]

    def results(self, label: str, tasks: Iterable[Callable[[], Any]]) -> list[Any]:
        return results_of(self.writer.executor, tasks, f"{self.label} {label}")


@dataclass(frozen=True)
class _ComputeChunk:
    """A task. The `computations` of the `runs` are keyed by their first row in the shard."""

    assignment: Assignment
    samples: int
    diagnostics: type[Diagnostics] | None
    runs: list[slice]
    computations: Mapping[int, Computation]

    def __call__(self) -> Written:
        return self.assignment.carry_out(self._computed, self.runs)

    def _computed(self, run: slice) -> Values:
        fold, computation = self.assignment.fold[run], self.computations[run.start]
        samples, columns = carried_out(computation, fold, self.samples, self.diagnostics)
        digests = [
            digest_number(samples[row, :traces], *(column[row] for column in columns.values()))
            for row, traces in enumerate(fold)
        ]
        return {"amplitude": samples, "digest": np.array(digests, np.uint64), **columns}
