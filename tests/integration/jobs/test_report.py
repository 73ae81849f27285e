import re
import shlex
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import demultiple
from browsing import chromium
from demultiple import plots
from demultiple.reporting.autocorrelation import autocorrelations
from demultiple.reporting.pictures import Panels
from demultiple.runs.amplitudes import measured_horizons
from demultiple.runs.view import RunView, open_pair
from demultiple.store.blocks import Blocks
from demultiple.synthetic import ShotLine
from support import ROOT, SMALL_LINE, read_segy, record, save, traces_of

NAME = "<img src=x onerror=alert(1)> é.sgy"


@pytest.fixture(scope="module")
def out(line, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    demultiple.run(shutil.copy(line.gathers, folder / NAME), folder / "out", velocity=line.picks)
    return folder / "out"


def test_a_run_that_changes_nothing_keeps_its_checks_and_report(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn = []

    def draw(location, view, summary):
        drawn.append(summary["cmps_computed"])
        Path(location).write_text("a report")

    def run(**options):
        return demultiple.run(line.gathers, "out", velocity=line.picks, **options)

    monkeypatch.setattr("demultiple.runs.folder.write_report", draw)
    first = run()
    with monkeypatch.context() as unchecked:
        unchecked.delattr("demultiple.jobs.run.check_run")
        again = run()
    assert (again.cmps_computed, record("out")["cmps_reused"]) == (0, first.cmps_total)
    assert (again.primary_kept, again.warnings) == (first.primary_kept, first.warnings)
    assert drawn == [first.cmps_total]
    Path("out/report.html").write_text("")
    run()
    Path("out/metrics.csv").unlink()
    run()
    assert Path("out/metrics.csv").exists()
    run(max_stretch=1.4)
    assert drawn == [first.cmps_total, 0, 0, first.cmps_total]


@pytest.mark.parametrize("width", [1280, 390])
def test_in_a_browser(out, width):
    with chromium() as browser:
        page, fetched = browser.new_page(viewport={"width": width, "height": 800}), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((out / "report.html").as_uri())
        assert [url for url in fetched if not url.startswith("data:")] == [page.url]
        assert page.inner_text("h1") == NAME
        assert page.locator("h2").first.inner_text().startswith("Verdict: improved.")
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 35
        assert page.evaluate("document.documentElement.scrollWidth") <= width

        for number, title in enumerate(("Stack", "Near traces")):
            flip, places = page.locator(".flip").nth(number), []
            shown = flip.locator("img:visible")
            for view in ("after", "removed", "before"):
                flip.locator(f"label:text-is('{view}')").click()
                assert shown.get_attribute("alt") == f"{title}: {view}"
                places.append(shown.evaluate("i => [i.offsetLeft, i.offsetTop, i.width]"))
            assert places[0] == places[1] == places[2]


def test_the_command_writes_it_again(cli, out):
    written = (out / "report.html").read_text()
    (out / "report.html").unlink()
    assert cli("report", out).status == 0
    assert (out / "report.html").read_text() == written
    cli("report", "nowhere").refused("does not exist")


@pytest.mark.parametrize(
    "name",
    ["stack", "amplitudes", "ratios", "held_back", "gather", "radon", "semblance", "spectra"],
)
def test_plots_for_notebooks_have_units(out, name):
    figure = getattr(plots, name)(out)
    assert all(re.search(r"\(.+\)", axes.get_ylabel()) for axes in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_what_was_held_back_is_drawn_and_explained(out):
    result = demultiple.open_result(out)
    drawn = plots.held_back(out).axes[0].images[1].get_array()
    np.testing.assert_allclose(drawn.T, 100 * result.held_back_by_time.values)
    median = np.median(result.held_back.values)
    assert f"{median:.0%} of the amplitude" in (out / "report.html").read_text()


def test_the_horizons_are_measured_on_few_gathers(out, monkeypatch):
    assert "<h2>Primaries by offset</h2>" in (out / "report.html").read_text()
    view, gather, read = RunView(*open_pair(out)), RunView.gather, []
    at_hand = {0: view.gather(0)}
    monkeypatch.setattr("demultiple.runs.amplitudes._MOST_GATHERS", 3)
    monkeypatch.setattr(RunView, "gather", lambda v, row: read.append(row) or gather(v, row))
    horizons, gathers = measured_horizons(view, view.stack(), at_hand)
    assert list(gathers) == [0, *read]
    assert len(read) == 2
    water = demultiple.open_result(out).first_reflection.values
    np.testing.assert_allclose(horizons[0].times, water, atol=0.03)
    assert horizons[-1].time > 2 * water.max()
    assert [horizon.kept for horizon in horizons] == pytest.approx([1] * len(horizons), abs=0.15)


def test_panels_share_one_clip_and_add_up(out):
    before, after, removed = (axes.images[0] for axes in plots.gather(out, cmp=5).axes)
    assert before.get_clim() == after.get_clim() == removed.get_clim()
    assert abs(before.get_array() - after.get_array() - removed.get_array()).max() < 1e-5
    with pytest.raises(demultiple.InputError, match="no CMP 99"):
        plots.gather(out, cmp=99)


def test_the_autocorrelation_shows_a_reverberation_at_its_period():
    primaries = np.random.default_rng(0).standard_normal((40, 1000))
    recorded = primaries - 0.5 * np.roll(primaries, 75, 1)
    panels = Panels("", recorded, primaries, 0.004 * np.arange(1000), np.arange(40), "")
    found, lags = autocorrelations(panels, 0.3)
    before, after = found.mean(1)
    assert lags[before.argmin()] == pytest.approx(0.3)
    assert before.min() == pytest.approx(-0.5 / 1.25, abs=0.05)
    assert (before[0], abs(after[1:]).max()) == pytest.approx((1, 0), abs=0.03)


def test_the_near_traces_are_the_nearest_live_ones_and_cost_little(cli, monkeypatch):
    samples = np.random.default_rng(0).standard_normal((40, 6, 50), np.float32)
    samples[20, 0] = np.nan
    cdp, slot = np.indices((40, 6)).reshape(2, -1) + 1
    save("line.sgy", samples.reshape(-1, 50), cdp=cdp, offset=100 * slot)
    demultiple.run("line.sgy", "out", nmo_applied=True, methods=["none"], chunk_cmps=2)
    view, read, spans = RunView(*open_pair("out")), Blocks.read, []
    monkeypatch.setattr("demultiple.runs.view._MOST_BYTES_READ", samples[:4].nbytes)
    monkeypatch.setattr(Blocks, "read", lambda b, at, *a: spans.append(at) or read(b, at, *a))
    panels = view.near_traces()[0]
    np.testing.assert_array_equal(panels.before, samples[[18, 19, 20, 21], [0, 0, 1, 0]])
    np.testing.assert_array_equal(panels.after, panels.before)
    assert {(span.start, span.stop) for span in spans} == {(18, 22)}


def test_a_run_without_picks_says_what_it_chose_and_that_it_removed_nothing(cli):
    model = SMALL_LINE.model(1)
    _, cdp, offset = traces_of(model)
    save("primaries.sgy", model.primaries[0], cdp=cdp, offset=offset)
    done = cli("run", "primaries.sgy", "-o", "out", "--method", "srme")
    assert any("srme, at CMP" in choice for choice in record("out")["choices"])
    assert re.search("warning: .*nothing was removed.*as on land", done.err)
    assert "What was chosen" in (page := Path("out/report.html").read_text())
    assert "Primaries by offset" not in page
    with pytest.raises(demultiple.InputError, match="--velocity or --nmo-applied"):
        plots.amplitudes("out")


def test_the_tutorials_commands_run(cli, monkeypatch):
    # The viewer opens the run, but would then serve it until it is stopped.
    monkeypatch.setattr("demultiple.jobs.view._serve", mock.AsyncMock())
    monkeypatch.setattr("demultiple.jobs.synth.model_named", lambda _: ShotLine.small(shots=24))
    text = (ROOT / "docs" / "tutorial.md").read_text()
    commands = re.findall(r"^demultiple (.*)$", text, re.M)
    assert len(commands) >= 6
    for command in commands:
        done = cli(*shlex.split(command, comments=True))
        assert done.status == 0, (command, done.err)
    assert cli("info", "stack.sgy", "--json").json()["traces"] == 70
    parts = [read_segy(f"{name}.sgy") for name in ("primaries", "multiples", "noise")]
    assert all(part.any() for part in parts)
    np.testing.assert_allclose(sum(parts), read_segy("line.sgy"), atol=1e-5 * parts[0].max())
    assert "<h2>Water bottom</h2>" in (page := Path("out/report.html").read_text())
    assert "<h2>Velocities</h2>" in page
    assert all(Path(name).exists() for name in re.findall(r"Open `(.+?)`", text))
