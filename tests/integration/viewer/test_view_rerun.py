"""Edit in the viewer, save, and run the command shown: it gives what the preview showed."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import VelocityField, VelocityFunction, read_picks
from demultiple.formats.picks.writer import as_table
from demultiple.runs.assurance import Assurance
from demultiple.synthetic import ShotLine
from demultiple.viewer.scene import NO_PREVIEW, PREVIEW, Scene
from demultiple.viewer.session import Session, Workspace
from lines import Line
from support import SMALL_LINE, record, save, snapshot, traces_of

MODEL = SMALL_LINE.model()
ONE = VelocityField([VelocityFunction(*MODEL.velocity.functions[0].arrays())])


@pytest.fixture(autouse=True)
def _no_checks(no_report, monkeypatch):
    """They take most of the time that the report leaves."""
    monkeypatch.setattr("demultiple.jobs.run.check_run", lambda *_, **__: Assurance())


def opened(folder="out"):
    return Session(Workspace(str(Path(folder).absolute())))


def speed_up_a_pick(session, number, reach=2):
    session.go_to(str(number))
    session.set_reach(str(reach))
    times, velocities = (values.tolist() for values in Scene(session).picks().own)
    velocities[len(times) // 2] *= 1.06
    session.pick(session.row, times, velocities)


def previews(session):
    """The primaries of each CMP that has a preview, by row."""
    found, scene = {}, Scene(session)
    for number in session.run.axes.cmp:
        session.go_to(number)
        if (outcome := scene.outcome()).source == PREVIEW:
            found[session.row] = outcome.gather.primaries[0]
    return found


def rerun_equals_preview(cli, session, folder="out"):
    """Returns the rows that had a preview. All others must be as they were."""
    before, shown = demultiple.open_result(folder).load(), previews(session)
    session.save()
    done = cli(*shlex.split(session.saved.command)[1:])
    assert done.status == 0, done.err
    after = demultiple.open_result(folder).load()
    for row, primaries in shown.items():
        np.testing.assert_array_equal(after.primaries[row, : len(primaries)], primaries)
    assert any((after.primaries[row] != before.primaries[row]).any() for row in shown)
    far = np.setdiff1d(np.arange(len(after.cmp)), list(shown))
    for name in ("velocity", "primaries", "local_pm_output"):
        np.testing.assert_array_equal(after[name][far], before[name][far])
    return list(shown)


def write_survey(unit=1, scale=1, **words):
    samples, cdp, offset = traces_of(MODEL)
    if "inline" in words:
        words = {"inline": 10 + 2 * ((cdp - 1) // 4), "crossline": 20 + (cdp - 1) % 4}
    save("in.sgy", samples, cdp=cdp, offset=(scale * offset).round(), binary={3255: unit}, **words)


def write_picks(field):
    Path("picks.csv").write_text(as_table(field, "m"))
    return "picks.csv"


def two_functions(monkeypatch):
    write_survey()
    return write_picks(MODEL.velocity)


def one_function(monkeypatch):
    write_survey()
    return write_picks(ONE)


def auto(monkeypatch):
    write_survey()
    return "auto"


def metres_on_a_survey_in_feet(monkeypatch):
    write_survey(unit=2, scale=1 / 0.3048)
    return write_picks(MODEL.velocity)


def no_unit_declared(monkeypatch):
    write_survey(unit=0, scale=1 / 0.3048)
    return write_picks(MODEL.velocity)


def small_cube(monkeypatch):
    write_survey()
    save(
        "cube.sgy", MODEL.velocity.at(MODEL.gathers.cmp, MODEL.gathers.times), cdp=np.arange(1, 13)
    )
    return "cube.sgy"


def large_cube(monkeypatch):
    monkeypatch.setattr("demultiple.runs.given_picks._MOST_COPIED", 1000)
    return small_cube(monkeypatch)


def from_python(monkeypatch):
    write_survey()
    times, speeds = ONE.functions[0].arrays()
    functions = [VelocityFunction(list(times), list(speeds + n / 3), n) for n in (1, 7, 12)]
    return VelocityField(functions)


@pytest.mark.parametrize(
    "form",
    [
        two_functions,
        one_function,
        auto,
        metres_on_a_survey_in_feet,
        no_unit_declared,
        small_cube,
        large_cube,
        from_python,
    ],
)
def test_only_nearby_cmps_are_computed_again(cli, monkeypatch, form):
    velocity = form(monkeypatch)
    demultiple.run("in.sgy", "out", velocity=velocity, chunk_cmps=3)
    session = opened()
    speed_up_a_pick(session, 5)
    assert rerun_equals_preview(cli, session) == [3, 4, 5]
    assert record("out")["cmps_computed"] == 3
    assert "the 3 of the 12 CMPs" in session.saved.effect


@pytest.mark.parametrize("places", [[], [(10, 20), (10, 23), (14, 21)]])
def test_in_3d(cli, places):
    write_survey(inline=True)
    times, speeds = ONE.functions[0].arrays()
    functions = [VelocityFunction(times, speeds + x, None, i, x) for i, x in places]
    picks = write_picks(VelocityField(functions) if places else ONE)
    assert cli("run", "in.sgy", "-o", "out", "--velocity", picks, "--chunk-cmps", 2).status == 0
    session = opened()
    speed_up_a_pick(session, 1)
    assert rerun_equals_preview(cli, session) == [0, 1, 4, 5]
    assert record("out")["cmps_computed"] == 4


def test_a_second_round_keeps_the_first_and_can_take_it_back(cli, line, clean_run):
    shutil.copytree(clean_run, "out")
    session = opened()
    speed_up_a_pick(session, 2)
    rerun_equals_preview(cli, session)
    session.workspace.follow()
    session = Session(session.workspace)
    assert not previews(session)
    speed_up_a_pick(session, 11)
    session.go_to("2")
    session.drop_correction()
    assert rerun_equals_preview(cli, session) == [0, 1, 2, 9, 10, 11]
    assert record("out")["cmps_computed"] == 6
    first, last = (demultiple.open_result(folder).primaries[:9] for folder in (clean_run, "out"))
    np.testing.assert_array_equal(first, last)

    exact, table = (read_picks(f"out/edits-2/picks.{form}") for form in ("json", "csv"))
    where = MODEL.gathers.cmp, MODEL.gathers.times
    np.testing.assert_allclose(table.at(*where), exact.at(*where), 0.005)
    assert "1 correction" in cli("info", "out/edits-2/picks.json").out


def test_the_command_keeps_read_options_ranges_and_awkward_names(cli):
    samples, cdp, offset = traces_of(MODEL)
    name, out = "it's $(a) line; <b>.sgy", 'my "run"'
    for path, traces in ((name, samples), ("true.sgy", MODEL.primaries.reshape(samples.shape))):
        save(path, traces, spare=cdp - 5, offset=10 * offset)
    options = "--header cmp=233 --offset-scale 0.1 --start-ms=-8 --length-unit m --cmps=-2:6:2"
    options += " --chunk-cmps 2 --truth true.sgy --set hybrid.reject_ms=70 --outer-mute 0:0,2000:1"
    assert cli("run", name, "-o", out, "--velocity", write_picks(ONE), *options.split()).status == 0
    survey, session = snapshot(f"{out}/survey.zarr"), opened(out)
    speed_up_a_pick(session, 6, reach=1)
    ratios = Scene(session).outcome().gather.ratios
    assert rerun_equals_preview(cli, session, out) == [4]
    assert str(Path(name).absolute()) in shlex.split(session.saved.command)
    assert (record(out)["cmps_computed"], record(out)["pm_mode"]) == (1, "exact")
    assert demultiple.open_result(out).pm_output[4] == ratios[1]
    assert snapshot(f"{out}/survey.zarr") == survey

    Path(name).unlink()  # The stores then stand in for the files.
    session = opened(out)
    speed_up_a_pick(session, -2, reach=1)
    assert rerun_equals_preview(cli, session, out) == [0]
    assert (record(out)["cmps_computed"], record(out)["pm_mode"]) == (1, "exact")


def test_gathers_that_came_corrected_have_settings_but_no_picks(cli):
    flat = demultiple.Flow().correct(MODEL.gathers, MODEL.velocity)[0].gathers.amplitude
    samples, cdp, offset = traces_of(MODEL)
    save("in.sgy", flat.reshape(samples.shape), cdp=cdp, offset=offset)
    times = "--primary-times", 0.5, "--multiple-times", "0.9,1.35"
    assert cli("run", "in.sgy", "-o", "out", "--nmo-applied", *times).status == 0
    session = opened()
    with pytest.raises(demultiple.InputError, match="no picks"):
        session.pick(0, [1], [1500])
    session.choose("hampson")
    session.set(0, "reject_ms", "[[0, 60], [2, 90]]")
    session.set(-1, "inner_mute", "0:1.5,300:1.8")
    assert len(rerun_equals_preview(cli, session)) == 12
    assert record("out")["pm_mode"] == "at events"
    assert {path.name for path in Path("out/edits-1").iterdir()} == {"flow.yaml", "command.txt"}


def test_an_outside_model_is_found_from_any_folder(cli, monkeypatch):
    picks, (samples, cdp, offset) = two_functions(monkeypatch), traces_of(MODEL)
    save("model.sgy", samples - MODEL.primaries.reshape(samples.shape), cdp=cdp, offset=offset)
    flow = "--method", "subtract", "--set", "subtract.model=model.sgy", "--chunk-cmps", 3
    assert cli("run", "in.sgy", "-o", "out", "--velocity", picks, *flow).status == 0
    monkeypatch.chdir("out")
    session = opened(".")
    speed_up_a_pick(session, 5)
    assert rerun_equals_preview(cli, session, ".") == [3, 4, 5]
    assert record(".")["cmps_computed"] == 3


@pytest.mark.long
@pytest.mark.parametrize("form", ["line", "neighbours"])
def test_with_a_prediction(cli, form):
    shots = ShotLine.small(shots=24, channels=16).records()
    recorded = Line.of(shots)
    save("in.sgy", recorded.recorded, dt=round(1e6 * recorded.interval), **recorded.words)
    options = {"flow": "marine-best", "settings": {"srme.form": form}, "chunk_cmps": 8}
    demultiple.run("in.sgy", "out", velocity=shots.velocity, **options)
    session = opened()
    speed_up_a_pick(session, session.run.axes.cmp[27])
    assert rerun_equals_preview(cli, session) == [26, 27, 28]
    assert record("out")["cmps_computed"] == 3

    session = opened()
    session.set(0, "iterations", "1")
    outcome = Scene(session).outcome()
    assert outcome.source == (NO_PREVIEW if form == "line" else PREVIEW)
    assert ("made with other settings" in outcome.problem) == (form == "line")
