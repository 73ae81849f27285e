"""The linear Radon transform as a mapping of the F-K plane (Alvarez 1995, 2.3.2)."""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from demultiple.arrays import Floats
from demultiple.transforms.checks import of_shape, regular_axis

_TAPS = 8  # of the Kaiser-windowed sinc that interpolates between wavenumbers


class FkRadon:
    """Slant stacks that are read off the 2-D spectrum, by sinc interpolation.

    The stack m at the slope p is the spectrum D along a line (Alvarez 1995, equation 2.8)::

        m(p, f) = D(k = -f p, f)

    It gives the same sums as `Radon` with linear curves, and has no inverse.

    Parameters
    ----------
    offsets : array_like
        (offset,) values that increase evenly, in any unit of length.
    moveouts : array_like
        (moveout,) values that increase evenly, in s at the farthest offset.
    samples : int
        The length of a trace, in the gather and in the panel.
    interval : float
        The sample interval, in s.

    Examples
    --------
    An event that gains one sample on each trace stacks at the moveout of 80 ms.

    >>> import numpy as np
    >>> from demultiple.transforms import FkRadon
    >>> radon = FkRadon(25 * np.arange(21), np.linspace(0, 0.1, 6), samples=64, interval=0.004)
    >>> np.argwhere(radon.adjoint(np.eye(21, 64, 10)) > 20).tolist()
    [[4, 10]]
    """

    def __init__(
        self, offsets: ArrayLike, moveouts: ArrayLike, samples: int, interval: float
    ) -> None:
        x, q = regular_axis("offsets", offsets), regular_axis("moveouts", moveouts)
        self._traces, self._rows, self._samples = len(x), len(q), samples
        self._length = 2 * scipy.fft.next_fast_len(
            int(samples + np.abs(q).max() / interval) // 2 + 1
        )
        self._width, self._centre = scipy.fft.next_fast_len(2 * len(x)), len(x) // 2
        frequencies = scipy.fft.rfftfreq(self._length, interval)
        wavenumbers = np.outer(q / np.abs(x).max(), frequencies)[..., None]
        # The spread is centred on zero, where its spectrum is smoothest, and moved back by a phase.
        position = -wavenumbers * (x[1] - x[0]) * self._width
        taps = np.floor(position) + np.arange(_TAPS) - (_TAPS // 2 - 1)
        lag = taps - position
        weights = np.sinc(lag) * np.i0(6 * np.sqrt(1 - (2 * lag / _TAPS) ** 2)) / np.i0(6)
        weights = weights * np.exp(2j * np.pi * wavenumbers * x[self._centre])
        bins = len(frequencies)
        columns = taps.astype(np.int64) % self._width * bins + np.arange(bins)[:, None]
        self._mapping = scipy.sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, _TAPS)),
            shape=(self._rows * bins, self._width * bins),
        )

    def adjoint(self, gather: Floats) -> Floats:
        """The slant stacks of a gather.

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            The (moveout, time) panel, in float32.
        """
        spectra = scipy.fft.rfft(of_shape(gather, self._traces, self._samples), self._length)
        padded = np.pad(spectra, ((0, self._width - self._traces), (0, 0)))
        plane = scipy.fft.fft(np.roll(padded, -self._centre, 0), axis=0)
        return self._in_time((self._mapping @ plane.ravel()).reshape(self._rows, -1))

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
        spectra = scipy.fft.rfft(of_shape(panel, self._rows, self._samples), self._length)
        plane = (self._mapping.T @ spectra.ravel().conj()).conj().reshape(self._width, -1)
        padded = scipy.fft.ifft(plane, axis=0, norm="forward")
        return self._in_time(np.roll(padded, self._centre, 0)[: self._traces])

    def _in_time(self, spectra: Floats) -> Floats:
        return scipy.fft.irfft(spectra, self._length)[:, : self._samples].astype(np.float32)
