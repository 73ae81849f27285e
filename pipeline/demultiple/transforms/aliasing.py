"""Sampling limits of the parabolic Radon transform t = tau + q (x / x_ref)², with q the moveout in
seconds at the reference offset (Alvarez 1995, section 2.5.1, after Hugonnet and Canadas 1995)."""

import numpy as np

from demultiple.arrays import Floats


def moveout_step_limit(offsets: Floats, reference_offset: float, frequency: float) -> float:
    """The coarsest moveout step, s, that does not alias at `frequency` in Hz (equation 2.28):

    dq < x_ref² / (f (x_max² - x_min²))
    """
    squared = np.square(offsets)
    return float(reference_offset**2 / (frequency * np.ptp(squared)))


def moveout_range_limit(offsets: Floats, reference_offset: float, frequency: float) -> float:
    """The difference in moveout, s, at which two events alias on the far traces (equation 2.29):

    q_max - q_min < x_ref² / (2 f |x|_max dx)
    """
    far = np.abs(offsets).max()
    return float(reference_offset**2 / (2 * frequency * far * trace_spacing(offsets)))


def trace_spacing(offsets: Floats) -> float:
    """The median gap between absolute offsets, weighted by length, so that neither a hole nor the
    near-duplicates of a split spread change it."""
    gaps = np.sort(np.diff(np.sort(np.abs(offsets))))
    covered = np.cumsum(gaps)
    return float(gaps[np.searchsorted(covered, covered[-1] / 2)])
