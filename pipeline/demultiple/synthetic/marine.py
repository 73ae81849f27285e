"""A marine line over a densely layered earth, whose water depth and velocities vary along it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Floats
from demultiple.gathers import Gathers
from demultiple.synthetic.events import Model, draw
from demultiple.units import WATER_VELOCITY
from demultiple.velocity import VelocityField, VelocityFunction

_SWELL_CMPS = 400  # The sea floor and the layers undulate with this wavelength, in CMPs.
_PICK_EVERY = 20  # CMPs
_ORDERS = 3


@dataclass(frozen=True)
class MarineLine:
    r"""A line of CMPs with dense primaries, water-bottom and peg-leg multiples, and white noise.

    Each CMP is a stack of flat layers, whose depths and velocities vary along the line. Reflections
    are Ricker wavelets with two-term AVO, and multiples go up to the third order. Moveout is the
    shifted hyperbola (Castle 1994), so as in the field it is not quite hyperbolic:

    .. math:: t = t_0 (1 - 1/S) + \sqrt{(t_0/S)^2 + x^2 / (S \mu_2)}, \qquad S = \mu_4 / \mu_2^2

    Here :math:`\mu_n` is the mean over time of the nth power of the interval velocity.

    Parameters
    ----------
    cmps : int
        The number of CMPs.
    seed : int
        Seeds the earth and the noise.
    fold : int
        The number of traces in a gather.
    near_offset, spacing : float
        The first offset and the step between offsets, in m.
    samples : int
        The number of samples in a trace.
    interval : float
        The sample interval in s.
    peak_hz : float
        The wavelet's peak frequency.
    water_time : float
        The mean two-way time through the water, in s. It varies by 15 % along the line.
    sea_floor : float
        The water bottom's reflection coefficient.
    noise : float
        The noise's rms, as a fraction of the primaries'.
    irregular : bool
        Whether to move every trace by up to a third of the spacing.
    multiples : bool
        Whether the gathers have multiples.

    Examples
    --------
    >>> from demultiple.synthetic import MarineLine
    >>> MarineLine(fold=24, samples=500).model([10, 11]).gathers.amplitude.shape
    (2, 24, 500)
    """

    cmps: int = 120
    seed: int = 1
    fold: int = 60
    near_offset: float = 150.0
    spacing: float = 50.0
    samples: int = 1000
    interval: float = 0.004
    peak_hz: float = 28.0
    water_time: float = 0.65
    sea_floor: float = 0.38
    noise: float = 0.03
    irregular: bool = False
    multiples: bool = True

    def model(self, numbers: ArrayLike | None = None) -> Model:
        """Make the gathers, as a `Model`.

        Parameters
        ----------
        numbers : array of int, optional
            The CMP numbers, which count from 1. By default all.
        """
        cmp = np.arange(1, self.cmps + 1) if numbers is None else np.atleast_1d(np.asarray(numbers))
        offsets, primaries, unwanted = map(
            np.array, zip(*map(self._gather, cmp.tolist()), strict=True)
        )
        gathers = Gathers.from_arrays(primaries + unwanted, offsets, self.interval, cmp=cmp)
        return Model(gathers, primaries, self.velocity)

    @cached_property
    def velocity(self) -> VelocityField:
        """RMS velocities at every sixth reflector of every twentieth CMP."""
        functions = []
        for cmp in sorted({*range(1, self.cmps, _PICK_EVERY), self.cmps}):
            lapses, speeds = self._layers(cmp)
            times = np.cumsum(lapses)
            rms = np.sqrt(np.cumsum(speeds**2 * lapses) / times)
            functions.append(VelocityFunction(times[::6].round(4), rms[::6].round(1), cmp))
        return VelocityField(functions)

    @cached_property
    def _earth(self) -> tuple[Floats, Floats, Floats, Floats]:
        """For each layer below the water: two-way time, velocity, and its base's AVO terms."""
        random = np.random.default_rng(self.seed)
        lapses = 0.015 + random.gamma(3, 0.01, 2000)
        lapses = lapses[
            np.cumsum(lapses) < max(self.samples * self.interval - self.water_time, 0.2)
        ]
        count = len(lapses)
        speeds = 1750 + 2600 * (1 - np.exp(-np.cumsum(lapses) / 3)) + random.normal(0, 70, count)
        intercepts = 0.03 * random.standard_t(4, count).clip(-6, 6)
        gradients = random.normal(-1, 0.7, count) * intercepts + random.normal(0, 0.03, count)
        return lapses, speeds, intercepts, gradients

    def _layers(self, cmp: int) -> tuple[Floats, Floats]:
        """Two-way times and velocities of the layers at a CMP, the water first."""
        lapses, speeds, _, _ = self._earth
        phase = 2 * np.pi * cmp / _SWELL_CMPS
        water = self.water_time * (1 + 0.15 * np.cos(phase + self.seed))
        folded = lapses * (1 + 0.08 * np.sin(2 * phase + 1.5 * np.cumsum(lapses)))
        faster = speeds * (1 + 0.04 * np.sin(phase / 2))
        return np.append(water, folded), np.append(WATER_VELOCITY, faster)

    def _gather(self, cmp: int) -> tuple[Floats, Floats, Floats]:
        """A CMP's offsets, its primaries, and its multiples plus noise."""
        random = np.random.default_rng([self.seed, cmp])
        offsets = self.near_offset + self.spacing * np.arange(self.fold)
        if self.irregular:
            offsets = (offsets + self.spacing * random.uniform(-1, 1, self.fold) / 3).round()
        primaries = self._events(cmp, offsets, 0)
        unwanted = (
            random.standard_normal(primaries.shape, np.float32) * self.noise * primaries.std()
        )
        for order in range(1, 1 + _ORDERS * self.multiples):
            unwanted += self._events(cmp, offsets, order)
        return offsets, primaries, unwanted

    def _events(self, cmp: int, offsets: Floats, order: int) -> Floats:
        """Every reflection with `order` further round trips in the water."""
        lapses, speeds = self._layers(cmp)
        lapses[0] *= 1 + order
        times = np.cumsum(lapses)
        second, fourth = (np.cumsum(speeds**power * lapses) / times for power in (2, 4))
        shift, x = fourth / second**2, offsets[:, None]
        root = np.sqrt((times / shift) ** 2 + x**2 / (shift * second))
        sine = np.minimum(x / (shift * second * root) * speeds, 1)  # dt/dx times the velocity

        _, _, intercepts, gradients = self._earth
        reflected = np.append(self.sea_floor, intercepts) + np.append(0, gradients) * sine**2
        # A peg-leg's trips can be split between the source's end and the receiver's in order + 1
        # ways.
        paths = np.append(1, np.full(len(intercepts), order + 1))
        amplitudes = reflected * paths * (-self.sea_floor) ** order
        arrivals = times * (1 - 1 / shift) + root
        return draw(arrivals, amplitudes, self.peak_hz, self.samples, self.interval)
