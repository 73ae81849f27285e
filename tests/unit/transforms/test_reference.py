"""Holds the tuned code to the plain equations of demultiple.transforms.reference."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from demultiple import Flow, Gathers
from demultiple.methods import Profile
from demultiple.synthetic import thesis_model
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.transforms import Nmo, Radon, fan_filter, harlan, predictable, reference, stack
from demultiple.transforms.gain import balancing_gain
from demultiple.transforms.moveout.mutes import whole_window, within
from demultiple.transforms.moveout.semblance import semblance

INTERVAL, SAMPLES = 0.004, 400
TIMES = INTERVAL * np.arange(SAMPLES)
OFFSETS = np.sort(np.random.default_rng(0).uniform(100, 1500, 24))
MOVEOUTS = np.linspace(-0.04, 0.2, 31)
FAR = OFFSETS[-1]
CURVES = {
    "linear": OFFSETS / FAR,
    "parabolic": (OFFSETS / FAR) ** 2,
    "foster-mosher": (np.hypot(OFFSETS, 800) - 800) / (np.hypot(FAR, 800) - 800),
}


@pytest.fixture(autouse=True)
def one_thread():
    """These solves are small, and BLAS's threads only slow them down."""
    with threadpool_limits(1):
        yield


def assert_close(tuned, plain, tolerance):
    """The rms difference is at most the share `tolerance` of the plain result's rms."""
    assert np.shape(tuned) == np.shape(plain)
    assert np.linalg.norm(tuned - plain) / np.linalg.norm(plain) <= tolerance


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape).astype(np.float32)


def wavelets(arrivals):
    return draw(arrivals, np.ones_like(arrivals), 25.0, SAMPLES, INTERVAL)


def reflections():
    times = np.linspace(0.2, 1.5, 9)
    return wavelets(hyperbolas(times, 1600 + 500 * times, OFFSETS))


def operators(radon, curve="parabolic"):
    frequencies = radon.band.step * np.arange(radon.band.bins)
    return [reference.radon_operator(CURVES[curve], MOVEOUTS, f) for f in frequencies]


def spectra(radon, traces):
    return np.fft.rfft(traces.astype(float), radon.band.length).T[: radon.band.bins]


def in_time(radon, by_bin):
    return np.fft.irfft(np.transpose(by_bin), radon.band.length)[:, :SAMPLES]


@pytest.mark.parametrize("max_stretch", [1.2, 2.0])
def test_nmo_and_stack(max_stretch):
    gathers, velocity = Gathers.from_arrays(reflections(), OFFSETS, INTERVAL), 1600 + 500 * TIMES
    whole = whole_window(gathers.live, SAMPLES)
    corrected, window = Nmo(gathers, velocity, max_stretch).forward(gathers.amplitude, whole)
    plain, unmuted = reference.nmo(reflections(), OFFSETS, velocity, INTERVAL, max_stretch)
    np.testing.assert_array_equal(within(window[0], SAMPLES), unmuted)
    assert_close(corrected[0], plain, 0.01)  # This is the accuracy of the eight-point sinc.
    assert_close(stack(corrected, window)[0], reference.stack(corrected[0], unmuted), 1e-6)


def test_semblance():
    gather = reflections() + 0.2 * noise(len(OFFSETS), SAMPLES)
    velocities, count = np.array([1900.0, 2100.0, 2300.0]), len(OFFSETS)
    times, panel = semblance(
        Gathers.from_arrays(gather, OFFSETS, INTERVAL), velocities**-2, period_samples=10
    )

    balanced = gather * balancing_gain(gather.astype(float) ** 2, 100)
    triangle = np.array([1.0, 2, 3, 2, 1])
    plain = np.array(
        [reference.semblance(balanced, OFFSETS, v, INTERVAL, times, triangle) for v in velocities]
    )
    rescaled = ((count * plain - 1) / (count - 1)).clip(0)
    full_fold = (times > 0.9) & (times < 1.35)
    assert plain[:, full_fold].max() > 0.8
    assert_close(panel[:, full_fold], rescaled[:, full_fold], 3e-3)


@pytest.mark.parametrize("cached", [True, False], ids=["matrices", "levinson"])
@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("percent", [0.1, 3])
def test_radon_operator_and_least_squares(cached, curve, percent):
    radon = Radon(
        OFFSETS,
        MOVEOUTS,
        SAMPLES,
        INTERVAL,
        curve=curve,
        depth=800,
        max_frequency=70,
        prewhitening_percent=percent,
        cached=cached,
    )
    gather, panel = noise(len(OFFSETS), SAMPLES), noise(len(MOVEOUTS), SAMPLES)
    forward, adjoint, inverse = [], [], []
    for operator, data, model in zip(
        operators(radon, curve), spectra(radon, gather), spectra(radon, panel), strict=True
    ):
        forward.append(operator @ model)
        adjoint.append(operator.conj().T @ data)
        inverse.append(reference.least_squares_model(operator, data, percent / 100))
    assert_close(radon.forward(panel), in_time(radon, forward), 1e-5)
    assert_close(radon.adjoint(gather), in_time(radon, adjoint), 1e-5)
    assert_close(radon.inverse(gather), in_time(radon, inverse), 1e-4)


def test_the_plain_operator_delays_an_event_by_its_moveout():
    spike = np.fft.rfft(np.eye(64)[10])
    shifts = [
        reference.radon_operator(np.array([0, 0.25, 1]), np.array([8 * INTERVAL]), f)[:, 0]
        for f in np.fft.rfftfreq(64, INTERVAL)
    ]
    gather = np.fft.irfft(np.transpose(shifts) * spike)
    np.testing.assert_allclose(gather, np.eye(64)[[10, 12, 18]], atol=1e-12)


def test_hampson_through_a_flow():
    model = thesis_model("5a")
    gathers, flow = model.gathers, Flow.load("thesis/hampson")
    offsets, corrected = gathers.offsets[0], flow.correct(gathers, model.velocity)[0]
    plain = within(corrected.window[0], len(gathers.times)) * reference.hampson_multiples(
        corrected.gathers.amplitude[0],
        offsets,
        INTERVAL,
        moveouts=np.arange(-20, 501, 5) / 1e3,
        max_frequency=80,
        prewhitening=0.003,
        pass_moveout=0.02,
        reject_moveout=np.interp(gathers.times, [1, 3], [0.06, 0.05]),
    )

    # A lone gather is solved by Levinson recursion, and one of a common pattern by matrices.
    for copies in (1, 8):
        survey = Gathers.from_arrays(gathers.amplitude.repeat(copies, 0), offsets, INTERVAL)
        profile = Profile.of(survey)
        assert bool(profile.patterns) == (copies > 1)
        assert_close(flow.apply(gathers, model.velocity, profile=profile).removed[0], plain, 5e-4)


@pytest.mark.parametrize("iterations", [1, 3])
def test_cauchy_prior(iterations):
    radon = Radon(
        OFFSETS,
        MOVEOUTS,
        SAMPLES,
        INTERVAL,
        max_frequency=60,
        prewhitening_percent=0.5,
        cauchy_iterations=iterations,
    )
    gather = wavelets(np.outer(CURVES["parabolic"], [0, 0.13, 0.05]) + np.array([0.4, 0.7, 1.0]))
    gather += 0.05 * noise(*gather.shape)
    tuned = radon.solve(radon.spectra(gather))[:, 0]

    # Rounding grows as it is fed on from frequency to frequency, so both take the same past.
    fading, lower = np.exp(-1 / (0.16 * radon.band.bins)), None
    for operator, data, model in zip(operators(radon), spectra(radon, gather), tuned, strict=True):
        assert_close(model, reference.cauchy_model(operator, data, 0.005, iterations, lower), 1e-3)
        lower = np.abs(model) ** 2 + (0 if lower is None else fading * lower)


@pytest.mark.parametrize("tolerance", [0.05, 0.3])
def test_harlan_statistics(tolerance):
    # Both densities are lopsided, so that a mirrored convolution would show.
    x = np.arange(harlan.BINS) - harlan.BINS // 2
    signal, scatter = 1 / (1 + (x - 2) ** 2), np.exp(-(((x + 1) / 4) ** 2))
    densities = signal / signal.sum(), scatter / scatter.sum()
    assert_close(harlan.convolve(*densities), reference.data_density(*densities), 1e-12)
    assert_close(harlan.expected_signal(*densities), reference.expected_signal(*densities), 1e-12)
    plain = reference.reliability(*densities, tolerance)
    assert_close(harlan.reliability(*densities, tolerance), plain, 1e-12)


def test_fk_fan():
    # The events fade toward the ends of the spread, which only the tuned filter extends.
    offsets, slopes, gains = 100 + 12.5 * np.arange(64), (1e-4, 3e-4), (0, 1)
    arrivals = np.outer(offsets, [0, 2e-4, 4e-4, -3e-4]) + np.array([0.4, 0.6, 0.7, 1.2])
    gather = wavelets(arrivals) * np.hanning(64).astype(np.float32)[:, None]
    plain = reference.fk_fan(gather, 12.5, INTERVAL, slopes, gains)
    assert_close(fan_filter(gather, offsets, INTERVAL, slopes, gains), plain, 4e-3)


@pytest.mark.parametrize("damping", [0.001, 0.1])
def test_wiener_and_sharp_deconvolution(damping):
    traces = reflections()[:2] + 0.05 * noise(2, SAMPLES)
    lags = np.array([[38, 39, 40, 41, 80, 81], [35, 36, 37, 38, 39, 75]])
    pairs = list(zip(traces, lags, strict=True))
    wiener = [reference.wiener_prediction(*pair, damping) for pair in pairs]
    sharp = [reference.sharp_prediction(*pair, damping) for pair in pairs]
    assert_close(predictable(traces, lags, prewhitening=damping), wiener, 1e-6)
    assert_close(predictable(traces, lags, sharpness=damping), sharp, 1e-6)
