import json
from pathlib import Path

import numpy as np
import pytest

from demultiple import Flow
from demultiple.flow import planned_alone
from demultiple.methods import Profile
from demultiple.quality.probe import Score, probe_gather
from demultiple.runs.sampling import high_fold_rows
from demultiple.synthetic import MarineLine
from support import after_nmo, flow_of, record

INSIDE = {"pass_ms": -30, "reject_ms": 5, "keep_flat": False}


@pytest.mark.parametrize(
    ("flow", "damages"),
    [(Flow(), False), (flow_of("fk"), False), (flow_of("hampson", **INSIDE), True)],
)
def test_the_figures_are_near_the_true_shares(flow, damages):
    model = MarineLine(seed=3).model(1)
    gathers = model.gathers
    velocity = model.velocity.at(1, gathers.times)
    events, plain = probe_gather(
        planned_alone(flow, Profile.of(gathers), velocity is None), gathers, velocity
    )
    score = Score(tuple(events))

    deep = gathers.times > 2 * plain.corrected.first_reflection[0]
    true, before, after = (part[..., deep].ravel() for part in after_nmo(flow, model))
    kept, left = np.linalg.lstsq(np.transpose([true, before - true]), after)[0]
    assert score.primary_kept == pytest.approx(kept, abs=0.1)
    assert score.multiple_left == pytest.approx(left, abs=0.1)
    assert score.damages_primaries == damages


def test_rivals_are_ranked_and_the_winner_runs(cli, line):
    Path("<b>inside.yaml").write_text(json.dumps({"steps": [{"hampson": INSIDE}]}))
    done = cli(
        "probe",
        line.gathers,
        "--velocity",
        line.picks,
        "--flow",
        "<b>inside.yaml",
        "--method",
        "none",
        "--method",
        "hybrid",
        "--set",
        "hybrid.reject_ms=70,250",
    )
    flows = json.loads(Path("probe/probe.json").read_text())["flows"]
    names = ["hybrid reject_ms=70", "hybrid reject_ms=250", "none", "<b>inside.yaml"]
    assert [flow["name"] for flow in flows] == names
    assert (flows[2]["primary_kept"], flows[2]["multiple_left"]) == (1, 1)
    assert done.out.count("DAMAGES PRIMARIES") == 1
    assert "<b>" not in Path("probe/probe.html").read_text()
    cli("run", line.gathers, "-o", "out", "--velocity", line.picks, "--flow", "probe/best.yaml")
    assert record("out")["flow"]["steps"][0]["hybrid"]["reject_ms"] == 70
    assert record("out")["verdict"] == flows[0]["verdict"] == "improved"
    assert [flow["verdict"] for flow in flows[2:]] == ["unchanged", "damaged"]


def test_a_damaging_flow_never_wins_and_its_run_says_so(cli, line):
    words = (line.gathers, "--velocity", line.picks)
    harmful = (*words, *(f"--set=hybrid.{key}={value}" for key, value in INSIDE.items()))
    assert cli("probe", *words).status == 0
    assert "every flow tried damages" in cli("probe", *harmful).err
    assert not Path("probe/best.yaml").exists()
    assert "damages primaries" in cli("run", *harmful, "-o", "out").err
    assert "Verdict: damaged. This flow damages primaries." in Path("out/report.html").read_text()


def test_the_page_names_the_winner_and_its_form(cli, line):
    done = cli(
        "probe", line.gathers, "--velocity", line.picks, "--flow", "marine-best", "--cmps", 1
    )
    assert "Best: marine-best" in done.out
    page = Path("probe/probe.html").read_text()
    for said in ("Best: marine-best", "probe/best.yaml", "for flat layers"):
        assert said in page
    assert Flow.load("probe/best.yaml") == Flow.load("marine-best")


def test_bad_requests(cli, line):
    command = ("probe", line.gathers, "--velocity", line.picks)
    cli(*command, "--set", "fk.reject_ms=1,2").refused("not probed")
    cli(*command, "--method", "hybird").refused("hybrid")
    cli("probe", line.gathers).refused("--velocity")
    Path("mine").mkdir()
    Path("mine/notes").touch()
    cli(*command, "-o", "mine").refused("something else")
    cli(*command, "-o", "mine/notes").refused("is a file")
    cli("demo", "-o", "mine").refused("something else (notes)")
    assert [path.name for path in Path("mine").iterdir()] == ["notes"]


def test_gathers_of_high_fold():
    fold = np.array([5, 20, 32, *[40] * 16, 400])
    assert high_fold_rows(fold).tolist() == list(range(2, 20))
    assert high_fold_rows(fold, share=0.5).tolist() == list(range(1, 20))
    assert high_fold_rows(fold, among=fold < 30).tolist() == [1]
