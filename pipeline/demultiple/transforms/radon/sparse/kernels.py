"""Kernels of the sparse hyperbolic Radon model: a list of events, and one wavelet.

    d(x, t) = sum over events of A(x) w(t - T(x)),    T(x)² = tau² + s u² + c u⁴,

with u = x / x_max, and A a sum of AVO terms. Times are in samples. An event is a row of
(tau, s, c, a0, a1, ...). A wavelet table is (2, phase, lag): the wavelet and its derivative, at
every fraction of a sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from demultiple.arrays import Floats
from demultiple.jit import inlined, kernel

TAU, SLOWNESS, QUARTIC, AMPLITUDE = range(4)
PHASES = 64  # The wavelet is tabulated at so many places between two samples.
FINE = 4  # The scan's traces are sampled this many times finer.
_BLOCK = 16  # The scan sums so many times along one curve.
_LARGEST_SHIFT = 1.0  # One step moves an event by at most this many samples.
_LEAST_TRACES = 4
# These are tuned, like those in `fit`. Higher AVO terms are damped in proportion to the noise.
_AVO_DAMPING = 3.0
# The quartic term is damped in proportion to the noise, and to the event's own strength.
_QUARTIC_DAMPING, _QUARTIC_STIFFNESS = 0.05, 3e-3


class Spread(NamedTuple):
    """The traces that events are fitted to.

    squares: (trace,) u².
    basis: (trace, term), orthonormal AVO terms.
    counted: (trace, time), 1 on the samples that are fitted, and else 0.
    window: (trace, 2), the range of arrival times whose wavelet reaches those samples.
    lead: the index of time zero.
    """

    squares: Floats
    basis: Floats
    counted: Floats
    window: Floats
    lead: float


@kernel
def scan(matched: Floats, spread: Spread, flat: Floats, moveouts: Floats, first: int) -> Floats:
    """The (moveout, time) energy that an event with two AVO terms would explain.

    The scan takes tau from the index `first` on. Its s is `flat` (time,) plus what gives each
    moveout at the far offset. `matched` (trace, FINE, time) is the residual correlated with the
    wavelet. The curve keeps one shape within a block of times, which is near enough for a first
    guess and lets the loop add whole vectors.
    """
    traces, _, samples = matched.shape
    power = np.zeros((len(moveouts), samples), np.float32)
    level, slope = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    along = np.sqrt(spread.squares).astype(np.float32)
    for start in range(first, samples - _BLOCK, _BLOCK):
        tau = start + _BLOCK // 2 - spread.lead
        for row in range(len(moveouts)):
            s = _slowness_for(tau, flat[start + _BLOCK // 2], moveouts[row])
            level[:], slope[:] = 0, 0
            count, total, squared = 0, 0.0, 0.0
            for trace in range(traces):
                time = np.sqrt(max(tau * tau + s * spread.squares[trace], 0.0))
                if spread.window[trace, 0] <= time < spread.window[trace, 1]:
                    fine = int((time + spread.lead - _BLOCK // 2) * FINE + 0.5)
                    phase, at, u = fine % FINE, np.uint64(fine // FINE), along[trace]
                    for lane in range(_BLOCK):
                        value = matched[trace, phase, at + np.uint64(lane)]
                        level[lane] += value
                        slope[lane] += u * value
                    count, total, squared = count + 1, total + u, squared + u * u
            if count >= _LEAST_TRACES:
                mean, spreading = total / count, squared - total * total / count + 0.01 * count
                for lane in range(_BLOCK):
                    tilt = slope[lane] - mean * level[lane]
                    power[row, start + lane] = level[lane] ** 2 / count + tilt * tilt / spreading
    return power


@kernel
def scanned_event(
    sample: int, spread: Spread, flat: Floats, moveout: float, first: int, event: Floats
) -> None:
    """Give `event` the curve that `scan` summed along for this sample and moveout."""
    centre = sample - (sample - first) % _BLOCK + _BLOCK // 2
    tau, event[TAU] = centre - spread.lead, sample - spread.lead
    delay = np.sqrt(tau * tau + flat[centre]) + moveout - tau
    event[SLOWNESS] = max(event[TAU] + delay, 0.0) ** 2 - event[TAU] ** 2


@kernel
def _slowness_for(tau: float, flat: float, moveout: float) -> float:
    """The s of an event that is `moveout` later at the far offset than one with s = `flat`."""
    return max(np.sqrt(tau * tau + flat) + moveout, 0.0) ** 2 - tau * tau


@inlined
def _arrival(event: Floats, square: float) -> float:
    tau = event[TAU]
    return np.sqrt(max(tau * tau + (event[SLOWNESS] + event[QUARTIC] * square) * square, 1e-6))


@kernel
def draw(events: Floats, spread: Spread, table: Floats, sign: float, traces: Floats) -> None:
    """Add `sign` times the events to `traces`."""
    for event in events:
        for trace in range(len(traces)):
            time = _arrival(event, spread.squares[trace])
            if spread.window[trace, 0] <= time < spread.window[trace, 1]:
                size = sign * _amplitude(event, spread.basis, trace)
                _add(traces, spread.counted, trace, time + spread.lead, size, table)


@kernel
def refine(
    events: Floats,
    residual: Floats,
    spread: Spread,
    table: Floats,
    noise: float,
    least: float,
    gains: Floats,
    overshoot: float,
    ridge: float,
) -> None:
    """Take one Gauss-Newton step for each event in turn, and keep `residual` up to date.

    `gains` receives the energy that each event explains. If that is less than `least`, the event
    gets zero amplitude. `noise` is the energy that one term explains by chance, and damps what the
    data do not determine. Each step is lengthened by the factor `overshoot`, which makes
    overlapping events converge faster. `ridge` damps all amplitudes, so that no two events grow
    large by cancelling each other.
    """
    squares, basis, counted, window, lead = spread
    traces, terms = basis.shape
    times, sizes, matches = np.empty(traces), np.empty(traces), np.empty((2, traces))
    normal, right = np.empty((terms, terms)), np.empty(terms)
    timing, lateness = np.empty((3, 3)), np.empty(3)
    partial, best, sharpness = np.empty(3), np.empty(terms), (table[1, 0] ** 2).sum()
    for number, event in enumerate(events):
        normal[:], right[:], timing[:], lateness[:] = 0, 0, 0, 0
        count = 0
        for trace in range(traces):
            times[trace] = _arrival(event, squares[trace])
            if not window[trace, 0] <= times[trace] < window[trace, 1]:
                times[trace] = -1
                continue
            count += 1
            sizes[trace] = _amplitude(event, basis, trace)
            matches[0, trace], matches[1, trace] = _match(
                residual, trace, times[trace] + lead, table
            )
            for i in range(terms):
                right[i] += basis[trace, i] * (matches[0, trace] + sizes[trace])
                for j in range(i + 1):
                    normal[i, j] += basis[trace, i] * basis[trace, j]
        strength = right[0] ** 2 / (normal[0, 0] + 1e-9) + gains[number] + 1e-30
        for i in range(terms):
            normal[i, i] += (
                1e-4 + ridge * count / traces + min(noise / strength, 1.0) * _AVO_DAMPING * i * i
            )
        _solve(normal, right, best)
        gains[number] = 0
        for i in range(terms):
            gains[number] += right[i] * best[i]
            event[AMPLITUDE + i] += overshoot * (best[i] - event[AMPLITUDE + i])
        if gains[number] < least or count < _LEAST_TRACES:
            event[AMPLITUDE:], gains[number] = 0, 0

        far = _arrival(event, 1.0)
        for trace in range(traces):
            if times[trace] >= 0:
                size, square = _amplitude(event, basis, trace), squares[trace]
                partial[0], partial[1] = event[TAU] / times[trace], square * far / times[trace]
                partial[2] = partial[1] * (square - 1)
                for i in range(3):
                    lateness[i] -= size * matches[1, trace] * partial[i]
                    for j in range(i + 1):
                        timing[i, j] += size * size * sharpness * partial[i] * partial[j]
        stiffness = noise * _QUARTIC_DAMPING + _QUARTIC_STIFFNESS * timing[0, 0]
        lateness[2] -= stiffness * event[QUARTIC] / (2 * far)
        timing[2, 2] += stiffness
        for i in range(3):
            timing[i, i] += 1e-4 * timing[0, 0] + 1e-30
        _solve(timing, lateness, partial)
        partial *= min(overshoot, _LARGEST_SHIFT / (abs(partial[0]) + abs(partial[1]) / 2 + 1e-30))
        event[TAU] = max(event[TAU] + partial[0], 0.5)
        event[SLOWNESS] += 2 * far * (partial[1] - partial[2])
        event[QUARTIC] += 2 * far * partial[2]

        for trace in range(traces):
            if times[trace] >= 0:
                size = sizes[trace]
                _add(residual, counted, trace, times[trace] + lead, size, table)
            time = _arrival(event, squares[trace])
            if gains[number] and window[trace, 0] <= time < window[trace, 1]:
                size = -_amplitude(event, basis, trace)
                _add(residual, counted, trace, time + lead, size, table)


@kernel
def wavelet_gradient(events: Floats, residual: Floats, spread: Spread, lags: int) -> Floats:
    """(phase, lag): the mean of the residual around the events, each weighted by its amplitude."""
    sums, total = np.zeros((PHASES, lags), np.float32), 1e-30
    for event in events:
        for trace in range(len(residual)):
            time = _arrival(event, spread.squares[trace])
            if spread.window[trace, 0] <= time < spread.window[trace, 1]:
                size = _amplitude(event, spread.basis, trace)
                phase, at = _place(time + spread.lead, lags)
                for lag in range(np.uint64(lags)):
                    sums[phase, lag] += np.float32(size) * residual[trace, at + lag]
                total += size * size
    return sums / total


@inlined
def _amplitude(event: Floats, basis: Floats, trace: int) -> float:
    total = 0.0
    for term in range(basis.shape[1]):
        total += basis[trace, term] * event[AMPLITUDE + term]
    return total


@inlined
def _place(position: float, lags: int) -> tuple[np.uint64, np.uint64]:
    """The table's phase, and the first sample, for a wavelet centred on `position`."""
    fine = np.uint64(position * PHASES + 0.5)
    return fine % np.uint64(PHASES), fine // np.uint64(PHASES) - np.uint64(lags // 2)


@inlined
def _match(traces: Floats, trace: int, position: float, table: Floats) -> tuple[float, float]:
    phase, at = _place(position, table.shape[2])
    value, slope = np.float32(0), np.float32(0)
    for lag in range(np.uint64(table.shape[2])):
        value += traces[trace, at + lag] * table[0, phase, lag]
        slope += traces[trace, at + lag] * table[1, phase, lag]
    return float(value), float(slope)


@inlined
def _add(
    traces: Floats, counted: Floats, trace: int, position: float, size: float, table: Floats
) -> None:
    phase, at = _place(position, table.shape[2])
    scale = np.float32(size)
    for lag in range(np.uint64(table.shape[2])):
        traces[trace, at + lag] += scale * table[0, phase, lag] * counted[trace, at + lag]


@kernel
def _solve(lower: Floats, right: Floats, out: Floats) -> None:
    """Solve a small positive definite system. It is given by its lower triangle, which is
    overwritten."""
    for i in range(len(right)):
        for j in range(i + 1):
            value = lower[i, j]
            for k in range(j):
                value -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(value, 1e-300)) if i == j else value / lower[j, j]
        out[i] = right[i]
        for k in range(i):
            out[i] -= lower[i, k] * out[k]
        out[i] /= lower[i, i]
    for i in range(len(right) - 1, -1, -1):
        for k in range(i + 1, len(right)):
            out[i] -= lower[k, i] * out[k]
        out[i] /= lower[i, i]
