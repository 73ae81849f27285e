"""The filters and gains, each against its closed form or a plain reference."""

import numpy as np
import pytest
from scipy import linalg, signal

from demultiple import Gathers, InputError
from support import decibels, flow_of

NOISE = np.random.default_rng(3).standard_normal((4, 1000))


def conditioned(name, traces, interval=0.004, start=0.0, **settings):
    traces = np.atleast_2d(traces)
    gathers = Gathers.from_arrays(traces, 500.0 * np.arange(len(traces)), interval, start=start)
    return flow_of(name, **settings).apply(gathers).primaries[0]


@pytest.mark.parametrize("interval", [0.001, 0.004])
def test_bandpass_has_its_gains_and_no_phase(interval):
    gains = {3: 0, 7.5: 0.5, 10: 1, 30: 1, 60: 1, 65: np.cos(np.pi / 8) ** 2, 70: 0.5, 90: 0}
    waves = np.cos(2 * np.pi * np.outer(list(gains), np.arange(0, 6, interval)) + 1)
    corners = {"low_stop_hz": 5, "low_hz": 10, "high_hz": 60, "high_stop_hz": 80}
    error = conditioned("bandpass", waves, interval, **corners) - waves * np.c_[[*gains.values()]]
    assert np.abs(error[:, round(2 / interval) : round(4 / interval)]).max() < 2e-3


def test_bandpass_can_leave_either_end_open():
    assert decibels(NOISE, conditioned("bandpass", NOISE, low_hz=0, high_hz=125) + 1e-9) > 100


def test_bandpass_with_no_settings_keeps_a_wavelet_and_takes_out_drift():
    times = 0.004 * np.arange(1000)
    square = (np.pi * 30 * (times - 2)) ** 2
    ricker = (1 - 2 * square) * np.exp(-square)
    drift = 0.02 * np.sin(2 * np.pi * times + 0.01)
    assert (
        decibels(ricker, ricker + drift)
        < 12
        < 25
        < decibels(ricker, conditioned("bandpass", ricker + drift)[0])
    )


@pytest.mark.parametrize("start", [0.0, 1.2, -0.2])
def test_gain_counts_time_from_the_shot_and_can_be_taken_off(start):
    times = start + 0.004 * np.arange(1000)
    np.testing.assert_allclose(
        conditioned("gain", NOISE, start=start), NOISE * times**2, 1e-6, 1e-12
    )
    gained = conditioned("gain", NOISE, start=start, power=1.5, db_per_s=6)
    np.testing.assert_allclose(gained, NOISE * abs(times) ** 1.5 * 10 ** (0.3 * times), 1e-6, 1e-12)
    back = conditioned("gain", gained, start=start, power=-1.5, db_per_s=-6)
    np.testing.assert_allclose(back, NOISE * (abs(times) > 1e-9), 1e-6)


def test_agc_divides_by_the_rms_of_the_live_samples_in_its_window():
    trace = NOISE[0] * np.geomspace(1e3, 0.1, 1000)
    trace[:100] = 0
    rms = [np.sqrt(np.mean(trace[max(at - 25, 100) : at + 26] ** 2)) for at in range(100, 1000)]
    np.testing.assert_allclose(
        conditioned("agc", trace, window_ms=200)[0, 100:], trace[100:] / rms, 1e-4
    )


@pytest.mark.parametrize(("gap", "interval"), [(1, 0.004), (12, 0.002)])
def test_decon_is_wieners_filter_of_its_design_window(gap, interval):
    traces, ms = signal.lfilter([1, 0.5], [1, -1.2, 0.7], NOISE), 1e3 * interval
    window = {"design_start_s": 1 + 100 * interval, "design_end_s": 1 + 800 * interval}
    settings = {"gap_ms": gap * ms, "length_ms": 30 * ms, "prewhitening_percent": 2, **window}
    found = conditioned("decon", traces, interval, 1.0, design_velocity=10 / interval, **settings)
    for number, trace in enumerate(traces):
        part = trace[100 + 50 * number : 801]
        lags = np.correlate(part, part, "full")[len(part) - 1 :]
        normal = linalg.toeplitz(lags[:30]) + 0.02 * lags[0] * np.eye(30)
        operator = np.r_[1, np.zeros(gap - 1), -np.linalg.solve(normal, lags[gap : gap + 30])]
        assert decibels(signal.lfilter(operator, 1, trace), found[number]) > 90


def test_decon_with_no_settings_gives_back_the_reflectivity():
    traces = signal.lfilter([1], [1, -1.2, 0.7], NOISE)
    assert decibels(NOISE, traces) < 0 < 10 < decibels(NOISE, conditioned("decon", traces))


def test_gapped_decon_takes_the_ringing_and_leaves_the_wavelet():
    wavelet = np.r_[1, -1.5, 0.7, np.full(997, 1e-6)]
    ringing = signal.lfilter([1], np.r_[1, np.zeros(24), 0.6], wavelet)
    assert decibels(wavelet, conditioned("decon", ringing, gap_ms=80, length_ms=60)[0]) > 35


@pytest.mark.parametrize("name", ["bandpass", "gain", "agc", "decon"])
def test_mutes_and_dead_traces_stay(name):
    traces = NOISE.copy()
    traces[0, :200], traces[1, 700:], traces[2, 400:450], traces[3] = 0, 0, 0, 0
    np.testing.assert_array_equal(conditioned(name, traces, start=0.1) == 0, traces == 0)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("bandpass", {"high_hz": 130}, "Nyquist frequency, which is 125 Hz"),
        ("bandpass", {"low_hz": 125}, "Nyquist"),
        ("bandpass", {"low_hz": 60, "high_hz": 10}, "low_hz = 60 must be below high_hz = 10"),
        ("bandpass", {"low_stop_hz": 12, "low_hz": 10}, "low_stop_hz = 12 must be below"),
        ("gain", {"db_per_s": 600}, "2400 dB"),
        ("agc", {"window_ms": 0.5}, "in ms, and not in s"),
        ("decon", {"gap_ms": 0.024}, "in ms, and not in s"),
        ("decon", {"length_ms": 5000}, "the record has only 4000"),
        ("decon", {"design_start_s": 2, "design_end_s": 1}, "must be before"),
        ("decon", {"design_start_s": 500, "design_end_s": 2000}, "design window"),
    ],
)
def test_impossible_settings_are_refused(name, settings, words):
    with pytest.raises(InputError, match=words):
        conditioned(name, NOISE, **settings)


@pytest.mark.parametrize(("low", "high"), [(10, 40), (25, 90)])
def test_bandpass_finds_the_band_of_the_signal_in_white_traces(low, high):
    random, frequencies = np.random.default_rng(low), np.fft.rfftfreq(1000, 0.004)
    spectra = np.fft.rfft(random.standard_normal((25, 1000)))
    dipping = spectra[0] * np.exp(-2j * np.pi * np.outer(0.005 * np.arange(24), frequencies))
    inside = (frequencies > low) & (frequencies < high)
    traces = np.fft.irfft(np.where(inside, dipping, spectra[1:]))
    kept = np.fft.rfft(conditioned("bandpass", traces, band="coherent"))
    passed = frequencies[np.abs(kept).sum(0) > 0.95 * np.abs(np.fft.rfft(traces)).sum(0)]
    assert (passed[0], passed[-1]) == pytest.approx((low, high), rel=0.3)


def test_bandpass_goes_by_energy_where_nothing_is_coherent():
    noise = np.random.default_rng(0).standard_normal((24, 1000))
    np.testing.assert_array_equal(
        conditioned("bandpass", noise, band="coherent"), conditioned("bandpass", noise)
    )
