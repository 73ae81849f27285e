"""The offsets at which a reflector is met at a given angle, over flat layers.

A ray keeps its slowness p = dt/dx on its way. For a reflection whose moveout is the hyperbola
t² = t0² + x² / v², Snell's law at the reflector then gives the angle of incidence::

    sin(angle) = p v_int = x v_int / (v² t)

Here v is the RMS velocity, and v_int the interval velocity, which follows from Dix's equation::

    v_int² = d(v² t0) / dt0
"""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats

# Dix's equation multiplies the error of a pick by its time over the thickness of the layer, so the
# half-width of the smoothing is a fraction of the time.
_SMOOTHING = 0.15
_SLOWEST = 2 / 3  # of the RMS velocity. That of water under salt would be about as low.


def interval_velocity(velocity: Floats, times: Floats) -> Floats:
    """(cmp, time) smooth and positive, from the (cmp, time) RMS `velocity` at even (time,) `times`.

    Its square is the mean of Dix's under a triangle. At a sharp contrast it therefore lies between
    the velocities above and below.
    """
    if len(times) < 2:
        return velocity
    velocity, index, interval = velocity.astype(float), np.arange(len(times)), times[1] - times[0]
    reach = np.maximum(_SMOOTHING * times / interval, 1).round().astype(np.int64)
    first, last = (index - reach).clip(0), (index + reach).clip(0, len(times) - 1)
    sums = np.pad(np.cumsum(velocity**2 * times, 1), ((0, 0), (1, 0)))
    above = (sums[:, index + 1] - sums[:, first]) / (index + 1 - first)
    below = (sums[:, last + 1] - sums[:, index]) / (last + 1 - index)
    squares = (below - above) / (interval * (last - first) / 2)
    return np.sqrt(np.maximum(squares, (_SLOWEST * velocity) ** 2))


def offsets_at_angle(degrees: float, velocity: Floats, times: Floats) -> Floats:
    """(cmp, time) the offset from which a reflection at each zero-offset time has that angle of
    incidence, for the (cmp, time) RMS `velocity`. It is infinite where no offset has.

    Beyond the critical offset the sine would pass 1. The angle there is taken as just under 90°.
    """
    sine = np.sin(np.radians(degrees))
    room = (interval_velocity(velocity, times) / velocity) ** 2 - sine**2
    # At time zero, only zero offset is vertical.
    depth = velocity * np.maximum(times, 1e-12)
    reached = (room > 0) & (degrees < 90)
    return np.where(reached, depth * sine / np.sqrt(np.where(reached, room, 1)), np.inf)
