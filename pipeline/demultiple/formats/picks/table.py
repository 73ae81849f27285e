"""Tables of picks, as people type them and spreadsheets save them."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

from demultiple.errors import InputError
from demultiple.formats.picks import columns as names
from demultiple.formats.picks.raw import NUMBER, Place, RawPicks
from demultiple.formats.picks.zigzags import tells_apart
from demultiple.tables.cells import Row, decimal_mark, plain_number, split_rows

_WIDEST_UNNAMED = 7


def read_table(text: str, name: str) -> RawPicks:
    return read_rows(split_rows(text, name, "picks"), RawPicks(name, "table"))


def read_rows(rows: list[Row], picks: RawPicks) -> RawPicks:
    """Add the picks of `rows`, among which there may be a header."""
    header, columns, rows = _find_columns(rows, picks)
    numeric = {role: column for role, column in columns.items() if role != "line"}
    decimal = decimal_mark([row.cell(column) for row in rows for column in numeric.values()])
    records: list[dict[str, Any]] = []
    for row in rows:
        values: dict[str, Any] = {
            role: _number(row.cell(column), decimal, picks, row.line)
            if role in numeric
            else row.cell(column)
            for role, column in columns.items()
            if row.cell(column)
        }
        for role in values.keys() & {"cmp", "inline", "crossline"}:
            values[role] = picks.whole(values[role], row.line)
        # A sheet often gives the place on its first row only.
        above = records[-1] if records else {}
        values = {role: above[role] for role in above if role not in names.UNITS} | values
        if lacking := set(columns) - set(values) - {"line"}:
            raise picks.error(row.line, f"no {min(lacking).replace('_', ' ')} is given")
        records.append(values)
    if decimal is None:
        _refuse_grouped_thousands(rows, numeric, picks)

    keys = _place_columns(header, columns, rows, records, picks)
    for row, record in zip(rows, records, strict=True):
        if header:
            place = Place(**{key: record[key] for key in keys if key in record})
        else:
            place = Place(unnamed=tuple(record[key] for key in keys))
        picks.add(place, record["time"], record["velocity"], row.line)
    if not header:
        _refuse_lone_picks(rows, picks)
    return picks


def _place_columns(
    header: Row | None,
    columns: dict[str, int],
    rows: list[Row],
    records: list[dict[str, Any]],
    picks: RawPicks,
) -> list[str]:
    """The roles that make up a place. Any other column that tells functions apart is an error."""

    def labels_by_place(keys: list[str], column: int) -> list[list[tuple[str, float, float]]]:
        found, label = defaultdict(list), ""
        for row, record in zip(rows, records, strict=True):
            label = row.cell(column) or label
            found[tuple(map(record.get, keys))].append((label, record["time"], record["velocity"]))
        return list(found.values())

    keys = [role for role in columns if role not in names.UNITS]
    numbered = [role for role in keys if role in ("cmp", "inline", "crossline", "line")]
    for role in set(keys) - set(numbered) if header and {"cmp", "crossline"} & set(keys) else ():
        # Coordinates may drift from pick to pick within one CMP.
        groups = labels_by_place(numbered, columns[role])
        varies = any(len({pick[0] for pick in group}) > 1 for group in groups)
        if varies and not any(map(tells_apart, groups)):
            keys.remove(role)
    for column, title in enumerate(header.cells if header else ()):
        if column not in columns.values() and any(map(tells_apart, labels_by_place(keys, column))):
            raise InputError(
                f"{picks.name}: column {column + 1}, {title[:40]!r}, tells functions apart, and is "
                f"not known as a place. Name it {names.PLACES}, or keep only the rows with one "
                "of its values"
            )
    return keys


def _refuse_lone_picks(rows: list[Row], picks: RawPicks) -> None:
    """With a further column after the velocity, the times would pass for places."""
    times = {function[0][0] for function in picks.functions.values()}
    if len(rows) > 2 and len(picks.functions) == len(rows) and len(times) > 0.5 * len(rows):
        raise picks.error(
            rows[0].line,
            "if the last two columns are time and velocity, each row is a function of its own; "
            "add a header that names the columns, such as cdp, time, vrms, vint",
        )


def _find_columns(rows: list[Row], picks: RawPicks) -> tuple[Row | None, dict[str, int], list[Row]]:
    """The header if there is one, which column holds what, and the rows of data."""
    for position, row in enumerate(rows):
        meanings = [] if row.numbers else names.meanings(row.cells)
        roles = [role for _, role, _ in meanings]
        if not {"time", "velocity"} <= set(roles):
            continue
        if len(set(roles)) < len(roles):
            twice = max(roles, key=roles.count)
            raise picks.error(row.line, f"two columns could be the {twice}; rename or remove one")
        columns = {role: column for column, role, _ in meanings}
        units = {role: unit for _, role, unit in meanings}
        data = [other for other in rows[position + 1 :] if other.cells != row.cells]
        if data and not data[0].numbers:
            below = data.pop(0)
            units = {r: units[r] or names.unit(r, below.cell(c)) for r, c in columns.items()}
        for other in data:
            if any(other.cells[len(row.cells) :]):
                raise picks.error(other.line, "this row has more values than the header has names")
        picks.time_unit, picks.velocity_unit = units["time"], units["velocity"]
        return row, columns, data
    return None, *_columns_by_count(rows, picks)


def _columns_by_count(rows: list[Row], picks: RawPicks) -> tuple[dict[str, int], list[Row]]:
    filled = [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]
    first = next((i for i, row in enumerate(filled) if len(row.cells) == row.numbers > 1), None)
    if first is None:
        raise InputError(
            f"{picks.name} holds no velocity picks in a known form: SU par, HANDVEL, VFUNC, VELF, "
            "ProMAX, a table of times and velocities, or a SEG-Y velocity cube"
        )
    width = len(filled[first].cells)
    above = filled[first - 1] if first else None
    if above and len(above.cells) == width and (above.numbers or names.meanings(above.cells)):
        raise picks.error(
            above.line,
            f"{' | '.join(above.cells)[:80]!r} is neither numbers nor the names of a time and an "
            "RMS velocity column, such as time, twt, t0 and velocity, vrms, vstk, vnmo",
        )
    if width > _WIDEST_UNNAMED:
        raise picks.error(filled[first].line, f"a table of {width} columns needs a header")
    for row in filled[first:]:
        if len(row.cells) != width:
            raise picks.error(row.line, f"{len(row.cells)} values, where other rows have {width}")
    roles = [*(f"value in column {n + 1}" for n in range(width - 2)), "time", "velocity"]
    return {role: column for column, role in enumerate(roles)}, filled[first:]


def _number(cell: str, decimal: str | None, picks: RawPicks, line: int) -> float:
    plain = plain_number(cell, decimal)
    if not NUMBER.fullmatch(plain):
        raise picks.error(line, f"{cell[:40]!r} is not a number")
    return picks.number(plain, line)


def _refuse_grouped_thousands(rows: list[Row], columns: dict[str, int], picks: RawPicks) -> None:
    """Refuse a table in which it is unsafe to read "1,500" as 1.5, as is done when nothing shows
    which mark is decimal.

    That reading is safe for a column of times or velocities that are all written so, because their
    size then gives the unit. It is unsafe for CMP numbers, and beside large plain numbers.
    """
    for role, column in columns.items():
        marked = [row for row in rows if re.search("[.,]", row.cell(column))]
        large = any(row.cell(column).isdigit() and int(row.cell(column)) > 30 for row in rows)
        if marked and (large or role not in (*names.UNITS, "x", "y", "shot_point")):
            raise picks.error(
                marked[0].line,
                f"{marked[0].cell(column)!r} may have a decimal mark or a thousands separator; "
                "save the numbers without separators",
            )
