"""What the figures share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    LinearColorMapper,
    PanTool,
    ResetTool,
    WheelZoomTool,
)
from bokeh.palettes import Greys256
from bokeh.plotting import figure

from demultiple.reporting.pictures import VIEWS
from demultiple.viewer.images import CLIP, Images
from demultiple.viewer.scene import Panel

Ask = Callable[..., None]  # takes the name of an action of the `Session`, and its arguments
GREYS = Greys256[::-1]


def blank(name: str, x_label: str, **options: Any) -> Any:
    """A figure that fills the element of this `name`. All have the same margins, so that their
    time axes are level."""
    wheel = WheelZoomTool(maintain_focus=False, visible=False)
    usual = {"toolbar_location": "below", "min_border_left": 6, "min_border_right": 14}
    made = figure(
        name=name,
        sizing_mode="stretch_both",
        min_width=40,
        min_height=40,
        tools=[PanTool(), BoxZoomTool(), wheel, ResetTool()],
        active_scroll=wheel,
        title=name,
        x_axis_label=x_label,
        toolbar_inner=True,
        min_border_top=22,
        min_border_bottom=42,
        **usual | options,
    )
    made.toolbar.update(logo=None, autohide=True)
    made.grid.visible, made.title.standoff = False, 4
    made.axis.axis_label_text_font_style = "normal"
    made.axis.axis_label_text_font_size = made.title.text_font_size = "12px"
    made.axis.axis_label_standoff = 2
    made.xaxis.ticker.desired_num_ticks = 4
    made.xaxis.formatter.use_scientific = False
    return made


def small_legend(plot: Any, location: str) -> None:
    plot.legend.update(
        location=location,
        label_text_font_size="11px",
        padding=3,
        spacing=0,
        margin=3,
        glyph_height=13,
        label_height=13,
        glyph_width=16,
        background_fill_alpha=0.85,
    )


def source(*columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns})


class Traces:
    """Before, after and removed. All three are sent, so that a flip is instant."""

    def __init__(self) -> None:
        self._source = source(*VIEWS, "x", "y", "dw", "dh")
        self._colours = LinearColorMapper(palette=GREYS, low=-CLIP, high=CLIP)
        self._drawn: Images | None = None

    def add_to(self, plot: Any, view: str) -> Any:
        return plot.image(
            view, "x", "y", "dw", "dh", source=self._source, color_mapper=self._colours
        )

    def draw(self, images: Images, gain_db: float) -> None:
        clip = CLIP / 10 ** (gain_db / 20)
        self._colours.update(low=-clip, high=clip)
        if images is not self._drawn:
            box = dict(zip(("x", "y", "dw", "dh"), images.box, strict=True))
            self._source.data = {name: [value] for name, value in (images.views | box).items()}
            self._drawn = images


class PanelImage:
    """A semblance or Radon panel, with lines of the names that have `colours`."""

    def __init__(self, plot: Any, palette: Any, colours: dict[str, str], least: float = 0) -> None:
        self._plot, self._least = plot, least
        self._source = source("image", "x", "y", "dw", "dh")
        mapper = LinearColorMapper(palette=palette, low=0, high=255)
        image = plot.image("image", "x", "y", "dw", "dh", source=self._source, color_mapper=mapper)
        plot.x_range.update(renderers=[image], range_padding=0)
        self._lines = {name: source("x", "y") for name in colours}
        for name, colour in colours.items():
            plot.line(source=self._lines[name], color=colour, width=2, legend_label=name)
        self._drawn: Panel | None = None

    def draw(self, panel: Panel | None) -> None:
        if panel is self._drawn:
            return
        self._drawn = panel
        for name, own in self._lines.items():
            known = panel and name in panel.lines
            own.data = (
                {"x": panel.lines[name], "y": panel.times}
                if panel and known
                else {"x": [], "y": []}
            )
        if panel is None:
            self._source.data = {name: [] for name in self._source.data}
            return
        top = max(float(np.percentile(panel.values, 99.7)), self._least, 1e-30)
        image = np.nan_to_num(255 * panel.values.T / top).clip(0, 255).astype(np.uint8, order="C")
        (x, dw), (y, dh) = _edges(panel.positions), _edges(panel.times)
        self._source.data = {"image": [image], "x": [x], "y": [y], "dw": [dw], "dh": [dh]}
        self._plot.xaxis.axis_label = panel.label


def _edges(centres: Any) -> tuple[float, float]:
    step = float(np.ptp(centres)) / max(len(centres) - 1, 1)
    return float(centres[0]) - step / 2, step * len(centres)
