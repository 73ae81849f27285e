"""Reads a file's trace headers, block by block, and keeps only what sorting and checking need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Bytes, Flags, Floats, Integers
from demultiple.formats import kinds, words
from demultiple.formats.extents import Extents
from demultiple.formats.headers import HeaderReader
from demultiple.formats.words import TRACE_HEADER_BYTES, Trace
from demultiple.gathers import usable_traces

_READ_BYTES = 8 * 2**20
_BLOCK_BYTES = 256 * 2**20
_PAIRS_IN_A_BLOCK = 100


@dataclass(frozen=True)
class Scan:
    """What a range of traces holds.

    Neighbouring traces with the same CMP, inline and crossline form a run, so a sorted file costs
    memory per CMP and not per trace.

    keys: (run, 3) those three numbers.
    counts, aside: (run,) how many traces each run has, and how many of them are set aside.
    each: (trace,) values by name, kept only if the user has the traces binned into CMPs.
    low, high: the extremes of each named quantity among the seismic traces.
    pairs: (some traces, 2) the size of the offset word, and the distance between the coordinates.
    kinds: how many traces have each identification code.
    any_bits, all_bits: (240,) the bitwise OR and AND of all headers. They differ in the bytes that
        vary.
    tally: counts of traces by name. `shot_changes` and `receiver_changes` have another shot, or
        another receiver, than the trace before. `odd_lengths` and `odd_intervals` state another
        sampling than the file's. `unusable` are dead, all zero or not finite.
    """

    keys: Integers
    counts: Integers
    aside: Integers
    each: dict[str, Floats]
    low: dict[str, float]
    high: dict[str, float]
    pairs: Floats
    extents: Extents
    kinds: Integers
    any_bits: Bytes
    all_bits: Bytes
    tally: dict[str, int]

    @staticmethod
    def joined(parts: list[Scan]) -> Scan:
        def chained(name: str) -> Integers:
            return np.concatenate([getattr(part, name) for part in parts])

        firsts = np.cumsum([0, *(part.counts.sum() for part in parts[:-1])])
        return Scan(
            *_runs(*map(chained, ("keys", "counts", "aside"))),
            {name: np.concatenate([part.each[name] for part in parts]) for name in parts[0].each},
            {name: min(part.low[name] for part in parts) for name in parts[0].low},
            {name: max(part.high[name] for part in parts) for name in parts[0].high},
            chained("pairs"),
            Extents.joined([part.extents for part in parts], firsts),
            np.sum([part.kinds for part in parts], axis=0),
            np.bitwise_or.reduce([part.any_bits for part in parts]),
            np.bitwise_and.reduce([part.all_bits for part in parts]),
            {name: sum(part.tally[name] for part in parts) for name in parts[0].tally},
        )

    def varies(self, name: str) -> bool:
        return self.high[name] > self.low[name]

    @property
    def has_coordinates(self) -> bool:
        """Whether the coordinates are usable. A source at the origin counts only if its distance to
        the receiver varies, since a stack often fills in just one of the two."""
        if self.is_zero("distance") or self.is_zero("receiver"):
            return False
        return self.varies("distance") or not self.is_zero("source")

    def is_zero(self, name: str) -> bool:
        return self.low[name] >= 0 >= self.high[name]

    def largest(self, name: str) -> float:
        return max(self.high[name], -self.low[name], 0)


@dataclass(frozen=True)
class ScanBlock:
    """A task that scans traces `first` to `stop` of one file. It reads their headers, and with
    `check_samples` it checks their samples too."""

    reader: HeaderReader
    first: int
    stop: int
    check_samples: bool = False

    def __call__(self) -> Scan:
        layout = self.reader.layout
        width = min(layout.header_bytes, 2 * TRACE_HEADER_BYTES)
        headers = np.empty((self.stop - self.first, width), np.uint8)
        usable = np.ones(len(headers), bool)
        step = max(_READ_BYTES // layout.trace_bytes, 1)
        for at in range(0, len(headers), step):
            count = min(step, len(headers) - at)
            raw = layout.read(np.array([self.first + at]), np.array([count]))
            headers[at : at + count] = raw[:, :width]
            if self.check_samples:
                usable[at : at + count] = usable_traces(layout.decode(raw)[None])[0]
        return summarise(self.reader, headers, usable)


def scan_blocks(reader: HeaderReader, check_samples: bool) -> list[ScanBlock]:
    traces = reader.layout.traces
    step = int(np.clip(_BLOCK_BYTES // reader.layout.trace_bytes, 1, 2**16))
    starts = range(0, traces, step)
    return [ScanBlock(reader, at, min(at + step, traces), check_samples) for at in starts]


def summarise(reader: HeaderReader, headers: Bytes, usable: Flags) -> Scan:
    layout, seismic, aside = reader.layout, reader.seismic(headers), reader.set_aside(headers)
    keys = np.stack([reader.geometry(headers, n) for n in ("cmp", "inline", "crossline")], 1)
    keys = np.rint(keys.clip(-(2**62), 2**62)).astype(np.int64)
    host = _hosts(reader.kinds(headers), keys, seismic)
    source, receiver = (reader.coordinates(headers, end) for end in ("source", "receiver"))
    measured = _measure(reader, headers, source, receiver)
    credible = reader.credible(headers)
    among = dict.fromkeys(measured, seismic) | dict.fromkeys(("delay", "end"), seismic & credible)

    shots = np.column_stack([source, layout.word(headers, Trace.FieldRecord, "i4")])
    intervals = layout.word(headers, Trace.TRACE_SAMPLE_INTERVAL, "i2")
    off_interval = (intervals > 0) & (np.abs(intervals - 1e6 * layout.interval) >= 1)
    flagged = {
        "shot_changes": np.diff(shots, axis=0).any(1),
        "receiver_changes": np.diff(receiver, axis=0).any(1),
        "odd_lengths": ~credible,
        "odd_intervals": seismic & off_interval & ~_usual(intervals),
        "unusable": ~(usable & seismic | aside),
    }
    each = {}
    if reader.options.shot_spacing:
        each = {"offset": measured["offset"], "aside": aside}
    elif reader.options.cmp_spacing:
        each = {"midpoint": np.mean(reader.positions(headers), axis=0)[host], "aside": aside}
    pairs = np.column_stack([np.abs(measured["offset"]), measured["distance"]])[seismic]
    standard = headers[:, :TRACE_HEADER_BYTES]
    if layout.endian == "little":
        standard = words.swapped(standard, layout.kind)
    return Scan(
        *_runs(keys[host], np.ones(len(keys), np.int64), aside.astype(np.int64)),
        each,
        {name: float(v[among[name]].min(initial=np.inf)) for name, v in measured.items()},
        {name: float(v[among[name]].max(initial=-np.inf)) for name, v in measured.items()},
        np.random.default_rng(0).permutation(pairs)[:_PAIRS_IN_A_BLOCK].copy(),
        Extents.of(keys, source, receiver, reader.units(headers), seismic),
        np.bincount(reader.kinds(headers), minlength=kinds.LAST_CODE + 1),
        np.bitwise_or.reduce(standard),
        np.bitwise_and.reduce(standard),
        {name: int(flags.sum()) for name, flags in flagged.items()},
    )


def _measure(
    reader: HeaderReader, headers: Bytes, source: Floats, receiver: Floats
) -> dict[str, Floats]:
    """(trace,) quantities whose extremes are kept."""
    layout, midpoints = reader.layout, np.mean(reader.positions(headers), axis=0)
    offsets, distances = reader.offsets(headers, from_coordinates=False), reader.distances(headers)
    delays, cdp = reader.delays(headers), reader.coordinates(headers, "cdp")
    both = cdp.any(1) & midpoints.any(1)
    return {
        "offset": offsets,
        "distance": distances,
        "signed_distance": reader.offsets(headers, from_coordinates=True),
        "misfit": np.abs(np.abs(offsets) - distances),
        "precision": reader.precision(headers),
        "source": np.abs(source).max(1),
        "receiver": np.abs(receiver).max(1),
        "midpoint_x": midpoints[:, 0],
        "midpoint_y": midpoints[:, 1],
        "cdp_gap": np.hypot(*(cdp - midpoints).T) * both,
        "delay": delays,
        "end": delays + layout.interval * reader.lengths(headers),
        "weight": layout.word(headers, Trace.TraceWeightingFactor, "i2") * float(layout.weighted),
    }


def _hosts(kind: Integers, keys: Integers, seismic: Flags) -> Integers:
    """(trace,) the trace whose CMP each one joins. Auxiliary and dead traces often carry no CMP
    number, or one of their own. They then join the next seismic trace, and so form no CMP."""
    host, known = np.arange(len(keys)), np.flatnonzero(seismic)
    stray = np.isin(kind, list(kinds.AUXILIARY)) | (np.isin(kind, kinds.DEAD) & ~keys.any(1))
    if len(known) and stray.any():
        _, place = np.unique(keys, axis=0, return_inverse=True)
        stray &= ~np.isin(place.ravel(), place.ravel()[seismic])
        host[stray] = known[np.searchsorted(known, host[stray]).clip(max=len(known) - 1)]
    return host


def _usual(values: Integers) -> Flags:
    distinct, counts = np.unique(values, return_counts=True)
    return values == distinct[counts.argmax()]


def _runs(keys: Integers, counts: Integers, aside: Integers) -> tuple[Integers, Integers, Integers]:
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(1)))
    return keys[starts], np.add.reduceat(counts, starts), np.add.reduceat(aside, starts)
