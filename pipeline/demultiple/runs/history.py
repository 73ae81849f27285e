"""A catalog's history: a CSV file with a row for each run of each survey."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any

from demultiple.files import durable, storage
from demultiple.files.textfiles import read_text

COLUMNS = (
    "finished",
    "survey",
    "status",
    "cmps_computed",
    "cmps_reused",
    "cmps_failed",
    "pm_input",
    "pm_output",
    "error",
)
_LIMIT_BYTES = 2**30


def last_pm_output(history: str, survey: str) -> float | None:
    if not storage.exists(history):
        return None
    rows = csv.DictReader(io.StringIO(read_text(history, _LIMIT_BYTES, only_ascii_matters=True)))
    found = [row.get("pm_output") for row in rows if row.get("survey") == _as_text(survey)]
    try:
        return next((float(value) for value in reversed(found) if value), None)
    except ValueError:  # saved again by a spreadsheet
        return None


def append(history: str, row: dict[str, Any]) -> None:
    lines, is_new = io.StringIO(), not (storage.exists(history) and storage.size_of(history))
    values = [_as_text(row.get(column)) for column in COLUMNS]
    csv.writer(lines, lineterminator="\n").writerows([*[COLUMNS] * is_new, values])
    added = lines.getvalue().encode(errors="backslashreplace")
    if storage.is_url(history):
        storage.write_whole(history, b"" if is_new else storage.read_whole(history).data, added)
    else:
        Path(history).parent.mkdir(parents=True, exist_ok=True)
        with open(history, "a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            cut_short = file.read(1) not in (b"", b"\n", b"\r")  # as by a power loss
            file.write(b"\n" * cut_short + added)
        durable.sync([history])


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
