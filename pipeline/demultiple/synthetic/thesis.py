"""Models 5a to 5d of Alvarez (1995), section 6.1: four primaries and four multiples."""

import numpy as np

from demultiple.arrays import Floats
from demultiple.errors import unknown
from demultiple.gathers import Gathers
from demultiple.synthetic.events import Model, draw, hyperbolas
from demultiple.velocity import VelocityField, VelocityFunction

# Zero-offset times in s, and velocities in m/s.
PRIMARIES = np.array([[1.0, 1.9, 2.5, 3.0], [2500, 3000, 3500, 5000]])
MULTIPLES = np.array([[1.0, 2.0, 2.5, 3.1], [2300, 2600, 2800, 3000]])
# Each model has the multiples' amplitude, and the factor by which every event's amplitude changes
# from zero offset to the far offset. A primary has the amplitude 1 at zero offset.
THESIS_MODELS = {"5a": (4.0, 1.0), "5b": (1.0, 1.0), "5c": (4.0, 0.5), "5d": (4.0, -0.5)}


def thesis_model(
    name: str, peak_hz: float = 25.0, primaries: Floats = PRIMARIES, multiples: Floats = MULTIPLES
) -> Model:
    """Make one of the models of Alvarez (1995), section 6.1: four primaries and four multiples.

    It is one gather of 100 traces 30 m apart, with 4 s at 4 ms. Events are hyperbolas, and a
    primary has the amplitude 1 at zero offset.

    Parameters
    ----------
    name : {"5a", "5b", "5c", "5d"}
        The multiples have the amplitude 1 in 5b, and 4 in the others. By the far offset every
        event's amplitude has halved in 5c, and has halved and reversed in 5d.
    peak_hz : float
        The peak frequency of the Ricker wavelet. The thesis does not name its wavelet.
    primaries, multiples : (2, event) array
        The events' zero-offset times in s, and their velocities in m/s.

    Returns
    -------
    Model
        Its picks are the primaries' times and velocities.

    Examples
    --------
    >>> from demultiple.synthetic import thesis_model
    >>> model = thesis_model("5a")
    >>> model.gathers.amplitude.shape, float(model.primaries[0, 0, 250])
    ((1, 100, 1000), 1.0)
    """
    if name not in THESIS_MODELS:
        raise unknown("thesis model", name, THESIS_MODELS)
    strength, at_far_offset = THESIS_MODELS[name]
    offsets, interval = 30.0 * np.arange(100), 0.004
    avo = 1 + (at_far_offset - 1) * offsets / offsets[-1]

    def gather(events: Floats) -> Floats:
        arrivals = hyperbolas(events[0], events[1], offsets)
        return draw(arrivals, np.outer(avo, np.ones(events.shape[1])), peak_hz, 1000, interval)

    wanted = gather(primaries)
    recorded = Gathers.from_arrays(wanted + strength * gather(multiples), offsets, interval)
    return Model(recorded, wanted[None], VelocityField([VelocityFunction(*primaries)]))
