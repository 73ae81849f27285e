"""A run finds its water bottom, or takes it from a file or the headers, and says which."""

from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError, VelocityField, VelocityFunction
from demultiple.runs.catalog import Catalog
from demultiple.runs.rerun.preview import Previewer
from demultiple.runs.rerun.request import Request
from demultiple.runs.view import open_pair
from support import save, tapered_line

pytestmark = pytest.mark.usefixtures("quick_runs")

GATHERS, BOTTOM = tapered_line()
PICKS = VelocityField([VelocityFunction([0.2, 0.8], [1500, 1750])])


def run(words=None, **options):
    row = np.nonzero(GATHERS.live)[0]
    words = {name: np.broadcast_to(own, len(GATHERS))[row] for name, own in (words or {}).items()}
    traces, offsets = (own[GATHERS.live] for own in (GATHERS.amplitude, GATHERS.offsets))
    save("line.sgy", traces, cdp=row + 1, offset=offsets, **words)
    summary = demultiple.run("line.sgy", "out", velocity=PICKS, workers=1, **options)
    return summary, demultiple.open_result("out").load()


def test_the_horizon_is_filled_in_where_the_near_offsets_are_missing():
    summary, result = run(chunk_cmps=7)
    np.testing.assert_allclose(result.first_reflection, BOTTOM, atol=0.02)
    assert "filled in from the neighbours at 9 CMPs (1 to 9)" in " ".join(summary.choices)
    lazy = demultiple.apply_flow(demultiple.open_survey("out").isel(cmp=[7]), velocity=PICKS)
    np.testing.assert_array_equal(lazy.primaries, result.primaries[[7]])


def test_an_edited_table_redoes_only_the_cmps_that_it_moves():
    Path("wb.csv").write_text("cdp,time_ms\n1,201\n40,221\n48,221\n")
    summary, result = run(water_bottom="wb.csv")
    expected = np.interp(result.cmp, [1, 40], [0.201, 0.221])
    np.testing.assert_allclose(result.first_reflection, expected, atol=1e-4)
    assert not any("water bottom" in warning for warning in summary.warnings)
    Path("wb.csv").write_text("cdp,time_ms\n1,201\n40,221\n44,221\n45,400\n")
    summary, _ = run(water_bottom="wb.csv")
    assert summary.cmps_computed == 4
    assert "jumps from 0.221 to 0.4 s between CMPs 44 and 45" in " ".join(summary.warnings)


def test_a_preview_goes_by_the_runs_horizons():
    Path("wb.csv").write_text("cdp,time_ms\n1,203.3\n48,217.7\n")
    _, result = run(water_bottom="wb.csv", settings={"hybrid.gate_bottom": "wb.csv+0.5"})
    done, survey = open_pair("out")
    previewer = Previewer(Request.read(str(Path("out").resolve())), done, survey, PICKS)
    gather = done.input_in(survey, slice(20, 21), 20)
    shown = previewer.process(previewer.asked, PICKS, gather, 20)
    np.testing.assert_array_equal(shown["primaries"], result.primaries[[20]])


def test_depths_come_from_the_headers_and_zeros_are_filled():
    depths = np.where(np.arange(48) % 5 == 3, 0, np.rint(7500 * BOTTOM))
    words = {"source_depth": depths + 20 * (depths > 0), "receiver_depth": (depths - 20).clip(0)}
    _, result = run(words | {"depth_scalar": -10}, water_bottom="headers")
    np.testing.assert_allclose(result.first_reflection, BOTTOM, atol=2e-4)


def test_a_water_bottom_that_the_gathers_contradict_gets_a_warning():
    summary, _ = run({"source_depth": 520}, water_bottom="headers")  # in feet
    assert "is near 0.693 s where the gathers show a sea floor near 0.21" in summary.warnings[0]


@pytest.mark.parametrize(
    ("words", "source", "cause"),
    [
        ({}, "headers", "are all zero"),
        ({"source_depth": 15000}, "headers", "Check its scalar"),
        ({}, "header", "takes auto, headers or a table"),
    ],
)
def test_a_water_bottom_that_cannot_be_had_is_refused(words, source, cause):
    with pytest.raises(InputError, match=cause):
        run(words, water_bottom=source)


def test_a_catalogs_horizons_lie_beside_it(tmp_path):
    (tmp_path / "jobs").mkdir()
    entry = "{input: a.sgy, output: a, water_bottom: wb.csv, set: {hybrid.gate_top: top.csv+1}}"
    (tmp_path / "jobs/all.yaml").write_text(f"surveys: [{entry}]")
    keywords = Catalog.load("jobs/all.yaml").surveys["a"]
    assert Path(keywords["water_bottom"]) == tmp_path / "jobs/wb.csv"
    assert Path(keywords["settings"]["hybrid.gate_top"]) == tmp_path / "jobs/top.csv+1"
