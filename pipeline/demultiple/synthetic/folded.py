"""A 2-D earth that repeats along the line, and its response to plane waves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError
from demultiple.synthetic.recording import (
    WATER_DENSITY,
    Recording,
    rms_velocities,
    vertical_wavenumber,
)
from demultiple.units import WATER_VELOCITY

_UNITS = 4
_GRADIENT = 600.0  # The velocity gains this many m/s in a second of two-way time.
_HARMONICS = 16
_OUTLINE = 1024  # Shapes are drawn at this many points in a period.


@dataclass(frozen=True)
class Unit:
    """A slab of one velocity, whose beds are contrasts in density that share one fold.

    relief: (point,) m by which the beds lie below their crests, over one period.
    crests, strengths: (bed,) depths below the slab's top in m, and reflection coefficients.
    diffractors: (diffractor, 3) x, depth below the top, and reflection coefficient times width.
    """

    thickness: float
    velocity: float
    relief: Floats
    crests: Floats
    strengths: Floats
    diffractors: Floats

    def between(self, top: float, base: float) -> Unit:
        """The part between two depths below the slab's top, with the beds whose crests it holds."""
        top, base = max(top, 0), min(base, self.thickness)
        beds = (top <= self.crests) & (self.crests < base)
        depths = self.diffractors[:, 1]
        return replace(
            self,
            thickness=base - top,
            crests=self.crests[beds] - top,
            strengths=self.strengths[beds],
            diffractors=self.diffractors[(top <= depths) & (depths < base)] - (0, top, 0),
        )

    def above(self, surface: Floats) -> Unit:
        """Without the beds that would cut a surface, at (point,) depths below the slab's top."""
        beds = self.crests < (surface - self.relief).min()
        return replace(self, crests=self.crests[beds], strengths=self.strengths[beds])


@dataclass(frozen=True)
class Formation:
    """Rock under an interface that bends the waves which cross it.

    top: (point,) m by which the interface lies below the last unit above it, or the sea surface.
    units: they start at its deepest point, and the first one's rock fills the space above.
    """

    top: Floats
    density: float
    units: tuple[Unit, ...]


@dataclass(frozen=True)
class FoldedEarth:
    """`floor` is the (point,) water depth over one `period`, in m. It is the top of the first
    `Formation`, which has the `units`. Any others are `buried` under that, from the top down."""

    period: float
    floor: Floats
    floor_density: float
    units: tuple[Unit, ...]
    buried: tuple[Formation, ...] = ()

    @staticmethod
    def random(survey: Recording, period: float, dip: float, diffractors: int) -> FoldedEarth:
        """An earth whose slopes reach about `dip` degrees, with `diffractors` in each unit."""
        random = np.random.default_rng(survey.seed)
        slope = np.tan(np.radians(dip))
        floor = _undulation(random, period, slope, decay=1.7)
        floor *= min(1, 0.4 * survey.water_depth / max(np.abs(floor).max(), 1e-9))
        floor += survey.water_depth
        lapse = max(survey.duration - 2 * floor.max() / WATER_VELOCITY, 0.1) / _UNITS
        relief, units = _undulation(random, period, slope, decay=3), []
        for number in range(_UNITS):
            velocity = survey.floor_velocity + _GRADIENT * lapse * number
            thickness, beds = velocity * lapse / 2, int(lapse / 0.03) + 1
            relief = 0.8 * relief + _undulation(random, period, slope / 2, decay=3)
            crests = random.uniform(0, thickness, beds)
            strengths = survey.contrast * random.standard_t(5, beds).clip(-4, 4)
            points = random.uniform((0, 0, 60), (period, thickness, 120), (diffractors, 3))
            points[:, 2] *= survey.contrast
            units.append(
                Unit(thickness, velocity, relief - relief.min(), crests, strengths, points)
            )
        return FoldedEarth(period, floor, survey.floor_density, tuple(units))

    def with_body(
        self,
        *,
        cover: float,
        thickness: float,
        velocity: float,
        density: float,
        dip: float,
        seed: int,
    ) -> FoldedEarth:
        """Part the units at `cover` m below their top, and put a body with no beds between.

        Its top slopes by up to `dip` degrees, and its base follows the fold beneath. `thickness` is
        the distance in m from the top's deepest point to the base's highest.
        """
        random = np.random.default_rng(seed).spawn(1)[0]
        top = _undulation(random, self.period, np.tan(np.radians(dip)), decay=2)
        top -= top.min()
        over, under = [], []
        for unit in self.units:
            if cover > 0:
                over.append(unit.between(0, cover).above(cover + top))
            if cover < unit.thickness:
                under.append(unit.between(cover, unit.thickness))
            cover -= unit.thickness
        if not under:
            raise InputError("the body lies below the end of the record; reduce body_cover")
        no_beds = np.empty(0)
        rock = Unit(thickness, velocity, np.zeros(_OUTLINE), no_beds, no_beds, np.empty((0, 3)))
        body = Formation(top, density, (rock,))
        beneath = Formation(under[0].relief, self.floor_density, tuple(under))
        return replace(self, units=tuple(over), buried=(body, beneath))

    @property
    def formations(self) -> tuple[Formation, ...]:
        return (Formation(self.floor, self.floor_density, self.units), *self.buried)

    def picks(self, x: float) -> tuple[Floats, Floats]:
        """Vertical two-way times in s and RMS velocities at `x`, three for each unit. The top of
        every formation has one."""
        thicknesses, speeds = [0.0], [WATER_VELOCITY]
        for formation in self.formations:
            top = float(self._at(formation.top, np.array(x)))
            thicknesses[-1] += top
            thirds = np.repeat([unit.thickness / 3 for unit in formation.units], 3)
            thirds[0] += formation.top.max() - top
            thicknesses.extend(thirds)
            speeds.extend(np.repeat([unit.velocity for unit in formation.units], 3))
        return rms_velocities(np.array(thicknesses), np.array(speeds))

    def reflection(self, frequency: complex, absorption: complex, kx: Floats) -> Complexes:
        """The (up, down) matrix that turns plane waves exp(-i kx x) that leave the sea surface
        into those that come back to it, each scaled to unit energy flux. For each formation, from
        the deepest up,

            R = F + U B (I - F' B)⁻¹ D.

        F and F' reflect from above and below its top, D and U cross that, and B is the sum of its
        beds and the R of the next formation. Each carries the waves to the points of an interface
        and away again, as in Berkhout's (1982) W R W. The `kx` must be 2 pi / period apart.
        """
        # The grid holds every difference of two wavenumbers that a slope of 35 degrees can couple.
        count = int(1.25 * len(kx)) + 2 * _HARMONICS
        x = self.period * np.arange(count) / count
        along = np.exp(-1j * np.outer(kx, x)).astype(np.complex64) / np.float32(np.sqrt(count))
        back = along.conj()

        def response(
            formations: tuple[Formation, ...], kz_above: Complexes, density_above: float
        ) -> Complexes:
            formation, deeper = formations[0], formations[1:]
            slabs = [
                vertical_wavenumber(frequency * absorption / unit.velocity, kx)
                for unit in formation.units
            ]
            beds = np.zeros((len(kx), len(kx)), np.complex64)
            above = np.ones((len(kx), 1), np.complex64)
            for unit, kz in zip(formation.units, slabs, strict=True):
                to_fold = _carried(kz, self._at(unit.relief, x))
                to_beds = above * _carried(kz, unit.crests)
                stacked = (to_beds * unit.strengths.astype(np.float32)) @ to_beds.T
                beds += stacked * ((back * to_fold) @ (along * to_fold).T)
                places, depths, sizes = unit.diffractors.T
                to_points = above * _carried(kz, depths)
                phases = np.exp(-1j * np.outer(kx, places))
                beds += (to_points * phases.conj() * sizes / self.period) @ (to_points * phases).T
                above = above * _carried(kz, np.array([unit.thickness]))
            if deeper:
                beds += above * response(deeper, slabs[-1], formation.density) * above.T

            upper, lower = formation.density * kz_above, density_above * slabs[0]
            coefficient = (upper - lower) / (upper + lower)
            reflected, crossed = _paired(coefficient), _paired(np.sqrt(1 - coefficient**2))
            depths = self._at(formation.top, x)
            over = _carried(kz_above, depths)
            under = _carried(slabs[0], formation.top.max() - depths)
            from_above, to_above = (along * over).T, back * over
            from_below, to_below = (along * under).T, back * under
            turned_down = reflected * (to_below @ from_below)
            ringing = np.eye(len(kx), dtype=np.complex64) + turned_down @ beds
            down = scipy.linalg.lu_solve(
                scipy.linalg.lu_factor(ringing), crossed * (to_below @ from_above)
            )
            up = crossed * (to_above @ from_below)
            return reflected * (to_above @ from_above) + up @ (beds @ down)

        water = vertical_wavenumber(frequency / WATER_VELOCITY, kx)
        return response(self.formations, water, WATER_DENSITY)

    def _at(self, shape: Floats, x: Floats) -> Floats:
        return np.interp(x, self.period * np.arange(_OUTLINE) / _OUTLINE, shape, period=self.period)


def _undulation(random: np.random.Generator, period: float, slope: float, decay: float) -> Floats:
    """(point,) heights in m about zero, whose n-th harmonic has the size n^-decay."""
    orders = np.arange(1, _HARMONICS + 1)[:, None]
    angles = 2 * np.pi * (orders * np.arange(_OUTLINE) / _OUTLINE + random.random(orders.shape))
    heights = (np.cos(angles) / orders ** float(decay)).sum(0)
    return heights * slope / np.abs(np.gradient(heights, period / _OUTLINE)).max()


def _carried(kz: Complexes, depths: Floats) -> Complexes:
    """(wavenumber, depth) exp(-i kz z), from real functions since numpy vectorises only those."""
    z = depths.astype(np.float32)
    phase, loss = np.outer(kz.real.astype(np.float32), z), np.outer(kz.imag.astype(np.float32), z)
    # Waves that have died out become zero, since products of tiny numbers are very slow.
    size = np.exp(loss.clip(-12, None)) * (loss > -12)
    return size * np.cos(phase) - 1j * (size * np.sin(phase))


def _paired(coefficients: Complexes) -> Complexes:
    """The mean of a plane-wave coefficient at the angles of arrival and of departure."""
    return (np.add.outer(coefficients, coefficients) / 2).astype(np.complex64)
