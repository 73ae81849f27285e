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
    """The Radon transform summed in time and offset, with linear interpolation.

    It follows any of the curves of `Radon`, or true hyperbolas (Alvarez 1995, section 2.3.1)::

        m(q, tau) = sum_x d(x, t),    t² = tau² + (q x / x_ref)²

    There q is x_ref over the velocity. The shape of a hyperbola changes with time, which no
    transform by frequency can follow.

    Parameters
    ----------
    offsets : array_like
        (offset,) values, in any unit of length.
    moveouts : array_like
        (moveout,) values of q, in s. They need not be evenly spaced.
    samples : int
        The length of a trace, in the gather and in the panel.
    interval : float
        The sample interval, in s.
    curve : {"hyperbolic", "parabolic", "linear", "foster-mosher"}
        The curves that are summed along.
    depth : float, optional
        The focusing depth of "foster-mosher", in the unit of the offsets.
    reference_offset : float, optional
        The offset x_ref. By default it is the farthest.

    Examples
    --------
    An event at 0.3 s and 2000 m/s reaches the offset of 800 m at 0.5 s.

    >>> import numpy as np
    >>> from demultiple.transforms import TimeRadon
    >>> velocities = np.array([1500, 2000, 2500])
    >>> radon = TimeRadon([0, 400, 800], 800 / velocities, samples=200, interval=0.004)
    >>> panel = np.zeros((3, 200))
    >>> panel[1, 75] = 1
    >>> radon.forward(panel).argmax(axis=1).tolist()
    [75, 90, 125]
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
        """The gather that a panel models.

        Parameters
        ----------
        panel : ndarray
            The (moveout, time) Radon model.

        Returns
        -------
        ndarray
            The (offset, time) traces, in float32.
        """
        rows, traces = self._shifts.shape
        gather = np.zeros((traces, self._samples), np.float32)
        _along(of_shape(panel, rows, self._samples), gather, self._shifts, self._hyperbolic, False)
        return gather

    def adjoint(self, gather: Floats) -> Floats:
        """The sums of a gather along the curves (equation 2.6).

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            The (moveout, time) panel, in float32.
        """
        rows, traces = self._shifts.shape
        panel = np.zeros((rows, self._samples), np.float32)
        _along(panel, of_shape(gather, traces, self._samples), self._shifts, self._hyperbolic, True)
        return panel

    def inverse(self, gather: Floats, iterations: int = 20) -> Floats:
        """The panel that fits a gather by least squares.

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.
        iterations : int
            The most steps of LSQR.

        Returns
        -------
        ndarray
            The (moveout, time) panel, in float32.
        """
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
    """Multiply the spectra of traces by the frequency in Hz (Alvarez 1995, equation 2.4).

    With this filter between them, the forward linear Radon transform undoes its adjoint up to a
    scale, except at the ends of the spread.

    Parameters
    ----------
    traces : ndarray
        (..., time) samples.
    interval : float
        The sample interval, in s.

    Returns
    -------
    ndarray
        The filtered traces, of the same shape.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import rho_filter
    >>> wave = np.cos(2 * np.pi * 25 * 0.004 * np.arange(500))
    >>> round(float(rho_filter(wave, interval=0.004)[250]))
    25
    """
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
