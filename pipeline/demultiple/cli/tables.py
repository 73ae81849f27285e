"""Lays out what the commands print."""

from __future__ import annotations

import inspect
import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from demultiple.cli.picks_table import picks_rows, span

if TYPE_CHECKING:
    from demultiple.methods import Step

_WIDTH = 100


def aligned(rows: Mapping[str, str]) -> str:
    indent = max(map(len, rows), default=0) + 2
    return "\n".join(
        textwrap.fill(
            text,
            _WIDTH,
            initial_indent=label.ljust(indent),
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in rows.items()
    )


def columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    )


def paragraphs(texts: Sequence[str]) -> str:
    return "\n".join(
        textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for text in texts
    )


def method_list(methods: Sequence[type[Step]]) -> str:
    rows = {
        method.name: inspect.cleandoc(method.__doc__ or "-").split("\n")[0] for method in methods
    }
    return aligned(rows) + "\n\n`demultiple methods METHOD` lists its settings."


def settings_of(method: type[Step]) -> str:
    rows = {
        f"{key} = {json.dumps(field.default).replace('null', 'auto')}": field.description or "-"
        for key, field in method.model_fields.items()
    }
    return f"{inspect.cleandoc(method.__doc__ or method.name)}\n\n{aligned(rows)}".rstrip()


def description(described: Mapping[str, Any]) -> str:
    """What `info` returns, for reading at a glance."""
    rows = picks_rows(described) if described["kind"] == "picks" else _survey(described)
    warnings = [f"warning: {warning}" for warning in described.get("warnings", ())]
    return "\n".join([described["name"], aligned(rows), *warnings])


def _survey(described: Mapping[str, Any]) -> dict[str, str]:
    def by(key: str) -> str:
        reason = described.get("decided_by", {}).get(key)
        return f"  (by {reason})" if reason else ""

    if described["kind"] == "seismic":
        rows = {
            "format": described["format"]
            + ", in gzip" * bool(described["compression"])
            + by("format"),
            "byte order": f"{described['endian']}-endian" + by("endian"),
            "sample format": described["sample_format"] + by("sample_format"),
        }
    else:
        state = "whole" if described["complete"] else "unfinished"
        rows = {"store": f"{described['kind']}, format {described['format_version']}, {state}"}
    if "traces" not in described:
        return rows
    rows |= {
        "traces": f"{described['traces']:,}",
        "samples": f"{described['samples']:,}" + by("samples"),
        "interval": f"{1e3 * described['interval_s']:g} ms" + by("interval"),
        "start": f"{1e3 * described['start_s']:g} ms" + by("start"),
        "length unit": (described["length_unit"] or "not declared") + by("length_unit"),
        "CMPs": f"{described['cmps']:,}, numbered {span(described['cmp_range'])}" + by("cmps"),
        "fold": span([described["min_fold"], described["max_fold"]]),
    }
    for name in ("offset", "inline", "crossline"):
        if f"{name}_range" in described:
            rows[f"{name}s"] = span(described[f"{name}_range"]) + by(f"{name}s")
    if described.get("weight_range"):
        rows["weights"] = f"2^-N, for N of {span(described['weight_range'])}" + by("weighted")
    if list(kinds := described.get("trace_kinds", {})) not in ([], ["seismic"]):
        rows["kinds of trace"] = ", ".join(f"{count:,} {name}" for name, count in kinds.items())
    if "sort_order" in described:
        varying = ", ".join(f"{name}@{byte}" for name, byte in described["varying_headers"].items())
        rows |= {"sort order": described["sort_order"], "words that vary": varying or "none"}
    if "flow" in described:
        rows["flow"] = ", ".join(name for step in described["flow"]["steps"] for name in step)
    return rows
