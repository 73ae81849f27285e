import numpy as np
import pytest

from demultiple.transforms.moveout.angles import interval_velocity, offsets_at_angle

TIMES = 0.004 * np.arange(1000)
EARTHS = {
    "constant": np.full(len(TIMES), 2000.0),
    "gradient": 1500 + 600 * TIMES,
    "layers": np.array([1500.0, 2100, 1900, 2800])[np.searchsorted([0.6, 1.4, 2.4], TIMES)],
}


def rms_of(layers):
    return np.sqrt(np.cumsum(layers**2) / np.arange(1, len(layers) + 1))


def traced_offset(layers, sample, degrees):
    """Of the ray that meets the bottom of that layer at this angle, by Snell's law."""
    above = layers[: sample + 1]
    sines = above * np.sin(np.radians(degrees)) / layers[sample]
    return np.sum(above * 0.004 * sines / np.sqrt(1 - sines**2))


def assert_angle_within(velocity, layers, sample, degrees, error):
    near, far = (
        offsets_at_angle(degrees + side, velocity[None], TIMES)[0, sample]
        for side in (-error, error)
    )
    assert near < traced_offset(layers, sample, degrees) < far


@pytest.mark.parametrize("earth", EARTHS)
@pytest.mark.parametrize(("degrees", "error"), [(10, 0.2), (20, 0.3), (30, 0.7), (40, 1.7)])
def test_angles_are_those_of_traced_rays(earth, degrees, error):
    for sample in (100, 250, 480, 800):
        assert_angle_within(rms_of(EARTHS[earth]), EARTHS[earth], sample, degrees, error)


def test_rough_picks_move_an_angle_little():
    layers, picked = EARTHS["gradient"], slice(None, None, 10)
    errors = 1 + 0.01 * np.random.default_rng(0).standard_normal(100)
    rough = np.interp(TIMES, TIMES[picked], rms_of(layers)[picked] * errors)
    assert np.gradient(rough**2 * TIMES).min() < 0  # Dix's equation alone has no answer.
    for sample in range(100, 900, 7):
        assert_angle_within(rough, layers, sample, 30, 3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("start", [-0.2, 0, 1.5])
def test_offsets_rise_with_the_angle_under_inverted_picks(start):
    times = TIMES + start
    velocity = np.interp(times, [0, 2, 2.1, 3, 3.05], [1500, 3000, 1800, 2000, 4000])[None]
    assert (interval_velocity(velocity, times) > velocity / 2).all()
    offsets = np.array([offsets_at_angle(angle, velocity, times) for angle in range(0, 91, 5)])
    assert not offsets[0].any()
    assert np.isfinite(offsets[:8]).all()
    assert np.isinf(offsets[-1]).all()
    assert (offsets[1:] >= offsets[:-1]).all()


def test_the_scale_of_a_survey_does_not_matter():
    velocity = rms_of(EARTHS["layers"])[None]
    small = offsets_at_angle(25, velocity / 0.3048, TIMES / 20)
    np.testing.assert_allclose(
        small * 20 * 0.3048, offsets_at_angle(25, velocity, TIMES), 1e-3, 1e-6
    )
