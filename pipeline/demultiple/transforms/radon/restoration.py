"""Estimates traces at offsets that were not recorded (Shankar, Singh and Sain 2009)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.checks import offsets_of, regular_axis
from demultiple.transforms.moveout.mutes import unmuted_window, whole_window
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.radon.fx import Radon

MOVEOUTS = np.arange(-0.06, 0.601, 0.006)
# Without given moveouts there are so many steps. They are tuned, and at ±30 % their size moves the
# error of a restored trace by 3 to 5 dB, up on one earth and down on another.
_STEPS = np.arange(-10, 101)
_STEP, _LEAST_STEP = 0.15, 1.5  # dominant periods, and samples
_MIN_FOLD = 4
_LARGEST_STRETCH = 3.0
_HIGHEST_FREQUENCY = 0.36  # of the sampling rate, which is 90 Hz at 4 ms


def restore(
    gathers: Gathers,
    offsets: ArrayLike,
    velocity: Floats | None = None,
    *,
    moveouts: ArrayLike | None = MOVEOUTS,
    prewhitening_percent: float = 0.05,
) -> Gathers:
    """Estimate gathers at other offsets: in gaps, on another grid, or before the first trace.

    A parabolic Radon model m of the live traces is made sparse by a Cauchy prior, and is evaluated
    at the new offsets x (Shankar, Singh and Sain 2009)::

        d(x, t) = sum_q m(q, t - q (x / x_far)²)

    Parameters
    ----------
    gathers : Gathers
        The recorded traces.
    offsets : array_like
        The (offset,) values that are wanted, in the gathers' unit of length.
    velocity : ndarray, optional
        (time,) or (cmp, time) NMO velocities, for gathers that are not NMO-corrected. What NMO
        stretches more than three times is then lost.
    moveouts : array_like or None
        (moveout,) values that increase evenly, in s at each gather's farthest offset. The default
        suits a wavelet of about 30 Hz. With None they follow each gather's dominant period.
    prewhitening_percent : float
        The damping of the strongest moveout. Weaker ones get more.

    Returns
    -------
    Gathers
        The estimates, NMO-corrected only if the input was. Traces beyond a gather's farthest
        offset, and gathers with under four traces, are not live.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import Gathers
    >>> from demultiple.transforms import restore
    >>> wavelet = np.diff(np.exp(-((np.arange(65) - 32.0) ** 2) / 8))
    >>> flat = Gathers.from_arrays(np.tile(wavelet, (12, 1)), 100 + 50 * np.arange(12), 0.004)
    >>> restored = restore(flat, [0, 125, 900], moveouts=np.linspace(-0.02, 0.04, 7))
    >>> restored.live.tolist()
    [[True, True, False]]
    >>> np.allclose(restored.amplitude[0, :2], wavelet, atol=0.02)
    True
    """
    wanted = offsets_of(offsets)
    given = None if moveouts is None else regular_axis("moveouts", moveouts)
    count, _, samples = gathers.amplitude.shape
    if len(wanted) * samples * count > 2**31:
        raise InputError(f"{len(wanted):,} offsets are too many to hold in memory")
    far = np.where(gathers.live, np.abs(gathers.offsets), 0).max(1, keepdims=True)
    live = (np.abs(wanted) <= far) & (far > 0) & (gathers.live.sum(1) >= _MIN_FOLD)[:, None]
    restored = replace(
        gathers,
        amplitude=np.zeros((count, len(wanted), samples), np.float32),
        offsets=np.tile(wanted, (count, 1)),
        live=live,
    )
    flat = gathers.amplitude
    if velocity is not None:
        window = unmuted_window(flat, gathers.live)
        flat = Nmo(gathers, velocity, _LARGEST_STRETCH).forward(flat, window)[0]
    for row in np.flatnonzero(live.any(1)):
        known = gathers.live[row]
        step = max(_STEP * period_of(flat[row, known]), _LEAST_STEP) * gathers.interval
        # Both transforms reach the farthest offset, and so share their frequencies.
        axes = (step * _STEPS if given is None else given, samples, gathers.interval)
        shared: dict[str, Any] = {
            "reference_offset": float(far[row, 0]),
            "max_frequency": _HIGHEST_FREQUENCY / gathers.interval,
        }
        fit = Radon(
            gathers.offsets[row, known],
            *axes,
            **shared,
            cauchy_iterations=3,
            prewhitening_percent=prewhitening_percent,
        )
        target = Radon(np.append(wanted[live[row]], far[row]), *axes, **shared)
        size = np.abs(flat[row, known]).max() or 1
        model = fit.solve(fit.spectra(flat[row, known] / size))
        restored.amplitude[row, live[row]] = (
            size * target.traces(target.operator.predict(model))[:-1]
        )
    if velocity is None:
        return restored
    nmo = Nmo(restored, velocity, _LARGEST_STRETCH)
    window = nmo.forward(restored.amplitude, whole_window(live, samples))[1]
    return replace(restored, amplitude=nmo.inverse(restored.amplitude, window))
