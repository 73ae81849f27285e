"""Writes a run's report.html."""

from __future__ import annotations

import json

from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.runs.report import RECORD, REPORT, write_report
from demultiple.runs.view import RunView, open_pair
from demultiple.store.result import ResultStore


def report(
    result: storage.PathLike, *, survey: storage.PathLike | None = None, progress: bool = False
) -> str:
    """Write a run's report.html again, from its stores and its run.json.

    Parameters
    ----------
    result : path or URL
        The folder of a finished run.
    survey : path or URL, optional
        Where the run's survey store is, if it has moved.
    progress : bool
        Has no effect. Every command's function takes it.

    Returns
    -------
    str
        The report's absolute path or URL.

    Examples
    --------
    >>> import demultiple
    >>> demultiple.report("out")
    '...report.html'
    """
    view = RunView(*open_pair(result, survey))
    folder = storage.parent(ResultStore.find(storage.locate(result)))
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
