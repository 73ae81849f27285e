"""The ratio of reflections to ground roll, against models whose reflections are known."""

from dataclasses import replace

import numpy as np
import pytest

from demultiple import Gathers
from demultiple.quality.ground_roll import ratios, reflections_kept
from demultiple.synthetic import land_model, thesis_model
from demultiple.transforms import low_pass

PERIOD = 20.0


@pytest.fixture(scope="module", params=[(5, 10), (6, 100)])
def model(request):
    return land_model(*request.param)


def with_roll(model, fraction):
    return model.primaries + fraction * (model.gathers.amplitude - model.primaries)


def low_cut(model, hertz):
    recorded = model.gathers.amplitude
    return recorded - low_pass(recorded, model.gathers.interval, hertz, 1.25 * hertz)


def without_cone(model):
    offsets, times = model.gathers.offsets[..., None], model.gathers.times
    return model.gathers.amplitude * ((times < offsets / 1100 - 0.05) | (times > offsets / 230))


def true_ratio(reflections, traces):
    return np.linalg.norm(reflections) / np.linalg.norm(traces - reflections)


def test_both_ratios_are_near_the_truth(model):
    after = with_roll(model, 0.2)
    true = [true_ratio(model.primaries, each) for each in (model.gathers.amplitude, after)]
    assert ratios(model.gathers, after, PERIOD)[:, 0] == pytest.approx(true, rel=0.2)


def test_nothing_removed_changes_nothing(model):
    before, after = ratios(model.gathers, model.gathers.amplitude, PERIOD)
    assert before == after
    assert reflections_kept(model.gathers, model.gathers.amplitude, PERIOD) == 1


def test_harsh_results_rank_below_one_that_leaves_some_ground_roll(model):
    gentle = ratios(model.gathers, with_roll(model, 0.1), PERIOD)[1]
    for harsh in (low_cut(model, 30), without_cone(model), 0 * model.primaries):
        assert ratios(model.gathers, harsh, PERIOD)[1] < gentle / 2


def test_the_fraction_kept_is_near_the_truth(model):
    true = model.primaries
    for after in (true, 0.7 * true, low_cut(model, 25), without_cone(model)):
        kept = np.vdot(after, true) / np.vdot(true, true)
        assert reflections_kept(model.gathers, after, PERIOD) == pytest.approx(kept, abs=0.06)


def test_a_shuffled_split_spread_with_gaps_and_dead_traces(model):
    random = np.random.default_rng(1)
    slots = random.choice(144, 90, replace=False)
    rows, sides = slots // 2, np.where(slots % 2, 1, -1)
    recorded, after = model.gathers.amplitude[:, rows], with_roll(model, 0.2)[:, rows]
    recorded[:, :5] = after[:, :5] = np.nan
    gathers = Gathers.from_arrays(recorded, model.gathers.offsets[:, rows] * sides, 0.004)
    true = [true_ratio(model.primaries[:, rows[5:]], each[:, 5:]) for each in (recorded, after)]
    assert ratios(gathers, after, PERIOD)[:, 0] == pytest.approx(true, rel=0.25)


def test_it_needs_no_offsets(model):
    after, unknown = with_roll(model, 0.2), replace(model.gathers, offsets=np.zeros((1, 72)))
    expected = ratios(model.gathers, after, PERIOD)
    assert ratios(unknown, after, PERIOD) == pytest.approx(expected, rel=0.1)


def test_a_shot_depends_on_no_other_and_on_no_unit(model):
    one, after = model.gathers, with_roll(model, 0.2)
    sizes = np.array([1e-20, 1e20], np.float32)[:, None, None]
    two = Gathers.from_arrays(one.amplitude * sizes, one.offsets / 20, one.interval / 20)
    expected = np.tile(ratios(one, after, PERIOD), 2)
    assert ratios(two, after * sizes, PERIOD) == pytest.approx(expected, rel=1e-3)


def test_noise_of_all_frequencies_near_the_source_is_not_taken_for_reflections():
    traces = low_pass(np.random.default_rng(1).standard_normal((4, 1000)), 0.004, 30, 50)
    reflections = np.tile(traces[0], (1, 36, 1)).astype(np.float32)
    recorded = reflections.copy()
    recorded[:, :3] += 20 * traces[1:]
    gathers = Gathers.from_arrays(recorded, 25.0 * np.arange(36), 0.004)
    before, after = ratios(gathers, reflections, PERIOD)
    assert before == pytest.approx(true_ratio(reflections, recorded), rel=0.3)
    assert after > 5 * before


def test_without_ground_roll_there_is_no_ratio_but_damage_still_shows():
    for gathers in (land_model(5, strength=0).gathers, thesis_model("5a").gathers):
        after = 0.6 * gathers.amplitude
        assert np.isnan(ratios(gathers, after, 10.0)).all()
        assert reflections_kept(gathers, after, 10.0) == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(("traces", "samples", "size"), [(7, 1000, 1), (72, 100, 1), (72, 1000, 0)])
def test_too_small_or_silent_a_gather_has_no_figures(traces, samples, size):
    whole = land_model(5, fold=traces).gathers
    gathers = replace(whole, amplitude=size * whole.amplitude[..., :samples])
    assert np.isnan(ratios(gathers, gathers.amplitude, PERIOD)).all()
    assert np.isnan(reflections_kept(gathers, gathers.amplitude, PERIOD)).all()
