"""Adds known events to real gathers, and measures how much of each a flow lets through.

With F the flow, d the gather and a an added event, the share that comes through is the projection
<F(d + a) - F(d), a> / <a, a>, after NMO and within the mute. The error is how far that share,
taken on the near, middle and far traces apart, is from 1 for a primary or 0 for a multiple.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from demultiple.arrays import Floats
from demultiple.flow.planned import PlannedFlow, Processed
from demultiple.gathers import Gathers, WindowedGathers
from demultiple.methods import Profile
from demultiple.quality.verdict import DAMAGED, LEAST_KEPT, Judgement
from demultiple.transforms.gain import triangle_mean
from demultiple.transforms.moveout.mutes import unmuted_window, within
from demultiple.transforms.wavelet import Wavelet
from demultiple.units import WATER_VELOCITY, metre_in
from demultiple.velocity import ordinary_velocity

# A flow damages the primaries if it keeps too little of them, or has a larger error than this.
MOST_ERROR = 0.2

# These lengths are in dominant periods.
_SPACING, _SPACING_RANGE = 10.0, (5.0, 17.5)  # between the events
_LEAD, _JITTER, _TAIL = 2.5, 5.0, 6.25  # before the first event, and after the last
_LEAST_ROOM = 15.0  # after the first multiple
_LOCAL = 7.5  # the window of the gather's rms

# An event's amplitude changes by a share in this range from zero offset to the farthest unmuted
# one.
_AVO = (-0.5, 0.2)
_SIZE = 2.0  # An event's peak is this many times the rms of the gather around it.
_LEAST_FOLD = 4
_GROUPS = 3  # The error is measured on near, middle and far offsets separately.
_PRIMARY_WEIGHT = 4.0


@dataclass(frozen=True)
class Kind:
    """A kind of added event. `moveout` is its residual moveout at the farthest unmuted offset, in
    dominant periods. None stands for that of a peg-leg multiple."""

    primary: bool
    moveout: float | None

    def label(self, period: float) -> str:
        """Its name on a survey whose `period` is so many s."""
        if self.moveout is None:
            return "peg-leg"
        name = "primary" if self.primary else "multiple"
        return f"{name}, {float(f'{1e3 * self.moveout * period:.3g}'):g} ms"


FLAT, PEG_LEG = Kind(True, 0), Kind(False, None)
KINDS = (
    Kind(True, -0.25),
    FLAT,
    Kind(True, 0.25),
    *(Kind(False, moveout) for moveout in (1, 2, 4, 8)),
    PEG_LEG,
)


@dataclass(frozen=True)
class Event:
    """What became of one added event, at its zero-offset `time` in s."""

    kind: Kind
    time: float
    through: float
    error: float


@dataclass(frozen=True)
class Score:
    """A flow's events, summed up. Figures are NaN where no event could be added. `period` is the
    survey's, in s, and serves to name the kinds."""

    events: tuple[Event, ...]
    period: float = 0.04

    def through(self, kinds: Iterable[Kind], start: float = -np.inf, end: float = np.inf) -> float:
        wanted = set(kinds)
        found = [e.through for e in self.events if e.kind in wanted and start <= e.time < end]
        return float(np.mean(found)) if found else np.nan

    def error(self, kinds: Iterable[Kind]) -> float:
        wanted = set(kinds)
        found = [event.error**2 for event in self.events if event.kind in wanted]
        return float(np.sqrt(np.mean(found))) if found else np.nan

    @property
    def primary_kept(self) -> float:
        return self.through(kind for kind in KINDS if kind.primary)

    @property
    def primary_error(self) -> float:
        return self.error(kind for kind in KINDS if kind.primary)

    @property
    def multiple_left(self) -> float:
        return self.through([PEG_LEG])

    @property
    def damages_primaries(self) -> bool:
        if not np.isfinite([event.error for event in self.events]).all():
            return True
        lost = any(self.through([kind]) < LEAST_KEPT for kind in KINDS if kind.primary)
        return lost or self.primary_error > MOST_ERROR

    @property
    def cost(self) -> float:
        """Squared errors, with a primary's counted four times. Lower is better."""
        return _PRIMARY_WEIGHT * self.primary_error**2 + np.nan_to_num(self.error([PEG_LEG])) ** 2


@dataclass(frozen=True, kw_only=True)
class JudgedScore(Score):
    """With what a run's checks say of the flow: their `judgement`, the least fraction of the
    primaries that any of them found to be kept, and the `reasons` for any harm."""

    judgement: Judgement
    least_kept: float | None = None
    reasons: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @property
    def damages_primaries(self) -> bool:
        return self.judgement.harms_primaries

    @property
    def can_win(self) -> bool:
        return not self.damages_primaries and self.verdict != DAMAGED


def probe_gather(
    flow: PlannedFlow,
    gather: Gathers,
    velocity: Floats | None,
    kinds: Sequence[Kind] = KINDS,
    companions: Mapping[str, Floats] = {},
) -> tuple[list[Event], Processed]:
    """Add the events of each kind in turn to one `gather`. Returns what became of them, and the
    flow's result without them. `velocity` is (1, time), or None for a gather that is already
    corrected. The `companions` are (1, offset, time), and no events are added to them.

    Conditioners after the last separator are left out. They can do the separators no harm, and an
    AGC would raise the primaries for the multiples that have gone. Those before the first are
    applied before the events are added: an AGC turns the noise down around an event, and less noise
    to remove would pass for a loss of that event.
    """
    leading, rest = flow.up_to_last_separator().split_at_first_separator()
    if rest.segments:
        gather, flow = leading.left_of(gather, velocity), rest

    def apply(samples: Floats) -> Processed:
        return flow.apply(replace(gather, amplitude=samples), velocity, companions)

    plain, events = apply(gather.amplitude), []
    if not np.isfinite(plain.corrected.first_reflection[0]):
        return [], plain
    recorded = plain.corrected
    if flow.conditions:  # The events are added before the later conditioners, and so on that scale.
        batch = flow.segments[0].batch(gather, velocity)
        recorded = batch.with_water_bottoms(recorded.first_reflection).corrected
    maker = _EventMaker(gather, recorded, flow.segments[0].profile)
    for kind in kinds:
        times, samples, nearest = maker.make(kind)
        if not len(times):
            continue
        done = apply(gather.amplitude + samples)
        added = (done.corrected.gathers.amplitude - plain.corrected.gathers.amplitude)[0]
        through = added - (_removed(done) - _removed(plain))
        for number, time in enumerate(times.tolist()):
            own = added.astype(float) * (nearest == number)
            sums = np.stack([(own * own).sum(1), (own * through).sum(1)], 1)
            sums = sums[np.abs(gather.offsets[0]).argsort()]
            sums = sums[sums[:, 0] > 0.01 * sums[:, 0].max()]
            if len(sums) >= _GROUPS:
                size, shared = np.transpose([part.sum(0) for part in np.array_split(sums, _GROUPS)])
                error = np.sqrt(np.mean((shared / size - kind.primary) ** 2))
                events.append(Event(kind, time, float(shared.sum() / size.sum()), float(error)))
    return events, plain


def _removed(done: Processed) -> Floats | float:
    return 0.0 if done.removed is None else done.removed[0]


class _EventMaker:
    """Events with the gather's own wavelet and local strength, and random AVO."""

    def __init__(self, gather: Gathers, corrected: WindowedGathers, profile: Profile) -> None:
        times = gather.times
        self._gather, self._bottom = gather, float(corrected.first_reflection[0])
        self._period = profile.period
        self._distances = np.where(gather.live[0], np.abs(gather.offsets[0]), 0)
        self._unmuted = within(corrected.window[0], len(times))
        self._recorded = within(unmuted_window(gather.amplitude, gather.live)[0], len(times))
        self._velocity = None if corrected.velocity is None else corrected.velocity[0]
        self._metre = metre_in(profile.length_unit, self._distances.max(), self._velocity)
        power = np.square(corrected.gathers.amplitude[0], dtype=float).sum(0)
        power /= np.maximum(self._unmuted.sum(0), 1)
        local = round(_LOCAL * profile.period_samples)
        self._rms = np.sqrt(triangle_mean(power[None], local)[0])
        self._rms += 0.01 * self._rms.max()
        deep = self._unmuted & (times > np.quantile(times, 0.6))
        levels = np.sqrt(
            (corrected.gathers.amplitude[0].astype(float) ** 2 * deep).sum(1)
            / np.maximum(deep.sum(1), 1)
        )
        usual = np.median(levels[levels > 0]) if levels.any() else 1.0
        # Added events are weaker on a trace that is weak throughout, and stronger on a strong one.
        self._coupling = np.where(levels > 0, levels / usual, 1).clip(0.2, 2)
        traces = gather.amplitude[gather.live].astype(float)
        lags = 8 * int(np.ceil(round(0.3 * profile.period_samples, 6)))
        self._wavelet = Wavelet.zero_phase(traces / np.abs(traces).max(), lags)

    def make(self, kind: Kind) -> tuple[Floats, Floats, Floats]:
        """Make events of one kind. Returns their (event,) zero-offset times, the (1, offset, time)
        samples to add, and an (offset, time) map of the event that each sample is nearest to after
        NMO, with -1 where it is muted."""
        gather, times = self._gather, self._gather.times
        random = np.random.default_rng([int(gather.cmp[0]) % 2**64, KINDS.index(kind)])
        starts = self._starts(random)
        samples = np.zeros(gather.amplitude.shape[1:], np.float32)
        made, curves = [], []
        for start in starts:
            index = int(np.searchsorted(times, start))
            if self._unmuted[:, index].sum() < _LEAST_FOLD:
                continue
            along = self._distances / max(self._distances[self._unmuted[:, index]].max(), 1e-9)
            arrivals, curve = self._arrivals(kind, start, along)
            size = _SIZE * self._rms[index] * random.choice((-1, 1))
            sizes = (
                size * self._coupling * (1 + random.uniform(*_AVO) * np.minimum(along, 1.2) ** 2)
            )
            samples += self._wavelet.draw(
                (arrivals - times[0]) / gather.interval, sizes, len(times)
            )
            made.append(start)
            curves.append(curve)
        nearest = np.zeros(samples.shape, np.int64)
        for upper, lower in pairwise(curves):
            nearest += times > (upper + lower)[:, None] / 2
        return (
            np.array(made),
            (samples * self._recorded)[None],
            np.where(self._unmuted, nearest, -1),
        )

    def _starts(self, random: np.random.Generator) -> Floats:
        """The (event,) zero-offset times in s."""
        bottom, end = np.round(np.array([self._bottom, self._gather.times[-1]]) / self._period, 6)
        # Events start after the first water-bottom multiple, since primaries are at risk only from
        # there on.
        first = _LEAD + (2 * bottom if 2 * bottom + _LEAST_ROOM < end else bottom)
        # The spacing differs from the water's period, or one event would pass for another's
        # multiple.
        spacing = bottom / (np.floor(bottom / _SPACING) + 0.4)
        spacing = spacing if _SPACING_RANGE[0] < spacing < _SPACING_RANGE[1] else _SPACING
        return self._period * np.arange(first + random.uniform(0, _JITTER), end - _TAIL, spacing)

    def _arrivals(self, kind: Kind, start: float, along: Floats) -> tuple[Floats, Floats]:
        """The (offset,) times of a hyperbola as it is recorded, and its rough times after NMO."""
        times, far = self._gather.times, self._distances.max() / along.max()
        velocity = self._velocity
        if velocity is None:
            velocity = self._metre * ordinary_velocity(times, self._bottom, self._period)

        def primary_at_far(time: Floats | float) -> Floats:
            return np.hypot(time, far / np.interp(time, times, velocity))

        if kind.moveout is None:
            above = max(start - self._bottom, 0)
            squares = np.interp(above, times, velocity) ** 2 * above
            squares += (self._metre * WATER_VELOCITY) ** 2 * (start - above)
            arrival = np.hypot(start, far / np.sqrt(squares / start))
            later = np.linspace(start, arrival, 600)
            end = float(np.interp(arrival, np.maximum.accumulate(primary_at_far(later)), later))
        else:
            end = start + kind.moveout * self._period
        recorded = end if self._velocity is None else primary_at_far(end)
        arrivals = np.sqrt((start**2 + (recorded**2 - start**2) * along**2).clip(0))
        return arrivals, start + (end - start) * along**2
