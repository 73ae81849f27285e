"""Warns of the programs that will misread or refuse a file, although it keeps to its format.

This is what segyio 1.9.14, ObsPy 1.5.2 and TGSAI's segy 0.6.2 do. The last does not read SU.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from demultiple.formats.words import LARGEST_COUNT, LARGEST_SIGNED

if TYPE_CHECKING:
    from demultiple.formats.writer import Output

_TGSAI = "TGSAI's segy"


def misreadings(form: Output) -> list[str]:
    return [*_of_lengths(form), *_of_interval(form), *_of_obspys_guess(form)]


def _of_lengths(form: Output) -> Iterator[str]:
    segy, traces = form.kind == "segy", f"traces of {form.samples:,} samples"
    if form.lengths_vary:
        yield (
            f"{_listed(['segyio'] + [_TGSAI] * segy)} will refuse or misread traces that differ "
            "in length. Read the file with ObsPy, or export with --nmo, which gives them one length"
        )
    elif form.samples > LARGEST_COUNT and form.endian == "little":
        yield (
            f"segyio, ObsPy and {_TGSAI} will refuse or misread little-endian {traces}. Export "
            "with --endian big, and read that file with segyio"
        )
    elif form.samples > LARGEST_COUNT:
        yield f"ObsPy and {_TGSAI} will refuse or misread {traces}. Read the file with segyio"
    elif form.samples > LARGEST_SIGNED and segy:
        yield f"{_TGSAI} will refuse {traces}. Read the file with segyio or ObsPy"
    elif form.samples > LARGEST_SIGNED:
        yield f"segyio will refuse SU {traces}. Export SEG-Y, or read the file with ObsPy"


def _of_interval(form: Output) -> Iterator[str]:
    if not form.plain_interval:
        names = ["segyio"] + ["ObsPy"] * (not form.unsigned_interval)
        yield (
            f"{_listed(names + [_TGSAI] * (form.kind == 'segy'))} will misread the sample "
            f"interval. The samples are not affected, so set it to {form.interval * 1e3:g} ms "
            "after reading"
        )


def _of_obspys_guess(form: Output) -> Iterator[str]:
    """ObsPy reads more files than it recognises."""
    if form.kind == "segy":
        arguments = 'format="SEGY"' * (form.revision > 1 and form.samples <= LARGEST_COUNT)
    else:
        large = max(form.samples, round(form.interval * 1e6)) > LARGEST_SIGNED
        order = ">" if form.endian == "big" else "<"
        arguments = f'format="SU", byteorder="{order}"' * (large or form.lengths_vary)
    if arguments:
        yield f"ObsPy will not recognise the file by itself. Give obspy.read {arguments}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
