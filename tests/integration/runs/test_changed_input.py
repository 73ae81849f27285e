"""Files that go, are renamed or are replaced, and commands that are refused after the ingest."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError, ReadOptions
from demultiple.runs import velocity_analysis
from demultiple.synthetic import ShotLine
from growing import assert_as_fresh, noise, run
from lines import Line
from support import SMALL_LINE, assert_same_result, record, save, traces_of

pytestmark = pytest.mark.usefixtures("quick_runs")
OLD = np.arange(20, 60, 2)


def test_a_file_that_goes_or_is_renamed_costs_only_its_cmps_and_is_named():
    run([noise("a.sgy", OLD), noise("b.sgy", [22, 30], [950]), noise("c.sgy", [3, 4])])
    done = run(["a.sgy", "c.sgy"])
    assert (done.cmps_computed, done.warnings[0]) == (
        2,
        "the survey loses the 2 traces of b.sgy, no longer given",
    )
    assert run(["a.sgy"]).cmps_computed == 0
    assert len(Path("out/metrics.csv").read_text().splitlines()) == 1 + len(OLD)
    shutil.move("a.sgy", "line 7.sgy")
    done = run(["line 7.sgy"])
    assert (done.cmps_computed, done.warnings[0]) == (
        0,
        "files were renamed: a.sgy is now line 7.sgy",
    )
    assert_as_fresh(["line 7.sgy"])


def test_another_survey_or_the_loss_of_most_files_is_refused():
    inputs = [noise(f"{name}.sgy", OLD + 100 * n) for n, name in enumerate("abc")]
    run(inputs)
    with pytest.raises(InputError, match=r"no longer among the input: a.sgy, c.sgy. If a disk"):
        run(["b.sgy"])
    with pytest.raises(InputError, match="holds another survey"):
        run([noise("of the same size.sgy", OLD)])
    assert run(inputs).cmps_computed == 0


def test_a_catalog_with_a_pattern_outlasts_a_file(monkeypatch):
    monkeypatch.setattr("demultiple.files.patterns.QUIET_S", 0)
    noise("a.sgy", OLD), noise("b.sgy", [3, 4])
    Path("catalog.yaml").write_text("surveys: [{input: '*.sgy', output: out, nmo_applied: true}]")
    demultiple.reprocess("catalog.yaml")
    Path("b.sgy").unlink()
    (outcome,) = demultiple.reprocess("catalog.yaml")
    assert (outcome.failed, outcome.summary.cmps_computed) == (False, 0)


@pytest.mark.parametrize(
    ("new", "options", "cause"),
    [
        ([3, 4], {"cmps": "20:30"}, "would replace it"),
        ([70], {"cmps": "900:910"}, "900"),
        ([23, 24], {"primary_times": [9], "multiple_times": [0.1]}, "outside the record"),
        ([3], {"methods": ["srme"], "settings": {"srme.form": "line"}}, "cannot be line"),
    ],
)
def test_a_command_that_is_refused_after_the_ingest_leaves_all_as_it_was(new, options, cause):
    run([noise("old.sgy", OLD)])
    shutil.copytree("out", "before")
    with pytest.raises(InputError, match=cause):
        run([noise("new.sgy", new, range(100, 1300, 100)), "old.sgy"], **options)
    assert_same_result("out", "before")
    files = [Path(demultiple.export(own, "multiples", f"{own}.sgy")) for own in ("out", "before")]
    assert files[0].read_bytes() == files[1].read_bytes()
    assert Path("out/profile.json").read_text() == Path("before/profile.json").read_text()
    assert run(["old.sgy"]).cmps_computed == 0
    run(["old.sgy", "new.sgy"])
    assert_as_fresh(["old.sgy", "new.sgy"])


@pytest.mark.parametrize("method", ["hampson", "pef"])
def test_bins_that_get_other_numbers_are_not_computed_again(method):
    def bins(name, inlines, crosslines, **more):
        inline, crossline = (grid.ravel() for grid in np.meshgrid(inlines, crosslines))
        fold = len(more.get("offsets", range(8)))
        words = {"inline": inline.repeat(fold), "crossline": crossline.repeat(fold), "cdp": 0}
        return noise(name, inline, **words, **more)

    options = {"velocity": None, "nmo_applied": True, "methods": [method]}
    run([bins("old.sgy", range(5, 9), range(5, 10))], **options)
    inputs = ["old.sgy", bins("shot.sgy", [4, 5], [4, 5], offsets=[150])]
    done = run(inputs, **options)
    assert done.cmps_computed == 4
    assert not any("drifted" in warning for warning in done.warnings)
    assert_as_fresh(inputs, **options)


def test_offsets_that_the_survey_already_had_are_no_drift():
    inputs = [noise("near.sgy", OLD), noise("far.sgy", [70, 71], [1500, 1600])]
    run(inputs)
    done = run([*inputs, noise("shot.sgy", [72], [1600])])
    assert not any("drifted" in warning for warning in done.warnings)


def test_a_line_that_binning_numbers_anew_is_not_computed_again():
    def shots(name, midpoints):
        grids = np.meshgrid(midpoints, 50 * np.arange(1, 9), indexing="ij")
        middle, half = (grid.ravel() for grid in grids)
        return noise(name, midpoints, cdp=0, sx=middle - half, gx=middle + half)

    options = {"velocity": None, "nmo_applied": True, "read_options": ReadOptions(cmp_spacing=25)}
    run([shots("old.sgy", 25 * np.arange(100, 120))], **options)
    inputs = ["old.sgy", shots("new.sgy", 25 * np.arange(97, 100))]
    assert run(inputs, **options).cmps_computed == 3
    assert_as_fresh(inputs, **options)


@pytest.mark.long
def test_srme_keeps_its_form_unless_the_geometry_changes_and_says_so(monkeypatch):
    line = Line.of(ShotLine.small(shots=24, channels=16).records())
    options = {"velocity": None, "methods": ["srme"], "settings": {"srme.gain_power": 0.5}}
    cmp = line.words["cdp"]
    inputs = [line[(cmp >= 20) & (cmp < 30)].save("a.sgy")]
    assert run(inputs, **options).flow["steps"][0]["srme"]["form"] != "line"
    inputs.append(line[(cmp >= 30) & (cmp < 50)].save("b.sgy"))
    assert any(
        "predicts every CMP again, since its form" in w for w in run(inputs, **options).warnings
    )

    monkeypatch.setattr("demultiple.methods.srme.choice._FLAT_ENOUGH", -1)
    done = run([*inputs, line[cmp == 50].save("c.sgy")], **options)
    assert done.flow["steps"][0]["srme"]["form"] == "line"
    assert any("keeps the form 'line'" in warning for warning in done.warnings)


AUTO = {"velocity": "auto", "methods": ["none"]}


@pytest.fixture
def places_picked(monkeypatch):
    """The rows at which velocities have been picked."""
    rows, works = [], velocity_analysis.PickOne.__call__
    monkeypatch.setattr(
        velocity_analysis.PickOne, "__call__", lambda t: rows.append(t.row) or works(t)
    )
    monkeypatch.setattr(velocity_analysis, "PICTURED", 1)
    return rows


def modelled(name, cmps, chosen=slice(None), stretch=1.0):
    """With its offsets `stretch` times too long, so that its velocities are too."""
    samples, cdp, offset = traces_of(replace(SMALL_LINE, cmps=cmps, samples=250, fold=12).model())
    own = np.isin(cdp, np.arange(1, cmps + 1)[chosen])
    return save(name, samples[own], cdp=cdp[own], offset=stretch * offset[own])


@pytest.mark.long
def test_automatic_picks_on_traces_that_were_replaced_are_made_again(places_picked):
    inputs = [modelled("a.sgy", 161, slice(130)), modelled("b.sgy", 161, slice(130, None), 1.2)]
    run(inputs, **AUTO)
    before = demultiple.open_result("out").velocity.load()
    modelled("b.sgy", 161, slice(130, None))
    places_picked.clear()
    run(inputs, **AUTO)
    assert {140, 160} <= set(places_picked)
    assert len(places_picked) <= 4  # with those that are pictured
    run(inputs, "fresh", **AUTO)
    after, fresh = (demultiple.open_result(own).velocity for own in ("out", "fresh"))
    assert (before[-1] / fresh[-1]).mean() > 1.1
    np.testing.assert_allclose(after, fresh, 0.01)
    np.testing.assert_array_equal(after[:80], before[:80])


@pytest.mark.long
def test_automatic_picks_go_on_after_an_interrupt(places_picked, monkeypatch, cli):
    def interrupted(task):
        if len(places_picked) == 3:
            raise KeyboardInterrupt
        return works(task)

    demultiple.ingest(modelled("a.sgy", 81), "survey.zarr")
    words = (
        "run",
        "survey.zarr",
        "-o",
        "out",
        "--velocity",
        "auto",
        "--method",
        "none",
        "--workers",
        1,
    )
    works = velocity_analysis.PickOne.__call__
    with monkeypatch.context() as patch:
        patch.setattr(velocity_analysis.PickOne, "__call__", interrupted)
        assert "Finished work is kept" in cli(*words).err
    done, places_picked[:] = set(places_picked), []
    again = cli(*words)
    assert (again.status, "srme" in again.err) == (0, False)  # The picker's own is not the user's.
    assert len(done & set(places_picked)) <= 2  # those that are pictured
    assert not Path("out/.velocity-work").exists()
    run("survey.zarr", "fresh", **AUTO)
    assert_same_result("out", "fresh")
    assert record("out")["choices"] == record("fresh")["choices"]
