"""Runs that were stored in each format version keep opening. All are of the same line."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import plots
from demultiple.store.base import FORMAT_VERSION
from support import ROOT, assert_same_result, in_file_order, read_segy, record, snapshot

STORED = ROOT / "tests" / "stored"
LINE, PICKS = STORED / "v1" / "line.sgy", STORED / "v1" / "line.par"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_opens_whole(cli, version):
    stored = STORED / f"v{version}"
    shutil.copytree(stored / "run", "out")
    np.testing.assert_array_equal(in_file_order("out"), read_segy(LINE))
    result = demultiple.open_result("out").load()
    rows = list(csv.DictReader(Path("out/metrics.csv").read_text().splitlines()))
    for name in ["pm_output", "held_back"][:version]:
        np.testing.assert_allclose(result[name], [float(row[name]) for row in rows], 1e-5)
    described = cli("info", "out", "--json").json()
    assert (described["format_version"], described["complete"]) == (version, True)
    for product in ("primaries", "stack"):
        assert cli("export", "out", product, "-o", "back.sgy").status == 0
        assert (
            Path("back.sgy").read_bytes()[3600:] == (stored / f"{product}.sgy").read_bytes()[3600:]
        )
    assert cli("report", "out").status == 0
    assert ("Held back" in Path("out/report.html").read_text()) == (version > 1)
    assert len(plots.gather("out").axes) == len(plots.stack("out").axes) == 3


def test_version_1_says_that_it_has_no_record_of_holding_back():
    with pytest.raises(demultiple.InputError, match="format version 1"):
        plots.held_back(STORED / "v1" / "run")


@pytest.mark.usefixtures("no_report")
def test_a_run_over_version_1_keeps_the_survey_and_renews_the_result(cli):
    shutil.copytree(STORED / "v1" / "run", "out")
    survey = snapshot("out/survey.zarr")
    for computed in (3, 0):
        assert cli("run", "out/survey.zarr", "-o", "out", "--velocity", PICKS).status == 0
        assert record("out")["cmps_computed"] == computed
    assert snapshot("out/survey.zarr") == survey
    assert demultiple.open_result("out").format_version == FORMAT_VERSION
    demultiple.run(LINE, "fresh", velocity=PICKS)
    assert_same_result("out", "fresh")


def test_a_lost_file_of_what_was_held_back_is_noticed(cli):
    shutil.copytree(STORED / "v2" / "run", "out")
    Path("out/result.zarr/held_back_by_time/c.0.0").unlink()
    cli("export", "out", "stack", "-o", "s.sgy").refused("missing or cut files")


def test_version_3_keeps_the_conditioned_input_and_the_diagnostics(cli):
    """Its flow has a gain that is not installed here."""
    result = demultiple.open_result(STORED / "v3" / "run")
    recorded = demultiple.open_survey(STORED / "v3" / "run").amplitude
    np.testing.assert_allclose(result.conditioned, recorded * result.time, atol=1e-6)
    assert (
        np.median(result.hybrid_removed)
        == record(STORED / "v3" / "run")["diagnostics"]["hybrid_removed"]
    )


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("source", [LINE, "out/survey.zarr"])
def test_a_run_over_version_2_gives_what_a_fresh_one_does(cli, source):
    shutil.copytree(STORED / "v2" / "run", "out")
    for folder in ("out", "fresh"):
        assert cli("run", source, "-o", folder, "--velocity", PICKS).status == 0
    assert_same_result("out", "fresh")
