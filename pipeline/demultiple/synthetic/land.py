"""Reflections under ground roll, after Alvarez (1995), section 5.5."""

import numpy as np
import scipy.fft

from demultiple.gathers import Gathers
from demultiple.synthetic.events import Model, draw, hyperbolas
from demultiple.velocity import VelocityField, VelocityFunction

_BAND_HZ = (5.0, 25.0)
_GROUP_VELOCITIES = (1000.0, 250.0)  # m/s, at the ends of the band


def land_model(seed: int = 1, strength: float = 10.0, fold: int = 72) -> Model:
    """Make one land gather: fifty reflections under dispersive, aliased ground roll.

    It has 4 s at 4 ms, and offsets 25 m apart from 50 m on. The ground roll spans 5 to 25 Hz, over
    which its group velocity falls from 1000 to 250 m/s. It follows Alvarez (1995), section 5.5.

    Parameters
    ----------
    seed : int
        Seeds the reflections' times and amplitudes.
    strength : float
        The ground roll's energy over that of the reflections.
    fold : int
        The number of traces.

    Returns
    -------
    Model
        Its primaries are the reflections.

    Examples
    --------
    >>> from demultiple.synthetic import land_model
    >>> model = land_model(strength=10)
    >>> roll = model.gathers.amplitude - model.primaries
    >>> round(float((roll**2).sum() / (model.primaries**2).sum()))
    10
    """
    random = np.random.default_rng(seed)
    offsets, samples, interval = 25.0 * np.arange(2, fold + 2), 1000, 0.004
    picks = VelocityFunction([0.2, 1.5, 4.0], [1900, 2900, 4000])
    times = random.uniform(0.25, 3.8, 50)
    arrivals = hyperbolas(times, np.interp(times, *picks.arrays()), offsets)
    sizes = np.tile(random.standard_t(4, len(times)), (fold, 1))
    reflections = draw(arrivals, sizes, 28.0, samples, interval)

    frequencies = scipy.fft.rfftfreq(8 * samples, interval)
    slowness = np.interp(frequencies, _BAND_HZ, np.reciprocal(_GROUP_VELOCITIES))
    wavenumbers = np.cumsum(slowness) * frequencies[1]
    band = np.interp(frequencies, np.linspace(*_BAND_HZ, 5), (0, 0.8, 1, 0.5, 0))
    spectra = band * np.exp(-2j * np.pi * np.outer(offsets, wavenumbers)) / offsets[:, None] ** 0.5
    roll = scipy.fft.irfft(spectra)[:, :samples]
    roll *= np.sqrt(strength) * np.linalg.norm(reflections) / np.linalg.norm(roll)
    gathers = Gathers.from_arrays(reflections + roll, offsets, interval)
    return Model(gathers, reflections[None], VelocityField([picks]))
