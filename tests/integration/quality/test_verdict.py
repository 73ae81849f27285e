"""The picker among strong multiples, and what a run says of the usual mistakes."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import demultiple
from demultiple import Flow, Gathers
from demultiple.quality.checks import check_moveout
from demultiple.quality.velocity_panel import panel_of_primaries
from demultiple.synthetic import LayeredEarth, thesis_model, troubles
from demultiple.synthetic.events import draw, hyperbolas
from support import record, save, traces_of


@functools.cache
def earth(kind):
    return LayeredEarth.preset(kind, seed=4, fold=48, samples=750).model()


def speeds(model):
    return model.velocity.at(1, model.gathers.times)[0]


def events(times, velocities, sizes, offsets, peak_hz, samples, interval):
    arrivals = hyperbolas(np.array(times), np.array(velocities), offsets)
    traces = draw(arrivals, np.tile(sizes, (len(offsets), 1)), peak_hz, samples, interval)
    noise = 0.02 * np.random.default_rng(0).standard_normal(traces.shape)
    return Gathers.from_arrays(traces + noise, offsets, interval)


@pytest.mark.parametrize("kind", ["shallow", "shelf", "hard"])
@pytest.mark.parametrize("swell", [False, True])
def test_primaries_are_picked_under_stronger_multiples(kind, swell):
    model = troubles.swell(earth(kind)) if swell else earth(kind)
    # Under the hard floor, too little of the shallow primaries is left to pick on.
    times = np.arange(1.4 if kind == "hard" else 0.8, 2.6, 0.1)
    picked = np.interp(times, *panel_of_primaries(model.gathers, 1.0).pick())
    true = np.interp(times, model.gathers.times, speeds(model))
    assert np.sqrt(np.mean((picked / true - 1) ** 2)) < 0.04


def test_where_only_multiples_show_the_trend_is_continued_and_marked():
    """The multiples come late, as over a sloping floor, so that no prediction takes them."""
    gathers = events(
        [1.2, 1.6, 2.0, 2.52, 2.93, 3.35],
        [1500, 1600, 1720, 1500, 1545, 1610],
        [1, 0.3, 0.3, -0.6, -0.4, -0.4],
        np.arange(100.0, 3000, 50),
        25.0,
        900,
        0.004,
    )
    panel = panel_of_primaries(gathers, 1.0)
    times, velocities = panel.pick()
    seen = panel.seen(times, velocities)
    assert np.interp(2.0, times, velocities) == pytest.approx(1720, rel=0.02)
    assert np.interp(2.9, times, velocities) > 1750
    assert seen[np.abs(times - 1.6).argmin()]
    assert seen[times > 2.4].mean() < 0.2


def test_soil_velocities_are_picked():
    times, true = [0.15, 0.3, 0.5, 0.75], [420, 480, 560, 640]
    gathers = events(times, true, [1, -0.7, 0.8, 0.6], np.arange(4.0, 150, 4), 60.0, 900, 0.001)
    picked = np.interp(times, *panel_of_primaries(gathers, 1.0).pick())
    np.testing.assert_allclose(picked, true, rtol=0.04)


@pytest.mark.parametrize("kind", ["shallow", "hard"])
def test_each_mistake_is_named_and_right_input_is_not(kind):
    model = earth(kind)
    raw, true = model.gathers, speeds(model)
    corrected = Flow().correct(raw, model.velocity)[0].gathers
    cases = {
        None: [(raw, true), (corrected, None)],
        "fast": [(raw, 1.12 * true)],
        "raw": [(raw, None)],
        "corrected": [(corrected, true)],
    }
    for wanted, inputs in cases.items():
        for one in inputs:
            finding = check_moveout([one], "m")
            assert (finding and finding.kind) == wanted
    assert "feet to metres" in check_moveout([(raw, true / 0.3048)], "m").warning


def test_picks_on_the_multiples_are_named():
    gathers = earth("shelf").gathers
    assert check_moveout([(gathers, 1500 + 10 * gathers.times)], "m").kind == "multiples"


@pytest.mark.parametrize("noise", [0.05, 0.4])
def test_right_picks_under_stronger_multiples_that_cannot_be_predicted(noise):
    model = thesis_model("5a")
    added = noise * np.random.default_rng(0).standard_normal(model.primaries.shape, np.float32)
    gathers = replace(model.gathers, amplitude=model.gathers.amplitude + added)
    assert check_moveout([(gathers, speeds(model))], "m") is None
    assert check_moveout([(gathers, 1.15 * speeds(model))], "m")


def test_noise_gives_cannot_tell():
    gathers = earth("shelf").gathers
    noise = np.random.default_rng(0).standard_normal(gathers.amplitude.shape, np.float32)
    finding = check_moveout([(replace(gathers, amplitude=noise), speeds(earth("shelf")))], "m")
    assert finding.warning.startswith("cannot tell")


def test_wrong_moveout_gives_no_reassuring_figure(cli):
    samples, cdp, offsets = traces_of(earth("shelf"))
    save("raw.sgy", samples, cdp=cdp, offset=offsets)
    done = cli("run", "raw.sgy", "-o", "out", "--nmo-applied")
    assert "do not seem NMO-corrected" in done.err
    assert "primaries kept" not in done.out
    assert "Verdict: damaged" in done.out
    assert (record("out")["primary_kept"], record("out")["damages_primaries"]) == (None, True)
    summary = demultiple.run("raw.sgy", "auto", velocity="auto")
    assert "automatic picks rest on reflections" in summary.choices[0]
    assert not summary.damages_primaries
