"""The options for reading seismic files. Each sets the field of `ReadOptions` with its name."""

from __future__ import annotations

from argparse import ArgumentParser
from typing import Any

from demultiple.cli.arguments import group, pair
from demultiple.formats.option_help import HELP


def add_read_options(parser: ArgumentParser) -> None:
    title = "reading files (needed only if `demultiple info` reads the file wrongly)"
    add_argument = group(parser, title)

    def add(flag: str, **form: Any) -> None:
        field = form.get("dest", flag.removeprefix("--").replace("-", "_"))
        add_argument(flag, help=HELP[field], **form)

    add("--file-format", choices=("segy", "su"))
    add("--endian", choices=("big", "little"))
    add("--sample-format", metavar="FORMAT")
    add("--samples", type=int, metavar="N")
    add("--interval-ms", type=float, metavar="MS")
    add("--start-ms", type=float, metavar="MS")
    add("--length-unit", choices=("m", "ft"))
    add("--whole-traces", action="store_true")
    add("--header", action="append", dest="headers", type=pair, metavar="NAME=BYTE[:TYPE]")
    add("--group-by", choices=("cmp", "bin", "shot"))
    add("--trace-spacing", type=float, metavar="LENGTH")
    add("--first-offset", type=float, metavar="LENGTH")
    add("--cmp-spacing", type=float, metavar="LENGTH")
    add("--shot-spacing", type=float, metavar="LENGTH")
    add("--offsets-from", choices=("header", "coordinates"))
    add("--offset-scale", type=float, metavar="FACTOR")
    add("--component", metavar="NAME")
    add("--trace-weights", choices=("apply", "ignore"))
