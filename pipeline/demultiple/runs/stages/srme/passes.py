"""Sees the prediction of a line's multiples through, pass by pass.

One filter matches the prediction to the whole line. It is kept with the run, and a CMP then depends
only on the traces within about a spread, so the passes can be repeated for just a stretch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np
import scipy

from demultiple.arrays import Flags, Integers
from demultiple.digests import digest_number, digest_rows
from demultiple.files import storage
from demultiple.methods.base.identity import identity
from demultiple.methods.base.profile import GEOMETRY_SAMPLE, evenly_spaced
from demultiple.methods.srme import Srme
from demultiple.runs.sampling import high_fold_rows
from demultiple.runs.source import RunOptions
from demultiple.runs.stages.base import Context, store_name
from demultiple.runs.stages.computed import Computation, fill, surroundings
from demultiple.runs.stages.srme import gain_trial
from demultiple.runs.stages.srme.geometry import places_of
from demultiple.runs.stages.srme.line import Filter, Grid, Predict, Regularise
from demultiple.runs.stages.srme.reading import LOUDEST, Reader
from demultiple.runs.stages.srme.wavelet import wavelet_filter
from demultiple.store.chunking import Chunking
from demultiple.store.companion import CompanionStore
from demultiple.store.layout import StoreLayout
from demultiple.store.ledger import Ledger

WORK = ".srme-work"  # the folder of the passes' stores, which goes once the prediction is whole
_WAVELET_CMPS, _GAIN_PLACES = 16, 3
_MOST_JOINED = 4  # chunks that one task predicts, so that it reads its wide halo less often


@dataclass
class Found:
    """What is taken from the whole line, whose digest was `survey`.

    far, unit, floor: as `Grid.of` takes them. gain_power: the gain that is undone.
    taps: of the filter of each iteration. explained, trust: as the last `Wavelet` has them.
    """

    survey: str
    far: float
    unit: float
    floor: float
    gain_power: float = 0.0
    taps: list[list[float]] = field(default_factory=list)
    explained: float = 0.0
    trust: float = 0.0


class Passes:
    """The passes over a line. Each writes a store of its own, and resumes like any other.
    Unless the run has kept what was `found`, making this object makes them all, to find that."""

    found: Found

    def __init__(self, step: Srme, version: int, context: Context, options: RunOptions) -> None:
        self._step, self._context, self._options = step, context, options
        self._axes, self._places = context.survey.axes, places_of(context.survey.axes.cmp)
        self._origin = version, identity(step), replace(context.profile, patterns=())
        survey = context.survey.attrs["survey_digest"]
        before = context.kept.recall("srme filter", self._origin)
        # A filter that was not fully trusted may be better for more data.
        self._is_predicted = not before or (before["trust"] < 1 and before["survey"] != survey)
        if self._is_predicted:
            self._find(survey)
            context.kept.keep("srme filter", asdict(self.found), self._origin)
            context.kept.write(options.folder)
        else:
            self.found = Found(**before)

    def fingerprints(self) -> Integers:
        """(cmp,) of the matched multiples."""
        iterations = len(self.found.taps)
        return self._fingerprints(iterations, iterations * (self._reach + self._grid.halo))

    def predict(self, wanted: Flags) -> None:
        """Make as much of each pass as the `matched` multiples of these (cmp,) need."""
        if self._is_predicted:
            return
        iterations, predicted, regularised = len(self.found.taps), [], []
        for _ in range(iterations):  # from the last to the first
            predicted.append(_whole_shards(wanted, self._predicted_layout))
            around = _dilated(predicted[-1], self._grid.halo)
            regularised.append(_whole_shards(around, self._regularised_layout))
            wanted = _dilated(regularised[-1], self._reach)
        regularised[-1] = np.any(regularised, 0)  # Every iteration reads the data.
        for number in range(1, iterations + 1):
            self._iterate(number, regularised[-number], predicted[-number])

    def matched(self, rows: slice) -> Computation:
        slots, taps = int(self._axes.fold[rows].max()), np.array(self.found.taps[-1])
        multiples = self._location("multiples", len(self.found.taps))
        return Filter(self._grid, multiples, rows, slots, taps * self.found.unit)

    def _find(self, survey: str) -> None:
        context, rows = self._context, high_fold_rows(self._axes.fold)
        samples = [
            Reader.of(context.survey, slice(row, row + 1), self._step, context.profile)
            for row in rows[evenly_spaced(len(rows), _WAVELET_CMPS)].tolist()
        ]
        found = self.found = Found(survey, self._far(), *_usual_peak_and_floor(samples))
        samples = [self._reader(sample.rows) for sample in samples]
        given = self._step.gain_power
        found.gain_power = self._best_gain(samples) if given is None else given
        for number in range(1, self._step.iterations + 1):
            self._iterate(number, None, None)
            wavelet = wavelet_filter(self._grid, samples, self._location("multiples", number))
            found.taps.append(wavelet.taps.tolist())
            found.explained, found.trust = float(wavelet.explained), wavelet.trust
            if not wavelet.trust:  # A further iteration would repeat this one.
                break

    def _far(self) -> float:
        some = evenly_spaced(len(self._axes.cmp), GEOMETRY_SAMPLE)
        slots = slice(int(self._axes.fold[some].max()))
        offsets, live = (
            self._context.survey.read(n, some, slots) for n in ("trace_offset", "live")
        )
        return float(np.median(np.sort(np.where(live, np.abs(offsets), 0).max(1))[-_WAVELET_CMPS:]))

    def _best_gain(self, samples: list[Reader]) -> float:
        nearest = min(self._context.profile.typical_offsets)
        near = gain_trial.near_grid(self._grid, nearest)
        middles = (samples[n].rows for n in evenly_spaced(len(samples), _GAIN_PLACES).tolist())
        stretches = (widened(rows, near.halo + gain_trial.MIDDLE) for rows in middles)
        places = [self._regularise(near, 1, rows) for rows in stretches]
        return gain_trial.best_power(places, nearest, self._context.executor)

    @property
    def _grid(self) -> Grid:
        found, profile = self.found, self._context.profile
        grid = Grid.of(self._step, self._axes, profile, found.far, found.unit, found.floor)
        return replace(grid, gain_power=found.gain_power)

    @property
    def _reach(self) -> int:
        """The rows to either side that `Regularise` reads."""
        return 3 * self._grid.scales.reach

    @property
    def _regularised_layout(self) -> StoreLayout:
        """To the store, each band is a slot, and has files of its own."""
        grid, chunking = self._grid, Chunking(self._context.survey.chunking.cmps, 1)
        fold = np.full_like(self._axes.fold, grid.bands)
        axes = replace(self._axes, fold=fold, samples=2 * grid.offsets * grid.bins)
        return StoreLayout(CompanionStore, axes, chunking)

    @property
    def _predicted_layout(self) -> StoreLayout:
        grid, chunking = self._grid, self._context.survey.chunking
        joined = int(np.clip(grid.halo // chunking.cmps, 1, _MOST_JOINED))
        cmps = min(joined * chunking.cmps, len(self._places))
        axes = replace(self._axes, samples=self._axes.samples + grid.margin)
        return StoreLayout(CompanionStore, axes, replace(chunking, cmps=cmps))

    def _iterate(self, number: int, regularised: Flags | None, predicted: Flags | None) -> None:
        """The two passes of one iteration, each for some (cmp,) or for all."""
        grid, reach = self._grid, number * (self._reach + self._grid.halo)
        self._pass(
            self._location("primaries", number), self._regularised_layout,
            self._fingerprints(number - 1, reach - grid.halo), regularised,
            partial(self._regularise, grid, number),
        )  # fmt: skip
        self._pass(
            self._location("multiples", number), self._predicted_layout,
            self._fingerprints(number - 1, reach), predicted, partial(self._predict, grid, number),
        )  # fmt: skip

    def _regularise(self, grid: Grid, number: int, rows: slice) -> Regularise:
        reader = self._reader(widened(rows, self._reach))
        own = slice(rows.start - reader.first, min(rows.stop, len(self._places)) - reader.first)
        data = Regularise(grid, reader, self._places[reader.rows], own)
        if number == 1:
            return data
        taps = np.array(self.found.taps[number - 2])
        return replace(data, multiples=self._location("multiples", number - 1), taps=taps)

    def _predict(self, grid: Grid, number: int, rows: slice) -> Predict:
        first = max(rows.start - grid.halo, 0)
        return Predict(
            grid, self._context.profile, self._context.survey.location,
            self._location("primaries", number), self._location("primaries", 1), first,
            self._places[first : rows.stop + grid.halo],
            slice(rows.start - first, rows.stop - first), int(self._axes.fold[rows].max()),
        )  # fmt: skip

    def _pass(
        self, location: str, layout: StoreLayout, fingerprints: Integers, needed: Flags | None,
        computation: Callable[[slice], Computation],
    ) -> None:  # fmt: skip
        context, afresh = self._context, self._options.overwrite
        ledger = Ledger(location, layout, fingerprints, context.claim, afresh=afresh, needed=needed)
        label = f"srme {storage.name_of(location).removesuffix('.zarr')}"
        fill(ledger, computation, context, label, self._options)

    def _fingerprints(self, filters: int, reach: int) -> Integers:
        """(cmp,) of what draws on the first so many `filters`, and on the rows within `reach`."""
        seed = digest_number(self._origin, self._grid, self.found.taps[:filters])
        steps = np.diff(self._places, prepend=0)
        return digest_rows(seed, self._axes.cmp, surroundings(self._context.survey, reach, steps))

    def _location(self, what: str, number: int) -> str:
        """The first iteration takes the data for the primaries."""
        name = "data" if (what, number) == ("primaries", 1) else f"{what}-{number}"
        return storage.join(self._options.folder, WORK, store_name(name))

    def _reader(self, rows: slice) -> Reader:
        reader = Reader.of(self._context.survey, rows, self._step, self._context.profile)
        return replace(reader, ceiling=LOUDEST * self.found.unit)


def _whole_shards(wanted: Flags, layout: StoreLayout) -> Flags:
    shards = layout.chunking.shards
    return shards.spread(shards.totals(wanted) > 0, len(wanted))


def _dilated(wanted: Flags, reach: int) -> Flags:
    return scipy.ndimage.maximum_filter1d(wanted, 2 * reach + 1, mode="constant")


def _usual_peak_and_floor(samples: list[Reader]) -> tuple[float, float]:
    """Of single CMPs: a power of two near their peak, and the time of their sea floor in s."""
    found = []
    for reader in samples:
        gathers, (floor,) = reader.steadied()
        if floor > 0:
            found.append((np.abs(gathers.amplitude).max(), floor))
    peak, floor = np.median(found, 0) if found else (1.0, samples[0].profile.period)
    return 2.0 ** int(np.frexp(peak)[1]), float(floor)


def widened(rows: slice, reach: int) -> slice:
    return slice(max(rows.start - reach, 0), rows.stop + reach)
