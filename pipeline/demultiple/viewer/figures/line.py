"""The stack with P/M below it, and in 3-D the map. A click on any of them chooses a CMP."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.events import RangesUpdate, Reset, Tap
from bokeh.models import ColorBar, DataRange1d, LinearColorMapper, Range1d, Span
from bokeh.palettes import RdBu11

from demultiple.arrays import Integers
from demultiple.reporting.pictures import VIEWS
from demultiple.viewer.figures.base import Ask, Traces, blank, source
from demultiple.viewer.line import Lines, Section, flagged, gain_map
from demultiple.viewer.run import OpenRun
from demultiple.viewer.session import SIDE_BY_SIDE, WHOLE_LINE, Display

# The key under the figure, in page.html, has the same colours.
_RATIOS = {"before": "#888888", "after": "#0072b2"}
_MARKS = {  # kind: marker, colour, height
    "function": ("triangle", "#888888", 0.06),
    "correction": ("triangle", "#009e73", 0.06),
    "held back": ("square", "#e69f00", 0.94),
    "passed through": ("square", "#8c6bb1", 0.94),
    "failed": ("square", "#d62728", 0.94),
}
_CHOSEN = "#d55e00"
_MOST_FUNCTIONS = 1000


class LineFigures:
    def __init__(self, times: Any, ask: Ask, run: OpenRun, lines: Lines) -> None:
        self._ask, self._lines, self._traces = ask, lines, Traces()
        self._drawn: dict[str, object] = {}
        along = lines.places[:, 1]
        margin = np.ptp(along) / max(2 * len(np.unique(along)) - 2, 1) or 0.5
        ends = float(along.min() - margin), float(along.max() + margin)
        self._span = Range1d(*ends, bounds=ends)
        label = "Crossline" if lines.is_area else "CMP"
        stack = blank("stack", label, x_range=self._span, y_range=times, y_axis_label="Time (s)")
        ratios = blank(
            "ratios",
            label,
            x_range=self._span,
            y_range=DataRange1d(start=0, range_padding=0.5),
            y_axis_label="P/M",
            toolbar_location=None,
        )
        ratios.update(title=None, min_border_top=4)
        ratios.toolbar.active_scroll.dimensions = "width"
        ratios.yaxis.ticker.desired_num_ticks, stack.xaxis.visible = 3, False
        stack.min_border_bottom = 4
        self.plots = [stack, ratios]
        self._views = {view: self._traces.add_to(stack, view) for view in VIEWS}
        self._ratios, self._marks = source("x", *_RATIOS), {kind: source("x") for kind in _MARKS}
        self._add_ratios(ratios)
        # On the overlay, a cursor moves without the stack being painted again.
        style = {"dimension": "height", "level": "overlay", "line_color": _CHOSEN}
        self._cursor = [Span(line_width=1.5, **style) for _ in self.plots]
        for plot, cursor in zip(self.plots, self._cursor, strict=True):
            plot.add_layout(cursor)
            plot.min_border_left, plot.xaxis.ticker.min_interval = 52, 1
            plot.on_event(Tap, lambda event: ask("go_near", event.x))
            plot.on_event(RangesUpdate, self._zoomed)
        stack.on_event(Reset, lambda: ask("show", "span", WHOLE_LINE))
        self._on_map = source("x", "y")
        if lines.is_area:
            self.plots.append(self._map(run))

    def draw_cursor(self, row: int) -> None:
        """A stack that is zoomed in follows it."""
        line, position = self._lines.places[row].tolist()
        start, end = self._span.start, self._span.end
        if position != self._cursor[0].location and not start <= position <= end:
            first, last = self._span.bounds
            moved = float(np.clip(position - (end - start) / 2, first, last - (end - start)))
            self._span.update(start=moved, end=moved + end - start)
            self._ask("show", "span", (moved, moved + end - start))
        for cursor in self._cursor:
            cursor.location = position
        if self._lines.is_area:
            self._on_map.data = {"x": [position], "y": [line]}

    def draw(
        self, section: Section, functions: dict[str, Integers], row: int, display: Display
    ) -> None:
        shown = "after" if display.view == SIDE_BY_SIDE else display.view
        name = f"inline {self._lines.places[row, 0]}" if self._lines.is_area else "stack"
        self.plots[0].title.text = f"{name} {shown}, as run"
        self._traces.draw(section.stack, display.gain_db)
        for view, renderer in self._views.items():
            renderer.visible = view == shown
        if self._drawn.get("section") is not section:
            self._ratios.data = {"x": section.positions.astype(float), **section.ratios}
            self._draw_marks(section.marks)
        if self._drawn.get("functions") is not functions:
            self._draw_marks(
                {k: own[:: 1 + len(own) // _MOST_FUNCTIONS] for k, own in functions.items()}
            )
        self._drawn = {"section": section, "functions": functions}

    def _draw_marks(self, marks: dict[str, Integers]) -> None:
        for kind, positions in marks.items():
            self._marks[kind].data = {"x": positions.astype(float)}

    def _add_ratios(self, plot: Any) -> None:
        plot.y_range.renderers = [
            plot.scatter("x", name, source=self._ratios, color=colour, size=3)
            for name, colour in _RATIOS.items()
        ]
        plot.extra_y_ranges = {"marks": Range1d(0, 1, bounds=(0, 1))}
        for kind, (marker, colour, height) in _MARKS.items():
            plot.scatter(
                "x",
                height,
                source=self._marks[kind],
                marker=marker,
                color=colour,
                name=kind,
                size=9 if kind == "correction" else 6,
                y_range_name="marks",
            )

    def _zoomed(self, event: Any) -> None:
        whole = event.x0 <= self._span.bounds[0] and event.x1 >= self._span.bounds[1]
        self._ask("show", "span", WHOLE_LINE if whole else (event.x0, event.x1))

    def _map(self, run: OpenRun) -> Any:
        gain, (inlines, crosslines) = gain_map(run, self._lines)
        plot = blank(
            "map",
            "",
            x_range=Range1d(*crosslines),
            y_range=Range1d(*inlines),
            y_axis_label="Inline",
            min_border_left=52,
        )
        plot.title.text, plot.min_border_bottom = "gain in P/M (dB)", 20
        plot.axis.ticker.min_interval = 1
        known = np.abs(gain[np.isfinite(gain)])
        top = max(float(np.percentile(known, 98)) if len(known) else 0, 1)
        colours = LinearColorMapper(palette=RdBu11[::-1], low=-top, high=top, nan_color="white")
        plot.image(
            image=[gain],
            x=crosslines[0],
            y=inlines[0],
            dw=np.ptp(crosslines),
            dh=np.ptp(inlines),
            color_mapper=colours,
        )
        plot.add_layout(ColorBar(color_mapper=colours, width=8, padding=3), "right")
        for kind, rows in flagged(run, np.arange(len(run.axes.cmp))).items():
            inline, crossline = self._lines.places[rows].T.astype(float)
            plot.scatter(crossline, inline, marker="square", color=_MARKS[kind][1], size=4)
        plot.hspan("y", source=self._on_map, line_color=_CHOSEN)
        plot.scatter(source=self._on_map, size=9, fill_color=None, line_color=_CHOSEN, line_width=2)
        plot.on_event(Tap, lambda event: self._ask("go_near", event.x, event.y))
        return plot
