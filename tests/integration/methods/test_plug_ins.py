"""Methods of another package, found through its entry points."""

import sys
from importlib import import_module

import numpy as np
import pytest

import demultiple
from support import record

MODULE = '''
from pydantic import Field

from demultiple.methods import GatherStep, Step


class Share(Step):
    """Removes a share of every sample."""

    name = "share"
    before_nmo = True
    share: float = Field(0.5, description="how much to remove")

    def unwanted(self, windowed, profile):
        return self.share * windowed.gathers.amplitude


class Twice(Step):
    """Removes twice what another step would."""

    name = "twice"
    before_nmo = True
    inner: Step = Share()

    def unwanted(self, windowed, profile):
        return 2 * self.inner.unwanted(windowed, profile)


class FarTraces(GatherStep):
    """Removes the traces beyond an offset."""

    name = "far-traces"
    before_nmo = True
    beyond: float = 0

    def unwanted_in(self, gather, profile):
        return gather.traces * (gather.distances > self.beyond)[:, None]
'''
ENTRY_POINTS = """
[demultiple.methods]
share = my_methods:Share
twice = my_methods:Twice
far-traces = my_methods:FarTraces
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The file of entry points of a package that is laid out as pip would install it."""
    metadata = tmp_path / "site" / "my_methods-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my-methods\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    (metadata.parent / "my_methods.py").write_text(MODULE)
    monkeypatch.syspath_prepend(metadata.parent)
    yield metadata / "entry_points.txt"
    sys.modules.pop("my_methods", None)


@pytest.mark.usefixtures("installed")
def test_they_have_help_settings_and_runs(cli, line):
    assert "Removes the traces beyond an offset." in cli("methods").out
    assert "how much to remove" in cli("methods", "share").out
    done = cli(
        "run",
        line.gathers,
        "-o",
        "out",
        "--velocity",
        line.picks,
        "--method",
        "share",
        "--method",
        "far-traces",
        "--set",
        "share.share=0.25",
        "--set",
        "far-traces.beyond=1000",
    )
    assert done.status == 0, done.err
    assert record("out")["flow"]["steps"][0] == {"share": {"share": 0.25}}
    survey = demultiple.open_survey("out")
    near = np.abs(survey.trace_offset.values[..., None]) <= 1000
    assert 0 < near.mean() < 1
    expected = 0.75 * survey.amplitude.values * near
    np.testing.assert_allclose(demultiple.open_result("out").primaries, expected, atol=1e-6)


@pytest.mark.usefixtures("no_report")
def test_a_new_version_new_code_or_a_nested_setting_is_computed_again(installed, line, tmp_path):
    def computed(share):
        sys.modules.pop("my_methods", None)
        package = import_module("my_methods")
        flow = demultiple.Flow(steps=(package.Twice(inner=package.Share(share=share)),))
        done = demultiple.run(line.gathers, tmp_path / "out", flow=flow, velocity=line.picks)
        assert done.flow["steps"] == [{"twice": {"inner": {"share": share}}}]
        return done.cmps_computed

    assert [computed(0.1), computed(0.1), computed(0.2)] == [12, 0, 12]
    metadata = installed.with_name("METADATA")
    metadata.write_text(metadata.read_text().replace("1.0", "1.1"))
    assert computed(0.2) == 12
    (tmp_path / "site/my_methods.py").write_text(MODULE.replace("2 * self", "1.5 * self"))
    assert computed(0.2) == 12


@pytest.mark.parametrize("target", ["my_methods:Share", "my_methods:Field"])
def test_an_entry_point_must_be_a_step_of_its_name(cli, installed, target):
    installed.write_text(f"[demultiple.methods]\nmine = {target}\n")
    cli("methods", "mine").refused(target, "not a Step named 'mine'")
