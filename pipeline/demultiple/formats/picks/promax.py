"""ProMAX's tables of NAME=VALUE entries, in which a place holds until the next is given."""

from __future__ import annotations

import re

from demultiple.errors import InputError
from demultiple.formats.picks.columns import meanings
from demultiple.formats.picks.raw import NUMBER, RawPicks
from demultiple.formats.picks.table import read_rows
from demultiple.tables.cells import Row

_ENTRY = re.compile(r"\b((?:[XY] )?[A-Z]\w{0,40}(?: ?\([^)=]{1,12}\))?)\s*=\s*([^\s,;=]+)", re.I)
_MOST_NAMES = 100


def is_promax(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(PKEYNAME[ \t]*=|TIME[ \t]*=.*\bVEL\w*\s*=)", text, re.I | re.M))


def read_promax(text: str, name: str) -> RawPicks:
    picks = RawPicks(name, "ProMAX")
    entries = [
        (line, key.upper(), value)
        for line, content in enumerate(text.split("\n"), 1)
        for key, value in _ENTRY.findall(content.partition("#")[0])
    ]
    titles = list(dict.fromkeys(key for _, key, value in entries if NUMBER.fullmatch(value)))
    roles = {role: titles[column] for column, role, _ in meanings(titles[:_MOST_NAMES])}
    if not {"time", "velocity"} <= set(roles) or len(titles) > _MOST_NAMES:
        raise InputError(
            f"{name} gives {', '.join(titles)[:80] or 'no numbers'}; picks need a TIME and an RMS "
            "velocity, such as VEL or VEL_RMS"
        )
    pair = roles["time"], roles["velocity"]
    rows, current = [Row(1, titles)], dict[str, str]()
    for line, key, value in entries:
        if key not in titles:
            continue
        if any(half in current for half in pair) and (key not in pair or key in current):
            raise picks.error(line, "times and velocities must come in pairs")
        current[key] = value
        if all(half in current for half in pair):
            rows.append(Row(line, [current.get(title, "") for title in titles]))
            current = {title: given for title, given in current.items() if title not in pair}
    if any(half in current for half in pair):
        raise picks.error(entries[-1][0], "the file ends with half a pick")
    return read_rows(rows, picks)
