"""A CMP over flat acoustic layers, by the reflectivity method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.special

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError, unknown
from demultiple.gathers import Gathers
from demultiple.jit import kernel
from demultiple.synthetic.events import Model
from demultiple.synthetic.recording import (
    WATER_DENSITY,
    Recording,
    ghost,
    rms_velocities,
    vertical_wavenumber,
)
from demultiple.units import WATER_VELOCITY
from demultiple.velocity import VelocityField, VelocityFunction

LAYERED_EARTHS: dict[str, dict[str, Any]] = {
    "shallow": {"water_depth": 80.0},
    "shelf": {"water_depth": 300.0},
    "hard": {"water_depth": 200.0, "floor_velocity": 2400.0, "floor_density": 2.2},
    "deep": {"water_depth": 900.0, "floor_velocity": 1600.0},
}
_PICK_EVERY = 4  # layers
_EXTINCT = 6.0  # A wave that has decayed by exp(-6) on its way down sees nothing deeper.


@dataclass(frozen=True, kw_only=True)
class LayeredEarth(Recording):
    r"""CMP gathers over water and dense random layers, by the reflectivity method.

    The pressure from a point source is (Fuchs and Müller 1971)

    .. math::

        P(x, \omega) = \int G_s G_r \frac{R}{1 + R} J_0(k x) \frac{k}{i k_z} dk

    plus the direct wave and its ghost. R is the layers' response to a plane wave, and :math:`G_s`
    and :math:`G_r` are the ghosts. The true primaries have R in place of R / (1 + R), so they keep
    the ghosts, the direct wave, head waves and interbed multiples, and have no noise. The earth is
    acoustic: there are no shear waves.

    It also takes the keywords of `Recording`. With a `contrast` of 0 the water bottom is the only
    reflector.

    Parameters
    ----------
    fold : int
        The number of traces in a gather.
    cmps : int
        The number of gathers. All are of the same earth, each with its own noise.

    Examples
    --------
    >>> from demultiple.synthetic import LayeredEarth
    >>> model = LayeredEarth.preset("shelf", fold=12, samples=250).model()
    >>> times, velocities = model.velocity.functions[0].arrays()
    >>> float(times[0]), float(velocities[0])  # The water is 300 m deep.
    (0.4, 1500.0)
    """

    fold: int = 60
    cmps: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.fold, self.cmps) < 1:
            raise InputError("a model needs at least one CMP and one trace")

    @staticmethod
    def preset(name: str, **fields: Any) -> LayeredEarth:
        """One of the earths on which the methods are measured.

        Parameters
        ----------
        name : {"shallow", "shelf", "hard", "deep"}
            Their water is 80, 300, 200 and 900 m deep.
        **fields
            Any fields to change.
        """
        if name not in LAYERED_EARTHS:
            raise unknown("layered earth", name, LAYERED_EARTHS)
        return LayeredEarth(**LAYERED_EARTHS[name] | fields)

    def model(self) -> Model:
        """Compute the gathers, as a `Model`."""
        offsets = self.near_offset + self.spacing * np.arange(self.fold)
        primaries, with_multiples = self.traces(self._spectra(offsets))
        signal = with_multiples if self.multiples else primaries
        recorded = [signal + self.ambient_noise(n + 1, primaries) for n in range(self.cmps)]
        gathers = Gathers.from_arrays(recorded, offsets, self.interval)
        return Model(gathers, np.tile(primaries, (self.cmps, 1, 1)), self.velocity)

    @cached_property
    def velocity(self) -> VelocityField:
        """The true RMS velocities, at the sea floor and at every fourth reflector."""
        times, rms = (values[::_PICK_EVERY] for values in rms_velocities(*self.layers[:2]))
        return VelocityField([VelocityFunction(times.round(6), rms.round(1))])

    @cached_property
    def layers(self) -> tuple[Floats, Floats, Floats]:
        """(layer,) thicknesses in m, velocities in m/s and densities, with the water first."""
        below = max(self.duration - 2 * self.water_depth / WATER_VELOCITY, 0)
        if self.contrast == 0:
            lapses, speeds, densities = np.array([self.duration]), np.zeros(1), np.zeros(1)
        else:
            # One row is drawn for each layer, so a longer record continues the same earth.
            draws = np.random.default_rng(self.seed).random((int(below / 0.008) + 2, 3))
            lapses = 0.008 - 0.022 * np.log1p(-draws[:, 0])
            count = np.searchsorted(np.cumsum(lapses), below) + 2
            lapses = lapses[:count]
            speeds, densities = scipy.special.stdtrit(5, draws[:count, 1:]).clip(-4, 4).T
            speeds[0] = densities[0] = 0
        compaction = 1 - np.exp(-(np.cumsum(lapses) - lapses) / 3)
        speeds = np.exp(0.7 * self.contrast * speeds) * (
            self.floor_velocity + max(4300 - self.floor_velocity, 0) * compaction
        )
        densities = np.exp(0.8 * self.contrast * densities) * (
            self.floor_density + max(2.6 - self.floor_density, 0) * compaction
        )
        return (
            np.append(self.water_depth, speeds * lapses / 2),
            np.append(WATER_VELOCITY, speeds),
            np.append(WATER_DENSITY, densities),
        )

    def _spectra(self, offsets: Floats) -> Complexes:
        """(2, offset, frequency) responses to an impulse, without and with surface multiples."""
        thicknesses, speeds, densities = self.layers
        # Sampling k adds rings of sources. The nearest is too far away to arrive within the record.
        step = 2 * np.pi / (np.abs(offsets).max() + speeds.max() * self.duration)
        counts = (self.widest_wavenumber(self.frequencies, self.water_depth) / step).astype(int) + 1
        wavenumbers = step * np.arange(counts.max())
        weights = step * wavenumbers
        weights[0] = step**2 / 12  # This is the trapezoid rule's correction at the end k = 0.
        hankel = weights * scipy.special.j0(np.outer(offsets, wavenumbers))

        plane_waves = np.zeros((2, len(wavenumbers), len(counts)), complex)
        for column, (frequency, count) in enumerate(zip(self.frequencies, counts, strict=True)):
            totals = frequency / speeds
            totals[1:] *= self.absorption(frequency)
            earth = _reflectivity(wavenumbers[:count], totals**2, thicknesses, densities)
            kz = vertical_wavenumber(totals[0], wavenumbers[:count])
            ends = ghost(kz, self.source_depth) * ghost(kz, self.receiver_depth) / (1j * kz)
            plane_waves[:, :count, column] = ends * earth, ends * earth / (1 + earth)

        straight, mirrored = (
            np.exp(-1j * np.outer(path, self.frequencies) / WATER_VELOCITY) / path[:, None]
            for path in self.direct_paths(offsets)
        )
        return (hankel @ plane_waves.view(float)).view(complex) + straight - mirrored


@kernel
def _reflectivity(
    wavenumbers: Floats, squares: Complexes, thicknesses: Floats, densities: Floats
) -> Complexes:
    """R at the sea surface for each horizontal wavenumber, from each layer's (w / v)². It is built
    from the bottom up: R = exp(-2 i kz h) (r + R') / (1 + r R'), where R' is that of the next."""
    response = np.empty(len(wavenumbers), np.complex128)
    decay = np.empty(len(squares), np.complex128)  # i kz
    for n in range(len(wavenumbers)):
        deepest, lost = 0, 0.0
        decay[0] = _root(wavenumbers[n] ** 2 - squares[0])
        while deepest + 1 < len(squares) and lost < _EXTINCT:
            lost += decay[deepest].real * thicknesses[deepest]
            deepest += 1
            decay[deepest] = _root(wavenumbers[n] ** 2 - squares[deepest])
        below = 0j
        for layer in range(deepest - 1, -1, -1):
            upper, lower = densities[layer + 1] * decay[layer], densities[layer] * decay[layer + 1]
            ratio = (upper - lower + (upper + lower) * below) / (
                upper + lower + (upper - lower) * below
            )
            below = ratio * np.exp(-2 * thicknesses[layer] * decay[layer])
        response[n] = below
    return response


@kernel
def _root(z: complex) -> complex:
    """The principal square root. numba's guards against overflow make its own much slower."""
    larger = np.sqrt((np.sqrt(z.real**2 + z.imag**2) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    if z.real >= 0:
        return complex(larger, smaller)
    return complex(abs(smaller), np.copysign(larger, z.imag))
