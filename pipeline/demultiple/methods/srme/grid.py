"""The offsets and frequencies on which a line's multiples are predicted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from demultiple.arrays import Flags, Floats, Integers
from demultiple.axes import Axes
from demultiple.methods.base.profile import Profile
from demultiple.methods.periodic.fine import ONSET, highest_frequency
from demultiple.methods.periodic.flat_layers import WAVELET_FILTER
from demultiple.methods.periodic.gain import time_gain
from demultiple.methods.periodic.matched import lags
from demultiple.methods.srme.reading import water_velocity
from demultiple.methods.srme.settings import SrmeSettings
from demultiple.transforms.prediction.line_interpolation import LineScales
from demultiple.transforms.radon.aliasing import trace_spacing
from demultiple.velocity import ordinary_velocity

# Between bounce points, in wavelengths at the middle of the band. Steep waves alias beyond a half,
# but the cost grows as the inverse square: 30 % less gained 0.5 dB in a line's gathers.
_LONGEST_STEP = 0.65
_HALF_WIDTHS = (3, 8)  # the fewest and the most CMPs that interpolation looks to either side
# Against what wraps round in time: the padded length over the record's, and nepers over it.
_PADDING, _DAMPING = 1.6, 3.0
_BAND_BYTES = 48 * 2**20  # of one volume's spectra, that a task holds at a time
_EARLIEST = 1.5  # times the water bottom's time, above which no multiple is looked for
_FASTER = 1.2  # than water, which a multiple may seem over a slope or through the beds
_POINT_SOURCE = 0.5  # the power of time that makes a point source's spreading that of a line
_MANY_ORDERS = 7  # round trips in the water that a record holds; small errors then add up
_GAP = 1.2  # times the nearest offset, at which the water layer's term has faded out
_REFLECTION = 1.0  # periods past the horizon, where the water bottom's reflection ends
# Of the water bottom's time. Advanced by all of it, each peg-leg would fall on its primary.
_MOST_ADVANCE = 0.6


@dataclass(frozen=True)
class Grid:
    """How the spectra of a line are sampled. Time is in samples from time zero.

    step, offsets, aperture: the spacing of the offsets, and how many steps the other two are.
    lead: the record's first sample. samples, length: up to its end, and with padding.
    bands, bins: the frequencies are held in `bands` of `bins` each.
    period: the dominant period. filter_scale: the matching filter's length over the usual one.
    unit: a power of two near the data's amplitude. water_bottom: its usual time.
    nearest: the usual near offset. gap: the offsets of the water layer's term, or 0 without one.
    """

    scales: LineScales
    step: float
    offsets: int
    aperture: int
    lead: int
    samples: int
    length: int
    bands: int
    bins: int
    period: float
    filter_scale: float
    gain_power: float
    unit: float
    water_bottom: float
    nearest: float
    gap: int

    @staticmethod
    def of(
        step: SrmeSettings, axes: Axes, profile: Profile, far: float, unit: float, bottom: float
    ) -> Grid:
        """For a `step` whose form is chosen. `far` is the longest offset, and `bottom` is in s."""
        assert step.cmp_spacing
        water, twice = water_velocity(step, profile), 2 * step.cmp_spacing
        ratio = _LONGEST_STEP * water * profile.middle_period / twice
        spacing = twice * (np.floor(ratio) if ratio >= 1 else 1 / np.ceil(1 / ratio))
        nearest = float(min(profile.typical_offsets))
        own_spacing = trace_spacing(np.array(profile.typical_offsets) - nearest)
        half_width = int(np.clip(np.ceil(own_spacing / twice), *_HALF_WIDTHS))
        scales = LineScales(
            step.cmp_spacing, water * profile.period, (water * axes.interval) ** -2.0, half_width
        )
        lead = round(axes.start / axes.interval)
        samples = max(lead + axes.samples, 1)
        length = scipy.fft.next_fast_len(int(_PADDING * samples) + 64, real=True)
        bins = int(np.clip(highest_frequency(profile) * axes.interval * length, 2, length // 2))
        offsets, aperture = round(far / spacing) + 1, int(np.ceil((step.aperture or 0) / spacing))
        held = 2 * (offsets + aperture) * spacing / twice * offsets * bins * 8
        bands = int(np.clip(np.ceil(held / _BAND_BYTES), 1, bins))
        depth, rings = water * bottom / 2, samples * axes.interval > _MANY_ORDERS * bottom
        is_shallow = step.water_layer and nearest > (depth / 2 if rings else depth)
        return Grid(
            scales=scales,
            step=float(spacing),
            offsets=offsets,
            aperture=min(aperture, offsets),
            lead=lead,
            samples=samples,
            length=length,
            bands=bands,
            bins=-(-bins // bands),
            period=profile.period / axes.interval,
            filter_scale=step.filter_scale(profile),
            gain_power=step.gain_power or 0,
            unit=unit,
            water_bottom=bottom / axes.interval,
            nearest=nearest,
            gap=min(int(np.ceil(_GAP * nearest / spacing)), offsets) if is_shallow else 0,
        )

    @property
    def cmps_per_step(self) -> float:
        return self.step / (2 * self.scales.cmp_spacing)

    @property
    def halo(self) -> int:
        """How many places to either side a prediction reads."""
        return int(np.ceil(self.offsets * self.cmps_per_step))

    @property
    def filter_lags(self) -> Integers:
        usual = lags(*WAVELET_FILTER, self.filter_scale * self.period)
        return usual[usual >= -_MOST_ADVANCE * self.water_bottom]

    @property
    def terms(self) -> int:
        """How many the prediction has, each with a filter of its own."""
        return 2 if self.gap else 1

    @property
    def margin(self) -> int:
        """The samples by which a prediction runs on past the record, for its filter to draw on."""
        return min(-int(self.filter_lags[0]), self.length - self.samples)

    def weights(self, margin: int = 0) -> Floats:
        """(time,): what the samples are multiplied by before their spectra are taken."""
        clock = np.arange(self.samples + margin)
        gain = time_gain(len(clock), self.water_bottom, self.gain_power - _POINT_SOURCE)
        return (np.exp(-_DAMPING * clock / self.length) / gain).astype(np.float32)

    def responses(self, taps: Floats) -> Floats:
        """(term, frequency) of the (term, lag) `taps` of filters, for spectra with `weights`."""
        omega = (2j * np.pi * np.arange(self.bands * self.bins) + _DAMPING) / self.length
        return (taps @ np.exp(-np.outer(self.filter_lags, omega))).astype(np.complex64)

    def in_gap(self, bottom: float) -> Floats:
        """(gap, time) from 1 to 0: the reflection of a water `bottom` at that sample, weighted by
        how far it lies from the recorded offsets."""
        distances = self.step * np.arange(self.gap)[:, None]
        ends = np.hypot(bottom + _REFLECTION * self.period, distances * self.scales.water**0.5)
        above = np.clip((ends - np.arange(self.samples)) / self.period + 0.5, 0, 1)
        return (above * np.cos(np.pi / 2 * distances / (_GAP * self.nearest)) ** 2).astype("f4")

    def recorded(self, distances: Floats, live: Flags) -> Flags:
        """(cmp, offset): false at the grid's offsets that cannot be interpolated from traces at the
        (cmp, slot) `distances`. Those are the near ones of a CMP in shallow water that lacks them:
        its traces show the water bottom only among the guided waves."""
        nearest = np.where(live, distances, np.inf).min(1)
        nearest = scipy.ndimage.minimum_filter1d(nearest, 2 * self.scales.half_width + 1)
        wanted = np.maximum(self.step * np.arange(self.offsets), self.nearest)
        return (nearest[:, None] <= wanted + 2 * self.scales.cmp_spacing) | (not self.gap)

    def below_first_multiple(self, bottom: float, distances: Floats, samples: int) -> Floats:
        """(trace, time) from 0 to 1, for a water `bottom` at that sample. The matching filter is
        not fitted above the first multiple, so what it puts there must stay out of the primaries.
        """
        top = max(2 * bottom - ONSET * self.period, _EARLIEST * bottom)
        tops = np.sqrt(top**2 + self.scales.water * distances[:, None] ** 2 / _FASTER**2)
        return np.clip((np.arange(samples) - tops) / self.period + 1, 0, 1).astype(np.float32)

    def slowness2(self, bottom: float, profile: Profile) -> Floats:
        """(time,) 1 / v² of ordinary sediments below a water bottom at that sample."""
        interval = profile.interval
        velocity = ordinary_velocity(
            interval * np.arange(self.samples), interval * bottom, profile.period
        )
        return (velocity * profile.metre * interval) ** -2.0
