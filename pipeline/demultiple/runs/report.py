"""Chooses the pictures of a run's report.html, and writes it."""

from __future__ import annotations

from typing import Any

import numpy as np

from demultiple.files import storage
from demultiple.reporting import autocorrelation, pictures
from demultiple.reporting.run_page import page
from demultiple.runs.amplitudes import amplitudes_figure
from demultiple.runs.view import RunView

RECORD, REPORT = "run.json", "report.html"


def write_report(location: str, view: RunView, summary: dict[str, Any]) -> None:
    stacks, ratios, held_back, gathers = {}, None, None, {}
    stack, shown, sections = view.stack(), {}, {}
    (near, first_reflection), near_views = view.near_traces(), {}
    if summary["cmps_total"] > 1:
        near_views = {name: near.picture(name, pictures.WIDE) for name in pictures.VIEWS}
        ratios = view.ratios()
        stacks = {name: stack.picture(name, pictures.WIDE) for name in pictures.VIEWS}
        held_back = view.held_back(stack)
        sections = {"water_bottom": view.water_bottom(stack), "velocity": view.velocities()}
    for kind, row in view.chosen_rows().items():
        gather = shown[row] = view.gather(row)
        heading = f"{kind}: {gather.panels.title}"
        if np.isfinite(gather.ratios).all():
            heading += ", with P/M {:.2f} before and {:.2f} after".format(*gather.ratios)
        figures = [
            *map(gather.panels.picture, pictures.VIEWS),
            gather.held_back(),
            gather.radon(),
            gather.semblance(),
            pictures.spectra(gather.panels),
        ]
        gathers[heading] = [figure for figure in figures if figure]
    sections["amplitudes"] = amplitudes_figure(view, stack, shown)
    correlations = autocorrelation.figures(near, first_reflection)
    text = page(summary, stacks, ratios, gathers, held_back, near_views, correlations, sections)
    storage.write_text(location, text)
