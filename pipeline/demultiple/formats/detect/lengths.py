"""Follows a file's trace headers from each to the next, to find traces that differ in size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demultiple.arrays import Bytes
from demultiple.errors import InputError
from demultiple.formats.detect.evidence import TRACE, decide
from demultiple.formats.layout import Layout, Stretches
from demultiple.formats.options import MAX_SAMPLES
from demultiple.formats.samples import SAMPLE_BYTES
from demultiple.formats.words import TRACE_HEADER_BYTES, Trace

MAX_LENGTH_CHANGES = 1_000_000
_READ_BYTES = 4 * 2**20


def with_own_lengths(layout: Layout) -> Layout | None:
    """The layout in which each trace has the size that its header states. None if those sizes are
    all one, or if they lead to something that is not a header, or to a cut trace unconfirmed.

    A header is known by its sample interval, which is that of the first header.
    """
    end, at = layout.size - layout.trailer_bytes, layout.first_trace_byte
    groups: list[tuple[int, int, int, int]] = []  # first trace, first byte, header, samples
    block, block_at, traces, interval = b"", at, 0, None
    while at + TRACE_HEADER_BYTES <= end:
        if min(at + 2 * TRACE_HEADER_BYTES, end) > block_at + len(block):
            block, block_at = layout.content.read_range(at, min(at + _READ_BYTES, end)), at
        header = np.frombuffer(block, np.uint8)[at - block_at :][: 2 * TRACE_HEADER_BYTES]
        head, samples, stated_interval = _stated(layout, header)
        interval = stated_interval if interval is None else interval
        if stated_interval != interval or not 0 < samples <= MAX_SAMPLES:
            return None
        size = head + samples * SAMPLE_BYTES[layout.sample_format]
        if at + size > end:
            break
        if not groups or groups[-1][2:] != (head, samples):
            groups.append((traces, at, head, samples))
        if len(groups) > MAX_LENGTH_CHANGES:
            raise InputError(
                f"{layout.name}: the length of its traces changes more than {MAX_LENGTH_CHANGES:,} "
                "times, which is the limit. Split the file, or pad its traces to one length"
            )
        at, traces = at + size, traces + 1
    if len(groups) < 2 or (at < end and not (interval and traces > groups[1][0] + 1)):
        return None
    first_traces, first_bytes, heads, lengths = np.array(groups).T
    found = Stretches(np.append(first_traces, traces), np.append(first_bytes, at), heads, lengths)
    varying = replace(layout, stretches=found, lengths_vary=bool(np.ptp(lengths)))
    return decide(varying, TRACE, samples=int(lengths.max()))


def _stated(layout: Layout, header: Bytes) -> tuple[int, int, int]:
    """The size of a trace's headers in bytes, its sample count, and its interval in us."""
    samples, interval = (
        int.from_bytes(header[byte - 1 : byte + 1], "big" if layout.endian == "big" else "little")
        for byte in (Trace.TRACE_SAMPLE_COUNT, Trace.TRACE_SAMPLE_INTERVAL)
    )
    if not layout.extended or len(header) < 2 * TRACE_HEADER_BYTES:
        return layout.header_bytes, samples, interval
    extra, more = (int(layout.extension_word(header[None], n)[0]) for n in ("headers", "samples"))
    head = min(TRACE_HEADER_BYTES * (1 + extra), layout.header_bytes)
    return head if extra else layout.header_bytes, more or samples, interval
