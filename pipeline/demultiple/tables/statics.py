"""Reads a table of static corrections, and finds each trace's among its rows."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.files.textfiles import read_text
from demultiple.tables.cells import decimal_mark, plain_number, split_rows
from demultiple.tables.statics_columns import find_columns

_MAX_BYTES = 2**27
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# A position may be off by the headers' rounding to whole units, but never by half a station.
_ROUNDING, _OF_SPACING = 0.75, 0.4

_Rows = dict[tuple[float, ...], tuple[float, int]]  # the static in s and its line, by its place


@dataclass(frozen=True, eq=False)
class Lookup:
    """(row,) `statics` in s, at (row, word) `places` that are values of the header `words`."""

    words: tuple[str, ...]
    places: Floats
    statics: Floats

    @cached_property
    def _search(self) -> tuple[KDTree, float]:
        tree = KDTree(self.places)
        spacing = np.median(tree.query(self.places, [2])[0])
        return tree, min(_ROUNDING, _OF_SPACING * spacing)

    def at(self, headers: Mapping[str, Floats], name: str) -> Floats:
        tree, tolerance = self._search
        wanted = np.stack([headers[word] for word in self.words], 1)
        distances, rows = tree.query(wanted)
        for lacking in wanted[distances > tolerance][:1]:
            raise InputError(
                f"{name} has no static for {_described(self.words, lacking.tolist())}, which the "
                "trace headers have. Add its row, with 0 if it needs no shift"
            )
        return self.statics[rows]


@dataclass(frozen=True, eq=False)
class StaticsTable:
    """A trace's static is the sum of its `lookups`: one, or its source's and its receiver's."""

    name: str
    lookups: tuple[Lookup, ...]

    @property
    def words(self) -> tuple[str, ...]:
        """The header words by which it knows a trace."""
        return tuple(dict.fromkeys(word for one in self.lookups for word in one.words))

    def at(self, headers: Mapping[str, Floats]) -> Floats:
        """(trace,) in s, for the (trace,) values of the `words`. Raises if one has no row."""
        return np.sum([one.at(headers, self.name) for one in self.lookups], 0)


def read_statics(path: str) -> StaticsTable:
    location = storage.locate(path)
    name = storage.unsigned(location) if storage.is_url(location) else os.path.abspath(location)
    text = read_text(location, _MAX_BYTES, only_ascii_matters=True)
    columns, rows = find_columns(split_rows(text, name, "statics"), name)
    decimal = decimal_mark([row.cell(at) for row in rows for at in columns.numeric.values()])
    found: dict[tuple[str, tuple[str, ...]], _Rows] = defaultdict(dict)
    for row in rows:
        try:
            values = {
                role: _number(row.cell(at), decimal)
                for role, at in columns.numeric.items()
                if row.cell(at)
            }
            for side, place, static in columns.statics_in(row, values):
                _add(found[side, tuple(place)], place, static, row.line)
        except InputError as error:
            raise InputError(f"{name}, line {row.line}: {error}") from None
    _check_places(found, name)
    lookups = (
        Lookup(words, np.array(sorted(own)), np.array([own[place][0] for place in sorted(own)]))
        for (_, words), own in sorted(found.items())
    )
    return StaticsTable(name, tuple(lookups))


def _number(cell: str, decimal: str | None) -> float:
    plain = plain_number(cell, decimal)
    if not (_NUMBER.fullmatch(plain) and math.isfinite(float(plain))):
        raise InputError(f"{cell[:40]!r} is not a number")
    return float(plain)


def _add(rows: _Rows, place: Mapping[str, float], static: float, line: int) -> None:
    earlier, earlier_line = rows.setdefault(tuple(place.values()), (static, line))
    if earlier != static:
        raise InputError(
            f"{_described(tuple(place), list(place.values()))} has another static on line "
            f"{earlier_line}"
        )


def _check_places(found: Mapping[tuple[str, tuple[str, ...]], _Rows], name: str) -> None:
    """Rows that name their places in different ways would be added up, and so count twice."""
    if not found:
        raise InputError(f"{name} has no rows below its header")
    sides = [side for side, _ in found]
    if len(found) > 1 and sorted(sides) != ["receiver", "source"]:
        rivals = [key for key in found if sides.count(key[0]) > 1] or list(found)
        (_, usual), *_, odd = sorted(rivals, key=lambda key: (-len(found[key]), -len(key[1])))
        line = min(line for _, line in found[odd].values())
        raise InputError(
            f"{name}, line {line}: this row goes by {_listed(odd[1])}, and others by "
            f"{_listed(usual)}. Fill in its empty cells"
        )


def _listed(words: tuple[str, ...]) -> str:
    return " and ".join(words).replace("_", " ")


def _described(words: tuple[str, ...], values: list[float]) -> str:
    named = (f"{word} {value:.12g}" for word, value in zip(words, values, strict=True))
    return ", ".join(named).replace("_", " ")
