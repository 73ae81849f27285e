"""The Radon transform summed in time and offset (Alvarez 1995, 2.3.1)."""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from demultiple.arrays import Floats
from demultiple.errors import InputError, unknown
from demultiple.jit import loops
from demultiple.transforms.checks import of_shape, offsets_of
from demultiple.transforms.radon.curves import CURVES, curve_values


class TimeRadon:
    """Sums along any of `Radon`'s curves, or along true hyperbolas, with linear interpolation.

    For `curve` "hyperbolic", t² = tau² + (q x / x_ref)², so q is x_ref over the velocity. These
    change with time, which no transform by frequency can follow. `moveouts` need not be evenly
    spaced. Units and layout are those of `Radon`.
    """

    def __init__(
        self,
        offsets: ArrayLike,
        moveouts: ArrayLike,
        samples: int,
        interval: float,
        *,
        curve: str = "hyperbolic",
        depth: float | None = None,
        reference_offset: float | None = None,
    ) -> None:
        x, q = offsets_of(offsets), np.asarray(moveouts, float)
        if curve not in (*CURVES, "hyperbolic"):
            raise unknown("curve", curve, (*CURVES, "hyperbolic"))
        if q.ndim != 1 or not np.isfinite(q).all():
            raise InputError("moveouts must be a list of numbers")
        self._hyperbolic, self._samples = curve == "hyperbolic", samples
        reference = reference_offset or float(np.abs(x).max())
        values = curve_values("linear" if self._hyperbolic else curve, x, reference, depth)
        self._shifts = np.outer(q, values) / interval

    def forward(self, panel: Floats) -> Floats:
        """The gather that `panel` models."""
        rows, traces = self._shifts.shape
        gather = np.zeros((traces, self._samples), np.float32)
        _along(of_shape(panel, rows, self._samples), gather, self._shifts, self._hyperbolic, False)
        return gather

    def adjoint(self, gather: Floats) -> Floats:
        """The sums of `gather` along the curves (equation 2.6)."""
        rows, traces = self._shifts.shape
        panel = np.zeros((rows, self._samples), np.float32)
        _along(panel, of_shape(gather, traces, self._samples), self._shifts, self._hyperbolic, True)
        return panel

    def inverse(self, gather: Floats, iterations: int = 20) -> Floats:
        """The panel that fits `gather`, by some `iterations` of LSQR."""
        rows, traces = self._shifts.shape
        operator = scipy.sparse.linalg.LinearOperator(
            (traces * self._samples, rows * self._samples),
            lambda panel: self.forward(panel.reshape(rows, -1)).ravel(),
            lambda data: self.adjoint(data.reshape(traces, -1)).ravel(),
            dtype=np.float32,
        )
        data = of_shape(gather, traces, self._samples).ravel()
        model = scipy.sparse.linalg.lsqr(operator, data, iter_lim=iterations)[0]
        return model.reshape(rows, -1).astype(np.float32)


def rho_filter(traces: Floats, interval: float) -> Floats:
    """Multiply the spectra of (..., time) `traces` by |f| in Hz (equation 2.4). With this filter,
    `forward` undoes a linear `adjoint` up to a scale, except at the ends of the spread."""
    samples = traces.shape[-1]
    spectra = scipy.fft.rfft(traces, 2 * samples) * scipy.fft.rfftfreq(2 * samples, interval)
    return scipy.fft.irfft(spectra)[..., :samples]


@loops
def _along(panel: Floats, gather: Floats, shifts: Floats, hyperbolic: bool, stack: bool) -> None:
    for row in range(len(panel)):
        for trace in range(len(gather)):
            model, data, shift = panel[row], gather[trace], shifts[row, trace]
            for tau in range(len(model)):
                time = np.sqrt(tau * tau + shift * shift) if hyperbolic else tau + shift
                if 0 <= time < len(data) - 1:
                    whole = int(time)
                    part = time - whole
                    if stack:
                        model[tau] += (1 - part) * data[whole] + part * data[whole + 1]
                    else:
                        data[whole] += (1 - part) * model[tau]
                        data[whole + 1] += part * model[tau]
