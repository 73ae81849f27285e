"""Times the viewer in Chromium, and writes the table of docs/viewer.md.

    python benchmarks/viewer.py [FOLDER]

It needs an idle machine, Chromium on PATH, and 3 GB in the temporary folder. The runs are kept in
FOLDER if one is given, so that they need not be made again.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import demultiple
from demultiple.jobs.synth import synth
from demultiple.viewer.journal import JOURNAL
from kernels import REFERENCE
from pages import publish, table
from timing import baseline_seconds

SMALL = replace(REFERENCE, fold=8, spacing=200, samples=300, water_time=0.3)
LINES = {
    "128 reference gathers": replace(REFERENCE, cmps=128),
    "128 small gathers": replace(SMALL, cmps=128),
    "40,000 small gathers": replace(SMALL, cmps=40_000),
}
OFFLINE = "--disable-gpu --disable-background-networking --disable-component-update"
STEPS, EDITS = 33, 5  # The steps cross into another chunk.

# Timed in the page: from the action until the server has answered and every figure is painted.
_TIMED = """async () => {
    const body = document.body, answered = body.dataset.answered, started = performance.now();
    %s;
    while (body.dataset.answered === answered || body.matches(".busy")) {
        await new Promise((go) => new MutationObserver((_, self) => go(self.disconnect()))
            .observe(body, {attributes: true}));
    }
    const stale = (view) => view.is_displayed
        && (view._invalidate_all || view._invalidated_painters?.size);
    do {
        await new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
        if (performance.now() - started > 60000) throw Error("a figure is never painted");
    } while (Bokeh.index.roots.some(stale));
    if (document.getElementById("error").textContent) throw Error("the action was refused");
    return (performance.now() - started) / 1000;
}"""
NEXT = 'document.getElementById("next").click()'
MOVE_A_PICK = """const source = Bokeh.documents[0].get_model_by_name("picks").data_source;
    source.data = {x: source.data.x.map((x, n) => x + 10 * (n === 1)), y: source.data.y}"""


def entering(name, value):
    return f"""const [input] = document.getElementsByName("{name}");
        input.value = {value}; input.dispatchEvent(new Event("change"))"""


def run_of(line, folder):
    if not (folder / "line.par").exists():
        synth(line, folder / "line.sgy", overwrite=True)
    if not (folder / "out/run.json").exists():
        demultiple.run(folder / "line.sgy", folder / "out", velocity=folder / "line.par")
    (folder / "out" / JOURNAL).unlink(missing_ok=True)  # the edits of the last measurement
    return folder / "out"


@contextlib.contextmanager
def serving(out):
    command = sys.executable, "-m", "demultiple", "view", out, "--no-browser", "-q"
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server
        finally:
            server.kill()


def cpu_seconds():
    """Of the server and the browser together."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def measure(browser, out):
    page, started = browser.new_page(viewport={"width": 1366, "height": 680}), time.perf_counter()

    def seconds(*actions):
        return [page.evaluate(_TIMED % action) for action in actions]

    with serving(out) as server:
        page.goto(server.stdout.readline())
        page.wait_for_selector("body[data-answered='1']", timeout=120_000)
        opening = time.perf_counter() - started
        seconds(entering("cmp", 10), NEXT)
        used = cpu_seconds()
        steps = seconds(*[NEXT] * STEPS)
        used = (cpu_seconds() - used) / STEPS
        picks = seconds(*[MOVE_A_PICK] * (1 + EDITS))[1:]
        seconds('document.querySelector("[value=settings]").click()')
        settings = seconds(*(entering("0.reject_ms", 70 + 5 * n) for n in range(1 + EDITS)))[1:]
        assert page.text_content("#source") == "preview"
        memory = psutil.Process(server.pid).memory_info().rss
    page.close()
    spans = [f"{np.median(own):.2f} s ({max(own):.2f})" for own in (steps, picks, settings)]
    return f"{opening:.1f} s", spans[0], f"{used:.2f} s", *spans[1:], f"{memory / 2**20:.0f} MiB"


def main(folder):
    runs = [run_of(line, folder / str(number)) for number, line in enumerate(LINES.values())]
    with sync_playwright() as playwright:
        found = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=found, args=OFFLINE.split())
        rows = [(name, *measure(browser, out)) for name, out in zip(LINES, runs, strict=True)]
    header = "Line", "First picture", "Next CMP", "Its CPU time", "Moved pick", "New setting"
    header += ("Server's memory",)
    machine = (
        f"The server and Chromium shared {os.cpu_count()} cores, with no GPU, at a load average "
        f"of {os.getloadavg()[0]:.1f}. "
        f"A [bare FFT and matrix product](performance.md) took {1e3 * baseline_seconds():.2f} ms."
    )
    publish("viewer.md", "viewer", f"{table(header, rows)}\n\n{machine}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
