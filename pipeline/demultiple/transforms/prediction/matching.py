"""Adaptive subtraction that keeps primaries (after Verschuur, Berkhout and Wapenaar 1992).

Models m of the multiples are first matched to the whole gather, each by a filter f of its own:

    minimise |w (I - F) (d - sum of f * m)|².

Least squares would use a model to cancel whatever it happens to resemble. So F takes out nearly all
that is flat after NMO, which leaves the primaries little say, and w divides by the local size of
the misfit, so that no strong event decides for the rest. The sum is then corrected in size, phase
and time on each trace, and in short windows, but only where that explains far more than chance.

Traces are (trace, time) in order of offset. Lags and the dominant period are in samples.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from demultiple.arrays import Floats, Integers
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.prediction import corrections
from demultiple.transforms.prediction.filter_bank import FilterBank
from demultiple.transforms.prediction.flat_part import Moveout
from demultiple.transforms.robust import gates

# These are tuned. For the gates, the weights and the
# damping, 30 % more or less costs at most 0.2 dB.
_GATE = 2.0  # dominant periods
_WEIGHT_HALF_WIDTHS = (3, 4)  # traces and gates
_WEIGHT_RANGE = 1e-7  # of power, so the weights span 70 dB
_FLAT_FRACTION = 0.9
_DAMPING, _PRECONDITIONING = 1e-4, 1e-3  # of the diagonal
_BLOCKS = 4  # of time, of which every second one is held out
_SEEN = 0.1  # of a model's energy, which the blocks that fit its filter must hold
_STEPS = 6  # of conjugate gradients

WINDOW = 8 * _GATE  # dominant periods, about which the tapered windows of the corrections span


@dataclass(frozen=True)
class Windows:
    """Those of the corrections are `scale` times `WINDOW` long, and at first `traces` wide."""

    scale: float = 1.0
    traces: int = 5

    @property
    def corrections(self) -> list[tuple[int, int | None, float]]:
        """The half-widths of each in traces and in gates, and the fraction of the misfit that it
        must explain before it begins to count. None is the whole trace."""
        return [(0, None, 0.1), (0, None, 0.1), (self.traces // 2, 3, 0.3), (0, 4, 0.45)]


@dataclass(frozen=True)
class Match:
    """traces: (trace, time), the sum of the filtered models. filters: the taps of each.
    explained: the fraction of the weighted energy that it explains."""

    traces: Floats
    filters: list[Floats]
    explained: float


class Matcher:
    """Fits models to `data` within the (trace, 2) `window`. Leave out the `moveout` for gathers
    that are corrected already. `flat` is the fraction of the flat part that F takes out."""

    def __init__(
        self,
        data: Floats,
        window: Integers,
        period: float,
        moveout: Moveout | None = None,
        flat: float = _FLAT_FRACTION,
    ) -> None:
        self._data, self._window, self._flat = data, window, flat
        self._moveout = moveout or Moveout()
        self._hop, self._used = gates.hop_of(_GATE, period), within(window, data.shape[1])
        self._counts = gates.counts(window, data.shape[1], self._hop)
        self._nearby = gates.smoothed(self._counts, *_WEIGHT_HALF_WIDTHS) + 1e-9
        self.reweigh(np.zeros_like(data))

    def reweigh(self, multiples: Floats) -> None:
        """Take the weights from what an estimate of the `multiples` leaves."""
        left = self._data - multiples
        energy = gates.products(left, left, self._window, self._hop)
        power = gates.smoothed(energy, *_WEIGHT_HALF_WIDTHS) / self._nearby
        gains = (power / (power.max() + 1e-300) + _WEIGHT_RANGE) ** -0.5
        self._weight = gates.spread(gains, self._hop, left.shape[1]) * self._used
        if self._flat:
            flat = np.square(self._moveout.corrected(self._weight))
            self._flat_weight = flat * (self._flat / (flat.sum(0) + 1e-20))

    @property
    def weight(self) -> Floats:
        """(trace, time): w, which is zero outside the window."""
        return self._weight

    def residual(self, multiples: Floats) -> Floats:
        """(trace, time): w (I - F) (d - `multiples`)."""
        return self._weight * self._not_flat(self._data - multiples)

    def fit(
        self,
        models: Sequence[Floats],
        lags: Sequence[Integers],
        steps: int = _STEPS,
        start: Sequence[Floats] = (),
    ) -> Match:
        """Each of `models` through a filter with its (lag,) `lags`; see `FilterBank`. With filters
        to `start` from, for the first models or all, the weights are taken from what those leave.

        Were the weights constant, the normal equations would be block Toeplitz. Those serve as the
        preconditioner for some `steps` of conjugate gradients.
        """
        bank = FilterBank(models, lags, self._data.shape[1])
        taps, left = bank.taps(start), self._data
        if start:
            multiples = bank.filtered(taps)
            left = self._data - multiples
            self.reweigh(multiples)
        taps = taps + self._change(bank, left, self._weight, steps, taps)
        multiples, weighted = bank.filtered(taps), self._not_flat(self._data) * self._weight**2
        explained = np.vdot(weighted, multiples) / (abs(np.vdot(weighted, self._data)) + 1e-30)
        return Match(multiples, bank.filters(taps), float(explained))

    def refitted(
        self,
        multiples: Floats,
        models: Sequence[Floats],
        lags: Sequence[Integers],
        tapers: Iterable[Floats],
    ) -> Floats:
        """The `multiples` that those `models` gave, with the filters fitted again within each of
        the (trace, time) `tapers`, which add up to 1."""
        self.reweigh(multiples)
        bank, left = FilterBank(models, lags, self._data.shape[1]), self._data - multiples
        for taper in tapers:
            if (weight := self._weight * np.sqrt(taper)).any():
                change = self._change(bank, left, weight, _STEPS // 2)
                multiples = multiples + taper * bank.filtered(change)
        return multiples

    def _change(
        self, bank: FilterBank, left: Floats, weight: Floats, steps: int, taps: Floats | float = 0.0
    ) -> Floats:
        """Of the `taps`, so that they explain what they have `left`."""
        normal, weight2 = bank.correlations(weight), weight**2
        diagonal = np.diag(normal) + 1e-9 * normal.max() + 1e-30
        normal[np.diag_indices_from(normal)] += _PRECONDITIONING * diagonal
        factor = scipy.linalg.cho_factor(normal.T, overwrite_a=True)

        def gradient(traces: Floats, taps: Floats | float) -> Floats:
            return bank.correlated(self._not_flat(traces), weight2) + _DAMPING * diagonal * taps

        return _conjugate_gradients(
            apply=lambda taps: gradient(bank.filtered(taps), taps),
            precondition=lambda left: scipy.linalg.cho_solve(factor, left, check_finite=False),
            right=gradient(left, -taps),
            steps=steps,
        )

    def misfit(self, multiples: Floats) -> float:
        """The mean logarithm of the local energy that `multiples` leave. It needs no weights, so
        it can compare fits that had different ones."""
        left = self._data - multiples
        energy = gates.products(left, left, self._window, self._hop)
        local = gates.smoothed(energy, *_WEIGHT_HALF_WIDTHS)
        return float(np.vdot(self._counts, np.log(local + 1e-300)) / (self._counts.sum() + 1))

    def held_out(
        self,
        models: Sequence[Floats],
        lags: Sequence[Integers],
        blocks: int = _BLOCKS,
        stop: float = np.inf,
    ) -> float:
        """The fraction of the energy that the filters explain at times to which they were not
        fitted. Multiples repeat at all times, and a chance correlation of primaries does not.
        The samples before `stop` are cut into so many `blocks`."""
        usual = self._weight
        whole = usual * (np.arange(usual.shape[1]) < stop)
        fold = np.cumsum((self._moveout.corrected(whole) != 0).sum(0))
        block = (blocks * fold / (fold[-1] + 1)).astype(np.int64) % 2
        odd = self._moveout.spread(block.astype(np.float32)) > 0.5
        energies = [np.square(m[:, : whole.shape[1]] * whole, dtype=float) for m in models]
        before = after = 0.0
        for fitted in (odd, ~odd):
            self._weight = whole * fitted
            # A model of a single event lies in one block, and the others cannot tell its filter.
            seen = [n for n, e in enumerate(energies) if (e * fitted).sum() >= _SEEN * e.sum()]
            left = self._data
            if seen:
                chosen = [models[n] for n in seen], [lags[n] for n in seen]
                left = left - self.fit(*chosen, _STEPS // 2).traces
            tested = whole**2 * ~fitted
            before += float(np.vdot(self._not_flat(self._data) * tested, self._data))
            after += float(np.vdot(self._not_flat(left) * tested, left))
        self._weight = usual
        return 1 - after / before if before > 0 else 0.0

    def corrected(self, multiples: Floats, windows: Windows = Windows()) -> Floats:
        """`multiples` with their local errors in size, phase and time mended."""
        changed, hop = True, max(round(windows.scale * self._hop), 1)
        for traces, length, least in windows.corrections:
            if changed:
                self.reweigh(multiples)
                terms, products = self._error_terms(multiples, hop)
            amounts = corrections.coefficients(products, traces, length, least)
            if changed := bool(amounts.any()):
                if length is not None:
                    amounts = gates.spread(amounts, hop, multiples.shape[1])
                multiples = multiples + (terms * amounts.astype(np.float32, copy=False)).sum(0)
        return multiples

    def trace_errors(self, multiples: Floats) -> Floats:
        """(3, trace, 1): how much of themselves, their Hilbert transform and their derivative each
        trace's `multiples` lack, however little that explains."""
        return corrections.coefficients(self._error_terms(multiples, self._hop)[1], 0, None, None)

    def _error_terms(self, multiples: Floats, hop: int) -> tuple[Floats, Floats]:
        """Those three (term, trace, time), and their `corrections.products` with the misfit."""
        terms = np.array([multiples, _turned(multiples), np.gradient(multiples, axis=1)])
        weighted = np.concatenate([terms * self._weight, self.residual(multiples)[None]])
        # What chance explains goes by the samples in a window, however those are cut into gates.
        usual_gates = gates.counts(self._window, multiples.shape[1], hop) / self._hop
        return terms, corrections.products(weighted, self._window, usual_gates, hop)

    def _not_flat(self, traces: Floats) -> Floats:
        if not self._flat:
            return traces
        stack = np.einsum("xt,xt->t", self._moveout.corrected(traces), self._flat_weight)
        return traces - self._moveout.spread(stack)


def _turned(traces: Floats) -> Floats:
    """The Hilbert transform."""
    length = scipy.fft.next_fast_len(traces.shape[1] * 5 // 4 + 16, real=True)
    spectra = scipy.fft.rfft(traces, length)
    spectra *= np.complex64(-1j)
    return scipy.fft.irfft(spectra, length)[:, : traces.shape[1]]


def _conjugate_gradients(
    apply: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    right: Floats,
    steps: int,
) -> Floats:
    solution, residual = np.zeros_like(right), right
    direction = precondition(residual)
    size = residual @ direction
    for _ in range(steps):
        change = apply(direction)
        if not (size > 0 and direction @ change > 0):
            break
        step = size / (direction @ change)
        solution, residual = solution + step * direction, residual - step * change
        ahead = precondition(residual)
        direction, size = ahead + (residual @ ahead) / size * direction, residual @ ahead
    return solution
