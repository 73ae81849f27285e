"""Picks the primaries' velocities on a semblance panel, though the multiples may be stronger.

Dynamic programming finds the path that gathers most semblance while its Dix interval velocities
stay physical. Three things keep it off the multiples: the panel is dimmed where the multiples of
its own peaks would lie; weak peaks count nearly as much as strong ones; and faster ones count more.
At sea, nothing counts that is as slow as the peg-legs of the path itself. Where no peak is left,
the path follows the usual rise of velocity with depth.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from demultiple.arrays import Flags, Floats
from demultiple.gathers import Gathers
from demultiple.transforms.bandwidth import reflection_period_of
from demultiple.transforms.moveout.best_path import FASTEST, best_path
from demultiple.transforms.moveout.first_reflection import first_reflection
from demultiple.transforms.moveout.mutes import unmuted_window
from demultiple.transforms.moveout.nmo import Nmo
from demultiple.transforms.moveout.semblance import semblance
from demultiple.units import WATER_VELOCITY
from demultiple.velocity import ordinary_velocity

LEAST_SAMPLES = 26  # A shorter record holds too little to pick on.

SLOWEST = 1350.0  # m/s: a tenth slower than water
_RATIO = 1.005  # Each trial velocity is this many times the one before.
_HEADROOM = 2.0  # A panel goes this far above a set limit, to show what stacks with little NMO.

# These are tuned. On six gathers, modelled and recorded, 30 % more or less of any one (for a
# ratio, of its distance from 1) moves the picks' mean error by under 0.5 % of the velocity.
_CHANCE = 0.04  # Semblance up to this level arises by chance, and counts for nothing.
_WAVELET = 0.75  # dominant periods
_CREST = 17  # A crest is the highest semblance among this many neighbouring velocities.
_DIMMING = 0.7  # of the semblance that a multiple's primary has
_CLEAR = 1.04  # A primary is at least this many times as fast as a multiple beside it.

# These are tuned too, but such a change sent the picks on one field record or under shallow water
# astray, by a further 3 to 22 %.
_NODE = 4.0  # The picks are this many dominant periods apart.
_SLOW_MUD = 0.6  # The slowest sediments have this fraction of ordinary ones' excess over water.
# A peak is surely a reflection if its semblance exceeds the first of these, and its semblance times
# the fold exceeds the second.
_SURE, _SURE_TRACES = 0.6, 7

# A gradient so many times gentler is taken if it raises the merit so many times. Straying onto the
# strong multiples of a field record raised it 1.8 times.
_GENTLER, _BETTER = 3.0, 2.0
_BEST_FRACTION = 0.05  # of the times
SEEN = 0.1  # With less reward around a pick, it is only assumed.
_LIKE_WATER = 0.08  # A sea floor stacks within this fraction of the velocity of water.
# A sea floor under a direct wave is so many times as late, and so many dominant periods deep.
_BELOW_DIRECT, _DEEP = 4.0, 30.0


@dataclass(frozen=True)
class VelocityPanel:
    """A semblance panel on which velocities can be picked.

    semblance: (velocity, time), at `velocities` and at `times` in s.
    first_reflection: the time of the water bottom or first reflection, in s.
    metre: the length of a metre in the unit of the offsets.
    period: the dominant period of the data, in s.
    offsets: (trace,) those of the supergather, which has so many `cmps`.
    fastest: the fastest velocity that may be picked, if the user has set one.
    slope: that of the reflections at zero offset, as in `semblance`.
    """

    times: Floats
    velocities: Floats
    semblance: Floats
    first_reflection: float
    metre: float
    period: float
    offsets: Floats
    cmps: int
    fastest: float | None = None
    slope: float = 0.0

    @staticmethod
    def of(
        gathers: Gathers,
        metre: float = 1.0,
        limits: tuple[float, float] | None = None,
        slope: float = 0.0,
    ) -> VelocityPanel:
        """The panel of uncorrected `gathers`, taken together as one supergather. Its picks lie
        within any `limits`, in the unit of the offsets per second."""
        velocities = metre * np.exp(np.arange(*np.log([SLOWEST, FASTEST, _RATIO])))
        shallow, fastest = metre * WATER_VELOCITY, None
        if limits:
            slowest, fastest = limits
            velocities = np.exp(np.arange(*np.log([slowest, _HEADROOM * fastest, _RATIO])))
            if not slowest < shallow < fastest:
                shallow = slowest * WATER_VELOCITY / SLOWEST
        cycle = reflection_period_of(gathers.amplitude[gathers.live])
        period, offsets = cycle * gathers.interval, gathers.offsets[gathers.live]
        times, values = semblance(gathers, velocities**-2.0, period_samples=cycle, slope=slope)
        horizon = np.empty(0) if gathers.water_bottom is None else gathers.water_bottom
        if is_given := bool(np.isfinite(horizon).any()):
            first = float(np.nanmedian(horizon))
        else:
            first = _first_at(gathers, shallow, cycle) or max(times[0], _NODE * period)
        panel = VelocityPanel(
            times=times,
            velocities=velocities,
            semblance=values,
            first_reflection=first,
            metre=metre,
            period=period,
            offsets=offsets,
            cmps=len(gathers),
            fastest=fastest,
            slope=slope,
        )
        # On land, NMO at water velocity does not stack the shallow reflections.
        time, _ = panel._first_sure(0.0)
        if time < first - _NODE * period and not (is_given and panel.is_marine):
            panel = panel._beginning_at(time)
        # The direct wave and its bubble stack on the near traces, far above a deep sea floor.
        time, velocity = panel._first_sure(2 * panel.first_reflection)
        is_deep = time > max(_BELOW_DIRECT * panel.first_reflection, _DEEP * period)
        if is_deep and abs(velocity / shallow - 1) < _LIKE_WATER:
            panel = panel._beginning_at(time)
        return panel

    def _beginning_at(self, onset: float) -> VelocityPanel:
        return replace(self, first_reflection=onset + _WAVELET * self.period)

    def _first_sure(self, after: float) -> tuple[float, float]:
        """The time and the velocity at which a sure reflection next begins, or two NaNs."""
        rows, columns = np.nonzero((self.semblance > _SURE) & (self.times > after))
        found, velocities, times = (
            self.semblance[rows, columns],
            self.velocities[rows],
            self.times[columns],
        )
        fold = np.searchsorted(np.sort(np.abs(self.offsets)), 0.9 * velocities * times)
        sure = np.flatnonzero(found * fold > _SURE_TRACES)
        if not len(sure):
            return np.nan, np.nan
        best = sure[np.lexsort((-found[sure], times[sure]))[0]]
        return float(times[best]), float(velocities[best])

    def pick(self) -> tuple[Floats, Floats]:
        """Times in s and RMS velocities, from the first reflection down."""
        return self._picked[0]

    @cached_property
    def _picked(self) -> tuple[tuple[Floats, Floats], float]:
        """The picks, and the time scale of the `ordinary_velocity` that bounded them from below.

        That scale is the dominant period, which is too short for a high-resolution survey of an
        ordinary earth. The bound then lies above the primaries, and the picks rest on nothing.
        """
        picks, gentler = self._path(self.period), _GENTLER * self.period
        if self.is_marine and (self._strength(*picks, self.period) > SEEN).mean() < 0.5:
            slower = self._path(gentler)
            if self.merit(*slower) > max(_BETTER * self.merit(*picks), SEEN):
                return slower, gentler
        return picks, self.period

    def _path(self, scale: float) -> tuple[Floats, Floats]:
        step = self.times[1] - self.times[0]
        lengths = np.array([self.first_reflection - self.times[0], _NODE * self.period])
        first, apart = (lengths / step).round(6).round().astype(np.int64)
        nodes = np.arange(np.clip(first, 0, len(self.times) - 2), len(self.times), apart)
        favour = self.velocities / self.velocities[0]
        reward = self.reward * (0.5 + 0.5 * self._crest)
        # In the path's own unit, no layer is faster than `FASTEST`.
        unit = self.metre if self.fastest is None else _HEADROOM * self.fastest / FASTEST
        speeds = self.velocities[self.velocities <= (self.fastest or np.inf)] / unit

        def best(counted: Floats | float) -> Floats:
            rows = best_path(reward * counted, favour, speeds, self.times.clip(step), nodes)
            return self.velocities[rows]

        if not self.is_marine:
            return self.times[nodes], best(1.0)
        velocities = best(self._above_multiples(self.times, 0 * self.times, scale))
        return self.times[nodes], best(self._above_multiples(self.times[nodes], velocities, scale))

    @cached_property
    def _crest(self) -> Floats:
        """(velocity, time), 1 on the crest of a peak and soon 0 beside it. Deep peaks are broad,
        and without this a path would drift along their fast flanks."""
        return (
            self.semblance / (scipy.ndimage.maximum_filter(self.semblance, (_CREST, 1)) + 1e-9)
        ) ** 12

    def seen(self, times: Floats, velocities: Floats) -> Flags:
        """(pick,): whether a reflection supports each pick. The others continue the trend."""
        return self._strength(times, velocities, self._picked[1]) > SEEN

    def strength(self) -> Floats:
        """(pick,) roughly the semblance of the best primary on the path near each of the picks."""
        return self._strength(*self.pick(), self._picked[1])

    def _strength(self, times: Floats, velocities: Floats, scale: float) -> Floats:
        reward = self.reward * self._crest**0.25
        if self.is_marine:
            reward = reward * self._above_multiples(times, velocities, scale)
        rows = np.log(np.interp(self.times, times, velocities) / self.velocities[0]) / np.log(
            _RATIO
        )
        found = scipy.ndimage.map_coordinates(reward, [rows, np.arange(len(rows))], order=1) ** 2
        near = np.abs(self.times - times[:, None]) <= _NODE * self.period
        return (found * near).max(1)

    def _above_multiples(self, times: Floats, velocities: Floats, scale: float) -> Floats:
        """(velocity, time), 0 where the multiples of primaries with these picks can lie, else 1.
        It is also 0 below the slowest sediments, from where the first multiple can come."""
        trip, water = self.first_reflection, self.metre * WATER_VELOCITY
        usual = self.metre * ordinary_velocity(self.times, trip, scale)
        # In shallow water the deep peg-legs are hardly slower than the primaries.
        clear = np.minimum(_CLEAR, (1 + usual / self._peg_legs(self.times, usual)) / 2)
        slowest = np.maximum(
            clear * self._peg_legs(times, velocities), water + _SLOW_MUD * (usual - water)
        )
        return (self.velocities[:, None] > slowest * (self.times > 1.9 * trip)).astype(float)

    def _peg_legs(self, times: Floats, velocities: Floats) -> Floats:
        """(time,) velocities of the primaries with these picks, after a round trip in the water."""
        trip, water = self.first_reflection, self.metre * WATER_VELOCITY
        earlier = np.maximum(self.times - trip, 0)
        squares = np.interp(earlier, times, velocities) ** 2 * earlier + water**2 * trip
        return np.sqrt(squares / (earlier + trip))

    def follows_multiples(self, times: Floats, velocities: Floats) -> bool:
        """Whether these picks are as slow as their own peg-legs where the first multiples lie,
        though the primaries seem faster."""
        early = (self.times > 2 * self.first_reflection) & (self.times < 3 * self.first_reflection)
        if not (self.is_marine and early.any()):
            return False
        given, own = (np.interp(self.times, *picks) for picks in ((times, velocities), self.pick()))
        like_multiples = np.median((given / self._peg_legs(times, velocities))[early]) < _CLEAR
        return bool(like_multiples and np.median((own / given)[early]) > _CLEAR)

    @property
    def limits(self) -> tuple[float, float]:
        """The slowest and the fastest velocity that may be picked."""
        return float(self.velocities[0]), float(self.fastest or self.velocities[-1])

    def clarity(self) -> float:
        """The `merit` of the best few reflections along the picks, which is enough to pick on."""
        return self.merit(*self.pick(), _BEST_FRACTION)

    def merit(self, times: Floats, velocities: Floats, fraction: float = 1.0) -> float:
        """How well a velocity function fits: roughly the mean semblance of primaries along it,
        taken over the `fraction` of its times where that is highest."""
        along = np.interp(self.times, times, velocities)
        rows = np.log(along / self.velocities[0]) / np.log(_RATIO)
        found = scipy.ndimage.map_coordinates(self.reward, [rows, np.arange(len(rows))], order=1)
        top = min(self.first_reflection, self.times[-1]) - _WAVELET * self.period
        found = np.sort(found[self.times >= top])
        return float(np.mean(found[int((1 - fraction) * len(found)) :] ** 2))

    @property
    def is_marine(self) -> bool:
        """Whether the first reflection is late enough to ring, and has the velocity of water.
        Offsets that are too long to show it do not deny that."""
        near = np.abs(self.times - self.first_reflection) < _WAVELET * self.period
        at_first = self.semblance[:, near]
        in_water = np.abs(self.velocities / self.metre / WATER_VELOCITY - 1) < _LIKE_WATER
        found = at_first[in_water].max(initial=0)
        late = self.first_reflection > _NODE * self.period
        return bool(late and found >= 0.7 * at_first.max(initial=0))

    @cached_property
    def reward(self) -> Floats:
        """The (velocity, time) reward for a path: the semblance, dimmed where multiples would lie.

        A round trip of time T through water of velocity v_w moves a peak from t to t + T, and adds
        v_w² T to its v² t.
        """
        trip, step = self.first_reflection, self.times[1] - self.times[0]
        earlier = np.maximum(self.times - trip, step / 8)
        squares = self.velocities[:, None] ** 2 * self.times
        squares = (squares - (self.metre * WATER_VELOCITY) ** 2 * trip) / earlier
        rows = np.log(squares.clip(1e-9) / self.velocities[0] ** 2) / (2 * np.log(_RATIO))
        columns = np.broadcast_to(((earlier - self.times[0]) / step).round(6), rows.shape)
        sources = scipy.ndimage.map_coordinates(
            scipy.ndimage.maximum_filter(self.semblance, 3), [rows, columns], order=0
        )
        sources *= (self.times > 1.9 * trip) & self.is_marine
        # An event that stacks as well with hardly any NMO, as on near traces, says nothing about
        # velocity.
        telling = self.semblance - self.semblance[-_CREST:].max(0)
        return np.sqrt((telling - _DIMMING * sources - _CHANCE).clip(0))


def _first_at(gathers: Gathers, velocity: float, period_samples: float) -> float | None:
    """The time of the first reflection that NMO at this `velocity` shows, if there is one."""
    window = unmuted_window(gathers.amplitude, gathers.live)
    flat, window = Nmo(gathers, np.array(velocity)).forward(gathers.amplitude, window)
    firsts = first_reflection(replace(gathers, amplitude=flat), window, period_samples)
    return float(np.median(firsts[firsts > 0])) if (firsts > 0).any() else None
