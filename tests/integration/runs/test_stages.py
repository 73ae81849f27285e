"""Stages and companions, tried with a stage that mixes each CMP's two neighbours."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import xarray
from distributed import Client

import demultiple
from demultiple import Flow, InputError, RunError, methods
from demultiple.methods import Step
from demultiple.runs.stages import STAGES
from demultiple.runs.stages.computed import ComputedStage, surroundings
from demultiple.store.companion import companions_of
from demultiple.store.result import ResultStore
from demultiple.store.survey import SurveyStore
from support import record, save

CMPS, FOLD, SAMPLES = 12, 8, 200
computed = []  # the rows that the stage has worked on in this process


class Unmix(Step):
    """Subtracts the companion that `Mixing` makes."""

    name: ClassVar[str] = "unmix"
    before_nmo: ClassVar[bool] = True
    needs_velocity: ClassVar[bool] = False
    needs_companions: ClassVar[tuple[str, ...]] = ("mix",)

    share: float = 0.25

    def unwanted(self, windowed, profile):
        return windowed.companions["mix"].copy()


@dataclass
class Mix:
    survey: str
    rows: slice
    slots: int
    share: float

    def __call__(self):
        computed.extend(range(self.rows.start, self.rows.stop))
        around = slice(max(self.rows.start - 1, 0), self.rows.stop + 1)
        read = SurveyStore(self.survey).read("amplitude", around, slice(self.slots))
        return mixed(read, self.share)[
            self.rows.start - around.start : self.rows.stop - around.start
        ]


class Mixing(ComputedStage):
    def check(self, recorded):
        if self.step.share > 1:
            raise InputError("the share is over 1")

    def computation(self, context, rows):
        slots = int(context.survey.axes.fold[rows].max())
        return Mix(context.survey.location, rows, slots, self.step.share)

    def depends_on(self, context):
        return surroundings(context.survey, 1)

    def warnings(self, context):
        return ["the CMPs at the ends have one neighbour"]


def mixed(gathers, share=0.25):
    padded = np.pad(gathers, ((1, 1), (0, 0), (0, 0)))
    return np.float32(share) * (padded[:-2] + padded[2:])


@pytest.fixture
def gathers(monkeypatch, tmp_path):
    """The samples of line.sgy, in a folder where the test's step and stage are known."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(methods._BUILT_IN, Unmix.name, Unmix)
    monkeypatch.setitem(STAGES, "mix", Mixing)
    # Drawing the report would take most of the time of these tests.
    monkeypatch.setattr("demultiple.runs.folder.write_report", lambda *_: None)
    samples = np.random.default_rng(0).standard_normal((CMPS, FOLD, SAMPLES), np.float32)
    write_line(samples)
    return samples


def write_line(samples, name="line.sgy", spacing=100):
    count, fold, length = samples.shape
    cdp, offset = np.indices((count, fold)).reshape(2, -1) + 1
    save(name, samples.reshape(-1, length), cdp=cdp, offset=spacing * offset)


def run(output="out", source="line.sgy", **options):
    computed.clear()
    usual = {"methods": ["unmix"], "nmo_applied": True, "chunk_cmps": 3}
    return demultiple.run(source, output, **usual | options)


def primaries(folder="out"):
    return demultiple.open_result(folder).primaries.values


@pytest.mark.parametrize("chunk_cmps", [1, 5, 12])
def test_a_step_gets_its_companion_whatever_the_chunks(gathers, chunk_cmps):
    summary = run(chunk_cmps=chunk_cmps)
    np.testing.assert_array_equal(primaries(), gathers - mixed(gathers))
    np.testing.assert_array_equal(xarray.open_zarr("out/mix.zarr").amplitude, mixed(gathers))
    assert list(record("out")["seconds"]) == ["ingest", "water bottom", "mix", "process", "checks"]
    assert "the CMPs at the ends have one neighbour" in summary.warnings
    described = demultiple.info("out/mix.zarr")
    assert (described["kind"], described["complete"]) == ("companion", True)


def test_chunks_may_be_read_across_a_gather_of_unusual_fold(gathers):
    fold = np.where(np.arange(CMPS) == 3, 10 * FOLD, FOLD)
    filled = np.arange(fold.max()) < fold[:, None]
    samples = np.tile(gathers, (1, 10, 1)) * filled[..., None]
    cdp, slot = np.nonzero(filled)
    save("odd.sgy", samples[filled], cdp=cdp + 1, offset=100 + 100 * slot)
    demultiple.ingest("odd.sgy", "odd.zarr", chunk_cmps=3)
    run(source="odd.zarr", chunk_cmps=5, truth="odd.sgy")
    np.testing.assert_array_equal(primaries(), samples - mixed(samples) * filled[..., None])


def test_a_stage_runs_on_a_cluster(gathers):
    quiet = {"dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "host": "127.0.0.1"}
    with Client(processes=False, n_workers=2, **quiet) as client:
        run(client=client, truth="line.sgy")
    np.testing.assert_array_equal(primaries(), gathers - mixed(gathers))


def test_a_stage_is_redone_only_for_a_reason(gathers):
    run()
    assert (run().cmps_reused, computed) == (CMPS, [])
    assert (run(max_stretch=2).cmps_reused, computed) == (0, [])
    run(settings={"unmix.share": 0.5})
    np.testing.assert_array_equal(primaries(), gathers - mixed(gathers, 0.5))
    run(settings={"unmix.share": 0.5}, overwrite=True)
    assert len(computed) == CMPS


def test_a_stage_that_was_stopped_goes_on(gathers, monkeypatch):
    works = Mix.__call__
    with monkeypatch.context() as patch:
        patch.setattr(Mix, "__call__", lambda mix: works(mix)[:, :, mix.rows.start == 6 :])
        with pytest.raises(RunError, match=r"mix\.zarr is unfinished.*shape"):
            run()
    assert not Path("out/result.zarr").exists()
    run()
    assert computed == [6, 7, 8]
    np.testing.assert_array_equal(primaries(), gathers - mixed(gathers))

    Path("out/mix.zarr/amplitude/c.1.0.0").unlink()
    assert (run().cmps_reused, computed) == (CMPS, [3, 4, 5])


def test_a_changed_cmp_redoes_only_the_cmps_that_it_reaches(gathers):
    run()
    gathers[5] *= 2  # the last of its chunk, so the next chunk changes through the companion alone
    write_line(gathers)
    assert run().cmps_computed == 3
    assert sorted(computed) == [4, 5, 6]
    np.testing.assert_array_equal(primaries(), gathers - mixed(gathers))


def test_a_changed_true_cmp_redoes_only_itself(gathers):
    true = gathers / 2
    write_line(true, "true.sgy")
    run(truth="true.sgy", methods=["none"])
    true[7] /= 2
    write_line(true, "true.sgy")
    assert run(truth="true.sgy", methods=["none"]).cmps_computed == 1
    expected = np.where(np.arange(CMPS) == 7, 1 / 3, 1)
    np.testing.assert_allclose(demultiple.open_result("out").pm_input, expected, 1e-5)


def test_the_cmps_beside_a_failing_one_keep_their_companions(gathers, monkeypatch):
    works = Unmix.unwanted

    def fails_on_five(self, windowed, profile):
        if 5 in windowed.gathers.cmp:
            raise ArithmeticError("five")
        return works(self, windowed, profile)

    monkeypatch.setattr(Unmix, "unwanted", fails_on_five)
    assert run().failures == {5: "ArithmeticError: five"}
    expected = gathers - mixed(gathers)
    expected[4] = gathers[4]
    np.testing.assert_array_equal(primaries(), expected)


def test_the_runs_checks_apply_the_flow_with_its_companions(gathers, line):
    summary = run(source=line.gathers, velocity=line.picks, nmo_applied=False)
    assert summary.primary_kept == pytest.approx(0.5, abs=0.05)  # The neighbours hold them too.


def test_a_result_knows_its_companions(gathers):
    run()
    shutil.move("out", "moved")
    result = ResultStore.open(str(Path("moved/result.zarr").resolve()))
    assert companions_of(result, ["mix"])["mix"].location.endswith("moved/mix.zarr")
    with pytest.raises(InputError, match="without the companion 'truth'"):
        companions_of(result, ["truth"])
    run(settings={"unmix.share": 0.5})
    shutil.copytree("out/mix.zarr", "moved/mix.zarr", dirs_exist_ok=True)
    with pytest.raises(InputError, match="has changed"):
        companions_of(result, ["mix"])


def test_a_step_may_need_the_truth_and_gets_zeros_for_its_unusable_traces(gathers, monkeypatch):
    monkeypatch.setattr(Unmix, "needs_companions", ("truth",))
    monkeypatch.setattr(Unmix, "unwanted", lambda _, seen, __: seen.companions["truth"].copy())
    with pytest.raises(InputError, match="give --truth"):
        run()
    true = gathers / 4
    true[2, 3, 50] = np.nan
    write_line(true, "true.sgy")
    run(truth="true.sgy")
    true[2, 3] = 0
    np.testing.assert_array_equal(primaries(), gathers - true)


@pytest.mark.parametrize(
    ("part", "spacing", "cause"),
    [
        (np.s_[:-1], 100, "CMPs, traces and time axis"),
        (np.s_[:, :-1], 100, "CMPs, traces and time axis"),
        (np.s_[:, :, :-1], 100, "CMPs, traces and time axis"),
        (np.s_[:], 101, "CMP 1 has a trace at 101 where the input has 100"),
    ],
)
def test_a_truth_that_does_not_match_is_refused(gathers, part, spacing, cause):
    write_line(gathers[part], "true.sgy", spacing)
    with pytest.raises(InputError, match=cause):
        run(truth="true.sgy")
    assert not Path("out/result.zarr").exists()


def test_what_no_stage_can_make_is_refused_before_any_work(gathers, monkeypatch):
    with pytest.raises(InputError, match="the share is over 1"):
        run(settings={"unmix.share": 2})
    with pytest.raises(InputError, match="twice for the companion 'mix'"):
        run(flow=Flow(steps=(Unmix(), Unmix(share=0.5))), methods=[])
    monkeypatch.delitem(STAGES, "mix")
    with pytest.raises(InputError, match="unknown companion 'mix'"):
        run()
    assert not Path("out").exists()


def test_a_users_folder_with_a_companions_name_is_left_alone(gathers):
    run(methods=["none"])
    Path("out/mix.zarr").mkdir()
    Path("out/mix.zarr/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="something else"):
        run(overwrite=True)
    assert Path("out/mix.zarr/notes.txt").read_text() == "mine"


def test_those_that_run_no_stages_say_so(gathers):
    run()
    with pytest.raises(InputError, match="unmix needs the companion 'mix', which apply_flow"):
        demultiple.apply_flow(demultiple.open_survey("out"), Flow(steps=(Unmix(),)))
    with pytest.raises(InputError, match="unmix needs the companion 'mix', which the probe"):
        demultiple.probe("line.sgy", nmo_applied=True, methods=["unmix"])
