"""P/M and the verdict follow the truth, whatever the picks."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import demultiple
from demultiple import Flow
from demultiple.flow import memory
from demultiple.methods import Profile
from demultiple.methods.base.profile import high_fold_rows
from demultiple.quality.assessment import assess
from demultiple.quality.evidence import evidence_for
from demultiple.quality.verdict import Figure, Judgement
from demultiple.synthetic import LayeredEarth, ShotLine, land_model, thesis_model, troubles
from demultiple.transforms.prediction.interbed import interbed_fraction, interbed_multiples
from support import record, save, traces_of


@functools.cache
def earth(kind):
    if kind == "salt":
        return ShotLine.preset("salt", small=True).model()
    return LayeredEarth.preset(kind, seed=4, fold=48, samples=750).model()


def judged(model, methods, picks=1.0, settings=None):
    """`picks` multiplies the true ones, or is None for none."""
    gathers, flow = model.gathers, Flow().overridden(methods, settings or {})
    velocity = picks and picks * model.velocity.at(gathers.cmp, gathers.times)
    survey = memory.survey_of(gathers, velocity, Profile.of(gathers), False)
    planner = memory.InMemory(survey, flow.corrector(False), flow.safeguards)
    planned = planner.plan(flow.steps)
    evidence = evidence_for(planner, planned, high_fold_rows(survey.axes.fold))
    return assess(planner, planned, evidence, None).judgement


def true_change(model, methods, picks=1.0):
    """In dB, of the stack with the true picks: the mean of five gates below the first multiple."""
    gathers, none = model.gathers, Flow().overridden(["none"])
    velocity = model.velocity.at(gathers.cmp, gathers.times)
    left = Flow().overridden(methods).apply(gathers, picks * velocity).primaries
    full = high_fold_rows(gathers.live.sum(1))
    errors = []
    for samples in (gathers.amplitude, left):
        done = none.apply(replace(gathers, amplitude=samples - model.primaries), velocity)
        below = gathers.times > 2 * model.velocity.functions[0].arrays()[0][0]
        gates = np.array_split(done.stack[full][:, below], 5, 1)
        errors.append(np.mean([10 * np.log10((gate**2).sum(1)) for gate in gates]))
    return errors[0] - errors[1]


@pytest.mark.parametrize(
    ("kind", "method", "picks", "verdict"),
    [
        ("shelf", "hybrid", 1.0, "improved"),
        ("shelf", "hybrid", 1.12, "damaged"),
        ("shelf", "srme", 1.12, "improved"),
        ("shallow", "srme", 1.0, "improved"),
        ("shelf", "none", 1.0, "unchanged"),
    ],
)
def test_the_change_is_near_the_truth(kind, method, picks, verdict):
    found = judged(earth(kind), [method], picks)
    assert (found.evidence, found.verdict) == ("prediction", verdict)
    true, error = true_change(earth(kind), [method], picks), 5 if method == "srme" else 2.5
    assert found.change_db.value == pytest.approx(true, abs=error)  # A prediction judges itself.
    assert found.change_db.low <= found.change_db.value <= found.change_db.high


def test_wrong_picks_do_not_cost_shallow_water_its_prediction():
    found = judged(LayeredEarth.preset("shallow", seed=5).model(), ["hybrid"], picks=1.12)
    assert (found.evidence, found.verdict) == ("prediction", "damaged")


def test_the_input_has_one_ratio_whatever_the_flow_and_the_picks():
    cases = ("none", 1.0), ("hybrid", 1.12), ("srme", None)
    found = [judged(earth("shelf"), [method], picks).input_db.value for method, picks in cases]
    assert np.ptp(found) < 1.5


def test_swell_that_stays_limits_the_gain():
    noisy = troubles.swell(earth("shelf"))
    true = true_change(noisy, ["srme"])
    assert true < 5
    assert judged(noisy, ["srme"]).change_db.value == pytest.approx(true, abs=1)


def test_the_step_that_did_harm_is_named():
    found = judged(earth("shelf"), ["srme", "hybrid"], picks=1.12)
    prediction, radon = found.steps
    assert (prediction.verdict, radon.verdict) == ("improved", "damaged")
    assert prediction.primaries_kept == ()  # It is its own evidence.
    assert radon.multiples < 0.2 < 0.9 < prediction.multiples
    assert radon.primaries_kept[2].high < 0.5
    total = prediction.change_db.value + radon.change_db.value
    assert total == pytest.approx(found.change_db.value, abs=0.01)


def test_a_gain_is_no_damage():
    plain, gained = (judged(earth("shelf"), [*first, "hybrid"]) for first in ([], ["gain"]))
    assert gained.verdict == "improved"
    assert gained.change_db.value == pytest.approx(plain.change_db.value, abs=1.5)


def test_under_structure_a_sample_of_the_line_is_predicted():
    found = judged(earth("salt"), ["hybrid"], picks=1.12)
    assert (found.evidence, len(found.cmps) > 8) == ("prediction", True)
    assert found.change_db.value == pytest.approx(
        true_change(earth("salt"), ["hybrid"], 1.12), abs=3
    )
    assert found.harms_primaries


def test_what_curves_on_a_line_without_multiples_is_no_gain():
    assert judged(troubles.no_multiples(earth("salt")), ["hybrid"]).verdict != "improved"


def test_with_no_sea_surface_it_goes_by_moveout_and_says_so():
    model = thesis_model("5a")
    noise = np.random.default_rng(0).standard_normal(model.primaries.shape, np.float32)
    noisy = replace(model.gathers, amplitude=model.gathers.amplitude + 0.3 * noise)
    found = judged(replace(model, gathers=noisy), ["hybrid"], settings={"max_stretch": 3})
    assert (found.evidence, found.verdict) == ("moveout", "improved")
    assert found.reason


@pytest.mark.parametrize(("picks", "later"), [(None, []), (1.0, ["hybrid"])])
def test_ground_roll_is_judged_by_a_measure_of_its_own(picks, later):
    found = judged(land_model(), ["groundroll-local", *later], picks)
    assert (found.evidence, found.verdict) == ("ground roll", "improved")


def test_interbed_multiples_are_found_in_a_stack():
    reflectivity = np.zeros(600)
    reflectivity[[100, 160, 250]] = 0.5, -0.4, 0.3
    predicted = interbed_multiples(reflectivity, apart=5)
    # Up at 160, down at 100 and up at 160 again; and the two orders of 160 and 250.
    np.testing.assert_allclose(predicted[[220, 310]], [-0.5 * 0.16, 2 * 0.5 * 0.12], atol=2e-3)
    reflectivity[100:] += np.random.default_rng(0).laplace(0, 0.01, 500)
    predicted = interbed_multiples(reflectivity, apart=5)
    wavelet = np.exp(-((np.arange(-10, 11) / 2) ** 2)) * np.cos(np.arange(-10, 11) * 0.8)
    spreading = np.maximum(np.arange(600) / 100, 1) ** -1.5
    alone, both = (
        interbed_fraction(np.convolve(trace * spreading, wavelet, "same"), 0, 100, 8)
        for trace in (reflectivity, reflectivity + predicted)
    )
    assert alone == 0
    assert both > 0.1


def figure(value):
    return Figure(value, value - 0.05, value + 0.05)


@pytest.mark.parametrize(
    ("fields", "verdict"),
    [
        ({}, "unknown"),
        ({"change_db": figure(0.5)}, "unchanged"),
        ({"change_db": figure(-1.5)}, "damaged"),
        ({"change_db": figure(5)}, "improved"),
        ({"change_db": figure(5), "is_doubtful": True}, "unknown"),
        ({"change_db": figure(5), "fails_test": True}, "damaged"),
        ({"change_db": figure(5), "primaries_kept": (figure(1), figure(0.5))}, "unknown"),
        ({"change_db": figure(1.5), "primaries_kept": (figure(0.5),)}, "damaged"),
        ({"change_db": figure(1.5), "primaries_kept": (figure(0.83),)}, "improved"),
    ],
)
def test_the_rule(fields, verdict):
    assert Judgement(**fields).verdict == verdict


def test_one_verdict_stands_in_the_terminal_the_record_and_the_report(cli):
    model = earth("shelf")
    samples, cdp, offsets = traces_of(model)
    save("raw.sgy", samples, cdp=cdp, offset=offsets)
    times, velocities = model.velocity.functions[0].arrays()
    rows = np.c_[np.ones_like(times), times, 1.12 * velocities]
    np.savetxt("fast.csv", rows, "%g", ",", header="cdp,time_s,velocity", comments="")
    for _ in range(2):  # The second run reuses the checks.
        done, kept = cli("run", "raw.sgy", "-o", "out", "--velocity", "fast.csv"), record("out")
        assert kept["verdict"] == "damaged"
        assert "Verdict: damaged" in done.out
        assert "hybrid did harm on CMP 1" in done.err
        result, change = demultiple.open_result("out"), kept["judgement"]["change_db"][0]
        stored = 20 * np.log10(result.pm_output / result.pm_input).values[0]
        assert stored == pytest.approx(change, abs=0.01)
        assert kept["pm_output"] == pytest.approx(result.pm_output.values[0])
    with open("out/report.html", encoding="utf-8") as page:
        assert "Verdict: damaged" in page.read()
