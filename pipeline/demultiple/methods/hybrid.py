"""Hampson's mute, then Harlan's separation in the primary zone (Alvarez 1995, section 5.4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft
from pydantic import Field

from demultiple.arrays import Complexes, Floats, groups
from demultiple.jit import loops
from demultiple.methods.base.profile import Profile
from demultiple.methods.hampson import Hampson
from demultiple.methods.radon.fit import RadonFit
from demultiple.transforms import harlan
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.spectra import Band

_RELIABILITY, _KEEP_WEAK = 0.05, 0.5  # for the one of the two that is not given
_SMOOTHING, _NOISE_WINDOW, _BALANCE = 1.0, 8.0, 20.0  # periods
_CAUTION = 2.0


class Hybrid(Hampson):
    """Hampson's mute on a Radon model that Harlan's statistical separation has sharpened.

    Least squares smears each multiple over the moveouts, and into the primary zone. So the samples
    of the model that are reliably signal are extracted, and only what they leave of the data is
    fitted again. Nothing is attenuated for being weak.

    Giving `reliability` or `keep_weak` selects the thesis's form instead, which attenuates the
    unreliable samples of the primary zone. That suits isolated events only: on a dense earth most
    primaries are too weak to be reliable one by one.
    """

    name = "hybrid"

    reliability: float | None = Field(
        None, ge=0, le=1,
        description="the thesis's form: less reliable samples are attenuated; 0 gives hampson",
    )  # fmt: skip
    keep_weak: float | None = Field(
        None, ge=0, le=1,
        description="the thesis's form: the share of an unreliable sample that is kept",
    )  # fmt: skip
    tolerance_percent: float = Field(
        harlan.TOLERANCE_PERCENT, gt=0, le=100,
        description="the thesis's form: the error allowed in a reliable estimate (its c)",
    )  # fmt: skip
    iterations: int = Field(
        2, ge=1, le=10, description="estimates of the noise; more are sharper and slower"
    )
    smoothing_ms: float | None = Field(
        None, ge=0, le=1000, description="length of the mask's smoother; auto: one period"
    )

    @property
    def _as_in_thesis(self) -> bool:
        return self.reliability is not None or self.keep_weak is not None

    def sampling(self, profile: Profile, zone_ms: float) -> tuple[Band, RadonGrid]:
        band, grid = super().sampling(profile, zone_ms)
        return band, replace(grid, whole=not self._as_in_thesis)

    def solve(self, fit: RadonFit) -> tuple[Complexes, Complexes]:
        if self._as_in_thesis or self.iterations == 1:
            return super().solve(fit)
        operator, misfit, reliable = fit.batch.operator, fit.data, None
        for _ in range(self.iterations - 1):
            model = operator.model(misfit)
            reliable = self._reliable(fit, model if reliable is None else model + reliable)
            explained = operator.forward(reliable)
            misfit = fit.misfit(explained)
        assert reliable is not None
        modelled, zone = operator.fit(misfit)
        modelled += explained
        return modelled, zone + reliable[..., : fit.grid.zone]

    def _reliable(self, fit: RadonFit, model: Complexes) -> Complexes:
        """The expected signal in the (bin, gather, row) spectra of a whole `model`, in place."""
        noise_window = round(_NOISE_WINDOW * fit.corrected.period_samples / 2)
        for rows in groups((*model.shape[1:], fit.band.length)):
            panel = fit.band.to_analytic(model, gathers=rows)
            harlan.keep_local_signal(panel, self._half_length(fit), noise_window, _CAUTION)
            fit.band.put_analytic(panel, model, rows.start)
        return model

    def _half_length(self, fit: RadonFit) -> int:
        """Of the mask's smoother, in the samples of an analytic panel."""
        given = self.smoothing_ms
        length = _SMOOTHING * fit.corrected.period if given is None else given / 1e3
        return int(length / fit.band.interval / 4)

    def kept_share(self, fit: RadonFit, panel: Complexes) -> Floats:
        """In the thesis's form, the first iteration takes all of Hampson's output for noise, and
        later ones what the iteration before left of it."""
        share = super().kept_share(fit, panel)
        if not self._as_in_thesis:
            return share
        reliability = _RELIABILITY if self.reliability is None else self.reliability
        band, operator = fit.band, fit.batch.operator
        stacker = _RhoStack(fit)
        if self.keep_flat:
            whole = stacker.panel_of_flat(scipy.fft.rfft(fit.flat, band.length)[:, : band.bins].T)
            panel = np.add(whole, panel, out=whole)

        power = fit.power.astype(np.float64)
        gain = balancing_gain(power, round(_BALANCE * fit.corrected.period_samples))[
            :, fit.panel_samples
        ]
        gain = np.ascontiguousarray(gain / gain.max(1, keepdims=True), np.float32)
        window = np.stack(np.broadcast_arrays(fit.start_sample, power.shape[1]), 1) // 2
        half_length = self._half_length(fit)

        misfit = np.subtract(fit.data, fit.modelled)
        noise_share = share
        for polarity in _polarities(fit, self.iterations):
            noise = operator.predict(band.from_analytic(panel, noise_share))
            flags = harlan.reliable_samples(
                panel, stacker.panel(noise, misfit, polarity), gain, window,
                reliability, self.tolerance_percent / 100,
            )  # fmt: skip
            noise_share = harlan.unreliable_share(share, flags, half_length)
        noise_share *= (_KEEP_WEAK if self.keep_weak is None else self.keep_weak) - 1
        return np.add(noise_share, share, out=noise_share)


class _RhoStack:
    """The classical transform, m = f dq sum_x d exp(i w q g) dg (equations 2.4 and 2.6).

    Its amplitudes are those of the least-squares model. It stands in for that on scrambled
    traces, which no parabola fits: least squares would blow them up until nothing was reliable.
    """

    def __init__(self, fit: RadonFit) -> None:
        self._fit = fit
        grid = fit.grid
        self._rho = np.maximum(grid.frequencies * grid.moveout_step, 1 / grid.rows)
        self._widths = np.zeros(fit.distances.shape, np.float32)
        for widths, distances, slots in zip(
            self._widths, fit.distances, fit.batch.slots, strict=True
        ):
            curve = grid.curve(distances[slots >= 0])
            ends = np.concatenate([curve[:1], curve, curve[-1:]])
            widths[slots >= 0] = (ends[2:] - ends[:-2]) / 2

    def panel(self, spectra: Complexes, more: Complexes, polarity: Floats) -> Complexes:
        """The analytic zone of (bin, gather, trace) `spectra` plus `more`, times (gather, trace)
        `polarity`. Overwrites `spectra`."""
        weights = np.repeat(self._widths * polarity, 2)
        rows, added = (part.view("f4").reshape(len(part), -1) for part in (spectra, more))
        _add_and_weight(rows, added, weights)
        return self._fit.band.to_analytic(self._fit.batch.operator.stack(spectra), self._rho)

    def panel_of_flat(self, spectra: Complexes) -> Complexes:
        """The same for gathers whose traces all have the (bin, gather) `spectra`."""
        zone = self._fit.batch.operator.stack_of_spike(self._widths) * spectra[..., None]
        return self._fit.band.to_analytic(np.ascontiguousarray(zone), self._rho)


@loops
def _add_and_weight(rows: Floats, more: Floats, weights: Floats) -> None:
    for row in range(len(rows)):
        values, added = rows[row], more[row]
        for index in range(len(values)):
            values[index] = (values[index] + added[index]) * weights[index]


def _polarities(fit: RadonFit, iterations: int) -> Floats:
    """(iteration, gather, trace) signs, half of them negative, seeded by the CMP number alone."""
    signs = np.zeros((iterations, *fit.batch.slots.shape), np.float32)
    for row, number in enumerate(fit.corrected.gathers.cmp[fit.batch.members]):
        present = fit.batch.slots[row] >= 0
        draws = np.random.default_rng(int(number) % 2**64).random((iterations, present.sum()))
        signs[:, row, present] = draws.argsort(1) % 2 * 2 - 1
    return signs
