import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple.formats.picks.writer import as_par
from demultiple.jobs.synth import synth
from demultiple.synthetic import MarineLine, land_model
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.transforms.moveout.picking import VelocityPanel
from demultiple.velocity import ordinary_velocity
from support import SMALL_LINE, record, save, traces_of


def rms_error(times, picked, true):
    return np.sqrt(np.mean((picked / true - 1)[times <= 3.2] ** 2))


@pytest.mark.parametrize(
    "model",
    [
        MarineLine(seed=2, water_time=0.5).model(1),
        MarineLine(seed=3, water_time=1.0, irregular=True).model(1),
        MarineLine(seed=4, sea_floor=0.7).model(1),  # peg-legs stronger than their primaries
        land_model(1, strength=0),
    ],
)
def test_picks_follow_the_primaries_and_are_physical(model):
    times, velocities = VelocityPanel.of(model.gathers).pick()
    assert times[0] < 1.2
    assert rms_error(times, velocities, model.velocity.at(1, times)[0]) < 0.02
    interval = np.sqrt(np.diff(velocities**2 * times) / np.diff(times))
    assert interval.min() > 1300
    assert interval.max() < 7000


def test_a_high_resolution_wavelet_does_not_push_the_picks_up():
    """The earth is an ordinary one, whose gradient a wavelet of 100 Hz would overstate."""
    offsets, times = 100 + 40.0 * np.arange(30), np.arange(0.5, 3.9, 0.2)
    true = ordinary_velocity(times, water_bottom=0.5, period=0.04)
    arrivals = hyperbolas(times, true, offsets)
    traces = draw(arrivals, np.ones_like(arrivals), 100.0, 2000, 0.002)
    picks = VelocityPanel.of(demultiple.Gathers.from_arrays(traces, offsets, 0.002)).pick()
    np.testing.assert_allclose(np.interp(times, *picks), true, rtol=0.02)


def test_an_early_arrival_on_land_is_not_taken_for_a_sea_floor():
    model = land_model(2, strength=0, fold=24)
    gathers, offsets = model.gathers, model.gathers.offsets[0]
    early = draw(np.hypot(0.06, offsets / 1900)[:, None], np.full((24, 1), 20.0), 28.0, 1000, 0.004)
    times, velocities = VelocityPanel.of(
        replace(gathers, amplitude=gathers.amplitude + early)
    ).pick()
    assert rms_error(times, velocities, model.velocity.at(1, times)[0]) < 0.08


@pytest.mark.parametrize("name", ["picks.par", "picks.csv"])
def test_the_command_writes_picks_that_are_read_back(cli, name):
    line = replace(SMALL_LINE, cmps=50, fold=40, spacing=50)
    files = synth(line, "line.sgy")
    assert cli("velocity", files.gathers, "-o", name, "--every", 10).status == 0
    cmps, times = np.arange(1, 51), np.arange(0.6, 1.7, 0.1)
    picked = demultiple.read_picks(name).at(cmps, times)
    assert rms_error(times, picked.T, line.velocity.at(cmps, times).T) < 0.02
    assert np.abs(np.diff(picked[::10], 2, axis=0) / picked[10]).max() < 0.03
    assert Path("picks.png").read_bytes().startswith(b"\x89PNG")
    cli("velocity", files.gathers, "-o", name).refused("--overwrite")
    cli("velocity", files.gathers, "-o", files.gathers, "--overwrite").refused("no name for picks")


def test_three_dimensions_and_feet(cli):
    samples, cdp, offsets = traces_of(SMALL_LINE.model())
    bins = {"inline": 10 + (cdp - 1) // 4, "crossline": 20 + (cdp - 1) % 4}
    save("3d.sgy", samples, offset=offsets / 0.3048, binary={3255: 2}, **bins)
    cli("velocity", "3d.sgy", "-o", "v.par").refused(".csv")
    assert cli("run", "3d.sgy", "-o", "out", "--velocity", "auto").status == 0
    first = cli("info", "out/auto-velocity.csv", "--json").json()["functions"][0]
    assert (first["inline"], first["crossline"]) == (10, 20)
    assert first["velocities"][0] == pytest.approx(1500 / 0.3048, rel=0.03)
    assert 'alt="P/M before"' in Path("out/report.html").read_text()


def test_auto_does_about_as_well_as_the_true_picks_and_reruns_reuse(cli, line):
    for output, picks in (("true", line.picks), ("auto", "auto"), ("auto", "auto")):
        cli("run", line.gathers, "-o", output, "--velocity", picks, "--truth", line.primaries)
    assert record("auto")["pm_output"] > 0.8 * record("true")["pm_output"]
    assert record("auto")["cmps_computed"] == 0
    assert record("auto")["warnings"] == record("true")["warnings"] == []


def test_noise_has_no_velocities(cli):
    samples, cdp, offsets = traces_of(SMALL_LINE.model())
    save(
        "noise.sgy",
        np.random.default_rng(0).standard_normal(samples.shape),
        cdp=cdp,
        offset=offsets,
    )
    cli("velocity", "noise.sgy", "-o", "v.par").refused("no hyperbolas", "--velocity-range")
    cli("velocity", "noise.sgy", "-o", "v.par", "--velocity-range", "300:3000").refused(
        "between 300 and 3000 m/s"
    )


SOIL = np.array([0.15, 0.3, 0.5, 0.8]), np.array([430.0, 510, 580, 640])


def save_soil(name, offsets, moveout=1.0):
    arrivals = hyperbolas(*SOIL, moveout * offsets)
    samples = draw(arrivals, np.ones_like(arrivals), 50.0, 500, 0.002)
    samples += 0.02 * np.random.default_rng(0).standard_normal(samples.shape)
    return save(name, samples, cdp=1, offset=offsets, dt=2000, binary={3217: 2000, 3255: 1})


@pytest.mark.parametrize("limits", [None, (400, 700), (150, 3000)])
def test_soil_velocities_are_picked(tmp_path, limits):
    soil = save_soil(tmp_path / "soil.sgy", np.arange(5, 155, 5))
    picked = demultiple.pick_velocities(soil, velocity_range=limits)
    np.testing.assert_allclose(picked.at(1, SOIL[0])[0], SOIL[1], rtol=0.03)


def test_the_range_is_kept_to_and_refusals_name_their_cause(cli):
    offsets = np.arange(5, 155, 5)
    save_soil("soil.sgy", offsets)
    done = cli("velocity", "soil.sgy", "-o", "low.csv", "--velocity-range", "400:560")
    assert "at an end of the velocities" in done.err
    assert max(demultiple.read_picks("low.csv").functions[0].velocities) <= 560
    for wrong in ("900:300", "0.3:0.9", "fast"):
        cli("velocity", "soil.sgy", "-o", "v.par", "--velocity-range", wrong).refused("300:900")
    cli("velocity", save_soil("flat.sgy", offsets, 0), "-o", "v.par").refused("--nmo-applied")
    cli("velocity", save_soil("thin.sgy", offsets[:3]), "-o", "v.par").refused("only 3 different")


@pytest.mark.parametrize(("metre", "slower"), [(1 / 0.3048, 1), (1, 8)])
def test_the_moveout_tells_the_unit_of_a_survey_that_declares_none(tmp_path, metre, slower):
    """One is in feet on a short spread, and the other in metres on a spread of 15 km."""
    samples, cdp, offsets = traces_of(replace(SMALL_LINE, cmps=3).model())
    micro = 4000 * slower
    file = save(
        tmp_path / "a.sgy",
        samples,
        cdp=cdp,
        offset=offsets * metre * slower,
        dt=micro,
        binary={3217: micro},
    )
    times = np.arange(0.6, 1.7, 0.1)
    picked = demultiple.pick_velocities(file).at(2, times * slower)[0] / metre
    assert rms_error(times, picked, SMALL_LINE.velocity.at(2, times)[0]) < 0.03


@pytest.mark.parametrize(("factor", "word"), [(1.08, "too fast"), (0.92, "too slow"), (1.01, None)])
def test_wrong_picks_get_a_warning(cli, line, factor, word):
    functions = [
        replace(f, velocities=f.velocities * factor) for f in SMALL_LINE.velocity.functions
    ]
    Path("v.par").write_text(as_par(demultiple.VelocityField(functions)))
    cli("run", line.gathers, "-o", "out", "--velocity", "v.par")
    warnings = " ".join(record("out")["warnings"])
    assert (word in warnings and "curved" in warnings) if word else not warnings


def test_a_run_is_picked_again_on_its_primaries(cli, line):
    """The survey is gone, so only the primaries can have been read."""
    demultiple.run(line.gathers, "out", velocity=line.picks, cmps=(3, 8))
    shutil.rmtree("out/survey.zarr")
    assert cli("velocity", "out", "-o", "again.csv").status == 0
    again, times = demultiple.read_picks("again.csv"), np.arange(0.6, 1.7, 0.1)
    assert [function.cmp for function in again.functions] == [3, 8]
    assert rms_error(times, again.at(5, times)[0], SMALL_LINE.velocity.at(5, times)[0]) < 0.02
    first = demultiple.open_result("out").first_reflection.to_numpy()[0]
    assert again.functions[0].arrays()[0][0] == pytest.approx(first, abs=0.01)


def test_a_run_that_cannot_be_picked_says_why(cli, line):
    demultiple.ingest(line.gathers, "out/survey.zarr")
    cli("velocity", "out", "-o", "v.csv").refused("unfinished", "survey.zarr")
    demultiple.run(line.gathers, "out", nmo_applied=True, methods=["none"])
    cli("velocity", "out", "-o", "v.csv").refused("--nmo-applied", "no moveout")
    cli("velocity", "out", line.gathers, "-o", "v.csv").refused("the only input")
