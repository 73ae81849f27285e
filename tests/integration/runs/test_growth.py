"""Surveys that grow, each compared with a fresh run that has the same profile."""

import json
import os
import pickle
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import ReadOptions, VelocityField, VelocityFunction
from demultiple.files import storage
from demultiple.formats.layout import Layout
from demultiple.places import LENGTH, Places
from demultiple.runs.processing import ProcessChunk
from demultiple.store import chunking
from demultiple.velocity.placing import SurveyMap
from growing import assert_as_fresh, noise, run
from lines import Line
from support import SMALL_LINE, assert_same_result, record, save, traces_of

pytestmark = pytest.mark.usefixtures("quick_runs")


@pytest.fixture
def files_read(monkeypatch):
    """The names of the files whose traces have been read."""
    names, works = set(), Layout.read

    def read(layout, *runs):
        names.add(Path(layout.location).name)
        return works(layout, *runs)

    monkeypatch.setattr(Layout, "read", read)
    return names


OLD = np.arange(20, 100, 2)
GROWTH = {
    "after": {"cmps": [100, 101, 102]},
    "before": {"cmps": [5, 6, 7]},
    "between": {"cmps": [23, 55, 91]},
    "more traces": {"cmps": [22, 56, 90], "offsets": [100, 150, 950]},
}


@pytest.mark.parametrize(
    ("where", "jitter", "new_first"),
    [
        ("after", 0, True),
        ("before", 40, False),
        ("between", 0, False),
        ("more traces", 0, True),
        ("more traces", 40, False),
    ],
)
def test_a_new_file_costs_only_itself_and_its_cmps(files_read, where, jitter, new_first):
    old, new = (
        noise("old.sgy", OLD, jitter=jitter),
        noise("new.sgy", **GROWTH[where], jitter=jitter),
    )
    run([old])
    files_read.clear()
    inputs = [new, old] if new_first else [old, new]
    run(inputs)
    assert files_read == {"new.sgy"}
    assert record("out")["cmps_computed"] == 3
    assert_as_fresh(inputs)


def test_cmps_at_the_end_leave_the_other_files_of_the_stores_alone():
    options = {"velocity": None, "nmo_applied": True, "methods": ["hybrid"]}
    run(noise("old.sgy", OLD), **options)
    files = {file: file.stat().st_ino for file in Path("out").glob("*.zarr/*/c.*.*")}
    inputs = ["old.sgy", noise("new.sgy", [100, 101])]
    assert run(inputs, **options).cmps_computed == 2
    assert len(files) > 50
    assert files == {file: file.stat().st_ino for file in files}
    assert_as_fresh(inputs, **options)


@pytest.mark.long
def test_a_file_may_be_replaced_by_a_longer_one(files_read):
    inputs = [noise("a.sgy", OLD), noise("b.sgy", OLD, [950])]
    run(inputs)
    with open("a.sgy", "ab") as file:
        file.write(Path(noise("more.sgy", [3, 51, 60])).read_bytes()[3600:])
    files_read.clear()
    assert run(inputs).cmps_computed == 3
    assert files_read == {"a.sgy"}
    assert_as_fresh(inputs)


@pytest.mark.long
def test_cmps_that_binning_numbers_anew_keep_their_stored_traces(files_read):
    def shots(name, midpoints):
        middle, half = (
            grid.ravel() for grid in np.meshgrid(midpoints, 50 * np.arange(1, 9), indexing="ij")
        )
        return noise(name, midpoints, cdp=0, sx=middle - half, gx=middle + half)

    options = {"read_options": ReadOptions(cmp_spacing=25)}
    run(shots("old.sgy", 25 * np.arange(100, 120)), **options)
    inputs = ["old.sgy", shots("new.sgy", 25 * np.arange(89, 100))]
    files_read.clear()
    run(inputs, **options)
    assert files_read == {"new.sgy"}
    assert_as_fresh(inputs, **options)


@pytest.mark.long
def test_longer_traces_in_a_new_file_change_the_whole_survey():
    run(noise("old.sgy", OLD))
    samples = np.random.default_rng(0).standard_normal((8, 120), np.float32)
    inputs = ["old.sgy", save("new.sgy", samples, cdp=3, offset=np.arange(100, 900, 100))]
    assert run(inputs).cmps_computed == len(OLD) + 1
    assert_as_fresh(inputs)


@pytest.mark.long
def test_the_truth_and_a_model_grow_with_the_survey(files_read):
    def options(*names):
        files = [[f"{kind}-{name}.sgy" for name in names] for kind in ("true", "model")]
        return {
            "truth": files[0],
            "methods": ["subtract"],
            "settings": {"subtract.model": [files[1]]},
        }

    for kind in ("", "true-", "model-"):
        noise(f"{kind}old.sgy", OLD), noise(f"{kind}new.sgy", [3, 51])
    run(["old.sgy"], **options("old"))
    files_read.clear()
    assert run(["old.sgy", "new.sgy"], **options("old", "new")).cmps_computed == 2
    assert "true-old.sgy" not in files_read
    assert_as_fresh(["old.sgy", "new.sgy"], **options("old", "new"))


@pytest.mark.long
def test_automatic_picks_are_kept_and_added_to():
    samples, cdp, offset = traces_of(replace(SMALL_LINE, cmps=70, samples=300).model())

    def some(name, chosen):
        return save(name, samples[chosen], cdp=cdp[chosen], offset=offset[chosen])

    def picks():
        return set(Path("out/auto-velocity.csv").read_text().splitlines())

    options = {"velocity": "auto", "methods": ["none"]}
    gaps, ends = np.isin(cdp, [14, 36, 37]), (cdp < 13) | (cdp > 58)
    inputs = [some("old.sgy", ~gaps & ~ends)]
    run(inputs, **options)
    before = picks()
    inputs += [some("gaps.sgy", gaps)]
    assert (run(inputs, **options).cmps_computed, picks()) == (3, before)
    inputs += [some("ends.sgy", ends)]
    assert run(inputs, **options).cmps_computed == 24
    assert {row.split(",")[0] for row in picks() - before} == {"1", "70"}
    assert run(inputs, **options).cmps_computed == 0
    assert_as_fresh(inputs, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("form", "depth"), [("line", 180.0), ("line", 80.0), ("neighbours", 180.0)]
)
def test_srme_is_predicted_again_only_within_its_reach(form, depth):
    """In the shallower water, a line's prediction has the water layer's term."""
    line = Line.flat(shots=90, channels=12, samples=200, water_depth=depth)
    shot = line.words["record"]
    old = line[(shot > 2) & (shot < 89)].save("old.sgy")
    settings = {"srme.form": form, "srme.iterations": 2}
    options = {"velocity": None, "methods": ["srme"], "settings": settings}
    run([old], **options)
    inputs = [old, line[shot <= 2].save("first.sgy"), line[shot >= 89].save("last.sgy")]
    grown = run(inputs, **options)
    assert 0 < grown.cmps_computed < 0.7 * grown.cmps_total
    assert (
        demultiple.open_result("out").primaries.std()
        < demultiple.open_survey("out").amplitude.std()
    )
    assert_as_fresh(inputs, **options)


class Killed(BaseException):
    pass


@pytest.mark.long
def test_a_stop_at_any_write_loses_nothing(monkeypatch, files_read):
    """From the stop on, nothing more is written or removed, as after a kill."""
    options = {"methods": ["groundroll-lowcut"], "chunk_cmps": 4}
    old, new = noise("old.sgy", OLD[:14]), noise("new.sgy", [33, 34])
    run([old], "before", **options)
    shutil.copytree("before", "clean")
    run([old, new], "clean", **options)
    for stop in count(1, 23):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("before", "out")
        changes = count()

        def mortal(works, stop=stop, changes=changes):
            def change(*arguments, **keywords):
                if ".holder" not in str(arguments) and next(changes) >= stop:
                    raise Killed
                return works(*arguments, **keywords)

            return change

        with monkeypatch.context() as patch:
            for owner, name in [(os, "replace"), (os, "link"), (storage, "remove")]:
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            try:
                run([old, new], **options)
                break
            except Killed:
                pass
        files_read.clear()
        assert run([old, new], **options).cmps_computed <= 2, stop
        assert "old.sgy" not in files_read, stop
        assert_same_result("out", "clean")
    assert stop > 100


@pytest.mark.long
def test_a_survey_may_grow_again_before_a_stopped_run_is_finished(monkeypatch):
    inputs = [noise("old.sgy", OLD), noise("new.sgy", [3]), noise("newer.sgy", [1, 51])]
    run(inputs[:1])
    works = storage.write_whole

    def stopping(location, *pieces):
        if "primaries/c.2" in location:
            raise Killed
        works(location, *pieces)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_whole", stopping)
        with pytest.raises(Killed):
            run(inputs[:2])
    assert run(inputs).cmps_computed == 2
    assert_as_fresh(inputs)


def test_a_large_store_has_shards_and_grows_like_any_other(monkeypatch):
    monkeypatch.setattr(chunking, "MOST_FILES", 4)
    inputs = [noise("old.sgy", OLD[:24]), noise("wide.sgy", [30], range(10, 400, 10))]
    run(inputs, chunk_cmps=2)
    inputs += [noise("new.sgy", range(101, 113))]
    assert run(inputs, chunk_cmps=2).cmps_computed == 12
    assert demultiple.open_result("out").shard_chunks == 8
    assert max(len(list(folder.glob("c.*"))) for folder in Path("out").glob("*.zarr/*")) == 3
    os.truncate("out/result.zarr/primaries/c.2.0.0", 99)
    assert run(inputs, chunk_cmps=2).cmps_computed == 4
    demultiple.export("out", "primaries", "sharded.sgy")
    monkeypatch.setattr(chunking, "MOST_FILES", 1000)
    assert_as_fresh(inputs, chunk_cmps=2)
    demultiple.export("fresh", "primaries", "plain.sgy")
    assert Path("sharded.sgy").read_bytes()[3600:] == Path("plain.sgy").read_bytes()[3600:]


@pytest.mark.parametrize(("fold", "samples"), [(30, 500), (100, 1000), (480, 4000)])
def test_no_folder_of_10_terabytes_passes_20_000_entries(fold, samples):
    cmps = int(10e12 / (fold * (240 + 4 * samples)))
    chosen = chunking.Chunking.choose(cmps, fold, samples, None, chunking.DEFAULT_MEMORY_MB)
    shards = chosen.in_shards(np.broadcast_to(fold, cmps)).shards.count(cmps)
    assert 4 * 2000 < shards <= 20_000 - 2000  # Each of 2,000 cores has tasks, and a draft.


def test_the_task_of_a_large_shard_travels_small():
    rows = np.delete(np.arange(4000), [7, 99])
    bins = np.column_stack([rows // 700, rows % 700])
    task = ProcessChunk(None, None, "survey.zarr", {}, 2**40 + rows, bins, None, rows.astype("i4"))
    sent = pickle.dumps(task)
    assert len(sent) < bins.nbytes / 10
    np.testing.assert_equal(vars(pickle.loads(sent)), vars(task))


def test_picks_around_a_line_stay_where_they_were_while_it_grows():
    around = VelocityField(
        [
            VelocityFunction([0, 1], [1500, 2000 + x / 9 + y], x=x, y=y)
            for x in (0, 9000, 20000, 40000)
            for y in (-300, 500)
        ]
    )

    def velocities(cmp):
        xy, unknown = np.column_stack([25.0 * cmp, 0 * cmp]), np.full(len(cmp), np.nan)
        survey = SurveyMap(cmp, None, lambda: Places(cmp, None, xy, 0 * cmp + LENGTH, unknown))
        return survey.place(around, "picks").field.at(np.arange(110, 1400), np.ones(1))

    np.testing.assert_array_equal(velocities(np.arange(101, 1410)), velocities(np.arange(70, 1442)))


def test_drift_is_warned_of_until_the_profile_is_renewed(cli):
    def command(*more):
        done = cli(
            "run", "old.sgy", "new.sgy", "-o", "out", "--nmo-applied", "--method", "hampson", *more
        )
        assert done.status == 0, done.err
        return record("out")["cmps_computed"], [
            w for w in record("out")["warnings"] if "drift" in w
        ]

    noise("old.sgy", OLD)
    cli("run", "old.sgy", "-o", "out", "--nmo-applied", "--method", "hampson")
    noise("new.sgy", [100, 101])
    assert command() == (2, [])
    hum = np.sin(np.arange(100) * 0.3 + np.arange(16)[:, None]) * np.hanning(100)
    save("new.sgy", hum, cdp=np.repeat([100, 101], 8), offset=np.tile(200 * np.arange(1, 9), 2))
    computed, (warning,) = command()
    assert computed == 2
    for words in ("band", "offsets reach 800", "1600", "--profile renew"):
        assert words in warning
    assert command() == (0, [warning])
    noise("new.sgy", range(100, 140), range(100, 1700, 100))
    assert command("--profile", "renew") == (80, [])
    assert command() == (0, [])


@pytest.mark.long
def test_other_data_under_the_same_name_get_their_own_profile():
    run(noise("line.sgy", OLD))
    assert not [
        w for w in run(noise("line.sgy", OLD, range(50, 2000, 90))).warnings if "drift" in w
    ]
    run("line.sgy", "fresh")
    assert_same_result("out", "fresh")


def test_a_profile_that_cannot_serve_is_refused(cli):
    run(noise("line.sgy", OLD[:4]))
    command = ("run", "line.sgy", "-o", "other", "--nmo-applied", "--profile")
    cli(*command, "renwe").refused("no such file", "renew")
    cli(*command, "out/run.json").refused("not a run's profile.json")
    kept = json.loads(Path("out/profile.json").read_text())
    kept["profile"]["samples"] = 7
    Path("short.json").write_text(json.dumps(kept))
    cli(*command, "short.json").refused("7 samples", "100 samples")
