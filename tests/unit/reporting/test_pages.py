"""Whatever a user names or writes stays text on the pages."""

import json
from html.parser import HTMLParser

from matplotlib.figure import Figure

from demultiple.quality.probe import KINDS, Event, JudgedScore
from demultiple.quality.verdict import Judgement
from demultiple.reporting import probe_page, run_page
from support import ROOT


def hostile(label):
    return f"\"'><script>{label}<b onclick=x>&amp;{{{{7*7}}}}"


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}
        self.text += dict(attributes).get("alt", "")

    def handle_data(self, data):
        self.text += data


def assert_all_text(page, labels):
    parsed = Parsed(page)
    assert not parsed.tags & {"script", "b", "onclick"}
    for label in labels.split():
        assert hostile(label) in parsed.text, label


def test_on_the_report():
    figure = Figure((1, 1))
    figure.add_subplot().set_title(hostile("picture"))
    summary = json.loads((ROOT / "tests/stored/v1/run/run.json").read_text()) | {
        "inputs": [f"/data/{hostile('file')}"],
        "warnings": [hostile("warning")],
        "velocity": hostile("picks"),
        "failures": {7: hostile("failure")},
        "seconds": {hostile("stage"): 1},
        "flow": {"steps": [{"mine": {"model": "<b>setting"}}]},
    }
    page = run_page.page(summary, {hostile("view"): figure}, figure, {hostile("gather"): [figure]})
    assert_all_text(page, "file warning picks failure stage view gather picture")
    assert "model: <b>setting" in Parsed(page).text


def test_on_the_probes_page():
    class Panels:
        def picture(self, view):
            return Figure((1, 1)).add_subplot().figure

    events = tuple(Event(kind, 1.0, 1.0, 0.0) for kind in KINDS)
    score = JudgedScore(events, judgement=Judgement(), reasons=(hostile("reason"),))
    page = probe_page.page(
        hostile("file"), {hostile("row"): score}, {hostile("flow"): Panels()}, [hostile("warning")]
    )
    assert_all_text(page, "file row flow warning reason")
