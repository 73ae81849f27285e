"""The computations that predict the multiples of a line, each for a run of CMPs.

`Regularise` puts the data, or an estimate of their primaries, on even offsets and stores their
spectra. `Predict` sums those over the sea surface, one band of frequencies at a time, so that a
spread's worth of CMPs fits in memory. `Filter` applies the filters that match the
prediction's terms to the whole line.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Flags, Floats, Integers
from demultiple.gathers import Gathers
from demultiple.methods.base.passes import Volume
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.fine import ONSET
from demultiple.methods.srme.grid import Grid
from demultiple.methods.srme.reading import Reader
from demultiple.transforms.prediction import interpolation
from demultiple.transforms.prediction.line_interpolation import LineInterpolator
from demultiple.transforms.prediction.surface import in_parts, surface_sum

_FAR_TAPER = 0.1  # of the spread


@dataclass(frozen=True)
class Regularise:
    """For the CMPs `own` among those of `reader`, which lie at `places`. With a volume of
    `multiples` and their filter's `taps`, those are subtracted first.

    Returns (cmp, band, value), where a band's values are its (offset, frequency) spectra
    `in_parts`. After the grid's offsets come those of the water bottom's reflection in the gap.
    """

    grid: Grid
    reader: Reader
    places: Integers
    own: slice
    multiples: Volume | None = None
    taps: Floats | None = None

    def __call__(self) -> Floats:
        grid, (gathers, picked) = self.grid, self.reader.preconditioned()
        samples = gathers.amplitude / np.float32(grid.unit)
        traces = interpolation.from_time_zero(samples, grid.lead)
        distances = np.abs(gathers.offsets)
        bottoms = self._bottoms(gathers, picked / gathers.interval)
        if self.multiples and self.taps is not None:
            model = Filter(grid, self.multiples, self.reader.rows, samples.shape[1], self.taps)()
            for row, bottom in enumerate(bottoms):
                below = grid.below_first_multiple(bottom, distances[row], grid.samples)
                traces[row] -= interpolation.from_time_zero(model[row], grid.lead) * below
        known = {
            place: (traces[row, live], distances[row, live])
            for row, (place, live) in enumerate(
                zip(self.places.tolist(), gathers.live, strict=True)
            )
            if live.any()
        }
        interpolator = LineInterpolator(known, grid.scales)
        wanted = grid.step * np.arange(grid.offsets)
        inward = (grid.offsets - np.arange(grid.offsets)) / (_FAR_TAPER * grid.offsets)
        weights = np.outer(np.sin(np.pi / 2 * inward.clip(0, 1)) ** 2, grid.weights()).astype("f4")

        @functools.lru_cache(1)  # Neighbours often have the same water bottom.
        def for_bottom(bottom: float) -> tuple[Floats, Integers, Floats, Floats]:
            slowness2 = grid.slowness2(bottom, self.reader.profile)
            mute = interpolation.after_first_arrival(
                slowness2, bottom, wanted, ONSET * grid.period, grid.period
            )
            return slowness2, interpolation.first_unmuted(mute), mute * weights, grid.in_gap(bottom)

        count, bins = self.own.stop - self.own.start, grid.bands * grid.bins
        spectra = np.empty((count, grid.bands, grid.offsets + grid.gap, 2, grid.bins), np.float32)
        own = zip(spectra, self.places[self.own].tolist(), bottoms[self.own], strict=True)
        for out, place, bottom in own:
            slowness2, starts, muted, in_gap = for_bottom(bottom)
            even = interpolator.at(place, wanted, slowness2, starts) * muted
            even = np.vstack([even, even[: grid.gap] * in_gap])
            whole = scipy.fft.rfft(even, grid.length)[:, :bins]
            whole = np.pad(whole, ((0, 0), (0, bins - whole.shape[1])))
            out[:] = in_parts(whole.reshape(len(whole), grid.bands, grid.bins).swapaxes(0, 1))
        return spectra.reshape(count, grid.bands, -1)

    def _bottoms(self, gathers: Gathers, picked: Floats) -> list[float]:
        """Each CMP's water bottom in samples. Where there is no horizon, it is the median of the
        (cmp,) samples `picked` at it and near it."""
        near = (np.abs(self.places - place) <= self.grid.scales.half_width for place in self.places)
        known = (picked[rows & (picked > 0)] for rows in near)
        usual = [float(np.median(some)) if len(some) else self.grid.water_bottom for some in known]
        horizon = gathers.water_bottom
        if horizon is None or self.reader.step.water_bottom_s is not None:
            return usual
        return list(np.where(horizon > 0, horizon / gathers.interval, usual).tolist())


def terms(
    grid: Grid,
    primaries: Floats,
    data: Floats,
    rows: Integers,
    cmps: Integers,
    steps: Integers,
    recorded: Flags | None = None,
) -> Complexes:
    """(trace, term, frequency), from a band of `Regularise`'s spectra; see `surface_sum`.

    The first term is P D. In shallow water the interpolation gives the water bottom's reflection
    in the near gap, W, the wrong size and phase. W D + P W are the bounces that it makes on the
    side of the receiver and of the source, and a filter of their own mends those.
    """

    def summed(up: Floats, down: Floats) -> Complexes:
        where = rows, cmps, steps, grid.cmps_per_step, grid.aperture, recorded
        return surface_sum(up, down, *where)

    primaries, data, bottom = map(
        np.ascontiguousarray,
        (primaries[:, : grid.offsets], data[:, : grid.offsets], data[:, grid.offsets :]),
    )
    whole = summed(primaries, data)
    if not grid.gap:
        return whole[:, None]
    return np.stack([whole, summed(bottom, data) + summed(primaries, bottom)], 1)


@dataclass(frozen=True)
class Predict:
    """The `terms` of the spectra in the volumes `primaries` and `data`, or of the data alone, as
    (cmp, offset, term and time). It reads the `rows`, which lie at `places`, and predicts at the
    traces of the CMPs `own` among them. `read_offsets` gives the offsets and live flags of the
    `rows` and of those that they were interpolated from, among which they are `inner`.
    `slots` is the highest fold of its own CMPs."""

    grid: Grid
    profile: Profile
    read_offsets: Callable[[], tuple[Floats, Flags]]
    primaries: Volume | None
    data: Volume
    rows: slice
    places: Integers
    own: slice
    inner: slice
    slots: int

    def __call__(self) -> Floats:
        grid, (offsets, live) = self.grid, self.read_offsets()
        recorded = grid.recorded(np.abs(offsets), live)[self.inner]
        offsets, live = (part[self.inner][self.own, : self.slots] for part in (offsets, live))
        distances, owners = np.abs(offsets[live]), np.nonzero(live)[0]
        steps = np.rint(distances / grid.step).astype(np.int64)
        # A gap in the line is bridged by the CMPs at its ends, however long it is.
        places = np.append(0, np.cumsum(np.diff(self.places).clip(1, 2 * grid.halo + 2)))
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(places[-1] + 1))
        count, cmps = grid.terms, places[self.own][owners]
        spectra = np.empty((len(steps), count, grid.bands, grid.bins), np.complex64)
        for band in range(grid.bands):
            spectra[:, :, band] = terms(grid, *self._bands(band), nearest, cmps, steps, recorded)
        multiples = np.zeros((*live.shape, count, self.profile.samples + grid.margin), np.float32)
        for row, term in itertools.product(np.unique(owners), range(count)):
            mine = owners == row
            traces = self._traces(spectra[mine, term], steps[mine], distances[mine])
            multiples[row, live[row], term] = traces
        return multiples.reshape(*live.shape, -1)

    def _bands(self, band: int) -> tuple[Floats, Floats]:
        data = self._band(self.data, band)
        return self._band(self.primaries, band) if self.primaries else data, data

    def _band(self, volume: Volume, band: int) -> Floats:
        values = volume.read_slot(self.rows, band)
        return values.reshape(len(values), -1, 2, self.grid.bins)

    def _traces(self, spectra: Floats, steps: Integers, distances: Floats) -> Floats:
        """(trace, time) as recorded, moved from the grid's offsets to their own."""
        grid, spectra = self.grid, spectra.reshape(len(spectra), -1)
        weights = grid.weights(grid.margin)
        fading = np.linspace(10, 0, spectra.shape[1], dtype=np.float32).clip(0, 1)
        traces = scipy.fft.irfft(spectra * fading, grid.length)[:, : len(weights)] / weights
        if not np.allclose(steps * grid.step, distances, atol=0.01 * grid.step):
            slowness2 = np.pad(
                grid.slowness2(grid.water_bottom, self.profile), (0, grid.margin), "edge"
            )
            traces = interpolation.along_hyperbolas(
                interpolation.upsampled(traces),
                steps * grid.step,
                distances,
                np.arange(len(steps))[:, None],
                np.ones((len(steps), 1)),
                interpolation.halfway(slowness2, grid.scales.water, distances),
            )
        return interpolation.from_time_zero(traces, -grid.lead)[
            :, -self.profile.samples - grid.margin :
        ]


@dataclass(frozen=True)
class Filter:
    """The (cmp, offset, time) `rows` of the volume of `multiples`: the sum of its terms through
    their filters, which have the (term, lag) `taps`."""

    grid: Grid
    multiples: Volume
    rows: slice
    slots: int
    taps: Floats

    def __call__(self) -> Floats:
        traces, lags = self.multiples.read(self.rows, self.slots), self.grid.filter_lags
        traces = traces.reshape(*traces.shape[:2], len(self.taps), -1)
        samples = traces.shape[3]
        length = scipy.fft.next_fast_len(samples + len(lags), real=True)
        filters = np.zeros((len(self.taps), length), np.float32)
        filters[:, lags] = self.taps
        responses = scipy.fft.rfft(filters)
        for gather in traces:  # one by one, so that no result depends on the others
            spectra = (scipy.fft.rfft(gather, length) * responses).sum(1)
            gather[:, 0] = scipy.fft.irfft(spectra, length)[:, :samples]
        return traces[:, :, 0, : samples - self.grid.margin]
