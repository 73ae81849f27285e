"""Conditioners and segments, on gathers in memory."""

from dataclasses import replace

import numpy as np
import pytest

from demultiple import Flow, Gathers, InputError
from demultiple.methods import Conditioner, Hybrid, Profile, Step
from steps import Crosstalk, Normalise, TimeGain, Watch, quarter_of_next
from support import SMALL_LINE, decibels, flow_of

MODEL = replace(SMALL_LINE, cmps=3).model()
GAIN = MODEL.gathers.times**2


def applied(*steps, gathers=MODEL.gathers):
    return Flow(steps=steps).apply(gathers, MODEL.velocity)


def test_a_conditioner_gets_any_fold_in_its_own_unit_and_leaves_dead_traces():
    samples = 3000 * np.random.default_rng(0).standard_normal((3, 4, 50), np.float32)
    samples[0, 1:], samples[1, 2, 7] = 0, np.nan
    gathers = Gathers.from_arrays(samples, [300, -100, 200, 0], 0.004)
    done = Flow(steps=(Normalise(),)).apply(gathers)
    peaks = np.where(gathers.live[..., None], np.abs(samples), 0).max((1, 2))
    np.testing.assert_array_equal(done.diagnostics["normalise_peak"], peaks)
    expected = np.where(gathers.live[..., None], samples / peaks[:, None, None], samples)
    np.testing.assert_array_equal(done.primaries, expected)
    assert not done.too_thin.any()
    assert done.removed is None
    np.testing.assert_array_equal(done.stack, done.stack_input)


def test_a_separator_reads_what_a_conditioner_left_and_is_measured_from_there():
    chained = applied(TimeGain(), Hybrid())
    gained = applied(TimeGain()).primaries
    apart = applied(Hybrid(), gathers=replace(MODEL.gathers, amplitude=gained))
    np.testing.assert_array_equal(chained.conditioned, gained)
    for name in ("primaries", "stack", "stack_input", "removed", "held_back"):
        np.testing.assert_array_equal(getattr(chained, name), getattr(apart, name), name)
    assert apart.conditioned is None


def test_a_conditioner_after_a_separator_applies_to_the_input_too():
    plain, done = applied(Hybrid()), applied(Hybrid(), TimeGain(power=0, factor=8))
    np.testing.assert_array_equal(done.primaries, 8 * plain.primaries)
    np.testing.assert_array_equal(done.conditioned, 8 * MODEL.gathers.amplitude)
    np.testing.assert_allclose(done.stack_input, 8 * plain.stack_input, atol=1e-5)
    assert decibels(8 * plain.stack, done.stack) > 25  # One has been through the inverse NMO.


def test_a_step_before_srme_equals_two_flows():
    gathers = MODEL.gathers[:1]
    chained = Flow().overridden(["groundroll-lowcut", "srme"]).apply(gathers, MODEL.velocity)
    for name in ("groundroll-lowcut", "srme"):
        gathers = replace(gathers, amplitude=flow_of(name).apply(gathers, MODEL.velocity).primaries)
    np.testing.assert_array_equal(chained.primaries, gathers.amplitude)


def test_every_step_gets_the_same_water_bottom_whatever_comes_before_it():
    gathers = MODEL.gathers
    burst = gathers.amplitude.copy()
    burst[:, 0, 40:50] += 50 * np.abs(burst).max()
    done = applied(Watch(), Hybrid(), Watch(), gathers=replace(gathers, amplitude=burst))
    first, last = (done.diagnostics[name] for name in ("watch_peak", "watch_2_peak"))
    np.testing.assert_array_equal(first, last)
    np.testing.assert_allclose(first, SMALL_LINE.water_time, atol=0.04)


def test_each_separator_reports_the_energy_that_it_removed():
    done, recorded = applied(Hybrid(), Watch()), MODEL.gathers.amplitude
    energies = [np.square(part).sum((1, 2)) for part in (recorded - done.primaries, recorded)]
    np.testing.assert_allclose(done.diagnostics["hybrid_removed"], np.divide(*energies), 1e-3)
    assert not done.diagnostics["watch_removed"].any()


def test_a_plug_in_plans_itself_and_its_pass_reads_the_steps_before_it():
    done, doubled = applied(TimeGain(), Crosstalk()), 2 * applied(TimeGain()).primaries
    model = quarter_of_next(doubled) * (doubled != 0)
    np.testing.assert_array_equal(done.primaries, doubled - model)
    np.testing.assert_array_equal(done.diagnostics["next_cmp_peak"] > 0, [True, True, False])
    lone = MODEL.gathers[:1]
    np.testing.assert_array_equal(applied(Crosstalk(), gathers=lone).primaries, lone.amplitude)


def test_on_a_part_of_a_survey_srme_says_that_it_is_not_planned(caplog):
    flow_of("srme").apply(MODEL.gathers[:1], MODEL.velocity, profile=Profile.of(MODEL.gathers))
    assert "srme cannot plan itself" in caplog.text


@pytest.mark.parametrize(
    ("returned", "error", "cause"),
    [
        (lambda traces: None, InputError, "odd returned nothing"),
        (lambda traces: traces[:, 1:], InputError, r"shape \(24, 499\)"),
        (lambda traces: traces + np.nan, FloatingPointError, "odd returned samples that are NaN"),
    ],
)
def test_what_a_conditioner_must_not_return(returned, error, cause):
    class Odd(Conditioner):
        name = "odd"

        def condition(self, gather):
            return returned(gather.traces)

    with pytest.raises(error, match=cause):
        applied(Odd())


def test_a_step_without_a_name_or_a_rule_is_told_so():
    class Nameless(Conditioner):
        def condition(self, gather):
            return gather.traces

    class Idle(Conditioner):
        name = "idle"

    class Separator(Step):
        def unwanted(self, windowed, profile):
            return None

    with pytest.raises(InputError, match=r'Nameless has no name.*name = "nameless"'):
        Nameless()
    with pytest.raises(InputError, match="idle must define `condition"):
        Idle()
    with pytest.raises(InputError, match="Separator has no name"):
        Flow(steps=(Separator(),)).overridden()
    assert applied(Separator()).removed is None  # It needs none in memory.
