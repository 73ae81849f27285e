"""A survey that is relabelled in time and distance gives the same results at its own scale."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from demultiple import Flow, Gathers
from demultiple.flow import planned_alone
from demultiple.methods import Profile, method_names
from demultiple.quality.checks import check_moveout, damaged_primaries
from demultiple.quality.pm import Measure
from demultiple.quality.probe import Score, probe_gather
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.transforms import restore
from demultiple.transforms.moveout.picking import VelocityPanel
from support import SMALL_LINE, companions_for, decibels, flow_of

MODEL = replace(SMALL_LINE, cmps=1).model()
VELOCITY = MODEL.velocity.at(1, MODEL.gathers.times)
SCALES = (1 / 20, 4)


def relabelled(scale):
    gathers = MODEL.gathers
    return replace(gathers, offsets=gathers.offsets * scale, interval=gathers.interval * scale)


@cache
def processed(name, scale, corrected=False):
    if not corrected:
        companions = companions_for(name, MODEL.gathers)
        return flow_of(name).apply(relabelled(scale), VELOCITY, companions=companions)
    flat = processed("none", 1).corrected.gathers.amplitude
    gathers = replace(relabelled(scale), amplitude=flat)
    return flow_of(name).apply(gathers, nmo_applied=True, companions=companions_for(name, gathers))


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("name", method_names())
def test_every_method_gives_the_same_samples(name, corrected):
    usual = processed(name, 1, corrected).primaries
    for scale in SCALES:
        in_unit = scale**2 if name == "gain" else 1  # Its times are in s.
        other = processed(name, scale, corrected).primaries / in_unit
        assert decibels(usual, other + 1e-9) > 60, scale


@pytest.mark.parametrize("name", method_names())
@pytest.mark.parametrize("scale", [1 / 400, 1 / 40, 1, 4, 40])
def test_a_resolved_flow_can_be_read_back(name, scale):
    profile = Profile.of(relabelled(scale))
    resolved = flow_of(name).resolve(profile)
    assert Flow.from_dict(resolved.to_dict()) == resolved == resolved.resolve(profile)


@pytest.mark.parametrize("scale", SCALES)
def test_pm_is_the_same(scale):
    def ratios(scale):
        events = Measure("at events", (0.45 * scale, 1.3 * scale), (0.9 * scale,))
        return [measure.ratios(processed("fk", scale)) for measure in (Measure(), events)]

    np.testing.assert_allclose(ratios(scale), ratios(1), 1e-3)


@pytest.mark.parametrize("scale", SCALES)
def test_the_probe_finds_the_same(scale):
    def figures(scale):
        gathers = relabelled(scale)
        events = probe_gather(
            planned_alone(flow_of("fk"), Profile.of(gathers), False), gathers, VELOCITY
        )[0]
        assert len(events) > 8
        return [(event.time / scale, event.through, event.error) for event in events]

    np.testing.assert_allclose(figures(scale), figures(1), atol=1e-3)


@pytest.mark.parametrize("scale", SCALES)
def test_the_picks_and_their_check_are_the_same(scale):
    times, velocities = VelocityPanel.of(relabelled(scale)).pick()
    np.testing.assert_allclose((times / scale, velocities), VelocityPanel.of(MODEL.gathers).pick())
    assert not check_moveout([(relabelled(scale), VELOCITY[0])], "m")
    assert "too fast" in check_moveout([(relabelled(scale), 1.15 * VELOCITY[0])], "m").warning


def test_restored_traces_are_the_same():
    usual, small = (
        restore(relabelled(scale), scale * np.array([50, 777]), VELOCITY, moveouts=None).amplitude
        for scale in (1, 1 / 20)
    )
    assert decibels(usual, small + 1e-9) > 40


def test_a_check_that_cannot_be_made_says_why():
    short = replace(MODEL.gathers, amplitude=MODEL.gathers.amplitude[..., 110:130])
    assert "record is shorter" in check_moveout([(short, VELOCITY[0, :20])], "m").warning
    assert "could not be checked" in damaged_primaries(Score(()))[0]


@pytest.mark.parametrize("interval", [0.004, 0.001, 0.0001])
def test_oversampling_leaves_the_band_as_it_is(interval):
    traces = draw(np.array([[0.5], [0.6]]), np.ones((2, 1)), 30.0, round(2 / interval), interval)
    profile = Profile.of(Gathers.from_arrays(traces, [0, 1], interval))
    assert profile.low_frequency == pytest.approx(24.5, abs=2.5)
    assert profile.high_frequency == pytest.approx(75, abs=10)


@pytest.mark.parametrize(
    ("bottom", "gain", "direct"), [(0.12, 2, 0), (0.6, 2, 0), (0.6, 0, 30), (0.12, 0, 0.1)]
)
def test_the_sea_floor_is_found_despite_a_gain_or_the_direct_wave(bottom, gain, direct):
    offsets, times = 100 + 25.0 * np.arange(24), 0.004 * np.arange(750)
    events = np.arange(bottom, 2.9, 0.11)
    sizes = np.tile((bottom / events) ** (1.2 if bottom < 0.2 else 0.8), (24, 1))
    traces = draw(hyperbolas(events, np.full(len(events), 1500), offsets), sizes, 30.0, 750, 0.004)
    traces += direct * draw(offsets[:, None] / 1500 + 0.02, np.ones((24, 1)), 30.0, 750, 0.004)
    gathers = Gathers.from_arrays(traces * times**gain, offsets, 0.004)
    corrected = Flow().correct(gathers, np.full(750, 1500.0))[0]
    assert corrected.first_reflection[0] == pytest.approx(bottom, abs=0.012)
