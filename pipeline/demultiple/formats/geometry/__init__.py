"""What the headers say of a survey: its CMPs, offsets and time axis, checked against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.formats.geometry.findings import Findings
from demultiple.formats.geometry.midpoints import check_midpoints
from demultiple.formats.geometry.offsets import OffsetChoice, choose_offsets
from demultiple.formats.geometry.sorting import CmpIndex, check_fold, sort_into_cmps, sort_order
from demultiple.formats.geometry.traces import check_kinds, check_weights, time_axis_of
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SortedTraces, SurveyFiles, TracesAtHand
from demultiple.formats.time_axis import TimeAxis


@dataclass(frozen=True)
class Geometry:
    """`problems` allow ingest, but not a run."""

    files: SurveyFiles
    index: CmpIndex
    axis: TimeAxis
    offsets: OffsetChoice
    sort_order: str
    warnings: list[str]
    problems: list[str]

    @staticmethod
    def of(files: SurveyFiles, scan: Scan) -> Geometry:
        found = Findings([warning for layout in files.layouts for warning in layout.warnings], [])
        axis = time_axis_of(files, scan, found)
        index = sort_into_cmps(scan, files.options)
        check_fold(index, found)
        check_kinds(scan, files.options, found)
        check_weights(scan, found)
        offsets = choose_offsets(files, scan, index, axis, found)
        if np.isfinite(scan.low["offset"]):
            check_midpoints(files, scan, index, offsets, found)
        order = sort_order(scan, index)
        return Geometry(files, index, axis, offsets, order, found.warnings, found.problems)

    @property
    def start(self) -> float:
        return self.axis.start

    def reader(self, rows: slice) -> CmpReader:
        """For the CMPs at `rows`. It is small enough to send to a worker."""
        index = self.index
        bounds = index.bounds[rows.start : rows.stop + 1]
        runs = slice(bounds[0], bounds[-1])
        return CmpReader(
            files=self.files,
            axis=self.axis,
            from_coordinates=self.offsets.from_coordinates,
            bounds=bounds - bounds[0],
            firsts=index.firsts[runs],
            counts=index.counts[runs],
            offsets=None if index.offsets is None else index.offsets[runs],
        )


@dataclass(frozen=True)
class CmpReader:
    """Reads some CMPs from the files. `CmpIndex` describes the arrays."""

    files: SurveyFiles
    axis: TimeAxis
    from_coordinates: bool
    bounds: Integers
    firsts: Integers
    counts: Integers
    offsets: Floats | None

    @property
    def fold(self) -> Integers:
        return np.add.reduceat(self.counts, self.bounds[:-1])

    def runs_of(self, part: slice) -> slice:
        first, stop, _ = part.indices(len(self.bounds) - 1)
        return slice(self.bounds[first], self.bounds[stop])

    def __call__(
        self, part: slice = slice(None), at_hand: Sequence[TracesAtHand] = ()
    ) -> SortedTraces:
        runs = self.runs_of(part)
        where = self.firsts[runs], self.counts[runs], self.fold[part]
        offsets = None if self.offsets is None else self.offsets[runs]
        return self.files.read(*where, self.from_coordinates, self.axis, offsets, at_hand)
