"""Hampson's mute, then Harlan's separation in the primary zone (Alvarez 1995, section 5.4)."""

from __future__ import annotations

import numpy as np
import scipy.fft

from demultiple.arrays import Complexes, Floats
from demultiple.jit import loops
from demultiple.methods.hampson import Hampson
from demultiple.methods.radon.fit import RadonFit
from demultiple.transforms import harlan
from demultiple.transforms.gain import balancing_gain

# The gain that makes amplitudes stationary spans this many dominant periods. It is tuned, and
# ±30 % moves the thesis's models by at most 0.2 dB.
_GAIN_WINDOW = 20.0


class ThesisHybrid(Hampson):
    """The thesis's hybrid method, which attenuates the unreliable samples of the primary zone.

    That suits isolated events only, since on a dense earth most primaries are too weak to be
    reliable one by one. `Hybrid` describes and checks the settings, and hands them to this class.
    """

    name = "hybrid"

    reliability: float = 0.05
    keep_weak: float = 0.5
    tolerance_percent: float
    iterations: int
    smoothing_ms: float | None = None

    def kept_share(self, fit: RadonFit, panel: Complexes) -> Floats:
        """Hampson's mask, less what is unreliable. The first iteration takes all of Hampson's
        output for noise, and later ones what the iteration before left of it."""
        mute = super().kept_share(fit, panel)
        band, operator = fit.band, fit.batch.operator
        stacker = _RhoStack(fit)
        if self.keep_flat:
            whole = stacker.panel_of_flat(scipy.fft.rfft(fit.flat, band.length)[:, : band.bins].T)
            panel = np.add(whole, panel, out=whole)

        power = fit.power.astype(np.float64)
        gain = balancing_gain(power, round(_GAIN_WINDOW * fit.corrected.period_samples))
        gain = gain[:, fit.panel_samples]
        gain = np.ascontiguousarray(gain / gain.max(1, keepdims=True), np.float32)
        window = np.stack(np.broadcast_arrays(fit.start_sample, power.shape[1]), 1) // 2

        misfit = np.subtract(fit.data, fit.modelled)
        unreliable = mute
        for polarity in _polarities(fit, self.iterations):
            noise = operator.predict(band.from_analytic(panel, unreliable))
            flags = harlan.reliable_samples(
                panels=panel,
                noise_panels=stacker.panel(noise, misfit, polarity),
                gain=gain,
                window=window,
                wanted=self.reliability,
                tolerance=self.tolerance_percent / 100,
            )
            unreliable = harlan.unreliable_share(mute, flags, fit.half_width(self.smoothing_ms))
        unreliable *= self.keep_weak - 1
        return np.add(unreliable, mute, out=unreliable)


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
    """(iteration, gather, trace) signs, half of them negative, from each gather's own seed."""
    signs = np.zeros((iterations, *fit.batch.slots.shape), np.float32)
    for row, member in enumerate(fit.batch.members):
        present = fit.batch.slots[row] >= 0
        draws = np.random.default_rng(fit.corrected.gathers.seed(member)).random(
            (iterations, present.sum())
        )
        signs[:, row, present] = draws.argsort(1) % 2 * 2 - 1
    return signs
