"""What a seismic file, a picks file or a store holds, as plain data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from demultiple.engine.executors import executor_for
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.locations import is_web
from demultiple.formats import kinds
from demultiple.formats.geometry import Geometry
from demultiple.formats.options import SAMPLE_FORMAT_NAMES, ReadOptions
from demultiple.formats.picks import is_text
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles
from demultiple.formats.words import TRACE_WORDS
from demultiple.jobs.info_picks import describe_picks
from demultiple.runs.ingestion import axes_of, scan, unusable_warning
from demultiple.store.base import Axes, kind_of
from demultiple.store.companion import CompanionStore
from demultiple.store.damage import flaw
from demultiple.store.result import RESULT, SURVEY, ResultStore
from demultiple.store.survey import SurveyStore


def info(
    path: storage.Paths,
    *,
    read_options: ReadOptions | None = None,
    as_picks: bool = False,
    velocity_unit: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Describe seismic files, velocity picks, a store or a run.

    Seismic files are read through once, so this finds what `ingest` would warn of.

    Parameters
    ----------
    path : path or URL, or a sequence of them
        The SEG-Y or SU files of one survey, a file of picks, a store, or the folder of a run.
    read_options : ReadOptions, optional
        Overrides for what seismic files declare.
    as_picks : bool
        Whether to read a SEG-Y file as a velocity cube.
    velocity_unit : {"m/s", "km/s", "ft/s", "kft/s"}, optional
        The unit of the velocities in a file of picks. By default the file or their size tells.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    dict
        What ``demultiple info --json`` prints. Its "kind" is "seismic", "picks", "survey",
        "companion" or "result", and the other keys depend on that. Times are in s.

    Examples
    --------
    >>> import demultiple
    >>> found = demultiple.info("line.sgy")
    >>> found["cmps"], found["max_fold"], found["samples"], found["interval_s"]
    (12, 24, 500, 0.004)
    >>> demultiple.info("line.par")["kind"], demultiple.info("out")["kind"]
    ('picks', 'result')
    """
    locations, options = storage.locate_all(path), read_options or ReadOptions()
    first = locations[0]
    is_folder = storage.is_folder(first)
    if is_folder or is_web(first):  # A web server does not say what is a folder.
        for location in (first, storage.join(first, RESULT), storage.join(first, SURVEY)):
            if kind_of(location):
                return _store(location)
    if is_folder:
        raise InputError(f"{storage.shown(first)} is a folder, and neither a store nor a run")
    if as_picks or (is_text(first) and not options.file_format):
        return describe_picks(first, options.length_unit, velocity_unit)
    return _seismic(SurveyFiles.open(locations, options), progress)


def _seismic(files: SurveyFiles, progress: bool) -> dict[str, Any]:
    with executor_for() as executor:
        scanned = scan(files, executor, check_samples=True, progress=progress)
    geometry, layout = Geometry.of(files, scanned), files.layouts[0]
    index, axes = geometry.index, replace(axes_of(geometry), fold=geometry.index.seismic_fold)
    varying = scanned.any_bits != scanned.all_bits
    start_source = "the trace headers" if files.options.start_ms is None else "the override"
    decided_by = {"start": start_source, "cmps": index.decided_by}
    decided_by["offsets"] = geometry.offsets.decided_by
    if axes.samples > files.longest:
        decided_by["samples"] = "the traces' delays and lengths"
    unusable = unusable_warning(scanned.tally["unusable"])
    return {
        "kind": "seismic",
        "name": files.name,
        "format": "SEG-Y" if layout.kind == "segy" else "SU",
        "endian": layout.endian,
        "sample_format": SAMPLE_FORMAT_NAMES[layout.sample_format],
        **_geometry(axes),
        "traces": int(index.fold.sum()),
        "trace_kinds": {kinds.name_of(k): n for k, n in enumerate(scanned.kinds.tolist()) if n},
        "weight_range": _weights(scanned),
        "compression": "gzip" if layout.content.gzipped else None,
        "sort_order": geometry.sort_order,
        "offset_range": list(geometry.offsets.span),
        "varying_headers": {
            name: byte
            for name, (byte, size) in TRACE_WORDS[layout.kind].items()
            if varying[byte - 1 : byte - 1 + size].any()
        },
        "decided_by": layout.decided_by | decided_by,
        "warnings": geometry.warnings + unusable + geometry.problems,
    }


def _weights(scanned: Scan) -> list[float] | None:
    """The range of N, where samples are multiplied by 2^-N."""
    return None if scanned.is_zero("weight") else [scanned.low["weight"], scanned.high["weight"]]


def _geometry(axes: Axes) -> dict[str, Any]:
    described = {
        "traces": int(axes.fold.sum()),
        "samples": axes.samples,
        "interval_s": axes.interval,
        "start_s": axes.start,
        "length_unit": axes.length_unit,
        "cmps": len(axes.cmp),
        "cmp_range": [int(axes.cmp[0]), int(axes.cmp[-1])],
        "min_fold": int(axes.fold.min()),
        "max_fold": int(axes.fold.max()),
    }
    if axes.bins is None:
        return described
    inline, crossline = np.stack([axes.bins.min(0), axes.bins.max(0)], 1).tolist()
    return described | {"inline_range": inline, "crossline_range": crossline}


def _store(location: str) -> dict[str, Any]:
    kinds = {store.kind: store for store in (SurveyStore, CompanionStore)}
    store = kinds.get(str(kind_of(location)), ResultStore).open(location)
    problem, attributes = flaw(store), store.attrs
    described = {
        "kind": store.kind,
        "name": store.name,
        "format_version": attributes["format_version"],
        "complete": problem is None,
    }
    if "layout" in attributes:
        described |= _geometry(store.axes) | {"chunk_cmps": attributes["chunk_cmps"]}
    described |= {key: attributes[key] for key in ("offset_range", "flow") if key in attributes}
    warnings = [f"the store {problem}: repeat the command that made it"] * bool(problem)
    return described | {
        "warnings": warnings + attributes.get("warnings", []) + attributes.get("problems", [])
    }
