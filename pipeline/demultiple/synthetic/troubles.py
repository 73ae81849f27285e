"""What goes wrong in real records, applied to a model in CMP or shot order.

What changes the signal changes the true primaries alike. Noise is added to the recorded traces
only. Sizes and times follow the model's own amplitudes and sample interval.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.fft

from demultiple.arrays import Flags, Floats
from demultiple.synthetic.events import Model
from demultiple.synthetic.shots import Shots
from demultiple.velocity import VelocityField

__all__ = [
    "dead_traces",
    "gained",
    "missing_shots",
    "no_multiples",
    "reversed_channels",
    "sparker",
    "statics",
    "swell",
    "uneven",
    "weak",
]

AnyModel = TypeVar("AnyModel", bound=Model)


def swell(model: AnyModel, seed: int = 1, strength: float = 30.0) -> AnyModel:
    """Noise below 8 % of the Nyquist frequency on every twelfth trace or so, with `strength` times
    the rms of the record's later half. The first of them in each gather also has a spike."""
    random, recorded = np.random.default_rng(seed), model.gathers.amplitude.copy()
    samples = recorded.shape[-1]
    band = np.exp(-((scipy.fft.rfftfreq(samples) / 0.02) ** 2))
    for gather, live in zip(recorded, model.gathers.live, strict=True):
        if live.any():
            level = strength * gather[live, samples // 2 :].std()
            hit = random.choice(np.flatnonzero(live), max(live.sum() // 12, 1), replace=False)
            white = random.standard_normal((len(hit), samples))
            noise = scipy.fft.irfft(scipy.fft.rfft(white) * band, samples)
            gather[hit] += level * noise / noise.std()
            gather[hit[0], random.integers(samples // 2, samples)] += 30 * level
    return replace(model, gathers=replace(model.gathers, amplitude=recorded))


def uneven(model: AnyModel, seed: int = 1, spread: float = 0.25) -> AnyModel:
    """Channels whose gains differ by about the share `spread`."""
    gains = np.random.default_rng(seed).lognormal(0, spread, (model.primaries.shape[1], 1))
    return _changed(model, lambda traces: traces * gains)


def weak(model: AnyModel, seed: int = 1, gain: float = 0.03) -> AnyModel:
    """One channel in twenty has this `gain`."""
    channels = model.primaries.shape[1]
    gains = np.ones((channels, 1))
    gains[np.random.default_rng(seed).choice(channels, max(channels // 20, 1), False)] = gain
    return _changed(model, lambda traces: traces * gains)


def reversed_channels(model: AnyModel, seed: int = 1) -> AnyModel:
    """One channel in twenty is wired the wrong way round."""
    return weak(model, seed, gain=-1.0)


def statics(model: AnyModel, seed: int = 1, samples: float = 1.0) -> AnyModel:
    """Each trace is shifted in time at random, by this many `samples` rms."""
    shifts = np.random.default_rng(seed).normal(0, samples, (*model.primaries.shape[:2], 1))
    length = model.primaries.shape[-1]
    delays = np.exp(-2j * np.pi * scipy.fft.rfftfreq(2 * length) * shifts)
    return _changed(
        model,
        lambda traces: scipy.fft.irfft(scipy.fft.rfft(traces, 2 * length) * delays)[..., :length],
    )


def gained(model: AnyModel, power: float = 2.0) -> AnyModel:
    """A gain of time to this `power` has been applied."""
    return _changed(model, lambda traces: traces * model.gathers.times**power)


def sparker(model: AnyModel, factor: float = 16.0) -> AnyModel:
    """The same samples, with all times and lengths smaller by `factor`."""
    gathers = model.gathers
    smaller = replace(gathers, offsets=gathers.offsets / factor, interval=gathers.interval / factor)
    picks = [replace(f, times=f.arrays()[0] / factor) for f in model.velocity.functions]
    scaled = replace(model, gathers=smaller, velocity=VelocityField(picks))
    if isinstance(scaled, Shots):
        return replace(scaled, source_x=scaled.source_x / factor)
    return scaled


def no_multiples(model: AnyModel) -> AnyModel:
    """The true primaries as the record, so that anything which is removed is harm."""
    return replace(model, gathers=model.truth)


def dead_traces(model: AnyModel, seed: int = 1, share: float = 0.05) -> AnyModel:
    """About this `share` of the traces are zero and not live."""
    live = model.gathers.live & (
        np.random.default_rng(seed).random(model.gathers.live.shape) >= share
    )
    zeroed = _changed(model, lambda traces: traces * live[..., None])
    return replace(zeroed, gathers=replace(zeroed.gathers, live=live))


def missing_shots(shots: Shots, seed: int = 1, share: float = 0.1) -> Shots:
    """About this `share` of the shots were never fired."""
    fired: Flags = np.random.default_rng(seed).random(len(shots.gathers)) >= share
    return Shots(
        shots.gathers[fired],
        shots.primaries[fired],
        shots.velocity,
        shots.source_x[fired],
        shots.cmp[fired],
    )


def _changed(model: AnyModel, change: Callable[[Floats], Floats]) -> AnyModel:
    recorded, primaries = (
        np.ascontiguousarray(change(traces), np.float32)
        for traces in (model.gathers.amplitude, model.primaries)
    )
    return replace(model, gathers=replace(model.gathers, amplitude=recorded), primaries=primaries)
