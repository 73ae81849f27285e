"""The water bottom is one horizon, which a gather that cannot show it takes from its neighbours."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from demultiple import Flow, Gathers
from demultiple.synthetic import thesis_model
from demultiple.transforms import horizons
from demultiple.transforms.moveout.sea_floor import Event, first_events
from support import after_nmo, decibels, flow_of, tapered_line, wavelets

PERIOD = 10.0  # samples
PICKS = np.interp(0.004 * np.arange(300), [0.2, 0.8], [1500, 1750])


def line_places(count):
    return np.stack([np.zeros(count, int), np.arange(count)], 1)


def found_on(gathers, flow=None):
    return (flow or flow_of("none")).apply(gathers, PICKS).corrected.first_reflection


def test_gathers_without_near_offsets_do_not_take_a_hard_bed_for_the_sea_floor():
    gathers, true = tapered_line()
    alone = [found_on(gathers[row : row + 1])[0] for row in (2, 6)]
    assert min(alone) > 0.4
    np.testing.assert_allclose(found_on(gathers), true, atol=0.02)


def test_the_horizon_is_found_before_an_agc_or_in_spite_of_it():
    gathers, true = tapered_line()
    flow = Flow().overridden(["agc", "none"])
    np.testing.assert_allclose(found_on(gathers, flow), true, atol=0.02)


def test_a_water_bottom_that_is_given_with_the_gathers_is_used():
    gathers = replace(tapered_line()[0][30:33], water_bottom=np.array([0.3, 0.4, 0.5]))
    assert found_on(gathers).tolist() == [0.3, 0.4, 0.5]


@pytest.mark.parametrize(
    ("velocity", "dip", "expected"),
    [
        (1500, 0, Event.SEA_FLOOR),
        (1700, 0, Event.SEA_FLOOR),
        (1500, -12, Event.SEA_FLOOR),
        (1500, 5, Event.SEA_FLOOR),
        (2200, 0, Event.FAST),
        (4000, 0, Event.FAST),
    ],
)
def test_a_first_event_is_judged_by_its_moveout(velocity, dip, expected):
    x = 100 + 25.0 * np.arange(48)
    slant = 2 * 0.8 * x * np.sin(np.radians(dip)) / velocity  # as on a shot record
    traces = wavelets(np.sqrt(0.64 + (x / velocity) ** 2 + slant), 400)
    *_, (event,) = first_events(Gathers.from_arrays(traces, x, 0.004), 1500, PERIOD, False)
    assert event == expected


def test_noise_is_no_sea_floor():
    noise = np.random.default_rng(0).standard_normal((20, 24, 400)) * np.linspace(0, 1, 400) ** 3
    gathers = Gathers.from_arrays(noise, 100 + 25.0 * np.arange(24), 0.004)
    assert not first_events(gathers, 1500, PERIOD, False)[2].any()


def test_no_horizon_is_made_of_the_few_events_that_noise_resembles():
    gathers, _ = tapered_line()
    noise = np.random.default_rng(0).standard_normal(gathers.amplitude.shape, np.float32)
    mostly = np.where((gathers.cmp % 4 > 0)[:, None, None], noise, gathers.amplitude)
    done = flow_of("none").apply(replace(gathers, amplitude=mostly), PICKS)
    assert done.corrected.gathers.water_bottom is None


def test_a_fast_first_reflection_shields_no_multiples():
    model = thesis_model("5a")
    true, recorded, output = after_nmo(Flow(max_stretch=3), model)
    early = model.gathers.times < 1.5  # The first multiple lies under the first reflection.
    assert decibels(true[..., early], recorded[..., early]) < -10
    assert decibels(true[..., early], output[..., early]) > 5


def test_picks_on_another_event_are_strays_and_a_steep_canyon_is_not():
    times = 100 + 150 * np.exp(-(((np.arange(200) - 140) / 12) ** 2))
    wrong = np.r_[20:32:2, 50:62, 198:200]
    times[wrong] += 60
    assert np.flatnonzero(horizons.strays(line_places(200), times, PERIOD)).tolist() == [*wrong]


def test_a_step_between_two_long_stretches_stays_and_is_reported():
    places, times = line_places(60), np.repeat([100.0, 160], 30)
    assert not horizons.strays(places, times, PERIOD).any()
    np.testing.assert_array_equal(horizons.smoothed(places, times, PERIOD), times)
    assert horizons.jumps(places, times, PERIOD).tolist() == [29]


def test_gathers_that_lie_far_apart_keep_their_own_picks():
    places, times = 100 * line_places(30), np.random.default_rng(0).uniform(100, 130, 30)
    times[7] = 400
    assert not horizons.strays(places, times, PERIOD).any()
    np.testing.assert_allclose(horizons.smoothed(places, times, PERIOD), times)
    assert not len(horizons.jumps(places, times, PERIOD))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**16), st.floats(-3, 3), st.floats(-3, 3))
def test_holes_in_a_sloping_plane_are_filled_on_it(seed, along, across):
    places = np.indices((9, 12)).reshape(2, -1).T
    plane = 200 + places @ [across, along]
    inner = ((places > 0) & (places < [8, 11])).all(1)
    holes = inner & (np.random.default_rng(seed).random(len(plane)) < 0.7)
    np.testing.assert_allclose(horizons.filled(places, np.where(holes, np.nan, plane)), plane)


def test_bins_on_no_line_with_a_pick_get_the_nearest():
    places = np.array([[0, 0], [0, 1], [5, 7], [6, 8]])
    assert horizons.filled(places, np.array([1, 2, np.nan, np.nan])).tolist() == [1, 2, 2, 2]
