"""The probe makes a flow's passes on a stretch of the survey, and judges as a run does."""

import tempfile
from dataclasses import replace
from pathlib import Path

import distributed
import numpy as np
import pytest

import demultiple
from demultiple import Flow
from demultiple.engine.executors import Threads
from demultiple.methods.srme.line import LineSrme
from demultiple.runs import trial
from demultiple.runs.sampling import Sampler
from demultiple.runs.trial import stretch
from demultiple.runs.trial.scratch import Scratch
from demultiple.synthetic import ShotLine
from lines import Line
from steps import NextCmp, TimeGain
from support import record

KNOWN = {"srme.form": "line", "srme.gain_power": 0.5}  # These settings spare the trials.


@pytest.fixture(scope="module")
def long_line(tmp_path_factory):
    """Its file and its picks. It is some eight spreads long."""
    shots = ShotLine.small(shots=112, channels=16).records()
    return Line.of(shots).save(tmp_path_factory.mktemp("long") / "in.sgy"), shots.velocity


@pytest.fixture
def predicted(monkeypatch):
    """The step and the number of CMPs of each prediction that is made."""
    made, predict = [], Scratch.predict

    def counted(self, planned, survey, is_recorded):
        made.append((planned.step, len(survey.axes.cmp)))
        return predict(self, planned, survey, is_recorded)

    monkeypatch.setattr(Scratch, "predict", counted)
    return made


@pytest.mark.usefixtures("no_report")
def test_rivals_share_one_prediction_of_a_stretch(long_line, predicted, tmp_path, monkeypatch):
    source, picks = long_line
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    Path(tempfile.tempdir).mkdir()
    settings = {**KNOWN, "hybrid.reject_ms": [40, 90]}
    methods = ["hybrid", "srme", "srme+hybrid"]
    probed = demultiple.probe(source, velocity=picks, methods=methods, settings=settings, cmps=1)
    assert not list(Path(tempfile.tempdir).iterdir())

    run = demultiple.run(source, tmp_path / "out", velocity=picks, methods="srme", settings=KNOWN)
    ((step, cmps),) = predicted
    assert isinstance(step, LineSrme)
    assert cmps < run.cmps_total / 2
    assert f"which are {cmps} of {run.cmps_total}" in probed.choices[-1]
    assert len({score.judgement.cmps for score in probed.scores.values()}) == 1
    assert {score.judgement.evidence for score in probed.scores.values()} == {"prediction"}
    assert [name[:4] for name in probed.scores] == ["srme"] * 3 + ["hybr"] * 2
    assert probed.scores["srme"].verdict == record(tmp_path / "out")["verdict"] == "improved"


def test_a_prediction_reads_what_a_conditioner_left(long_line):
    source, picks = long_line
    flow = Flow(steps=(TimeGain(), *Flow().overridden(["srme"], KNOWN).steps))
    probed = demultiple.probe(source, velocity=picks, flows=[flow], cmps=1)
    assert probed.scores["flow 1"].judgement.change_db.low > 1


def test_a_plug_ins_pass_runs_on_a_cluster_from_a_store(long_line, tmp_path, monkeypatch):
    source, picks = long_line
    monkeypatch.setattr(trial, "_SMALL_SURVEY", 100)
    monkeypatch.setattr(trial, "_HALF_WIDTHS", (4, 4))
    options = {"velocity": picks, "flows": [Flow(steps=(TimeGain(), NextCmp()))], "cmps": 1}
    here = demultiple.probe(source, **options)
    assert here.scores["flow 1"].judgement.steps[0].removed > 0.01
    store = demultiple.ingest(source, tmp_path / "survey.zarr")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = demultiple.probe(store, client=client, **options)
    assert there.to_dict() == here.to_dict()


def test_a_stretch_is_three_spreads_unless_that_is_too_large(long_line, monkeypatch):
    sampler = Sampler.open(long_line[0], None, Threads(1), False)
    survey, step = sampler.survey(sampler.profile(), None, False), LineSrme(cmp_spacing=12.5)
    spread, count = max(survey.profile.typical_offsets) / 12.5, len(survey.axes.cmp)
    found = stretch.Stretch.around(count - 1, survey, [step])
    assert found.rows == slice(count - round(3 * spread), count)
    assert spread <= found.judged.min() < found.judged.max() < 2 * spread
    finer = replace(survey, profile=replace(survey.profile, typical_offsets=(1e3,)))
    assert stretch.Stretch.around(0, finer, [step]).rows == slice(0, count)

    part = sampler.part(found.rows).gather(3)
    np.testing.assert_array_equal(part.amplitude, sampler.gather(found.rows.start + 3).amplitude)

    monkeypatch.setattr(stretch, "_MOST_BYTES", 60 * 4 * survey.axes.fold.max() * 300)
    found = stretch.Stretch.around(100, survey, [step])
    assert found.rows == slice(70, 130)
    assert "a run may predict better" in found.described(survey.axes)
