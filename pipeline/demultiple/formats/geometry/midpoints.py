"""Checks the CMP numbers against the midpoints: traces that share a number must share a place."""

from __future__ import annotations

import math

import numpy as np

from demultiple.formats.geometry.findings import Findings
from demultiple.formats.geometry.offsets import OffsetChoice
from demultiple.formats.geometry.sorting import CmpIndex
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles

_BINS_APART = 4  # Midpoints of one CMP may be this many CMP spacings apart, as in a supergather.
_STRAY_FRACTION = 0.1  # Fewer CMPs than this are put down to a few wrong coordinates.


def check_midpoints(
    files: SurveyFiles, scan: Scan, index: CmpIndex, offsets: OffsetChoice, found: Findings
) -> None:
    if not index.numbered and not _is_one_gather(files, scan, index):
        remedy = (
            "give --cmp-spacing to bin the midpoints"
            if scan.has_coordinates
            else "give --shot-spacing to sort field records into CMPs"
        )
        found.problems.append(
            f"the CMP numbers are all zero: {remedy}, or --header cmp=BYTE if they are in other "
            "bytes, or --group-by cmp if this is one gather"
        )
    options = files.options
    if scan.low["cdp_gap"] > scan.high["distance"] > 0:
        found.warnings.append(
            f"the CDP X and Y at byte {options.word('cdp_x')[0]} lie {scan.low['cdp_gap']:.6g} or "
            "more from the midpoints. The stack is placed by them; if they are in other bytes, "
            "give --header cdp_x=BYTE --header cdp_y=BYTE"
        )
    by_headers = index.numbered and not (options.cmp_spacing or options.shot_spacing)
    if by_headers and not options.group_by and offsets.coordinates_hold and len(scan.extents.trace):
        _check_places(files, scan, index, found)


def _check_places(files: SurveyFiles, scan: Scan, index: CmpIndex, found: Findings) -> None:
    rows = index.rows_of(scan.extents.trace)
    boxes, cmp = scan.extents.merged(rows[:, None]), index.cmp[np.unique(rows)]
    steps = np.hypot(*np.diff(boxes.centres, axis=0).T)
    # Where two lines overlap in part, the boxes jump, so a low quantile gives the CMP spacing.
    spacing = np.quantile(steps, 0.25) if len(steps) else 0.02 * scan.high["distance"]
    slack = _BINS_APART * spacing + 2 * scan.high["precision"]
    apart = boxes.gaps > slack
    if apart.any():
        worst = boxes.gaps.argmax()
        said = (
            f"{apart.sum():,} CMP numbers are given to traces in different places: those of CMP "
            f"{cmp[worst]} lie {boxes.spreads[worst]:.6g} apart"
        )
        if len(files.layouts) > 1 or apart.mean() > _STRAY_FRACTION:
            found.problems.append(
                f"{said}. These seem to be several lines with the same CMP numbers, so process "
                "each line apart. If the coordinates are wrong instead, give --group-by cmp"
            )
        else:
            found.warnings.append(f"{said}. Check their coordinates and CMP numbers")
    elif np.median(boxes.spreads) > max(slack, 0.4 * scan.high["distance"]):
        found.warnings.append(
            f"the midpoints of a CMP spread over {np.median(boxes.spreads):.6g}, as those of a "
            "shot record do. Give --cmp-spacing to sort the traces into true CMPs, or "
            "--group-by cmp to keep these gathers"
        )


def _is_one_gather(files: SurveyFiles, scan: Scan, index: CmpIndex) -> bool:
    """Whether traces with no CMP number form a single gather. If they formed several, offsets would
    repeat, the midpoint would move, or there would be several field records to count along."""
    if len(index.cmp) > 1:
        return False
    moved = math.hypot(*(scan.high[f"midpoint_{a}"] - scan.low[f"midpoint_{a}"] for a in "xy"))
    if moved > 0.02 * scan.high["distance"]:
        return False
    if files.options.trace_spacing:
        return scan.tally["shot_changes"] == 0 or scan.tally["shot_changes"] > scan.counts.sum() / 3
    read = files.read(index.firsts, index.counts, index.fold, scan.is_zero("offset"))
    offsets = read.trace_offset[~np.isnan(read.trace_offset)]
    return len(np.unique(offsets)) > 0.75 * offsets.size
