"""The matching filter and windows of `srme` and `subtract`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from demultiple import InputError
from demultiple.methods import Profile
from demultiple.synthetic import LayeredEarth, ShotLine
from lines import Line
from support import decibels, flow_of, record


@cache
def earth():
    return LayeredEarth.preset("shelf", seed=1, fold=40, noise=0).model()


def multiples():
    return earth().gathers.amplitude - earth().primaries


def primaries(name, model=None, gathers=None, **settings):
    companions = {} if model is None else {"subtract": model}
    flow = flow_of(name, **settings)
    return flow.apply(gathers or earth().gathers, earth().velocity, companions=companions).primaries


def removed_db(model, **settings):
    """How closely `subtract` recovers the true multiples."""
    return decibels(
        multiples(), earth().gathers.amplitude - primaries("subtract", model, **settings)
    )


def test_a_longer_filter_undoes_an_echo():
    model = multiples() + 0.5 * np.roll(multiples(), 15, 2)
    assert removed_db(model, filter_ms=300) > removed_db(model) + 3


def test_windows_follow_errors_of_their_own_size():
    phase = 2 * np.pi * earth().gathers.times / 0.5 + np.arange(40)[:, None] / 15
    model = multiples() * (1 + 0.6 * np.sin(phase))
    fitting = removed_db(model, window_ms=200)
    assert fitting > removed_db(model, window_ms=2000) + 3
    assert fitting > removed_db(model, window_ms=200, window_traces=81) + 1


@pytest.mark.parametrize("name", ["srme", "subtract"])
def test_the_freest_matching_spares_data_without_multiples(name):
    clean = replace(earth().gathers, amplitude=earth().primaries)
    step, profile = flow_of(name).steps[0], Profile.of(clean)
    freest = {
        "filter_ms": profile.periods_ms(step.longest_filter),
        "window_ms": profile.periods_ms(1),
        "window_traces": 1,
    }
    left = primaries(name, multiples() if name == "subtract" else None, clean, **freest)
    assert decibels(clean.amplitude, left + 1e-12) > 30


def test_each_setting_acts_over_flat_layers_and_auto_is_what_it_resolves_to():
    usual = primaries("srme", gain_power=0)
    step = flow_of("srme", gain_power=0).steps[0].resolve(Profile.of(earth().gathers))
    np.testing.assert_array_equal(primaries("srme", **dict(step)), usual)
    for setting in ({"filter_ms": 100}, {"window_ms": 2000}, {"window_traces": 1}):
        assert decibels(usual, primaries("srme", gain_power=0, **setting) + 1e-12) < 60, setting


@pytest.mark.usefixtures("quick_runs")
@pytest.mark.parametrize("form", ["line", "neighbours"])
def test_a_rerun_follows_each_setting_and_records_it(form):
    line = Line.of(ShotLine.small().records())
    line = line[
        np.abs(line.words["cdp"] - np.median(line.words["cdp"])) < (18 if form == "line" else 2)
    ]
    settings = {"srme.form": form, "srme.gain_power": 0.5, "srme.iterations": 1}
    last = line.run("out", settings=settings)
    assert last.step["window_ms"] / last.step["filter_ms"] == pytest.approx(16 / 14, 0.01)
    for name, value in (("filter_ms", 200), ("window_ms", 3000)):
        settings[f"srme.{name}"] = value
        done = line.run("out", settings=settings)
        assert not np.array_equal(done.primaries, last.primaries), name
        assert record("out")["flow"]["steps"][0]["srme"][name] == value
        last = done


@pytest.mark.parametrize("name", ["srme", "subtract"])
@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("filter_ms", 0.2, "one sample"),
        ("filter_ms", 9000, "dominant periods"),
        ("window_ms", 0.5, "at least the dominant period"),
        ("window_ms", -100, "window_ms"),
        ("window_traces", 0, "window_traces"),
    ],
)
def test_absurd_lengths_are_refused(name, setting, value, message):
    with pytest.raises(InputError, match=message):
        primaries(name, multiples(), **{setting: value})
