"""Input, picks and output on moto's S3 server, on loopback."""

import json
import os
import shlex
import threading
import time
import uuid
from pathlib import Path

import numpy as np
import pytest
import s3fs
import zarr

import demultiple
from demultiple.files import drafts, faults, storage
from demultiple.files.patterns import expanded
from demultiple.files.redaction import redacted
from demultiple.files.zarr_store import UrlStore
from demultiple.store import lock
from demultiple.synthetic import ShotLine
from demultiple.viewer.scene import Scene
from demultiple.viewer.session import Session, Workspace
from lines import Line
from processes import Processes, free_port, listening, wait_until
from servers import Link
from support import ODD_NAMES, assert_same_result, read_segy, save


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    port = free_port()
    with (
        Processes(tmp_path_factory.mktemp("s3")) as processes,
        pytest.MonkeyPatch.context() as patch,
    ):
        process = processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
        wait_until(lambda: listening(port))
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        s3fs.S3FileSystem.clear_instance_cache()  # A worker may come back to this module.
        process.port = port
        yield process


@pytest.fixture
def s3(server):
    return s3fs.S3FileSystem(use_listings_cache=False)


@pytest.fixture
def bucket(s3, line):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    s3.put(line.gathers, f"{name}/line.sgy"), s3.put(line.picks, f"{name}/line.par")
    return f"s3://{name}"


@pytest.fixture
def link(server, bucket, monkeypatch):
    """The package reaches S3 through this, and the fixture `s3` does not."""
    link = Link(server.port)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{link.port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    s3fs.S3FileSystem.clear_instance_cache()
    yield link
    link.cut()
    s3fs.S3FileSystem.clear_instance_cache()


def command(bucket):
    return "run", f"{bucket}/line.sgy", "--velocity", f"{bucket}/line.par", "-o", f"{bucket}/out"


def test_the_viewer_on_s3(cli, no_report, bucket):
    assert cli(*command(bucket), "--chunk-cmps", 4).status == 0
    session = Session(Workspace(f"{bucket}/out"))
    session.go_to("2")
    session.pick(session.row, [0.5, 2], [1500, 2300])
    shown = Scene(session).outcome().gather.primaries[0]
    assert Scene(session).section().positions.tolist() == list(range(1, 13))
    session.save()
    assert session.saved.folder == f"{bucket}/out/edits-1"
    assert "dummy" not in session.saved.command
    assert "3 computed, 9 reused" in cli(*shlex.split(session.saved.command)[1:]).out
    np.testing.assert_array_equal(demultiple.open_result(f"{bucket}/out").primaries[1], shown)
    assert session.run.was_repeated()


def test_a_run_from_and_to_s3(cli, server, s3, bucket, clean_run):
    done = cli(*command(bucket), "--chunk-cmps", 4, "--debug")
    assert done.status == 0, done.err
    assert_same_result(f"{bucket}/out", clean_run)
    reads = [row for row in server.output().splitlines() if "GET" in row and "line.sgy " in row]
    assert reads
    assert all('" 206 ' in row for row in reads)

    s3.pipe(f"{bucket}/out/result.zarr/primaries/c.1.0.0", b"cut")
    assert "4 computed, 8 reused" in cli(*command(bucket), "--chunk-cmps", 4).out
    cli("export", f"{bucket}/out", "stack", "-o", f"{bucket}/stack.sgy")
    s3.get(f"{bucket}/stack.sgy", "stack.sgy")
    stack = demultiple.open_result(clean_run)["stack"]
    np.testing.assert_array_equal(read_segy("stack.sgy"), stack)

    written = b"".join([done.out.encode(), done.err.encode(), *s3.cat(s3.find(bucket)).values()])
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        assert os.environ[name].encode() not in written


@pytest.mark.usefixtures("no_report")
def test_a_lease_blocks_until_it_lapses(cli, s3, bucket):
    def held(seconds_ago):
        then = time.time() - seconds_ago
        holder = {"token": "t", "host": "node-7", "pid": 42, "since": then, "renewed": then}
        s3.pipe(f"{bucket}/out/.holder.json", json.dumps(holder).encode())

    held(5)
    cli(*command(bucket)).refused("process 42 on node-7", "lapses")
    held(100)
    assert cli(*command(bucket)).status == 0


@pytest.mark.parametrize("name", ODD_NAMES)
def test_a_name_on_s3_is_no_pattern(s3, bucket, name):
    for folder in (name, "line7"):
        array = zarr.create_array(UrlStore(f"{bucket}/{folder}"), shape=(2,), dtype="i1")
        array[:] = 7
    array = zarr.open_array(UrlStore(f"{bucket}/{name}"))
    array[:] = 0  # which removes the chunk
    assert storage.listing(f"{bucket}/{name}") == ["zarr.json"]
    storage.remove(f"{bucket}/{name}")
    assert storage.listing(bucket) == ["line.par", "line.sgy", "line7"]
    assert list(zarr.open_array(UrlStore(f"{bucket}/line7"))[:]) == [7, 7]


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
def test_a_run_with_brackets_in_its_name_leaves_its_neighbour(cli, s3, bucket, clean_run):
    s3.put(str(clean_run), f"{bucket}/line7", recursive=True)
    before, out = s3.cat(s3.find(f"{bucket}/line7")), f"{bucket}/line[0-9]"
    for chunk in (12, 6):
        assert cli(*command(bucket)[:-1], out, "--chunk-cmps", chunk).status == 0
    assert_same_result(out, clean_run)
    assert s3.cat(s3.find(f"{bucket}/line7")) == before


def lease_of(s3, bucket):
    return json.loads(s3.cat_file(f"{bucket}/out/.holder.json"))


def take_over(s3, bucket):
    holder = {"token": "t", "host": "node-7", "pid": 42, "since": 0, "renewed": time.time()}
    s3.pipe_file(f"{bucket}/out/.holder.json", json.dumps(holder).encode())


def test_a_lease_outlives_an_outage(s3, bucket, link, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_S", 0.6)
    monkeypatch.setattr(faults, "OUTAGE_S", 0)
    with lock.holding(f"{bucket}/out") as claim:
        link.cut()
        time.sleep(0.7)
        link.mend()
        mended = time.time()
        wait_until(lambda: lease_of(s3, bucket)["renewed"] > mended, 20)
        claim.check()
    assert not s3.exists(f"{bucket}/out")


def test_a_late_renewal_leaves_the_next_jobs_lease(s3, bucket, monkeypatch):
    checked, check = threading.Event(), lock.Claim.check

    def overtaken(claim):
        check(claim)
        if threading.current_thread() is not threading.main_thread():
            take_over(s3, bucket)
            checked.set()

    monkeypatch.setattr(lock, "LEASE_S", 0.6)
    monkeypatch.setattr(lock.Claim, "check", overtaken)
    with lock.holding(f"{bucket}/out"):
        assert checked.wait(20)
        monkeypatch.setattr(lock, "LEASE_S", 60)  # so that leaving waits for the renewal
    assert lease_of(s3, bucket)["token"] == "t"


def after_the_first_file_of_primaries(monkeypatch, event):
    write, events = storage.write_whole, [event]

    def watched(location, *pieces):
        write(location, *pieces)
        if "/primaries/c." in location and events:
            events.pop()()

    monkeypatch.setattr(storage, "write_whole", watched)


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
def test_a_run_waits_out_an_outage(cli, bucket, link, clean_run, monkeypatch):
    def outage():
        link.cut()
        threading.Timer(1, link.mend).start()

    after_the_first_file_of_primaries(monkeypatch, outage)
    done = cli(*command(bucket), "--chunk-cmps", 4)
    assert done.status == 0, done.err
    assert done.err.count("does not answer; waiting") == 1
    assert_same_result(f"{bucket}/out", clean_run)


def test_a_job_that_lost_its_lease_writes_nothing_more(cli, s3, bucket, monkeypatch):
    left = {}

    def lose():
        take_over(s3, bucket)
        left.update(s3.find(bucket, detail=True))

    after_the_first_file_of_primaries(monkeypatch, lose)
    done = cli(*command(bucket), "--chunk-cmps", 4, "--workers", 1)
    assert (done.status, "no longer holds" in done.err) == (1, True)
    assert s3.find(bucket, detail=True) == left


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
def test_a_survey_in_shards_grows_on_s3(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr("demultiple.store.chunking.MOST_FILES", 2)
    samples, cdp = np.random.default_rng(0).standard_normal((56, 100), "f4"), np.arange(56) // 8 + 1
    inputs = [
        save(tmp_path / name, samples[own], cdp=cdp[own], offset=np.arange(56)[own] % 8 * 100)
        for name, own in (("old.sgy", cdp != 2), ("new.sgy", cdp == 2))
    ]
    options = {"nmo_applied": True, "methods": ["groundroll-lowcut"], "chunk_cmps": 2}
    demultiple.run(inputs[0], f"{bucket}/out", **options)
    assert demultiple.run(inputs, f"{bucket}/out", **options).cmps_computed == 1
    demultiple.run(inputs, tmp_path / "fresh", profile=f"{bucket}/out/profile.json", **options)
    assert_same_result(f"{bucket}/out", tmp_path / "fresh")
    assert not storage.listing(f"{bucket}/out/result.zarr/progress/earlier")


def test_zarr_writes_nothing_without_the_lease_either(s3, bucket):
    with lock.holding(f"{bucket}/out"):
        take_over(s3, bucket)
        with pytest.raises(lock.LostClaimError):
            zarr.create_group(UrlStore(f"{bucket}/out/result.zarr"))
    assert storage.listing(f"{bucket}/out") == [".holder.json"]


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("order", ["cmp", "random"])
def test_an_export_to_s3_goes_part_by_part(cli, s3, bucket, monkeypatch, order):
    random, cdp = np.random.default_rng(0), np.repeat(np.arange(1, 41), 20)
    cdp = random.permutation(cdp) if order == "random" else cdp
    save("a.sgy", random.standard_normal((800, 4000), "f4"), cdp=cdp, offset=np.arange(800))
    cli("run", "a.sgy", "-o", "out", "--nmo-applied", "--method", "none", "--chunk-cmps", 4)
    monkeypatch.setattr(drafts, "PART_BYTES", 5 * 2**20)
    monkeypatch.setattr(drafts, "HELD_BYTES", 10 * 2**20)
    if order == "cmp":
        monkeypatch.setattr("tempfile.tempdir", "no such folder")
    done = cli("export", "out", "primaries", "-o", f"{bucket}/p[1].sgy", "--workers", 1)
    assert done.status == 0, done.err
    assert s3.cat_file(f"{bucket}/p[1].sgy")[3600:] == Path("a.sgy").read_bytes()[3600:]
    assert s3.info(f"{bucket}/p[1].sgy")["ETag"].endswith('-3"')


def test_an_upload_is_whole_or_absent(s3, bucket):
    file, half = f"{bucket}/p.sgy", memoryview(b"new ")
    s3.pipe_file(file, b"earlier")
    with pytest.raises(demultiple.RunError, match="gaps"), drafts.pieced_file(file, 8) as put:
        put([(4, half)]), put([(4, half)])
    assert s3.cat_file(file) == b"earlier"
    assert not s3.list_multipart_uploads(bucket.removeprefix("s3://"))
    with drafts.pieced_file(file, 8) as put:
        put([(4, half)]), put([(0, half)]), put([(0, half)])
        assert s3.cat_file(file) == b"earlier"
    assert s3.cat_file(file) == b"new new "


def test_a_pattern_on_s3(s3, bucket):
    for name in ("line[7]/a10.sgy", "line[7]/a9.sgy", "line7/a1.sgy"):
        s3.pipe_file(f"{bucket}/{name}", b"x")
    found = expanded([f"{bucket}/line[7]/a*.sgy"], f"{bucket}/out")
    assert found == [f"{bucket}/line[7]/a9.sgy", f"{bucket}/line[7]/a10.sgy"]


@pytest.mark.long
def test_a_killed_run_on_s3_goes_on_at_once(cli, processes, s3, bucket, clean_run):
    run = processes.start("demultiple", *command(bucket), "--chunk-cmps", 1, "--workers", 1)
    wait_until(lambda: s3.exists(f"{bucket}/out/result.zarr/primaries/c.3.0.0"))
    run.kill()
    run.wait()
    assert cli(*command(bucket), "--chunk-cmps", 1).status == 0
    assert_same_result(f"{bucket}/out", clean_run)


def test_a_missing_object_or_bucket_is_bad_input(cli, bucket, line):
    cli("info", f"{bucket}/absent.sgy").refused("no such file")
    cli("run", line.gathers, "--nmo-applied", "-o", "s3://absent-bucket/out").refused(
        "cannot write"
    )


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:sec/ret@bucket/a.sgy", "s3://bucket/a.sgy"),
        ("ftp://me:p@ss@host/a.sgy", "ftp://host/a.sgy"),
        ("https://host/a.sgy?X-Amz-Signature=abc&token=def", "https://host/a.sgy?&"),
        ("s3://bucket/line@2ms.sgy", "s3://bucket/line@2ms.sgy"),
    ],
)
def test_credentials_in_urls_are_hidden(url, shown):
    assert redacted(f"cannot read {url} now") == f"cannot read {shown} now"


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
def test_a_lines_prediction_on_s3(s3, bucket, tmp_path):
    settings = {"srme.form": "line", "srme.gain_power": 0.5}
    local = Line.of(ShotLine.small().records()).run(tmp_path / "local", settings=settings)
    s3.put(f"{local.folder}.sgy", f"{bucket}/shots.sgy")
    demultiple.run(f"{bucket}/shots.sgy", f"{bucket}/out", methods=["srme"], settings=settings)
    assert_same_result(f"{bucket}/out", local.folder)
    assert not [name for name in s3.find(f"{bucket}/out") if ".srme-work" in name]
