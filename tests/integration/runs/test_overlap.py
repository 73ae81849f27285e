"""A reader gets what it planned for, or stops and says that another job rewrote the store."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError, RunError
from demultiple.store.blocks import Blocks
from growing import PICKS, assert_as_fresh, noise, run
from support import assert_same_result

pytestmark = pytest.mark.usefixtures("quick_runs")
OLD = np.arange(20, 60, 2)
REWRITTEN = "was rewritten by another job"


@pytest.fixture
def meanwhile(monkeypatch):
    """Has a job run just before a reader loads its nth block of a variable."""

    def arrange(job, variable, nth=2):
        load, loads = Blocks._load, []

        def loading(blocks, *where):
            if blocks.location.endswith(variable):
                loads.append(where)
                if len(loads) == nth:
                    monkeypatch.setattr(Blocks, "_load", load)
                    job()
            return load(blocks, *where)

        monkeypatch.setattr(Blocks, "_load", loading)

    return arrange


def grow():
    run(["old.sgy", noise("new.sgy", [3, 4, 5])], "a")


@pytest.mark.parametrize("nth", [1, 4, 6])
def test_a_run_on_a_shared_survey_that_grows_keeps_nothing_wrong(meanwhile, nth):
    run([noise("old.sgy", OLD)], "a")
    meanwhile(grow, "a/survey.zarr/amplitude", nth)
    with pytest.raises(RunError, match=f"survey.zarr {REWRITTEN}"):
        run("a/survey.zarr", "b")
    run("a/survey.zarr", "b")
    assert_as_fresh("a/survey.zarr", "b")


def test_a_model_that_another_job_rewrites_is_not_mixed(meanwhile):
    run([noise("old.sgy", OLD)], "a")
    meanwhile(lambda: run(["old.sgy"], "a", methods=["fk"]), "a/result.zarr/primaries")
    with pytest.raises(RunError, match=f"result.zarr {REWRITTEN}"):
        run(["old.sgy"], "b", methods=["subtract"], settings={"subtract.model": "a"})


READERS = {
    "export": lambda: demultiple.export("a", "multiples", "out.sgy", workers=1),
    "export of a part": lambda: demultiple.export(
        "a", "primaries", "out.sgy", cmps="20:50:4", workers=1
    ),
    "report": lambda: demultiple.report("a"),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("job", [grow, lambda: run(["old.sgy"], "a", methods=["fk"])])
def test_no_reader_of_a_result_mixes_two_runs(meanwhile, reader, job):
    run([noise("old.sgy", OLD)], "a")
    meanwhile(job, "result.zarr/primaries")
    with pytest.raises(RunError, match=REWRITTEN):
        READERS[reader]()
    assert not [*Path().glob("out.sgy*"), *Path("a").glob("report.html")]


def test_a_change_that_is_taken_back_meanwhile_is_noticed_too(meanwhile):
    run([noise("old.sgy", OLD)], "a")
    meanwhile(lambda: [run(["old.sgy"], "a", methods=[m]) for m in ("fk", "hampson")], "primaries")
    with pytest.raises(RunError, match=REWRITTEN):
        READERS["export"]()


def test_a_rerun_that_changes_nothing_stops_no_reader(meanwhile):
    run([noise("old.sgy", OLD)], "a")
    before = Path(READERS["export"]()).read_bytes()
    meanwhile(lambda: run(["old.sgy"], "a"), "primaries")
    assert Path(READERS["export"]()).read_bytes() == before


def test_the_probe_stops_too(meanwhile):
    run([noise("old.sgy", OLD)], "a")
    meanwhile(grow, "survey.zarr/amplitude")
    with pytest.raises(RunError, match=REWRITTEN):
        demultiple.probe("a/survey.zarr", velocity=PICKS)


def test_lazy_datasets_stop_and_loaded_ones_go_on():
    run([noise("old.sgy", OLD)], "a"), run(["old.sgy"], "as it was")
    result, survey = demultiple.open_result("a"), demultiple.open_survey("a")
    flow = demultiple.Flow().overridden(["hampson"])
    lazy, loaded = demultiple.apply_flow(survey, flow, PICKS), demultiple.open_survey("a").load()
    on_a_worker = pickle.loads(pickle.dumps(result.primaries))
    grow()
    for array in (result.primaries, on_a_worker, survey.amplitude, lazy.primaries):
        with pytest.raises(RunError, match=REWRITTEN):
            array.compute()
    np.testing.assert_array_equal(
        demultiple.apply_flow(loaded, flow, PICKS).primaries,
        demultiple.open_result("as it was").primaries,
    )


def test_a_reader_that_comes_during_a_rerun_is_told_to_wait(meanwhile):
    def export():
        with pytest.raises(InputError, match="If a job is writing it now, wait"):
            READERS["export"]()
        Path("refused").touch()

    run([noise("old.sgy", OLD)], "a"), run(["old.sgy"], "fresh", methods=["fk"])
    meanwhile(export, "survey.zarr/amplitude", 5)
    run(["old.sgy"], "a", methods=["fk"])
    assert Path("refused").exists()
    assert_same_result("a", "fresh")
