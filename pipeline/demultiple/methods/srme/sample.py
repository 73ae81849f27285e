"""Predicts the multiples of a line at only a few CMPs, in memory and with one iteration.

Each CMP draws on all within a spread, so the cost lies in the stretches of line that are read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.profile import evenly_spaced
from demultiple.methods.base.survey import Survey
from demultiple.methods.srme.geometry import places_of
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.line import LineSrme, usual_peak_and_water_bottom
from demultiple.methods.srme.line_tasks import Filter, Predict, Regularise
from demultiple.methods.srme.reading import LOUDEST, Reader
from demultiple.methods.srme.wavelet import wavelet_filter

_CMPS = 12  # that are predicted
_MOST_BYTES = 256 * 2**20  # of a stretch's spectra; the far offsets are given up to stay within it
_READ = 1 / 12  # of a long line
_LONGEST, _SHORTEST = 5.0, 2.4  # stretches, in halos; two of those lie outside the predicted CMPs
_ROWS_AT_ONCE = 64
# A gain changes a multiple about as it does the events that predict it, so one iteration hardly
# needs to know it. This one leaves the samples as they are.
_GAIN_POWER = 0.5


@dataclass(frozen=True)
class Sampled:
    """`multiples` are (1, offset, time) by row, and hold out to the offset `farthest`.
    `explained` is the fraction of the energy that their filter explains."""

    multiples: dict[int, Floats]
    farthest: float
    explained: float


@dataclass(frozen=True)
class _ByRow:
    """A volume that holds the (1, slot, sample) `values` of some rows."""

    values: dict[int, Floats]

    def read(self, rows: slice | Integers, slots: int) -> Floats:
        assert isinstance(rows, slice)
        return self.values[rows.start][:, :slots].copy()

    def read_slot(self, rows: slice, slot: int) -> Floats:
        return np.concatenate([self.values[row][:, slot] for row in range(rows.start, rows.stop)])


def predict_sample(step: LineSrme, survey: Survey, among: Integers) -> Sampled:
    """At about a dozen CMPs from the first to the last of the rows `among`."""
    tried = among[evenly_spaced(len(among), 3)].tolist()
    readers = [Reader.of(survey, slice(row, row + 1), step) for row in tried]
    grid = _affordable_grid(step, survey, *usual_peak_and_water_bottom(readers))

    def reader(rows: slice) -> Reader:
        return replace(Reader.of(survey, rows, step), ceiling=LOUDEST * grid.unit)

    predicted: dict[int, Floats] = {}
    for rows in _stretches(among, grid.halo, len(survey.axes.cmp)):
        wide, _ = survey.around(slice(rows.start, rows.stop), grid.halo)
        places, spectra = places_of(survey.axes.cmp), dict[int, Floats]()
        for first in range(wide.start, wide.stop, _ROWS_AT_ONCE):
            part = slice(first, min(first + _ROWS_AT_ONCE, wide.stop))
            read, own = survey.around(part, 3 * grid.scales.half_width)
            regular = Regularise(grid, reader(read), places[read], own)()
            spectra |= {first + n: regular[n : n + 1] for n in range(len(regular))}
        wider, inner = survey.around(wide, grid.scales.half_width)
        multiples = Predict(
            grid=grid,
            profile=survey.profile,
            read_offsets=survey.offset_reader(wider),
            primaries=None,
            data=_ByRow(spectra),
            rows=wide,
            places=places[wide],
            own=slice(rows.start - wide.start, rows.stop - wide.start, rows.step),
            inner=inner,
            slots=int(survey.axes.fold[list(rows)].max()),
        )()
        predicted |= {row: multiples[n : n + 1] for n, row in enumerate(rows)}

    each = {row: slice(row, row + 1) for row in predicted if row in among}
    wavelet = wavelet_filter(grid, map(reader, each.values()), _ByRow(predicted))
    matched = {
        row: Filter(grid, _ByRow(predicted), one, int(survey.axes.fold[row]), wavelet.taps)()
        for row, one in each.items()
    }
    scaled = {row: np.float32(grid.unit) * traces for row, traces in matched.items()}
    return Sampled(scaled, grid.step * grid.offsets, wavelet.explained * wavelet.trust)


def _affordable_grid(step: LineSrme, survey: Survey, unit: float, water_bottom: float) -> Grid:
    far = max(survey.profile.typical_offsets)
    while True:
        grid = Grid.of(step, survey.axes, survey.profile, far, unit, water_bottom)
        if _LONGEST * grid.halo * grid.offsets * grid.bands * grid.bins * 8 <= _MOST_BYTES:
            return replace(grid, gain_power=_GAIN_POWER)
        far *= 0.9


def _stretches(among: Integers, halo: int, cmps: int) -> list[range]:
    """The rows to predict, in stretches that are each read at once."""
    first, stop = int(among[0]), int(among[-1]) + 1
    if stop - first + 2 * halo <= _LONGEST * halo:
        apart = max((stop - first) // _CMPS, 1)
        return [range(first + apart // 2, stop, apart)]
    count = int(np.clip(_READ * cmps / (_SHORTEST * halo), 2, _CMPS // 2))
    each = _CMPS // count
    apart = max(round((_SHORTEST - 2) * halo / each), 1)
    starts = among[((np.arange(count) + 0.5) * len(among) / count).astype(int)].tolist()
    return [range(start, min(start + each * apart, stop), apart) for start in starts]
