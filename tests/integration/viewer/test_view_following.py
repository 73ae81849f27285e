"""The viewer while its run is repeated: it shows no mixture, keeps the edits, and follows."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple.runs.assurance import Assurance
from demultiple.runs.rerun.request import Request
from demultiple.store.ledger import Ledger
from demultiple.viewer.captions import captions
from demultiple.viewer.scene import AS_RUN, INPUT_ALONE, PREVIEW, Scene
from demultiple.viewer.session import Session, Workspace
from support import SMALL_LINE, save, traces_of

MODEL = SMALL_LINE.model()


class StoppedError(BaseException):
    pass


@pytest.fixture
def run(cli, line, no_report, monkeypatch):
    """Of late.sgy, which has the CMPs from 5 on, and of any more files that are given."""
    monkeypatch.setattr("demultiple.jobs.run.check_run", lambda *_, **__: Assurance())
    samples, cdp, offset = traces_of(MODEL)
    for name, own in (("early.sgy", cdp < 5), ("late.sgy", cdp >= 5)):
        save(name, samples[own], cdp=cdp[own], offset=offset[own])

    def call(*more, **options):
        demultiple.run(["late.sgy", *more], "out", velocity=line.picks, chunk_cmps=2, **options)

    return call


@pytest.fixture
def stopped(run, monkeypatch):
    """A run that ends just before a store of this name is whole, or else before its request."""

    def call(store, *more, **options):
        def finish(ledger, finish=Ledger.finish, **attributes):
            if Path(ledger.store.location).name == store:
                raise StoppedError
            finish(ledger, **attributes)

        def write(*_):
            raise StoppedError

        with monkeypatch.context() as patch:
            patch.setattr(Ledger, "finish", finish)
            patch.setattr(Request, "write", write)
            with pytest.raises(StoppedError):
                run(*more, **options)

    return call


def opened():
    session = Session(Workspace(str(Path("out").absolute())))
    session.pick(0, [1], [1600])
    return session


def shown(session, number):
    """The outcome at a CMP and the page's notes, once all that a page can show is computed."""
    session.go_to(str(number))
    scene = Scene(session)
    outcome = scene.outcome()
    for part in (scene.gather, scene.semblance, scene.radon):
        part(outcome)
    scene.section(), scene.functions(), scene.picks()
    return outcome, captions(scene, outcome)["texts"]["notes"]


def assert_follows(workspace, corrected):
    workspace.follow()
    outcome, notes = shown(session := Session(workspace), 12)
    assert (outcome.source, notes) == (AS_RUN, "")
    stored = demultiple.open_result("out").primaries.sel(cmp=12)
    np.testing.assert_array_equal(outcome.gather.primaries[0], stored)
    assert {number for _, number in session.edit.corrections} == corrected


@pytest.mark.parametrize("store", ["result.zarr", None])
def test_the_earlier_result_is_previewed_until_the_new_one_is_whole(cli, run, stopped, store):
    run()
    session, before = opened(), demultiple.open_result("out").load()
    stopped(store, methods=["fk"])
    for _ in range(2):  # before and after it has looked
        outcome, notes = shown(session, 12)
        assert (outcome.source, "being repeated" in notes) == (PREVIEW, True)
        np.testing.assert_array_equal(outcome.gather.primaries[0], before.primaries[-1])
        assert not Scene(session).section().stack.views["after"].any()
        session.workspace.follow()
        assert session.workspace.run is session.run
    session.pick(1, [1], [1600])
    session.save()
    assert cli(*shlex.split(session.saved.command)[1:]).status == 0
    assert_follows(session.workspace, {5, 6})


def test_nothing_is_shown_of_a_survey_that_is_growing(run, stopped):
    run()
    session = opened()
    stopped("survey.zarr", "early.sgy")
    stopped("result.zarr", "early.sgy")
    outcome, notes = shown(session, 12)
    assert (outcome.source, outcome.problem, "being repeated" in notes) == (INPUT_ALONE, "", True)
    assert not outcome.gather.recorded.live.any()
    session.set(0, "reject_ms", "90")
    session.save()
    run("early.sgy", settings={"hybrid.reject_ms": 90})
    assert_follows(session.workspace, {5})


def test_the_edits_stay_on_show_while_a_model_is_rewritten(run, stopped):
    samples, cdp, offset = (values[4 * 24 :] for values in traces_of(MODEL))
    flow = {"methods": ["subtract"], "settings": {"subtract.model": "model.sgy"}}
    save("model.sgy", samples, cdp=cdp, offset=offset)
    run(**flow)
    session = opened()
    save("model.sgy", samples[:, ::-1], cdp=cdp, offset=offset)
    stopped("subtract.zarr", **flow)
    session.workspace.follow()
    assert session.workspace.run is session.run
    outcome, notes = shown(session, 5)
    assert (outcome.source != PREVIEW, outcome.problem) == (True, "")
    assert "being repeated" in notes
    run(**flow)
    assert_follows(session.workspace, {5})


def test_a_rerun_that_is_refused_does_not_leave_it_waiting(run):
    run()
    session = opened()
    with pytest.raises(demultiple.InputError):
        run("early.sgy", cmps="1:2")
    shown(session, 12)
    assert_follows(session.workspace, {5})
