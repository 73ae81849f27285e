"""A flow runs in its order, and means the same in a run, in `apply_flow` and in memory."""

import re
import shutil
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import Flow, Gathers, InputError
from demultiple.methods import Conditioner, Hybrid
from demultiple.methods.srme import line_tasks
from demultiple.synthetic import ShotLine
from demultiple.velocity import VelocityField, VelocityFunction
from demultiple.viewer.scene import NO_PREVIEW, PREVIEW, Scene
from demultiple.viewer.session import Session, Workspace
from lines import Line
from processes import free_port
from steps import Crosstalk, NextCmp, Normalise, TimeGain, quarter_of_next
from support import (
    ROOT,
    SMALL_LINE,
    assert_same_result,
    in_file_order,
    read_segy,
    record,
    save,
    traces_of,
)

KNOWN = {"srme.form": "line", "srme.gain_power": 0.5}  # These settings spare a run its trials.
BOTH = Flow().overridden(["groundroll-lowcut", "srme"], KNOWN)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@cache
def swell_line():
    line = Line.of(ShotLine.small(shots=24, channels=16).records())
    clock, random = np.arange(line.recorded.shape[1]) * line.interval, np.random.default_rng(0)
    swell = np.sin(2 * np.pi * (2 * clock + random.random((len(line.recorded), 1))))
    return replace(line, recorded=line.recorded + 3 * line.recorded.std() * swell)


def picks(velocity):
    return VelocityField([VelocityFunction([0.24, 1.2], [1500, velocity])])


@pytest.fixture(scope="module")
def chained(tmp_path_factory):
    """A run of `BOTH`. Copy its folder before you change it."""
    folder = tmp_path_factory.mktemp("chained") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("demultiple.runs.folder.write_report", lambda *_: None)
        return swell_line().run(folder, flow=BOTH, velocity=picks(1900))


@pytest.mark.usefixtures("no_report")
def test_a_step_before_srme_equals_two_runs(chained):
    first = swell_line().run("first", flow=Flow().overridden(["groundroll-lowcut"]))
    second = replace(first.line, recorded=first.primaries).run(
        "second", settings=KNOWN, velocity=picks(1900)
    )
    np.testing.assert_array_equal(chained.primaries, second.primaries)
    assert chained.summary.diagnostics["srme_trust"] == 1
    assert list(chained.summary.seconds) == [
        "ingest",
        "water bottom",
        "before-srme",
        "srme",
        "process",
        "checks",
    ]


def test_apply_flow_and_arrays_get_what_the_run_does(chained):
    survey, stored = demultiple.open_survey(chained.folder), demultiple.open_result(chained.folder)
    some = {"cmp": slice(20, 23)}
    lazy = demultiple.apply_flow(survey.isel(some), BOTH, picks(1900)).compute()
    assert {"srme_explained", "srme_trust", "groundroll_lowcut_removed"} < set(lazy.variables)
    for name in lazy.data_vars:
        np.testing.assert_array_equal(lazy[name], stored[name].isel(some), name)
    gathers = Gathers.from_arrays(survey.amplitude, survey.trace_offset, 0.004, cmp=survey.cmp)
    np.testing.assert_array_equal(BOTH.apply(gathers, picks(1900)).primaries, stored.primaries)


def test_apply_flow_refuses_what_it_cannot_do_as_a_run_would(line, clean_run, monkeypatch):
    survey, flow = demultiple.open_survey(clean_run).load(), Flow(steps=(NextCmp(),))
    survey.amplitude[2, 0, 200] += 1  # in none of the CMPs that are compared at first
    with pytest.raises(InputError, match="drop_encoding"):
        demultiple.apply_flow(survey, flow).compute()
    samples = survey.amplitude.values
    followed = demultiple.apply_flow(survey.drop_encoding(), flow).primaries
    np.testing.assert_array_equal(followed, samples - quarter_of_next(samples) * (samples != 0))
    monkeypatch.setattr("demultiple.runs.lazy._MOST_PREDICTED_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        demultiple.apply_flow(survey, flow).compute()


def test_apply_flow_takes_a_flows_name(line, clean_run):
    one = demultiple.open_survey(clean_run).isel(cmp=[3])
    named, loaded = (demultiple.apply_flow(one, f, line.picks) for f in ("land", Flow.load("land")))
    np.testing.assert_array_equal(named.primaries, loaded.primaries)


@pytest.mark.usefixtures("no_report")
def test_new_picks_that_change_nothing_before_it_keep_the_prediction(chained, monkeypatch):
    shutil.copytree(chained.folder, "out")
    monkeypatch.delattr(line_tasks.Filter, "__call__")
    again = demultiple.run("out/survey.zarr", "out", flow=BOTH, velocity=picks(2000))
    assert (again.cmps_reused, again.cmps_failed) == (0, 0)


def test_the_viewer_previews_a_prediction_only_while_its_input_is_the_same(chained):
    session = Session(Workspace(str(chained.folder)))
    session.set(-1, "hold_back", "false")
    assert Scene(session).outcome().source == PREVIEW
    session.set(0, "cut_hz", "3")
    assert Scene(session).outcome().source == NO_PREVIEW


@pytest.mark.usefixtures("no_report")
def test_a_plug_ins_plan_and_pass_resume_and_follow_the_steps_before_them():
    samples, cdp, offset = traces_of(SMALL_LINE.model())

    def computed(factor):
        save("in.sgy", samples, cdp=cdp, offset=offset)
        steps = [TimeGain(power=0, factor=factor), Crosstalk()]
        summary = demultiple.run("in.sgy", "out", methods=steps, chunk_cmps=5)
        doubled = 2 * factor * samples.reshape(12, 24, -1)
        result, model = demultiple.open_result("out"), quarter_of_next(doubled)
        np.testing.assert_array_equal(result.primaries, doubled - model * (doubled != 0))
        np.testing.assert_array_equal(result.next_cmp_peak, np.abs(model).max((1, 2)))
        return summary.cmps_computed

    assert [computed(1), computed(1), computed(4)] == [12, 0, 12]
    samples[cdp == 6] *= 2
    assert computed(4) == 2
    said = record("out")
    assert "crosstalk takes the next CMP." in said["choices"]
    assert any("next-cmp, at CMP" in choice and "peak is" in choice for choice in said["choices"])
    assert [name for step in said["flow"]["steps"] for name in step][1:] == [
        "time-gain",
        "next-cmp",
    ]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_gain_is_no_damage_and_no_multiple(cli, line, clean_run, order):
    flow = Flow(steps=(TimeGain(power=0, factor=1024), Hybrid())[order])
    summary = demultiple.run(line.gathers, "out", flow=flow, velocity=line.picks)
    plain = record(clean_run)
    assert not summary.damages_primaries
    assert summary.primary_kept == pytest.approx(plain["primary_kept"], abs=0.002)
    assert summary.pm_output == pytest.approx(plain["pm_output"], rel=0.05)
    assert cli("export", "out", "multiples", "-o", "gained.sgy").status == 0
    assert cli("export", clean_run, "multiples", "-o", "plain.sgy").status == 0
    np.testing.assert_array_equal(read_segy("gained.sgy"), 1024 * read_segy("plain.sgy"))
    np.testing.assert_array_equal(in_file_order("out"), read_segy(line.gathers))


@pytest.mark.usefixtures("no_report")
def test_the_truth_is_conditioned_too_and_a_folder_can_change_its_flow(line):
    options = {"velocity": line.picks, "truth": line.primaries, "chunk_cmps": 5}
    gained = demultiple.run(
        line.gathers, "out", methods=[TimeGain(power=0, factor=8), "none"], **options
    )
    for folder in ("out", "fresh"):
        plain = demultiple.run(line.gathers, folder, methods=["none"], **options)
    assert gained.pm_input == gained.pm_output == pytest.approx(plain.pm_input)
    assert_same_result("out", "fresh")
    assert not Path("out/result.zarr/conditioned").exists()


@pytest.mark.usefixtures("no_report")
def test_a_cmp_on_which_a_conditioner_fails_fails_alone(line):
    class Fussy(Conditioner):
        name = "fussy"

        def condition(self, gather):
            return gather.traces[gather.cmp == 5 :]

    summary = demultiple.run(line.gathers, "out", methods=["fussy", Normalise, NextCmp])
    assert list(summary.failures) == [5]
    assert "fussy returned the shape (23, 500)" in summary.failures[5]
    assert np.isnan(demultiple.open_result("out").normalise_peak).values.tolist() == [
        cmp == 5 for cmp in range(1, 13)
    ]


NOTEBOOK = """
import sys
import demultiple
from demultiple.methods import Conditioner, GatherStep

def ramp(times):
    return times**POWER

class Gain(Conditioner):
    name = "my-gain"
    factor: float = 1.0

    def condition(self, gather):
        return gather.traces * self.factor * ramp(gather.times)

class Half(GatherStep):
    name = "half"
    before_nmo, needs_velocity = True, False

    def unwanted_in(self, gather, profile):
        return gather.traces / 2

for POWER in (2, 2, 1):
    done = demultiple.run(
        sys.argv[1], "out", flow=demultiple.Flow(steps=(Gain(), Half())),
        settings={"my-gain.factor": 4}, scheduler=sys.argv[2],
    )
    print("computed", done.cmps_computed, done.cmps_failed)
"""


@pytest.mark.long
def test_steps_from_a_notebook_run_on_a_cluster_and_their_result_opens_anywhere(
    cli, line, processes
):
    port = free_port()
    processes.scheduler(port), processes.worker(port)
    run = processes.start(sys.executable, "-c", NOTEBOOK, line.gathers, f"127.0.0.1:{port}")
    assert run.wait() == 0, run.output()
    counts = [text for text in run.output().splitlines() if text.startswith("computed")]
    assert counts == ["computed 12 0", "computed 0 0", "computed 12 0"]
    for product in ("primaries", "multiples"):
        assert cli("export", "out", product, "-o", "half.sgy").status == 0
        expected = 2 * read_segy(line.gathers) * 0.004 * np.arange(500)
        np.testing.assert_allclose(read_segy("half.sgy"), expected, atol=1e-5)
    assert cli("report", "out").status == 0


@pytest.mark.usefixtures("no_report")
def test_the_manuals_steps_run(line):
    shutil.copy(line.gathers, "line.sgy"), shutil.copy(line.picks, "line.par")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/steps.md").read_text(), re.DOTALL)
    exec("\n".join(examples), {"__name__": "__main__"})
    assert [record(folder)["cmps_computed"] for folder in ("gained", "despiked", "unmixed")] == [
        12
    ] * 3
    assert record("unmixed")["diagnostics"]["crosstalk_removed"] == pytest.approx(0.01, rel=0.2)


@pytest.mark.usefixtures("no_report")
def test_a_conditioner_that_always_fails_is_named_even_before_a_lines_prediction():
    class Broken(Conditioner):
        name = "broken"

        def condition(self, gather):
            raise KeyError("oops")

    done = swell_line().run("out", methods=[Broken, "srme"], settings={"srme.form": "line"})
    assert set(done.summary.failures.values()) == {"KeyError: 'oops'"}
    assert done.summary.cmps_failed == done.summary.cmps_total
