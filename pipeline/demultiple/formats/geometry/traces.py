"""Checks that a survey's traces belong together: in their kind, their weights and their times."""

from __future__ import annotations

import numpy as np

from demultiple.errors import InputError
from demultiple.formats import kinds
from demultiple.formats.geometry.findings import Findings
from demultiple.formats.layout import Layout
from demultiple.formats.options import MAX_SAMPLES, ReadOptions
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import MAX_PADDING, SurveyFiles
from demultiple.formats.time_axis import WHOLE_SAMPLE, TimeAxis
from demultiple.formats.words import Trace

_LARGEST_WEIGHT = 90  # Beyond 2 to this power, a 32-bit integer leaves the range of float32.
_DAMAGED_FRACTION = 0.1  # Fewer odd headers than this are taken for damage, not for the truth.


def check_kinds(scan: Scan, options: ReadOptions, found: Findings) -> None:
    codes, chosen = np.arange(len(scan.kinds)), options.component
    sensors, wanted = kinds.is_sensor(codes), kinds.is_wanted(codes, chosen)
    present = kinds.listed(scan.kinds, sensors)
    if not present:
        found.problems.append(
            f"every trace is dead or auxiliary: {kinds.listed(scan.kinds, codes > 0)}"
        )
        return
    if not scan.kinds[wanted].any():
        name = kinds.name_of(int(chosen or 0))
        found.problems.append(f"no trace is of the component {name}; the traces are {present}")
    elif chosen is None and np.count_nonzero(scan.kinds[sensors]) > 1:
        first = kinds.name_of(int(np.flatnonzero(scan.kinds * sensors)[0]))
        found.problems.append(
            f"the traces are of several components, which cannot be fitted or stacked together: "
            f"{present}. Choose one, as with --component {first}, or give --component all if the "
            "codes are wrong"
        )
    auxiliary = np.isin(codes, list(kinds.AUXILIARY))
    for what, among in (("auxiliary traces", auxiliary), ("other components", sensors & ~wanted)):
        if listed := kinds.listed(scan.kinds, among):
            found.warnings.append(f"{what} are kept for export, and left out of all else: {listed}")


def check_weights(scan: Scan, found: Findings) -> None:
    if scan.largest("weight") > _LARGEST_WEIGHT:
        found.problems.append(
            f"the trace weights (bytes 169-170) run from {scan.low['weight']:g} to "
            f"{scan.high['weight']:g}, and no samples can be divided by 2 to such a power. If the "
            "bytes hold something else, give --trace-weights ignore"
        )


def time_axis_of(files: SurveyFiles, scan: Scan, found: Findings) -> TimeAxis:
    """The shortest axis that holds every trace."""
    _check_sampling(files, scan, found)
    interval, given = files.interval, files.options.start_ms
    if len({layout.samples for layout in files.layouts}) > 1 or files.mean_length < files.longest:
        found.warnings.append(
            f"the traces differ in length, and the longest has {files.longest:,} samples. The "
            "others are padded with zeros, and export restores each trace's own length"
        )
    if given is not None or not scan.varies("delay"):
        stated = scan.low["delay"] if np.isfinite(scan.low["delay"]) else 0.0
        return TimeAxis(stated if given is None else given / 1e3, interval, files.longest)

    start, last = scan.low["delay"], scan.high["delay"]
    samples = max(int((scan.high["end"] - start) / interval + 0.5 + WHOLE_SAMPLE), files.longest)
    varies = f"the recording delay varies from {start * 1e3:g} to {last * 1e3:g} ms"
    if samples > min(MAX_PADDING * files.mean_length, MAX_SAMPLES):
        raise InputError(
            f"{files.name}: {varies}, so one time axis for all traces would have {samples:,} "
            f"samples. The limit is {MAX_PADDING} times the traces' mean length of "
            f"{files.mean_length:,.0f}, and {MAX_SAMPLES:,} in all. Split the survey by delay, or "
            "if the header word is wrong, give --start-ms"
        )
    found.warnings.append(
        f"{varies}. The traces are put on one time axis, and export restores each trace's own; if "
        "the header word is wrong, give --start-ms"
    )
    return TimeAxis(start, interval, samples, delays_vary=True)


def _check_sampling(files: SurveyFiles, scan: Scan, found: Findings) -> None:
    many = max(_DAMAGED_FRACTION * scan.counts.sum(), 1)
    lengths, intervals = scan.tally["odd_lengths"], scan.tally["odd_intervals"]
    if lengths > many and not files.options.samples and any(map(_states_length, files.layouts)):
        raise InputError(
            f"{files.name}: the sample counts in the trace headers vary, but traces of those "
            f"lengths do not fit the file. If they all have {files.longest}, give --samples"
        )
    if lengths:
        found.warnings.append(f"{lengths:,} trace headers have another sample count")
    if intervals and not files.options.interval_ms:
        (found.problems if intervals > many else found.warnings).append(
            f"{intervals:,} trace headers have another sample interval than "
            f"{files.interval * 1e3:g} ms. Resample those traces, or if the header word is wrong, "
            "give --interval-ms"
        )


def _states_length(layout: Layout) -> bool:
    """Whether the first trace header gives a sample count. If traces vary in length, every header
    must give one, and the first header is the only one that is sure to be found."""
    first = layout.read(np.array([0]), np.array([1]))
    return bool(layout.word(first, Trace.TRACE_SAMPLE_COUNT, "u2")[0])
