"""Semblance with the picks on it, and the interval velocities beside it."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh.models import DataRange1d, HoverTool, PointDrawTool
from bokeh.palettes import Magma256

from demultiple.viewer.figures.base import Ask, PanelImage, blank, small_legend, source
from demultiple.viewer.picking import Curve, interval_velocities
from demultiple.viewer.scene import Panel, Picks

_OWN, _AS_RUN = "#0072b2", "#555555"
_NEIGHBOURS = ("#009e73", "#56b4e9", "#7a9a01", "#8c6bb1")


class PicksFigures:
    def __init__(self, times: Any, ask: Ask, editable: bool) -> None:
        self._ask, self._drawing = ask, False
        self._drawn: Picks | None = None
        semblance = blank(  # Below, the toolbar would cover the last pick.
            "semblance", "Velocity", y_range=times, y_axis_location=None, toolbar_location="right"
        )
        intervals = blank(
            "intervals",
            "Interval",
            y_range=times,
            y_axis_location=None,
            toolbar_location=None,
            x_range=DataRange1d(range_padding=0.15),
            visible=editable,
        )
        intervals.title.text, intervals.grid.visible = "Dix", True
        intervals.xaxis.ticker.desired_num_ticks = 2
        self.plots = [semblance, intervals]
        lines = {} if editable else {"flat": _OWN}
        self._panel = PanelImage(semblance, Magma256[::-1], lines, least=0.1)
        self._curves = source("xs", "ys", "layer_xs", "layer_ys", "colour", "width", "dash", "name")
        style = {"line_color": "colour", "line_width": "width", "line_dash": "dash"}
        intervals.multi_line("layer_xs", "layer_ys", source=self._curves, **style)
        self._points = source("x", "y")
        self._points.on_change("data", self._moved)
        if editable:
            semblance.multi_line(source=self._curves, legend_field="name", **style)
            self._add_points(semblance)
        small_legend(semblance, "bottom_left")

    def _add_points(self, plot: Any) -> None:
        points = plot.scatter(
            source=self._points,
            size=11,
            fill_color="white",
            line_color=_OWN,
            line_width=2,
            selection_fill_color="red",
            nonselection_fill_alpha=1,
            nonselection_line_alpha=1,
            hit_dilation=1.6,
            name="picks",
        )
        tool = PointDrawTool(renderers=[points], description="Drag, add and delete picks")
        plot.add_tools(
            tool, HoverTool(tooltips="@x{0}, @y{0.000} s", renderers=[points], visible=False)
        )
        plot.toolbar.active_drag = plot.toolbar.active_tap = tool

    def delete_selected(self) -> None:
        data, chosen = self._points.data, self._points.selected.indices
        if chosen and self._drawn:
            self._ask("pick", self._drawn.row, *(np.delete(data[c], chosen).tolist() for c in "yx"))

    def draw_panel(self, panel: Panel | None, of: str) -> None:
        self._panel.draw(panel)
        self.plots[0].title.text = f"semblance {of}"

    def draw_picks(self, picks: Picks | None) -> None:
        if picks is None or picks is self._drawn:
            return
        self._drawn, self._drawing = picks, True
        self._points.selected.indices = []
        self._points.data = {"x": picks.own[1].tolist(), "y": picks.own[0].tolist()}
        self._drawing = False
        curves = [
            (name, curve, colour, 1.5, "dashed")
            for (name, curve), colour in zip(picks.neighbours.items(), _NEIGHBOURS, strict=False)
        ]
        if picks.as_run:
            curves.append(("as run", picks.as_run, _AS_RUN, 1.5, "dotted"))
        curves.append(("this CMP", picks.own, _OWN, 2, "solid"))
        rows = [(*_line(curve), *_layers(curve), *style, name) for name, curve, *style in curves]
        self._curves.data = dict(
            zip(self._curves.data, map(list, zip(*rows, strict=True)), strict=True)
        )

    def forget(self) -> None:
        """Have the picks drawn again, since the browser's may not be the session's."""
        self._drawn = None

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        if self._drawn and not self._drawing:
            self._ask("pick", self._drawn.row, list(new["y"]), list(new["x"]))


def _line(curve: Curve) -> tuple[list[float], list[float]]:
    """The velocity is constant beyond the first and the last pick."""
    times, velocities = (values.tolist() for values in curve)
    beyond = times[-1] - times[0] + 10
    return [velocities[0], *velocities, velocities[-1]], [
        times[0] - beyond,
        *times,
        times[-1] + beyond,
    ]


def _layers(curve: Curve) -> tuple[Any, Any]:
    bounds, velocities = interval_velocities(curve)
    return velocities.repeat(2), bounds.repeat(2)[1:-1]
