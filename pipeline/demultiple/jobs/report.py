"""Reads what a run's pictures need from its stores: little, whatever the survey's size."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from demultiple import storage
from demultiple.flow import Flow
from demultiple.quality import pictures
from demultiple.quality.report import page
from demultiple.store.result import OK, ResultStore
from demultiple.store.survey import SurveyStore

_MOST_STACKED_TRACES = 500


def write_report(
    location: str, survey: SurveyStore, result: ResultStore, summary: dict[str, Any]
) -> None:
    figures = {"A typical gather, after NMO": pictures.comparison([gather_panels(survey, result)])}
    if summary["cmps_total"] > 1:
        ratios = (result.read(name) for name in ("pm_input", "pm_output"))
        figures = {
            "Stack": pictures.comparison([stack_panels(result)]),
            "P/M by CMP": pictures.ratios(result.axes.cmp, *ratios),
        } | figures
    storage.write_text(location, page(summary, figures))


def stack_panels(result: ResultStore) -> pictures.Panels:
    axes = result.axes
    rows = np.unique(np.linspace(0, len(axes.cmp) - 1, _MOST_STACKED_TRACES).astype(np.int64))
    before, after = (result.read(name, rows) for name in ("stack_input", "stack"))
    return pictures.Panels("Stack", before, after, axes.times, axes.cmp[rows], "CMP")


def gather_panels(survey: SurveyStore, result: ResultStore) -> pictures.Panels:
    """Among the processed gathers of high fold, the one with the median gain in P/M."""
    axes, processed = survey.axes, result.read("status") == OK
    processed |= not processed.any()
    candidates = np.flatnonzero(processed & (axes.fold >= np.median(axes.fold[processed])))
    with np.errstate(all="ignore"):
        gain = (result.read("pm_output") / result.read("pm_input"))[candidates]
    row = int(candidates[np.argsort(gain)[np.isfinite(gain).sum() // 2]])
    rows, slots = slice(row, row + 1), int(axes.fold[row])

    recorded = survey.gathers(rows, slots, axes.cmp[rows])
    primaries = replace(recorded, amplitude=result.read("primaries", rows, slice(slots)))
    velocity = result.velocity(rows)
    corrected = velocity is None
    flow = Flow(max_stretch=result.attrs["flow"]["max_stretch"])
    before, after = (
        flow.correct(gathers, velocity, nmo_applied=corrected)[0].gathers.amplitude[0]
        for gathers in (recorded, primaries)
    )
    label = "Offset" + f" ({axes.length_unit})" * bool(axes.length_unit)
    offsets = np.abs(recorded.offsets[0])
    return pictures.Panels(f"CMP {axes.cmp[row]}", before, after, axes.times, offsets, label)
