"""Holds what earlier segments leave of a survey, for passes that read each gather many times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.flow.segment import as_input
from demultiple.gathers import Gathers, live_samples
from demultiple.methods import Pass, Survey, Volume


def storing(survey: Survey, depends_on: Callable[[], Integers]) -> Pass:
    """The pass that writes the samples of `survey`, with zeros for its dead traces."""
    return Pass(lambda rows: partial(_live_samples, survey.reader(rows)), depends_on)


def reading_from(volume: Volume, survey: Survey, digests: Callable[[], Integers]) -> Survey:
    """`survey`, read from the `volume` that such a pass wrote."""

    def reader(rows: slice) -> Callable[[], Gathers]:
        return partial(_read, volume, rows, survey.offset_reader(rows), survey.axes.at(rows))

    return replace(survey, reader=reader, digests=digests)


def _live_samples(read: Callable[[], Gathers]) -> Floats:
    return live_samples(read())


def _read(
    volume: Volume,
    rows: slice,
    read_offsets: Callable[[], tuple[Floats, Flags]],
    axes: Axes,
) -> Gathers:
    offsets, live = read_offsets()
    return as_input(axes.gathers(volume.read(rows, live.shape[1]), offsets, live))
