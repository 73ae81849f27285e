"""What the viewer shows and lets the user do, without a browser."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError
from demultiple.flow.planned import PlannedFlow
from demultiple.methods import method_names
from demultiple.reporting.pictures import Panels
from demultiple.store.blocks import Blocks
from demultiple.viewer import settings
from demultiple.viewer.captions import captions
from demultiple.viewer.images import CLIP, Images, columns_at
from demultiple.viewer.journal import JOURNAL
from demultiple.viewer.picking import interval_velocities
from demultiple.viewer.scene import AS_RUN, NO_PREVIEW, PREVIEW, WAITING, Scene
from demultiple.viewer.session import Session, Workspace
from support import ROOT, SMALL_LINE, save, snapshot, traces_of


@pytest.fixture
def session(clean_run, tmp_path):
    return Session(Workspace(str(shutil.copytree(clean_run, tmp_path / "out"))))


def everything(session):
    """Compute all that a page can show. Returns its captions."""
    scene = Scene(session)
    outcome = scene.outcome()
    for part in (scene.gather, scene.semblance, scene.radon):
        part(outcome)
    scene.section(), scene.functions()
    return json.loads(json.dumps(captions(scene, outcome), allow_nan=False))


def test_the_views_are_the_stores_samples_on_one_clip(session, clean_run):
    session.go_to("7")
    session.show("nmo", False)
    session.show("balanced", False)
    scene = Scene(session)
    images = scene.gather(scene.outcome())
    before = demultiple.open_survey(clean_run / "survey.zarr").amplitude.sel(cmp=7).values.T
    after = demultiple.open_result(clean_run).primaries.sel(cmp=7).values.T
    scale = CLIP / np.percentile(np.abs(before), 99)
    for view, samples in {"before": before, "after": after, "removed": before - after}.items():
        np.testing.assert_allclose(images.views[view], scale * samples, atol=0.51)
    assert images.box == pytest.approx((150 - 40, -0.002, 24 * 80, 2.0))


@pytest.mark.parametrize(
    "offsets",
    [
        [100, 150, 200],
        [-300, 100, -200, 200, 110],
        [0, 25, 50, 75, 2000],
        [50] * 3,
        [7],
        [5, 5, 90],
    ],
)
def test_each_trace_is_drawn_at_its_offset(offsets):
    traces, left, width = columns_at(np.array(offsets, float))
    centres = left + (np.arange(len(traces)) + 0.5) * width / len(traces)
    for number, offset in enumerate(offsets):
        slack = offsets.count(offset) * width / len(traces)
        assert np.abs(centres[traces == number] - offset).min() <= slack
    if 2000 in offsets:
        assert (traces[(centres > 110) & (centres < 1960)] == -1).all()


def test_a_gather_without_live_traces_is_blank():
    none = np.zeros((0, 50), np.float32)
    images = Images.of(Panels("", none, none, np.arange(50) * 0.004, np.zeros(0), ""))
    assert not images.views["after"].any()


def test_interval_velocities_follow_dix():
    rms = np.sqrt([1500**2, (1500**2 + 2500**2) / 2, 1500**2])
    bounds, velocities = interval_velocities((np.array([0, 1, 2, 3.0]), np.append(1500, rms)))
    assert bounds.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(velocities, [1500, 2500, np.nan])


def test_moving_about(session):
    def number(action, *arguments):
        action(*arguments)
        return everything(session)["values"]["cmp"]

    assert number(session.go_to, "-" + "9" * 30) == number(session.step, -1) == 1
    assert number(session.step_function, 1) == number(session.step_function, 1) == 12
    assert number(session.go_near, 6.6) == number(session.step_line, 1) == 7
    assert list(Scene(session).picks().neighbours) == ["CMP 1", "CMP 12"]
    assert Session(session.workspace).row == session.row


def test_picks_between_functions_are_few_apart_and_near_the_runs_velocities(session):
    session.go_to("5")
    times, velocities = Scene(session).picks().own
    assert np.diff(times).min() > 0.07
    assert times[-1] < 2
    stored = session.run.gather(session.row).velocity[0]
    np.testing.assert_allclose(np.interp(session.run.axes.times, times, velocities), stored, 0.01)


def test_undo_and_redo(session):
    scene, history = Scene(session), session.workspace.history
    session.go_to("3")
    session.pick(session.row, [1.23456789, 0.5], [1900.04, 1500])
    assert [a.tolist() for a in scene.picks().own] == [[0.5, 1.2346], [1500, 1900]]
    assert scene.outcome(wait=False).source == WAITING
    assert scene.outcome().source == PREVIEW
    session.go_to("12")
    assert scene.outcome().source == AS_RUN
    session.set(0, "reject_ms", "90")
    assert scene.radon(scene.outcome()).lines["reject"][-100] == pytest.approx(90)

    session.undo(), session.undo(), session.undo()
    assert (session.row, scene.outcome().source, history.unsaved) == (2, AS_RUN, False)
    session.redo()
    assert (scene.outcome().source, history.unsaved) == (PREVIEW, True)
    session.save()
    assert not history.unsaved
    session.redo()
    assert history.unsaved


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (("set", 0, "reject_ms", "soon"), "hybrid.reject_ms"),
        (("set", 0, "reject_ms", "0.06"), "milliseconds"),
        (("set", 0, "reject_ms", "[[1, "), "reject_ms"),
        (("set", 0, "moveout_step_ms", "0.001"), "steps"),
        (("set", -1, "outer_mute", "0:500,2000:900"), "seconds"),
        (("choose", "hybird"), "Did you mean"),
        (("pick", 0, [], []), "at least one"),
        (("pick", 0, [1, 1], [1500, 1600]), "times"),
        (("pick", 0, [1], [-5]), "positive"),
        (("pick", 0, [1], [20]), "not a seismic velocity"),
        (("set_reach", "0"), "reach"),
        (("go_to", "first"), "CMP number"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(session, action, words):
    before = session.edit, session.row, session.reach
    with pytest.raises(InputError, match=words):
        getattr(session, action[0])(*action[1:])
    assert (session.edit, session.row, session.reach) == before


def test_every_choice_has_a_form_whose_values_can_be_entered_again(session):
    asked = session.edit.flow
    choices = [choice for group in settings.choices().values() for choice in group]
    assert set(method_names()) < set(choices)
    for choice in choices:
        flow = settings.chosen(asked, asked, choice)
        for section in settings.form(flow, flow):
            for entry in section["main"] + section["more"]:
                again = settings.with_setting(flow, section["step"], entry["key"], entry["value"])
                assert again == flow


def test_a_prediction_that_the_run_lacks_is_named(session):
    session.choose("subtract")
    assert "needs a model" in everything(session)["texts"]["notes"]
    with pytest.raises(InputError, match="needs a model"):
        session.save()
    session.set(0, "model", "s3://key:secret@bucket/model.sgy?token=secret")
    texts = everything(session)["texts"]
    assert texts["source"] == NO_PREVIEW
    assert "this run has none" in texts["notes"]
    session.save()
    assert not any(b"secret" in text for text in snapshot(session.saved.folder).values())


def test_saving_only_adds_a_folder_beside_the_journal(session):
    out = Path(session.run.folder)
    (out / "edits-1").write_text("mine")
    (out / "edits-3").mkdir()
    before = snapshot(out)
    session.pick(0, [1], [1600])
    everything(session)
    session.save(), session.save()
    after = snapshot(out)
    added = {path.relative_to(out).parts[0] for path in after.keys() - before.keys()}
    assert added - {f"{JOURNAL}.lock"} == {"edits-4", "edits-5", JOURNAL}
    assert before.items() <= after.items()


def test_edits_go_to_the_current_folder_if_the_run_cannot_be_written(
    session, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    session.pick(0, [1], [1600])
    session.run.folder += "/run.json"
    session.save()
    assert session.saved.folder == str(tmp_path / "edits-1")


def test_a_run_of_the_first_release_can_be_browsed():
    session = Session(Workspace(str(ROOT / "tests/stored/v1/run")))
    words = everything(session)
    assert "browsed, but not edited" in words["texts"]["notes"]
    assert not words["enabled"]["save"]


def test_failed_and_thin_cmps_are_marked(cli, no_report, line, monkeypatch):
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    samples[(cdp == 3) & (offset > 250)] = samples[cdp == 4] = 0
    save("in.sgy", samples, cdp=cdp, offset=offset)
    apply = PlannedFlow.apply

    def failing(flow, gathers, *more, **options):
        assert 9 not in gathers.cmp, "broken"
        return apply(flow, gathers, *more, **options)

    monkeypatch.setattr(PlannedFlow, "apply", failing)
    assert cli("run", "in.sgy", "-o", "out", "--velocity", line.picks).status == 1
    session = Session(Workspace(str(Path("out").absolute())))
    marks = Scene(session).section().marks
    assert (marks["failed"].tolist(), marks["passed through"].tolist()) == ([9], [3, 4])
    for number in "34":
        session.go_to(number)
        assert "too thin" in everything(session)["texts"]["measures"]
    session.go_to("9")
    assert (
        "failed, and is unchanged: AssertionError: broken" in everything(session)["texts"]["notes"]
    )
    session.set(0, "reject_ms", "90")
    assert "would leave this CMP unchanged" in everything(session)["texts"]["notes"]


def test_it_reads_only_what_it_shows(clean_run, monkeypatch):
    read, load = [], Blocks._load

    def counted(blocks, *where):
        read.append(blocks.location.rpartition("/")[2])
        return load(blocks, *where)

    monkeypatch.setattr(Blocks, "_load", counted)
    monkeypatch.setattr("demultiple.viewer.line._MOST_CHUNKS", 2)
    session = Session(Workspace(str(clean_run)))
    assert not {"amplitude", "primaries", "stack"} & set(read)
    for number in "5678":
        session.go_to(number)
        Scene(session).outcome()
    assert read.count("amplitude") == read.count("primaries") == 1
    assert np.abs(Scene(session).section().stack.views["after"]).max(0).nonzero()[0].size == 2
    session.show("span", (5.5, 7.5))
    assert Scene(session).section().positions.tolist() == [5, 6, 7, 8]


def test_the_command_refuses_what_it_cannot_show(cli, clean_run, monkeypatch):
    cli("view", "nowhere").refused("nowhere", "does not exist")
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    cli("view", clean_run).refused("pip install 'demultiple[view]'")
