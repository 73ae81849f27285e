"""Figures of primary protection: how much of the proposed removal a run held back."""

from __future__ import annotations

from typing import TYPE_CHECKING

from demultiple.arrays import Floats
from demultiple.reporting.pictures import TALL, WIDE, Panels, blank

if TYPE_CHECKING:
    from demultiple.reporting.picture import Picture


def section(stack: Panels, fractions: Floats) -> Picture:
    """The (trace, time) `fractions` in colour, over the `stack` after processing."""
    figure, ((axes,),) = blank(WIDE)
    stack.draw(axes, "after")
    image = axes.imshow(
        100 * fractions.T,
        cmap="Oranges",
        vmin=0,
        vmax=100,
        alpha=0.65,
        aspect="auto",
        interpolation="bilinear",
        interpolation_stage="data",
        extent=axes.images[0].get_extent(),
    )
    axes.set_title(f"{stack.title}: held back", y=1.0)
    figure.colorbar(image, ax=axes, label="Held back (%)", fraction=0.08, pad=0.02)
    return figure


def curve(gather: Panels, fractions: Floats) -> Picture:
    """The (time,) `fractions` of one `gather`, on the time axis of its panels."""
    figure, ((axes,),) = blank(TALL)
    times, half = gather.times, gather.interval / 2
    axes.fill_betweenx(times, 100 * fractions, color="tab:orange", linewidth=0)
    axes.set_title(f"{gather.title}: held back", y=1.0)
    axes.set(xlabel="Held back (%)", xlim=(0, 100))
    axes.set(ylabel="Time (s)", ylim=(times[-1] + half, times[0] - half))
    return figure
