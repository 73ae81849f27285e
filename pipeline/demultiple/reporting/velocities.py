"""Pictures of velocities along a line, and of the automatic picks that gave them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from demultiple.arrays import Floats, Integers
from demultiple.axes import Axes
from demultiple.reporting.pictures import TALL, WIDE, blank, velocity_label
from demultiple.transforms.moveout.picking import VelocityPanel
from demultiple.velocity import VelocityField
from demultiple.velocity.blending import ASSUMED, BORROWED, MEASURED, Blended

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Plot

    from demultiple.reporting.picture import Picture

_MOST_CELLS = 400  # along a side of a section
_MOST_MARKED = 120  # places in a section; more marks would hide it
_MARKS = {
    MEASURED: {"label": "on a reflection", "marker": "o", "markerfacecolor": "k"},
    BORROWED: {"label": "from neighbours", "marker": "o", "markerfacecolor": "w"},
    ASSUMED: {"label": "assumed", "marker": "x"},
}


def section(
    positions: Integers,
    times: Floats,
    velocity: Floats,
    length_unit: str | None = None,
    label: str = "CMP",
) -> Picture:
    """A (cmp, time) `velocity` at increasing (cmp,) `positions`, in what `label` names, and at
    (time,) `times` in s."""
    figure, ((plot,),) = blank(WIDE)
    _draw_section(plot, positions, times, velocity, length_unit)
    plot.set_title("NMO velocity", y=1.0)
    plot.set_xlabel(label)
    return figure


def automatic_picks(
    axes: Axes,
    field: VelocityField,
    functions: Mapping[int, Blended | None],
    panels: Mapping[int, VelocityPanel],
) -> Picture:
    """Some semblance `panels` by row, under a section of the line that has these `functions`. The
    section is left out if that has one place only."""
    has_section = len(functions) > 1
    figure, grid = blank(TALL, 1 + has_section, max(len(panels), 1 + has_section))
    for plot in grid[-1, len(panels) :]:
        plot.remove()
    for plot, (row, panel) in zip(grid[-1], panels.items(), strict=False):
        used = axes.velocities(field, slice(row, row + 1))[0]
        _draw_panel(plot, panel, axes.times, used)
        plot.set_title(_name(axes, row), y=1.0)
        plot.set_xlabel(velocity_label(axes.length_unit))
    if has_section:
        plot, *others = grid[0]
        plot.set_subplotspec(plot.get_gridspec()[0, :])
        for other in others:
            other.remove()
        _draw_line(plot, axes, field, functions)
    return figure


def _name(axes: Axes, row: int) -> str:
    if axes.bins is None:
        return f"CMP {axes.cmp[row]}"
    return "Inline {}, crossline {}".format(*axes.bins[row])


def _draw_line(
    plot: Plot, axes: Axes, field: VelocityField, functions: Mapping[int, Blended | None]
) -> None:
    places = axes.places
    line = places[next(iter(functions)), 0]
    rows = np.flatnonzero(places[:, 0] == line)
    rows, times = rows[_some(len(rows))], axes.times[_some(axes.samples)]
    velocity = field.at(axes.cmp[rows], times, None if axes.bins is None else axes.bins[rows])
    _draw_section(plot, places[rows, 1], times, velocity, axes.length_unit)
    picked = [(places[row, 1], one) for row, one in functions.items() if one]
    marked = [picked[n] for n in _some(len(picked), _MOST_MARKED)]
    for kind, style in _MARKS.items():
        points = [(at, time) for at, one in marked for time in one.times[one.support == kind]]
        plot.plot(
            *np.reshape(points, (-1, 2)).T,
            color="k",
            linestyle="none",
            markersize=4,
            scalex=False,
            scaley=False,
            **style,  # type: ignore[arg-type]
        )
    plot.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0, frameon=False)
    title = "Automatic velocities" + f" of inline {line}" * (axes.bins is not None)
    plot.set_title(title, y=1.0, loc="left")
    plot.set_xlabel("CMP" if axes.bins is None else "Crossline")


def _draw_section(
    plot: Plot, positions: Integers, times: Floats, velocity: Floats, length_unit: str | None
) -> None:
    """Each position fills the space up to its neighbours, so gaps in the numbers keep to scale."""
    half = np.diff(positions).min() / 2 if len(positions) > 1 else 0.5
    even = np.linspace(positions[0], positions[-1], _MOST_CELLS)
    columns = np.interp(even, positions, np.arange(len(positions))).round().astype(int)
    image = plot.imshow(
        velocity[columns][:, _some(len(times))].T,
        cmap="turbo",
        aspect="auto",
        interpolation="nearest",
        extent=(positions[0] - half, positions[-1] + half, *_time_limits(times)),
    )
    plot.set_ylabel("Time (s)")
    plot.locator_params("x", integer=True)
    plot.locator_params("y", steps=[1, 2, 5, 10])
    label = velocity_label(length_unit)
    plot.figure.colorbar(image, ax=plot, label=label, fraction=0.08, pad=0.015)


def _draw_panel(plot: Plot, panel: VelocityPanel, times: Floats, used: Floats) -> None:
    """With its own picks, and the (time,) velocities that are `used` there."""
    picked_times, picked = panel.pick()
    fastest = min(1.4 * max(picked.max(), used.max()), panel.velocities[-1])
    even = np.linspace(panel.velocities[0], fastest, _MOST_CELLS)
    rows = panel.velocities.searchsorted(even).clip(max=len(panel.velocities) - 1)
    plot.imshow(
        panel.semblance[rows].T,
        cmap="magma_r",
        vmin=0,
        vmax=max(float(np.percentile(panel.semblance[rows], 99.5)), 0.1),
        aspect="auto",
        interpolation="bilinear",
        interpolation_stage="data",
        extent=(even[0], even[-1], *_time_limits(panel.times)),
    )
    own = "picked here" + ", allowing for dip" * bool(panel.slope)
    plot.plot(used, times, color="tab:cyan", label="used", scaley=False)
    plot.plot(picked, picked_times, ".", color="tab:blue", label=own, scaley=False)
    plot.set_xlim(min(even[0], used.min()), max(even[-1], used.max()))
    plot.set_ylabel("Time (s)")
    plot.legend(loc="upper right")
    plot.locator_params("x", nbins=5)
    plot.locator_params("y", steps=[1, 2, 5, 10])


def _time_limits(times: Floats) -> tuple[float, float]:
    half = (times[-1] - times[0]) / max(2 * len(times) - 2, 1) or 0.5
    return times[-1] + half, times[0] - half


def _some(count: int, most: int = _MOST_CELLS) -> Integers:
    """Evenly spread indices, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
