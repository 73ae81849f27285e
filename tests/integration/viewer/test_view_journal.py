"""No edit is lost before a run has it: not by a stop, a rerun, another viewer or bad storage."""

import asyncio
import errno
import json
import shlex
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from bokeh.document import Document

import demultiple
from demultiple.files import durable
from demultiple.runs.assurance import Assurance
from demultiple.viewer.captions import captions
from demultiple.viewer.journal import JOURNAL
from demultiple.viewer.page import Page
from demultiple.viewer.scene import AS_RUN, NO_PREVIEW, Scene
from demultiple.viewer.session import Session, Workspace
from support import SMALL_LINE, save, snapshot, traces_of

KEPT = Path("out", JOURNAL)


@pytest.fixture(autouse=True)
def _out(cli, clean_run, no_report, monkeypatch):
    monkeypatch.setattr("demultiple.jobs.run.check_run", lambda *_, **__: Assurance())
    shutil.copytree(clean_run, "out")


@pytest.fixture
def rerun(cli, line):
    def run(*options, picks=line.picks):
        velocity = ["--velocity", picks] * bool(picks)
        done = cli("run", line.gathers, "-o", "out", "--chunk-cmps", 4, *velocity, *options)
        assert done.status == 0, done.err

    return run


@pytest.fixture
def apply(cli):
    def run(saved):
        done = cli(*shlex.split(saved.command)[1:])
        assert done.status == 0, done.err

    return run


@pytest.fixture
def read_only(monkeypatch):
    """A list of the folders that cannot be written. Permissions would not hold for root."""
    folders, write = [], durable.write

    def refusing(location, *pieces):
        if any(Path(location).is_relative_to(Path(folder).absolute()) for folder in folders):
            raise OSError(errno.EROFS, "Read-only file system")
        write(location, *pieces)

    monkeypatch.setattr(durable, "write", refusing)
    return folders


def opened(folder="out"):
    return Session(Workspace(str(Path(folder).absolute())))


def followed(session):
    session.workspace.follow()
    return Session(session.workspace)


def pick(session, number, velocity=1600):
    session.go_to(str(number))
    session.pick(session.row, [1], [velocity])


def picked(session):
    """The velocity of each correction, by its CMP."""
    corrections = session.edit.corrections.items()
    return {place[1]: own.function.arrays()[1][0] for place, own in corrections}


def steps(session):
    return session.edit.flow.to_dict(defaults=False)["steps"]


def texts(session):
    scene = Scene(session)
    return captions(scene, scene.outcome())["texts"]


def stop_at_once(monkeypatch):
    async def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("demultiple.jobs.view._serve", interrupted)


def test_each_edit_is_on_disk_as_it_is_made():
    session = opened()
    for action, *arguments in [
        ("pick", 2, [0.5, 1.5], [1500, 1900]),
        ("go_to", "3"),
        ("set_reach", "5"),
        ("set", 0, "reject_ms", "[[0, 60], [2, 90]]"),
        ("set", -1, "inner_mute", "0:1.5,300:1.8"),
        ("choose", "fk"),
        ("undo",),
        ("drop_correction",),
        ("undo",),
        ("redo",),
        ("discard",),
        ("undo",),
    ]:
        before = session.edit
        getattr(session, action)(*arguments)
        assert (session.edit is before) == (action == "go_to")
        again = opened().edit
        assert again.flow == session.edit.flow
        assert not again.changed_from(session.edit)
    assert texts(opened())["pending"] == "2 edits not yet run"


def test_an_edit_does_not_wait_for_a_preview_to_end():
    async def edit_twice(workspace, actor, worker):
        Page(document := Document(), workspace, actor, worker)
        for row in range(2):
            asked = [row, "pick", row, [1], [1600]]
            document.get_model_by_name("channel").asked = json.dumps(asked)
            await asyncio.sleep(0)
        actor.shutdown()

    preview = threading.Event()
    with ThreadPoolExecutor(1) as actor, ThreadPoolExecutor(1) as worker:
        worker.submit(preview.wait, 60)
        asyncio.run(edit_twice(opened().workspace, actor, worker))
        assert set(picked(opened())) == {1, 2}
        preview.set()


def test_a_stop_with_a_flow_that_cannot_run_keeps_the_edits_and_says_so(cli, monkeypatch):
    session = opened()
    pick(session, 2)
    session.choose("subtract")
    stop_at_once(monkeypatch)
    done = cli("view", "out")
    assert done.status == 0
    assert f"kept in {KEPT}" in done.out
    assert "needs a model" in done.out
    assert "Saved" not in done.out
    assert (picked(opened()), steps(opened())) == ({2: 1600}, [{"subtract": {}}])


def test_a_stop_saves_what_is_unsaved_once(cli, monkeypatch):
    pick(opened(), 2)
    stop_at_once(monkeypatch)
    assert "Saved the edits" in cli("view", "out").out
    assert not cli("view", "out").out


def test_a_restarted_viewer_saves_the_earlier_edits_too(apply):
    first = opened()
    pick(first, 2)
    first.save()
    second = opened()
    assert not second.workspace.history.unsaved
    pick(second, 9, 1700)
    second.save()
    apply(second.saved)
    third = opened()
    assert picked(third) == {2: 1600, 9: 1700}
    assert (texts(third)["pending"], len(KEPT.read_text().splitlines())) == ("", 1)


def test_edits_that_are_made_during_a_rerun_outlast_it(apply):
    session = opened()
    for number in (2, 5, 7):
        pick(session, number)
    session.save()
    running = session.saved
    pick(session, 5, 1650)
    pick(session, 9, 1700)
    session.save()
    session.go_to("7")
    session.drop_correction()
    assert picked(opened()) == picked(session)
    apply(running)
    session = followed(session)
    assert picked(session) == picked(opened()) == {2: 1600, 5: 1650, 9: 1700}
    assert texts(session)["pending"] == "3 edits not yet run"
    session.undo()
    assert (picked(session)[7], session.workspace.history.unsaved) == (1600, False)


def test_only_what_was_edited_is_laid_over_another_run(rerun):
    session = opened()
    session.choose("hampson")
    session.save()
    session.undo()
    pick(session, 2)
    session.set(-1, "hold_back", "false")
    session.save()
    Path("other.par").write_text("tnmo=0,2 vnmo=1500,2100")
    rerun("--method", "fk", "--max-stretch", 1.7, picks="other.par")
    session = followed(session)
    assert (picked(session), steps(session)) == ({2: 1600}, [{"fk": {}}])
    assert (session.edit.flow.max_stretch, session.edit.flow.hold_back) == (1.7, False)
    assert session.workspace.history.unsaved  # What was saved has the earlier picks and method.
    session.save()
    assert len(demultiple.read_picks(f"{session.saved.folder}/picks.json").base.functions) == 1


def test_edits_that_do_not_fit_a_run_wait_for_one_that_they_do(rerun):
    session = opened()
    pick(session, 2)
    session.set(0, "reject_ms", "90")
    rerun("--method", "fk", "--nmo-applied", picks=None)
    session = followed(session)
    assert texts(session)["source"] == AS_RUN
    assert "CMP 2; hybrid.reject_ms do not fit" in texts(session)["notes"]
    session.save()
    assert "left out" in session.saved.effect
    rerun()
    session = followed(session)
    assert (picked(session), steps(session)) == ({2: 1600}, [{"hybrid": {"reject_ms": 90}}])


def test_a_setting_that_the_new_run_refuses_is_named(rerun):
    session = opened()
    session.set(0, "reject_ms", "60")
    rerun("--set", "hybrid.pass_ms=80", "--set", "hybrid.reject_ms=120")
    words = texts(followed(session))
    assert words["source"] in (AS_RUN, NO_PREVIEW)
    assert "reject_ms" in words["notes"]


def test_picks_stay_at_their_cmps_as_the_survey_grows(line):
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    for name, own in (("early.sgy", cdp < 5), ("late.sgy", cdp >= 5)):
        save(name, samples[own], cdp=cdp[own], offset=offset[own])
    demultiple.run("late.sgy", "grown", velocity=line.picks)
    behind = opened("grown")
    pick(behind, 6)
    demultiple.run(["late.sgy", "early.sgy"], "grown", velocity=line.picks)
    session = followed(behind)
    pick(behind, 8)  # as from a page that has not been loaded again yet
    assert picked(session) == {6: 1600, 8: 1600}
    session.undo(), session.undo()
    assert (picked(session), session.run.axes.cmp[session.row]) == ({}, 6)


def test_two_viewers_share_their_edits_and_undo_only_their_own():
    one, two = opened(), opened()
    pick(one, 2), pick(two, 3), pick(one, 4), pick(two, 4, 1700)
    two.set(0, "reject_ms", "90")
    one.undo(), one.undo()
    assert picked(one) == picked(followed(two)) == {3: 1600, 4: 1700}
    pick(two, 5)
    one.save()
    assert len(demultiple.read_picks("out/edits-1/picks.json").corrections) == 3
    assert not followed(two).workspace.history.unsaved

    with ThreadPoolExecutor(2) as pool:
        both = (one, range(1, 13, 2)), (two, range(2, 13, 2))
        list(pool.map(lambda own: [pick(own[0], n, 1800) for n in own[1]], both))
    assert picked(opened()) == dict.fromkeys(range(1, 13), 1800)


def test_the_edits_of_a_read_only_run_are_kept_with_the_users_own(read_only, own_state):
    owner = opened()
    pick(owner, 2), pick(owner, 3)
    before = KEPT.read_bytes()
    read_only.append("out")
    guest = opened()
    pick(guest, 4)
    guest.go_to("3")
    guest.drop_correction()
    assert Path(guest.workspace.history.journal.location).is_relative_to(own_state)
    assert (picked(opened()), KEPT.read_bytes()) == ({2: 1600, 4: 1600}, before)

    read_only.clear()
    pick(guest, 5)
    assert not any(b"CMP" in text for text in snapshot(own_state).values())
    assert set(picked(opened())) == {2, 4, 5}


def test_it_says_when_nothing_can_be_written_and_tries_again(read_only, tmp_path):
    session = opened()
    read_only.append(tmp_path)
    pick(session, 2), pick(session, 3)
    assert "cannot be written to disk (Read-only" in texts(followed(session))["notes"]
    read_only.clear()
    assert "cannot be written" not in texts(followed(session))["notes"]
    assert set(picked(opened())) == {2, 3}


@pytest.mark.parametrize(
    ("damage", "left"),
    [
        (lambda text: b"", set()),
        (lambda text: bytes(range(256)), set()),
        (lambda text: text[: text.index(b"\n") + 1], {2}),
        (lambda text: text.replace(b'"CMP 2",', b"\0\xff"), {3}),
        (lambda text: text.replace(b'"CMP 3"', b"[]") + b"7\n", {2}),
    ],
)
def test_a_damaged_journal_gives_what_it_can_and_is_kept(damage, left):
    first = opened()
    pick(first, 2), pick(first, 3)
    KEPT.write_bytes(damaged := damage(KEPT.read_bytes()))
    second = opened()
    assert set(picked(second)) == left
    assert "was damaged" in texts(second)["notes"]
    followed(first)  # It still knows them all.
    assert set(picked(opened())) == {2, 3}
    assert not damaged or damaged in snapshot("out").values()


def test_a_value_that_is_no_correction_is_left_out():
    pick(opened(), 2)
    KEPT.write_text(KEPT.read_text().replace("1600.0", '"fast"'), "utf-16", newline="\r\n")
    assert "CMP 2 do not fit" in texts(opened())["notes"]


def test_a_run_accepts_the_folder_with_the_journal_or_makes_it_anew(rerun):
    session = opened()
    pick(session, 2)
    shutil.rmtree("out/result.zarr")
    rerun()
    shutil.rmtree("out")
    assert picked(followed(session)) == {2: 1600}
    assert not Path("out").exists()
    rerun()
    assert picked(opened()) == {2: 1600}


def test_files_are_kept_without_secrets_and_for_any_folder(monkeypatch, tmp_path):
    session = opened()
    session.choose("subtract")
    session.set(0, "model", "[model.sgy, 'https://me:secret@127.0.0.1:9/m.sgy?sign=secret']")
    assert not any(b"secret" in text for text in snapshot(tmp_path).values())
    monkeypatch.chdir("out")
    assert steps(opened("."))[0]["subtract"]["model"][0] == [str(tmp_path / "model.sgy")]
