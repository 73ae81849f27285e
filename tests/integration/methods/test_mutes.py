"""The stretch mute under a steep gradient, and the outer and inner mutes that users give."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import Flow, Gathers, InputError
from demultiple.methods import Profile
from demultiple.transforms import Nmo, reference
from demultiple.transforms.moveout.given_mutes import mute_times
from demultiple.transforms.moveout.mutes import whole_window, within
from support import SMALL_LINE, decibels, flow_of, read_segy, record

TIMES, FLOOR = 0.004 * np.arange(500), 100  # the sea floor's sample
STEEP = np.interp(TIMES, [0.4, 0.55, 2], [1500, 2500, 3000])
OUTER, INNER = "200:0,2000:1.8", "0:1.2,500:1.5"


def sea_floor_gather(nearest):
    """A sea floor of size 1 and a deep reflection of size 0.5."""
    offsets, traces = nearest + 25.0 * np.arange(40), 0
    for sample, size in ((FLOOR, 1), (300, 0.5)):
        phase = (
            np.pi * 25 * (TIMES - np.hypot(TIMES[sample], offsets / STEEP[sample])[:, None])
        ) ** 2
        traces = traces + size * (1 - 2 * phase) * np.exp(-phase)
    noise = 1e-3 * np.random.default_rng(0).standard_normal(traces.shape)
    return Gathers.from_arrays(traces + noise, offsets, 0.004)


@pytest.mark.parametrize("nearest", [50, 300, 450])
def test_the_sea_floor_outlasts_a_steep_gradient(nearest):
    gathers = sea_floor_gather(nearest)
    done = Flow().apply(gathers, STEEP)
    within_limit = np.hypot(0.4, gathers.offsets[0] / 1500) / 0.4 < 1.45
    np.testing.assert_allclose(
        done.corrected.gathers.amplitude[0, within_limit, FLOOR], 1, atol=0.02
    )
    assert done.stack[0, FLOOR] == pytest.approx(1, abs=0.02)
    assert done.stack[0, 300] == pytest.approx(0.5, abs=0.02)
    assert done.corrected.first_reflection[0] == pytest.approx(0.4, abs=0.0081)
    np.testing.assert_array_equal(done.primaries[..., :160], gathers.amplitude[..., :160])


def test_over_stretched_samples_do_not_smear_the_stack():
    done = flow_of("none").apply(sea_floor_gather(50), STEEP)
    below = slice(FLOOR + 15, FLOOR + 36)  # down to the end of the gradient
    assert np.abs(done.corrected.gathers.amplitude[0, :, below]).max() > 0.9
    assert np.abs(done.stack[0, below]).max() < 0.03
    first = done.corrected.first_reflection
    exported = Flow().as_stacked(sea_floor_gather(50), STEEP, first).amplitude[0]
    assert np.abs(exported[:, below]).max() < 0.1
    np.testing.assert_allclose(exported[:23, FLOOR], 1, atol=0.02)


def test_a_gentle_gradient_leaves_the_stacked_sea_floor_symmetric():
    gathers = sea_floor_gather(50)
    fading = np.exp(-gathers.offsets[..., None] / 400).astype(np.float32)
    gentle = np.interp(TIMES, [0.4, 2], [1500, 3000])
    done = flow_of("none").apply(replace(gathers, amplitude=gathers.amplitude * fading), gentle)
    assert done.stack[0, FLOOR + 1] == pytest.approx(done.stack[0, FLOOR - 1], rel=0.07)


def test_nmo_and_its_inverse_where_times_run_backwards():
    gathers = sea_floor_gather(50)
    nmo, whole = Nmo(gathers, STEEP), whole_window(gathers.live, len(TIMES))
    flat, window = nmo.forward(gathers.amplitude, whole)
    plain, unmuted = reference.nmo(gathers.amplitude[0], gathers.offsets[0], STEEP, 0.004, 1.5)
    np.testing.assert_array_equal(within(window[0], len(TIMES)), unmuted)
    assert decibels(plain, flat[0]) > 40
    near = gathers.offsets[0] < 550
    assert (np.diff(np.hypot(TIMES, gathers.offsets[0, near][-1] / STEEP)) < 0).any()
    assert decibels(gathers.amplitude[0, near], nmo.inverse(flat, window)[0, near]) > 30
    upward = Nmo(gathers, STEEP, upward=True).forward(gathers.amplitude, whole)[1]
    np.testing.assert_array_equal(nmo.steady(window), upward)
    assert (upward[0, near, 0] > FLOOR).any()


def test_the_lines_between_and_beyond_their_pairs():
    offsets, never = np.array([-900.0, -200, 0, 200, 900]), np.inf
    top, bottom = mute_times([(100, 0.2), (300, 1)], [(100, 2), (300, 3)], offsets).T
    np.testing.assert_allclose(top, [1, 0.6, 0.2, 0.6, 1])
    np.testing.assert_allclose(bottom, [never, 2.5, 2, 2.5, never])
    top, bottom = mute_times([(-400, 2), (0, 0), (400, 1)], [(-400, 3), (0, 2)], offsets).T
    np.testing.assert_allclose(top, [2, 1, -never, 0.5, 1])
    np.testing.assert_allclose(bottom, [never, 2.5, 2, never, never])


def muted_zone(flow, gathers, velocity, margin=0.0):
    """(cmp, offset, time): the recorded samples that lie over `margin` s inside the mutes."""
    edges = mute_times(flow.outer_mute, flow.inner_mute, gathers.offsets[0])
    speeds = np.interp(edges, gathers.times, velocity)
    top, bottom = np.where(edges > 0, np.hypot(edges, gathers.offsets[0, :, None] / speeds), 0).T
    return ((gathers.times < top[:, None] - margin) | (gathers.times > bottom[:, None] + margin))[
        None
    ]


@pytest.mark.parametrize("method", ["hybrid", "pef"])
def test_what_is_muted_is_not_fitted_or_stacked_and_stays_as_recorded(method):
    model = SMALL_LINE.model([3])
    gathers, velocity = model.gathers, model.velocity.at(3, model.gathers.times).ravel()
    flow = flow_of(method, water_bottom_s=0.45).overridden(
        settings={"outer_mute": OUTER, "inner_mute": INNER}
    )
    noise = np.random.default_rng(0).standard_normal(gathers.amplitude.shape).astype(np.float32)
    noise *= muted_zone(flow, gathers, velocity, 0.02) * np.abs(gathers.amplitude).max()
    noisy = replace(gathers, amplitude=gathers.amplitude + noise)
    clean, done = (flow.apply(g, velocity, profile=Profile.of(gathers)) for g in (gathers, noisy))
    zone = muted_zone(flow, gathers, velocity, 1e-6)
    np.testing.assert_array_equal(done.primaries[zone], noisy.amplitude[zone])
    removed = gathers.amplitude - clean.primaries
    assert np.abs(removed).max() > 0.02 * np.abs(gathers.amplitude).max()
    np.testing.assert_allclose(noisy.amplitude - done.primaries, removed, atol=1e-5)
    np.testing.assert_allclose(done.stack, clean.stack, atol=1e-5)


@pytest.mark.parametrize("interval", [0.004, 0.0002])
def test_the_stack_fades_in_over_a_period_and_is_not_dimmed(interval):
    wave = np.cos(2 * np.pi * np.arange(400) / 20)
    gathers = Gathers.from_arrays(np.tile(wave, (8, 1)), 100.0 * np.arange(8), interval)
    mutes = {"outer_mute": [(0, 100 * interval), (1, 200 * interval)]}
    mutes["inner_mute"] = [(300, 300 * interval)]
    stack = flow_of("none").overridden(settings=mutes).apply(gathers, nmo_applied=True).stack[0]
    ramp = ((np.arange(400) - 99) / Profile.of(gathers).period_samples).clip(0, 1)
    assert 15 < np.count_nonzero(ramp % 1) < 30
    np.testing.assert_allclose(stack, wave * ramp, atol=1e-5)


def test_a_mute_over_the_sea_floor_does_not_move_its_pick():
    done = Flow(outer_mute="0:0.7").apply(sea_floor_gather(50), STEEP)
    assert not done.stack[0, :175].any()
    assert done.corrected.first_reflection[0] == pytest.approx(0.4, abs=0.0041)


def test_mutes_from_the_command_line_to_the_export(cli, line, clean_run):
    command = "run", line.gathers, "-o", "out", "--velocity", line.picks, "--chunk-cmps", 4
    assert cli(*command, "--outer-mute", OUTER, "--inner-mute", INNER).status == 0
    assert record("out")["flow"]["inner_mute"] == [[0, 1.2], [500, 1.5]]
    assert "inner_mute" not in record(clean_run)["flow"]
    assert not any("checked" in warning for warning in record("out")["warnings"])
    deep_and_near = np.s_[::24, 340:]
    demultiple.export("out", "primaries", "p.sgy")
    demultiple.export("out", "primaries", "nmo.sgy", nmo=True)
    recorded = read_segy(line.gathers)[deep_and_near]
    np.testing.assert_array_equal(read_segy("p.sgy")[deep_and_near], recorded)
    assert recorded.any()
    assert not read_segy("nmo.sgy")[deep_and_near].any()
    assert read_segy("nmo.sgy")[::24, :290].any()

    Path("all.yaml").write_text(
        f"surveys:\n- input: {line.gathers}\n  output: out\n  velocity: {line.picks}\n"
        f"  chunk_cmps: 4\n  outer_mute: [[2000, 1.8], [200, 0]]\n  inner_mute: {INNER}"
    )
    assert "12 reused" in cli("reprocess", "all.yaml").out
    done = cli(*command, "--set", "inner_mute=10:1.5")
    assert "12 computed" in done.out
    assert "the inner mute takes nothing" in done.err


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ("0,0.2,3000,2", "pairs of offset and time"),
        ("0:0.2:1", "pairs of offset and time"),
        ("0:nan", "pairs of offset and time"),
        ([], "pairs of offset and time"),
        ([0, 0.2], "pairs of offset and time"),
        ("100:1,100:2", "offset 100 is given twice"),
        ("100:-1", "time -1 is negative"),
    ],
)
def test_bad_pairs_are_refused(pairs, cause):
    with pytest.raises(InputError, match=f"outer_mute.*{cause}"):
        Flow(outer_mute=pairs)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--outer-mute", "0:200,2000:1800"], "then a time in seconds"),
        (["--inner-mute", "1.2:0,1.5:500"], "then a time in seconds"),
        (["--outer-mute", "0:1.5", "--inner-mute", "5000:1"], "leave nothing"),
    ],
)
def test_mutes_that_do_not_fit_the_survey_are_refused(cli, line, options, cause):
    cli("run", line.gathers, "-o", "out", "--velocity", line.picks, *options).refused(cause)
