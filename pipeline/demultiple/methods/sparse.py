"""Multiples modelled event by event, and subtracted."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from demultiple.arrays import Floats, Integers
from demultiple.methods.base.gather_step import Gather
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import LONGEST_MS, Profile
from demultiple.transforms.moveout.mutes import within
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.radon.sparse.fit import SparseRadon
from demultiple.transforms.radon.sparse.kernels import QUARTIC, SLOWNESS, TAU
from demultiple.transforms.robust.protection import Protection

_SLOWEST = 1400.0  # m/s. No multiple is slower than cold fresh water.
_LARGEST_STRETCH = 2.0  # This NMO stretch is at 60 degrees. It is tuned: 1.4 costs up to 7 dB.
# This is the energy that a primary gains when an equal multiple stops cancelling it. It is tuned:
# with 30 % less the thesis's model 5b loses 4 dB, and with 0 it loses 17.
_CANCELLED = 0.3
_VECTOR = 32  # samples that the compiled loops take at once; a remainder costs more than they do

# These lengths are in dominant periods, and are tuned.
_WAVELET = 2.6
_REJECT = 0.625  # At ±30 % this moves a result by up to 0.7 dB.
_LEAST_RANGE = 2.5  # of the moveouts, for spreads too short to give one
_DECAY_WINDOW = 10.0  # The decay is measured on the peaks of such windows.
_EARLIEST = 2.5  # Before this time the gain is constant.


class Sparse(MultipleStep):
    """Sparse hyperbolic Radon with AVO terms and the data's own wavelet: keeps amplitudes.

    The gather is fitted as a list of events with one wavelet w, where u is the offset over the
    farthest and A is a polynomial::

        d(u, t) = sum over events of A(u) w(t - T(u)),    T(u)² = tau² + s u² + c u⁴

    So each event gets its own time, velocity and AVO. Those slower than the picks are subtracted,
    and whatever the model does not explain stays in the data.
    """

    name = "sparse"
    before_nmo = True

    reject_percent: float = Field(
        5.0,
        ge=0,
        lt=90,
        description="the setting that matters: events this much slower than the picks are removed",
    )
    reject_ms: float | None = Field(
        None,
        gt=0,
        description="and only if this much later than a primary, where last unmuted; "
        f"auto: {_REJECT:g} dominant periods",
    )
    max_moveout_ms: float | None = Field(
        None, gt=0, le=20_000, description="largest moveout modelled; auto: that of water velocity"
    )
    avo_terms: int = Field(3, ge=1, le=5, description="terms of each event's amplitude with offset")
    wavelet_ms: float | None = Field(
        None,
        gt=0,
        le=LONGEST_MS,
        description="length of the wavelet, to about 32 samples; "
        f"auto: {_WAVELET:g} dominant periods",
    )
    threshold: float = Field(
        12.0, gt=0, description="times the noise's energy that an event must explain"
    )

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.avo_terms > self.min_fold:
            raise ValueError("avo_terms cannot exceed min_fold")
        return self

    def resolve(self, profile: Profile) -> Self:
        chosen = {
            "reject_ms": self.reject_ms or profile.periods_ms(_REJECT),
            "wavelet_ms": self.wavelet_ms or profile.periods_ms(_WAVELET),
        }
        return self.model_copy(update=chosen)

    def doubts(self) -> Protection:
        return Protection(cancelled=_CANCELLED)

    def unwanted_in(self, gather: Gather, profile: Profile) -> Floats:
        interval, far = gather.interval, gather.distances[-1]
        # Without picks the gather is already corrected, and a primary has no moveout at all.
        flat = 0 * gather.times if gather.velocity is None else (far / gather.velocity) ** 2
        window = _unstretched(gather)
        lags = _VECTOR * max(int((self.wavelet_ms or 0) / 1e3 / interval / _VECTOR + 0.8), 1)
        if not gather.traces[within(window, len(gather.times))].any():
            return np.zeros_like(gather.traces)
        gain = _spreading_gain(gather)
        fit = SparseRadon(
            traces=gather.traces * gain,
            distances=gather.distances,
            window=window,
            origin=gather.times[0] / interval,
            flat=flat / interval**2,
            moveouts=self._moveouts(gather, flat, profile) / interval,
            lags=lags,
            terms=self.avo_terms,
            threshold=self.threshold,
        )
        return fit.model(self._multiple_fraction(fit, gather, flat)) / gain

    def _moveouts(self, gather: Gather, flat: Floats, profile: Profile) -> Floats:
        """s at the far offset, behind a primary."""
        water = np.hypot(gather.times, gather.distances[-1] / (_SLOWEST * gather.metre))
        widest = (water - np.sqrt(gather.times**2 + flat)).max()
        if gather.velocity is None:
            widest = min(widest, 0.25 * np.ptp(gather.times))
        step = 0.7 / profile.high_frequency
        widest = max(widest, _LEAST_RANGE * gather.period)
        widest = self.max_moveout_ms / 1e3 if self.max_moveout_ms else widest
        return np.arange(-6 * step, widest, step)

    def _multiple_fraction(self, fit: SparseRadon, gather: Gather, flat: Floats) -> Floats:
        """(event,): 1 beyond both limits, falling to 0 at 0.6 of either."""
        events, squares = fit.events, fit.spread.squares
        tau = events[:, TAU, None] * gather.interval
        own = (events[:, SLOWNESS, None] + events[:, QUARTIC, None] * squares) * squares
        own = np.sqrt((tau**2 + own * gather.interval**2).clip(0))
        primary = np.sqrt(tau**2 + np.interp(tau, gather.times, flat) * squares)
        top, bottom = fit.spread.window.T * gather.interval
        last = np.where((own >= top) & (own < bottom), squares, 0).argmax(1)[:, None]
        own, primary = (np.take_along_axis(times, last, 1) for times in (own, primary))
        velocity = gather.ordinary_velocity() if gather.velocity is None else gather.velocity
        across = gather.distances[last] / np.interp(tau, gather.times, velocity)
        slower = np.hypot(tau, across / (1 - self.reject_percent / 100)) - np.hypot(tau, across)
        limit = np.maximum(slower, (self.reject_ms or 0) / 1e3)
        return np.interp((own - primary) / limit, (0.6, 1), (0, 1))[:, 0]


def _spreading_gain(gather: Gather) -> Floats:
    """(time,): the power of time that makes up for a raw gather's decay, so that one noise level
    holds throughout. It is smooth enough for the AVO terms to absorb."""
    times = gather.times.clip(_EARLIEST * gather.period)
    length = round(_DECAY_WINDOW * gather.period_samples)
    near = np.abs(gather.traces[: len(gather.traces) // 4 + 1]).max(0)
    bottom = max(round((gather.water_bottom - gather.times[0]) / gather.interval), 0)
    starts = np.arange(bottom + length // 2, len(times) - length, length)
    peaks = np.maximum.reduceat(near, starts) if len(starts) else np.empty(0)
    peaks = np.maximum.accumulate(peaks[::-1])[::-1]  # a gap between events is no decay
    live = peaks > 1e-4 * near.max()
    if live.sum() < 3:
        return np.ones(len(times), np.float32)
    x, y = np.log(times[starts + length // 2][live]), np.log(peaks[live])
    first, second = np.triu_indices(len(x), 1)
    slope = np.median((y[second] - y[first]) / (x[second] - x[first] + 1e-9))  # Theil and Sen
    power = np.clip(np.floor(-2 * slope) / 2, 0, 3) * (slope < -1)
    return ((times / times[-1]) ** power).astype(np.float32)


def _unstretched(gather: Gather) -> Integers:
    """The window, less the wide angles, where events cross and are far from hyperbolic."""
    if gather.velocity is None:
        return gather.window
    nmo = Nmo(gather.as_gathers(), gather.velocity, _LARGEST_STRETCH, upward=True)
    first, stop = nmo.forward(gather.traces[None], gather.window[None])[1][0].T
    top = np.hypot(gather.times[first], gather.distances / gather.velocity[first])
    window = np.stack([np.searchsorted(gather.times, top), gather.window[:, 1]], 1)
    return window * (stop > first)[:, None]
