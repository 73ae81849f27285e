import csv
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray

import demultiple
from demultiple.jobs.synth import synth
from demultiple.methods import Hybrid
from demultiple.synthetic import ShotLine
from support import SMALL_LINE, assert_same_result, record, save, snapshot, traces_of


def test_a_run_leaves_what_the_contract_lists(cli, line):
    recorded = Path(line.gathers).read_bytes()
    done = cli("run", line.gathers, "-o", "out", "--velocity", line.picks)
    assert done.status == 0
    assert "P/M" in done.out
    assert Path(line.gathers).read_bytes() == recorded

    survey, result = xarray.open_zarr("out/survey.zarr"), xarray.open_zarr("out/result.zarr")
    assert survey.amplitude.dims == result.primaries.dims == ("cmp", "offset", "time")
    assert survey.amplitude.dtype == np.float32
    assert survey.format_version == result.format_version == 3
    assert (result.time.units, result.trace_offset.units) == ("s", "m")
    assert result.cmp.values.tolist() == list(range(1, 13))
    assert result.live.all()
    assert (result.pm_output > result.pm_input).all()

    model = SMALL_LINE.model()
    in_memory = demultiple.Flow().apply(model.gathers, demultiple.read_picks(line.picks))
    for name in ("primaries", "stack", "stack_input", "held_back", "held_back_by_time"):
        np.testing.assert_array_equal(result[name].values, getattr(in_memory, name))

    rows = list(csv.DictReader(Path("out/metrics.csv").read_text().splitlines()))
    for name in ("pm_output", "held_back"):
        np.testing.assert_allclose([float(row[name]) for row in rows], result[name], 1e-5)
    assert 0 < record("out")["held_back"] == np.median(result.held_back) < 1
    assert f"(median): {record('out')['held_back']:.0%} of the proposed" in done.out
    counts = [record("out")[f"cmps_{what}"] for what in ("total", "computed", "reused", "failed")]
    assert counts == [12, 12, 0, 0]
    assert record("out")["flow"]["steps"][0]["hybrid"]["max_moveout_ms"] > 0
    assert "data:image/jpeg" in Path("out/report.html").read_text()


@pytest.mark.parametrize("irregular", [False, True])
def test_chunks_and_workers_do_not_change_a_bit(tmp_path, irregular):
    files = synth(replace(SMALL_LINE, irregular=irregular), tmp_path / "line.sgy")
    survey = demultiple.ingest(files.gathers, tmp_path / "survey.zarr", chunk_cmps=7)
    for name, source, chunk, workers in (
        ("a", files.gathers, None, 1),
        ("b", files.gathers, 1, 3),
        ("c", survey, 5, 2),
    ):
        demultiple.run(
            source, tmp_path / name, velocity=files.picks, chunk_cmps=chunk, workers=workers
        )
        assert_same_result(tmp_path / "a", tmp_path / name)
    assert not (tmp_path / "c" / "survey.zarr").exists()


def test_the_three_ways_to_measure(cli):
    """Flat spikes: primaries at 0.4 and 0.8 s, and a multiple at 1.2 s."""
    true = np.zeros((12, 500), np.float32)
    true[:, [100, 200]] = 3, 4
    true[:, [0, -1]] = 1e-9  # zeros at a trace's ends would be taken for mutes
    recorded = true.copy()
    recorded[:, 300] = 2
    for name, samples in (("m.sgy", recorded), ("true.sgy", true)):
        save(name, samples, cdp=1, offset=100 * np.arange(1, 13))

    def measured(*more):
        done = cli("run", "m.sgy", "-o", "out", "--nmo-applied", "--method", "none", *more)
        assert done.status == 0
        return record("out")["pm_mode"], record("out")["pm_input"], record("out")["pm_output"]

    exact, at_events = pytest.approx(np.hypot(3, 4) / 2), pytest.approx((3 + 4) / 2 / 2)
    assert measured("--truth", "true.sgy") == ("exact", exact, exact)
    times = ("--primary-times", "0.4,0.8", "--multiple-times", "1.2")
    assert measured(*times) == ("at events", at_events, at_events)
    assert measured()[0] == "estimated"


def test_pm_at_events_finds_the_ratio_of_the_thesis_model(cli):
    cli("synth", "5b", "-o", "m.sgy")
    common = ("run", "m.sgy", "-o", "out", "--velocity", "m.par", "--method", "none")
    events = ("--primary-times", "1,1.9,2.5,3", "--multiple-times", "1,2,2.5,3.1")
    assert cli(*common, "--max-stretch", 3, *events).status == 0
    assert record("out")["pm_output"] == pytest.approx(4, rel=0.25)


def test_exact_pm_compares_each_stack_with_that_of_the_truth(line, tmp_path):
    demultiple.run(line.gathers, tmp_path / "out", velocity=line.picks, truth=line.primaries)
    demultiple.run(line.primaries, tmp_path / "true", velocity=line.picks, methods=["none"])
    result = demultiple.open_result(tmp_path / "out")
    true = demultiple.open_result(tmp_path / "true").stack_input.values
    for ratio, stack in (("pm_input", "stack_input"), ("pm_output", "stack")):
        expected = np.sqrt((true**2).sum(1) / ((result[stack].values - true) ** 2).sum(1))
        np.testing.assert_allclose(result[ratio], expected, 1e-3)


def test_a_flow_applies_lazily(line, tmp_path):
    demultiple.run(line.gathers, tmp_path / "out", velocity=line.picks, chunk_cmps=5)
    survey = demultiple.open_survey(tmp_path / "out")

    def refuse(*_, **__):
        raise AssertionError("building the graph computed something")

    with dask.config.set(scheduler=refuse):
        lazy = demultiple.apply_flow(survey, demultiple.Flow(), line.picks)
    stored, computed = demultiple.open_result(tmp_path / "out"), lazy.compute()
    for name in ("primaries", "stack", "pm_output", "held_back", "held_back_by_time"):
        np.testing.assert_array_equal(computed[name].values, stored[name].values)
    one = demultiple.apply_flow(survey.sel(cmp=3), velocity=line.picks)
    assert one["stack"].values.shape == (1, 500)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.sgy --nmo-applied", "no such file"),
        ("line.sgy", "--velocity"),
        ("line.sgy --velocity absent.par", "absent.par: no such file"),
        ("line.sgy --velocity line.sgy", "not a velocity cube"),
        ("line.sgy --nmo-applied --method hybird", "'hybrid'"),
        ("line.sgy --nmo-applied --set hybrid.reject=80", "'reject_ms'"),
        ("line.sgy --nmo-applied --set hampson.reject_ms=80", "hampson"),
        ("line.sgy --nmo-applied --set reject_ms", "NAME=VALUE"),
        ("line.sgy --nmo-applied --max-stretch 0.5", "max_stretch"),
        ("line.sgy --nmo-applied --workers 0", "--workers"),
        ("line.sgy --nmo-applied --chunk-cmps 0", "--chunk-cmps"),
        ("line.sgy --nmo-applied --primary-times 1", "--multiple-times"),
        ("line.sgy line.sgy --nmo-applied", "twice"),
        ("flat.sgy --nmo-applied", "offsets are all zero"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, line, words, cause):
    shutil.copy(line.gathers, "line.sgy")
    save("flat.sgy", np.ones((20, 50)), cdp=1)
    cli("run", *words.split(), "-o", "out", "-q").refused(cause)
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["notes.txt", "result.zarr/notes.txt", "metrics.csv", "run.json"])
def test_a_folder_with_other_contents_is_left_alone(cli, line, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    cli("run", line.gathers, "-o", "out", "--nmo-applied", "--overwrite").refused("something else")
    cli("ingest", line.gathers, "-o", "out").refused("not a survey store")
    assert snapshot("out") == {Path("out", name): b"mine"}


def test_another_surveys_run_is_replaced_only_on_request(cli, line):
    cli("run", line.gathers, "-o", "out", "--velocity", line.picks)
    before = snapshot("out")
    cli("run", line.primaries, "-o", "out", "--velocity", line.picks).refused("--overwrite")
    assert snapshot("out") == before
    assert (
        cli("run", line.primaries, "-o", "out", "--velocity", line.picks, "--overwrite").status == 0
    )


def test_a_failing_cmp_is_isolated_and_tried_again(cli, line, monkeypatch):
    command = ("run", line.gathers, "--velocity", line.picks, "--chunk-cmps", 4, "-o")
    cli(*command, "clean")
    works = Hybrid.unwanted

    def fails_on_six(self, corrected, profile):
        if 6 in corrected.gathers.cmp:
            raise ArithmeticError("six")
        return works(self, corrected, profile)

    with monkeypatch.context() as patch:
        patch.setattr(Hybrid, "unwanted", fails_on_six)
        assert cli(*command, "out").status == 1
    assert record("out")["failures"] == {"6": "ArithmeticError: six"}
    assert (record("out")["cmps_failed"], record("out")["cmps_computed"]) == (1, 11)
    assert (
        Path("out/metrics.csv")
        .read_text()
        .split("\n")[6]
        .endswith("failed,ArithmeticError: six,nan")
    )
    got, clean = (demultiple.open_result(name).primaries for name in ("out", "clean"))
    np.testing.assert_array_equal(got.drop_sel(cmp=6), clean.drop_sel(cmp=6))
    np.testing.assert_array_equal(
        got.sel(cmp=6), demultiple.open_survey("out").amplitude.sel(cmp=6)
    )

    assert cli(*command, "out").status == 0
    assert record("out")["cmps_computed"] == 1
    assert_same_result("out", "clean")


def test_a_file_name_stays_text_in_the_report(cli):
    samples, cdp, offset = traces_of(SMALL_LINE.model(1))
    save("<img src=x>{0}.sgy", samples, cdp=cdp, offset=offset)
    assert cli("run", "<img src=x>{0}.sgy", "-o", "out", "--nmo-applied").status == 0
    assert "<img src=x>" not in Path("out/report.html").read_text()
    assert "&lt;img src=x&gt;{0}" in Path("out/report.html").read_text()


@pytest.mark.long
def test_the_demo_gains_and_draws(cli, monkeypatch):
    monkeypatch.setattr("demultiple.jobs.demo._SHOTS", ShotLine.small())
    done = cli("demo")
    assert (done.status, done.out.count("P/M (exact")) == (0, 2)
    default, best = record("demo/run"), record("demo/marine-best")
    assert best["pm_output"] > 2 * max(best["pm_input"], default["pm_output"])
    assert Path("demo/before-after-removed.png").read_bytes().startswith(b"\x89PNG")


def test_methods_are_listed_with_their_settings(cli):
    assert "hampson" in cli("methods").out
    assert "reject_ms = auto" in cli("methods", "hybrid").out


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "demultiple", "run", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "demultiple.cli" in imported
    assert not imported & {"dask", "distributed", "xarray", "zarr", "numba", "numpy"}
