"""Takes a batch of corrected gathers into the Radon domain, and what is removed back out."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Complexes, Floats, Integers, groups
from demultiple.gathers import WindowedGathers
from demultiple.jit import loops, part
from demultiple.methods.base.step import FADE_IN
from demultiple.methods.radon.batches import Batch
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.robust.balancing import Balancing
from demultiple.transforms.spectra import Band

# These are for `_flat_tail`, and are tuned. At ±30 % they move no result by over 0.1 dB.
_LAST_GATE = 2.5  # dominant periods
_MOSTLY_FLAT = 0.5  # of the energy in that gate
# Multiples cancel best on far traces, so those say most about what is flat. The weight is tuned:
# without it up to 2.3 dB are lost, and ±30 % moves a result by about 0.1 dB.
_FAR_WEIGHT = 10.0


class RadonFit:
    """A batch below each gather's `start` (gather,), in s, made ready for a Radon operator.

    With `keep_flat`, the part of the gather that is the same on every trace is set aside before
    the fit. No mute in the Radon domain can then take from it, and where a mute or the record's
    end cuts a flat event off, no edge is left to smear across the moveouts.

    With `balance`, the rest is turned down where it is strong, and `write` undoes that. Otherwise
    strong shallow energy would ring through the weak deep data.

    Each gather is scaled to a peak near 1, by a power of two, so that no unit overflows float32.

    data, modelled: (bin, gather, trace) spectra of what is to be fitted, and of a solver's fit.
    flat, power: (gather, time) the flat part, and the sum of squares across the gather.
    distances, tops: (gather, trace) absolute offsets, and first unmuted samples; 0 and the
        record's length where a gather lacks the trace.
    """

    modelled: Complexes

    def __init__(
        self,
        corrected: WindowedGathers,
        batch: Batch,
        band: Band,
        grid: RadonGrid,
        start: Floats,
        keep_flat: bool,
        balance: bool,
    ) -> None:
        gathers = corrected.gathers
        self.corrected, self.batch, self.band, self.grid = corrected, batch, band, grid
        count, samples = len(batch.members), gathers.amplitude.shape[2]
        self.start_sample = np.searchsorted(gathers.times, start)
        fade = (gathers.times - start[:, None]) / (FADE_IN * corrected.period)
        chosen, present = (batch.members[:, None], batch.slots), batch.slots >= 0
        window = corrected.window[chosen] * present[..., None]
        self.distances = np.where(present, np.abs(gathers.offsets[chosen]), 0)
        self.tops = np.where(window[..., 1] > 0, window[..., 0], samples)
        self._window = np.maximum(window, self.start_sample[:, None, None])
        weights = 1 + _FAR_WEIGHT * (self.distances / self.distances.max(1, keepdims=True)) ** 2
        self.flat, self.power = np.zeros((2, count, samples), np.float32)
        self.data = np.empty((band.bins, count, batch.slots.shape[1]), np.complex64)
        self._scales = np.empty(count)
        self._groups = groups((count, batch.slots.shape[1], band.length))
        self._balancings: list[Balancing | None] = []
        for rows in self._groups:
            traces, window = self._loaded(rows, fade[rows].clip(0, 1)), self._window[rows]
            layout = window, corrected.period_samples, present[rows]
            self._balancings.append(Balancing(traces, *layout) if balance else None)
            gain, flat = self._gain(rows, self._balancings[-1]), self.flat[rows]
            if keep_flat:
                total = np.zeros_like(flat)
                _add_weighted(traces, window, weights[rows].astype(np.float32), gain, flat, total)
                flat /= total + np.float32(1e-20)
            _take_flat_out(traces, window, flat, self._flat_tail(rows), gain)
            band.analyse(traces, self.data, rows.start)

    def _loaded(self, rows: slice, fade: Floats) -> Floats:
        """The scaled (gather, trace, time) traces of some `rows`, times a (gather, time) `fade`.
        Sets their scales and their `power`."""
        amplitude, window = self.corrected.gathers.amplitude, self._window[rows]
        where = self.batch.members[rows], self.batch.slots[rows], window
        peaks = np.zeros(len(window), np.uint32)
        _largest_bits(amplitude.view(np.uint32), *where, peaks)
        self._scales[rows] = 2.0 ** (127 - (peaks >> 23).astype(np.int64)).clip(-126, 126)
        gain = fade.astype(np.float32) * self._scales[rows, None].astype(np.float32)
        traces = np.empty((*window.shape[:2], amplitude.shape[2]), np.float32)
        _copy(amplitude, *where, gain, traces, self.power[rows])
        return traces

    def _gain(self, rows: slice, balancing: Balancing | None) -> Floats:
        """(gather, trace, time)."""
        if balancing is None:
            return np.ones((*self._window[rows].shape[:2], self.flat.shape[1]), np.float32)
        return balancing.gain(self.flat.shape[1])

    def _flat_tail(self, rows: slice) -> Floats:
        """(gather, time), the flat part that is to end with each trace.

        After NMO the far traces end first, and on the near ones that remain multiples look flat. Go
        by the last time gate that has the whole spread: if little of its energy was flat, the fit
        may take what follows for multiples. Without this a stack loses up to 1.2 dB."""
        flat, (tops, bottoms) = self.flat[rows], np.moveaxis(self._window[rows], 2, 0)
        clock, fold = np.arange(flat.shape[1]), (bottoms > tops).sum(1, keepdims=True)
        ends = np.sort(np.where(bottoms > tops, bottoms, len(clock)))
        end = np.take_along_axis(ends, fold // 10, 1)
        gate = round(_LAST_GATE * self.corrected.period_samples)
        last = (clock < end) & (clock >= end - gate)
        stacked, power = ((e * last).sum(1, keepdims=True) for e in (flat**2, self.power[rows]))
        curved = (1 - fold * stacked / (_MOSTLY_FLAT * power + 1e-30)).clip(0)
        return flat * (curved * (clock >= end)).astype(np.float32)

    @property
    def panel_samples(self) -> Integers:
        """For each sample of an analytic panel, the sample of the record whose settings it takes.
        The first half of the padding follows the record; the second wraps round to precede it."""
        samples, position = self.flat.shape[1], np.arange(0, self.band.length, 2)
        wrapped = position > (samples + self.band.length) // 2
        return np.where(wrapped, 0, np.minimum(position, samples - 1))

    def half_width(self, length_ms: float | None) -> int:
        """Half of `length_ms`, or of one dominant period, in the samples of an analytic panel."""
        length = self.corrected.period if length_ms is None else length_ms / 1e3
        return int(length / self.band.interval / 4)

    def misfit(self, modelled: Complexes) -> Complexes:
        """The spectra of `data` less those that are `modelled`, on the unmuted samples alone. So an
        event may run on through a mute, where the data would otherwise say that it ends."""
        misfit = self.data - modelled
        for rows in self._groups:
            traces = self.band.synthesise(misfit, rows)
            _mute(traces, self._window[rows])
            self.band.analyse(traces, misfit, rows.start)
        return misfit

    def write(self, removed: Complexes, out: Floats) -> None:
        """Put the (bin, gather, trace) spectra `removed` into `out`, (cmp, offset, time)."""
        for rows, balancing in zip(self._groups, self._balancings, strict=True):
            _place(
                traces=self.band.synthesise(removed, rows),
                members=self.batch.members[rows],
                slots=self.batch.slots[rows],
                window=self._window[rows],
                gain=self._gain(rows, balancing),
                scales=(1 / self._scales[rows]).astype(np.float32),
                out=out,
            )


# In the kernels, `traces` and a `gain` are (gather, trace, time). `members` and `slots` say where
# they are among all the gathers.


@part
def _ends(window: Integers, gather: int, trace: int) -> tuple[np.uint64, np.uint64]:
    """Unsigned, so that numba does not look for negative indices in a loop between them."""
    return np.uint64(window[gather, trace, 0]), np.uint64(window[gather, trace, 1])


@loops
def _largest_bits(
    bits: Integers, members: Integers, slots: Integers, window: Integers, peaks: Integers
) -> None:
    for gather in range(len(slots)):
        largest = np.uint32(0)
        for trace in range(slots.shape[1]):
            (top, bottom), own = _ends(window, gather, trace), bits[members[gather]]
            for at in range(top, bottom):
                largest = max(largest, np.uint32(own[slots[gather, trace], at] & 0x7FFFFFFF))
        peaks[gather] = largest


@loops
def _copy(
    amplitude: Floats,
    members: Integers,
    slots: Integers,
    window: Integers,
    fade: Floats,
    traces: Floats,
    power: Floats,
) -> None:
    for gather in range(len(slots)):
        for trace in range(slots.shape[1]):
            top, bottom = window[gather, trace, 0], window[gather, trace, 1]
            source, out = amplitude[members[gather], slots[gather, trace]], traces[gather, trace]
            for at in range(len(out)):
                out[at] = source[at] * fade[gather, at] if top <= at < bottom else np.float32(0)
                power[gather, at] += out[at] * out[at]


@loops
def _add_weighted(
    traces: Floats, window: Integers, weights: Floats, gain: Floats, sums: Floats, total: Floats
) -> None:
    """With (gather, trace) `weights` times `gain` squared, which are summed in `total`."""
    for gather in range(len(traces)):
        for trace in range(traces.shape[1]):
            (top, bottom), own = _ends(window, gather, trace), weights[gather, trace]
            for at in range(top, bottom):
                weight = own * gain[gather, trace, at] * gain[gather, trace, at]
                sums[gather, at] += weight * traces[gather, trace, at]
                total[gather, at] += weight


@loops
def _take_flat_out(
    traces: Floats, window: Integers, flat: Floats, tail: Floats, gain: Floats
) -> None:
    """`flat` comes out within the `window`, and `tail` below it. Then the `gain` is applied."""
    for gather in range(len(traces)):
        for trace in range(traces.shape[1]):
            (top, bottom), own = _ends(window, gather, trace), traces[gather, trace]
            for at in range(top, bottom):
                own[at] = (own[at] - flat[gather, at]) * gain[gather, trace, at]
            for at in range(bottom, np.uint64(len(own) if top < bottom else 0)):
                own[at] = -tail[gather, at] * gain[gather, trace, at]


@loops
def _mute(traces: Floats, window: Integers) -> None:
    for gather in range(len(traces)):
        for trace in range(traces.shape[1]):
            top, bottom = _ends(window, gather, trace)
            for at in range(top):
                traces[gather, trace, at] = 0
            for at in range(bottom, np.uint64(traces.shape[2])):
                traces[gather, trace, at] = 0


@loops
def _place(
    traces: Floats,
    members: Integers,
    slots: Integers,
    window: Integers,
    gain: Floats,
    scales: Floats,
    out: Floats,
) -> None:
    for gather in range(len(traces)):
        for trace in range(traces.shape[1]):
            (top, bottom), scale = _ends(window, gather, trace), scales[gather]
            target = out[members[gather], slots[gather, trace]]
            for at in range(top, bottom):
                target[at] = traces[gather, trace, at] / gain[gather, trace, at] * scale
