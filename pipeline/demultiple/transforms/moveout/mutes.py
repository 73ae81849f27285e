"""Finds the mutes that traces arrive with, and keeps them."""

import numpy as np

from demultiple.arrays import Flags, Floats, Integers
from demultiple.jit import loops, part

# A mute ends abruptly. Zeros next to a sample below this fraction of the trace's norm are not a
# mute but data, such as the tail of a modelled wavelet.
_NEGLIGIBLE = 1e-12


def whole_window(live: Flags, samples: int) -> Integers:
    """The (cmp, offset, 2) window that holds every sample of the live traces."""
    return np.stack([np.zeros(live.shape, np.int64), live * np.int64(samples)], axis=-1)


def within(window: Integers, samples: int) -> Flags:
    """Flags (..., time) for the samples that lie in a (..., 2) window."""
    flags = np.zeros((*window.shape[:-1], samples), bool)
    ends = np.clip(window, 0, samples).astype(np.int64).reshape(-1, 2)
    _raise_flags(ends, flags.reshape(len(ends), samples))
    return flags


@loops
def _raise_flags(window: Integers, flags: Flags) -> None:
    for row in range(len(window)):
        for sample in range(np.uint64(window[row, 0]), np.uint64(window[row, 1])):
            flags[row, sample] = True


def narrowed(window: Integers, first: Integers | Floats, stop: Integers | Floats) -> Integers:
    """The part of a (..., 2) `window` from the (...) samples `first` to before `stop`. An empty one
    is (0, 0)."""
    first, stop = np.maximum(window[..., 0], first), np.minimum(window[..., 1], stop)
    return np.stack([first, stop], -1).astype(np.int64) * (first < stop)[..., None]


def unmuted_window(amplitude: Floats, live: Flags) -> Integers:
    """The (cmp, offset, 2) window of each live trace between its top mute and its tail mute."""
    window = np.zeros((*amplitude.shape[:2], 2), np.int64)
    _find_mutes(amplitude, live, window)
    return window


@loops
def _find_mutes(amplitude: Floats, live: Flags, window: Integers) -> None:
    count = amplitude.shape[2]
    for gather in range(amplitude.shape[0]):
        for slot in range(amplitude.shape[1]):
            if not live[gather, slot]:
                continue
            trace = amplitude[gather, slot]
            first, stop = 0, count
            while first < count - 1 and trace[first] == 0:
                first += 1
            while stop > first + 1 and trace[stop - 1] == 0:
                stop -= 1
            if stop - first < count:
                least = _NEGLIGIBLE * np.sqrt(_energy(trace))
                first = first if abs(trace[first]) > least else 0
                stop = stop if abs(trace[stop - 1]) > least else count
            window[gather, slot, 0], window[gather, slot, 1] = first, stop


@part
def _energy(trace: Floats) -> float:
    total = 0.0
    for sample in range(len(trace)):
        total += np.float64(trace[sample]) * trace[sample]
    return total


def subtract(amplitude: Floats, removed: Floats, keep_mutes: bool) -> Floats:
    """Subtract `removed` from `amplitude`, both (cmp, offset, time). The result overwrites
    `removed`.

    Where nothing is removed, the sample stays the same bit for bit. With `keep_mutes`, a zero next
    to another zero counts as muted and stays zero, wherever in the trace it lies.
    """
    _subtract(amplitude, removed, keep_mutes)
    return removed


@loops
def _subtract(amplitude: Floats, removed: Floats, keep_mutes: bool) -> None:
    for gather in range(amplitude.shape[0]):
        for slot in range(amplitude.shape[1]):
            trace, out = amplitude[gather, slot], removed[gather, slot]
            for sample in range(len(trace) - 2):
                here, taken = trace[sample + 1], out[sample + 1]
                muted = (here == 0) & ((trace[sample] == 0) | (trace[sample + 2] == 0))
                out[sample + 1] = here if (muted & keep_mutes) | (taken == 0) else here - taken
            for end in range(0, len(trace), max(len(trace) - 1, 1)):
                alone = (keep_mutes and trace[end] == 0) or out[end] == 0
                out[end] = trace[end] if alone else trace[end] - out[end]


def apply_window(amplitude: Floats, window: Integers) -> Floats:
    """A copy of (cmp, offset, time) samples that is zero outside `window`."""
    kept = np.empty(amplitude.shape, amplitude.dtype)
    _copy_within(amplitude, window, kept)
    return kept


@loops
def _copy_within(amplitude: Floats, window: Integers, kept: Floats) -> None:
    for gather in range(amplitude.shape[0]):
        for slot in range(amplitude.shape[1]):
            first, stop = window[gather, slot, 0], window[gather, slot, 1]
            trace, out = amplitude[gather, slot], kept[gather, slot]
            for at in range(len(out)):
                out[at] = trace[at] if first <= at < stop else np.float32(0)
