"""Before, after and removed. Panels that are to be compared share one gain and one clip."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from demultiple.arrays import Floats, Integers
from demultiple.transforms.stacking import balancing_gain

_BALANCE_S = 1.0
_CLIP_PERCENTILE = 99
_MOST_POINTS = 4000


@dataclass(frozen=True)
class Panels:
    """before, after: (trace, time). times: s. positions: (trace,), in what `label` names."""

    title: str
    before: Floats
    after: Floats
    times: Floats
    positions: Floats
    label: str


def comparison(rows: Sequence[Panels]) -> Figure:
    """A row of three panels for each of `rows`, balanced in time by the gain of the first."""
    figure = Figure(figsize=(12, 5 * len(rows)))
    grid = figure.subplots(len(rows), 3, sharey="row", squeeze=False)
    edge = 0.1 / len(rows)
    figure.subplots_adjust(0.055, edge, 0.985, 1 - 0.7 * edge, wspace=0.06, hspace=0.22)
    for panels, axes in zip(rows, grid, strict=True):
        before, after, times = panels.before, panels.after, panels.times
        step = times[1] - times[0] if len(times) > 1 else 1.0
        power = np.square(before, dtype=np.float64).sum(0) / np.maximum((before != 0).sum(0), 1)
        gain = balancing_gain(power[None] + 1e-4 * power.max(), round(_BALANCE_S / step))
        shown = np.abs(before * gain)[before != 0]
        clip = np.percentile(shown, _CLIP_PERCENTILE) if len(shown) else 1.0
        ticks = np.unique(np.linspace(0, len(before) - 1, 9).round().astype(int)[1::2])
        named = {"before": before, "after": after, "removed": before - after}
        for axis, (name, traces) in zip(axes, named.items(), strict=True):
            axis.imshow(
                (traces * gain).T.astype(np.float32), cmap="gray_r", vmin=-clip, vmax=clip,
                aspect="auto", interpolation="bilinear", interpolation_stage="data",
                extent=(-0.5, len(traces) - 0.5, times[-1] + step / 2, times[0] - step / 2),
            )  # fmt: skip
            axis.set_xticks(ticks, [f"{position:.0f}" for position in panels.positions[ticks]])
            axis.set(title=f"{panels.title}: {name}", xlabel=panels.label)
        axes[0].set_ylabel("Time (s)")
    return figure


def ratios(cmp: Integers, before: Floats, after: Floats) -> Figure:
    """P/M along the line, from (cmp,) values."""
    figure = Figure(figsize=(12, 2.8))
    axis, some = figure.subplots(), slice(None, None, -(-len(cmp) // _MOST_POINTS))
    figure.subplots_adjust(0.055, 0.18, 0.985, 0.96)
    axis.plot(cmp[some], before[some], ".", color="gray", markersize=4, label="before")
    axis.plot(cmp[some], after[some], ".", color="tab:blue", markersize=4, label="after")
    axis.set(xlabel="CMP", ylabel="P/M")
    axis.set_ylim(bottom=0)
    axis.legend(loc="lower right", ncols=2)
    return figure
