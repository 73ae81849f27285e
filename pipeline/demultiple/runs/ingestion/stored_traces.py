"""Finds the traces of unchanged files in what a survey store has set aside.

A trace is known by its file and its place in that file. One that is not found is read from the
input, so a wrong guess of where to look costs only time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Integers
from demultiple.errors import RunError
from demultiple.formats.geometry.sorting import CmpIndex
from demultiple.formats.survey_files import TracesAtHand
from demultiple.store.holdings import Holdings
from demultiple.store.survey import SurveyStore


@dataclass(frozen=True)
class StoredTraces:
    """The CMPs at `rows` of the store at `location` have this `fold`, and traces that now belong
    in the increasing `new_rows`.

    ends: (file,) counts the traces up to the end of each of the files that it was read from.
    starts: (file,) where each of those starts in today's input, or -1 if it has changed or gone.
    """

    location: str
    ends: Integers
    starts: Integers
    rows: Integers
    fold: Integers
    new_rows: Integers

    @staticmethod
    def of(held: Holdings, starts: Mapping[str, int], index: CmpIndex) -> StoredTraces:
        """`starts` are those of today's files, by their keys."""
        sources, rows = held.store.attrs["sources"], np.flatnonzero(held.fingerprints)
        axes = held.described.axes
        found = StoredTraces(
            held.store.location,
            np.cumsum([source["traces"] for source in sources]),
            np.array([starts.get(source["key"], -1) for source in sources]),
            rows,
            axes.fold[rows],
            index.cmp.searchsorted(axes.cmp[rows]),
        )
        # Binning may have given the CMPs other numbers, so each follows a trace of its own.
        trace = np.max(
            [found.moved(held.tables[n][rows]) for n in ("first_trace", "last_trace")], 0
        )
        found.new_rows[trace >= 0] = index.rows_of(trace[trace >= 0])
        return found[found.new_rows.argsort(kind="stable")]

    def __getitem__(self, some: slice | Integers) -> StoredTraces:
        return replace(
            self, rows=self.rows[some], fold=self.fold[some], new_rows=self.new_rows[some]
        )

    def within(self, rows: slice) -> StoredTraces:
        return self[slice(*self.new_rows.searchsorted([rows.start, rows.stop]))]

    def moved(self, index: Integers) -> Integers:
        """The positions in today's input of the traces with this `trace_index`, or -1."""
        file = self.ends.searchsorted(index, "right")
        moved = index - np.append(0, self.ends)[file] + self.starts[file]
        return np.where((index >= 0) & (self.starts[file] >= 0), moved, -1)

    def read(self, wanted: Integers) -> TracesAtHand:
        """Those that it has of the traces at the positions `wanted` in today's input."""
        store, where = SurveyStore(self.location), (np.sort(self.rows), slice(int(self.fold.max())))
        index = self.moved(store.take("trace_index", *where))
        row, slot = np.nonzero(np.isin(index, wanted))
        order = index[row, slot].argsort()
        at = row[order], slot[order]
        headers, samples = (store.take(name, *where)[at] for name in ("trace_header", "amplitude"))
        return TracesAtHand(index[at], headers, samples)


def at_hand(
    stored: Sequence[StoredTraces], rows: slice, wanted: Integers
) -> Iterator[TracesAtHand]:
    """As many as are stored of the `wanted` traces, which are those of the CMPs at `rows`."""
    for near in (one.within(rows) for one in stored):
        if len(near.rows) and len(wanted):
            try:
                found = near.read(wanted)
            except RunError:
                continue
            wanted = np.setdiff1d(wanted, found.index)
            yield found
