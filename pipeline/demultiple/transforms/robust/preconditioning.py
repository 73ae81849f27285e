"""Makes the traces of gathers alike for a fit, and gives the fitted model their differences back.

Least squares spreads whatever stands out over the whole gather, and paints the model onto traces
that never recorded it. So a trace is taken to be

    d(x, t) = c(x) s(x, t - delay(x)) + bursts(x, t),

with c the gain and polarity of its channel. The fit sees s alone. Its model is then delayed,
multiplied by c, and subtracted from the untouched d, so that amplitudes stay true.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import Gathers
from demultiple.transforms.moveout.correction import Windowed
from demultiple.transforms.moveout.mutes import apply_window
from demultiple.transforms.prediction.interpolation import from_time_zero, interpolate
from demultiple.transforms.robust import levels, statics
from demultiple.transforms.robust.levels import Levelled

LEAST_FOLD = 8  # Fewer traces are too few to judge bursts and channel gains by.
_ALIGNMENTS = 2  # The second finds what the first left; without it, statics can cost 5 dB more.
# A trace that lost this fraction of its low band to swell gets that band from its neighbours, which
# gains 2 to 3 dB. The value is tuned, and 30 % more or less changed nothing.
_CONTAMINATED = 0.2


class Preconditioning:
    """Of recorded `gathers` with their (cmp, offset, 2) `window`, and a dominant `period` in s.

    samples: (cmp, offset, time), s above. It is the gathers' own array unless `changed`.
    gains, delays: (cmp, offset), c above, and the delays in samples.
    has_swell: (cmp, offset), the traces whose low band went with their swell.
    """

    def __init__(self, gathers: Gathers, window: Integers, period: float) -> None:
        self.samples = self._given = gathers.amplitude
        self.changed = False
        self.gains = np.ones(gathers.live.shape, np.float32)
        self.delays = np.zeros(gathers.live.shape)
        self.has_swell = np.zeros(gathers.live.shape, bool)
        self._window, self._period = window, period / gathers.interval
        self._gathers, self._emptied = gathers, dict[int, Levelled]()
        self._orders = np.where(gathers.live, gathers.offsets, np.inf).argsort(1, kind="stable")
        self._folds = gathers.live.sum(1)
        self._slots = {row: self._orders[row, :fold] for row, fold in enumerate(self._folds)}
        power = levels.power_of(self._given, window, self._period)
        for fold in np.unique(self._folds[self._folds >= LEAST_FOLD]):
            rows = np.flatnonzero(self._folds == fold)
            self._level(rows, power[rows[:, None], self._orders[rows, :fold]])

    def _level(self, rows: Integers, power: Floats) -> None:
        """For gathers of one fold, with the (gather, trace, gate) `power` of their traces."""
        noisy = levels.stands_out(power).any(1)
        if not noisy.all():
            clean, gains = rows[~noisy], levels.channel_gains(power[~noisy])
            self.gains[clean[:, None], self._orders[clean, : power.shape[1]]] = gains
            for row in clean[(gains != 1).any(1)].tolist():
                slots = self._slots[row]
                self._replace(row, self._given[row, slots] / self.gains[row, slots, None])
        for row in rows[noisy].tolist():
            slots = self._slots[row]
            traces = self._given[row, slots], self._window[row, slots], self._period
            found = levels.without_bursts(*traces)
            self._replace(row, found.traces)
            self.gains[row, slots], has_swell = (
                found.gains,
                found.emptied[0].mean(1) > _CONTAMINATED,
            )
            if 0 < has_swell.mean() < 0.5:
                self._emptied[row], self.has_swell[row, slots] = found, has_swell

    def alignments(
        self, corrected: Callable[[], Windowed], velocity: Floats | None = None
    ) -> Iterator[None]:
        """Take out statics and reversals too, and yield whenever that has changed the `samples`.
        `corrected` gives them as they then are after NMO, whose (cmp, time) `velocity` is None if
        they came corrected."""
        for row, found in self._emptied.items():
            self._refill(row, found, None if velocity is None else velocity[row])
        if self._emptied:
            yield
        rows = np.flatnonzero(self._folds >= LEAST_FOLD)
        for _ in range(_ALIGNMENTS):
            if len(rows) and len(rows := self._aligned(rows, *corrected())):
                yield

    def _refill(self, row: int, found: Levelled, velocity: Floats | None) -> None:
        """Give traces with swell the low band of their neighbours, and whatever else they lost. A
        hole would spread through a fit as a burst does."""
        gathers, slots = self._gathers, self._slots[row]
        traces, distances = self.samples[row, slots], np.abs(gathers.offsets[row, slots])
        order, has_swell = distances.argsort(kind="stable"), self.has_swell[row, slots]
        clean, noisy = order[~has_swell[order]], order[has_swell[order]]
        if not np.ptp(distances[clean]):
            return
        lead = max(round(gathers.start / gathers.interval), 0)
        slowness2 = (
            np.zeros(traces.shape[1]) if velocity is None else (velocity * gathers.interval) ** -2.0
        )
        slowness2 = np.pad(slowness2, (lead, 0), "edge")
        known = from_time_zero(traces[clean], lead)
        guess = interpolate(known, distances[clean], distances[noisy], slowness2, slowness2.max())
        low = levels.low_band(guess[:, lead:], found.swell_top)
        high = (guess[:, lead:] - low) * found.emptied[1, noisy]
        traces[noisy] += low - found.low_left[noisy] + high
        self._replace(row, traces)

    def _aligned(self, rows: Integers, flat: Floats, window: Integers) -> Integers:
        """Align the gathers at `rows`, and return those that changed."""
        pairs = statics.correlations(flat, window, self._period, self._orders)
        pairs[np.arange(1, flat.shape[1]) >= self._folds[:, None]] = np.nan
        rough = statics.is_rough(pairs)
        rows = rows[(rough | (pairs < 0).any(1))[rows]]
        changed = [self._align(n, flat[n], window[n], pairs[n], rough[n]) for n in rows.tolist()]
        return rows[np.array(changed, bool)]

    def _align(self, row: int, flat: Floats, window: Integers, pairs: Floats, rough: bool) -> bool:
        """`pairs` are the correlations of neighbours. Returns whether the gather changed."""
        slots = self._slots[row]
        if rough:
            delays = statics.statics(flat[slots], window[slots], self._period)
            if delays.any():
                self._replace(row, statics.delayed(self.samples[row, slots], -delays))
                self.delays[row, slots] += delays
                return True
        signs = statics.polarities(pairs[: len(slots) - 1])
        if (signs < 0).any():
            self._replace(row, self.samples[row, slots] * signs[:, None])
            self.gains[row, slots] *= signs
        return bool((signs < 0).any())

    def alike(self, samples: Floats) -> Floats:
        """Other recorded (cmp, offset, time) `samples`, less the same gains and delays."""
        return self._moved(samples / self.gains[..., None], -1)

    def undo(self, model: Floats) -> Floats:
        """A (cmp, offset, time) `model` of `samples` as it was recorded. Works in place."""
        self.regain(model)
        return self._moved(model, 1)

    def regain(self, model: Floats) -> None:
        """Give the same its channels' gains alone, in place."""
        for row in np.flatnonzero((self.gains != 1).any(1)):
            model[row] *= self.gains[row, :, None]

    def _moved(self, samples: Floats, sign: int) -> Floats:
        for row in np.flatnonzero(self.delays.any(1)).tolist():
            slots = self._slots[row]
            traces, delays = samples[row, slots], sign * self.delays[row, slots]
            # Interpolation must not ring into the times at which there was nothing.
            places = np.rint(np.arange(traces.shape[1]) - delays[:, None]).astype(np.int64)
            reached = np.take_along_axis(traces != 0, places.clip(0, traces.shape[1] - 1), 1)
            samples[row, slots] = self._muted(row, statics.delayed(traces, delays) * reached)
        return samples

    def _replace(self, row: int, traces: Floats) -> None:
        if not self.changed:
            self.samples, self.changed = self._given.copy(), True
        self.samples[row, self._slots[row]] = self._muted(row, traces)

    def _muted(self, row: int, traces: Floats) -> Floats:
        window = self._window[row, self._slots[row]]
        return apply_window(np.ascontiguousarray(traces[None], np.float32), window[None])[0]
