"""A batch of CMP gathers in memory, with its geometry."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from demultiple.arrays import Flags, Floats, Integers
from demultiple.errors import InputError

HeaderWords = Callable[[Sequence[str]], Mapping[str, Floats]]


@dataclass(frozen=True)
class Gathers:
    """CMP gathers on one time axis. Build them with `Gathers.from_arrays`.

    Attributes
    ----------
    amplitude : ndarray of float32, (cmp, offset, time)
        The samples.
    offsets : ndarray, (cmp, offset)
        The true offsets, signed, in the length unit of the velocities.
    live : ndarray of bool, (cmp, offset)
        Whether each slot holds a usable trace.
    cmp : ndarray of int, (cmp,)
        The CMP numbers.
    interval, start : float
        The sample interval and the time of the first sample, in s.
    bins : ndarray of int, (cmp, 2), or None
        The inline and the crossline, in 3-D.
    water_bottom : ndarray, (cmp,), or None
        The zero-offset time of the survey's water-bottom horizon in s, and NaN where there is no
        sea floor. Without a horizon, each gather's first reflection stands in for it.
    horizons : mapping of str to ndarray, (cmp,)
        The zero-offset times in s of the horizons that steps name, by their files.
    read_headers : callable, or None
        For some names of trace-header words, it returns a (cmp, offset) array for each.
    """

    amplitude: Floats
    offsets: Floats
    live: Flags
    cmp: Integers
    interval: float
    start: float = 0.0
    bins: Integers | None = None
    water_bottom: Floats | None = None
    horizons: Mapping[str, Floats] = field(default_factory=dict)
    read_headers: HeaderWords | None = field(default=None, repr=False, compare=False)

    @staticmethod
    def from_arrays(
        amplitude: ArrayLike,
        offsets: ArrayLike,
        interval: float,
        *,
        start: float = 0.0,
        cmp: ArrayLike | None = None,
        live: ArrayLike | None = None,
        water_bottom: ArrayLike | None = None,
        headers: Mapping[str, ArrayLike] | None = None,
    ) -> Gathers:
        """Check and wrap one gather, or several.

        Parameters
        ----------
        amplitude : array_like, (offset, time) or (cmp, offset, time)
            The samples.
        offsets : array_like, (offset,) or (cmp, offset)
            Signed or absolute, in the length unit of the velocities.
        interval, start : float
            The sample interval and the time of the first sample, in s.
        cmp : array_like of int, (cmp,), optional
            The CMP numbers. By default they count from 1.
        live : array_like of bool, (cmp, offset), optional
            The traces to use. Those that are all zero or hold NaN or infinity are never live.
        water_bottom : array_like, (cmp,), optional
            Its zero-offset time in s. By default it is found from the gathers.
        headers : mapping of str to array_like, (offset,) or (cmp, offset), optional
            The trace-header words that a step names in its `needs_headers`.

        Examples
        --------
        >>> from demultiple import Gathers
        >>> Gathers.from_arrays([[1, 2, 3], [0, 0, 0]], offsets=[50, 100], interval=0.004).live
        array([[ True, False]])
        """
        samples = np.require(amplitude, np.float32, ["C", "W"])
        if samples.ndim == 2:
            samples = samples[None]
        if samples.ndim != 3 or 0 in samples.shape:
            raise InputError(f"amplitude must be (cmp, offset, time), not of shape {samples.shape}")
        if not 0 < interval < 1:
            raise InputError(f"the sample interval is in seconds; {interval} is not one")
        numbers = np.arange(1, len(samples) + 1) if cmp is None else cmp
        distances = _spread("offsets", offsets, samples.shape[:2], np.float64)
        usable = usable_traces(samples) & np.isfinite(distances)
        if live is not None:
            usable &= _spread("live", live, samples.shape[:2], np.bool_)
        numbers = _spread("cmp", numbers, samples.shape[:1], np.int64)
        gathers = Gathers(samples, distances, usable, numbers, float(interval), float(start))
        if water_bottom is not None:
            times = _spread("water_bottom", water_bottom, samples.shape[:1], np.float64)
            gathers = replace(gathers, water_bottom=times)
        if headers is not None:
            words = {n: _spread(n, own, usable.shape, np.float64) for n, own in headers.items()}
            gathers = replace(gathers, read_headers=partial(_given_words, words))
        return gathers

    def __len__(self) -> int:
        return len(self.amplitude)

    def __getitem__(self, which: slice | Integers) -> Gathers:
        return replace(
            self,
            amplitude=self.amplitude[which],
            offsets=self.offsets[which],
            live=self.live[which],
            cmp=self.cmp[which],
            bins=None if self.bins is None else self.bins[which],
            water_bottom=None if self.water_bottom is None else self.water_bottom[which],
            horizons={name: times[which] for name, times in self.horizons.items()},
            read_headers=self.read_headers and partial(_words_at, self.read_headers, which),
        )

    def seed(self, row: int) -> int:
        """Return a seed for a gather's random numbers, which is the same in any run.

        It is the CMP's number or, in 3-D, comes from its bin, which stays as the survey grows.

        Parameters
        ----------
        row : int
            The gather's place in the batch.
        """
        if self.bins is None:
            return int(self.cmp[row]) % 2**64
        inline, crossline = (int(number) % 2**32 for number in self.bins[row])
        return inline << 32 | crossline

    @property
    def times(self) -> Floats:
        """(time,) seconds."""
        return self.start + self.interval * np.arange(self.amplitude.shape[-1])


@dataclass(frozen=True)
class WindowedGathers:
    """Gathers as methods see them: after NMO, or for some methods as recorded.

    Attributes
    ----------
    gathers : Gathers
        Their samples are zero outside the `window`.
    window : ndarray of int, (cmp, offset, 2)
        The first unmuted sample of each trace and the one after its last. A trace that is not live
        has the window (0, 0).
    first_reflection : ndarray, (cmp,)
        The zero-offset time of the water bottom or first reflection, in s.
    velocity : ndarray, (cmp, time), or None
        The NMO velocity, if there are picks.
    companions : mapping of str to ndarray, (cmp, offset, time)
        Auxiliary volumes by name, corrected and muted as the gathers are.
    period_samples : float
        The survey's dominant period, in samples.
    notes : list of str
        Sentences that a step may add for the report, which shows those of a few gathers. Numbers
        belong in its `Diagnostics`, which are kept for every CMP.
    nmo_applied : bool
        Whether the gathers were corrected before they were given.
    headers : mapping of str to ndarray, (cmp, offset)
        The trace-header words that the step names in its `needs_headers`.
    """

    gathers: Gathers
    window: Integers
    first_reflection: Floats
    velocity: Floats | None = None
    companions: Mapping[str, Floats] = field(default_factory=dict)
    period_samples: float = 10.0
    notes: list[str] = field(default_factory=list)
    nmo_applied: bool = False
    headers: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def period(self) -> float:
        """The dominant period, in s."""
        return self.period_samples * self.gathers.interval


def live_samples(gathers: Gathers) -> Floats:
    """(cmp, offset, time), with zeros for the dead traces."""
    return np.where(gathers.live[..., None], gathers.amplitude, 0)


def usable_traces(amplitude: Floats) -> Flags:
    """(cmp, offset): whether a trace is finite throughout and not all zero."""
    largest = np.maximum(amplitude.max(2, initial=0), -amplitude.min(2, initial=0))
    return np.isfinite(largest) & (largest > 0)


def _given_words(words: Mapping[str, Floats], names: Sequence[str]) -> dict[str, Floats]:
    for name in set(names) - words.keys():
        raise InputError(f"the gathers were given without the header word {name!r}")
    return {name: words[name] for name in names}


def _words_at(
    read: HeaderWords, which: slice | Integers, names: Sequence[str]
) -> dict[str, Floats]:
    return {name: values[which] for name, values in read(names).items()}


def _spread(name: str, values: ArrayLike, shape: tuple[int, ...], dtype: type) -> Floats:
    try:
        return np.array(np.broadcast_to(values, shape), dtype, order="C")
    except ValueError:
        raise InputError(f"{name} has shape {np.shape(values)}; the gathers need {shape}") from None
