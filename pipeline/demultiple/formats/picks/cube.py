"""Velocity cubes: SEG-Y or SU with one trace of RMS velocity for each CMP."""

from __future__ import annotations

import re

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.formats.geometry import Geometry
from demultiple.formats.options import ReadOptions
from demultiple.formats.picks.raw import Place
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.words import TEXT_BYTES, decode_text

MAX_CUBE_BYTES = 2**31
_STATED_UNIT = re.compile(r"RMS velocity in ((?:m|ft)/s)")


def cube_title(length_unit: str) -> str:
    """Words for a text header, by which `read_cube` knows the unit."""
    return f"RMS velocity in {length_unit}/s"


def read_cube(location: str) -> tuple[dict[Place, Floats], Floats, str | None]:
    """(time,) velocities by place, their times in s, and their unit if the file states it."""
    files = SurveyFiles.open([location], ReadOptions())
    layout = files.layouts[0]
    if layout.size > MAX_CUBE_BYTES:
        raise InputError(f"{layout.name} is larger than a velocity cube's limit of 2 GiB")
    geometry = Geometry.of(files, Scan.joined([block() for block in files.scan_blocks()]))
    index = geometry.index
    if index.fold.max() > 1:
        raise InputError(
            f"{layout.name} has several traces for one CMP, so it is not a velocity cube"
        )
    velocities = geometry.reader(slice(0, len(index.cmp)))().amplitude[:, 0]
    wrong = ~(np.isfinite(velocities) & (velocities > 0)).all(1)
    if wrong.any():
        raise InputError(
            f"{layout.name}, trace {index.firsts[wrong.argmax()] + 1}: not every velocity is a "
            "positive number"
        )
    in_3d = index.bins is not None and np.ptp(index.bins, axis=0).all()
    places = [Place(cmp) for cmp in index.cmp.tolist()]
    if index.bins is not None and in_3d:
        places = [Place(None, inline, crossline) for inline, crossline in index.bins.tolist()]
    times = geometry.start + layout.interval * np.arange(geometry.axis.samples)
    stated = _STATED_UNIT.search(
        decode_text(layout.file_header()[layout.label_bytes :][:TEXT_BYTES])
    )
    return dict(zip(places, velocities, strict=True)), times, stated[1] if stated else None
