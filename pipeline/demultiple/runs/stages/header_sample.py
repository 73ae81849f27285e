"""Compares two sets of traces by their size and a sample of their headers, reading very little."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Bytes, Floats, Integers
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.options import ReadOptions
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.time_axis import TimeAxis
from demultiple.methods.base.profile import evenly_spaced
from demultiple.store.base import Store
from demultiple.store.survey import SurveyStore

Traces = SurveyFiles | Store
_MOST_TRACES, _MOST_CMPS = 500, 8


@dataclass(frozen=True)
class Words:
    """Header words of the traces at the positions `index` in their files. All are (trace,), and
    the `delay` is in s. It is NaN for a trace that is dead or auxiliary."""

    index: Integers
    cmp: Floats
    offset: Floats
    delay: Floats

    def difference(self, recorded: Words) -> str | None:
        """How these differ from the input's. A word that either leaves empty is not compared."""
        for name, own, wanted in (
            ("CMP number", self.cmp, recorded.cmp),
            ("offset", self.offset, recorded.offset),
        ):
            wrong = (own != wanted) & (own != 0) & (wanted != 0) & ~np.isnan(recorded.delay)
            for at in np.flatnonzero(wrong)[:1]:
                return (
                    f"its trace {self.index[at] + 1:,} has the {name} {own[at]:.10g} where the "
                    f"input has {wanted[at]:.10g}. The traces must be in the input's order"
                )
        return None


def size_difference(own: Traces, recorded: Traces) -> str | None:
    """How `own` differs from the input in the number of traces, or in their sampling."""
    phrases = ("{:,} traces", "{:,} samples in a trace", "a sample interval of {:g} ms")
    files = any(isinstance(traces, SurveyFiles) for traces in (own, recorded))
    for phrase, mine, wanted in zip(
        phrases, _size(own, files), _size(recorded, files), strict=True
    ):
        if not np.isclose(mine, wanted, 1e-12, 0):
            return f"it has {phrase.format(mine)}, and the input has {phrase.format(wanted)}"
    return None


def difference(own: Traces, recorded: Traces) -> str | None:
    """The first way in which `own` is found not to be trace for trace with the input."""
    if found := size_difference(own, recorded):
        return found
    stores = [traces for traces in (own, recorded) if isinstance(traces, SurveyStore)]
    if isinstance(own, Store) and isinstance(recorded, Store):
        found = axes_difference(own, recorded)
    elif isinstance(own, SurveyFiles | SurveyStore):
        rows = evenly_spaced(len(stores[0].axes.cmp), _MOST_CMPS) if stores else None
        sampled = _sample(recorded) if rows is None else _stored_sample(stores[0], rows)
        mine, wanted = (
            words_in(traces, sampled.index)[0] if isinstance(traces, SurveyFiles) else sampled
            for traces in (own, recorded)
        )
        found = mine.difference(wanted)
    if isinstance(own, SurveyFiles) and any(store.attrs.get("delays_vary") for store in stores):
        return found
    starts = _start(own), _start(recorded)
    if not found and abs(starts[0] - starts[1]) > 1e-9:
        found = f"it starts at {1e3 * starts[0]:g} ms, and the input at {1e3 * starts[1]:g} ms"
        if starts[0] == 0 and isinstance(own, SurveyFiles) and _is_blank(_sample(own)):
            return None
    return found


def axes_difference(own: Store, survey: Store) -> str | None:
    """How a store's CMPs differ from the survey's."""
    mine, wanted = own.axes, survey.axes
    if len(mine.cmp) != len(wanted.cmp):
        return f"it has {len(mine.cmp):,} CMPs, and the input has {len(wanted.cmp):,}"
    for row in np.flatnonzero((mine.cmp != wanted.cmp) | (mine.fold != wanted.fold))[:1]:
        return (
            f"it has CMP {mine.cmp[row]} with {mine.fold[row]} traces where the input has CMP "
            f"{wanted.cmp[row]} with {wanted.fold[row]}"
        )
    if isinstance(own, SurveyStore):
        rows = evenly_spaced(len(mine.cmp), _MOST_CMPS).tolist()
        found = (offset_difference(own, survey, slice(row, row + 1)) for row in rows)
        return next(filter(None, found), None)
    return None


def offset_difference(own: Store, survey: Store, rows: slice) -> str | None:
    """How the offsets of the CMPs at `rows` differ, in two stores that have the same CMPs."""
    slots = slice(int(survey.axes.fold[rows].max()))
    mine, wanted = (store.read("trace_offset", rows, slots) for store in (own, survey))
    for row, slot in np.argwhere((mine != wanted) & ~np.isnan(wanted))[:1]:
        return (
            f"CMP {survey.axes.cmp[rows][row]} has a trace at {mine[row, slot]:.10g} where the "
            f"input has {wanted[row, slot]:.10g}"
        )
    return None


def words_in(files: SurveyFiles, index: Integers) -> tuple[Words, Floats]:
    """Of the traces at the rising (trace,) `index`; with their (trace, time) samples."""
    pieces = [(reader, raw) for reader, _, raw in files.raw_traces(index)]
    axis = TimeAxis(0, files.interval, files.longest)
    samples = [axis.put_on(reader.layout.decode(raw), np.zeros(len(raw))) for reader, raw in pieces]
    return Words(index, *np.vstack([_words(*piece) for piece in pieces]).T), np.vstack(samples)


def stored_words(survey: SurveyStore, index: Integers, headers: Bytes) -> Words:
    """From some of a survey's (trace, byte) `headers`, at the (trace,) `index` in its input."""
    return Words(index, *SurveyHeaders.of_store(survey.attrs).read(_words, headers, index).T)


def read_options_of(recorded: Traces) -> ReadOptions:
    if isinstance(recorded, SurveyFiles):
        return recorded.options
    return ReadOptions(**recorded.attrs["read_options"])


def _words(reader: HeaderReader, headers: Bytes) -> Floats:
    delays = np.where(reader.seismic(headers), reader.delays(headers), np.nan)
    return np.column_stack(
        [*(reader.geometry(headers, name) for name in ("cmp", "offset")), delays]
    )


def _sample(files: Traces, most: int = _MOST_TRACES) -> Words:
    assert isinstance(files, SurveyFiles)
    return words_in(files, evenly_spaced(_size(files)[0], most))[0]


def _stored_sample(survey: SurveyStore, rows: Integers) -> Words:
    index, headers = (
        np.concatenate(
            [
                survey.read(name, slice(row, row + 1), slice(int(survey.axes.fold[row])))[0]
                for row in rows.tolist()
            ]
        )
        for name in ("trace_index", "trace_header")
    )
    order = index.argsort()[evenly_spaced(len(index), _MOST_TRACES)]
    return stored_words(survey, index[order], headers[order])


def _size(traces: Traces, files: bool = False) -> tuple[int, int, float]:
    """Traces, samples, and their interval in ms. A survey that is compared with `files` gives the
    length that its traces had in its own files."""
    if isinstance(traces, SurveyFiles):
        return int(traces.headers.ends[-1]), traces.longest, 1e3 * traces.interval
    samples = traces.axes.samples
    if files and traces.attrs.get("delays_vary"):
        samples = max(source["samples"] for source in traces.attrs["sources"])
    return int(traces.axes.fold.sum()), samples, 1e3 * traces.axes.interval


def _start(traces: Traces) -> float:
    if isinstance(traces, Store):
        return traces.axes.start
    if traces.options.start_ms is not None:
        return traces.options.start_ms / 1e3
    delays = _sample(traces, _MOST_CMPS).delay
    return float(np.nanmedian(delays)) if np.isfinite(delays).any() else 0.0


def _is_blank(words: Words) -> bool:
    return not (words.cmp.any() or words.offset.any())
