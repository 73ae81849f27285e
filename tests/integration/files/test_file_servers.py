"""FTP and SFTP servers, other URLs with real folders, and URLs that are refused."""

import contextlib
import gzip
import os
import shutil
import threading
import traceback
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError
from demultiple.files import durable, faults, patterns, remote, storage
from demultiple.files.redaction import redacted
from demultiple.store.lock import holding
from file_servers import LOGIN, USER, ftp_server, host_key, sftp_server
from servers import Link
from support import ODD_NAMES, assert_same_result, in_file_order, read_segy, save, snapshot

SERVERS = ["ftp", "sftp"]


@pytest.fixture
def served(tmp_path):
    (folder := tmp_path / "served").mkdir()
    return folder


@pytest.fixture
def serve(served, tmp_path, monkeypatch):
    """Returns the URL of `served`. No client sees the keys of whoever runs the tests."""
    (tmp_path / ".ssh").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path)), monkeypatch.setenv("USERPROFILE", str(tmp_path))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)

    def start(scheme, *, linked=False, **options):
        if scheme == "local":
            return f"local://{served.as_posix()}"
        server = ftp_server if scheme == "ftp" else sftp_server
        port = stack.enter_context(server(served, **options))
        if linked:
            start.link = Link(port)
            stack.callback(start.link.cut)
            port = start.link.port
        known = f"[127.0.0.1]:{port} {host_key().get_name()} {host_key().get_base64()}\n"
        (tmp_path / ".ssh/known_hosts").write_text(known)
        return f"{scheme}://{LOGIN}@127.0.0.1:{port}"

    with contextlib.ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    ("scheme", "lacks"), [("ftp", ()), ("ftp", ("MLSD", "MLST")), ("sftp", ()), ("local", ())]
)
def test_files_are_written_read_copied_and_removed(serve, served, scheme, lacks):
    url, content = serve(scheme, lacks=lacks), np.random.default_rng(0).bytes(200_000)
    folder = f"{url}/new/{''.join(ODD_NAMES)}"
    file = f"{folder}/.a b"
    assert (storage.exists(file), storage.is_folder(folder), storage.listing(folder)) == (0, 0, [])
    with pytest.raises(FileNotFoundError):
        storage.read_whole(file)
    storage.write_text(file, "earlier")
    storage.write_whole(file, content)
    assert list(storage.file_sizes(folder)) == [(".a b", len(content))]
    assert (storage.is_folder(folder), storage.is_folder(file)) == (True, False)
    assert storage.describe(file)[0] == len(content)
    for part in [(-36, None), (3, 70_000), (2, -3), (0, 0), (199_999, 10**6), (10**6, 10**7)]:
        assert storage.read_part(file, *part).tobytes() == content[slice(*part)]
    starts, pieces = [90_000, 0, 60_000], bytearray(3 * 70_000)
    storage.read_ranges(file, starts, [start + 70_000 for start in starts], memoryview(pieces))
    assert pieces == b"".join(content[start:][:70_000] for start in starts)
    durable.together(lambda n: durable.duplicate(file, f"{url}/line7/in/{n}"), range(3))
    storage.remove(f"{url}/new")
    assert os.listdir(served) == ["line7"]
    assert list(snapshot(served).values()) == [content] * 3


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("scheme", [*SERVERS, "local"])
def test_a_survey_grows_in_a_new_folder(cli, serve, served, scheme, monkeypatch):
    monkeypatch.setattr("demultiple.store.chunking.MOST_FILES", 2)
    url, cdp = serve(scheme), np.arange(40) // 8 + 1
    samples = np.random.default_rng(0).standard_normal((40, 100), "f4")
    for name, own in (("old.sgy", cdp != 1), ("new.sgy", cdp == 1)):
        save(served / name, samples[own], cdp=cdp[own], offset=np.arange(40)[own] % 8 * 100)
    (served / "new.sgy").write_bytes(gzip.compress((served / "new.sgy").read_bytes()))
    out = f"{url}/runs/out"
    options = "-o", out, "--nmo-applied", "--method", "none", "--chunk-cmps", 2, "--debug"
    done = [
        cli("run", f"{url}/old.sgy", *options),
        cli("run", f"{url}/new.sgy", f"{url}/old.sgy", *options),
        cli("export", out, "primaries", "-o", f"{url}/exports/p.sgy"),
    ]
    assert [one.status for one in done] == [0, 0, 0], [one.err for one in done]
    assert "1 computed, 4 reused" in done[1].out
    assert_same_result(out, served / "runs/out")
    np.testing.assert_array_equal(read_segy(served / "exports/p.sgy"), samples)
    printed = "".join(one.out + one.err for one in done)
    assert b"sec%2Fret" not in b"".join([printed.encode(), *snapshot(served).values()])
    assert not [*served.rglob("*.partial"), *served.rglob(".holder.json")]


@pytest.mark.long
def test_a_run_with_its_report_keeps_no_password(cli, serve, served, line, clean_run):
    url = serve("sftp")
    shutil.copy(line.gathers, served / "line.sgy"), shutil.copy(line.picks, served / "line.par")
    done = cli("run", f"{url}/line.sgy", "--velocity", f"{url}/line.par", "-o", f"{url}/out")
    assert done.status == 0, done.err
    assert_same_result(served / "out", clean_run)
    assert (served / "out/report.html").exists()
    assert b"sec%2Fret" not in b"".join(
        [(done.out + done.err).encode(), *snapshot(served).values()]
    )


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_folder_is_held_and_left_as_it_was_found(serve, served, scheme):
    out = f"{serve(scheme)}/out"
    with holding(out), pytest.raises(InputError, match="is locked"), holding(out):
        pass
    assert not os.listdir(served)


@pytest.mark.parametrize("scheme", SERVERS)
def test_an_outage_is_waited_out_and_hides_no_file(serve, served, scheme, monkeypatch):
    file = f"{serve(scheme, linked=True)}/a"
    storage.write_whole(file, b"a")
    serve.link.cut()
    with monkeypatch.context() as patch:
        patch.setattr(faults, "OUTAGE_S", 0)
        for request in (storage.exists, storage.is_folder, storage.listing, storage.remove):
            with pytest.raises(faults.OutageError):
                request(file)
    threading.Timer(0.1, serve.link.mend).start()
    assert storage.read_whole(file).tobytes() == b"a"


def test_a_write_that_is_cut_off_shows_no_half_and_leaves_no_draft(serve, served):
    file, cuts = f"{serve('sftp', linked=True)}/a", []
    storage.write_whole(file, b"old")

    def write(system, path):
        system.pipe_file(path, b"new" if cuts else b"n")
        assert (served / "a").read_bytes() == b"old"
        if not cuts:
            cuts.append(serve.link.cut())
            serve.link.mend()

    remote.replace(file, write)
    assert snapshot(served) == {served / "a": b"new"}


@pytest.mark.parametrize("scheme", SERVERS)
def test_a_wrong_password_or_name_is_bad_input(cli, serve, line, scheme):
    url = serve(scheme)
    cli("info", f"{url}/absent.sgy").refused("absent.sgy: no such file")
    done = cli("run", line.gathers, "--nmo-applied", "-o", f"{url.replace('ret', 'ond')}/out")
    done.refused(redacted(url), "login")
    assert "sec%2F" not in done.err


def test_a_login_by_key(cli, serve, tmp_path):
    url = serve("sftp").replace(LOGIN, USER)
    cli("info", f"{url}/a.sgy").refused("login")
    host_key().write_private_key_file(tmp_path / ".ssh/id_ecdsa")
    assert storage.is_folder(url)


def test_a_host_must_be_known_to_ssh(cli, serve, tmp_path):
    url, known = serve("sftp"), tmp_path / ".ssh/known_hosts"
    other = type(host_key()).generate().get_base64()
    known.write_text(known.read_text().replace(host_key().get_base64(), other))
    cli("info", f"{url}/a.sgy").refused("another key", "known_hosts")
    known.unlink()
    cli("info", f"{url}/a.sgy").refused("not in ~/.ssh/known_hosts")


@pytest.mark.parametrize(
    ("scheme", "options", "cause"),
    [("ftp", {"rights": "elr"}, "privileges"), ("sftp", {"lacks": ["posix-rename"]}, "renam")],
)
def test_a_server_that_cannot_take_the_output(cli, serve, served, line, scheme, options, cause):
    out = f"{serve(scheme, **options)}/out"
    cli("run", line.gathers, "--nmo-applied", "-o", out).refused("cannot write", cause)
    assert not snapshot(served)


def test_a_pattern_leaves_a_file_that_is_being_uploaded(serve, served, monkeypatch):
    url = serve("ftp")
    for name in ("a.sgy", "b.sgy"):
        (served / name).write_bytes(b"x")
    monkeypatch.setattr(patterns.time, "sleep", lambda _: (served / "b.sgy").write_bytes(b"xx"))
    assert patterns.expanded([f"{url}/*.sgy"], f"{url}/out") == [f"{url}/a.sgy"]


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_member_of_an_archive_is_read(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = np.random.default_rng(1).standard_normal((8, 50), np.float32)
    save("a.sgy", samples, cdp=1, offset=100 * np.arange(1, 9))
    archive = shutil.make_archive(os.path.abspath("line"), kind, ".", "a.sgy")
    demultiple.ingest(f"{kind}://a.sgy::{archive}", "survey.zarr")
    np.testing.assert_array_equal(in_file_order("survey.zarr"), samples)
    with pytest.raises(InputError, match="cannot write"):
        demultiple.ingest("a.sgy", f"{kind}://survey.zarr::{archive}")


def test_a_failed_login_for_an_archive_does_not_show_the_password(serve, cli):
    done = cli("info", f"zip://a.sgy::{serve('ftp').replace(LOGIN, 'me:hunter2')}/a.zip", "--debug")
    assert (done.status > 0, "530" in done.err, "hunter2" in done.err) == (True, True, False)


REFUSED = [
    ("simplecache::ftp://me:hunter2@127.0.0.1:9/a.sgy", "chain"),
    ("blockcache::http://127.0.0.1:9/a.sgy?key=hunter2", "chain"),
    ("ftp://127.0.0.1:hunter2/x@127.0.0.1:9/a.sgy", "%2F"),
    ("sftp://127.0.0.1:hunter2?x@127.0.0.1:9/a.sgy", "%2F"),
    ("http://127.0.0.1:hunter2#x@127.0.0.1:9/a.sgy", "%2F"),
    ("s3://key:hunter2@bucket/a.sgy", "no password"),
    ("nosuch://me:it's hunter2@127.0.0.1:9/a.sgy", "not known"),
    ("ftp:/me:hunter2@127.0.0.1:9/a.sgy", "two slashes"),
]


@pytest.mark.parametrize(("url", "cause"), REFUSED)
def test_a_refused_url_is_never_shown_with_its_password(cli, line, tmp_path, url, cause):
    for words in (
        (url, "--nmo-applied", "-o", "out"),
        (line.gathers, "--nmo-applied", "-o", url),
        (line.gathers, "--velocity", url, "-o", "out"),
        (line.gathers, "--nmo-applied", "--flow", url, "-o", "out"),
    ):
        done = cli("run", *words, "--debug")
        assert (done.status, cause in done.err, "hunter2" in done.err) == (2, True, False), done.err
    with pytest.raises(InputError) as raised:
        demultiple.open_result(url)
    assert "hunter2" not in "".join(traceback.format_exception(raised.value))
    assert not os.listdir(tmp_path)


def test_a_catalog_keeps_no_password_of_a_chained_url(cli):
    Path("catalog.yaml").write_text(
        f"surveys:\n- {{input: '{REFUSED[0][0]}', output: '{REFUSED[0][0]}.out', velocity: auto}}"
    )
    done = cli("reprocess", "catalog.yaml")
    said = done.out + done.err + Path("catalog.history.csv").read_text()
    assert ("chain" in said, "hunter2" in said) == (True, False)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("zip://a.sgy::ftp://me:pw@host/a.zip", "zip://a.sgy::ftp://host/a.zip"),
        ("ftp://me@site.org:p'w \"?@host:21/a@2ms.sgy", "ftp://host:21/a@2ms.sgy"),
        ("ftp://host:21: ask me@site.org", "ftp://host:21: ask me@site.org"),
        ("ftp://host: ask me@site.org", "ftp://host: ask me@site.org"),
        ("http://[::1]:80/a: ask me@site.org", "http://[::1]:80/a: ask me@site.org"),
    ],
)
def test_a_password_of_any_spelling_is_hidden(text, shown):
    assert redacted(text) == shown
