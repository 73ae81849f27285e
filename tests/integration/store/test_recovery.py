"""Runs that are killed, damaged or changed, each compared with a clean run."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray

import demultiple
from demultiple import InputError, VelocityField, VelocityFunction
from demultiple.files import storage
from demultiple.runs import history
from processes import chunks_written, wait_until
from support import assert_same_result, in_file_order, read_segy, record, snapshot

HALF = 75  # of the long line's chunks


@pytest.mark.parametrize(
    "how",
    [
        "SIGKILL",
        pytest.param("SIGINT", marks=pytest.mark.long),
        pytest.param("SIGTERM", marks=pytest.mark.long),
    ],
)
def test_a_run_stopped_halfway_goes_on(cli, processes, long_line, how):
    how = signal.Signals[how]  # Windows has no SIGKILL, and must still be able to load this file.
    run = processes.start("demultiple", *long_line.command("out"), preexec_fn=_allow_interrupts)
    wait_until(lambda: chunks_written("out/result.zarr", "primaries") >= HALF)
    run.send_signal(how)
    assert run.wait() == (-how if how == signal.SIGKILL else 1)
    assert "Traceback" not in run.output()

    with pytest.raises(InputError, match="unfinished"):
        demultiple.open_result("out")
    cli("export", "out", "stack", "-o", "s.sgy").refused("unfinished", "demultiple run")
    assert cli(*long_line.command("out")).status == 0
    assert 0.3 * 1200 <= record("out")["cmps_reused"] < 1200
    assert_same_result("out", long_line.clean)
    assert not list(Path("out").rglob("*.partial"))


def _allow_interrupts():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell would have it ignored


@pytest.mark.long
def test_a_killed_ingest_goes_on(cli, processes, long_line):
    command = ("ingest", long_line.gathers, "-o", "s.zarr", "--chunk-cmps", 1)
    ingest = processes.start("demultiple", *command)
    wait_until(lambda: chunks_written("s.zarr", "amplitude") >= 400)
    ingest.kill()
    ingest.wait()
    cli("run", "s.zarr", "-o", "out", "--nmo-applied").refused("unfinished")
    early = Path("s.zarr/amplitude/c.3.0.0")
    written = early.stat().st_mtime_ns
    assert cli(*command).status == 0
    assert early.stat().st_mtime_ns == written
    np.testing.assert_array_equal(in_file_order("s.zarr"), read_segy(long_line.gathers))


@pytest.mark.long
def test_a_write_that_fails_is_reported_and_made_good(cli, processes, long_line):
    import resource  # Windows has none.

    def no_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    cli("ingest", long_line.gathers, "-o", "out/survey.zarr", "--chunk-cmps", 8)
    run = processes.start("demultiple", *long_line.command("out"), preexec_fn=no_large_files)
    assert run.wait() == 1
    assert "File too large" in run.output()
    assert "run the same command again" in run.output()
    assert cli(*long_line.command("out")).status == 0
    assert_same_result("out", long_line.clean)


@pytest.mark.usefixtures("no_report")
def test_a_passing_fault_is_retried(cli, line, clean_run, monkeypatch):
    works, faults = storage.write_whole, ["/amplitude/", "/primaries/", "/pm_input/"]

    def flaky(location, *pieces):
        for fault in [fault for fault in faults if fault in location]:
            faults.remove(fault)
            raise OSError(5, "Input/output error")
        works(location, *pieces)

    monkeypatch.setattr(storage, "write_whole", flaky)
    assert cli("run", line.gathers, "-o", "out", "--velocity", line.picks).status == 0
    assert not faults
    assert_same_result("out", clean_run)


@pytest.mark.parametrize(
    "harm", [lambda file: os.truncate(file, 9), os.remove], ids=["cut", "lost"]
)
@pytest.mark.parametrize(
    ("file", "computed"),
    [
        ("result.zarr/primaries/c.1.0.0", 4),
        ("result.zarr/stack/c.2.0", 4),
        ("result.zarr/pm_output/c.0", 12),
        ("result.zarr/cmp/c.0", 12),
        ("result.zarr/progress/stored_bytes/c.0", 12),
        ("survey.zarr/amplitude/c.1.0.0", 0),
        ("survey.zarr/fold/c.0", 0),
        ("survey.zarr/file_header/c.0", 0),
    ],
)
@pytest.mark.usefixtures("no_report")
def test_a_damaged_file_is_refused_and_then_mended(cli, line, clean_run, harm, file, computed):
    command = ("run", line.gathers, "--velocity", line.picks, "--chunk-cmps", 4, "-o", "out")
    shutil.copytree(clean_run, "out")
    harm(Path("out", file))
    cli("export", "out", "primaries", "-o", "p.sgy").refused("Repeat the")
    assert cli(*command).status == 0
    assert record("out")["cmps_computed"] == computed
    assert_same_result("out", clean_run)
    assert cli("export", "out", "primaries", "-o", "p.sgy").status == 0


def _zeroed(file):
    file.write_bytes(bytes(file.stat().st_size))


@pytest.mark.parametrize(
    ("harm", "files", "computed"),
    [
        (lambda file: os.truncate(file, 0), ["result.zarr/zarr.json", "run.json"], 12),
        (lambda file: os.truncate(file, 99), ["survey.zarr/zarr.json", "profile.json"], 0),
        (_zeroed, ["result.zarr/stack/zarr.json", "survey.zarr/live/zarr.json"], 0),
        (_zeroed, ["result.zarr/primaries/c.1.0.0", "survey.zarr/amplitude/c.2.0.0"], 4),
        (_zeroed, ["*.zarr/zarr.json", "*.zarr/progress/*/*.*", "*.json"], 12),
    ],
)
@pytest.mark.usefixtures("no_report")
def test_files_torn_by_a_power_loss_are_mended(cli, line, clean_run, harm, files, computed):
    shutil.copytree(clean_run, "out")
    for pattern in files:
        assert [harm(file) for file in Path("out").glob(pattern)]
    if "zarr/zarr.json" in files[0]:
        cli("export", "out", "stack", "-o", "s.sgy").refused("damaged zarr.json", "Repeat the")
    done = cli("run", line.gathers, "--velocity", line.picks, "--chunk-cmps", 4, "-o", "out")
    assert done.status == 0, done.err
    assert record("out")["cmps_computed"] == computed
    assert_same_result("out", clean_run)
    for store in ("survey.zarr", "result.zarr"):
        own = xarray.open_zarr(f"out/{store}", consolidated=False)
        xarray.testing.assert_equal(own, xarray.open_zarr(clean_run / store))


def test_an_empty_root_is_ours_only_if_nothing_else_is_there(cli, line):
    for folder in ("begun.zarr", "other.zarr", "other.zarr/theirs"):
        Path(folder).mkdir()
        Path(folder, "zarr.json").touch()
    assert cli("ingest", line.gathers, "-o", "begun.zarr").status == 0
    cli("ingest", line.gathers, "-o", "other.zarr", "--overwrite").refused("not a survey store")


def test_data_reach_the_disk_before_the_ledger_says_so(cli, line, monkeypatch):
    events, fsync, replace = [], os.fsync, os.replace

    def syncing(descriptor):
        fsync(descriptor)
        events.append(os.fstat(descriptor).st_ino)

    def replacing(draft, file):
        if str(file).endswith(("fingerprint/c.0", ".zarr/zarr.json")):
            assert os.stat(draft).st_ino in events
            events.append(Path(file).parent.name)
        replace(draft, file)

    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", replacing)
    assert cli("ingest", line.gathers, "-o", "s.zarr").status == 0
    recorded = len(events) - 1 - events[::-1].index("fingerprint")
    for path in (Path("s.zarr/amplitude/c.0.0.0"), Path("s.zarr/amplitude")):
        assert path.stat().st_ino in events[:recorded]
    assert "s.zarr" in events[recorded:]


@pytest.mark.usefixtures("no_report")
def test_another_release_computes_everything_again(cli, line, clean_run, monkeypatch):
    shutil.copytree(clean_run, "out")
    monkeypatch.setattr("demultiple.store.ledger.__version__", "0.1.1")
    cli("run", line.gathers, "--velocity", line.picks, "--chunk-cmps", 4, "-o", "out")
    assert record("out")["cmps_computed"] == 12


def test_a_result_does_not_open_beside_a_survey_that_has_changed(cli, line, clean_run):
    shutil.copytree(clean_run, "out")
    cli("ingest", line.primaries, "-o", "out/survey.zarr", "--overwrite")
    with pytest.raises(InputError, match="is not the survey that"):
        demultiple.open_result("out")
    shutil.rmtree("out/survey.zarr")
    assert_same_result("out", clean_run)


@pytest.mark.long
def test_a_second_run_is_told_who_holds_the_folder(cli, processes, long_line):
    first = processes.start("demultiple", *long_line.command("out"))
    wait_until(lambda: chunks_written("out/result.zarr", "primaries"))
    first.send_signal(signal.SIGSTOP)
    cli(*long_line.command("out", "--method", "none")).refused(f"held by process {first.pid}")
    first.send_signal(signal.SIGCONT)
    assert first.wait() == 0
    assert_same_result("out", long_line.clean)


@pytest.mark.long
def test_settings_changed_back_after_a_kill_trust_no_rewritten_chunk(cli, processes, long_line):
    cli(*long_line.command("out"))
    file = Path("out/result.zarr/primaries/c.20.0.0")
    written = file.stat().st_mtime_ns
    other = processes.start("demultiple", *long_line.command("out", "--method", "hampson"))
    wait_until(lambda: file.stat().st_mtime_ns != written)
    other.kill()
    other.wait()
    cli(*long_line.command("out"))
    assert_same_result("out", long_line.clean)


@pytest.mark.usefixtures("no_report")
def test_only_what_a_velocity_function_affects_is_recomputed(long_line, tmp_path):
    def run(folder, last):
        speeds = {1: 2400, 300: 2450, 600: 2500, 900: 2550, 1200: last}
        field = VelocityField(
            [VelocityFunction([0.4, 2], [1500, v], cmp) for cmp, v in speeds.items()]
        )
        return demultiple.run(long_line.gathers, tmp_path / folder, velocity=field).cmps_computed

    assert run("out", 2600) == 1200
    assert run("out", 2600) == 0
    assert 0.24 <= run("out", 2650) / 1200 <= 0.32
    run("clean", 2650)
    assert_same_result(tmp_path / "out", tmp_path / "clean")


@pytest.mark.usefixtures("no_report")
def test_a_changed_input_is_noticed_even_with_its_old_time(cli, line):
    shutil.copy(line.gathers, "a.sgy")
    command = ("run", "a.sgy", "--velocity", line.picks, "--chunk-cmps", 4, "-o")
    cli(*command, "out")
    status = os.stat("a.sgy")
    with open("a.sgy", "r+b") as file:
        file.seek(-400, os.SEEK_END)
        file.write(bytes(4))
    os.utime("a.sgy", ns=(status.st_atime_ns, status.st_mtime_ns))
    cli(*command, "out"), cli(*command, "clean")
    assert record("out")["cmps_computed"] == 1
    assert_same_result("out", "clean")


@pytest.mark.parametrize("setting", ["hybrid.reliability=2", "hybrid.moveout_step_ms=0.001"])
def test_bad_settings_leave_the_earlier_result(cli, line, clean_run, setting):
    command = ("run", line.gathers, "-o", "out", "--velocity", line.picks)
    shutil.copytree(clean_run, "out")
    before = snapshot("out")
    cli(*command, "--set", setting).refused("hybrid")
    cli(*command, "--set", setting, "--chunk-cmps", 3, "--overwrite").refused("hybrid")
    after = snapshot("out")
    assert all(after[path] == before[path] for path in before if "survey" not in str(path))
    assert cli("export", "out", "stack", "-o", "s.sgy").status == 0


def test_a_newer_format_is_refused_by_name(cli, line, clean_run):
    command = ("run", line.gathers, "-o", "out", "--velocity", line.picks)
    shutil.copytree(clean_run, "out")
    root = json.loads(Path("out/result.zarr/zarr.json").read_text())
    root["attributes"] |= {"format_version": 99, "demultiple_version": "7.0"}
    Path("out/result.zarr/zarr.json").write_text(json.dumps(root))
    before = snapshot("out")
    for words in (command, ("export", "out", "stack", "-o", "s.sgy"), ("info", "out")):
        cli(*words).refused("version 99", "demultiple 7.0")
    assert snapshot("out") == before


@pytest.mark.parametrize("left", ["", "finished,survey\n2026-01-01,line"])
def test_a_history_that_was_cut_short_gets_its_next_row_whole(tmp_path, left):
    (file := tmp_path / "history.csv").write_text(left)
    history.append(str(file), {"finished": "today", "survey": "line", "status": "ok"})
    rows = file.read_text().splitlines()
    assert rows[0].startswith("finished,survey")
    assert rows[-1].startswith("today,line,ok")
