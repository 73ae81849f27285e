"""Acquisition artefacts, applied to a model in CMP or shot order.

Each function returns a changed copy of the model. What changes the signal changes the true
primaries alike, and noise is added to the recorded traces only. Sizes and times follow the model's
own amplitudes and sample interval.

>>> from demultiple.synthetic import MarineLine, troubles
>>> model = MarineLine(cmps=1, fold=24, samples=500).model()
>>> noisy = troubles.swell(model)
>>> int((noisy.gathers.amplitude != model.gathers.amplitude).any(-1).sum())  # traces
2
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
    """Add swell noise to one trace in twelve, and a spike to one of those in each gather.

    The noise lies below about 8 % of the Nyquist frequency.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    strength : float
        The noise's rms over that of the record's later half.
    """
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
    """Give each channel a random gain.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    spread : float
        The standard deviation of the gains' natural logarithms.
    """
    gains = np.random.default_rng(seed).lognormal(0, spread, (model.primaries.shape[1], 1))
    return _changed(model, lambda traces: traces * gains)


def weak(model: AnyModel, seed: int = 1, gain: float = 0.03) -> AnyModel:
    """Weaken one channel in twenty.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    gain : float
        The factor on those channels.
    """
    channels = model.primaries.shape[1]
    gains = np.ones((channels, 1))
    gains[np.random.default_rng(seed).choice(channels, max(channels // 20, 1), False)] = gain
    return _changed(model, lambda traces: traces * gains)


def reversed_channels(model: AnyModel, seed: int = 1) -> AnyModel:
    """Reverse the polarity of one channel in twenty.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    """
    return weak(model, seed, gain=-1.0)


def statics(model: AnyModel, seed: int = 1, samples: float = 1.0) -> AnyModel:
    """Shift each trace in time at random.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    samples : float
        The shifts' rms, in samples.
    """
    shifts = np.random.default_rng(seed).normal(0, samples, (*model.primaries.shape[:2], 1))
    length = model.primaries.shape[-1]
    delays = np.exp(-2j * np.pi * scipy.fft.rfftfreq(2 * length) * shifts)
    return _changed(
        model,
        lambda traces: scipy.fft.irfft(scipy.fft.rfft(traces, 2 * length) * delays)[..., :length],
    )


def gained(model: AnyModel, power: float = 2.0) -> AnyModel:
    """Apply a gain that grows with time.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    power : float
        Samples are multiplied by their time in s to this power.
    """
    return _changed(model, lambda traces: traces * model.gathers.times**power)


def sparker(model: AnyModel, factor: float = 16.0) -> AnyModel:
    """Keep the samples but shrink all times and lengths, as in a high-resolution survey.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    factor : float
        What they are divided by.
    """
    gathers = model.gathers
    smaller = replace(gathers, offsets=gathers.offsets / factor, interval=gathers.interval / factor)
    picks = [replace(f, times=f.arrays()[0] / factor) for f in model.velocity.functions]
    scaled = replace(model, gathers=smaller, velocity=VelocityField(picks))
    if isinstance(scaled, Shots):
        return replace(scaled, source_x=scaled.source_x / factor)
    return scaled


def no_multiples(model: AnyModel) -> AnyModel:
    """Take the true primaries as the record, so that anything which is removed is harm.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    """
    return replace(model, gathers=model.truth)


def dead_traces(model: AnyModel, seed: int = 1, share: float = 0.05) -> AnyModel:
    """Make random traces zero and not live.

    Parameters
    ----------
    model : Model or Shots
        The model to change.
    seed : int
        Seeds the random choices.
    share : float
        The fraction of the traces, on average.
    """
    live = model.gathers.live & (
        np.random.default_rng(seed).random(model.gathers.live.shape) >= share
    )
    zeroed = _changed(model, lambda traces: traces * live[..., None])
    return replace(zeroed, gathers=replace(zeroed.gathers, live=live))


def missing_shots(shots: Shots, seed: int = 1, share: float = 0.1) -> Shots:
    """Leave out random shots.

    Parameters
    ----------
    shots : Shots
        The model to change.
    seed : int
        Seeds the random choices.
    share : float
        The fraction of the shots, on average.
    """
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
