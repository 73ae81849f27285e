"""The flat-layer form, with the traces of nearby CMPs filling the gaps between a gather's own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.digests import digest_rows
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods.base.diagnostics import Diagnosed
from demultiple.methods.base.gather import Gather
from demultiple.methods.base.passes import Pass, Workspace
from demultiple.methods.base.profile import Profile
from demultiple.methods.base.survey import Survey
from demultiple.methods.periodic.flat_layers import FlatLayerFit
from demultiple.methods.srme.geometry import RUN, spacing_of
from demultiple.methods.srme.reading import LOUDEST, NUMERICAL_ERRORS, Reader, merged
from demultiple.methods.srme.settings import SrmeSettings
from demultiple.transforms.moveout.mutes import unmuted_window

_HALF_WIDTH = RUN // 2  # CMPs to either side, at most
_ENOUGH = 1.2  # times the finest spacing that the neighbours can give


class NeighbourSrme(SrmeSettings):
    """Predicts the surface multiples of each CMP over flat layers, with its neighbours' offsets."""

    diagnostics = FlatLayerFit

    def prediction_pass(self, survey: Survey, workspace: Workspace) -> Pass:
        def computation(rows: slice) -> _Predict:
            wide, own = survey.around(rows, _HALF_WIDTH)
            return _Predict(
                step=self,
                reader=Reader.of(survey, wide, self),
                own=own,
                slots=int(survey.axes.fold[rows].max()),
                lines=survey.axes.places[wide, 0],
                read_velocity=survey.velocity_reader(rows),
            )

        def depends_on() -> Integers:
            return digest_rows(0, survey.surroundings(_HALF_WIDTH), survey.velocity_digests())

        return Pass(computation, depends_on)

    def multiples_in(
        self, gather: Gather, start: float, profile: Profile
    ) -> tuple[Floats, FlatLayerFit]:
        """(trace, time) as they are to be removed from a merged `gather`, whose `removal_start`
        is `start`. Only here are the trust in them and the water's time known."""
        multiples, fit = self.flat_layers(gather, profile).multiples()
        return multiples * self._fade(start, gather, fit), fit

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        """The prediction as it is. Matched again, one that was held back would regain its size."""
        return windowed.companions[self.name].astype(np.float32)

    def diagnosed(self, windowed: WindowedGathers, profile: Profile) -> Diagnosed:
        return Diagnosed(self.unwanted(windowed, profile))


@dataclass(frozen=True)
class _Predict:
    """For the CMPs `own` among those of `reader`. In 3-D a neighbour must be on the same one of the
    (cmp,) `lines`."""

    step: NeighbourSrme
    reader: Reader
    own: slice
    slots: int
    lines: Integers
    read_velocity: Callable[[], Floats | None]

    def __call__(self) -> Diagnosed:
        step, profile, count = self.step, self.reader.profile, self.own.stop - self.own.start
        (gathers, bottoms), velocity = self.reader.preconditioned(), self.read_velocity()
        multiples = np.zeros((count, self.slots, len(gathers.times)), np.float32)
        fits: list[FlatLayerFit | None] = [None] * count
        peaks, low_fold = np.abs(gathers.amplitude).max((1, 2)), step.too_thin(gathers)
        window = unmuted_window(gathers.amplitude, gathers.live)
        starts = step.removal_start(
            WindowedGathers(gathers, window, bottoms, period_samples=profile.period_samples)
        )
        for number, row in enumerate(range(self.own.start, self.own.stop)):
            if low_fold[row] or not 2 * gathers.interval < bottoms[row] < gathers.times[-1] / 2:
                continue
            rows = self._neighbours(row, gathers, peaks)
            gather, (owners, slots), scale = merged(gathers[rows], float(bottoms[row]), profile)
            gather = replace(gather, velocity=None if velocity is None else velocity[number])
            try:
                predicted, fits[number] = step.multiples_in(gather, starts[row], profile)
            except NUMERICAL_ERRORS:  # The CMP then fails alone, where the run reports it.
                predicted = np.full_like(gather.traces, np.nan)
            mine = rows[owners] == row
            multiples[number, slots[mine]] = predicted[mine] / np.float32(scale)
        return Diagnosed(multiples, fits)

    def _neighbours(self, row: int, gathers: Gathers, peaks: Floats) -> Integers:
        """The fewest rows around `row` that give about the finest spacing, since over dipping
        layers a neighbour's events come at other times."""
        rows = np.arange(max(row - _HALF_WIDTH, 0), min(row + _HALF_WIDTH + 1, len(gathers)))
        rows = rows[(peaks[rows] / LOUDEST <= peaks[row]) & (self.lines[rows] == self.lines[row])]
        rows = rows[np.abs(rows - row).argsort(kind="stable")]
        spreads = [np.abs(gathers.offsets[n, gathers.live[n]]) for n in rows]
        finest = _ENOUGH * spacing_of(spreads)
        counts = (n for n in range(1, len(rows)) if spacing_of(spreads[:n]) <= finest)
        return np.sort(rows[: next(counts, len(rows))])
