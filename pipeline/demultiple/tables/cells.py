"""Splits a table into its cells, and reads their numbers, whatever the delimiter and the marks."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

from demultiple.errors import InputError

_NUMERIC = re.compile(r"[+-]?[.,]?[0-9][0-9.,' \u202f]*(?:[eE][+-]?[0-9]+)?")
_TOTAL = re.compile(r"\W*(grand total|totals?|sum|average|mean)[\"':]*[,;\t|]", re.IGNORECASE)
# A spreadsheet's #N/A or #REF! is a damaged cell, and no comment.
_COMMENT = re.compile(r"\s*[\"']?(#(?!N/A|[A-Z/0]+[!?])|\*|!|%|//)")
# Between spaces, a cell may be quoted, be a name of two words, or have a unit in brackets after it.
_CELL = re.compile(
    r"(?:\b[XY] Coor\w*|\bShot Point|\"[^\"]*\"|\S)+(?:\s+[(\[][^)\]]*[)\]])?", re.IGNORECASE
)
_GROUPED = r"[+-]?[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+"


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMERIC.fullmatch(cell)) for cell in self.cells)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split_rows(text: str, name: str, of: str) -> list[Row]:
    """Split the text into rows, with the delimiter that gives the most lines of two or more
    numbers."""
    lines = [(n, line) for n, line in enumerate(text.replace("\u2212", "-").split("\n"), 1)]
    lines = [(n, line) for n, line in lines if re.search(r"\w", line) and not _TOTAL.match(line)]

    def rows(delimiter: str, some: list[tuple[int, str]]) -> list[Row]:
        found: list[Row] = []
        for number, line in some:
            if _COMMENT.match(line):
                # A comment may be the header, but is never data.
                line = line.lstrip(" \t#*!%/")
                if found or re.search(r"(?<![A-Za-z0-9-])[0-9]", line):
                    continue
            line = line.partition(" #")[0]
            if delimiter == " ":
                cells = _CELL.findall(line)
            else:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found.append(Row(number, [cell.strip(" \t\"'\u200b") for cell in cells]))
        return found

    def merit(delimiter: str) -> int:
        sample = rows(delimiter, lines[:200])
        # "0,5 1500" also splits at the comma, but that leaves the cell "5 1500", which is not a
        # number.
        torn = re.compile(r"[0-9] +(?![0-9]{3}(?![0-9]))[0-9]|^0[0-9]* ")
        return sum(row.numbers >= 2 and not any(map(torn.search, row.cells)) for row in sample)

    try:
        return rows(max(";\t|, ", key=lambda mark: (merit(mark), mark in text)), lines)
    except csv.Error as error:
        raise InputError(f"{name} is not a table of {of}: {error}") from None


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark, if some cell shows which it is. Returns None if every mark could separate
    thousands, as in "1,500"."""
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark in cell and not re.fullmatch(_GROUPED.format(mark=re.escape(mark)), cell):
            return mark
    return None


def plain_number(cell: str, decimal: str | None) -> str:
    """The cell with no thousands separators, and with a point for the `decimal` mark."""
    whole, mark, fraction = cell.partition(decimal or max(".,", key=cell.rfind))
    if re.fullmatch(_GROUPED.format(mark="[.,' \u202f]"), whole):
        whole = re.sub(r"[.,' \u202f]", "", whole)
    return whole + "." * bool(mark) + fraction
