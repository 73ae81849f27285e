"""Figures from arrays. Panels that are to be compared share one gain and one clip."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.fft

from demultiple.arrays import Floats, Integers
from demultiple.transforms.bandwidth import period_of
from demultiple.transforms.gain import balancing_gain, triangle_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from demultiple.reporting.picture import Picture

VIEWS = ("before", "after", "removed")
TALL, WIDE = (3.9, 5.2), (10.0, 5.6)  # inches

_BALANCE = 25  # dominant periods
_CLIP_PERCENTILE = 99
_BRIGHTER = 2.0  # where results are compared, since they differ in their weak events
_MOST_POINTS = 4000
_MOST_CELLS = 300  # along a side of a map
COLOURS = {"before": "0.45", "after": "tab:blue", "removed": "tab:orange"}


def blank(size: tuple[float, float], rows: int = 1, columns: int = 1) -> tuple[Picture, Any]:
    """A figure and its (row, column) axes of `size` inches each. The margins and the labels' places
    are fixed, since finding them would take longer than the drawing."""
    from demultiple.reporting.picture import Picture

    width, height = size[0] * columns, size[1] * rows
    figure = Picture(figsize=(width, height), dpi=100)
    figure.subplots_adjust(
        left=0.65 / width,
        bottom=0.55 / height,
        right=1 - 0.25 / width,
        top=1 - 0.35 / height,
        wspace=0.9 / (size[0] - 0.9),
        hspace=0.9 / (size[1] - 0.9),
    )
    grid = figure.subplots(rows, columns, squeeze=False)
    figure.fix_labels(0.46, 0.3)
    return figure, grid


@dataclass(frozen=True)
class Panels:
    """before, after: (trace, time). times: s. positions: (trace,), in what `label` names."""

    title: str
    before: Floats
    after: Floats
    times: Floats
    positions: Floats
    label: str

    @cached_property
    def gain(self) -> Floats:
        """(1, time): balances `before` in time, and puts its clip at 1."""
        before = self.before
        power = np.square(before, dtype=np.float64).sum(0) / np.maximum((before != 0).sum(0), 1)
        length = round(_BALANCE * period_of(before))
        gain = balancing_gain(power[None] + 1e-4 * power.max(), length)
        shown = np.abs(before * gain)[before != 0]
        return gain / np.percentile(shown, _CLIP_PERCENTILE) if len(shown) else 0 * gain

    @property
    def interval(self) -> float:
        return float(self.times[1] - self.times[0]) if len(self.times) > 1 else 1.0

    def traces(self, view: str) -> Floats:
        return self.before - self.after if view == "removed" else getattr(self, view)

    def draw(self, axes: Axes, view: str, gain: Floats | float | None = None) -> None:
        """With this `gain`, or else the one that balances `before`."""
        count, traces = len(self.before), self.traces(view) * (self.gain if gain is None else gain)
        _image(axes, traces, (-0.5, count - 0.5), self.times, "gray_r", -1, 1)
        ticks = np.unique(np.linspace(0, count - 1, 9).round().astype(int)[1::2])
        places = self.positions[ticks]
        axes.set_xticks(ticks, [f"{x:.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in places])
        _label(axes, f"{self.title}: {view}", xlabel=self.label)

    def picture(self, view: str, size: tuple[float, float] = TALL) -> Picture:
        figure, ((axes,),) = blank(size)
        self.draw(axes, view)
        return figure


def comparison(rows: Sequence[Panels]) -> Picture:
    """Before, after and removed, in a row for each of `rows`."""
    figure, grid = blank(TALL, len(rows), len(VIEWS))
    for panels, row in zip(rows, grid, strict=True):
        for axes, view in zip(row, VIEWS, strict=True):
            panels.draw(axes, view)
    return figure


def side_by_side(rows: Sequence[Mapping[str, Panels]]) -> Picture:
    """In each of `rows`, the input that its panels share, and then their results by name."""
    figure, grid = blank(TALL, len(rows), 1 + len(rows[0]))
    for results, row in zip(rows, grid, strict=True):
        columns = {"input": next(iter(results.values())), **results}
        for axes, (name, panels) in zip(row, columns.items(), strict=True):
            panels.draw(axes, "before" if name == "input" else "after", _BRIGHTER * panels.gain)
            _label(axes, f"{panels.title}: {name}")
    return figure


def water_bottom(stack: Panels, times: Floats, is_horizon: bool) -> Picture:
    """The (trace,) `times` in s over the `stack` of the input. If they are no horizon, they are
    each gather's own first reflection."""
    figure, ((axes,),) = blank(WIDE)
    stack.draw(axes, "before")
    name = "water bottom" if is_horizon else "first reflection"
    axes.plot(times, "-" if is_horizon else ".", color="tab:red", markersize=3, label=name)
    if is_horizon:
        axes.plot(2 * times, "--", color="tab:orange", label="its first multiple")
    deepest = 3 * np.nan_to_num(times).max() + 0.1 * np.ptp(stack.times)
    axes.set_ylim(
        np.clip(deepest, stack.times[0] + stack.interval, stack.times[-1]), stack.times[0]
    )
    _label(axes, f"{stack.title} before, with the {name}", xlabel=stack.label)
    axes.legend(loc="lower right")
    return figure


def spectra(panels: Panels) -> Picture:
    """The mean amplitude spectra of the balanced traces."""
    figure, ((axes,),) = blank(TALL)
    frequencies = scipy.fft.rfftfreq(len(panels.times), panels.interval)
    powers = [(np.abs(scipy.fft.rfft(panels.traces(v) * panels.gain)) ** 2).sum(0) for v in VIEWS]
    smooth = triangle_mean(np.array(powers), max(len(frequencies) // 100, 1)) + 1e-30
    for view, power in zip(VIEWS, smooth, strict=True):
        axes.plot(frequencies, 10 * np.log10(power / smooth[0].max()), COLOURS[view], label=view)
    _label(axes, f"{panels.title}: spectra", xlabel="Frequency (Hz)", ylabel="Power (dB)")
    axes.set(xlim=(0, frequencies[-1] or 1), ylim=(-60, 3))
    axes.legend(loc="upper right")
    return figure


def radon(
    title: str, panel: Floats, moveouts_ms: Floats, times: Floats, lines: Mapping[str, Floats]
) -> Picture:
    """The envelope of a balanced (moveout, time) `panel`, and (time,) `lines` in ms by name."""
    figure, ((axes,),) = blank(TALL)
    top = max(float(np.percentile(panel, 99.7)), 1e-30)
    _image(axes, panel, (moveouts_ms[0], moveouts_ms[-1]), times, "gray_r", 0, top)
    for (name, line), colour in zip(lines.items(), ("tab:green", "tab:red"), strict=False):
        axes.plot(line, times, color=colour, linewidth=1.2, label=name, scalex=False, scaley=False)
    if lines:
        axes.legend(loc="upper right")
    _label(axes, f"{title}: Radon", xlabel="Moveout at the reference offset (ms)")
    return figure


def semblance(
    title: str, panel: Floats, positions: Floats, times: Floats, picks: Floats, label: str
) -> Picture:
    """A (position, time) `panel` with the (time,) `picks`, both in what `label` names."""
    figure, ((axes,),) = blank(TALL)
    _draw_semblance(axes, f"{title}: semblance", panel, positions, times, (times, picks), label)
    return figure


def velocity_label(length_unit: str | None) -> str:
    return f"Velocity ({length_unit or 'offset units'}/s)"


def ratios(cmp: Integers, before: Floats, after: Floats) -> Picture:
    """P/M along the line, from (cmp,) values."""
    figure, ((axes,),) = blank((WIDE[0], 2.8))
    some = slice(None, None, -(-len(cmp) // _MOST_POINTS))
    for view, values in (("before", before), ("after", after)):
        axes.plot(cmp[some], values[some], ".", color=COLOURS[view], markersize=4, label=view)
    _label(axes, "P/M of the stack", xlabel="CMP", ylabel="P/M (amplitude ratio)")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right", ncols=2)
    return figure


def ratio_maps(bins: Integers, before: Floats, after: Floats) -> Picture:
    """P/M over a 3-D survey, from (cmp, 2) inlines and crosslines and (cmp,) values."""
    figure, (row,) = blank((WIDE[0] / 2, 4.4), 1, 2)
    cells = [min(len(np.unique(lines)), _MOST_CELLS) for lines in bins.T]
    limits = np.stack([bins.min(0) - 0.5, bins.max(0) + 0.5], 1)
    finite = np.concatenate([before, after])[np.isfinite(np.concatenate([before, after]))]
    top = float(np.percentile(finite, 98)) if len(finite) else 1.0
    for axes, view, values in zip(row, VIEWS, (before, after), strict=False):
        image = axes.imshow(
            cell_means(bins, values, cells, limits),
            vmin=0,
            vmax=top,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            extent=(*limits[1], *limits[0]),
        )
        _label(axes, f"P/M {view}", xlabel="Crossline", ylabel="Inline")
    figure.colorbar(image, ax=list(row), label="P/M (amplitude ratio)", fraction=0.05, pad=0.02)
    return figure


def cell_means(bins: Integers, values: Floats, cells: list[int], limits: Floats) -> Floats:
    """A map of (cmp,) `values` at (cmp, 2) `bins`, with NaN where a cell has no finite value. Its
    two axes have so many `cells` between their (2, 2) `limits`."""
    known = np.isfinite(values)
    sums, counts = (
        np.histogramdd(bins[known], cells, limits.tolist(), weights=weights)[0]
        for weights in (values[known], None)
    )
    return sums / np.where(counts, counts, np.nan)


def _draw_semblance(
    axes: Axes,
    title: str,
    panel: Floats,
    positions: Floats,
    times: Floats,
    picks: tuple[Floats, Floats],
    label: str,
) -> None:
    even = np.linspace(positions[0], positions[-1], 300)
    rows = np.interp(even, positions, np.arange(len(positions))).round().astype(int)
    top = max(float(np.percentile(panel, 99.5)), 0.1)
    _image(axes, panel[rows], (even[0], even[-1]), times, "magma_r", 0, top)
    axes.plot(picks[1], picks[0], color="tab:cyan", label="picks", scalex=False, scaley=False)
    axes.legend(loc="upper right")
    axes.locator_params("x", nbins=5)
    _label(axes, title, xlabel=label)


def _image(
    axes: Axes,
    traces: Floats,
    span: tuple[float, float],
    times: Floats,
    colours: str,
    low: float,
    high: float,
) -> None:
    half = (times[-1] - times[0]) / max(2 * len(times) - 2, 1) or 0.5
    axes.imshow(
        traces.T.astype(np.float32),
        cmap=colours,
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="bilinear",
        interpolation_stage="data",
        extent=(*span, times[-1] + half, times[0] - half),
    )
    axes.set_ylabel("Time (s)")
    axes.locator_params("y", steps=[1, 2, 5, 10])  # a step of 2.5 takes one digit too many


def _label(axes: Axes, title: str, **labels: str) -> None:
    axes.set_title(title, y=1.0)  # left to itself, matplotlib measures every tick to place it
    axes.set(**labels)
