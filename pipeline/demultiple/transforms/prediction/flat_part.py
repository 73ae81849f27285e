"""The part of a gather that is flat after NMO: its weighted stack, with the moveout put back."""

from __future__ import annotations

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.gathers import Gathers
from demultiple.jit import loops
from demultiple.transforms.moveout.mutes import whole_window
from demultiple.transforms.moveout.nmo import Nmo

_FINE = 16  # a stack is read at this many places in a sample
_HALF_WIDTH = 4  # samples, of the Kaiser-windowed sinc that interpolates it
_LAGS = np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)[:, None] - np.arange(_FINE) / _FINE
_SINC = np.sinc(_LAGS) * np.i0(5 * np.sqrt(1 - (_LAGS / _HALF_WIDTH) ** 2))
_WEIGHTS = (_SINC / _SINC.sum(0)).astype(np.float32)  # (tap, place)


class Moveout:
    """Of corrected traces, which have none. Traces are (trace, time)."""

    def corrected(self, traces: Floats) -> Floats:
        return traces

    def spread(self, stack: Floats) -> Floats:
        """A (time,) `stack` as each trace records it, in a shape that broadcasts to theirs."""
        return stack


class NormalMoveout(Moveout):
    """Of one gather with the (time,) NMO `velocity`, up to a `stretch`. Only the recorded samples
    in the (trace, 2) `window` are corrected."""

    def __init__(self, gather: Gathers, velocity: Floats, stretch: float, window: Integers) -> None:
        self._nmo, self._window = Nmo(gather, velocity, stretch, upward=True), window[None]
        samples = len(gather.times)
        self._around = np.arange(samples + 1)[:, None] + np.arange(2 * _HALF_WIDTH)
        unmuted = self._nmo.forward(gather.amplitude, whole_window(gather.live, samples))[1][0]
        # Where each sample lies in the finely sampled stack, whose last value is a zero.
        self._places = np.full((len(unmuted), samples), _FINE * (samples + 1) - 1)
        offsets, origin = gather.offsets[0] / gather.interval, gather.start / gather.interval
        slowness2, recorded = self._nmo.velocities[0] ** -2.0, np.empty(samples)
        _find_places(offsets, slowness2, origin, unmuted, recorded, self._places)

    def corrected(self, traces: Floats) -> Floats:
        return self._nmo.forward(traces[None], self._window)[0][0]

    def spread(self, stack: Floats) -> Floats:
        padded = np.zeros(len(stack) + 2 * _HALF_WIDTH, np.float32)
        padded[_HALF_WIDTH - 1 : -_HALF_WIDTH - 1] = stack
        fine = (padded[self._around] @ _WEIGHTS).ravel()
        fine[-1] = 0
        return fine.take(self._places, mode="clip")


@loops
def _find_places(
    offsets: Floats,
    slowness2: Floats,
    origin: float,
    unmuted: Integers,
    recorded: Floats,
    places: Integers,
) -> None:
    """Inverts the moveout of each trace's `unmuted` samples, with time in samples."""
    for trace in range(len(places)):
        offset2 = offsets[trace] ** 2
        for at in range(len(recorded)):
            recorded[at] = np.sqrt((origin + at) ** 2 + offset2 * slowness2[at]) - origin
        for at in range(unmuted[trace, 0], unmuted[trace, 1] - 1):
            here, following = recorded[at], recorded[at + 1]
            for sample in range(max(int(np.ceil(here)), 0), min(int(following) + 1, len(recorded))):
                fraction = (sample - here) / max(following - here, 1e-9)
                places[trace, sample] = int(_FINE * (at + fraction) + 0.5)
