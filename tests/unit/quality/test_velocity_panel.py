"""The picker on shots in deep water, and the evidence that it finds in some offsets."""

from dataclasses import replace

import numpy as np
import pytest

from demultiple import Gathers
from demultiple.runs.velocity_analysis import pick_warnings
from demultiple.runs.velocity_analysis.one_place import PickOne
from demultiple.synthetic.events import draw
from demultiple.transforms.moveout.evidence import weighed
from demultiple.transforms.moveout.picking import VelocityPanel
from demultiple.velocity import ordinary_velocity

OFFSETS, INTERVAL, SAMPLES = np.linspace(150, 3000, 40), 0.008, 700
TIMES = np.arange(3.7, 5.0, 0.11)
TRUE = ordinary_velocity(TIMES, 3.7, 0.04)


def arrivals(dip):
    moveout = OFFSETS[:, None] / TRUE
    return np.sqrt(TIMES**2 + moveout**2 + 2 * TIMES * moveout * np.sin(np.radians(dip)))


def shot(dip=0.0, direct=10.0, swell=0.0, signal=1.0):
    """Under 2,800 m of water. The direct wave has a bubble."""
    rng = np.random.default_rng(1)
    sizes = signal * np.r_[1, rng.choice([-0.3, 0.3], len(TIMES) - 1)]
    traces = draw(arrivals(dip), np.tile(sizes, (len(OFFSETS), 1)), 20.0, SAMPLES, INTERVAL)
    pulses, fading = np.arange(5), direct * OFFSETS[0] / OFFSETS[:, None]
    late = OFFSETS[:, None] / 1500 + 0.11 * pulses
    traces += draw(late, fading * 0.4**pulses, 20.0, SAMPLES, INTERVAL)
    slow = np.exp(-((np.fft.rfftfreq(SAMPLES, INTERVAL) / 2) ** 2))
    waves = np.fft.irfft(np.fft.rfft(rng.standard_normal(traces.shape)) * slow)
    traces += swell * waves / waves.std() + 0.02 * rng.standard_normal(traces.shape)
    return Gathers.from_arrays(traces, OFFSETS, INTERVAL)


def picked(gathers):
    return PickOne(0, lambda: gathers, "m", None, False)()


@pytest.mark.parametrize("trouble", [{"direct": 300.0}, {"swell": 1.0}])
def test_neither_a_direct_wave_nor_swell_hides_the_sea_floor(trouble):
    picks = picked(shot(**trouble)).picks
    assert picks.times[0] == pytest.approx(3.7, abs=0.06)
    np.testing.assert_allclose(np.interp(TIMES, picks.times, picks.velocities), TRUE, rtol=0.02)


@pytest.mark.parametrize("dip", [10, -7])
def test_a_shot_over_dip_gets_the_picks_that_flatten_it_best_and_a_warning(dip):
    found = picked(shot(dip))
    best = np.polyfit(OFFSETS**2, arrivals(dip) ** 2, 1)[0] ** -0.5
    got = np.interp(TIMES, found.picks.times, found.picks.velocities)
    np.testing.assert_allclose(got, best, rtol=0.05)
    assert found.dip == pytest.approx(abs(dip), abs=1)
    assert "dips by" in pick_warnings([found], [found])[-1]


@pytest.mark.parametrize("alone", [{"direct": 10.0}, {"direct": 0.0, "swell": 1.0}])
def test_a_direct_wave_or_swell_alone_has_no_velocities(alone):
    assert picked(shot(signal=0.0, **alone)).picks is None


def test_a_few_traces_of_noise_have_none_though_they_stack_by_chance():
    noise = np.random.default_rng(0).standard_normal((4, 12, 300))
    gathers = Gathers.from_arrays(noise, np.linspace(100, 2500, 12), 0.004)
    assert not any(picked(gathers[n : n + 1]).picks for n in range(len(gathers)))


def test_faint_reflections_count_if_they_are_far_above_chance():
    offsets = np.linspace(150, 3000, 240)
    times = np.hypot(TIMES, offsets[:, None] / TRUE)
    traces = draw(times, np.ones_like(times), 20.0, SAMPLES, INTERVAL)
    traces += 1.3 * np.random.default_rng(0).standard_normal(traces.shape)
    found = picked(Gathers.from_arrays(traces, offsets, INTERVAL, water_bottom=3.7))
    assert found.merit < 0.22  # which few traces of noise can reach
    got = np.interp(TIMES, found.picks.times, found.picks.velocities)
    np.testing.assert_allclose(got, TRUE, rtol=0.03)


@pytest.mark.parametrize("half", [OFFSETS < 1500, OFFSETS > 1500], ids=["near", "far"])
def test_half_a_spread_is_far_weaker_evidence(half):
    whole = shot()
    part = replace(whole, live=whole.live & half)
    errors = [np.median(weighed(VelocityPanel.of(g)).errors[:5]) for g in (whole, part)]
    assert errors[1] > 3 * errors[0]


def test_a_water_bottom_that_the_offsets_cannot_show_is_taken_from_the_horizon():
    offsets, times = np.linspace(1100, 2100, 20), np.array([0.9, 1.3, 1.7])
    late = np.hypot(times, offsets[:, None] / [1900, 2200, 2400])
    traces = draw(late, np.ones_like(late), 30.0, 600, 0.004)
    alone, told = (
        VelocityPanel.of(Gathers.from_arrays(traces, offsets, 0.004, water_bottom=given))
        for given in (None, 0.2)
    )
    assert alone.first_reflection > 0.6
    assert (told.first_reflection, told.is_marine) == (0.2, True)


def test_a_faint_multiple_does_not_make_corrected_gathers_pass_for_raw():
    offsets = np.linspace(100, 1700, 80)
    flat = np.tile(np.arange(0.5, 2.2, 0.15), (len(offsets), 1))
    traces = draw(flat, np.ones_like(flat), 30.0, 600, 0.004)
    traces += draw(np.hypot(1.6, offsets / 4500)[:, None], np.full((80, 1), 0.6), 30.0, 600, 0.004)
    traces += 0.1 * np.random.default_rng(0).standard_normal(traces.shape)
    found = picked(Gathers.from_arrays(traces, offsets, 0.004))
    assert (found.is_flat, found.picks) == (True, None)
