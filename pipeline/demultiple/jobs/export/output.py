"""The form of the file that an export writes, and what that cannot hold."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial

import numpy as np

from demultiple.arrays import Integers
from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.formats.headers import HeaderReader, SurveyHeaders
from demultiple.formats.layout import Layout
from demultiple.formats.picks.cube import MAX_CUBE_BYTES
from demultiple.formats.samples import IBM, IEEE
from demultiple.formats.words import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from demultiple.formats.writer import LARGEST_COUNT, Output, kind_by_name
from demultiple.jobs.export.products import GATHERS, SECTIONS
from demultiple.reporting.cmps import in_stretches
from demultiple.store.result import FAILED, ResultStore
from demultiple.store.survey import SurveyStore


def output_form(location: str, survey: SurveyStore, ibm: bool, endian: str | None) -> Output:
    kind = kind_by_name(location)
    if endian not in (None, "big", "little"):
        raise unknown("byte order", endian, ("big", "little"))
    first, axes = survey.attrs["sources"][0], survey.axes
    # SU has no fixed byte order: the user's own SU file shows which their programs read.
    order = endian or (first["endian"] if kind == first["kind"] == "su" else "big")
    return Output(kind, order, IBM if ibm else IEEE, axes.samples, axes.interval, axes.start)


def with_recorded_lengths(form: Output, survey: SurveyStore) -> Output:
    """Traces too long for their header to state their length are all given the longest."""
    sources = list(map(Layout.of_source, survey.attrs["sources"]))
    lengths = {file.samples or form.samples for file in sources}
    vary = len(lengths) > 1 or any(file.lengths_vary for file in sources)
    return replace(form, samples=max(lengths), lengths_vary=vary and max(lengths) <= LARGEST_COUNT)


def recorded_lengths(survey: SurveyStore) -> Integers:
    """(trace,) the samples that each trace was recorded with, in the order of the output."""
    fold, headers = survey.axes.fold, SurveyHeaders.of_store(survey.attrs)
    lengths = np.zeros(fold.sum(), np.int64)
    for chunk in range(survey.chunking.count(len(fold))):
        rows = survey.chunking.rows(chunk)
        slots = slice(int(fold[rows].max()))
        index, stored = (survey.read(name, rows, slots) for name in ("trace_index", "trace_header"))
        filled = index >= 0
        own = headers.read(HeaderReader.lengths, stored[filled], index[filled])
        lengths[survey.places_in_output(index[filled])] = own
    return lengths


def refuse_to_replace_input(location: str, survey: SurveyStore) -> None:
    def real(place: str) -> str:
        return storage.unsigned(place) if storage.is_url(place) else os.path.realpath(place)

    name = storage.shown(location)
    if storage.is_folder(location):
        raise InputError(f"{name} is a folder")
    if any(real(source["location"]) == real(location) for source in survey.attrs["sources"]):
        raise InputError(f"{name} is the survey's input, which is never modified")


def losses(result: ResultStore, survey: SurveyStore, product: str, form: Output) -> list[str]:
    sources, found = list(map(Layout.of_source, survey.attrs["sources"])), []
    if part := result.attrs.get("part"):
        found.append(f"the run holds only a part of the survey, chosen with {part}")
    if failed := result.attrs["cmps_failed"]:
        which = in_stretches(result.read("status") == FAILED, result.axes.cmp)
        found.append(
            f"{failed:,} of the CMPs failed in the run: nothing was removed from them"
            + f" ({which})" * bool(which)
        )
    left_out = {
        "extra trace headers": product in GATHERS
        and any(file.header_bytes > TRACE_HEADER_BYTES for file in sources),
        "extended text headers": any(
            file.first_trace_byte > file.label_bytes + FILE_HEADER_BYTES for file in sources
        ),
    }
    found += [f"the input's {n} stay in the survey store" for n, lost in left_out.items() if lost]
    if any(file.trailer_bytes for file in sources):
        found.append("the input's trailer is not exported")
    named = {"inline", "crossline"} <= set(survey.attrs["read_options"].get("headers", ()))
    if form.kind == "su" and survey.axes.bins is not None and (product in SECTIONS or not named):
        found.append("SU has no words for inline and crossline; write SEG-Y to keep them")
    elif form.kind == "su" and product in GATHERS and _has_segy_places(survey):
        found.append("SU has no words for CDP X and Y or the shot point; write SEG-Y to keep them")
    if np.abs(survey.axes.cmp).max() >= 2**31:
        found.append("the CMP numbers are too large for their word, and are cut to its limit")
    if product == "velocity" and form.size(len(survey.axes.cmp)) > MAX_CUBE_BYTES:
        found.append(
            "the file is too large for --velocity to read back. For that, write fewer CMPs with "
            "--cmps or --inlines FIRST:LAST:STEP"
        )
    return found + form.losses()


def _has_segy_places(survey: SurveyStore) -> bool:
    """Going by the first trace."""
    header, index = (
        survey.read(name, slice(0, 1), slice(1))[0] for name in ("trace_header", "trace_index")
    )
    each = partial(SurveyHeaders.of_store(survey.attrs).read, headers=header, index=index)
    cdp = each(partial(HeaderReader.coordinates, of="cdp"))
    return bool(cdp.any() or each(HeaderReader.shot_points).any())
