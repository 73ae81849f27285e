"""The settings that Radon methods share, and the transform that they describe."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from demultiple.arrays import Floats
from demultiple.errors import InputError
from demultiple.methods.base.multiple_step import MultipleStep
from demultiple.methods.base.profile import Profile
from demultiple.transforms.radon.aliasing import moveout_range_limit, moveout_step_limit
from demultiple.transforms.radon.grid import BEYOND_ALIAS, RadonGrid
from demultiple.transforms.spectra import Band
from demultiple.units import WATER_VELOCITY, metre_in

MAX_MOVEOUTS = 4000  # More were surely given in the wrong unit.

# These defaults are tuned. At ±30 % the first moves a result by up to 0.5 dB, and the second by
# 1.3 dB either way.
_PREWHITENING_PERCENT = 10.0
_SMALLEST = -3.0  # min_moveout_ms, in dominant periods

# The default max_moveout_ms is at most these fractions of the record's length and of the time that
# sound in water takes along the spread. They are tuned: 30 % less costs over 3 dB above a hard
# water bottom, and 30 % more moves no result by over 0.5 dB.
_OF_RECORD, _OF_CROSSING = 0.3, 0.6
_STEP_MARGIN = 0.95  # The default step stays this far within the one that aliases (Alvarez, 2.28).


class RadonStep(MultipleStep):
    """The base of the steps that work in the parabolic Radon domain.

    Its settings sample the transform d(x, t) = sum_q m(q, t - q (x / x_ref)²), within the aliasing
    limits of Alvarez (1995, section 2.5.1). One that is None is taken from the data. A subclass
    defines `least_range_ms` and `lines`. With `antialias`, each frequency uses only the moveouts
    that it can tell from flat events.
    """

    has_radon_panel = True
    antialias: ClassVar[bool] = True

    min_moveout_ms: float | None = Field(
        None, ge=-10_000, le=0, description="smallest moveout modelled"
    )
    max_moveout_ms: float | None = Field(
        None, gt=0, le=20_000, description="largest moveout modelled"
    )
    moveout_step_ms: float | None = Field(None, gt=0, description="spacing of the moveouts")
    reference_offset: float | None = Field(
        None, gt=0, description="offset at which moveouts are given; auto: each gather's farthest"
    )
    max_frequency_hz: float | None = Field(
        None, ge=0.1, description="nothing is removed above this frequency"
    )
    prewhitening_percent: float | None = Field(
        None,
        ge=0.001,
        le=1e6,
        description="damping of the fit; less is sharper and less stable; "
        f"auto: {_PREWHITENING_PERCENT:g}",
    )
    focusing_depth: float | None = Field(
        None, gt=0, description="use Foster and Mosher's hyperbolas for this depth; auto: parabolas"
    )

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.max_moveout_ms and self.moveout_step_ms:
            smallest = self.min_moveout_ms or 0
            count = (self.max_moveout_ms - smallest) / self.moveout_step_ms
            if not 2 <= count <= MAX_MOVEOUTS:
                raise ValueError(
                    f"moveouts from {smallest:g} to {self.max_moveout_ms:g} ms with "
                    f"moveout_step_ms {self.moveout_step_ms:g} are {count:.0f} steps; "
                    f"use 2 to {MAX_MOVEOUTS}"
                )
        return self

    def least_range_ms(self) -> float:
        """The moveout that the default range must reach for the method to remove anything.

        Returns
        -------
        float
            The moveout in ms, at the reference offset.
        """
        raise NotImplementedError

    def lines(self, times: Floats, share: Floats) -> dict[str, Floats]:
        """The lines of the mute, for the report to draw.

        Parameters
        ----------
        times : ndarray
            (time,) values in s.
        share : ndarray
            (time,) the farthest unmuted offset, as a fraction of the farthest offset.

        Returns
        -------
        dict of ndarray
            The (time,) moveout in ms of each line, by its name.
        """
        raise NotImplementedError

    def resolve(self, profile: Profile) -> Self:
        """Fill in the settings that come from the data.

        The step samples the highest frequency without aliasing. The range is as wide as the low
        frequencies allow; higher ones use the part of it that they can.

        Parameters
        ----------
        profile : Profile
            The survey's sampling, band and geometry.

        Returns
        -------
        RadonStep
            A copy with the range, the step, the highest frequency and the prewhitening.
        """
        frequency = min(self.max_frequency_hz or profile.high_frequency, 0.5 / profile.interval)
        spread, scale = np.array(profile.typical_offsets), self.reference_scale(profile)
        widest = scale * _OF_RECORD * profile.samples * profile.interval
        if len(np.unique(spread)) > 1:
            crossing = spread[-1] / (WATER_VELOCITY * metre_in(profile.length_unit, spread[-1]))
            reference = self.reference_offset or spread[-1]
            alias = moveout_range_limit(spread, reference, profile.low_frequency)
            widest = min(widest, scale * _OF_CROSSING * crossing, BEYOND_ALIAS * alias)
        widest_ms = min(max(1e3 * widest, self.least_range_ms()), 20_000)
        smallest_ms = max(1e3 * scale * _SMALLEST * profile.period, -10_000)
        given = self.min_moveout_ms
        chosen = {
            "max_frequency_hz": round(frequency, 9),
            "prewhitening_percent": self.prewhitening_percent or _PREWHITENING_PERCENT,
            "min_moveout_ms": profile.rounded_ms(smallest_ms) if given is None else given,
            "max_moveout_ms": self.max_moveout_ms or profile.rounded_ms(widest_ms),
            "moveout_step_ms": self.moveout_step_ms
            or profile.rounded_ms(1e3 * _STEP_MARGIN * scale / frequency),
        }
        return type(self)(**self.model_dump() | chosen)

    def warnings(self, profile: Profile) -> list[str]:
        """Say where the moveouts that were given alias.

        Parameters
        ----------
        profile : Profile
            The survey's sampling, band and geometry.

        Returns
        -------
        list of str
            A sentence for the step, for the range, or for each.
        """
        spread = np.array(profile.typical_offsets)
        if len(np.unique(spread)) < 2:
            return []
        resolved = self.resolve(profile)
        frequency = resolved.max_frequency_hz or 0
        reference = self.reference_offset or spread[-1]
        found = []
        coarsest = 1e3 * moveout_step_limit(spread, reference, frequency)
        if self.moveout_step_ms and self.moveout_step_ms > coarsest:
            found.append(
                f"{self.name}.moveout_step_ms = {self.moveout_step_ms:g} aliases above "
                f"{frequency * coarsest / self.moveout_step_ms:.0f} Hz; {frequency:g} Hz needs "
                f"{coarsest:.1f} ms or less"
            )
        widest = 1e3 * moveout_range_limit(spread, reference, frequency)
        span = (self.max_moveout_ms or 0) - (resolved.min_moveout_ms or 0)
        if self.antialias and span > widest and (self.max_moveout_ms or self.min_moveout_ms):
            found.append(
                f"{self.name}: a moveout range of {span:g} ms aliases above "
                f"{frequency * widest / span:.0f} Hz at this trace spacing; moveouts beyond "
                f"{widest:.0f} ms are removed only at the frequencies where they do not alias"
            )
        return found

    def sampling(self, profile: Profile, zone_ms: float) -> tuple[Band, RadonGrid]:
        """The transform of a resolved step. Zero moveout is always one of its rows.

        Parameters
        ----------
        profile : Profile
            The survey's sampling, band and geometry.
        zone_ms : float
            The moveout in ms below which rows may hold primaries. Those rows are the zone.

        Returns
        -------
        band : Band
            The padded length of the traces, and the frequencies that are transformed.
        grid : RadonGrid
            The moveouts, the curve and the prewhitening.
        """
        if not (self.max_moveout_ms and self.moveout_step_ms and self.max_frequency_hz):
            raise InputError(f"{self.name} must be resolved before it is applied")
        step, smallest = self.moveout_step_ms, self.min_moveout_ms or 0
        negative = math.ceil(-smallest / step - 1e-9)
        rows = negative + math.floor(self.max_moveout_ms / step + 1e-9) + 1
        zone = min(negative + math.ceil(zone_ms / step - 1e-9), rows)
        # Half the longest shift is padding enough: what wraps round falls in the top mute.
        longest = (self.max_moveout_ms - smallest) / self.reference_scale(profile)
        padding = min(int(0.45 * longest / 1e3 / profile.interval) + 4, profile.samples)
        band = Band.covering(profile.samples + padding, profile.interval, self.max_frequency_hz)
        return band, RadonGrid(
            first_moveout=-negative * step / 1e3,
            moveout_step=step / 1e3,
            rows=rows,
            zone=zone,
            frequency_step=band.step,
            bins=band.bins,
            prewhitening=(self.prewhitening_percent or _PREWHITENING_PERCENT) / 100,
            reference_offset=self.reference_offset,
            antialias=self.antialias,
            shape="foster-mosher" if self.focusing_depth else "parabolic",
            depth=self.focusing_depth,
        )

    def reference_scale(self, profile: Profile) -> float:
        """The moveout at the reference offset over that at the usual far offset.

        Parameters
        ----------
        profile : Profile
            The survey's sampling, band and geometry.

        Returns
        -------
        float
            The ratio, which is 1 if no reference offset is given.
        """
        far = max(profile.typical_offsets, default=0.0)
        return (self.reference_offset / far) ** 2 if self.reference_offset and far else 1.0
