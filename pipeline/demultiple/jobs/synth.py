"""Writes a synthetic model as SEG-Y, with its picks and its true primaries."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Bytes, Integers
from demultiple.errors import InputError, unknown
from demultiple.files import storage
from demultiple.formats import words
from demultiple.formats.picks.writer import as_par
from demultiple.formats.samples import IEEE
from demultiple.formats.words import TRACE_HEADER_BYTES, Trace
from demultiple.formats.writer import Output, kind_by_name
from demultiple.formats.writer.file_header import file_header
from demultiple.synthetic import (
    LAYERED_EARTHS,
    THESIS_MODELS,
    LayeredEarth,
    MarineLine,
    Model,
    ShotLine,
    Shots,
    land_model,
    thesis_model,
    troubles,
)
from demultiple.synthetic.shot_presets import SHOT_LINES

_WAVE_MODELS = (*LAYERED_EARTHS, "shots", *SHOT_LINES)
MODELS = (*THESIS_MODELS, "marine", "land", *_WAVE_MODELS)
Source = str | MarineLine | LayeredEarth | ShotLine
_CMP_SPACING = 25
_GATHERS_AT_ONCE = 32


@dataclass(frozen=True)
class SyntheticFiles:
    """The paths or URLs of the files that `synth` wrote.

    Attributes
    ----------
    gathers : str
        The traces as they were recorded.
    picks : str
        The velocities of the primaries, as a Seismic Unix parameter file.
    primaries : str
        The true primaries, with the same headers as `gathers`.
    """

    gathers: str
    picks: str
    primaries: str


def model_named(name: str, **options: Any) -> Source:
    """The model of this name, with the command's options `seed`, `cmps` and `irregular`."""
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    if name == "marine":
        return MarineLine(**options)
    if marine_only := options.keys() - {"seed"}:
        raise InputError(f"--{min(marine_only)} applies to the marine line only")
    if name in LAYERED_EARTHS:
        return LayeredEarth.preset(name, **options)
    if name == "shots":
        return ShotLine(**options)
    if name in SHOT_LINES:
        return ShotLine.preset(name, **options)
    if options:
        raise InputError(f"--seed applies to marine, {', '.join(_WAVE_MODELS)} only")
    return name


def synth(
    model: Source, output: storage.PathLike, *, swell: bool = False, overwrite: bool = False
) -> SyntheticFiles:
    """Write a synthetic model to a seismic file, with its picks and true primaries beside it.

    Parameters
    ----------
    model : str, MarineLine, LayeredEarth or ShotLine
        A model of `demultiple.synthetic`, or the name of one: "marine", "land", "shots", "salt",
        "platform", or one of `LAYERED_EARTHS` or `THESIS_MODELS`.
    output : path or URL
        Ends in .sgy, .segy or .su. For line.sgy, the picks go to line.par and the true primaries
        to line-primaries.sgy.
    swell : bool
        Whether to add swell noise and spikes to the recorded traces, as raw shots have.
    overwrite : bool
        Whether to replace those files if they exist.

    Returns
    -------
    SyntheticFiles
        Where the three files are.

    Examples
    --------
    >>> import demultiple
    >>> from demultiple.synthetic import MarineLine
    >>> files = demultiple.synth(MarineLine(cmps=3, fold=12), "small.sgy")
    >>> demultiple.info(files.gathers)["traces"]
    36
    """
    if isinstance(model, str):
        model = model_named(model)
    location = storage.locate(output)
    kind, (stem, suffix) = kind_by_name(location), os.path.splitext(location)
    files = SyntheticFiles(location, f"{stem}.par", f"{stem}-primaries{suffix}")
    for file in vars(files).values():
        if storage.exists(file) and not overwrite:
            raise InputError(f"{storage.shown(file)} exists; give --overwrite to replace it")

    with (
        storage.whole_file(files.gathers) as recorded_draft,
        storage.whole_file(files.primaries) as true_draft,
        recorded_draft.open("wb") as recorded,
        true_draft.open("wb") as true,
    ):
        written = 0
        for number, clean in enumerate(_parts(model)):
            part = troubles.swell(clean, seed=number) if swell else clean
            _, fold, samples = part.primaries.shape
            form = Output(kind, "big", IEEE, samples, part.gathers.interval)
            headers = _headers(part, form, written)
            positions = written + np.arange(len(headers))
            for file, amplitude in ((recorded, part.gathers.amplitude), (true, part.primaries)):
                if not written:
                    file.write(file_header(form, ["demultiple: synthetic"], fold, "m"))
                form.write(file, positions, headers, amplitude.reshape(-1, samples))
            written += len(headers)
    storage.write_text(files.picks, as_par(part.velocity))
    return files


def _parts(model: Source) -> Iterator[Model]:
    """The model, in pieces that are small enough to hold in memory."""
    if isinstance(model, MarineLine):
        if model.cmps < 1 or model.seed < 0:
            raise InputError("a line needs at least one CMP, and a seed that is not negative")
        yield from map(model.model, _batches(model.cmps))
    elif isinstance(model, ShotLine):
        yield from map(model.records, _batches(model.shots))
    elif isinstance(model, LayeredEarth):
        yield model.model()
    else:
        yield land_model() if model == "land" else thesis_model(model)


def _batches(count: int) -> list[Integers]:
    return np.split(np.arange(1, count + 1), range(_GATHERS_AT_ONCE, count, _GATHERS_AT_ONCE))


def _headers(part: Model, form: Output, written: int) -> Bytes:
    offsets, number = part.gathers.offsets, part.gathers.cmp[:, None]
    slot = 1 + np.arange(offsets.shape[1])
    numbering: dict[int, Integers]
    if isinstance(part, Shots):
        source_x = part.source_x[:, None]
        numbering = {Trace.FieldRecord: number, Trace.TraceNumber: slot, Trace.CDP: part.cmp}
    else:
        source_x = _CMP_SPACING * number - offsets / 2
        numbering = {Trace.CDP: number, Trace.CDP_TRACE: slot}
    headers = np.zeros((*offsets.shape, TRACE_HEADER_BYTES), np.uint8)
    sequence = written + 1 + np.arange(offsets.size).reshape(offsets.shape)
    fields: tuple[tuple[int, str, ArrayLike], ...] = (
        *((byte, "i4", values) for byte, values in numbering.items()),
        (Trace.TRACE_SEQUENCE_LINE, "i4", sequence),
        (Trace.TraceIdentificationCode, "i2", 1),
        (Trace.offset, "i4", offsets),
        (Trace.SourceGroupScalar, "i2", -10),
        (Trace.SourceX, "i4", 10 * source_x),
        (Trace.GroupX, "i4", 10 * (source_x + offsets)),
    )
    for byte, kind, values in fields:
        words.write(headers, byte, kind, form.endian, values)
    headers = headers.reshape(-1, TRACE_HEADER_BYTES)
    form.set_time_axis(headers)
    return headers
