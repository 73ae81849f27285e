"""What `denoise` takes, and what it leaves."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import scipy.fft

from demultiple import Gathers
from demultiple.quality.swell import swell_left
from demultiple.synthetic import LayeredEarth, land_model, troubles
from demultiple.transforms.noise.cells import Frames
from support import decibels, flow_of

SAMPLES = 600


@functools.cache
def earth():
    return LayeredEarth.preset("shelf", seed=4, fold=32, samples=SAMPLES).model()


def clean():
    return earth().gathers.amplitude[0].copy()


def gather_of(traces, offsets=None):
    offsets = earth().gathers.offsets[0, : len(traces)] if offsets is None else offsets
    return Gathers.from_arrays(traces, offsets, 0.004)


def denoised(traces, offsets=None):
    return flow_of("denoise").apply(gather_of(traces, offsets)).primaries[0]


def swell_on(rows, top_hz=9, strength=10):
    white = np.random.default_rng(1).standard_normal((len(rows), SAMPLES))
    band = np.exp(-((scipy.fft.rfftfreq(SAMPLES, 0.004) / top_hz) ** 2))
    swell, noise = scipy.fft.irfft(scipy.fft.rfft(white) * band), np.zeros_like(clean())
    noise[rows] = strength * clean()[:8, SAMPLES // 2 :].std() * swell / swell.std()
    return noise


def reduction(noise, output, signal):
    """In dB."""
    return 10 * np.log10(np.sum(noise**2) / np.sum((output - signal) ** 2))


def test_frames_give_their_traces_back():
    frames = Frames(SAMPLES, hop=9)
    assert decibels(clean(), frames.traces(frames.cells(clean()))) > 100


@pytest.mark.parametrize(
    "rows", [[0], [31], [9, 10, 11, 12], [2, 3, 7, 12, 13, 14, 20, 21, 26, 30]]
)
def test_swell_goes_and_the_other_traces_stay_bit_for_bit(rows):
    noise = swell_on(rows)
    output = denoised(clean() + noise)
    assert reduction(noise, output, clean()) > 15
    np.testing.assert_array_equal(np.delete(output, rows, 0), np.delete(clean(), rows, 0))


def test_the_signal_under_swell_is_kept_better_than_any_filter_of_one_trace_can():
    noise = swell_on([14], top_hz=14)
    signal, swell = (np.abs(scipy.fft.rfft(part[14])) ** 2 for part in (clean(), noise))
    noisy = clean() + noise
    ideal = scipy.fft.irfft(scipy.fft.rfft(noisy[14]) * signal / (signal + swell))
    assert decibels(clean()[14], denoised(noisy)[14]) > decibels(clean()[14], ideal) + 3


def test_swell_that_comes_late_leaves_the_start_of_its_trace_alone():
    noise = swell_on([10, 11]) * np.linspace(-2, 1, SAMPLES, dtype=np.float32).clip(0)
    output = denoised(clean() + noise)
    assert reduction(noise, output, clean()) > 15
    np.testing.assert_array_equal(output[:, :200], clean()[:, :200])


def test_a_spike_is_replaced_by_the_signal_under_it_and_nothing_else_changes():
    noisy, size = clean(), 100 * clean()[5, 350:450].std()
    noisy[5, 400] += size
    output = denoised(noisy)
    assert np.argwhere(output != noisy).tolist() == [[5, 400]]
    assert abs(output[5, 400] - clean()[5, 400]) < 0.005 * size


def test_a_burst_goes():
    noise = np.zeros_like(clean())
    noise[12, 450:480] = 20 * clean()[12, 400:500].std() * np.random.default_rng(0).normal(size=30)
    assert reduction(noise, denoised(clean() + noise), clean()) > 20


@pytest.mark.parametrize(
    "trouble",
    [troubles.no_multiples, troubles.gained, troubles.uneven, troubles.weak, troubles.statics],
)
def test_data_without_noise_stay(trouble):
    traces = trouble(earth()).gathers.amplitude[0]
    assert np.sum((denoised(traces) - traces) ** 2) <= 1e-6 * np.sum(traces**2)


@pytest.mark.parametrize("every", [1, 4])
def test_ground_roll_is_no_burst_and_no_swell(every):
    land = land_model(strength=100).gathers
    traces, offsets = land.amplitude[0, ::every], land.offsets[0, ::every]
    np.testing.assert_array_equal(denoised(traces, offsets), traces)
    assert not swell_left([gather_of(traces, offsets)], denoised=False)


def test_the_sides_of_a_split_spread_are_judged_apart():
    offsets, noise = earth().gathers.offsets[0], swell_on([6])
    both = np.vstack([clean() + noise, 0.1 * clean()])
    output = denoised(both, np.r_[offsets, -offsets])
    assert reduction(noise, output[:32], clean()) > 15
    np.testing.assert_array_equal(output[32:], both[32:])


@pytest.mark.parametrize("fold", [1, 2, 4])
def test_swell_goes_from_the_thin_gathers_at_the_end_of_a_line(fold):
    noise, live = swell_on([fold - 1], top_hz=5), np.arange(32) < np.array([[32], [32], [fold]])
    line = np.array([clean(), clean(), clean() + noise]) * live[..., None]
    offsets = np.tile(earth().gathers.offsets, (3, 1))
    gathers = Gathers.from_arrays(line, offsets, 0.004, live=live)
    output = flow_of("denoise").apply(gathers).primaries[2, :fold]
    assert reduction(noise, output, clean()[:fold]) > 6


def test_mutes_stay_and_a_dead_channel_is_no_neighbour():
    unmuted = np.arange(SAMPLES) > 100 + 8 * np.arange(32)[:, None]
    unmuted[9] = False
    noise, signal = swell_on([10]) * unmuted, clean() * unmuted
    output = denoised(signal + noise)
    assert not output[~unmuted].any()
    assert reduction(noise, output, signal) > 15


def test_the_result_depends_on_neither_the_picks_nor_the_units():
    noisy, flow = troubles.swell(earth()), flow_of("denoise")
    plain = flow.apply(noisy.gathers).primaries
    np.testing.assert_array_equal(flow.apply(noisy.gathers, noisy.velocity).primaries, plain)
    tiny = troubles.sparker(noisy).gathers
    faint = replace(tiny, amplitude=tiny.amplitude * np.float32(2.0**-70))
    np.testing.assert_array_equal(flow.apply(faint).primaries * np.float32(2.0**70), plain)


def test_strong_swell_is_warned_of_until_it_is_taken():
    noisy = clean() + swell_on([4, 5, 20])
    (warning,) = swell_left([gather_of(noisy)], denoised=False)
    assert "3 of the 32 traces" in warning
    assert "marine-raw" in warning
    assert "bandpass" in swell_left([gather_of(noisy)], denoised=True)[0]
    for traces in (clean(), denoised(noisy), clean() + swell_on([4, 5, 20], strength=0.1)):
        assert not swell_left([gather_of(traces)], denoised=False)
