"""Hampson's mute on a model that Harlan's separation has sharpened (after Alvarez 1995, 5.4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import Field

from demultiple.arrays import Complexes, Floats, groups
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.hampson import Hampson
from demultiple.methods.radon.fit import RadonFit
from demultiple.methods.thesis_hybrid import ThesisHybrid
from demultiple.transforms import harlan
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.robust import gates
from demultiple.transforms.spectra import Band

# These are tuned. At ±30 % they move no result by over 0.5 dB.
_NOISE_WINDOW = 4.0  # dominant periods, over which the noise's power is averaged
_NOISE_WEIGHT = 5.0  # The noise's power counts so many times in the estimate of the signal.
_MOST_GAIN = 2.5


class Hybrid(Hampson):
    """Hampson's mute on a Radon model that Harlan's statistical separation has sharpened.

    Least squares smears each multiple over the moveouts, and into the primary zone. So the expected
    signal s is taken from the least-squares model m (Harlan, Claerbout and Rocca 1984), and only
    what it leaves of the data d is fitted again::

        s = a m P / (P + 5 N),    sharpened m = s + (L† L + mu I)⁻¹ L† (d - L s)

    L is the Radon operator, P the local power of m, and N the mean of P over the moveouts. The
    smear took some of the signal's amplitude with it, so at each frequency the gain a fits L s to
    the data. Nothing is attenuated for being weak.

    Giving `reliability` or `keep_weak` selects the form of Alvarez's thesis (1995, section 5.4)
    instead, which attenuates the unreliable samples of the primary zone. That suits isolated events
    only: on a dense earth most primaries are too weak to be reliable one by one.
    """

    name = "hybrid"

    reliability: float | None = Field(
        None,
        ge=0,
        le=1,
        description="the thesis's form: less reliable samples are attenuated; 0 gives hampson",
    )
    keep_weak: float | None = Field(
        None,
        ge=0,
        le=1,
        description="the thesis's form: the fraction of an unreliable sample that is kept",
    )
    tolerance_percent: float = Field(
        harlan.TOLERANCE_PERCENT,
        gt=0,
        le=100,
        description="the thesis's form: the error allowed in a reliable estimate (its c)",
    )
    iterations: int = Field(
        2, ge=1, le=10, description="estimates of the noise; more are sharper and slower"
    )
    smoothing_ms: float | None = Field(
        None, ge=0, le=1000, description="length of the mask's smoother; auto: one dominant period"
    )

    @property
    def draws_random_numbers(self) -> bool:  # type: ignore[override]
        """Whether it takes the thesis's form, which scrambles the traces."""
        return self.reliability is not None or self.keep_weak is not None

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        if not self.draws_random_numbers:
            return super().unwanted(windowed, profile)
        given = self.model_dump(include=set(ThesisHybrid.model_fields), exclude_none=True)
        return ThesisHybrid(**given).unwanted(windowed, profile)

    def sampling(self, profile: Profile, zone_ms: float) -> tuple[Band, RadonGrid]:
        band, grid = super().sampling(profile, zone_ms)
        return band, replace(grid, whole=True)

    def solve(self, fit: RadonFit) -> tuple[Complexes, Complexes]:
        """Fit the Radon model, and sharpen it in each iteration after the first.

        Parameters
        ----------
        fit : RadonFit
            A batch of gathers, made ready for its operator.

        Returns
        -------
        modelled, zone : ndarray
            Spectra, as from `Hampson.solve`.
        """
        if self.iterations == 1:
            return super().solve(fit)
        operator, misfit, signal = fit.batch.operator, fit.data, None
        for _ in range(self.iterations - 1):
            model = operator.model(misfit)
            signal = self._expected_signal(fit, model if signal is None else model + signal)
            explained = operator.forward(signal)
            gain = _fitting_gain(explained, fit.data)
            signal *= gain
            explained *= gain
            misfit = fit.misfit(explained)
        assert signal is not None
        modelled, zone = operator.fit(misfit)
        modelled += explained
        return modelled, zone + signal[..., : fit.grid.zone]

    def _expected_signal(self, fit: RadonFit, model: Complexes) -> Complexes:
        """Of the (bin, gather, row) spectra of a whole `model`, in place."""
        noise_window = round(_NOISE_WINDOW * fit.corrected.period_samples / 2)
        half_width = fit.half_width(self.smoothing_ms)
        for rows in groups((*model.shape[1:], fit.band.length)):
            panel = fit.band.to_analytic(model, gathers=rows)
            harlan.keep_local_signal(panel, half_width, noise_window, _NOISE_WEIGHT)
            fit.band.put_analytic(panel, model, rows.start)
        return model


def _fitting_gain(explained: Complexes, data: Complexes) -> Floats:
    """(bin, gather, 1) by least squares, for (bin, gather, trace) spectra. It is smooth over the
    bins, so that it does not lengthen the wavelet."""
    own, recorded = (np.ascontiguousarray(x).view(np.float32) for x in (explained, data))
    whole = np.broadcast_to([0, own.shape[2]], (*own.shape[:2], 2))
    shared, power = (
        triangle_mean(gates.products(own, other, whole, own.shape[2])[..., 0].T, len(data) // 12)
        for other in (recorded, own)
    )
    return (shared / (power + 1e-30)).clip(1, _MOST_GAIN).T[..., None].astype(np.float32)
