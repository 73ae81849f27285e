"""The F-X Radon transform of one gather."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError
from demultiple.transforms.checks import of_shape, offsets_of, regular_axis
from demultiple.transforms.radon.cauchy import CauchyRadon
from demultiple.transforms.radon.curves import curve_values
from demultiple.transforms.radon.grid import RadonGrid, RadonOperator
from demultiple.transforms.radon.levinson import LevinsonRadon
from demultiple.transforms.radon.matrices import MatrixRadon
from demultiple.transforms.spectra import Band


class Radon:
    """The Radon transform of one gather, computed frequency by frequency (Alvarez 1995, 2.3.3).

    A gather d is the sum of a panel m along curves of moveout q::

        d(x, t) = sum_q m(q, t - q g(x))

    At each frequency this is a matrix product, d = L m. ``radon_operator`` and
    ``least_squares_model`` in ``transforms.reference`` are the plain forms.

    Parameters
    ----------
    offsets : array_like
        (offset,) values, in any unit of length. They need not be sorted or evenly spaced.
    moveouts : array_like
        (moveout,) values that increase evenly, in s at the reference offset.
    samples : int
        The length of a trace, in the gather and in the panel.
    interval : float
        The sample interval, in s.
    curve : {"parabolic", "linear", "foster-mosher"}
        g is x², x, or sqrt(x² + z²) - z (Foster and Mosher 1992), scaled to 1 at the reference
        offset.
    depth : float, optional
        The focusing depth z of "foster-mosher", in the unit of the offsets.
    reference_offset : float, optional
        The offset at which moveouts are given. By default it is the farthest.
    max_frequency : float, optional
        The highest frequency that is transformed, in Hz. By default it is the Nyquist frequency.
    prewhitening_percent : float
        The damping of the inverse, as a percentage of the diagonal of L† L.
    cached : bool
        Keep the matrices for these offsets, which pays after some hundred gathers. Otherwise each
        gather is solved by Levinson recursion.
    cauchy_iterations : int
        Above zero, the inverse is made sparse by so many reweightings under a Cauchy prior.

    Attributes
    ----------
    operator : RadonOperator
        The same transform on spectra. `spectra` and `traces` convert to those and back.
    band : Band
        The frequencies of the spectra.

    Examples
    --------
    An event at 0.2 s with 60 ms of moveout focuses on that row and sample.

    >>> import numpy as np
    >>> from demultiple.transforms import Radon
    >>> radon = Radon(np.arange(0, 1000, 25), np.linspace(0, 0.1, 11), samples=128, interval=0.004)
    >>> panel = np.zeros((11, 128))
    >>> panel[6, 50] = 1
    >>> gather = radon.forward(panel)
    >>> gather.shape
    (40, 128)
    >>> np.argwhere(radon.inverse(gather) > 0.5).tolist()
    [[6, 50]]
    """

    def __init__(
        self,
        offsets: ArrayLike,
        moveouts: ArrayLike,
        samples: int,
        interval: float,
        *,
        curve: str = "parabolic",
        depth: float | None = None,
        reference_offset: float | None = None,
        max_frequency: float | None = None,
        prewhitening_percent: float = 1.0,
        cached: bool = False,
        cauchy_iterations: int = 0,
    ) -> None:
        x, q = offsets_of(offsets), regular_axis("moveouts", moveouts)
        if not prewhitening_percent > 0:
            raise InputError("prewhitening_percent must be positive")
        reference = reference_offset or float(np.abs(x).max())
        longest_shift = np.abs(np.outer(curve_values(curve, x, reference, depth), q)).max()
        padded = samples + int(np.ceil(longest_shift / interval))
        self.band = Band.covering(padded, interval, max_frequency or 0.5 / interval)
        self._offsets, self._samples = x, samples
        self._grid = RadonGrid(
            first_moveout=q[0],
            moveout_step=(q[-1] - q[0]) / (len(q) - 1),
            rows=len(q),
            zone=len(q),
            frequency_step=self.band.step,
            bins=self.band.bins,
            prewhitening=prewhitening_percent / 100,
            reference_offset=reference,
            shape=curve,
            depth=depth,
        )
        self.operator: RadonOperator
        if cauchy_iterations:
            self.operator = CauchyRadon(self._grid, [x], cauchy_iterations)
        else:
            self.operator = MatrixRadon(self._grid, x) if cached else LevinsonRadon(self._grid, [x])

    def forward(self, panel: Floats) -> Floats:
        """The gather that a panel models, L m (equation 2.14).

        Parameters
        ----------
        panel : ndarray
            The (moveout, time) Radon model.

        Returns
        -------
        ndarray
            The (offset, time) traces, in float32.
        """
        spectra = self.spectra(of_shape(panel, self._grid.rows, self._samples))
        return self.traces(self.operator.predict(spectra))

    def adjoint(self, gather: Floats) -> Floats:
        """The sums of a gather along the curves, L† d (equation 2.6).

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            The (moveout, time) panel, in float32.
        """
        return self.traces(self.operator.stack(self._of_gather(gather)))

    def inverse(self, gather: Floats, *, compensate: bool = False) -> Floats:
        """The panel that fits a gather by damped least squares.

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.
        compensate : bool
            As for `solve`.

        Returns
        -------
        ndarray
            The (moveout, time) panel, in float32.
        """
        return self.traces(self.solve(self._of_gather(gather), compensate=compensate))

    def solve(self, spectra: Complexes, *, compensate: bool = False) -> Complexes:
        """Damped least squares on spectra, for N traces and the prewhitening n (equation 2.17)::

            m = (L† L + n N I)⁻¹ L† d

        Parameters
        ----------
        spectra : ndarray
            The (bin, 1, offset) spectra of a gather.
        compensate : bool
            Multiply by 1 + n, which makes up for the amplitude that the prewhitening n takes. As n
            grows, the model then tends to the mean along the curves, and not to 0 (Gulunay 1990).

        Returns
        -------
        ndarray
            The (bin, 1, moveout) spectra of the panel.
        """
        return self.operator.fit(spectra)[1] * np.float32(1 + compensate * self._grid.prewhitening)

    def spectra(self, traces: Floats) -> Complexes:
        """The spectra that `solve` and the operator work on.

        Parameters
        ----------
        traces : ndarray
            A (trace, time) gather or panel.

        Returns
        -------
        ndarray
            (bin, 1, trace) spectra, in complex64.
        """
        spectra = np.empty((self.band.bins, 1, len(traces)), np.complex64)
        self.band.analyse(np.asarray(traces, np.float32), spectra, 0)
        return spectra

    def traces(self, spectra: Complexes) -> Floats:
        """The inverse of `spectra`.

        Parameters
        ----------
        spectra : ndarray
            (bin, 1, trace) spectra.

        Returns
        -------
        ndarray
            The (trace, time) gather or panel, in float32.
        """
        return self.band.synthesise(spectra, 0)[:, : self._samples]

    def _of_gather(self, gather: Floats) -> Complexes:
        return self.spectra(of_shape(gather, len(self._offsets), self._samples))
