"""Sampling limits of Radon transforms (Alvarez 1995, section 2.5.1).

Those of the linear transform, t = tau + p x, follow Turner (1990). Those of the parabolic one, t =
tau + q (x / x_ref)², follow Hugonnet and Canadas (1995). Here q is the moveout in seconds at the
reference offset.
"""

import numpy as np

from demultiple.arrays import Floats


def slope_step_limit(offsets: Floats, frequency: float) -> float:
    """The coarsest slope step that does not alias (Alvarez 1995, equation 2.25; Turner 1990)::

        dp < 1 / (f (x_max - x_min))

    Parameters
    ----------
    offsets : ndarray
        (trace,) offsets, in any unit of length.
    frequency : float
        The highest frequency, in Hz.

    Returns
    -------
    float
        The step, in s per unit of offset.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import slope_step_limit
    >>> slope_step_limit(np.arange(0, 2001, 25), frequency=50)
    1e-05
    """
    return float(1 / (frequency * np.ptp(offsets)))


def slope_range_limit(offsets: Floats, frequency: float) -> float:
    """The difference in slope at which two events alias (Alvarez 1995, equation 2.26)::

        p_max - p_min < 1 / (f dx)

    Parameters
    ----------
    offsets : ndarray
        (trace,) offsets, in any unit of length. Their median spacing is dx.
    frequency : float
        The highest frequency, in Hz.

    Returns
    -------
    float
        The difference, in s per unit of offset.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import slope_range_limit
    >>> slope_range_limit(np.arange(0, 2001, 25), frequency=50)
    0.0008
    """
    return 1 / (frequency * trace_spacing(offsets - np.min(offsets)))


def moveout_step_limit(offsets: Floats, reference_offset: float, frequency: float) -> float:
    """The coarsest step of parabolic moveout that does not alias.

    This is equation 2.28 of Alvarez (1995), after Hugonnet and Canadas (1995)::

        dq < x_ref² / (f (x_max² - x_min²))

    Parameters
    ----------
    offsets : ndarray
        (trace,) offsets, in any unit of length.
    reference_offset : float
        The offset at which moveouts are given, in the same unit.
    frequency : float
        The highest frequency, in Hz.

    Returns
    -------
    float
        The step, in s at the reference offset.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import moveout_step_limit
    >>> moveout_step_limit(np.arange(0, 2001, 25), reference_offset=2000, frequency=50)
    0.02
    """
    squared = np.square(offsets)
    return float(reference_offset**2 / (frequency * np.ptp(squared)))


def moveout_range_limit(offsets: Floats, reference_offset: float, frequency: float) -> float:
    """The difference in parabolic moveout at which two events alias on the far traces.

    This is equation 2.29 of Alvarez (1995), after Hugonnet and Canadas (1995)::

        q_max - q_min < x_ref² / (2 f |x|_max dx)

    Parameters
    ----------
    offsets : ndarray
        (trace,) offsets, in any unit of length. The median spacing of their absolute values is dx.
    reference_offset : float
        The offset at which moveouts are given, in the same unit.
    frequency : float
        The highest frequency, in Hz.

    Returns
    -------
    float
        The difference, in s at the reference offset.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.transforms import moveout_range_limit
    >>> moveout_range_limit(np.arange(0, 2001, 25), reference_offset=2000, frequency=50)
    0.8
    """
    far = np.abs(offsets).max()
    return float(reference_offset**2 / (2 * frequency * far * trace_spacing(offsets)))


def trace_spacing(offsets: Floats) -> float:
    """The median gap between absolute offsets, weighted by length, so that neither a hole nor the
    near-duplicates of a split spread change it."""
    gaps = np.sort(np.diff(np.sort(np.abs(offsets))))
    covered = np.cumsum(gaps)
    return float(gaps[np.searchsorted(covered, covered[-1] / 2)])
