"""Lays out what `info` says of velocity picks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

_MOST_FUNCTIONS = 8
_NAMES = {
    "cmp": "CMP",
    "inline": "inline",
    "crossline": "crossline",
    "shot_point": "shot point",
    "x": "X",
    "y": "Y",
}


def picks_rows(described: Mapping[str, Any]) -> dict[str, str]:
    rows, functions = {"picks": described["read_as"]}, described["functions"]
    if described["placed_by"]:
        others = "; or ".join(described["or_placed_by"])
        rows["placed by"] = described["placed_by"] + (
            f"; or, if that fits the survey better, {others}" if others else ""
        )
    for function in functions[:_MOST_FUNCTIONS]:
        known = (key for key in _NAMES if function.get(key) is not None)
        place = ", ".join(f"{_NAMES[key]} {function[key]:.12g}" for key in known) or "all CMPs"
        times, velocities = function["times"], function["velocities"]
        rows[place] = f"{len(times)} picks, {span(times)} s, velocities {span(velocities)}"
    if len(functions) > _MOST_FUNCTIONS:
        rows["..."] = f"and {len(functions) - _MOST_FUNCTIONS:,} more; --json gives all"
    return rows


def span(values: Sequence[float]) -> str:
    low, high = (f"{value:.10g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
