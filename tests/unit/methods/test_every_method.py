"""What holds for any method, on ordinary and on odd gathers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from demultiple import Flow, Gathers
from demultiple.methods import Profile, method_names
from support import SMALL_LINE, companions_for, decibels, flow_of, save

MODEL = replace(SMALL_LINE, cmps=3, irregular=True).model()

# The other odd gathers have no hyperbolas at a velocity that rock or soil can have.
WITH_REFLECTIONS = {"holed", "six traces", "delayed", "early", "coarse"}
# The probe needs several traces, and a record that goes on after the first multiple is due.
WITHOUT_ROOM = {"one trace", "short", "two samples", "spikes", "silent"}
GAINS = {"gain", "agc"}
# These find nothing to do in clean gathers. Their own tests give them something.
IDLE = {"none", "denoise", "statics"}


def applied(name, gathers, velocity, **options):
    companions = companions_for(name, gathers)
    return flow_of(name).apply(gathers, velocity, companions=companions, **options)


def odd_gathers():
    samples, offsets = MODEL.gathers.amplitude[0], MODEL.gathers.offsets[0]
    holed, spike = samples.copy(), np.zeros_like(samples)
    holed[3], holed[5, 77], holed[12:, :300], holed[:4, 420:] = 0, np.nan, 0, 0
    spike[:, 250] = 1
    noise = np.random.default_rng(0).standard_normal(samples.shape)
    return {
        "holed": (holed, offsets, 0.004, 0),
        "split, with duplicates and zero": (samples, 160.0 * (np.arange(24) // 2 - 5), 0.004, 0),
        "six traces": (samples[:6], offsets[:6], 0.004, 0),
        "one trace": (samples[:1], offsets[:1], 0.004, 0),
        "bunched": (samples, np.append(1000 + np.arange(23.0), 5000), 0.004, 0),
        "delayed": (samples, offsets, 0.004, 1.0),
        "early": (samples, offsets, 0.002, -0.2),
        "coarse": (samples, offsets, 0.016, 0),
        "short": (samples[:, 110:130], offsets, 0.004, 0),
        "two samples": (samples[:, 120:122], offsets, 0.004, 0),
        "spikes": (spike, offsets, 0.004, 0),
        "constant": (np.ones_like(samples), offsets, 0.004, 0),
        "noise": (noise, offsets, 0.004, 0),
        "silent": (0 * samples, offsets, 0.004, 0),
    }


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", method_names())
def test_odd_gathers_come_back_finite_with_their_mutes(name):
    for kind, (samples, offsets, interval, start) in odd_gathers().items():
        gathers = Gathers.from_arrays(samples, offsets, interval, start=start)
        for velocity in (MODEL.velocity, None):
            done = applied(name, gathers, velocity, nmo_applied=velocity is None)
            live, kept = gathers.live, done.primaries
            assert np.isfinite(done.stack).all(), kind
            largest = 8 * np.nanmax(np.abs(samples))
            assert name in GAINS or np.abs(kept[live]).max(initial=0) <= largest, kind
            np.testing.assert_array_equal(kept[~live], gathers.amplitude[~live], kind)
            muted = 297 if name == "statics" else 300  # A mute moves with its trace.
            assert kind != "holed" or not kept[0, 12:, :muted].any()


@pytest.mark.parametrize("name", sorted(set(method_names()) - IDLE))
def test_a_result_depends_on_neither_the_chunk_nor_the_unit(name):
    gathers, profile = MODEL.gathers, Profile.of(MODEL.gathers)
    together = applied(name, gathers, MODEL.velocity, profile=profile).primaries[1]
    assert not np.array_equal(together, gathers.amplitude[1])
    alone = applied(name, gathers[1:2], MODEL.velocity, profile=profile).primaries[0]
    np.testing.assert_array_equal(alone, together)
    # Any scale but a power of two rounds the input anew. The sparse fit's thresholds make about
    # 0.2 % of that; the other methods stay below 0.01 %.
    rounded = 40 if name == "sparse" else 75
    for scale, least in ((2.0**60, 80), (1e-9, rounded), (3.7, rounded), (1e12, rounded)):
        other = replace(gathers[1:2], amplitude=gathers.amplitude[1:2] * np.float32(scale))
        scaled = applied(name, other, MODEL.velocity, profile=profile).primaries[0]
        scaled = scaled if name == "agc" else scaled / np.float32(scale)
        assert decibels(together, scaled + 1e-9) > least, scale


@pytest.mark.parametrize(
    "names", [("groundroll-lowcut", "hampson"), ("hampson", "groundroll-lowcut", "fk")]
)
def test_steps_before_and_after_nmo_run_in_the_order_given(names):
    gathers, profile = MODEL.gathers, Profile.of(MODEL.gathers)
    steps = [{n: {} if "roll" in n else {"water_bottom_s": 0.45}} for n in names]
    chained = Flow.from_dict({"steps": steps}).apply(gathers, MODEL.velocity)
    for step in steps:
        done = Flow.from_dict({"steps": [step]}).apply(gathers, MODEL.velocity, profile=profile)
        gathers = replace(gathers, amplitude=done.primaries)
    assert decibels(gathers.amplitude, chained.primaries + 1e-9) > 80
    restacked = flow_of("none").apply(gathers, MODEL.velocity).stack
    assert decibels(restacked, chained.stack + 1e-9) > 80


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", odd_gathers())
@pytest.mark.parametrize("corrected", [False, True])
def test_odd_gathers_go_through_every_command(cli, line, kind, corrected):
    samples, offsets, interval, start = odd_gathers()[kind]
    axis = {"dt": round(1e6 * interval), "binary": {3217: round(1e6 * interval)}}
    save("odd.sgy", samples, cdp=1, offset=offsets, delay=round(1e3 * start), **axis)
    picks = ("--nmo-applied",) if corrected else ("--velocity", line.picks)
    done = cli("run", "odd.sgy", "-o", "out", *picks, "--debug")
    assert done.status == 0, done.err
    assert "not checked" not in done.err

    picked = cli("velocity", "odd.sgy", "-o", "v.csv")
    if kind in WITH_REFLECTIONS:
        assert picked.status == 0, picked.err
    else:
        picked.refused("no reflections to pick")
    assert Path("v.csv").exists() == (kind in WITH_REFLECTIONS)

    probed = cli("probe", "odd.sgy", *picks)
    if kind in WITHOUT_ROOM:
        probed.refused("too thin or too short")
    else:
        assert probed.status == 0, probed.err
    assert Path("probe/probe.json").exists() == (kind not in WITHOUT_ROOM)
