"""The viewer's edits on moto's S3 server, on loopback."""

import shlex

import pytest
import s3fs

from demultiple.viewer import journal
from demultiple.viewer.session import Session, Workspace
from processes import free_port, listening, wait_until
from servers import Link
from support import snapshot

pytestmark = pytest.mark.long
OUT = "s3://bucket/out"


@pytest.fixture
def link(processes, clean_run, monkeypatch):
    """To a server that has a run at `OUT`."""
    processes.start("moto_server", "-H", "127.0.0.1", "-p", port := free_port())
    wait_until(lambda: listening(port))
    link = Link(port)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{link.port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    s3fs.S3FileSystem.clear_instance_cache()
    s3 = s3fs.S3FileSystem()
    s3.mkdir("bucket")
    s3.put(str(clean_run), OUT, recursive=True)
    yield link
    link.cut()
    s3fs.S3FileSystem.clear_instance_cache()


def rows():
    """Those that a new viewer finds corrected."""
    kept = journal.Journal(OUT)
    kept.refresh()
    return {int(name.removeprefix("CMP ")) - 1 for name in kept.changes}


def test_edits_outlast_a_race_and_an_outage(cli, no_report, link, own_state, monkeypatch):
    one, two = Session(Workspace(OUT)), Session(Workspace(OUT))
    replace, races = journal._File.replace, []

    def overtaken(file, changes):
        if races:
            two.pick(races.pop(), [1], [1600])
        return replace(file, changes)

    monkeypatch.setattr(journal._File, "replace", overtaken)
    for own, other in ((0, 1), (2, 3)):  # for a file that is new, and for one that is there
        races.append(other)
        one.pick(own, [1], [1600])
    assert (rows(), own_state.exists()) == ({0, 1, 2, 3}, False)

    link.cut()
    one.pick(4, [1], [1600])
    assert any(b"CMP 5" in text for text in snapshot(own_state).values())
    assert "cannot be read" in one.workspace.history.warnings()[0]
    link.mend()
    assert rows() == {0, 1, 2, 3, 4}

    two.save()
    assert not any(b"CMP" in text for text in snapshot(own_state).values())
    assert cli(*shlex.split(two.saved.command)[1:]).status == 0
    one.workspace.follow()
    assert (len(one.edit.corrections), one.workspace.history.journal.changes) == (5, {})
