"""The form that predicts along a 2-D line, and the passes that it takes.

One filter matches the prediction to the whole line. It is kept with the run, and a CMP then depends
only on the traces within about a spread, so the passes can be repeated for just a part of the line.
"""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, field, replace
from functools import partial

import numpy as np
import scipy

from demultiple.arrays import Flags, Floats, Integers
from demultiple.digests import digest, digest_number, digest_rows
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.diagnostics import Diagnosed, measured
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.identity import identity
from demultiple.methods.base.passes import Pass, Volume, Workspace
from demultiple.methods.base.profile import GEOMETRY_SAMPLE, Profile, evenly_spaced, high_fold_rows
from demultiple.methods.base.survey import Survey
from demultiple.methods.periodic.gain import best_power
from demultiple.methods.periodic.matched import SurfaceFit
from demultiple.methods.srme import gain_trial
from demultiple.methods.srme.geometry import places_of
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.kept import keep, recall
from demultiple.methods.srme.line_tasks import Filter, Predict, Regularise
from demultiple.methods.srme.reading import LOUDEST, Reader
from demultiple.methods.srme.settings import ITERATIONS, SrmeSettings
from demultiple.methods.srme.wavelet import wavelet_filter

log = logging.getLogger(__name__)

_WAVELET_CMPS, _GAIN_PLACES = 16, 3  # They only save time: 30 % more gained nothing.
_SHALLOW_ITERATIONS = 4  # Each gets one more order of multiples right, and shallow water has many.
_EARLIER = 0.2  # of the water's time, by which a slope may bring its multiple forward


@dataclass(frozen=True)
class LineFit(SurfaceFit):
    """`explained` is the CMP's own, and the rest are the same along the line."""

    line_explained: float = measured("1", "fraction of the line's energy that is explained")


class LineSrme(SrmeSettings):
    """Predicts the surface multiples of a 2-D line from all shots within a spread."""

    diagnostics = LineFit

    def removal_start(self, windowed: WindowedGathers) -> Floats:
        """Over a sloping water bottom the first multiple can come before twice its time."""
        early = _EARLIER * self.water_bottom(windowed)
        return super().removal_start(windowed) - np.nan_to_num(early)

    def too_thin(self, gathers: Gathers) -> Flags:
        """A line's prediction does not rest on the fold of one CMP."""
        return np.zeros(len(gathers), bool)

    def prediction_pass(self, survey: Survey, workspace: Workspace) -> Pass:
        return _Passes(self, survey, workspace).matched()

    def unwanted_in(self, gather: Gather, profile: Profile) -> tuple[Floats, LineFit]:
        matcher = self.matcher(gather)
        multiples = matcher.corrected(gather.companions[self.name], self.windows(profile))
        misfits = (matcher.residual(model) for model in (multiples, 0 * multiples))
        left, whole = (np.square(misfit, dtype=float).sum() for misfit in misfits)
        return multiples, LineFit(explained=1 - left / whole if whole else np.nan)


@dataclass
class _Found:
    """What is taken from the whole line, whose digest was `survey`.

    far, unit, water_bottom: as `Grid.of` takes them. gain_power: the gain that is undone.
    taps: (iteration, term, lag) of the filters. explained, trust: as the last `Wavelet` has them.
    """

    survey: str
    far: float
    unit: float
    water_bottom: float
    gain_power: float = 0.0
    taps: list[list[list[float]]] = field(default_factory=list)
    explained: float = 0.0
    trust: float = 0.0


class _Passes:
    """Each iteration regularises an estimate of the primaries, and then predicts from it. A pass
    asks the ones before it for just the CMPs that it reads.

    Unless what was found has been kept, making this object runs them all, to find that.
    """

    def __init__(self, step: LineSrme, survey: Survey, workspace: Workspace) -> None:
        self._step, self._survey, self._workspace = step, survey, workspace
        self._axes, self._places = survey.axes, places_of(survey.axes.cmp)
        chosen_for = identity(step), replace(survey.profile, patterns=())
        kept = recall(survey, "srme filter", *chosen_for)
        # A filter that was not fully trusted may be better for more data.
        if kept and (kept["trust"] == 1 or kept["survey"] == digest(survey.digests())):
            self._found = _Found(**kept)
        else:
            if kept:
                log.info("srme's filter was not fully trusted, so every CMP is predicted again")
            self._find()
            keep(survey, "srme filter", asdict(self._found), *chosen_for)

    def matched(self) -> Pass:
        """The last multiples through their filter."""
        found, grid, last = self._found, self._grid, len(self._found.taps)
        taps, multiples = found.unit * np.array(found.taps[-1]), self._volume("multiples", last)
        fit = LineFit(
            trust=found.trust, gain_power=found.gain_power, line_explained=found.explained
        )

        def computation(rows: slice) -> partial[Diagnosed]:
            slots = int(self._axes.fold[rows].max())
            return partial(_with_fit, Filter(grid, multiples, rows, slots, taps), fit)

        return Pass(
            computation,
            depends_on=partial(self._digests, last, last * (self._half_width + grid.halo)),
            prepare=partial(self._write_multiples, last),
        )

    def _find(self) -> None:
        survey, rows = self._survey, high_fold_rows(self._axes.fold)
        sample = [slice(n, n + 1) for n in rows[evenly_spaced(len(rows), _WAVELET_CMPS)].tolist()]
        found = self._found = _Found(
            digest(survey.digests()),
            self._far(),
            *usual_peak_and_water_bottom([Reader.of(survey, one, self._step) for one in sample]),
        )
        given = self._step.gain_power
        found.gain_power = self._best_gain(sample) if given is None else given
        grid = self._grid
        usual = _SHALLOW_ITERATIONS if grid.gap else ITERATIONS
        for number in range(1, (self._step.iterations or usual) + 1):
            self._write_multiples(number, None)
            readers = map(self._reader, sample)
            wavelet = wavelet_filter(grid, readers, self._volume("multiples", number))
            found.taps.append(wavelet.taps.tolist())
            found.explained, found.trust = float(wavelet.explained), wavelet.trust
            if not wavelet.trust:  # A further iteration would repeat this one.
                break

    def _far(self) -> float:
        some = evenly_spaced(len(self._axes.cmp), GEOMETRY_SAMPLE)
        offsets, live = self._survey.offset_reader(some)()
        return float(np.median(np.sort(np.where(live, np.abs(offsets), 0).max(1))[-_WAVELET_CMPS:]))

    def _best_gain(self, sample: list[slice]) -> float:
        near = gain_trial.near_grid(self._grid)
        if near.gap:  # In shallow water the near offsets that a line's ends lack would mislead it.
            sample = sample[2:-2] or sample
        middles = (sample[n] for n in evenly_spaced(len(sample), _GAIN_PLACES).tolist())
        places = (self._survey.around(rows, near.halo + gain_trial.MIDDLE)[0] for rows in middles)
        trials = [
            partial(gain_trial.explained_by_power, self._regularise(near, 1, rows))
            for rows in places
        ]
        return best_power(self._workspace.results("gain", trials))

    @property
    def _grid(self) -> Grid:
        found, profile = self._found, self._survey.profile
        grid = Grid.of(self._step, self._axes, profile, found.far, found.unit, found.water_bottom)
        return replace(grid, gain_power=found.gain_power)

    @property
    def _half_width(self) -> int:
        """The rows to either side that `Regularise` reads."""
        return 3 * self._grid.scales.half_width

    def _write_multiples(self, number: int, needed: Flags | None) -> None:
        grid = self._grid

        def prepare(wanted: Flags) -> None:
            for iteration in sorted({1, number}):  # Every iteration reads the data.
                self._write_primaries(iteration, _dilated(wanted, grid.halo))

        work = Pass(
            computation=partial(self._predict, grid, number),
            depends_on=partial(self._digests, number - 1, number * (self._half_width + grid.halo)),
            prepare=prepare,
            half_width=grid.halo,
            samples=grid.terms * (self._axes.samples + grid.margin),
        )
        self._workspace.write(_name("multiples", number), work, needed)

    def _write_primaries(self, number: int, needed: Flags) -> None:
        grid, half_width = self._grid, self._half_width

        def prepare(wanted: Flags) -> None:
            self._write_multiples(number - 1, _dilated(wanted, half_width))

        work = Pass(
            computation=partial(self._regularise, grid, number),
            depends_on=partial(
                self._digests, number - 1, number * (half_width + grid.halo) - grid.halo
            ),
            prepare=prepare if number > 1 else None,
            samples=2 * (grid.offsets + grid.gap) * grid.bins,
            slots=grid.bands,
        )
        self._workspace.write(_name("primaries", number), work, needed)

    def _regularise(self, grid: Grid, number: int, rows: slice) -> Regularise:
        wide, own = self._survey.around(rows, self._half_width)
        data = Regularise(grid, self._reader(wide), self._places[wide], own)
        if number == 1:
            return data
        taps = np.array(self._found.taps[number - 2])
        return replace(data, multiples=self._volume("multiples", number - 1), taps=taps)

    def _predict(self, grid: Grid, number: int, rows: slice) -> Predict:
        wide, own = self._survey.around(rows, grid.halo)
        wider, inner = self._survey.around(wide, grid.scales.half_width)
        return Predict(
            grid=grid,
            profile=self._survey.profile,
            read_offsets=self._survey.offset_reader(wider),
            primaries=self._volume("primaries", number) if number > 1 else None,
            data=self._volume("primaries", 1),
            rows=wide,
            places=self._places[wide],
            own=own,
            inner=inner,
            slots=int(self._axes.fold[rows].max()),
        )

    def _digests(self, filters: int, half_width: int) -> Integers:
        """(cmp,) of what draws on the first so many `filters`, and on the rows near each."""
        seed = digest_number(self._grid, self._found.taps[:filters])
        steps = np.diff(self._places, prepend=0)
        return digest_rows(seed, self._survey.surroundings(half_width, steps))

    def _volume(self, what: str, number: int) -> Volume:
        return self._workspace.volume(_name(what, number))

    def _reader(self, rows: slice) -> Reader:
        return replace(
            Reader.of(self._survey, rows, self._step), ceiling=LOUDEST * self._found.unit
        )


def _name(what: str, number: int) -> str:
    """The first iteration takes the data for the primaries."""
    return "data" if (what, number) == ("primaries", 1) else f"{what}-{number}"


def _with_fit(matched: Filter, fit: LineFit) -> Diagnosed:
    samples = matched()
    return Diagnosed(samples, [fit] * len(samples))


def _dilated(wanted: Flags, half_width: int) -> Flags:
    return scipy.ndimage.maximum_filter1d(wanted, 2 * half_width + 1, mode="constant")


def usual_peak_and_water_bottom(readers: list[Reader]) -> tuple[float, float]:
    """Of single CMPs: a power of two near their peak, and the time of their water bottom in s."""
    found = []
    for reader in readers:
        gathers, (bottom,) = reader.preconditioned()
        if bottom > 0:
            found.append((np.abs(gathers.amplitude).max(), bottom))
    peak, bottom = np.median(found, 0) if found else (1.0, readers[0].profile.period)
    return 2.0 ** int(np.frexp(peak)[1]), float(bottom)
