"""Parts the power of noisy traces into that of the signal and that of the noise.

Powers are (trace, frame, frequency), with the traces in order of offset.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from demultiple.arrays import Flags, Floats
from demultiple.transforms.noise.cells import SILENCE

# These are tuned on marine gathers with swell of several bands, steady or not, and with bursts.
_REACH = 1.5  # traces over which a neighbour's say in the signal's power falls by e
_PLAIN = 2.5  # times the signal's power, from which a cell beside noise is noise too
_PLAIN_ON_NEAREST = 12.0  # where the direct wave is far stronger than on the next trace
_STRONGEST = 8.0  # times the power of the trace's sure noise; stronger cells are signal
_SURELY_SIGNAL = 0.7  # of the neighbours' power, where the noise does not show
_NEGLIGIBLE = 0.003  # of the signal's power; weaker noise is left
_ROUNDS, _FITS = 2, 4

_WITHIN_TRACE = ndimage.generate_binary_structure(3, 1) * np.array([0, 1, 0])[:, None, None]


def signal_and_noise(power: Floats, sure: Flags, ceiling: Floats) -> tuple[Floats, Floats]:
    """The noise spreads from the `sure` cells for as far as it plainly shows. The signal's power is
    that of the nearest traces that are clean there, but no more than its `ceiling`."""
    rows, places = np.flatnonzero(sure.any((1, 2))), np.arange(len(power))
    nearness = np.exp(-np.abs(rows[:, None] - places) / _REACH) * (rows[:, None] != places)
    silence, no_say = SILENCE * power.max(), 1e-9
    signal, noise, say = power + silence, np.zeros_like(power), np.ones(power.shape)
    own, sure, say[rows] = power[rows], sure[rows], no_say
    allowed = own < _STRONGEST * (own * sure).max((1, 2), keepdims=True)
    bar = np.where(rows == 0, _PLAIN_ON_NEAREST, _PLAIN)[:, None, None]
    for _ in range(_ROUNDS):
        total, weight = (np.tensordot(nearness, part, 1) for part in (say * power, say))
        usual = np.divide(total, weight, out=own.astype(float), where=weight > 0)
        usual = np.minimum(usual, ceiling[rows]) + silence
        plain = allowed & (own > bar * usual)
        noisy = ndimage.binary_propagation(sure & plain, _WITHIN_TRACE, plain)
        signal[rows], noise[rows] = usual, (own - usual) * noisy
        say[rows] = (usual / (usual + noise[rows])) ** 3 * np.where(sure, no_say, 1)
    noise[rows] = _with_hidden(*(part[rows].astype(float) for part in (power, signal, noise)))
    # What stands out and yet is no noise must not pass for a signal of the neighbours' size.
    return np.maximum(signal, (power - noise) / _PLAIN), noise


def _with_hidden(power: Floats, signal: Floats, noise: Floats) -> Floats:
    """The `noise` that shows, carried on under the stronger signal, which gains 2 to 4 dB.

    A trace's noise is fitted as an envelope times a spectrum. The envelope shows at frequencies
    without signal, and the spectrum at times when the signal is weak. A measured power's error is
    in proportion to it, which gives the weights.
    """
    shows = noise > 0
    during, band = shows.any(2, keepdims=True), shows.any(1, keepdims=True)
    band = ndimage.maximum_filter1d(band, 3, 2)
    excess = power - np.where(shows, 1, _SURELY_SIGNAL) * signal

    def factor(other: Floats, model: Floats, axis: int) -> Floats:
        weighted = other / (signal + np.maximum(noise, model)) ** 2
        along, norm = ((weighted * part).sum(axis, keepdims=True) for part in (excess, other))
        return np.maximum(along, 0) / (norm + 1e-300)

    envelope, model = noise.sum(2, keepdims=True), noise
    for _ in range(_FITS):
        spectrum = band * factor(envelope, model, 1)
        envelope = during * factor(spectrum, envelope * spectrum, 2)
        model = envelope * spectrum
    return np.where(shows, noise, np.minimum(model, power) * (model > _NEGLIGIBLE * signal))
