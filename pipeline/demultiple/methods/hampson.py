"""Hampson's parabolic Radon filter (Alvarez 1995, section 5.3, after Hampson 1986).

`transforms.reference.hampson_multiples` states it plainly, without the safeguards.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.gathers import WindowedGathers
from demultiple.methods.base.profile import Profile
from demultiple.methods.radon.batches import Batch, batches
from demultiple.methods.radon.fit import RadonFit
from demultiple.methods.radon.settings import RadonStep
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.robust.protection import Protection

# The default lines are in periods of the middle of the band: a moveout of under one period cannot
# be told from none. They are tuned, and ±30 % moves a result by up to 0.8 and 1.6 dB.
_PASS, _REJECT = 0.9, 2.0
_LEAST_REJECT_MS = 0.2  # Less was surely meant as seconds.
# Diffractions curve up as often as down, and the few curves of `Protection` catch only some of
# those that rise. At ±30 % this moves a result by up to 1 dB, either way.
_SCATTER = 4.3


class Hampson(RadonStep):
    """Least-squares parabolic Radon with a tapered mute.

    This is the filter of Hampson (1986), as in section 5.3 of Alvarez (1995). For NMO-corrected
    data d and the Radon operator L::

        multiples = L (1 - k) m,    m = (L† L + mu I)⁻¹ L† d

    The mask k(q, tau) falls linearly from 1 at the pass line to 0 at the reject line. What the
    model does not explain stays in.
    """

    name = "hampson"

    reject_ms: float | tuple[tuple[float, float], ...] | None = Field(
        None,
        description="the setting that matters: larger moveouts are removed. Give one value, or "
        f"[[time in s, ms], ...]; auto: {_REJECT:g} periods of the band's middle",
    )
    pass_ms: float | None = Field(
        None, description=f"smaller moveouts are kept whole; auto: {_PASS:g} such periods"
    )
    max_widening: float = Field(
        3.0,
        ge=1,
        le=100,
        description="most that both lines widen where a mute has taken the far traces; 1: never",
    )
    keep_flat: bool = Field(True, description="flat events pass whole, however weak")
    leakage_percent: float = Field(
        4.0,
        ge=0,
        le=100,
        description="multiples with less of the local energy are taken for primaries, and left",
    )

    balance: bool = Field(
        True, description="strong time gates are turned down for the fit, and restored afterwards"
    )

    @model_validator(mode="after")
    def _check_lines(self) -> Self:
        if self.pass_ms is not None and self.pass_ms < (self.min_moveout_ms or self.pass_ms):
            raise ValueError(f"pass_ms ({self.pass_ms:g}) is below min_moveout_ms")
        if self.reject_ms is None:
            return self
        line = self._reject_line
        if not len(line) or (np.diff(line[:, 0]) <= 0).any() or np.abs(line[:, 0]).max() > 100:
            raise ValueError("reject_ms needs [time, ms] pairs with increasing times in seconds")
        if line[:, 1].min() < (_LEAST_REJECT_MS if self.pass_ms is None else self.pass_ms):
            limit = "auto" if self.pass_ms is None else f"{self.pass_ms:g}"
            raise ValueError(
                f"reject_ms ({line[:, 1].min():g}) is below pass_ms ({limit}); both are in "
                "milliseconds. Raise the one or lower the other"
            )
        if self.max_moveout_ms and self.max_moveout_ms <= line[:, 1].min():
            raise ValueError(
                f"max_moveout_ms ({self.max_moveout_ms:g}) does not reach beyond reject_ms "
                f"({line[:, 1].min():g}); both are in milliseconds"
            )
        return self

    @property
    def _reject_line(self) -> Floats:
        """Rows of (time in s, moveout in ms)."""
        constant = not isinstance(self.reject_ms, tuple)
        return np.array([(0, self.reject_ms)] if constant else self.reject_ms, float).reshape(-1, 2)

    def resolve(self, profile: Profile) -> Self:
        """Fill in the settings. A line that is not given follows the period of the middle of the
        band, and keeps clear of the other.

        Parameters
        ----------
        profile : Profile
            The survey's sampling, band and geometry.

        Returns
        -------
        Hampson
            A copy with both lines and the sampling of the transform.
        """
        period_ms, ratio = (
            1e3 * profile.middle_period * self.reference_scale(profile),
            _PASS / _REJECT,
        )
        reject, passing = self.reject_ms, self.pass_ms
        if reject is None:
            reject = max(_REJECT * period_ms, (passing or 0) + (_REJECT - _PASS) * period_ms)
            reject = profile.rounded_ms(min(reject, 0.9 * (self.max_moveout_ms or np.inf)))
        if passing is None:
            least = reject if isinstance(reject, float) else min(ms for _, ms in reject)
            passing = profile.rounded_ms(min(_PASS * period_ms, 2 * ratio * least))
        lines = self.model_copy(update={"reject_ms": reject, "pass_ms": passing})
        return super(Hampson, lines).resolve(profile)

    def least_range_ms(self) -> float:
        return float(4 * self._reject_line[:, 1].max())

    def doubts(self) -> Protection:
        return Protection(leakage=self.leakage_percent / 100, scatter=_SCATTER)

    def batches(
        self, windowed: WindowedGathers, wanted: Integers, grid: RadonGrid, profile: Profile
    ) -> Iterator[Batch]:
        """Sort gathers into batches, each with the Radon operator that suits its offsets.

        Parameters
        ----------
        windowed : WindowedGathers
            The NMO-corrected gathers, with their mutes.
        wanted : ndarray
            The indices of the gathers that are to be processed.
        grid : RadonGrid
            The sampling of the transform.
        profile : Profile
            The survey's sampling, band and geometry.

        Returns
        -------
        iterator of Batch
            Each wanted gather is in one batch.
        """
        return batches(windowed.gathers, wanted, grid, profile)

    def unwanted(self, windowed: WindowedGathers, profile: Profile) -> Floats:
        gathers = windowed.gathers
        if self.reject_ms is None or self.pass_ms is None:
            return self.resolve(profile).unwanted(windowed, profile)
        widest = max(self._reject_line[:, 1].max() * self.max_widening, 1e-3)
        band, grid = self.sampling(profile, zone_ms=widest)
        start = self.removal_start(windowed)
        wanted = np.flatnonzero(~self.too_thin(gathers) & (start < gathers.times[-1]))
        multiples = np.zeros(gathers.amplitude.shape, np.float32)
        for batch in self.batches(windowed, wanted, grid, profile):
            fit = RadonFit(
                corrected=windowed,
                batch=batch,
                band=band,
                grid=grid,
                start=start[batch.members],
                keep_flat=self.keep_flat,
                balance=self.balance,
            )
            fit.modelled, zone = self.solve(fit)
            panel = band.to_analytic(zone)
            kept = band.from_analytic(panel, self.kept_share(fit, panel))
            fit.modelled -= batch.operator.predict(kept)
            fit.write(fit.modelled, multiples)
        return multiples

    def solve(self, fit: RadonFit) -> tuple[Complexes, Complexes]:
        """Fit the Radon model by damped least squares.

        Parameters
        ----------
        fit : RadonFit
            A batch of gathers, made ready for its operator.

        Returns
        -------
        modelled : ndarray
            The (bin, gather, trace) spectra of the data that the model explains.
        zone : ndarray
            The (bin, gather, row) spectra of the rows of the model that may hold primaries.
        """
        return fit.batch.operator.fit(fit.data)

    def kept_share(self, fit: RadonFit, panel: Complexes) -> Floats:
        """The mask k, which says how much of each sample of the model is primary.

        Parameters
        ----------
        fit : RadonFit
            A batch of gathers, made ready for its operator.
        panel : ndarray
            The (gather, row, time) analytic traces of the zone, at every second sample.

        Returns
        -------
        ndarray
            (gather, row, time) fractions, from 0 to 1.
        """
        samples = fit.panel_samples
        times = fit.corrected.gathers.times[samples]
        widening = np.ascontiguousarray(self._widening(fit)[:, samples], np.float32)
        reject = np.interp(times, *self._reject_line.T).astype(np.float32)
        moveouts = (1e3 * fit.grid.moveouts[: fit.grid.zone]).astype(np.float32)
        width = np.maximum(reject - (self.pass_ms or 0), 1e-3)
        kept = reject / width - moveouts[:, None] * (1 / (widening * width))[:, None]
        return kept.clip(0, 1, out=kept)

    def _widening(self, fit: RadonFit) -> Floats:
        """(gather, time). Moveouts are told apart on the farthest trace that is not muted, so the
        lines keep their distance there: they widen by (x_far / x_unmuted)²."""
        gathers, samples = fit.flat.shape
        farthest = np.zeros((gathers, samples + 1))
        np.maximum.at(farthest, (np.arange(gathers)[:, None], fit.tops), fit.distances)
        farthest = np.maximum.accumulate(farthest[:, :samples], 1)
        return self._widened(farthest / fit.distances.max(1, keepdims=True))

    def _widened(self, unmuted: Floats) -> Floats:
        return 1 / np.maximum(unmuted**2, 1 / self.max_widening)

    def lines(self, times: Floats, share: Floats) -> dict[str, Floats]:
        reject = np.interp(times, *self._reject_line.T)
        return {
            "pass": (self.pass_ms or 0) * self._widened(share),
            "reject": reject * self._widened(share),
        }
