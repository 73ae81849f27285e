"""Sparse hyperbolic Radon in time, with AVO terms and the wavelet in the operator.

The model is not held on a grid. Events enter where the Radon transform of the residual peaks above
its noise, move to where they fit best, and leave when they no longer explain enough.
"""

from __future__ import annotations

import numpy as np
import scipy

from demultiple.arrays import Floats, Integers
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.radon.sparse import kernels
from demultiple.transforms.radon.sparse.kernels import AMPLITUDE, Spread
from demultiple.transforms.wavelet import Wavelet

# These are all tuned. The fit is greedy, so on a dense earth ±30 % of most of them moves a result
# by 1 to 3 dB, up on one earth and down on another.

# The fit starts with this many AVO terms. With more, events that meet at zero offset would trade
# amplitude, and with one it loses up to 16 dB.
_FIRST_TERMS = 2
# A peak enters in a round if it has this fraction of the strongest energy within _AROUND samples.
_ROUND_FRACTION, _AROUND = 0.15, 60
_DYNAMIC_RANGE = 1e-4  # An event needs at least this fraction of the strongest one's energy.
_MOST_ROUNDS = 12
_SWEEPS = 6  # The events are refined this many times for each correction of the wavelet.
_ROUND_STEPS, _LAST_STEPS = 2000, 8000  # updates of single events, which bound the cost
_OVERSHOOT = 1.5  # This is successive over-relaxation, which converges below 2.
_WEAK = 0.004  # An event with less than this fraction of the strongest one's energy is weak.
_RIDGE = 0.25  # Amplitudes are damped by this times the fraction of the energy that is unexplained.
_UNDAMPED_SWEEPS = 2
_STAY = 0.7  # An event stays while it explains this fraction of the energy needed to enter.
_SETTLED = 0.004  # Refining stops once the misfit falls by less than this fraction.
_EVENTS_PER_SAMPLE = 0.5  # This bounds the length of the list of events.


class SparseRadon:
    """Fits (trace, time) `traces` at sorted `distances` within `window` (trace, 2), in samples.

    origin: the time of the first sample, in samples.
    flat: (time,) the moveout parameter s of the primaries, as `kernels` defines it.
    moveouts: the delays behind the primaries to search, in samples at the far offset.
    threshold: how many times the noise's energy an event must explain.

    The fit is left in `events` (event, parameter). `gains` (event,) holds the energy that each
    event explains.
    """

    def __init__(
        self,
        traces: Floats,
        distances: Floats,
        window: Integers,
        origin: float,
        flat: Floats,
        moveouts: Floats,
        lags: int,
        terms: int,
        threshold: float,
    ) -> None:
        self._margin, self._samples = lags + 16, traces.shape[1]
        along = distances / distances[-1]
        basis = np.linalg.qr(np.vander(along, terms, increasing=True))[0]
        self._data = np.pad(traces, ((0, 0), (self._margin, self._margin)))
        counted = within(window + self._margin, self._data.shape[1]).astype(np.float32)
        self._data *= counted
        reaching = window + origin + np.array([-1, 1]) * (lags // 3) * (window[:, 1:] > 0)
        self.spread = Spread(
            along**2, basis[:, :_FIRST_TERMS].copy(), counted, reaching, self._margin - origin
        )
        self.wavelet = Wavelet.zero_phase(self._data, lags)
        self.events, self.gains = np.zeros((0, AMPLITUDE + terms)), np.empty(0)
        self._residual = self._data.copy()
        self._flat, self._moveouts = np.pad(flat, self._margin, "edge"), moveouts
        self._threshold, self._noise, self._least = threshold, 0.0, 0.0
        self._ridge = 0.0

        for _ in range(_MOST_ROUNDS):
            before = self._misfit()
            if not self._admit():
                break
            self._settle(_ROUND_STEPS)
            if self._misfit() > (1 - 5 * _SETTLED) * before:
                break
        self._settle(_LAST_STEPS)
        self._try_without_weak_events()
        if terms > _FIRST_TERMS:
            self.spread = self.spread._replace(basis=np.ascontiguousarray(basis))
            self._settle(_ROUND_STEPS)
        # A few sweeps without damping restore the amplitudes that the data determine well, and
        # change the others little.
        self._ridge = 0.0
        for _ in range(_UNDAMPED_SWEEPS):
            self._refine(self.events, self.gains, 0.0)

    def model(self, fractions: Floats) -> Floats:
        """Draw the events as (trace, time) traces, each scaled by its entry in `fractions`."""
        traces, events = np.zeros_like(self._data), self.events[fractions > 0]
        events[:, AMPLITUDE:] *= fractions[fractions > 0, None]
        kernels.draw(events, self.spread, self.wavelet.table, 1.0, traces)
        return traces[:, self._margin : -self._margin]

    def _misfit(self) -> float:
        return float(np.vdot(self._residual, self._residual))

    def _admit(self) -> bool:
        """Add the events that stand out in the residual; False if there are none."""
        if len(self.events):
            self._ridge = _RIDGE * self._misfit() / float(np.vdot(self._data, self._data))
        first = max(self._margin, int(self.spread.lead) + 1)
        matched = self.wavelet.correlate(self._residual)[..., : self._data.shape[1]]
        power = kernels.scan(
            np.ascontiguousarray(matched), self.spread, self._flat, self._moveouts, first
        )
        if not power.any():
            return False
        # The energy that two terms explain by chance has an exponential distribution, whose median
        # is 1.39 times the mean energy of one term.
        self._noise = float(np.median(power[::2, ::3][power[::2, ::3] > 0])) / 1.39
        strongest = max(power.max(), self.gains.max(initial=0))
        self._least = max(self._threshold * self._noise, _DYNAMIC_RANGE * strongest)
        nearby = scipy.ndimage.maximum_filter(power.max(0), 2 * _AROUND + 1)
        bar = np.maximum(_ROUND_FRACTION * nearby, max(self._least, 0.01 * power.max()))
        rows, samples = np.nonzero(
            (power > bar) & (power == scipy.ndimage.maximum_filter(power, (3, 5)))
        )
        room = int(_EVENTS_PER_SAMPLE * self._samples) - len(self.events)
        count = len(self.events)
        for peak in np.argsort(-power[rows, samples])[: max(room, 0)]:
            row, sample = rows[peak], samples[peak]
            event, gain = np.zeros((1, self.events.shape[1])), np.zeros(1)
            moveout = self._moveouts[row]
            kernels.scanned_event(sample, self.spread, self._flat, moveout, first, event[0])
            # A peak that a stronger one has since explained was only its side lobe.
            self._refine(event, gain, max(0.5 * power[row, sample], self._least))
            if gain[0]:
                self._refine(event, gain, self._least)
                self.events, self.gains = (
                    np.vstack([self.events, event]),
                    np.append(self.gains, gain),
                )
        return len(self.events) > count

    def _settle(self, steps: int) -> None:
        """Refine the events and the wavelet until the misfit stops falling, or until about `steps`
        updates of single events are spent. So a few events are fitted exactly, and many are fitted
        at a bounded cost."""
        for _ in range(int(np.clip(steps / (_SWEEPS * len(self.events) + 1), 1, 30))):
            before = self._misfit()
            self._sweep()
            if self._misfit() >= (1 - _SETTLED) * before:
                break

    def _try_without_weak_events(self) -> None:
        """Fit again without the weak events, and keep that fit if it is no worse. Weak events can
        hold strong ones in a wrong place, by making up for their error."""
        strong = self.gains > _WEAK * self.gains.max(initial=0)
        if strong.all():
            return
        state, cost = (self.events, self.gains, self.wavelet, self._residual), self._cost()
        self.events, self.gains = self.events[strong], self.gains[strong]
        self._redraw()
        self._settle(_ROUND_STEPS)
        if self._cost() > cost:
            self.events, self.gains, self.wavelet, self._residual = state

    def _cost(self) -> float:
        return self._misfit() + self._least * len(self.events)

    def _sweep(self) -> None:
        for _ in range(_SWEEPS):
            self._refine(self.events, self.gains, _STAY * self._least, _OVERSHOOT)
            self.events, self.gains = self.events[self.gains > 0], self.gains[self.gains > 0]
        lags = len(self.wavelet.samples)
        gradient = kernels.wavelet_gradient(self.events, self._residual, self.spread, lags)
        self.wavelet = self.wavelet.corrected(gradient)
        self._redraw()

    def _redraw(self) -> None:
        self._residual = self._data.copy()
        kernels.draw(self.events, self.spread, self.wavelet.table, -1.0, self._residual)

    def _refine(self, events: Floats, gains: Floats, least: float, overshoot: float = 1.0) -> None:
        kernels.refine(
            events=events,
            residual=self._residual,
            spread=self.spread,
            table=self.wavelet.table,
            noise=self._noise,
            least=least,
            gains=gains,
            overshoot=overshoot,
            ridge=self._ridge,
        )
