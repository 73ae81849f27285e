"""How a task writes its shard: chunk by chunk, copying what it can and making the rest."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from demultiple.arrays import Integers
from demultiple.errors import RunError
from demultiple.store.base import Store
from demultiple.store.chunking import Chunking
from demultiple.store.compact import Compact
from demultiple.store.holdings import discard
from demultiple.store.lock import Claim

Values = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Written:
    """What a task reports of its shard: the size of each file, the (cmp,) `tables`, and the CMPs
    that failed, with why."""

    shard: int
    files: Mapping[str, int]
    tables: Values
    failures: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Copy(Compact):
    """The `rows` of a shard are the `source_rows` of the store at `source`, with these `tables`."""

    source: str
    rows: Integers
    source_rows: Integers
    tables: Values


@dataclass(frozen=True)
class Assignment(Compact):
    """One shard of the store at `location`, whose CMPs have this (cmp,) `fold`."""

    kind: type[Store]
    location: str
    claim: Claim
    chunking: Chunking
    shard: int
    fold: Integers
    copies: Sequence[Copy] = ()

    @property
    def rows(self) -> slice:
        return self.in_store(slice(0, len(self.fold)))

    def in_store(self, run: slice) -> slice:
        """The store's rows for some of the shard's."""
        first = self.chunking.shards.rows(self.shard).start
        return slice(first + run.start, first + run.stop)

    def runs(
        self,
        parts: Callable[[Integers], Iterable[slice]] | None = None,
        fold: Integers | None = None,
    ) -> list[slice]:
        """The runs of the shard's rows that have to be made. Each lies within one of the `parts`
        of a chunk, which go by the `fold`. By default both are the store's own."""
        fold, lacking = self.fold if fold is None else fold, np.ones(len(self.fold), bool)
        for copy in self.copies:
            lacking[copy.rows] = False
        runs = []
        for first in range(0, len(fold), self.chunking.cmps):
            for part in (parts or self.chunking.parts)(fold[first : first + self.chunking.cmps]):
                edges = np.diff(lacking[first:][part], prepend=False, append=False).nonzero()[0]
                runs += (first + part.start + edges).reshape(-1, 2).tolist()
        return [slice(*run) for run in runs]

    def carry_out(
        self, make: Callable[[slice], Values], runs: Sequence[slice] | None = None
    ) -> Written:
        """`make` returns the store's variables for one of the `runs`."""
        store, size, files = self.kind(self.location), self.chunking.cmps, dict[str, int]()
        runs, tables = self.runs() if runs is None else runs, store.empty(len(self.fold))
        for copy in self.copies:
            for name, table in tables.items():
                table[copy.rows] = copy.tables[name]
        with self.claim.writing(), contextlib.ExitStack() as stack:
            writers = {
                name: stack.enter_context(store.blocks(name).writing(self.shard, files))
                for name in store.chunked
            }
            for chunk, first in enumerate(range(0, len(self.fold), size)):
                parts: list[tuple[slice | Integers, Values]] = [*self._copied(first)]
                for run in (run for run in runs if run.start // size == chunk):
                    parts.append((slice(run.start - first, run.stop - first), make(run)))
                    for name, table in tables.items():
                        table[run] = parts[-1][1][name]
                with self.claim.writing():
                    for name, write in writers.items():
                        write(chunk, [(rows, values[name]) for rows, values in parts])
        return Written(self.shard, files, tables)

    def _copied(self, first: int) -> Iterator[tuple[Integers, Values]]:
        """Rows of the chunk that starts at `first`, with their values."""
        for copy in self.copies:
            source = self.kind(copy.source)
            for part in self.chunking.parts(self.fold[first : first + self.chunking.cmps]):
                own = (copy.rows >= first + part.start) & (copy.rows < first + part.stop)
                if own.any():
                    slots = int(self.fold[copy.rows[own]].max())
                    yield copy.rows[own] - first, _read(source, copy.source_rows[own], slots)


def _read(source: Store, rows: Integers, slots: int) -> Values:
    distinct, order = np.unique(rows, return_inverse=True)
    values = {}
    for name in source.chunked:
        width = [slice(slots)] * ("offset" in source.stored_variables[name].dimensions)
        try:
            values[name] = source.take(name, distinct, *width)[order]
        except RunError:
            discard(source, distinct)
            raise RunError("a chunk of the earlier run is damaged, and cannot be reused") from None
    return values
