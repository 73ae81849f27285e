"""`run` and `export` on a part of a survey."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio

import demultiple
from support import SMALL_LINE, read_segy, record, save, snapshot, traces_of


def assert_part_of(part, whole, cmps):
    part, whole = demultiple.open_result(part), demultiple.open_result(whole)
    assert part.cmp.values.tolist() == cmps
    whole = whole.sel(cmp=cmps, offset=part.offset)
    for name in whole.variables:
        np.testing.assert_array_equal(part[name].values, whole[name].values, name)


def words(path, field):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return file.attributes(field)[:]


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """The folder of a shuffled 3-D survey of uneven fold, in two files, and of its whole run."""
    folder, random = tmp_path_factory.mktemp("cube"), np.random.default_rng(0)
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    row = cdp - cdp.min()
    kept = random.permutation(np.flatnonzero(np.arange(len(cdp)) % 24 < 24 - row))
    headers = {"cdp": row + 1, "offset": offset, "inline": 10 + row // 4, "crossline": 20 + row % 4}
    headers["spare"] = np.arange(len(cdp))
    for name, own in zip("ab", np.array_split(kept, 2), strict=True):
        own_words = {key: values[own] for key, values in headers.items()}
        save(folder / f"{name}.sgy", samples[own], order="><"[name == "b"], **own_words)
    (folder / "v.par").write_text("tnmo=0.45,2 vnmo=1500,2400")
    demultiple.run(
        sorted(folder.glob("*.sgy")), folder / "whole", velocity=folder / "v.par", chunk_cmps=5
    )
    return folder


def test_a_part_is_what_the_whole_run_gives(cli, line, clean_run):
    cmps = demultiple.open_result(clean_run).cmp.values[2:11:4].tolist()
    span = f"{cmps[0]}:{cmps[-1]}:4"
    done = cli("run", line.gathers, "-o", "out", "--velocity", line.picks, "--cmps", span)
    assert f"3 CMPs (--cmps {span})" in done.out
    assert_part_of("out", clean_run, cmps)
    rows = csv.DictReader(Path("out/metrics.csv").read_text().splitlines())
    assert [int(row["cmp"]) for row in rows] == cmps
    assert record("out")["primary_kept"] > 0.9
    assert cli("info", "out", "--json").json()["cmp_range"] == [cmps[0], cmps[-1]]
    assert cli("report", "out").status == 0
    assert f"chosen with --cmps {span}" in Path("out/report.html").read_text()


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("method", ["srme", "hampson"])
def test_stages_and_automatic_picks_see_the_whole_survey(tmp_path, line, method):
    how = {"velocity": "auto", "methods": [method], "truth": line.primaries, "chunk_cmps": 4}
    demultiple.run(line.gathers, tmp_path / "out", cmps=(4, 6), **how)
    shutil.copytree(tmp_path / "out", tmp_path / "part")
    ingested = (tmp_path / "out/survey.zarr/amplitude/c.0.0.0").stat().st_mtime_ns
    whole = demultiple.run(line.gathers, tmp_path / "out", **how)
    assert (whole.cmps_total, whole.part) == (12, None)
    assert (tmp_path / "out/survey.zarr/amplitude/c.0.0.0").stat().st_mtime_ns == ingested
    assert_part_of(tmp_path / "part", tmp_path / "out", [4, 5, 6])
    assert not any("not checked" in warning for warning in record(tmp_path / "part")["warnings"])


@pytest.mark.usefixtures("no_report")
def test_a_part_does_not_replace_a_fuller_result(cli, line, clean_run):
    shutil.copytree(clean_run, "out")
    command = "run", line.gathers, "-o", "out", "--velocity", line.picks, "--chunk-cmps", 4
    cli(*command, "--cmps", "2:4").refused("holds a result of 12 CMPs", "--overwrite")
    assert_part_of("out", clean_run, list(range(1, 13)))
    assert Path("out/metrics.csv").exists()
    assert "12 reused" in cli(*command, "--cmps", "0:99").out
    assert "3 computed" in cli(*command, "--cmps", "2:4", "--overwrite").out
    assert "3 reused" in cli(*command, "--cmps", "2:4").out
    assert "replaces the folder's earlier result" in cli(*command, "--cmps", "7:9").err
    assert_part_of("out", clean_run, [7, 8, 9])


@pytest.mark.usefixtures("no_report")
def test_inlines_and_crosslines(cli, cube):
    ranges = "--inlines", "11:12", "--crosslines", "21:23:2"
    done = cli(
        "run", cube / "whole/survey.zarr", "-o", "out", "--velocity", cube / "v.par", *ranges
    )
    assert done.status == 0, done.err
    assert_part_of("out", cube / "whole", [6, 8, 10, 12])
    for product in ("primaries", "multiples", "stack"):
        demultiple.export(cube / "whole", product, "whole.sgy")
        chosen = np.isin(words("whole.sgy", 21), [6, 8, 10, 12])
        assert cli("export", cube / "whole", product, "-o", "cut.sgy", *ranges).status == 0
        assert "only a part" in cli("export", "out", product, "-o", "run.sgy").err
        for name in ("cut.sgy", "run.sgy"):
            np.testing.assert_array_equal(read_segy(name), read_segy("whole.sgy")[chosen])
            for byte in (21, 37, 189, 193):
                np.testing.assert_array_equal(words(name, byte), words("whole.sgy", byte)[chosen])
    done = cli("export", "out", "stack", "-o", "less.sgy", "--cmps", "1:8")
    assert "lacks 6 of the CMPs" in done.err
    assert words("less.sgy", 21).tolist() == [6, 8]
    cli("export", "out", "stack", "-o", "x.sgy", "--inlines", "10:10").refused(
        "the run has CMPs 6 to 12, inlines 11 to 12, crosslines 21 to 23"
    )
    cli(
        "run",
        cube / "whole/survey.zarr",
        "-o",
        "again",
        "--velocity",
        cube / "v.par",
        "--method",
        "subtract",
        "--set",
        "subtract.model=out",
    ).refused("whole survey")


@pytest.mark.parametrize("how", [{"nmo": True}, {"offsets": range(0, 801, 200)}])
def test_other_forms_of_gathers(tmp_path, clean_run, how):
    demultiple.export(clean_run, "primaries", tmp_path / "all.sgy", **how)
    demultiple.export(clean_run, "primaries", tmp_path / "some.sgy", cmps=range(3, 9, 3), **how)
    chosen = np.isin(words(tmp_path / "all.sgy", 21), [3, 6])
    wanted = read_segy(tmp_path / "all.sgy")[chosen]
    np.testing.assert_allclose(read_segy(tmp_path / "some.sgy"), wanted, atol=1e-4 * wanted.max())


@pytest.mark.parametrize(
    ("option", "span", "cause"),
    [
        ("--cmps", "50:60", "selects nothing: the survey has CMPs 1 to 12"),
        ("--cmps", "0:100:50", "selects nothing"),
        ("--inlines", "1:5", "2-D line with CMPs 1 to 12"),
        ("--cmps", "5", "FIRST:LAST[:STEP]"),
        ("--cmps", "1.5:4", "whole numbers"),
        ("--cmps", "1:" + "9" * 30, "whole numbers"),
        ("--cmps", "8:3", "LAST must not be below FIRST"),
        ("--cmps", "3:8:0", "STEP must be 1 or more"),
    ],
)
def test_a_bad_range_is_refused(cli, line, clean_run, option, span, cause):
    before = snapshot(clean_run)
    cli("run", line.gathers, "-o", "out", "--velocity", line.picks, option, span).refused(cause)
    done = cli("export", clean_run, "stack", "-o", "stack.sgy", option, span)
    done.refused(cause.replace("the survey", "the run"))
    assert not Path("stack.sgy").exists()
    assert snapshot(clean_run) == before


@pytest.mark.usefixtures("no_report")
def test_a_catalog_takes_a_range(cli, line, clean_run):
    entry = f"surveys:\n- input: {line.gathers}\n  output: out\n  velocity: {line.picks}\n  cmps: "
    Path("all.yaml").write_text(entry + "5:3")
    cli("reprocess", "all.yaml", "--check").refused("survey 1", "LAST must not be below")
    Path("all.yaml").write_text(entry + "3:5")
    assert cli("reprocess", "all.yaml").status == 0
    assert_part_of("out", clean_run, [3, 4, 5])
