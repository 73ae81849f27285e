"""Decides what the numbers in a file's traces mean: their format, weights, interval and unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from demultiple.arrays import Bytes
from demultiple.errors import InputError
from demultiple.formats import samples as sample_formats
from demultiple.formats.detect.evidence import (
    BINARY,
    OVERRIDE,
    TRACE,
    decide,
    is_revision_2,
    some_traces,
    warn,
)
from demultiple.formats.layout import Layout
from demultiple.formats.options import SAMPLE_FORMAT_NAMES, ReadOptions
from demultiple.formats.samples import FLOAT_FORMATS, IBM, IEEE
from demultiple.formats.words import SU_INTERVAL, Binary, Revision2, Trace, stands_for

_LONGEST_INTERVAL_US = 5e5


def with_meaning(layout: Layout, head: Bytes, options: ReadOptions) -> Layout:
    """`head` holds the file's text and binary headers."""
    traces = some_traces(layout)
    stated = np.bincount(layout.word(traces, Trace.TRACE_SAMPLE_COUNT, "u2")).argmax()
    layout = replace(layout, stated_samples=int(stated))
    if not options.sample_format and layout.sample_format in (IBM, IEEE):
        layout = _check_float_format(layout, traces)
    layout = _find_weights(layout, traces, options)
    return _find_length_unit(_find_interval(layout, head, traces, options), head, options)


def _check_float_format(layout: Layout, traces: Bytes) -> Layout:
    likelier = sample_formats.likelier_float_format(traces[:, layout.header_bytes :], layout.endian)
    if likelier in (None, layout.sample_format):
        return layout
    declared, other = SAMPLE_FORMAT_NAMES[layout.sample_format], SAMPLE_FORMAT_NAMES[likelier]
    problem = (
        f"{layout.name} declares {declared.upper()} floats, but its samples look like "
        f"{other.upper()} floats. Settle it with --sample-format {other} or --sample-format "
        f"{declared}"
    )
    # Some recorders write unnormalised IBM floats, which look like IEEE floats. So a file that
    # declares IBM gets only a warning.
    if likelier == IBM:
        raise InputError(problem)
    return warn(layout, problem)


def _find_weights(layout: Layout, traces: Bytes, options: ReadOptions) -> Layout:
    """A weight is the worth of an integer's last bit. Floats often keep the word from the integers
    that they were made of, with the weight applied already."""
    if options.trace_weights:
        return decide(layout, OVERRIDE, weighted=options.trace_weights == "apply")
    if layout.sample_format not in FLOAT_FORMATS:
        return decide(layout, "the integer sample format", weighted=True)
    if np.ptp(layout.word(traces, Trace.TraceWeightingFactor, "i2")):
        return warn(
            layout,
            f"{layout.name} has trace weights (bytes 169-170) that vary. Its samples are floats, "
            "so the weights are taken as applied already; --trace-weights settles it",
        )
    return layout


def _find_interval(layout: Layout, head: Bytes, traces: Bytes, options: ReadOptions) -> Layout:
    if options.interval_ms:
        return decide(layout, OVERRIDE, interval=options.interval_ms / 1e3)
    kind = "u2" if layout.kind == "su" else "i2"  # SU's dt is an unsigned short.
    in_traces = layout.word(traces, Trace.TRACE_SAMPLE_INTERVAL, kind)
    stated = {TRACE: float(np.bincount(in_traces[in_traces > 0], minlength=1).argmax())}
    if layout.kind == "su":
        exact = float(f"{1e6 * layout.word(traces, SU_INTERVAL, 'f4')[0]:.6g}")
        if (
            stated[TRACE]
            and exact <= _LONGEST_INTERVAL_US
            and stands_for(stated[TRACE], exact, kind)
        ):
            stated[TRACE] = exact
    else:
        extended = float(layout.word(head, Revision2.INTERVAL, "f8")) if is_revision_2(head) else 0
        plain = float(layout.word(head, Binary.Interval, "i2"))
        stated = {BINARY: extended if 1 <= extended <= _LONGEST_INTERVAL_US else plain} | stated
        if 1 <= (exact := layout.extension_word(traces, "interval")[0]) <= _LONGEST_INTERVAL_US:
            rounded = 0 < stated[BINARY] == plain and abs(exact - plain) < 1
            stated = {TRACE: exact} if rounded else stated | {TRACE: exact}
    sane = {source: value for source, value in stated.items() if value > 0}
    if not sane:
        raise InputError(f"{layout.name} records no sample interval; give it with --interval-ms")
    source, microseconds = next(iter(sane.items()))
    if max(sane.values()) - min(sane.values()) >= 1:
        layout = warn(
            layout,
            f"{layout.name}: the sample interval is {microseconds:g} us in the binary header "
            f"and {sane[TRACE]:g} us in the trace headers; using the first. --interval-ms "
            "settles it",
        )
    return decide(layout, source, interval=float(microseconds) / 1e6)


def _find_length_unit(layout: Layout, head: Bytes, options: ReadOptions) -> Layout:
    if options.length_unit:
        return decide(layout, OVERRIDE, length_unit=options.length_unit)
    if layout.kind == "segy":
        system = layout.word(head, Binary.MeasurementSystem, "i2")
        if system in (1, 2):
            return decide(layout, BINARY, length_unit="m" if system == 1 else "ft")
    return layout
