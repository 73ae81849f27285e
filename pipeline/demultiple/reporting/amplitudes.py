"""The figure of the strongest horizons: where they lie, and their amplitudes against offset."""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_uppercase
from typing import TYPE_CHECKING

import numpy as np

from demultiple.quality.amplitudes import MOST_HORIZONS, Horizon
from demultiple.reporting.pictures import COLOURS, WIDE, Panels, blank

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from demultiple.reporting.picture import Picture

_COLOURS = ("tab:red", "tab:green", "tab:purple", "tab:orange", "deeppink")
_HEIGHT = 8.0  # inches


def figure(stack: Panels, gather: Panels, horizons: Sequence[Horizon]) -> Picture:
    """The `horizons` over the `stack` before, or over the `gather` if the run has no other, and
    beside that the amplitudes of each."""
    is_lone = len(stack.before) == 1
    section = gather if is_lone else stack
    picture, ((left,),) = blank((WIDE[0], _HEIGHT))
    grid = picture.add_gridspec(MOST_HORIZONS, 2, width_ratios=(3, 2), wspace=0.18, hspace=0.3)
    left.set_subplotspec(grid[:, 0])
    section.draw(left, "before")
    left.set_title(f"{section.title} before, with the horizons", y=1.0)
    far = max(event.distances.max() for horizon in horizons for event in horizon.events) or 1
    for row, horizon in enumerate(horizons):
        letter, colour, event = ascii_uppercase[row], _COLOURS[row], horizon.events[0]
        traces = event.traces if is_lone else np.flatnonzero(np.isfinite(horizon.times))
        times = event.times if is_lone else horizon.times[traces]
        left.plot(traces, times, color=colour, linewidth=1.2, scalex=False, scaley=False)
        box = {"facecolor": "white", "edgecolor": colour, "pad": 1.5}
        left.text(traces[-1], times[-1], letter, color=colour, ha="right", va="center", bbox=box)

        axes = picture.add_subplot(grid[row, 1], xlim=(0, far))
        _draw_amplitudes(axes, horizon)
        title = f"{letter}, {horizon.time:.3g} s: {_verdict(horizon)}"
        axes.set_title(title, y=1.0, pad=3, loc="left", color=colour, fontsize="medium")
        axes.tick_params(labelbottom=row == len(horizons) - 1)
    axes.set_xlabel(gather.label)
    picture.axes[1].legend(loc="best", ncols=2, fontsize="small")
    picture.fix_labels(0.46, 0.3)
    return picture


def _verdict(horizon: Horizon) -> str:
    error = f" ± {100 * horizon.kept_error:.0f}" if horizon.kept_error >= 0.005 else ""
    mark = " (multiple?)" if horizon.may_be_multiple else " (curves down)" * horizon.is_curved
    return f"{round(100 * horizon.kept)}{error}% kept{mark}"


def _draw_amplitudes(axes: Axes, horizon: Horizon) -> None:
    offsets, amplitudes, errors = horizon.by_offset()
    # Before is the broader line, so that it still shows where after is the same.
    sides = zip(("before", "after"), amplitudes, errors, (3.5, 1.5), strict=True)
    for view, means, error, width in sides:
        colour = COLOURS[view]
        axes.plot(offsets, means, ".-", color=colour, lw=width, markersize=3 * width, label=view)
        axes.fill_between(offsets, means - error, means + error, color=colour, alpha=0.2, lw=0)
    axes.set_ylim(1.2 * min(amplitudes.min(), 0), 1.25 * amplitudes.max())
    axes.locator_params(nbins=4)
    axes.set_ylabel("Amplitude (rel.)")
