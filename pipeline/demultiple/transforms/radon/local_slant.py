"""Local slant stacks (Alvarez 1995, section 2.4, after Harlan, Claerbout and Rocca 1984)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError
from demultiple.transforms.checks import of_shape, offsets_of, regular_axis
from demultiple.transforms.radon.grid import RadonGrid
from demultiple.transforms.radon.levinson import LevinsonRadon
from demultiple.transforms.spectra import Band


class LocalSlantStacks:
    """For each trace, a linear Radon transform of the traces around it.

    This is equation 2.23 of Alvarez (1995), after Harlan, Claerbout and Rocca (1984)::

        y(x_c, p, tau) = sum_x d(x, tau + p (x - x_c))

    Parameters
    ----------
    offsets : array_like
        (offset,) values in increasing order, in any unit of length.
    slopes : array_like
        (slope,) values that increase evenly, in s per unit of offset.
    samples : int
        The length of a trace, in the gather and in the panel.
    interval : float
        The sample interval, in s.
    width : int
        The traces in a window. At the ends of the spread the window stops moving.
    max_frequency : float, optional
        The highest frequency that is transformed, in Hz. By default it is the Nyquist frequency.
    prewhitening_percent : float
        The damping of the inverse, as a percentage of the diagonal of the normal matrix.

    Attributes
    ----------
    operator : RadonOperator
        The same transform on spectra. It treats each of the `windows` as one gather.
    band : Band
        The frequencies of the spectra.

    Examples
    --------
    An event that gains 4 ms in 25 m stacks at the last slope.

    >>> import numpy as np
    >>> from demultiple.transforms import LocalSlantStacks
    >>> slopes = np.linspace(-0.004, 0.004, 5) / 25
    >>> stacks = LocalSlantStacks(25 * np.arange(30), slopes, samples=64, interval=0.004, width=9)
    >>> panels = stacks.adjoint(np.eye(30, 64, 10))
    >>> np.argwhere(panels[15] > 8).tolist()
    [[4, 25]]
    """

    def __init__(
        self,
        offsets: ArrayLike,
        slopes: ArrayLike,
        samples: int,
        interval: float,
        *,
        width: int = 21,
        max_frequency: float | None = None,
        prewhitening_percent: float = 1.0,
    ) -> None:
        x, p = offsets_of(offsets), regular_axis("slopes", slopes)
        if (np.diff(x) < 0).any() or width < 2:
            raise InputError("local slant stacks need sorted offsets, and a width of 2 or more")
        width = min(width, len(x))
        firsts = (np.arange(len(x)) - width // 2).clip(0, len(x) - width)
        self._members = firsts[:, None] + np.arange(width)
        relative = x[self._members] - x[:, None]
        padded = samples + int(min(np.abs(relative).max() * np.abs(p).max() / interval, samples))
        self.band = Band.covering(padded, interval, max_frequency or 0.5 / interval)
        grid = RadonGrid(
            first_moveout=p[0],
            moveout_step=p[1] - p[0],
            rows=len(p),
            zone=len(p),
            frequency_step=self.band.step,
            bins=self.band.bins,
            prewhitening=prewhitening_percent / 100,
            reference_offset=1.0,
            shape="linear",
        )
        self.operator, self._shape = LevinsonRadon(grid, list(relative)), (len(x), len(p), samples)

    def adjoint(self, gather: Floats) -> Floats:
        """The sums of each window of a gather along the slopes.

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            The (offset, slope, time) panels, in float32.
        """
        return self._panels(self.operator.stack(self.windows(gather)))

    def forward(self, panels: Floats) -> Floats:
        """The adjoint of those sums: each panel is spread over its window, and these are added.

        Parameters
        ----------
        panels : ndarray
            (offset, slope, time) samples.

        Returns
        -------
        ndarray
            The (offset, time) traces, in float32.
        """
        count, slopes, samples = self._shape
        spectra = np.empty((self.band.bins, count, slopes), np.complex64)
        for centre, panel in enumerate(of_shape(panels, *self._shape)):
            self.band.analyse(panel, spectra, centre)
        gather, spread = np.zeros((count, samples), np.float32), self.operator.predict(spectra)
        for centre, members in enumerate(self._members):
            gather[members] += self.band.synthesise(spread, centre)[:, :samples]
        return gather

    def inverse(self, gather: Floats) -> Floats:
        """Least-squares panels. Their sum over the slopes is the gather again (equation 2.24).

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            The (offset, slope, time) panels, in float32.
        """
        return self._panels(self.operator.fit(self.windows(gather))[1])

    def windows(self, gather: Floats) -> Complexes:
        """The spectra of each trace's window, which the operator works on.

        Parameters
        ----------
        gather : ndarray
            (offset, time) traces.

        Returns
        -------
        ndarray
            (bin, offset, trace) spectra, in complex64.
        """
        count, _, samples = self._shape
        spectra = np.empty((self.band.bins, 1, count), np.complex64)
        self.band.analyse(of_shape(gather, count, samples), spectra, 0)
        return np.ascontiguousarray(spectra[:, 0, self._members])

    def centres(self, model: Complexes) -> Floats:
        """The gather of the windows' centre traces.

        Parameters
        ----------
        model : ndarray
            The (bin, offset, slope) spectra of the panels.

        Returns
        -------
        ndarray
            The (offset, time) traces, in float32.
        """
        return self.band.synthesise(model.sum(2)[:, None], 0)[:, : self._shape[2]]

    def _panels(self, model: Complexes) -> Floats:
        count, _, samples = self._shape
        return np.array([self.band.synthesise(model, n)[:, :samples] for n in range(count)])
