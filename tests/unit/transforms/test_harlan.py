import numpy as np

from demultiple.transforms import harlan

AMPLITUDES = np.arange(harlan.BINS) - harlan.BINS // 2
SPIKE = (AMPLITUDES == 0).astype(float)


def gaussian(deviation):
    density = np.exp(-0.5 * (AMPLITUDES / deviation) ** 2)
    return density / density.sum()


def test_without_noise_the_estimate_is_the_data():
    """Equation 3.4."""
    signal = harlan.signal_density(gaussian(15), SPIKE)
    np.testing.assert_allclose(harlan.expected_signal(signal, SPIKE), AMPLITUDES, atol=1e-9)


def test_without_signal_the_estimate_is_zero():
    """Equation 3.5."""
    np.testing.assert_allclose(harlan.expected_signal(SPIKE, gaussian(8)), 0, atol=1e-12)
    deconvolved = harlan.signal_density(gaussian(8), gaussian(8))
    assert np.abs(harlan.expected_signal(deconvolved, gaussian(8))[34:67]).max() < 1


def test_gaussian_densities_give_the_wiener_estimate():
    estimate = harlan.expected_signal(gaussian(8), gaussian(6))
    np.testing.assert_allclose(estimate[25:76], 0.64 * AMPLITUDES[25:76], atol=1e-3)


def test_the_deconvolution_finds_a_density_that_fits():
    signal = 0.9 * SPIKE + 0.05 * (np.abs(AMPLITUDES) == 30)
    data = harlan.convolve(signal, gaussian(4))
    found = harlan.signal_density(data, gaussian(4))
    assert found.min() >= 0
    assert abs(found.sum() - 1) < 1e-12
    assert np.abs(harlan.convolve(found, gaussian(4)) - data).sum() < 0.03


def test_what_is_reliable_depends_on_the_noise_not_on_a_fixed_amplitude():
    random = np.random.default_rng(0)
    noise, other = random.standard_normal((2, 1, 30, 1000, 2), np.float32).view("c8")[..., 0]
    spikes = np.zeros_like(noise)
    spikes[0, ::3, ::20] = random.uniform(-1, 1, (10, 50))
    middling = (np.abs(spikes) > 0.2) & (np.abs(spikes) < 0.4)

    def share_kept(level):
        flags = harlan.reliable_samples(
            panels=spikes + level * noise,
            noise_panels=level * other,
            gain=np.ones((1, 1000), "f4"),
            window=np.array([[0, 1000]]),
            wanted=0.2,
            tolerance=0.05,
        )
        return flags[middling].mean(), flags[spikes == 0].mean()

    quiet, loud = share_kept(np.float32(0.02)), share_kept(np.float32(0.25))
    assert quiet[0] > 0.95
    assert loud[0] < 0.2
    assert max(quiet[1], loud[1]) < 0.05
