"""The flows that ship in the package."""

import json
import shutil
from pathlib import Path

import pytest

from demultiple import Flow, InputError
from demultiple.flows import ready_flows
from demultiple.methods import Conditioner
from demultiple.runs.catalog import Catalog
from support import ROOT

NO_METHOD = "steps: [none]"


def methods_of(flow):
    return [step.name for step in Flow.load(flow).steps]


def test_each_loads_by_name_and_from_its_one_copy_under_workflows(tmp_path):
    assert {"marine-best", "marine-raw", "land", "land-raw", "thesis/hybrid"} < set(ready_flows())
    for name, location in ready_flows().items():
        path = ROOT / "workflows" / f"{name}.yaml"
        assert path.samefile(location)
        assert Flow.load(name) == Flow.load(path) == Flow.load(shutil.copy(path, tmp_path))
        assert not name.startswith("thesis/") or methods_of(name) == [path.stem]


def test_only_the_flows_for_raw_shots_have_conditioners():
    for name in ready_flows():
        conditions = any(isinstance(step, Conditioner) for step in Flow.load(name).steps)
        assert conditions == name.endswith("-raw"), name


def test_a_file_of_that_name_wins_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ready = Flow.load("land")
    Path("marine-best").write_text(NO_METHOD)
    Path("land").mkdir()
    assert methods_of("marine-best") == ["none"]
    assert Flow.load("land") == ready


@pytest.mark.parametrize("typed", ["marine-bset", "marine-best.yaml", "/nowhere/marine_best"])
def test_an_unknown_name_is_refused_with_the_nearest_and_the_rest(typed):
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'marine-best'.*thesis/fk"):
        Flow.load(typed)


def test_a_catalog_looks_beside_itself_and_then_in_the_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ready = Flow.load("land")
    Path("plans").mkdir()
    for path in ("land", "plans/marine-best"):
        Path(path).write_text(NO_METHOD)
    surveys = [{"input": "a.sgy", "output": name, "flow": name} for name in ("land", "marine-best")]
    Path("plans/all.yaml").write_text(json.dumps({"surveys": surveys}))
    loaded = Catalog.load("plans/all.yaml").surveys
    assert Flow.load(loaded["land"]["flow"]) == ready
    assert methods_of(loaded["marine-best"]["flow"]) == ["none"]


def test_the_commands_take_and_list_the_names(cli, line):
    listed = cli("methods").out.replace(",", " ").split()
    assert set(ready_flows()) < set(listed)
    options = (line.gathers, "--velocity", line.picks, "--flow", "thesis/fk")
    assert cli("run", *options, "-o", "out").status == 0
    assert Flow.from_dict(json.loads(Path("out/run.json").read_text())["flow"]).max_stretch == 3
    assert cli("probe", *options, "-o", "probed", "--cmps", 1).status == 0
    assert json.loads(Path("probed/probe.json").read_text())["flows"][0]["name"] == "thesis/fk"
