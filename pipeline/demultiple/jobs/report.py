"""Writes a run's report.html."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from demultiple import storage
from demultiple.errors import InputError
from demultiple.jobs.export import open_pair
from demultiple.jobs.run_view import RunView
from demultiple.quality import pictures
from demultiple.quality.report import page
from demultiple.store.result import ResultStore

RECORD, REPORT = "run.json", "report.html"


def report(
    result: storage.PathLike, *, survey: storage.PathLike | None = None, progress: bool = False
) -> str:
    """Write the report of the run in the folder `result` again. Returns its location."""
    view = RunView(*open_pair(result, survey))
    folder = ResultStore.find(storage.locate(result)).rpartition("/")[0]
    record = storage.join(folder, RECORD)
    try:
        summary = json.loads(storage.read_whole(record).tobytes())
    except (FileNotFoundError, ValueError):
        raise InputError(
            f"{storage.shown(record)} is missing or damaged. Repeat the `demultiple run` command: "
            "that writes it and the report, and reuses the result"
        ) from None
    write_report(storage.join(folder, REPORT), view, summary)
    return storage.join(folder, REPORT)


def write_report(location: str, view: RunView, summary: dict[str, Any]) -> None:
    stacks, ratios, gathers = {}, None, {}
    if summary["cmps_total"] > 1:
        stack, ratios = view.stack(), view.ratios()
        stacks = {name: stack.picture(name, pictures.WIDE) for name in pictures.VIEWS}
    for kind, row in view.chosen_rows().items():
        gather = view.gather(row)
        heading = f"{kind}: {gather.panels.title}"
        if np.isfinite(gather.ratios).all():
            heading += ", with P/M {:.2f} before and {:.2f} after".format(*gather.ratios)
        figures = [
            *map(gather.panels.picture, pictures.VIEWS),
            gather.radon(),
            gather.semblance(),
            pictures.spectra(gather.panels),
        ]
        gathers[heading] = [figure for figure in figures if figure]
    storage.write_text(location, page(summary, stacks, ratios, gathers))
