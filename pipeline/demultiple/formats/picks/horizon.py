"""Reads a horizon: a table with one time, or one water depth, at places given as those of picks."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from demultiple.arrays import Floats
from demultiple.axes import Axes
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.textfiles import read_text
from demultiple.formats.picks import columns as names
from demultiple.formats.picks import units
from demultiple.formats.picks.places import Way, ways_to_place
from demultiple.formats.picks.raw import Place, RawPicks
from demultiple.places import Places
from demultiple.tables.cells import Row, decimal_mark, plain_number, split_rows
from demultiple.units import FOOT, WATER_VELOCITY
from demultiple.velocity import VelocityField, VelocityFunction
from demultiple.velocity.placing import SurveyMap

_MAX_BYTES = 2**26
_AT_ONCE = 2**16  # CMPs
_UNPICKED = re.compile(
    r"|nan|null|n/?a|-9{3,}([.,](25|9+|0*)0*)?|1([.,]0*)?e\+?0?30", re.IGNORECASE
)
_TIME = re.compile(r"time|twt|waterbottom|^wb|sea(bed|floor)|firstreflection|horizon")
_UNIT = re.compile(
    r"(?:^|[^a-z])(?:(?P<ms>ms(ec)?s?|milliseconds?)|(?P<s>s|secs?|seconds?)"
    r"|(?P<m>m|met(er|re)s)|(?P<ft>ft|feet))[^a-z]*$"
)


@dataclass(frozen=True)
class Horizon:
    """(pick,) `values` as the file has them, at places that can be understood in these `ways`.
    `unit` is "s", "ms", "m" or "ft", if the file gives one."""

    name: str
    values: Floats
    ways: list[Way]
    guessed: bool
    is_depth: bool
    unit: str | None

    @staticmethod
    def read(path: storage.PathLike, may_be_depth: bool = False) -> Horizon:
        location = storage.locate(path)
        file = RawPicks(storage.shown(location), "table")
        text = read_text(location, _MAX_BYTES, only_ascii_matters=True)
        title, columns, rows = _columns(split_rows(text, file.name, "times"), file)
        unit = match.lastgroup if (match := _UNIT.search(title)) else None
        is_depth = "depth" in title or unit in ("m", "ft")
        if is_depth and (not may_be_depth or unit in ("s", "ms")):
            raise InputError(
                f"{file.name}: the column {title!r} must hold two-way times in s or ms"
            )
        picks = _picks(rows, columns, file, is_large=is_depth or unit == "ms")
        ways, guessed = ways_to_place(list(picks), "table", file.name)
        return Horizon(file.name, np.array(list(picks.values())), ways, guessed, is_depth, unit)

    def on(
        self, axes: Axes, places: Callable[[], Places], metre: float
    ) -> tuple[Floats, list[str]]:
        """The (cmp,) times in s, and warnings. A `metre` is so much of the survey's unit."""
        # A field interpolates 1/v² linearly, so that stands for the time.
        likeliest, *others = (
            [
                VelocityFunction([0], [(1 + time) ** -0.5], **place)
                for time, place in zip(
                    self._seconds(float(axes.times[-1]), metre), way, strict=True
                )
            ]
            for way in self.ways
        )
        alternatives = [VelocityField(functions) for functions in others]
        field = VelocityField(likeliest, alternatives=alternatives, guessed=self.guessed)
        placed = SurveyMap(axes.cmp, axes.bins, places).place(field, self.name)
        if not placed.inside:
            raise InputError(
                f"{self.name} has no time within the survey, which has {placed.extent}"
            )
        slowness2 = np.array([one.arrays()[1][0] ** -2 for one in placed.field.functions])
        times = np.empty(len(axes.cmp))
        for rows in (slice(first, first + _AT_ONCE) for first in range(0, len(times), _AT_ONCE)):
            index, weight = placed.field.blend(axes.cmp[rows], axes.bins_at(rows))
            times[rows] = (slowness2[index] * weight).sum(1) - 1
        said = [text.replace("velocity functions", "times") for text in placed.warnings]
        return times.round(9), [f"{self.name}: {text}" for text in said]

    def _seconds(self, record: float, metre: float) -> Floats:
        if self.is_depth:
            metres = {"m": 1.0, "ft": FOOT}.get(self.unit or "", 1 / metre)
            seconds = 2 * metres * self.values / WATER_VELOCITY
        else:
            first, latest = self.values.min(), self.values.max()
            unit, _ = units.time_unit(self.name, first, latest, self.unit, record)
            seconds = self.values / (1e3 if unit == "ms" else 1)
        if seconds.min() > record:
            raise InputError(
                f"{self.name} starts at {seconds.min():g} s, and the record ends at {record:g} s. "
                "Give its unit in the column's name, as in time_ms"
            )
        return seconds


def _columns(rows: list[Row], file: RawPicks) -> tuple[str, dict[str, int], list[Row]]:
    """The title of the values in lower case, which column holds what, and the rows of data."""
    at = next((n for n, row in enumerate(rows) if _is_header(row)), None)
    if at is None:
        return "", *_unnamed_columns(rows, file)
    header, data = rows[at], [row for row in rows[at + 1 :] if row.cells != rows[at].cells]
    roles = {column: role for column, role, _ in names.meanings(header.cells)}
    if "velocity" in roles.values():
        raise InputError(f"{file.name} holds velocity picks, and a horizon has one time at a place")
    columns = {role: column for column, role in roles.items() if role != "time"}
    rest = [n for n, title in enumerate(header.cells) if title and n not in columns.values()]
    bare = {n: re.sub("[^a-z]", "", header.cells[n].lower()) for n in rest}
    depths = [n for n in rest if "depth" in bare[n]]
    times = [n for n in rest if (n in roles or _TIME.search(bare[n])) and n not in depths]
    found = times or depths or rest
    if len(found) != 1 or len(set(roles.values())) < len(roles):
        raise file.error(header.line, "one column must be named time_s, time_ms or depth")
    for row in (row for row in data if any(row.cells[len(header.cells) :])):
        raise file.error(row.line, "this row has more values than the header has names")
    has_units = data and not re.search("[0-9]", "".join(data[0].cells))
    below = data.pop(0).cell(found[0]) if has_units else ""
    return f"{header.cells[found[0]]} {below}".strip().lower(), columns | {"value": found[0]}, data


def _is_header(row: Row) -> bool:
    return not row.numbers and bool(names.meanings(row.cells))


def _unnamed_columns(rows: list[Row], file: RawPicks) -> tuple[dict[str, int], list[Row]]:
    """The last column has the values, and the others the places."""
    rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]
    first = next((n for n, row in enumerate(rows) if row.numbers == len(row.cells) > 0), None)
    if first is None:
        raise InputError(f"{file.name} holds no times. It needs columns such as cdp, time_s")
    width = len(rows[first].cells)
    if first and len(rows[first - 1].cells) == width:
        raise file.error(rows[first - 1].line, f"no column is named {names.PLACES}")
    for row in (row for row in rows[first:] if len(row.cells) != width):
        raise file.error(row.line, f"{len(row.cells)} values, where other rows have {width}")
    return {str(n): n for n in range(width - 1)} | {"value": width - 1}, rows[first:]


def _picks(
    rows: list[Row], columns: dict[str, int], file: RawPicks, is_large: bool
) -> dict[Place, float]:
    """`is_large`: whether the values may well be thousands."""
    rows = [row for row in rows if not _UNPICKED.fullmatch(row.cell(columns["value"]))]
    if not rows:
        raise InputError(f"{file.name} holds no times")
    numeric = {role: column for role, column in columns.items() if role != "line"}
    decimal = decimal_mark([row.cell(column) for row in rows for column in numeric.values()])
    cells = [row.cell(columns["value"]) for row in rows]
    is_large |= any(re.fullmatch("[0-9]{3,}", cell) for cell in cells)
    is_large &= not any(re.match("[0-9]{3}[.,]", cell) for cell in cells)  # Nothing is that large.
    picks: dict[Place, float] = {}
    for row in rows:
        read: dict[str, float] = {}
        for role, column in numeric.items():
            is_whole = role in ("cmp", "inline", "crossline")
            in_doubt = is_whole or (is_large and role == "value")
            if decimal is None and in_doubt and re.search("[.,]", row.cell(column)):
                raise file.error(
                    row.line,
                    f"{row.cell(column)!r} may have a decimal mark or a thousands separator; save "
                    "the numbers without separators",
                )
            number = file.number(plain_number(row.cell(column), decimal), row.line)
            read[role] = file.whole(number, row.line) if is_whole else number
        if (value := read.pop("value")) < 0:
            raise file.error(row.line, f"{value:g} is negative; times and depths count downwards")
        place = Place(unnamed=tuple(read.values()))
        if "0" not in columns:
            line = row.cell(columns["line"]) if "line" in columns else None
            place = Place(**read, line=line)  # type: ignore[arg-type]
        if picks.setdefault(place, value) != value:
            raise file.error(row.line, "an earlier row gives this place another value")
    return picks
