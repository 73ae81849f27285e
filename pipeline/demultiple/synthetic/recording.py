"""What the wave-equation models share: the air gun, the ghosts, absorption and the recorder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.signal

from demultiple.arrays import Complexes, Floats
from demultiple.errors import InputError
from demultiple.units import WATER_VELOCITY

WATER_DENSITY = 1.0  # g/cm³
_BUBBLE_CYCLES = 5.6  # The bubble's period is this many periods of the high cut.
_PADDING = 1.25  # The transform is this many records long.
_WRAPPED = (
    0.005  # This fraction is left of what arrives after the transform's end and wraps around.
)
_FAINTEST = 3e-4  # Frequencies at which the source is weaker than this are not modelled.


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The source, streamer and sediments that `LayeredEarth` and `ShotLine` have in common.

    Spectra are taken at complex frequencies w - i s, which damps the traces by exp(-s t). That
    keeps late reverberations from wrapping around, and is undone afterwards (Bouchon 1981).

    Parameters
    ----------
    seed : int
        Seeds the earth and the noise.
    near_offset, spacing : float
        The distance to the first channel, and that between channels, in m.
    samples : int
        The number of samples in a trace.
    interval : float
        The sample interval in s.
    high_cut_hz : float
        The upper corner of the source's band. The lower one is a tenth of it.
    bubble : float
        The size of each pulse of the air gun's bubble, as a fraction of the one before.
    source_depth, receiver_depth, water_depth : float
        In m. The water must be at least twice as deep as the source and the streamer.
    floor_velocity, floor_density : float
        Those just below the water bottom, in m/s and g/cm³.
    contrast : float
        The typical reflection coefficient of a bed.
    quality : float
        The sediments' Q. The water absorbs nothing.
    noise : float
        The noise's rms, as a fraction of that of the primaries in the record's last quarter.
    multiples : bool
        Whether the recorded traces have the sea surface's multiples.
    """

    seed: int = 1
    near_offset: float = 100.0
    spacing: float = 50.0
    samples: int = 1000
    interval: float = 0.004
    high_cut_hz: float = 50.0
    bubble: float = 0.3
    source_depth: float = 6.0
    receiver_depth: float = 8.0
    water_depth: float = 300.0
    floor_velocity: float = 1700.0
    floor_density: float = 1.8
    contrast: float = 0.03
    quality: float = 150.0
    noise: float = 0.03
    multiples: bool = True

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError("the seed must not be negative")
        if not 0 < 2 * self.high_cut_hz * self.interval < 1:
            raise InputError("the source's high cut must lie below the Nyquist frequency")
        if self.water_depth < 2 * max(self.source_depth, self.receiver_depth):
            raise InputError("the water must be at least twice as deep as the source and streamer")

    @property
    def duration(self) -> float:
        """The length of the record in s."""
        return self.samples * self.interval

    @cached_property
    def frequencies(self) -> Complexes:
        """The complex angular frequencies that are modelled, in rad/s: all that the source has."""
        period = self._length * self.interval
        every = (2 * np.pi * np.arange(self._length // 2 + 1) + 1j * np.log(_WRAPPED)) / period
        strength = np.abs(self.air_gun(every))
        return every[: np.flatnonzero(strength > _FAINTEST * strength.max())[-1] + 1]

    def air_gun(self, frequencies: Complexes) -> Complexes:
        """The source's spectrum, B / (1 - b L exp(-i w T)).

        B is a Butterworth band. The bubble repeats its low frequencies L after the time T, scaled
        by b. Both factors are of minimum phase.

        Parameters
        ----------
        frequencies : (frequency,) complex array
            Angular frequencies in rad/s.
        """
        cut, rate = self.high_cut_hz, 1 / self.interval
        z = np.exp(1j * frequencies * self.interval)

        def butterworth(order: int, corner: float, kind: str) -> Complexes:
            zeros, poles, gain = scipy.signal.butter(order, corner, kind, output="zpk", fs=rate)
            return gain * np.prod((z[:, None] - zeros) / (z[:, None] - poles), axis=1)

        echo = (
            self.bubble * butterworth(1, cut / 3, "low") / z ** round(_BUBBLE_CYCLES * rate / cut)
        )
        return butterworth(10, cut, "low") * butterworth(2, cut / 10, "high") / (1 - echo)

    def traces(self, spectra: Complexes) -> Floats:
        """Make (..., time) records from the earth's responses to an impulse.

        Time zero is at the peak of the pulse's envelope, so that reflections lie at their picks.

        Parameters
        ----------
        spectra : (..., frequency) complex array
            The responses at `frequencies`.
        """
        source = self.air_gun(self.frequencies)
        # Two shallow ghosts act much like a second derivative.
        envelope = np.abs(scipy.fft.ifft(source * self.frequencies**2, self._length))
        peak = envelope.argmax() * self.interval
        source *= np.exp(1j * self.frequencies * peak)
        # A sharp end of the band would ring, and undoing the damping would magnify that.
        source *= np.sin(np.pi / 2 * np.linspace(12, 0, len(source)).clip(0, 1)) ** 2
        damped = scipy.fft.irfft(spectra * source, self._length)[..., : self.samples]
        return (damped / _WRAPPED ** (np.arange(self.samples) / self._length)).astype(np.float32)

    def ambient_noise(self, number: int, primaries: Floats) -> Floats:
        """Make (trace, time) noise in the source's band.

        Parameters
        ----------
        number : int
            That of the gather or shot. It seeds the noise, together with `seed`.
        primaries : (trace, time) array
            They set the noise's level.
        """
        white = np.random.default_rng([self.seed, number]).standard_normal(primaries.shape)
        band = scipy.fft.rfftfreq(self.samples, self.interval) < 1.3 * self.high_cut_hz
        noise = scipy.fft.irfft(scipy.fft.rfft(white) * band, self.samples)
        level = self.noise * primaries[:, -self.samples // 4 :].std()
        return (noise * level / noise.std()).astype(np.float32)

    def absorption(self, frequencies: Complexes) -> Complexes:
        """The factor (i w / w0)^(-1 / pi Q) on a sediment's slowness (Kjartansson 1979).

        The stated velocities hold at w0, which is half the high cut.

        Parameters
        ----------
        frequencies : (frequency,) complex array
            Angular frequencies in rad/s.
        """
        return (1j * frequencies / (np.pi * self.high_cut_hz)) ** (-1 / (np.pi * self.quality))

    def direct_paths(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The distances to each receiver from the source, and from its image in the sea surface.

        Parameters
        ----------
        offsets : (trace,) array
            In m, as the distances are.
        """
        return (
            np.hypot(offsets, self.receiver_depth - self.source_depth),
            np.hypot(offsets, self.receiver_depth + self.source_depth),
        )

    def widest_wavenumber(self, frequencies: Complexes, depth: float) -> Floats:
        """The horizontal wavenumber in rad/m beyond which a wave dies out in the water.

        Parameters
        ----------
        frequencies : (frequency,) complex array
            Angular frequencies in rad/s.
        depth : float
            The depth in m to which the wave must go, and from which it must come back.
        """
        return np.hypot(frequencies.real / WATER_VELOCITY, 6 / depth)

    @property
    def _length(self) -> int:
        return 2 * scipy.fft.next_fast_len(int(_PADDING * self.samples / 2) + 1, real=True)


def vertical_wavenumber(total: Complexes | complex, horizontal: Floats) -> Complexes:
    """kz = sqrt(k² - kx²), on the branch where exp(-i kz z) decays with depth."""
    return -1j * np.sqrt(horizontal**2 - total**2)


def ghost(vertical: Complexes, depth: float) -> Complexes:
    """A plane wave at `depth`, less its image in the sea surface: 2 i sin(kz z)."""
    return 2j * np.sin(vertical * depth)


def rms_velocities(thicknesses: Floats, velocities: Floats) -> tuple[Floats, Floats]:
    """The two-way time and the RMS velocity at the base of each layer."""
    lapses = 2 * thicknesses / velocities
    times = np.cumsum(lapses)
    return times, np.sqrt(np.cumsum(velocities**2 * lapses) / times)
