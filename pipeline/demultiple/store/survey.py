"""The survey store: every trace and header byte of the input, sorted into CMP gathers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from demultiple.arrays import Floats, Integers
from demultiple.formats.headers import SurveyHeaders
from demultiple.formats.trace_words import words_in
from demultiple.gathers import Gathers
from demultiple.store.base import GATHERS, LIVE, SLOTS, TABLE, TRACE_OFFSET, Store, Variable


class SurveyStore(Store):
    """Attributes: `sources` describes each input file; `problems` says why it cannot be run."""

    kind, identity = "survey", ("sources",)
    variables: ClassVar[dict[str, Variable]] = {
        "amplitude": Variable(GATHERS, "f4", 0, "as recorded", "samples"),
        "trace_offset": TRACE_OFFSET,
        "live": LIVE,
        "trace_index": Variable(SLOTS, "i8", -1, "1", "position in the input; -1 in an empty slot"),
        "trace_header": Variable(
            (*SLOTS, "header_byte"), "u1", 0, "byte", "trace header, as in the input"
        ),
        "file_header": Variable(
            ("file_header_byte",), "u1", 0, "byte", "what precedes the traces of each input file"
        ),
        "digest": Variable(TABLE, "u8", 0, "1", "of the CMP's samples, offsets and live flags"),
        "unusable": Variable(TABLE, "i4", 0, "1", "traces that are dead, all zero or not finite"),
        "first_trace": Variable(TABLE, "i8", -1, "1", "the CMP's lowest trace_index", since=2),
        "last_trace": Variable(TABLE, "i8", -1, "1", "the CMP's highest trace_index", since=2),
    }

    def places_in_output(self, index: Integers) -> Integers:
        """Where the traces with this `trace_index` go in a file that holds all of the store's
        traces, in the input's order."""
        return index

    def gathers(
        self, rows: slice | Integers, slots: int, cmp: Integers, bins: Integers | None = None
    ) -> Gathers:
        """The first `slots` traces of the CMPs at `rows`, with these numbers and `bins`."""
        with self.watching() as store:
            by_slot = ("amplitude", "trace_offset", "live")
            samples, offsets, live = (store.take(name, rows, slice(slots)) for name in by_slot)
        return Gathers(
            amplitude=samples,
            offsets=offsets,
            live=live,
            cmp=cmp,
            interval=self.attrs["interval_s"],
            start=self.attrs["start_s"],
            bins=bins,
            read_headers=partial(self.header_words, rows, slots),
        )

    def header_words(
        self, rows: slice | Integers, slots: int, names: Sequence[str]
    ) -> dict[str, Floats]:
        """(cmp, offset) for each of the `names`, in the first `slots` of the CMPs at `rows`."""
        by_slot = ("trace_header", "trace_index")
        headers, index = (self.take(name, rows, slice(slots)) for name in by_slot)
        return words_in(SurveyHeaders.of_store(self.attrs), headers, index, names)
