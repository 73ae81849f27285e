"""`demultiple view` as a process of its own, used through Chromium and asked over HTTP."""

import http.client
import re
import shutil
import signal
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import demultiple
from browsing import ViewerPage, chromium
from demultiple.reporting.pictures import Panels
from demultiple.runs.view import RunView, open_pair
from demultiple.store.result import ResultStore
from demultiple.viewer.images import Images
from demultiple.viewer.journal import JOURNAL
from processes import wait_until
from support import SMALL_LINE, record, save, snapshot, traces_of

pytestmark = pytest.mark.long
NAME = "<img src=x onerror=alert(1)> {{7*7}} $$x$$ it's.sgy"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def serve(processes):
    def start(folder, *options):
        process = processes.start("demultiple", "view", folder, "-q", "--no-browser", *options)
        wait_until(lambda: "\n" in process.output())
        process.address = process.output().splitlines()[0]
        return process

    return start


@pytest.fixture
def out(line, tmp_path, no_report):
    recorded = shutil.copy(line.gathers, tmp_path / NAME)
    demultiple.run(recorded, tmp_path / "out", velocity=line.picks, chunk_cmps=3)
    return tmp_path / "out"


def image(viewer, view):
    """(time * column,) the samples that the browser has of the gather."""
    return np.array(viewer.model("before", f"[...m.renderers[0].data_source.data.{view}[0]]"))


def test_drag_a_pick_save_and_run_the_command(browser, serve, out):
    stores, viewer = snapshot(out), ViewerPage(browser, (server := serve(out)).address)
    page, before = viewer.page, demultiple.open_result(out).load()
    assert (page.text_content("h1"), page.title()) == (NAME, f"{NAME} - demultiple")
    viewer.tap("stack", 4.1, 1.0)
    viewer.press("ArrowRight")
    assert (viewer.cmp, viewer.text("source")) == (5, "as run")

    picks, as_run = viewer.picks, image(viewer, "before")
    velocity, time = picks[1]
    viewer.drag("semblance", picks[1], (velocity + 150, time))
    moved = viewer.picks
    assert moved[1] == pytest.approx((velocity + 150, time), rel=0.02)
    assert moved[:1] + moved[2:] == picks[:1] + picks[2:]
    assert viewer.text("source") == "preview"
    assert (image(viewer, "before") != as_run).any()

    viewer.tap("semblance", velocity + 400, time + 0.1)
    assert len(viewer.picks) == len(picks) + 1
    for key in ("Delete", "Backspace"):
        viewer.select(2)
        viewer.press(key)
        assert viewer.picks == moved
        viewer.press("Control+z")
        assert len(viewer.picks) == len(picks) + 1
    viewer.click("[name=undo]")
    assert viewer.picks == moved

    # Leaving asks first, and even then the edits are not lost.
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.reload()
    viewer.wait()
    assert (asked, viewer.cmp, viewer.picks) == (["beforeunload"], 5, moved)

    preview = image(viewer, "after")
    viewer.click("[name=save]")
    assert stores.items() <= snapshot(out).items()
    with page.expect_navigation():  # The page follows the new result.
        subprocess.run(page.inner_text("#command"), shell=True, check=True, cwd=out.anchor)
    after = demultiple.open_result(out)
    assert record(out)["cmps_computed"] == 3
    changed = (after.primaries != before.primaries).any(["offset", "time"])
    assert after.cmp[changed.values].values.tolist() == [4, 5, 6]
    gather = RunView(*open_pair(out)).gather(4)
    flat, offsets = gather.panels, gather.recorded.offsets[0]
    stored = Images.of(Panels("", flat.before, flat.after, flat.times, offsets, ""))
    np.testing.assert_array_equal(preview, stored.views["after"].ravel())
    viewer.wait()
    assert (asked, viewer.text("source"), viewer.picks) == (["beforeunload"], "as run", moved)

    own = server.address.partition("/?")[0]
    assert all(url.startswith((f"{own}/", "data:", "blob:")) for url in viewer.requests)
    assert not viewer.errors
    page.close()


def test_a_3d_survey_its_display_and_its_settings(browser, serve, line, tmp_path, no_report):
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    bins = {"inline": 10 + (cdp - 1) // 4, "crossline": 20 + (cdp - 1) % 4}
    recorded = save(tmp_path / "in.sgy", samples, cdp=cdp, offset=offset, **bins)
    demultiple.run(recorded, tmp_path / "out", velocity=line.picks)
    viewer = ViewerPage(browser, (server := serve(tmp_path / "out")).address)
    page = viewer.page
    viewer.tap("map", 22, 11)
    viewer.press("ArrowUp")
    assert (viewer.cmp, viewer.text("measures")[:12]) == (11, "IL 12, XL 22")
    assert viewer.model("stack", "m.title.text").startswith("inline 12")

    flat = image(viewer, "before")
    viewer.press("Space")
    assert viewer.model("before", "m.renderers.map(r => r.visible)") == [True, False, False]
    viewer.click("[name=nmo]")
    assert (image(viewer, "before") != flat).any()
    viewer.press("4")
    assert page.locator("#removed").is_visible()
    page.mouse.move(*viewer.pixel("removed", 1000, 1.0))
    page.mouse.wheel(0, -300)
    page.wait_for_function("Bokeh.documents[0].get_model_by_name('times').end > 0.1")
    spans = [viewer.model(name, "m.y_range.start") for name in ("before", "semblance", "stack")]
    assert spans[0] == spans[1] == spans[2] < 1.9
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366

    page.mouse.move(*viewer.pixel("stack", 22.4, 1.0))
    with viewer.answered():
        page.mouse.wheel(0, -400)
    assert viewer.model("stack", "m.x_range.start") > 20
    viewer.press("PageUp")
    assert viewer.cmp == 9
    assert viewer.model("stack", "m.x_range.start") < 20

    viewer.click("label:has([value=settings])")
    viewer.enter("0.reject_ms", "<b>soon")
    assert "hybrid.reject_ms = '<b>soon'" in viewer.text("error")
    assert viewer.text("source") == "as run"
    viewer.enter("0.reject_ms", "95")
    assert (viewer.text("error"), viewer.text("source")) == ("", "preview")
    assert viewer.model("radon", "Math.min(...m.renderers[2].data_source.data.x)") == 95
    with viewer.answered():
        page.select_option("[name=choose]", "fk")
    assert page.text_content("#form h3") == "fk"
    assert not viewer.errors

    server.send_signal(signal.SIGINT)
    assert server.wait(60) == 0
    assert "fk" in (tmp_path / "out/edits-1/flow.yaml").read_text()
    assert "demultiple run" in server.output()
    page.wait_for_selector("#error:has-text('connection is lost')")
    page.close()


def test_edits_outlast_a_killed_viewer_and_a_rerun(browser, serve, out):
    viewer = ViewerPage(browser, (server := serve(out)).address)
    velocity, time = viewer.picks[1]
    viewer.drag("semblance", (velocity, time), (velocity + 150, time))
    moved = viewer.picks
    viewer.click("label:has([value=settings])")
    with viewer.answered() as page:
        page.select_option("[name=choose]", "subtract")
    server.kill()
    page.wait_for_selector(f"#error:has-text('{JOURNAL}')")
    assert "saved" not in viewer.text("error")
    page.close()

    viewer = ViewerPage(browser, serve(out).address)
    assert (viewer.picks, viewer.text("pending")) == (moved, "2 edits not yet run")
    viewer.page.on("dialog", lambda dialog: dialog.accept())
    viewer.click("[name=discard]")
    assert (viewer.text("source"), viewer.text("pending")) == ("as run", "")
    viewer.press("Control+z")
    assert viewer.picks == moved

    result = ResultStore.open(str(out / "result.zarr"))
    result.annotate(complete=False)  # as a rerun does first
    viewer.page.wait_for_selector("#notes:has-text('being repeated')")
    with viewer.page.expect_navigation():
        result.annotate(complete=True)
    viewer.wait()
    assert (viewer.picks, "repeated" in viewer.text("notes")) == (moved, False)
    assert not viewer.errors
    viewer.page.close()


def test_only_its_own_page_gets_in(serve, clean_run):
    server = serve(clean_run)
    address = urlsplit(server.address)
    token, own = address.query.removeprefix("token="), f"http://{address.netloc}"
    listening = [c.laddr for c in psutil.Process(server.pid).net_connections() if not c.raddr]
    assert listening == [("127.0.0.1", address.port)]

    def get(path, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", address.port, timeout=60)
        connection.request("GET", path, headers=headers)
        return connection.getresponse()

    assert get(f"/?token={token}").getheader("Location") == f"/{token}/"
    script = re.search(r'src="/[^/]+(/static/[^"]+)"', get(f"/{token}/").read().decode())[1]
    for route, headers in (("/", {}), ("/metadata", {}), (script, {}), ("/ws", UPGRADE)):
        admitted = 101 if headers else 200
        assert get(f"/{token}{route}", Origin=own, **headers).status == admitted
        tunnel = {"Host": "localhost:1", "Origin": "http://localhost:1"}
        assert get(f"/{token}{route}", **tunnel, **headers).status == admitted
        refused = [
            get(route, **headers),
            get(f"{route}?token={token[:-1]}", **headers),
            get(f"/{token[:-1]}{route}", **headers),
            get(f"/{token}{route}", Origin="http://127.0.0.1:1", **headers),
            get(f"/{token}{route}", Origin="null", **headers),
            get(f"/{token}{route}", Host="other.invalid", Origin="http://other.invalid", **headers),
        ]
        assert [answer.status for answer in refused] == [403] * 6

    second = serve(clean_run, "--port", address.port)
    assert second.wait(60) == 2
    assert "Give another --port" in second.output()


def test_the_browser_gets_an_address_that_works_once(processes, clean_run, tmp_path, monkeypatch):
    opener = tmp_path / "opener"
    opener.write_text(f'#!/bin/sh\necho "$1" > "{tmp_path}/opened"\n')
    opener.chmod(0o700)
    monkeypatch.setenv("BROWSER", str(opener))
    server = processes.start("demultiple", "view", clean_run, "-q")
    wait_until(lambda: Path(tmp_path / "opened").exists() and (tmp_path / "opened").read_text())
    given = urlsplit((tmp_path / "opened").read_text().strip())
    assert given.query not in server.output()
    for status in (302, 403):
        connection = http.client.HTTPConnection("127.0.0.1", given.port, timeout=60)
        connection.request("GET", f"/?{given.query}")
        assert connection.getresponse().status == status
