import csv
import os
import shutil
from pathlib import Path

import pytest

from demultiple.files import patterns
from demultiple.runs.catalog import Catalog
from processes import wait_until
from support import ROOT, SMALL_LINE, record, save, traces_of

CATALOG = """surveys:
  - {input: absent.sgy, output: "=cmd", velocity: line.par}
  - input: line.sgy
    output: out/line
    velocity: line.par
    flow: flows\\gentle.yaml
"""


@pytest.fixture
def folder(cli, line):
    Path("surveys/flows").mkdir(parents=True)
    shutil.copy(line.gathers, "surveys"), shutil.copy(line.picks, "surveys")
    Path("surveys/flows/gentle.yaml").write_text("steps: [hampson]")
    Path("surveys/catalog.yaml").write_bytes(CATALOG.replace("\n", "\r\n").encode("utf-16"))
    return Path("surveys")


def history(folder):
    file = folder / "catalog.history.csv"
    return list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []


@pytest.mark.usefixtures("no_report")
def test_one_failure_does_not_stop_the_rest_and_history_is_kept(cli, folder):
    first = cli("reprocess", folder / "catalog.yaml")
    assert first.status == 1
    assert "absent.sgy: no such file" in first.out
    assert "hampson" in record(folder / "out/line")["flow"]["steps"][0]
    assert "0 CMPs computed, 12 reused" in cli("reprocess", folder / "catalog.yaml").out

    (folder / "flows/gentle.yaml").write_text("steps: [none]")
    last = cli("reprocess", folder / "catalog.yaml")
    rows = history(folder)
    assert [row["status"] for row in rows] == ["failed", "ok"] * 3
    assert float(rows[5]["pm_output"]) < float(rows[1]["pm_output"])
    assert f"last run: {float(rows[3]['pm_output']):.2f}" in last.out
    assert rows[0]["survey"] == "'=cmd"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("survey: []", "Did you mean 'surveys'"),
        ("surveys: [{input: a, output: b, velocty: c}]", "Did you mean 'velocity'"),
        ("surveys: [{input: a}]", "output"),
        ("surveys: [{input: a, output: b}, {input: c, output: ./b}]", "output of an earlier"),
        ("surveys: [{input: *.sgy, output: b}]", "in quotes"),
        ('surveys: [{input: "C:\\data", output: b}]', "single quotes"),
        ("```yaml\nsurveys: []\n```", "remove the lines"),
    ],
)
def test_a_bad_catalog_is_refused(cli, text, cause):
    Path("catalog.yaml").write_text(text)
    cli("reprocess", "catalog.yaml").refused(cause)


def test_the_check_finds_a_bad_method_before_the_night(cli):
    Path("catalog.yaml").write_text("surveys: [{input: a, output: b, method: hampson.}]")
    cli("reprocess", "catalog.yaml", "--check").refused("b: ", "Did you mean 'hampson'")


def test_an_accent_may_be_typed_in_either_way(tmp_path):
    (tmp_path / "\u00e9.sgy").touch()
    (tmp_path / "c.yaml").write_text("surveys: [{input: e\u0301.sgy, output: b}]", "utf-8")
    assert os.path.exists(*Catalog.load(tmp_path / "c.yaml").surveys["b"]["inputs"])


@pytest.fixture
def no_wait(monkeypatch):
    monkeypatch.setattr(patterns, "QUIET_S", 0)


@pytest.mark.usefixtures("no_report", "no_wait")
def test_a_pattern_takes_in_new_files(cli):
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    Path("north[1]/shots").mkdir(parents=True)
    Path("north[1]/catalog.yaml").write_text(
        "surveys: [{input: shots/*.sgy, output: out, nmo_applied: true, method: none}]"
    )
    cli("reprocess", "north[1]/catalog.yaml", "--check").refused("*.sgy", "matches no file")
    assert "matches no file" in cli("reprocess", "north[1]/catalog.yaml").out
    for name, own, total in (("9", cdp <= 8, 8), ("10", cdp > 8, 12)):
        save(f"north[1]/shots/{name}.sgy", samples[own], cdp=cdp[own], offset=offset[own])
        assert cli("reprocess", "north[1]/catalog.yaml").status == 0
        assert record("north[1]/out")["cmps_total"] == total
    assert [Path(file).stem for file in record("north[1]/out")["inputs"]] == ["9", "10"]


@pytest.mark.usefixtures("no_wait")
@pytest.mark.parametrize(
    ("inputs", "found"),
    [
        ("a[12].sgy", "a[12].sgy"),
        ("a[21].sgy", "a1.sgy a2.sgy"),
        ("a?.sgy a1*", "a1.sgy a2.sgy a10.sgy"),
        ("a?.sgy a1.sgy", "a2.sgy a1.sgy"),
        ("*/*.sgy", "day1/b.sgy"),
        ("**/b.sgy", "b.sgy day1/b.sgy day1/late/b.sgy"),
        ("absent.sgy", "absent.sgy"),
    ],
)
def test_what_a_pattern_stands_for(tmp_path, inputs, found):
    names = "a1.sgy a2.sgy a10.sgy a[12].sgy a11.sgy.part b.sgy day1/b.sgy day1/._b.sgy"
    for name in [*names.split(), "day1/late/b.sgy", "out/b.sgy"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x")
    files = patterns.expanded([str(tmp_path / n) for n in inputs.split()], str(tmp_path / "out"))
    assert [os.path.relpath(file, tmp_path) for file in files] == found.split()


def test_a_file_that_is_being_copied_waits_for_the_next_run(tmp_path, monkeypatch, caplog):
    for name, content in (("whole", "x"), ("growing", "x"), ("empty", "")):
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(patterns.time, "sleep", lambda _: (tmp_path / "growing").write_text("xx"))
    assert patterns.expanded([str(tmp_path / "*")], "out") == [str(tmp_path / "whole")]
    assert "growing is empty or still being written" in caplog.text


def test_a_schedule_runs_until_sigterm(cli, folder, processes):
    cli("reprocess", folder / "catalog.yaml", "--cron", "nightly").refused("--cron")
    service = processes.start(
        "demultiple", "reprocess", folder / "catalog.yaml", "--cron", "* * * * * *"
    )
    wait_until(lambda: len(history(folder)) >= 4)
    service.terminate()
    assert service.wait() == 0
    assert "Traceback" not in service.output()


@pytest.mark.usefixtures("no_report")
def test_the_example_catalog_runs(cli, line):
    shutil.copy(ROOT / "workflows/catalog.yaml", ".")
    shutil.copy(line.gathers, "line12.sgy"), shutil.copy(line.picks, "line12.par")
    assert cli("reprocess", "catalog.yaml").status == 0
    assert record("out/line12-gentle")["flow"]["steps"][0]["hampson"]["reject_ms"] == 100
