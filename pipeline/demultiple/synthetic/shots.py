"""A line of towed-streamer shots over a 2-D earth, by one-way wave propagation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from demultiple.arrays import Complexes, Floats, Integers
from demultiple.errors import InputError, unknown
from demultiple.gathers import Gathers
from demultiple.synthetic.events import Model
from demultiple.synthetic.folded import FoldedEarth
from demultiple.synthetic.recording import Recording, ghost, vertical_wavenumber
from demultiple.synthetic.shot_presets import SHOT_LINES, SMALL_SHOT_LINES
from demultiple.units import WATER_VELOCITY
from demultiple.velocity import VelocityField, VelocityFunction

_STEEPEST_BODY = 35.0  # degrees
_PICK_EVERY = 8  # CMPs


@dataclass(frozen=True)
class Shots(Model):
    """A `Model` in shot order.

    Its arrays are (shot, channel, time), and ``gathers.cmp`` holds the field record numbers. An
    offset is the receiver's x less the source's.

    Attributes
    ----------
    source_x : (shot,) array
        Where each shot was fired, in m.
    cmp : (shot, channel) array of int
        Each trace's CMP number. The picks are placed by these.
    """

    source_x: Floats
    cmp: Integers

    @property
    def receiver_x(self) -> Floats:
        """The (shot, channel) positions of the receivers, in m."""
        return self.source_x[:, None] + self.gathers.offsets

    def model(self) -> Model:
        """Sort the same traces into CMP gathers, as a `Model`."""
        shots = self.gathers
        gathers = Gathers.from_arrays(
            self.by_cmp(shots.amplitude),
            self.by_cmp(shots.offsets),
            shots.interval,
            cmp=np.unique(self.cmp),
            live=self.by_cmp(shots.live),
        )
        return Model(gathers, self.by_cmp(self.primaries), self.velocity)

    def by_cmp(self, values: Floats) -> Floats:
        """Sort values of the traces as `model` sorts the traces.

        Parameters
        ----------
        values : (shot, channel, ...) array
            Anything that each trace has.

        Returns
        -------
        (cmp, offset, ...) array
            The near offsets come first, and slots that are left over hold zeros.
        """
        order = np.lexsort((np.abs(self.gathers.offsets).ravel(), self.cmp.ravel()))
        _, starts, rows = np.unique(self.cmp.ravel()[order], return_index=True, return_inverse=True)
        slots = np.arange(len(order)) - starts[rows]
        gathered = np.zeros((len(starts), slots.max() + 1, *values.shape[2:]), values.dtype)
        gathered[rows, slots] = values.reshape(-1, *values.shape[2:])[order]
        return gathered


@dataclass(frozen=True, kw_only=True)
class ShotLine(Recording):
    """End-on shots from a line source, over a rough sea floor, folded beds and diffractors.

    The vessel sails toward greater x, so offsets are negative. At each frequency the earth is a
    matrix R between plane waves, and the sea surface's feedback is solved as (I + R)⁻¹ R. That
    takes in every angle and the whole surface, whatever the spread and the trace spacing. The
    true primaries are R alone, with the ghosts and the direct wave, and without noise.

    A body of another rock, such as salt or chalk, can lie among the beds. Its top and base reflect
    and refract as the sea floor does, so it pulls up and distorts all that lies under it.

    The limits are those of one-way propagation. No part of an interface shades another or reflects
    onto it. Coefficients are taken at a wave's angle from the vertical, not from the normal, so a
    steep flank gives the right times but only rough amplitudes, and energy is not conserved
    exactly. The body is a sheet that neither overhangs nor pinches out, and no bed ends against it.
    Outside it the velocity changes with depth only, and beds reflect alike at all angles. The only
    interbed multiples are those that turn down at the sea floor or at the body's top or base, and
    they count as primaries. There are no shear waves or diving waves.

    The earth repeats after `period` channel spacings, so more shots cost only their noise. The
    time taken grows as the square of the `period`.

    It also takes the keywords of `Recording`, with other defaults for those that are listed here.

    Parameters
    ----------
    shots, channels : int
        The number of shots, and that of the streamer's channels.
    shot_step : int
        The distance between shots, in channel spacings.
    period : int
        The length after which the earth repeats, in channel spacings.
    dip : float
        The water bottom's steepest slope, in degrees.
    diffractors : int
        Their number in one `period` of each of the four units of beds.
    body_thickness : float
        The distance in m from the deepest point of the body's top to the highest of its base.
        With 0 there is no body.
    body_cover : float
        The distance in m from the deepest point of the water bottom to the body's crest.
    body_velocity, body_density : float
        In m/s and g/cm³. The defaults are those of salt.
    body_dip : float
        The steepest slope of the body's top, in degrees, up to 35. Its base is folded as the beds.
    spacing, samples, high_cut_hz, water_depth
        As in `Recording`. The water depth is the mean one.

    Examples
    --------
    >>> from demultiple.synthetic import ShotLine
    >>> shots = ShotLine.small(shots=4, channels=6, samples=100, period=16).records()
    >>> shots.gathers.amplitude.shape, shots.model().gathers.amplitude.shape
    ((4, 6, 100), (12, 3, 100))
    """

    shots: int = 120
    channels: int = 48
    shot_step: int = 1
    spacing: float = 25.0
    samples: int = 500
    high_cut_hz: float = 40.0
    water_depth: float = 250.0
    period: int = 128
    dip: float = 8.0
    diffractors: int = 2
    body_thickness: float = 0.0
    body_cover: float = 150.0
    body_velocity: float = 4500.0
    body_density: float = 2.15
    body_dip: float = 35.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.shots, self.channels, self.shot_step, self.period) < 1:
            raise InputError("shots, channels, shot_step and period must each be at least 1")
        if self.body_thickness < 0:
            raise InputError("body_thickness must not be negative")
        if min(self.body_cover, self.body_velocity, self.body_density) <= 0:
            raise InputError("body_cover, body_velocity and body_density must each be positive")
        if not 0 <= self.body_dip <= _STEEPEST_BODY:
            raise InputError(f"body_dip must be from 0 to {_STEEPEST_BODY:g} degrees")

    @staticmethod
    def preset(name: str, *, small: bool = False, **fields: Any) -> ShotLine:
        """A line over an earth that is hard on some method.

        Parameters
        ----------
        name : {"salt", "platform"}
            "salt" has a rugged body of 4500 m/s under a sloping sea floor. No picks flatten the
            primaries at and under the body, so a Radon filter on its own takes them.
            "platform" has 100 m of water over a hard floor and a thick hard bed, with gentle
            structure. The nearest offset is 150 m, and strong peg-legs lie on the deep primaries.
        small : bool
            Whether to give a smaller line in a lower band, which is quick enough for tests.
        **fields
            Any fields to change.
        """
        if name not in SHOT_LINES:
            raise unknown("line of shots", name, SHOT_LINES)
        size = SMALL_SHOT_LINES[name] if small else {}
        return ShotLine(**SHOT_LINES[name] | size | fields)

    @staticmethod
    def small(**fields: Any) -> ShotLine:
        """A line of 48 shots into 24 channels, which is quick enough for tests.

        Parameters
        ----------
        **fields
            Any fields to change.
        """
        size: dict[str, Any] = {
            "shots": 48,
            "channels": 24,
            "samples": 300,
            "period": 40,
            "water_depth": 180.0,
        }
        return ShotLine(**size | fields)

    def model(self) -> Model:
        """Compute the whole line in CMP gathers, as a `Model`."""
        return self.records().model()

    def records(self, numbers: ArrayLike | None = None) -> Shots:
        """Compute shot records, as `Shots`.

        Parameters
        ----------
        numbers : array of int, optional
            The field record numbers, which count from 1. By default all.
        """
        record = np.arange(1, self.shots + 1) if numbers is None else np.atleast_1d(numbers)
        primaries, with_multiples = self._period_of_shots[:, (record - 1) % self._distinct_shots]
        noise = list(map(self.ambient_noise, record.tolist(), primaries))
        recorded = (with_multiples if self.multiples else primaries) + np.array(noise)
        gathers = Gathers.from_arrays(recorded, self._offsets, self.interval, cmp=record)
        stations = self.shot_step * (record - 1)
        cmp = 2 * stations[:, None] + self.channels - np.arange(self.channels)
        return Shots(
            gathers, primaries, self.velocity, self._first_x + self.spacing * stations, cmp
        )

    @cached_property
    def earth(self) -> FoldedEarth:
        earth = FoldedEarth.random(self, self.period * self.spacing, self.dip, self.diffractors)
        if not self.body_thickness:
            return earth
        return earth.with_body(
            cover=self.body_cover,
            thickness=self.body_thickness,
            velocity=self.body_velocity,
            density=self.body_density,
            dip=self.body_dip,
            seed=self.seed,
        )

    @cached_property
    def velocity(self) -> VelocityField:
        """The RMS velocities straight below every eighth CMP. They take no account of dip."""
        last = 2 * self.shot_step * (self.shots - 1) + self.channels
        functions = []
        for cmp in sorted({*range(1, last, _PICK_EVERY), last}):
            x = self._first_x + (self._offsets[-1] + self.spacing * (cmp - 1)) / 2
            times, rms = self.earth.picks(x)
            functions.append(VelocityFunction(times.round(6), rms.round(1), cmp))
        return VelocityField(functions)

    @property
    def _offsets(self) -> Floats:
        return -(self.near_offset + self.spacing * np.arange(self.channels))

    @property
    def _first_x(self) -> float:
        """Where the first shot is fired. The streamer's tail is then one spacing past x = 0."""
        return self.near_offset + self.spacing * self.channels

    @property
    def _distinct_shots(self) -> int:
        return self.period // math.gcd(self.period, self.shot_step)

    @cached_property
    def _period_of_shots(self) -> Floats:
        """(2, shot, channel, time) traces, without and with surface multiples."""
        with threadpool_limits(1):  # The matrices are too small to gain from threads.
            spectra = np.stack([self._response(w) for w in self.frequencies], axis=-1)
        straight, mirrored = (
            scipy.special.hankel2(0, np.outer(path, self.frequencies) / WATER_VELOCITY) / 4j
            for path in self.direct_paths(self._offsets)
        )
        return self.traces(spectra + straight - mirrored)

    @cached_property
    def _combs(self) -> int:
        """A periodic earth couples only wavenumbers that lie on one comb, 2 pi / period apart. With
        2 n combs, the source repeats after 2 n periods, which must be too far away to be recorded.
        Half of the combs mirror the others, so this is n."""
        fastest = 1.1 * self.earth.picks(0)[1][-1]
        if self.body_thickness:  # Head waves run along the body.
            fastest = max(fastest, self.body_velocity)
        return math.ceil((fastest * self.duration - self._offsets[-1]) / (2 * self.earth.period))

    def _response(self, frequency: Complexes) -> Complexes:
        """(2, shot, channel) reflected waves at one frequency."""
        earth, w = self.earth, complex(frequency)
        step = 2 * np.pi / earth.period
        half_width = math.ceil(self.widest_wavenumber(frequency, earth.floor.min()) / step)
        sources = self._first_x + self.spacing * self.shot_step * np.arange(self._distinct_shots)
        total = np.zeros((2, len(sources), self.channels), np.complex64)
        for comb in range(self._combs):
            kx = step * (np.arange(-half_width, half_width) + (comb + 0.5) / (2 * self._combs))
            once = earth.reflection(w, complex(self.absorption(frequency)), kx)
            feedback = scipy.linalg.lu_factor(np.eye(len(kx), dtype=np.complex64) + once)
            both = np.array([once, scipy.linalg.lu_solve(feedback, once)])

            kz = vertical_wavenumber(w / WATER_VELOCITY, kx)
            sent, received = (
                (ghost(kz, depth) / np.sqrt(kz)).astype(np.complex64)[:, None]
                for depth in (self.source_depth, self.receiver_depth)
            )
            at_source = np.exp(1j * np.outer(kx, sources)).astype(np.complex64)
            to_channel = np.exp(-1j * np.outer(kx, self._offsets)).astype(np.complex64)
            # By reciprocity, the mirrored comb has the transposed matrices.
            for matrices, start, spread in (
                (both, at_source, to_channel),
                (both.swapaxes(1, 2), at_source.conj(), to_channel.conj()),
            ):
                upgoing = (matrices @ (sent * start)) * start.conj()
                total += upgoing.swapaxes(1, 2) @ (received * spread)
        return total / (4j * self._combs * earth.period)
