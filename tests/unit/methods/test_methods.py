"""What the methods remove, and what they must leave."""

from dataclasses import replace

import numpy as np
import pytest

from demultiple import Flow, Gathers
from demultiple.methods import Hampson, Hybrid, Profile
from demultiple.quality import pm
from demultiple.synthetic import MarineLine, thesis_model
from demultiple.synthetic.thesis import MULTIPLES, PRIMARIES
from support import ROOT, SMALL_LINE, decibels, flow_of


def scores(model, flow):
    """dB of the input's stack, the output's stack, and the output's gather after NMO."""
    done, true = (flow.apply(gathers, model.velocity) for gathers in (model.gathers, model.truth))
    gather = done.corrected.gathers.amplitude - done.removed
    return (
        decibels(true.stack_input, done.stack_input),
        decibels(true.stack_input, done.stack),
        decibels(true.corrected.gathers.amplitude, gather),
    )


@pytest.mark.parametrize(
    ("method", "table"), [("hampson", (5.5, 18, 3.9, 0.9)), ("hybrid", (10.2, 40, 4.4, 0.87))]
)
def test_thesis_flows_come_near_table_6_1(method, table):
    flow = Flow.load(ROOT / "workflows" / "thesis" / f"{method}.yaml")
    for name, published in zip(("5a", "5b", "5c", "5d"), table, strict=True):
        model = thesis_model(name)
        done = flow.apply(model.gathers, model.velocity)
        ratio = pm.at_events(done.stack, model.gathers.times, PRIMARIES[0], MULTIPLES[0])
        assert ratio[0] > 0.8 * published, name


@pytest.mark.parametrize(
    ("line", "gain", "least"),
    [
        (MarineLine(seed=2), 3, 11),
        (MarineLine(seed=3, irregular=True), 3, 11),
        (MarineLine(seed=4, water_time=0.4, peak_hz=20), 2, 10),
        (MarineLine(seed=5, water_time=1.1, peak_hz=40), 3, 11),
    ],
)
def test_the_default_improves_a_dense_earth(line, gain, least):
    before, after, gather = scores(line.model(1), Flow())
    assert after > before + gain
    assert gather > least


@pytest.mark.parametrize("water_time", [0.4, 0.8])
def test_the_default_leaves_a_gather_without_multiples(water_time):
    assert scores(MarineLine(water_time=water_time, multiples=False).model(1), Flow())[2] > 25


def test_all_above_the_first_multiple_keeps_its_bits():
    model = MarineLine().model([1, 100])
    done = Flow().apply(model.gathers, model.velocity)
    for row, function in enumerate(model.velocity.around(model.gathers.cmp[:1]).functions):
        assert done.corrected.first_reflection[row] == pytest.approx(function.times[0], abs=0.006)
    for row, bottom in enumerate(done.corrected.first_reflection):
        above = model.gathers.times < 2 * bottom - 0.1
        recorded, primaries = model.gathers.amplitude[row], done.primaries[row]
        assert np.array_equal(primaries[:, above], recorded[:, above])
        assert not np.array_equal(primaries, recorded)


@pytest.mark.parametrize("settings", [{"protect_shallow": False}, {"water_bottom_s": 0.2}])
def test_the_shallow_protection_can_be_changed(settings):
    model = MarineLine().model(1)
    removed = flow_of("hybrid", leakage_percent=0, **settings).apply(model.gathers, model.velocity)
    assert removed.removed[..., model.gathers.times < 1].any()


def test_a_weak_primary_among_multiples_survives():
    model = MarineLine().model(1)
    corrected = Flow().correct(model.gathers, model.velocity)[0].gathers
    weak = np.zeros_like(corrected.amplitude)
    weak[..., 700:703] = 0.002 * np.array([-0.5, 1, -0.5])
    with_it, without = (
        Flow().apply(replace(corrected, amplitude=samples), nmo_applied=True).primaries
        for samples in (corrected.amplitude + weak, corrected.amplitude)
    )
    assert np.vdot(with_it - without, weak) / np.vdot(weak, weak) > 0.9


def test_mutes_stay_zero_and_bad_traces_spread_nowhere():
    model = SMALL_LINE.model(1)
    samples = model.gathers.amplitude.copy()
    samples[0, 10:, :300], samples[0, 3], samples[0, 5, 77] = 0, 0, np.nan
    done = Flow().apply(Gathers.from_arrays(samples, model.gathers.offsets, 0.004), model.velocity)
    assert not done.primaries[0, 10:, :300].any()
    np.testing.assert_array_equal(done.primaries[0, [3, 5]], samples[0, [3, 5]])
    assert np.isnan(done.primaries).sum() == 1
    assert np.isfinite(done.stack).all()


@pytest.mark.parametrize("scale", [2.0**-70, 1e-9, 3.7, 1e12, 2.0**70])
def test_the_unit_of_amplitude_does_not_matter(scale):
    model = SMALL_LINE.model(1)
    scaled = replace(model.gathers, amplitude=model.gathers.amplitude * np.float32(scale))
    plain, other = (Flow().apply(gathers, model.velocity) for gathers in (model.gathers, scaled))
    assert decibels(plain.primaries, other.primaries.astype(float) / scale + 1e-12) > 80
    np.testing.assert_allclose(pm.Measure().ratios(other), pm.Measure().ratios(plain), rtol=1e-3)


def test_a_thin_gather_passes_through():
    model = replace(SMALL_LINE, fold=3).model(1)
    done = Flow().apply(model.gathers, model.velocity)
    assert done.too_thin.all()
    assert np.array_equal(done.primaries, model.gathers.amplitude)


@pytest.mark.parametrize("method", ["hampson", "hybrid"])
def test_cached_matrices_and_levinson_agree(method):
    model = SMALL_LINE.model()
    profile = Profile.of(model.gathers)
    assert len(profile.patterns) == 1
    cached, solved = (
        flow_of(method).apply(model.gathers, model.velocity, profile=chosen).primaries
        for chosen in (profile, replace(profile, patterns=()))
    )
    assert not np.array_equal(cached, solved)
    assert decibels(cached, solved) > 60


def test_either_setting_of_the_thesis_selects_its_form_of_hybrid():
    model = SMALL_LINE.model(1)
    corrected, profile = Flow().correct(model.gathers, model.velocity)[0], Profile.of(model.gathers)

    class Extended(Hybrid):
        own: int = 1

    def removed(method, **settings):
        return method(**settings).unwanted(corrected, profile)

    plain, thesis = removed(Hampson), removed(Hybrid, reliability=0.05, keep_weak=0.5)
    assert decibels(plain, thesis) < 40
    assert decibels(removed(Hybrid), thesis) < 40
    assert np.array_equal(removed(Hybrid, keep_weak=0.5), thesis)
    assert np.array_equal(removed(Extended, reliability=0.05), thesis)
    assert np.array_equal(removed(Hybrid, reliability=0), plain)
    assert np.array_equal(removed(Hybrid, keep_weak=1), plain)


def test_settings_that_alias_get_a_warning():
    profile = Profile.of(SMALL_LINE.model().gathers)
    assert Flow().warnings(profile) == []
    assert "aliases" in flow_of("hampson", moveout_step_ms=40).warnings(profile)[0]
    assert "aliases" in flow_of("hampson", max_moveout_ms=1500).warnings(profile)[0]


def test_without_keep_mutes_zeros_are_data():
    model = SMALL_LINE.model(1)
    samples = model.gathers.amplitude.copy()
    samples[0, 12:, :400] = 0
    gathers = replace(model.gathers, amplitude=samples)
    kept, filled = (Flow(keep_mutes=keep).apply(gathers, model.velocity) for keep in (True, False))
    assert not kept.primaries[0, 12:, :400].any()
    assert filled.primaries[0, 12:, :400].any()

    samples = np.ones((8, 100))
    samples[2:, :50] = 0
    ones = Gathers.from_arrays(samples, 100.0 * np.arange(8), 0.004)
    for keep, mean in ((True, 1), (False, 2 / 8)):
        flow = flow_of("none").overridden(settings={"keep_mutes": keep})
        stack = flow.apply(ones, nmo_applied=True).stack[0]
        np.testing.assert_allclose(stack, np.repeat([mean, 1], 50), rtol=1e-6)


def test_focusing_depth_fits_the_hyperbolas_of_that_depth():
    """The multiple follows Foster and Mosher's t = tau + q (sqrt(x^2 + z^2) - z)."""
    offsets, times, depth = np.linspace(50, 3000, 60), 0.004 * np.arange(500), 400
    curve = np.hypot(offsets, depth) - depth

    def ricker(arrivals):
        squared = (np.pi * 25 * (times - arrivals[:, None])) ** 2
        return (1 - 2 * squared) * np.exp(-squared)

    primaries = ricker(np.full(60, 0.3)) + ricker(np.full(60, 1.1))
    multiple = ricker(1.0 + 0.25 * curve / curve[-1])
    gathers = Gathers.from_arrays(primaries + multiple + 1e-9, offsets, 0.004)

    def quality(**settings):
        flow = flow_of("hampson", prewhitening_percent=3, **settings)
        return decibels(primaries, flow.apply(gathers, nmo_applied=True).primaries[0])

    parabolas = quality()
    assert quality(focusing_depth=depth) > parabolas + 10
    assert quality(focusing_depth=1e6) == pytest.approx(parabolas, abs=0.1)  # their limit
