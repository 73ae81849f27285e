"""Names of any spelling, web addresses, and what counts as a change of an input."""

import gzip
import ntpath
import os
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import botocore.exceptions
import fsspec
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.utils import infer_storage_options

import demultiple
from demultiple.engine.tasks import Failure, attempt
from demultiple.files import faults, locations, storage
from demultiple.files.redaction import redacted
from demultiple.formats.detect import detect_layout
from servers import WebServer
from support import ODD_NAMES, assert_same_result, in_file_order, read_segy, record, snapshot

SIGNED = "Expires=1&Signature=se%2Fcr~et%3D/", "Expires=2&Token=secret'2&Signature=other-secret"


@pytest.fixture
def web(line):
    with WebServer(Path(line.gathers).read_bytes()) as server:
        yield server
        server.shutdown()


@pytest.mark.parametrize("system", ["local", "memory"])
@pytest.mark.parametrize("name", ODD_NAMES)
@pytest.mark.posix("* and ? in the names of files")
def test_a_name_is_no_pattern(tmp_path, system, name):
    root = str(tmp_path) if system == "local" else f"memory://{tmp_path.name}"
    for folder in (name, "line7"):
        storage.write_text(storage.join(root, folder, "in", name), folder)
    assert storage.read_range(storage.join(root, name, "in", name), 0, 99) == name.encode()
    storage.remove(storage.join(root, name))
    storage.remove(storage.join(root, name))
    assert storage.listing(root) == ["line7"]
    assert storage.listing(storage.join(root, "line7", "in")) == [name]


def test_a_name_is_not_cut_where_a_file_system_parses_it_as_a_url():
    class LikeFtp(MemoryFileSystem):
        protocol = "likeftp"

        @classmethod
        def _strip_protocol(cls, path):
            return infer_storage_options(path)["path"]

    fsspec.register_implementation("likeftp", LikeFtp, clobber=True)
    for name in ("cut", "cut#2", "cut?3"):
        storage.write_whole(f"likeftp://host/{name}/a", b"a")
    storage.remove("likeftp://host/cut#2")
    left = [storage.exists(f"likeftp://host/{name}/a") for name in ("cut", "cut#2", "cut?3")]
    assert left == [True, False, True]


@pytest.mark.usefixtures("no_report")
@pytest.mark.posix("* and ? in the names of files")
def test_a_run_among_odd_local_names(cli, line, clean_run):
    name = "".join(ODD_NAMES)
    shutil.copy(line.gathers, f"{name}.sgy"), shutil.copy(line.picks, f"{name}.par")
    assert cli("run", f"{name}.sgy", "--velocity", f"{name}.par", "-o", name).status == 0
    assert_same_result(name, clean_run)


def test_paths_in_a_file_on_windows(monkeypatch):
    monkeypatch.setattr(locations, "os", SimpleNamespace(path=ntpath, fspath=os.fspath))
    written = ["a.sgy", r"..\raw/b.sgy", r"D:\c.sgy", r"\\nas\share\d.sgy", "s3://b/e.sgy"]
    assert locations.beside(r"C:\jobs\north\catalog.yaml", written) == [
        r"C:\jobs\north\a.sgy",
        r"C:\jobs\raw\b.sgy",
        *written[2:],
    ]
    assert locations.parent(locations.join(r"C:\out", "result.zarr")) == r"C:\out"


@pytest.mark.posix("owners and modes of files")
def test_a_change_of_owner_or_mode_is_no_change(tmp_path):
    file = tmp_path / "a.sgy"
    file.write_bytes(np.random.default_rng(0).bytes(2**21))
    before, status = storage.describe(str(file)), file.stat()
    time.sleep(0.02)
    file.chmod(0o600), os.chown(file, status.st_uid, status.st_gid)
    assert file.stat().st_ctime_ns != status.st_ctime_ns
    assert storage.describe(str(file)) == before
    file.write_bytes(file.read_bytes()[:3600] + bytes(2**21 - 3600))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert storage.describe(str(file)) != before


def test_a_web_input_changes_with_its_date_or_its_bytes(web):
    marks = [storage.describe(web.url), storage.describe(web.url)]
    assert not detect_layout(web.url).warnings
    web.modified += 1
    marks.append(storage.describe(web.url))
    web.modified = None
    assert "only by the size" in detect_layout(web.url).warnings[0]
    marks.append(storage.describe(web.url))
    web.content = web.content[:-4] + bytes(4)
    marks.append(storage.describe(web.url))
    assert marks[0] == marks[1]
    assert len(set(marks)) == 4


@pytest.mark.long
def test_a_signed_address_is_run_kept_secret_and_may_be_signed_anew(cli, web, line, clean_run):
    web.queries = SIGNED[:1]

    def run(query):
        url = f"{web.url}?{query}"
        return cli("run", url, "--velocity", line.picks, "-o", "out", "--debug")

    first = run(SIGNED[0])
    assert first.status == 0, first.err
    assert_same_result("out", clean_run)
    web.queries, survey = SIGNED[1:], snapshot("out/survey.zarr")
    expired = run(SIGNED[0])
    assert (expired.status, "403" in expired.err, "expired" in expired.err) == (2, True, True)
    assert "0 computed, 12 reused" in run(SIGNED[1]).out
    assert snapshot("out/survey.zarr") == survey
    written = b"".join(snapshot("out").values()) + (first.out + first.err + expired.err).encode()
    assert not [secret for secret in (b"secret", b"cr~et", b"Signature") if secret in written]


@pytest.mark.usefixtures("no_report")
def test_looking_for_a_store_does_not_fetch_the_survey(cli, web, line):
    done = cli("run", f"{web.url}?download=1", "-o", "out", "--nmo-applied", "--method", "none")
    assert done.status == 0, done.err
    assert {span for path, span in web.requests if "zarr" in path} == {"bytes=0-0"}
    assert all(span and path.endswith("?download=1") for path, span in web.requests)
    np.testing.assert_array_equal(in_file_order("out"), read_segy(line.gathers))


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(("packed", "length"), [(False, True), (True, True), (False, False)])
def test_a_server_without_ranges(cli, web, line, packed, length):
    web.ranges, web.length = False, length
    web.content = gzip.compress(web.content, 1) if packed else web.content
    done = cli("run", web.url, "-o", "out", "--nmo-applied", "--method", "none")
    assert done.status == 0, done.err
    assert "does not serve ranges" in record("out")["warnings"][0]
    np.testing.assert_array_equal(in_file_order("out"), read_segy(line.gathers))


def test_a_server_that_has_answered_is_waited_for(web, monkeypatch, caplog):
    url, web.faults = f"{web.url}?{SIGNED[0]}", 1
    with pytest.raises(demultiple.InputError, match="503"):
        storage.size_of(url)
    assert storage.size_of(url) == len(web.content)
    web.faults = 2
    assert storage.read_range(url, 5, 9) == web.content[5:9]
    assert "waiting" in caplog.text
    assert "Signature" not in caplog.text

    monkeypatch.setattr(faults, "OUTAGE_S", 0.1)
    web.faults = 100
    assert "has not answered" in str(attempt(lambda: storage.read_range(url, 5, 9)).error)
    assert web.faults > 95


@pytest.mark.parametrize(
    ("error", "passes"),
    [
        (botocore.exceptions.EndpointConnectionError(endpoint_url="u"), True),
        (botocore.exceptions.ReadTimeoutError(endpoint_url="u"), True),
        (botocore.exceptions.ConnectionClosedError(endpoint_url="u"), True),
        (aiohttp.ServerDisconnectedError(), True),
        (aiohttp.ClientPayloadError(), True),
        (botocore.exceptions.NoCredentialsError(), False),
        (ValueError(), False),
    ],
)
def test_a_task_is_tried_again_after_a_broken_connection(monkeypatch, error, passes):
    monkeypatch.setattr(faults, "_RETRY_PAUSES_S", [0])
    errors = [error]

    def task():
        if errors:
            raise errors.pop()

    assert isinstance(attempt(task), Failure) != passes


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://host/my line.sgy?sig=abc: gone", "https://host/my line.sgy?: gone"),
        ("'https://host/a.sgy?abc123' is bad", "'https://host/a.sgy?' is bad"),
        ("https://host/a.sgy?key[0]=a'b&me=a@b", "https://host/a.sgy?&"),
        ("s3://bucket/r&d=1/line?.sgy", "s3://bucket/r&d=1/line?.sgy"),
        ("https://h/a: Did you mean b? Known: b", "https://h/a: Did you mean b? Known: b"),
    ],
)
def test_secrets_go_and_names_stay(text, shown):
    assert redacted(text) == shown
