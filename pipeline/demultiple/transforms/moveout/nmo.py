"""Normal moveout and its inverse, by windowed-sinc interpolation.

    t(x, t0) = sqrt(t0² + x² / v(t0)²)

The stretch at t0 is dt0/dt. A trace is muted from its top down to the first sample at which that is
within `max_stretch`, and from where t leaves the record. Amplitudes are not scaled by the stretch.

Where the velocity rises steeply, as it may just below the sea floor, deeper samples can pass the
limit again, and t can even run backwards. They are kept, since a mute that reached down to them
would take the sea floor too. `Nmo.steady` and `Nmo.overstretched` say where they are.

`reference.nmo` is the plain form of the correction.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.errors import InputError
from demultiple.gathers import Gathers
from demultiple.jit import loops, part
from demultiple.jit.lanes import BLOCK, TAPS, dots, store, width
from demultiple.transforms.moveout.mutes import narrowed

DEFAULT_MAX_STRETCH = 1.5
_LEAD = TAPS // 2 - 1  # This many taps lie before the sample at or below the position.
_PHASES = 512  # Weights are tabulated for this many positions between two samples.


def _sinc_weights() -> Floats:
    """A flattened (phase, tap) table of Kaiser-windowed sinc weights. They are accurate to 1 % up
    to 60 % of the Nyquist frequency."""
    lag = np.arange(-_LEAD, TAPS - _LEAD) - np.arange(_PHASES)[:, None] / _PHASES
    weights = np.sinc(lag) * np.i0(5.0 * np.sqrt(1 - (2 * lag / TAPS) ** 2))
    weights[0] = lag[0] == 0  # This is exact, so that a trace at zero offset comes back unchanged.
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32).ravel()


_WEIGHTS = _sinc_weights()

# The weights, and room for one trace: with zeros at its ends, interpolated, and where each
# interpolated sample's taps start in that trace and in the weights.
_Interpolator = tuple[Floats, Floats, Floats, Integers, Integers]


class Nmo:
    """The correction for the geometry of `gathers` and (cmp, time) or (time,) `velocities`.
    With `upward`, it mutes down to the last sample that is stretched too far."""

    def __init__(
        self,
        gathers: Gathers,
        velocities: Floats,
        max_stretch: float = DEFAULT_MAX_STRETCH,
        *,
        upward: bool = False,
    ) -> None:
        self._shape = gathers.amplitude.shape
        needed = (self._shape[0], self._shape[2])
        if np.shape(velocities) not in (needed, needed[1:], ()):
            raise InputError(f"velocities have shape {np.shape(velocities)}, not {needed}")
        speed = np.array(np.broadcast_to(velocities, needed), np.float64, order="C")
        if not (np.isfinite(speed) & (speed > 0)).all():
            raise InputError("velocities must be positive")
        self._geometry = (
            np.where(gathers.live, gathers.offsets, 0.0),
            1 / (speed * gathers.interval) ** 2,
            gathers.start / gathers.interval,
        )
        self.velocities = speed
        self._live = gathers.live
        self._min_step, self._upward = 1 / max_stretch, upward

    def forward(self, amplitude: Floats, window: Integers) -> tuple[Floats, Integers]:
        """Correct (cmp, offset, time) samples, whose unmuted part is `window` (cmp, offset, 2).

        Returns the corrected samples and their window, narrowed by the stretch mute.
        """
        corrected, kept = np.empty(self._shape, np.float32), np.zeros_like(window)
        _forward(
            self._checked(amplitude), window, self._live, *self._geometry, self._limits,
            self._upward, self._positions(), self._interpolator(), corrected, kept,
        )  # fmt: skip
        return corrected, kept

    def steady(self, window: Integers) -> Integers:
        """The part of a corrected `window` below the last sample that is stretched too far."""
        return narrowed(window, self._limits[..., 1], window[..., 1])

    def overstretched(self, window: Integers) -> Flags:
        """(cmp, offset, time): the samples in a corrected `window` that are stretched too far."""
        flags = np.zeros(self._shape, bool)
        _flag_stretched(
            window, self._limits, *self._geometry, self._min_step, self._positions(), flags
        )
        return flags

    def inverse(self, corrected: Floats, window: Integers) -> Floats:
        """Put back the moveout of what lies within `window`, as returned by `forward`. Where the
        correction showed a recorded sample more than once, it is taken from the latest time."""
        restored = np.empty(self._shape, np.float32)
        found, inverted = np.empty((2, self._shape[2] + 2))
        _inverse(
            self._checked(corrected), window, *self._geometry, self._positions(), found, inverted,
            np.empty(self._shape[2], np.uint32), self._interpolator(), restored,
        )  # fmt: skip
        return restored

    @cached_property
    def _limits(self) -> Integers:
        """(cmp, offset, 2): the first sample within the stretch limit, and the one after the last
        that is beyond it."""
        limits = np.zeros((*self._live.shape, 2), np.int64)
        _stretch_limits(self._live, *self._geometry, self._min_step, self._positions(), limits)
        return limits

    def _positions(self) -> Floats:
        return np.empty(self._shape[2])

    def _interpolator(self) -> _Interpolator:
        room = self._shape[2] + TAPS + BLOCK
        padded, found = np.zeros((2, room), np.float32)
        starts, phases = np.zeros((2, room), np.uint32)
        return _WEIGHTS, padded, found, starts, phases

    def _checked(self, samples: Floats) -> Floats:
        if samples.shape != self._shape:
            raise InputError(f"samples have shape {samples.shape}, not {self._shape}")
        return np.require(samples, np.float32, ["C", "W"])


@part
def _source_positions(offset: float, slowness2: Floats, origin: float, positions: Floats) -> None:
    """For each corrected sample, where it lies in the recorded trace, in samples."""
    for sample in range(len(positions)):
        t0 = origin + sample
        positions[sample] = np.sqrt(t0 * t0 + offset * offset * slowness2[sample]) - origin


@part
def _interpolate(
    trace: Floats, positions: Floats, first: int, stop: int, interpolator: _Interpolator,
    out: Floats,
) -> None:  # fmt: skip
    """From `first` to before `stop`, `out` gets the values of `trace` at `positions`, which must
    lie within it. The rest of `out` gets zeros."""
    weights, padded, found, starts, phases = interpolator
    for sample in range(len(trace)):
        padded[sample + _LEAD] = trace[sample]
    for sample in range(np.uint64(first), np.uint64(stop)):
        fine = np.int64(positions[sample] * _PHASES + 0.5)
        starts[sample], phases[sample] = fine // _PHASES, fine % _PHASES * TAPS
    for sample in range(first, stop, width()):
        store(found, sample, dots(padded, starts, weights, phases, sample))
    for sample in range(len(out)):
        out[sample] = found[sample] if first <= sample < stop else np.float32(0)


@loops
def _forward(
    amplitude: Floats, window: Integers, live: Flags, offsets: Floats, slowness2: Floats,
    origin: float, limits: Integers, upward: bool, positions: Floats, interpolator: _Interpolator,
    corrected: Floats, kept: Integers,
) -> None:  # fmt: skip
    for gather in range(amplitude.shape[0]):
        for slot in range(amplitude.shape[1]):
            first = stop = 0
            if live[gather, slot] and len(positions) >= 3:
                _source_positions(offsets[gather, slot], slowness2[gather], origin, positions)
                top, bottom = window[gather, slot, 0] - 1e-6, window[gather, slot, 1] - 1 + 1e-6
                first, steady = limits[gather, slot, 0], limits[gather, slot, 1]
                first, stop = _recorded(positions, steady if upward else first, steady, top, bottom)
            if first < stop:
                kept[gather, slot, 0], kept[gather, slot, 1] = first, stop
            trace, out = amplitude[gather, slot], corrected[gather, slot]
            _interpolate(trace, positions, first, stop, interpolator, out)


@part
def _recorded(
    positions: Floats, first: int, steady: int, top: float, bottom: float
) -> tuple[int, int]:
    """The range of samples from `first` on that lie between the recorded positions `top` and
    `bottom`. The `positions` increase from the sample `steady` on."""
    stop = len(positions)
    while stop > steady and positions[stop - 1] >= bottom:
        stop -= 1
    for sample in range(first, steady):
        if positions[sample] > bottom:
            if stop == steady:
                stop = sample
                break
            first = sample + 1  # The trace leaves the record and comes back; keep its deeper part.
    while first < stop and positions[first] < top:
        first += 1
    return first, stop


@loops
def _stretch_limits(
    live: Flags, offsets: Floats, slowness2: Floats, origin: float, min_step: float,
    positions: Floats, limits: Integers,
) -> None:  # fmt: skip
    for gather in range(live.shape[0]):
        for slot in range(live.shape[1]):
            if not live[gather, slot] or len(positions) < 3:
                continue
            _source_positions(offsets[gather, slot], slowness2[gather], origin, positions)
            first, steady = 0, _after_last_stretched(positions, min_step)
            while first < steady and _is_stretched(positions, first, min_step):
                first += 1
            limits[gather, slot, 0], limits[gather, slot, 1] = first, steady


@loops
def _flag_stretched(
    window: Integers, limits: Integers, offsets: Floats, slowness2: Floats, origin: float,
    min_step: float, positions: Floats, flags: Flags,
) -> None:  # fmt: skip
    for gather in range(flags.shape[0]):
        for slot in range(flags.shape[1]):
            first = window[gather, slot, 0]
            stop = min(window[gather, slot, 1], limits[gather, slot, 1])
            if first < stop:
                needed = positions[: stop + 1]
                _source_positions(offsets[gather, slot], slowness2[gather], origin, needed)
            for sample in range(first, stop):
                # The sample at which a gradient begins is itself sound.
                begins = sample > 0 and positions[sample] - positions[sample - 1] >= min_step
                flags[gather, slot, sample] = not begins and _is_stretched(
                    positions, sample, min_step
                )


@part
def _is_stretched(positions: Floats, sample: int, min_step: float) -> bool:
    """Whether a sample other than the last is stretched too far, or runs backwards."""
    here, after = positions[sample], positions[sample + 1]
    if sample == 0:
        return bool(after - here < min_step)
    return bool(after - positions[sample - 1] < 2 * min_step - 1e-9 or after <= here)


@part
def _after_last_stretched(positions: Floats, min_step: float) -> int:
    """The sample after the last that is stretched too far; positions increase from there on.
    The test is that of `_is_stretched`, in a form that compiles to vector code."""
    before, here, after = positions[:-2], positions[1:-1], positions[2:]
    first = int(positions[1] - positions[0] < min_step)
    for sample in range(len(here)):
        stretched = after[sample] - before[sample] < 2 * min_step - 1e-9
        folded = after[sample] <= here[sample]
        first = max(first, sample + 2 if stretched | folded else 0)
    return first


@loops
def _inverse(
    corrected: Floats, window: Integers, offsets: Floats, slowness2: Floats, origin: float,
    positions: Floats, found: Floats, inverted: Floats, places: Integers,
    interpolator: _Interpolator, restored: Floats,
) -> None:  # fmt: skip
    for gather in range(corrected.shape[0]):
        for slot in range(corrected.shape[1]):
            trace = corrected[gather, slot]
            first, stop, top, bottom = window[gather, slot, 0], window[gather, slot, 1], 0, 0
            while first + TAPS < stop and trace[first] == 0 and trace[first + _LEAD + 1] == 0:
                if trace[first + 1] != 0 or trace[first + 2] != 0 or trace[first + 3] != 0:
                    break
                first += 1  # Methods leave the top alone, so there is nothing to move there.
            if stop - first >= 2:
                _source_positions(offsets[gather, slot], slowness2[gather], origin, positions)
                top, bottom = _invert(positions[first:stop], first, found, places, inverted)
            _interpolate(trace, inverted, top, bottom, interpolator, restored[gather, slot])


@part
def _invert(
    positions: Floats, first: int, found: Floats, places: Integers, inverted: Floats
) -> tuple[int, int]:
    """Invert the `positions` of the samples from `first` on, linearly between them. Returns the
    range of recorded samples for which `inverted` is then set. The other arrays are room for the
    first recorded sample in each step, and for what is found there."""
    following, lowest = positions[1:], positions[0]
    for sample in range(len(following)):
        here, step = positions[sample], following[sample] - positions[sample]
        recorded = np.ceil(here - 1e-6)
        places[sample] = np.int32(recorded)
        found[sample] = first + sample + (recorded - here) / step
    for sample in range(len(following)):
        here, step = positions[sample], following[sample] - positions[sample]
        if step <= 0:
            lowest = min(lowest, following[sample])
            continue
        # Where no recorded sample falls in this step, a later step overwrites the value.
        inverted[places[sample]] = found[sample]
        if step > 1:
            for later in range(np.int64(places[sample]) + 1, np.int64(here + step + 1e-6) + 1):
                inverted[later] = first + sample + (later - here) / step
    top, bottom = int(np.ceil(lowest - 1e-6)), int(np.ceil(positions[-1] - 1e-6))
    if bottom - positions[-1] < 1e-6:
        inverted[bottom] = first + len(following)
        bottom += 1
    return top, bottom
