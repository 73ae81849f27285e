"""Velocity functions, and the field that they make together."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Floats, Integers
from demultiple.errors import InputError
from demultiple.units import WATER_VELOCITY
from demultiple.velocity.weights import Listed, Rows, Weights, weights_for

# The ways to say where a function is.
BY_CMP, BY_BIN, BY_SHOT_POINT, BY_XY = "CMP", "inline and crossline", "shot point", "X and Y"

_TOP_VELOCITY = 1650.0  # m/s, of soft sediments at the water bottom
_RISE = 24.0  # m/s in a dominant period; see `ordinary_velocity`


@dataclass(frozen=True)
class VelocityFunction:
    """Velocity picks at one place.

    The place is `cmp`, or `inline` and `crossline`, or `shot_point`, or `x` and `y`. A function
    with no place holds everywhere.

    Parameters
    ----------
    times : array_like, (pick,)
        Increasing zero-offset times in s.
    velocities : array_like, (pick,)
        RMS velocities in the survey's unit of length per s.
    cmp : int, optional
        The CMP number.
    inline, crossline : int, optional
        The bin of a 3-D survey.
    shot_point : float, optional
        The shot point number.
    x, y : float, optional
        The coordinates.

    Examples
    --------
    >>> from demultiple import VelocityFunction
    >>> VelocityFunction(times=[0.5, 2.0], velocities=[1500, 2400], cmp=120).place
    (0, 120)
    """

    times: ArrayLike
    velocities: ArrayLike
    cmp: int | None = None
    inline: int | None = None
    crossline: int | None = None
    shot_point: float | None = None
    x: float | None = None
    y: float | None = None

    def __post_init__(self) -> None:
        times, velocities = self.arrays()
        if times.ndim != 1 or not times.size or times.shape != velocities.shape:
            raise InputError("a velocity function needs one velocity for each of its times")
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError("the times of a velocity function must increase")
        if not (np.isfinite(velocities) & (velocities > 0)).all():
            raise InputError("velocities must be positive")

    def arrays(self) -> tuple[Floats, Floats]:
        """The picks as arrays.

        Returns
        -------
        times, velocities : ndarray of float64, (pick,)
            In s, and in units of length per s.
        """
        return np.asarray(self.times, float), np.asarray(self.velocities, float)

    @property
    def place(self) -> tuple[int, int]:
        """(line, position along it): inline and crossline in 3-D, else 0 and the CMP."""
        if self.inline is not None and self.crossline is not None:
            return self.inline, self.crossline
        return 0, self.cmp or 0

    @property
    def key(self) -> tuple[str, float, float]:
        """How the function is placed, and where. A place of one number comes after a 0."""
        if self.inline is not None and self.crossline is not None:
            return BY_BIN, self.inline, self.crossline
        if self.cmp is None and self.x is not None and self.y is not None:
            return BY_XY, self.x, self.y
        if self.cmp is None and self.shot_point is not None:
            return BY_SHOT_POINT, 0, self.shot_point
        return BY_CMP, 0, self.cmp or 0


class VelocityField:
    """Velocities at any CMP and time, from functions at some places.

    It interpolates as Seismic Unix's sunmo does: velocity linearly in time, 1/v² linearly between
    CMPs, and constant beyond the ends. In 3-D it goes along each picked inline and then between
    inlines, or within triangles if the picks are scattered.

    Parameters
    ----------
    functions : sequence of VelocityFunction
        The picks, all placed in the same way.
    alternatives : sequence of VelocityField
        The same functions placed in other ways, for a survey that these places do not fit.
    guessed : bool
        Whether the file left open which of those ways is meant.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple import VelocityField, VelocityFunction
    >>> field = VelocityField(
    ...     [
    ...         VelocityFunction([0, 2], [1500, 2500], cmp=100),
    ...         VelocityFunction([0, 2], [1500, 3500], cmp=200),
    ...     ]
    ... )
    >>> field.at(cmp=[100, 150, 200], times=np.array([1.0])).round().tolist()
    [[2000.0], [2209.0], [2500.0]]
    """

    def __init__(
        self,
        functions: Sequence[VelocityFunction],
        *,
        alternatives: Sequence[VelocityField] = (),
        guessed: bool = False,
    ) -> None:
        self.functions = sorted(functions, key=lambda function: function.key)
        self.alternatives, self.guessed = alternatives, guessed
        keys = [function.key for function in self.functions]
        if not keys:
            raise InputError("there are no velocity functions")
        if len(set(keys)) < len(keys):
            raise InputError("two velocity functions are given for one place")
        self.placed_by, other = keys[0][0], keys[-1][0]
        if other != self.placed_by:
            raise InputError(f"some functions are placed by {self.placed_by}, others by {other}")
        self.by_bin = self.placed_by == BY_BIN
        self.places: Floats = np.array([key[1:] for key in keys], float)
        self._weights: Weights = weights_for(self.places) if self.by_bin else Rows(self.places)

    def blend(self, cmp: Integers, bins: Integers | None = None) -> tuple[Integers, Floats]:
        """The functions that each CMP draws on, and their weights.

        Parameters
        ----------
        cmp : ndarray of int, (cmp,)
            The CMP numbers.
        bins : ndarray of int, (cmp, 2), optional
            Their inlines and crosslines. Picks that are placed that way need them.

        Returns
        -------
        index : ndarray of int, (cmp, 4)
            Places in `functions`.
        weights : ndarray, (cmp, 4)
            The weights of those functions' 1/v².
        """
        return self._weights(self._points(cmp, bins))

    def _points(self, cmp: Integers, bins: Integers | None) -> Floats:
        if self.by_bin and bins is not None:
            return np.asarray(bins)
        if self.placed_by != BY_CMP and len(self.functions) > 1:
            raise InputError(
                f"the picks are placed by {self.placed_by}, and only CMP numbers are known here; "
                "`run`, `probe` and `apply_flow` place such picks by the survey's headers"
            )
        return np.column_stack([np.zeros(len(cmp)), cmp])

    def around(self, cmp: Integers, bins: Integers | None = None) -> VelocityField:
        """The smallest field that gives the same velocities at some CMPs.

        Parameters
        ----------
        cmp : ndarray of int, (cmp,)
            The CMP numbers.
        bins : ndarray of int, (cmp, 2), optional
            Their inlines and crosslines. Picks that are placed that way need them.

        Returns
        -------
        VelocityField
            A field with only the functions that those CMPs draw on.
        """
        index, weight = self.blend(cmp, bins)
        used, part = np.unique(index[weight > 0]), copy.copy(self)
        part.functions, part.alternatives = [self.functions[number] for number in used], ()
        part.places = self.places[used]
        if isinstance(self._weights, Rows):
            part._weights = Rows(part.places)
        else:  # Fewer places could form other triangles, so the weights themselves are kept.
            index = np.searchsorted(used, index).clip(0, len(used) - 1)
            part._weights = Listed(self._points(cmp, bins), index, weight)
        return part

    def at(self, cmp: ArrayLike, times: Floats, bins: Integers | None = None) -> Floats:
        """The velocities at some CMPs and times.

        Parameters
        ----------
        cmp : int or array_like of int, (cmp,)
            The CMP numbers.
        times : ndarray, (time,)
            Zero-offset times in s.
        bins : ndarray of int, (cmp, 2), optional
            The CMPs' inlines and crosslines. Picks that are placed that way need them.

        Returns
        -------
        ndarray, (cmp, time)
            RMS velocities in the unit of the picks.
        """
        index, weight = self.blend(np.atleast_1d(np.asarray(cmp)), bins)
        used, where = np.unique(index, return_inverse=True)
        chosen = (self.functions[number] for number in used)
        curves = np.array([np.interp(times, *function.arrays()) for function in chosen])
        slowness2 = (1 / curves**2)[where.reshape(index.shape)]
        return 1 / np.sqrt((slowness2 * weight[..., None]).sum(1))


def ordinary_velocity(times: Floats, water_bottom: float, period: float) -> Floats:
    """The RMS velocities of water over ordinary sediments: a guess, for want of picks.

    Below the water the interval velocity is linear in the two-way time t, and Dix's equation gives
    the RMS velocity::

        v(t) = 1650 m/s + 24 m/s (t - water_bottom) / period

    That is a rise of 600 m/s in a second at 25 Hz. The earth does not follow the wavelet, but any
    rule that treats a survey alike at every scale needs a time from the data. On modelled and
    recorded marine gathers this gradient was between a third of the true one and 2.3 times it. Give
    a period of 0.04 s for that of a usual basin, whatever the wavelet.

    Parameters
    ----------
    times : ndarray, (time,)
        Zero-offset times in s.
    water_bottom : float
        The two-way time of the water layer in s.
    period : float
        The dominant period of the data in s.

    Returns
    -------
    ndarray, (time,)
        The velocities in m/s.

    Examples
    --------
    >>> import numpy as np
    >>> from demultiple.velocity import ordinary_velocity
    >>> ordinary_velocity(np.array([0.5, 2.0]), water_bottom=0.5, period=0.04).round().tolist()
    [1500.0, 1980.0]
    """
    top, gradient, water = _TOP_VELOCITY, _RISE / period, max(water_bottom, period / 40)
    below = np.maximum(times - water, 0)
    squares = ((top + gradient * below) ** 3 - top**3) / (3 * gradient)
    return np.sqrt((squares + WATER_VELOCITY**2 * water) / (water + below))
