"""What the columns of a table of statics mean, by their names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from demultiple.errors import InputError
from demultiple.tables.cells import Row

_SOURCE, _RECEIVER = "(source|src|sou|shot|s)", "(receiver|rec|rcv|group|geophone|g|r)"
_STATIC = "(statics?|stat|shift)(corr(ection)?)?"
_PLACES = {
    "field_record": "ffid|fldr|fieldrecord|record|fieldfile|shot",
    "channel": "channel|chan|tracf|trace",
    "source_point": "sp|ep|shotpoint|(energy)?sourcepoint",
    "source_x": f"{_SOURCE}(x|east(ing)?)",
    "source_y": f"{_SOURCE}(y|north(ing)?)",
    "receiver_x": f"{_RECEIVER}(x|east(ing)?)",
    "receiver_y": f"{_RECEIVER}(y|north(ing)?)",
    "x": "x|east(ing)?",
    "y": "y|north(ing)?",
    "kind": "type|kind",
}
_STATICS = {
    "static": f"(total|t|time|trace)?{_STATIC}|correction",
    "source_static": _SOURCE + _STATIC,
    "receiver_static": _RECEIVER + _STATIC,
}
_AFTER_A_PLACE = "no|nr|num|number|id|(coord(inate)?)?(m|ft)?"
_SECONDS = {"ms|msecs?|milliseconds?": 1e-3, "s|secs?|seconds?": 1.0}
_COUNTED = ("field_record", "channel", "source_point")


@dataclass(frozen=True)
class Columns:
    """`roles` give each known column's index, and `units` the seconds in a unit of each static."""

    roles: dict[str, int]
    units: dict[str, float]

    @property
    def numeric(self) -> dict[str, int]:
        return {role: at for role, at in self.roles.items() if role != "kind"}

    def statics_in(
        self, row: Row, values: Mapping[str, float]
    ) -> Iterator[tuple[str, dict[str, float], float]]:
        """For each static among a row's `values`: whose it is (a "source", a "receiver" or a
        "trace"), the header words of its place, and its size in s."""
        for role in values.keys() & _COUNTED:
            if not values[role].is_integer():
                raise InputError(f"{row.cell(self.roles[role])!r} is not a whole number")
        if not values.keys() & self.units.keys():
            raise InputError("no static is given")
        for role in sorted(values.keys() & self.units.keys()):
            side = role.rpartition("_")[0] or self._kind_of(row)
            source, receiver = (_place_of(one, values, side) for one in ("source", "receiver"))
            if side == "source":
                place = source
            elif "channel" in receiver:  # A channel moves with the spread, from record to record.
                place = source | receiver
            else:
                place = receiver if side else source | receiver
            if not place:
                raise InputError(
                    "nothing says whose static this is. With x and y alone, name the column "
                    "source_static_ms or receiver_static_ms, or add a column `type` of S and R"
                    if "x" in values and not side
                    else f"the {role.replace('_', ' ')} has no place"
                )
            side = side or ("trace" if source and receiver else "source" if source else "receiver")
            is_whole = role == "static" and side == "receiver" and "channel" in place
            yield "trace" if is_whole else side, place, values[role] * self.units[role]

    def _kind_of(self, row: Row) -> str:
        kind = _bare(row.cell(self.roles["kind"])) if "kind" in self.roles else ""
        for side, spellings in (("source", _SOURCE), ("receiver", _RECEIVER)):
            if re.fullmatch(spellings, kind):
                return side
        return ""


def _place_of(of: str, values: Mapping[str, float], side: str) -> dict[str, float]:
    """The header words that name a source or a receiver. Numbers go before coordinates, but for a
    receiver's, since its channel changes. Plain x and y belong to the static's `side`."""
    given = {f"{side}_{axis}": values[axis] for axis in "xy" if axis in values} | dict(values)
    position = {word: given[word] for word in (f"{of}_x", f"{of}_y") if word in given}
    numbers = ("field_record", "source_point") if of == "source" else ("channel",)
    number = next(({word: given[word]} for word in numbers if word in given), {})
    return (position or number) if side == of == "receiver" else (number or position)


def find_columns(rows: list[Row], name: str) -> tuple[Columns, list[Row]]:
    """The columns that the header names, and the rows of data below it."""
    for position, header in enumerate(rows):
        meanings = [
            (at, *found) for at, cell in enumerate(header.cells) if (found := _meaning(cell))
        ]
        roles = [role for _, role, _ in meanings]
        if header.numbers or not (set(roles) & set(_STATICS) and set(roles) & set(_PLACES)):
            continue
        where = f"{name}, line {header.line}"
        if len(set(roles)) < len(roles):
            twice = max(roles, key=roles.count).replace("_", " ")
            raise InputError(f"{where}: two columns could be the {twice}; rename or remove one")
        if "static" in roles and len(set(roles) & set(_STATICS)) > 1:
            raise InputError(f"{where}: keep either the whole static or its parts, and not both")
        data = [row for row in rows[position + 1 :] if row.cells != header.cells]
        below = data.pop(0) if data and not data[0].numbers else Row(0, [])
        units = {}
        for at, role, unit in meanings:
            if role in _STATICS:
                units[role] = _seconds(unit or _bare(below.cell(at)), header.cells[at], where)
        _refuse_unknown_statics(header, {at for at, _, _ in meanings}, where)
        for row in data:
            if any(row.cells[len(header.cells) :]):
                raise InputError(
                    f"{name}, line {row.line}: this row has more values than the header has names"
                )
        return Columns({role: at for at, role, _ in meanings}, units), data
    raise InputError(
        f"{name} has no header that names a static and its place, such as `ffid, channel, "
        "static_ms`, `ffid, static_ms` or `x, y, source_static_ms, receiver_static_ms`"
    )


def _meaning(title: str) -> tuple[str, str] | None:
    """A column's role, and what follows that in its title."""
    for names, after in ((_PLACES, _AFTER_A_PLACE), (_STATICS, "|".join(_SECONDS))):
        for role, spellings in names.items():
            # A lone "s" must stand apart to be a unit, or "statics" would be in seconds.
            if match := re.fullmatch(f"(?:{spellings})(?:in)?(?P<after>{after})?", _bare(title)):
                apart = re.search(r"(?:[\W_]s|(?<=[a-z])S)[\W_]*$|[\W_]S[\W_]*$", title)
                return role, match["after"] or ("s" if apart else "")
    return None


def _seconds(unit: str, title: str, where: str) -> float:
    for spellings, seconds in _SECONDS.items():
        if re.fullmatch(spellings, unit):
            return seconds
    raise InputError(f"{where}: {title!r} has no unit. Name it {title}_ms or {title}_s")


def _refuse_unknown_statics(header: Row, known: set[int], where: str) -> None:
    for at, title in enumerate(header.cells):
        if at not in known and re.search("static|shift", title.lower()):
            raise InputError(
                f"{where}: {title[:40]!r} is not known, and would be left out. Add it to the "
                "static's column, or remove it"
            )


def _bare(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())
