"""Normal moveout and its inverse, by windowed-sinc interpolation.

    t(x, t0) = sqrt(t0² + x² / v(t0)²)

The stretch at t0 is dt0/dt. A trace is muted from its top down to the first sample at which that is
within `max_stretch`, and from where t leaves the record. Amplitudes are not scaled by the stretch.

Where the velocity rises steeply, as it may just below the water bottom, deeper samples can pass the
limit again, and t can even run backwards. They are kept, since a mute that reached down to them
would take the water bottom too. `Nmo.steady` and `Nmo.overstretched` say where they are.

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

DEFAULT_MAX_STRETCH = 1.5  # as in Seismic Unix's sunmo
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
    """Normal moveout and its inverse, by windowed-sinc interpolation.

    A reflection at the zero-offset time t0 is recorded at the offset x at::

        t = sqrt(t0² + x² / v(t0)²)

    A trace is muted from its top down to the first sample whose stretch dt0/dt is within the limit,
    and from where t leaves the record. Amplitudes are not scaled by the stretch.

    Parameters
    ----------
    gathers : Gathers
        The gathers whose offsets and time axis are used.
    velocities : ndarray, (cmp, time) or (time,)
        The RMS velocities at each zero-offset time, in the offsets' unit per s.
    max_stretch : float
        The largest stretch that is kept; 1.5 lets a wavelet grow by half.
    upward : bool
        Whether to mute down to the last sample that is stretched too far. That differs only where
        the velocity rises steeply.

    Examples
    --------
    An event at 0.4 s and 2000 m/s arrives at 0.5 s, 600 m away.

    >>> import numpy as np
    >>> from demultiple import Gathers
    >>> from demultiple.transforms import Nmo
    >>> traces = np.zeros((2, 200))
    >>> traces[0, 100] = traces[1, 125] = 1
    >>> gathers = Gathers.from_arrays(traces, [0, 600], 0.004)
    >>> nmo = Nmo(gathers, velocities=np.full(200, 2000.0))
    >>> corrected, window = nmo.forward(gathers.amplitude, window=np.array([[[0, 200]] * 2]))
    >>> corrected.argmax(2).tolist()
    [[100, 100]]
    >>> nmo.inverse(corrected, window).argmax(2).tolist()
    [[100, 125]]
    """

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
        """Take out the moveout.

        Parameters
        ----------
        amplitude : ndarray, (cmp, offset, time)
            The recorded samples.
        window : ndarray of int, (cmp, offset, 2)
            Each trace's first unmuted sample, and the one after its last.

        Returns
        -------
        corrected : ndarray of float32, (cmp, offset, time)
            The samples after NMO.
        window : ndarray of int, (cmp, offset, 2)
            Their window, narrowed by the stretch mute.
        """
        corrected, kept = np.empty(self._shape, np.float32), np.zeros_like(window)
        offsets, slowness2, origin = self._geometry
        _forward(
            amplitude=self._checked(amplitude),
            window=window,
            live=self._live,
            offsets=offsets,
            slowness2=slowness2,
            origin=origin,
            limits=self._limits,
            upward=self._upward,
            positions=self._positions(),
            interpolator=self._interpolator(),
            corrected=corrected,
            kept=kept,
        )
        return corrected, kept

    def steady(self, window: Integers) -> Integers:
        """The part of a window below the last sample that is stretched too far.

        Parameters
        ----------
        window : ndarray of int, (cmp, offset, 2)
            A window after NMO, as `forward` returns it.

        Returns
        -------
        ndarray of int, (cmp, offset, 2)
            The narrowed window. An empty one is (0, 0).
        """
        return narrowed(window, self._limits[..., 1], window[..., 1])

    def overstretched(self, window: Integers) -> Flags:
        """The samples that the mute leaves though they are stretched too far.

        Parameters
        ----------
        window : ndarray of int, (cmp, offset, 2)
            A window after NMO, as `forward` returns it.

        Returns
        -------
        ndarray of bool, (cmp, offset, time)
            True at those samples.
        """
        flags = np.zeros(self._shape, bool)
        _flag_stretched(
            window, self._limits, *self._geometry, self._min_step, self._positions(), flags
        )
        return flags

    def inverse(self, corrected: Floats, window: Integers) -> Floats:
        """Put the moveout back.

        Where the correction showed a recorded sample more than once, it is taken from the latest
        time.

        Parameters
        ----------
        corrected : ndarray, (cmp, offset, time)
            Samples after NMO.
        window : ndarray of int, (cmp, offset, 2)
            Their window, as `forward` returns it.

        Returns
        -------
        ndarray of float32, (cmp, offset, time)
            What lies within the window, at its recorded times.
        """
        restored = np.empty(self._shape, np.float32)
        found, inverted = np.empty((2, self._shape[2] + 2))
        offsets, slowness2, origin = self._geometry
        _inverse(
            corrected=self._checked(corrected),
            window=window,
            offsets=offsets,
            slowness2=slowness2,
            origin=origin,
            positions=self._positions(),
            found=found,
            inverted=inverted,
            places=np.empty(self._shape[2], np.uint32),
            interpolator=self._interpolator(),
            restored=restored,
        )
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
    trace: Floats,
    positions: Floats,
    first: int,
    stop: int,
    interpolator: _Interpolator,
    out: Floats,
) -> None:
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
    amplitude: Floats,
    window: Integers,
    live: Flags,
    offsets: Floats,
    slowness2: Floats,
    origin: float,
    limits: Integers,
    upward: bool,
    positions: Floats,
    interpolator: _Interpolator,
    corrected: Floats,
    kept: Integers,
) -> None:
    for gather in range(amplitude.shape[0]):
        for slot in range(amplitude.shape[1]):
            first = stop = 0
            if live[gather, slot] and len(positions) >= 3:
                _source_positions(offsets[gather, slot], slowness2[gather], origin, positions)
                top, bottom = window[gather, slot, 0] - 1e-6, window[gather, slot, 1] - 1 + 1e-6
                first, regular = limits[gather, slot, 0], limits[gather, slot, 1]
                first, stop = _recorded(
                    positions, regular if upward else first, regular, top, bottom
                )
            if first < stop:
                kept[gather, slot, 0], kept[gather, slot, 1] = first, stop
            trace, out = amplitude[gather, slot], corrected[gather, slot]
            _interpolate(trace, positions, first, stop, interpolator, out)


@part
def _recorded(
    positions: Floats, first: int, regular: int, top: float, bottom: float
) -> tuple[int, int]:
    """The range of samples from `first` on that lie between the recorded positions `top` and
    `bottom`. The `positions` increase from the sample `regular` on."""
    stop = len(positions)
    while stop > regular and positions[stop - 1] >= bottom:
        stop -= 1
    for sample in range(first, regular):
        if positions[sample] > bottom:
            if stop == regular:
                stop = sample
                break
            first = sample + 1  # The trace leaves the record and comes back; keep its deeper part.
    while first < stop and positions[first] < top:
        first += 1
    return first, stop


@loops
def _stretch_limits(
    live: Flags,
    offsets: Floats,
    slowness2: Floats,
    origin: float,
    min_step: float,
    positions: Floats,
    limits: Integers,
) -> None:
    for gather in range(live.shape[0]):
        for slot in range(live.shape[1]):
            if not live[gather, slot] or len(positions) < 3:
                continue
            _source_positions(offsets[gather, slot], slowness2[gather], origin, positions)
            first, regular = 0, _after_last_stretched(positions, min_step)
            while first < regular and _is_stretched(positions, first, min_step):
                first += 1
            limits[gather, slot, 0], limits[gather, slot, 1] = first, regular


@loops
def _flag_stretched(
    window: Integers,
    limits: Integers,
    offsets: Floats,
    slowness2: Floats,
    origin: float,
    min_step: float,
    positions: Floats,
    flags: Flags,
) -> None:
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
    corrected: Floats,
    window: Integers,
    offsets: Floats,
    slowness2: Floats,
    origin: float,
    positions: Floats,
    found: Floats,
    inverted: Floats,
    places: Integers,
    interpolator: _Interpolator,
    restored: Floats,
) -> None:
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
