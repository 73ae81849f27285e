"""What is measured once on a whole survey, so that no CMP's result depends on its chunk."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import band_of
from demultiple.transforms.radon.patterns import common_patterns
from demultiple.units import metre_in

GEOMETRY_SAMPLE = 256  # CMPs whose offsets are looked at
SPECTRUM_SAMPLE = 8  # CMPs whose samples are looked at
LONGEST_MS = 20_000  # of any window or moveout in a setting


@dataclass(frozen=True)
class Profile:
    """A survey's sampling, band and usual geometry.

    Attributes
    ----------
    samples : int
        The samples in a trace.
    interval : float
        The sample interval, in s.
    low_frequency, high_frequency : float
        In Hz: a quarter and 99.9 % of the energy lie below them. They are rounded, so that a small
        change in the data seldom moves them.
    typical_offsets : tuple of float
        The sorted absolute offsets of a gather of high fold.
    patterns : tuple of tuple of float
        Offset patterns that many gathers share, most used first.
    length_unit : str or None
        "m" or "ft", if the survey declares it or its velocities show it.
    """

    samples: int
    interval: float
    low_frequency: float
    high_frequency: float
    typical_offsets: tuple[float, ...]
    patterns: tuple[tuple[float, ...], ...]
    length_unit: str | None = None

    @property
    def period(self) -> float:
        """The dominant period, that of the low frequency, in s. It scales gates and moveouts."""
        return 1 / self.low_frequency

    @property
    def period_samples(self) -> float:
        """The dominant period in samples, rounded so that it is the same at any interval."""
        return round(self.period / self.interval, 6)

    @property
    def middle_period(self) -> float:
        """The period in s at the geometric middle of the band, which sets how finely moveouts can
        be told apart. Noise can raise the high frequency, so two octaves count at most."""
        return self.period / min(self.high_frequency / self.low_frequency, 4) ** 0.5

    @property
    def metre(self) -> float:
        """A metre in the survey's unit of length, which its offsets suggest if none is known."""
        return metre_in(self.length_unit, max(self.typical_offsets, default=0))

    def rounded_ms(self, value: float) -> float:
        """Round a time to three digits when it is counted in samples.

        So it reads well in run.json, and a survey at another scale gets the same samples.

        Parameters
        ----------
        value : float
            The time in ms, as is the result.
        """
        samples = _to_digits(_to_digits(value / (1e3 * self.interval), 9), 3)
        return min(max(_to_digits(1e3 * self.interval * samples, 12), -LONGEST_MS), LONGEST_MS)

    def periods_ms(self, count: float) -> float:
        """Return a length in ms, rounded for a setting.

        Parameters
        ----------
        count : float
            The length in dominant periods.
        """
        return self.rounded_ms(1e3 * count * self.period)

    @staticmethod
    def from_dict(described: Mapping[str, Any]) -> Profile:
        """Make a profile again from what a run kept. Raises ValueError, TypeError or KeyError.

        Parameters
        ----------
        described : mapping
            Its fields, as JSON holds them.
        """
        low, high = (float(described[f"{end}_frequency"]) for end in ("low", "high"))
        if not 0 < low <= high < np.inf:
            raise ValueError("the band of a profile must be of positive frequencies")
        return Profile(
            samples=int(described["samples"]),
            interval=float(described["interval"]),
            low_frequency=low,
            high_frequency=high,
            typical_offsets=tuple(map(float, described["typical_offsets"])),
            patterns=tuple(tuple(map(float, pattern)) for pattern in described["patterns"]),
            length_unit=described["length_unit"],
        )

    @staticmethod
    def of(gathers: Gathers) -> Profile:
        """Measure gathers in memory.

        Parameters
        ----------
        gathers : Gathers
            They are taken as a whole survey.
        """
        some, few = (evenly_spaced(len(gathers), n) for n in (GEOMETRY_SAMPLE, SPECTRUM_SAMPLE))
        return Profile.measure(
            gathers.offsets[some],
            gathers.live[some],
            (gathers.amplitude[index][gathers.live[index]] for index in few),
            gathers.amplitude.shape[2],
            gathers.interval,
        )

    @staticmethod
    def measure(
        offsets: Iterable[Floats],
        live: Iterable[Flags],
        traces: Iterable[Floats],
        samples: int,
        interval: float,
    ) -> Profile:
        """Measure a survey from a sample of its CMPs.

        Parameters
        ----------
        offsets, live : iterable of ndarray, (offset,)
            The offsets and the live flags of each of some CMPs.
        traces : iterable of ndarray, (trace, time)
            The live traces of each of a few CMPs.
        samples : int
            The samples in a trace.
        interval : float
            The sample interval, in s.
        """
        spreads = [np.sort(np.abs(x[usable])) for x, usable in zip(offsets, live, strict=True)]
        typical = sorted(spreads, key=lambda spread: len(np.unique(spread)))[3 * len(spreads) // 4]
        patterns = tuple(tuple(pattern.tolist()) for pattern in common_patterns(spreads))
        low, high = band_of(traces, samples)
        return Profile(
            samples, interval, low / interval, high / interval, tuple(typical.tolist()), patterns
        )


def evenly_spaced(count: int, most: int) -> Integers:
    """Up to `most` indices spread over `count`. The golden ratio sets them off a regular grid,
    which could fall on every second CMP and miss half of a marine line's patterns."""
    if count <= most:
        return np.arange(count)
    jitter = np.arange(1, most + 1) * 0.6180339887 % 1
    return np.unique(((np.arange(most) + jitter) * count / most).astype(np.int64))


def high_fold_rows(fold: Integers, among: Flags | None = None, share: float = 0.8) -> Integers:
    """The rows whose fold is at least `share` of the full fold, of all or of those `among` them.

    The full fold is the 90th percentile, so that a few overfull CMPs do not set it.
    """
    rows = np.arange(len(fold)) if among is None else np.flatnonzero(among)
    return rows[fold[rows] >= share * np.quantile(fold[rows], 0.9)]


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
