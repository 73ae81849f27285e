"""The words and the state of the controls on a page, as plain data."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from demultiple.store.result import OK, STATUSES
from demultiple.viewer import settings
from demultiple.viewer.picking import interval_velocities
from demultiple.viewer.scene import Outcome, Scene

_REPEATED = (
    "The run is being repeated. You can go on editing, and the new result is loaded once it is "
    "whole. If no run is under way, repeat the `demultiple run` command"
)


def captions(scene: Scene, outcome: Outcome) -> dict[str, Any]:
    """page.js puts each of `texts` and `values` into the element of that name, and enables the
    controls that are `enabled`."""
    session, run, history = scene.session, scene.session.run, scene.session.workspace.history
    picking, editing = session.picking, run.editing
    corrected = bool(picking and picking.place(session.row) in session.edit.corrections)
    values = asdict(session.display) | {"cmp": int(run.axes.cmp[session.row]), "span": None}
    notes, form = [*history.warnings(), outcome.problem, run.obstacle, _impossible_layer(scene)], []
    if editing:
        flow, previewer = session.edit.flow, editing.previewer
        form = settings.form(flow, scene.resolved_flow())
        if flow != editing.start.flow:
            notes += flow.warnings(previewer.request.profile)
    notes = [_REPEATED] * run.is_outdated + notes
    return {
        "texts": {
            "measures": _measures(scene, outcome),
            "source": outcome.source,
            "notes": " ".join(map(sentence, filter(None, notes))),
            "function": _function(scene, corrected),
            "pending": _pending(history.count),
        },
        "values": values | {"reach": session.reach},
        "enabled": {
            "undo": history.can_undo,
            "redo": history.can_redo,
            "discard": bool(history.count or history.left_out),
            "save": bool(editing),
            "choose": bool(editing),
            "reach": bool(picking),
            "drop": corrected,
            "nmo": outcome.gather.velocity is not None,
        },
        "form": form,
        "unsaved": history.unsaved,
    }


def sentence(text: str) -> str:
    """The name of a method or a setting keeps its small letter."""
    first, _, _ = text.partition(" ")
    plain = first in (
        "a",
        "the",
        "this",
        "there",
        "give",
        "two",
        "unknown",
        "velocity",
        "velocities",
    )
    return (text[0].upper() + text[1:] if plain else text).rstrip(".") + "."


def _pending(count: int) -> str:
    return f"{count:,} edit{'s' * (count != 1)} not yet run" if count else ""


def _measures(scene: Scene, outcome: Outcome) -> str:
    session, gather = scene.session, outcome.gather
    parts = [f"fold {gather.recorded.live.sum()}"]
    if session.lines.is_area:
        parts.insert(0, "IL {}, XL {}".format(*session.lines.places[session.row]))
    if np.isfinite(gather.ratios).all():
        parts.append("P/M {:.2f} → {:.2f}".format(*gather.ratios))
    if np.isfinite(outcome.held_back):
        parts.append(f"{outcome.held_back:.0%} held back")
    return " · ".join(parts + [STATUSES[outcome.status]] * (outcome.status != OK))


def _function(scene: Scene, corrected: bool) -> str:
    session = scene.session
    if session.picking is None:
        return (
            "" if session.run.obstacle else "This run has no picks, so there are none to correct."
        )
    if corrected:
        return "Corrected here."
    if session.picking.are_among(
        np.array([session.row]), session.picking.picked_places(session.edit)
    ):
        return "Picked here."
    return (
        "One function serves all CMPs."
        if len(session.picking.base.functions) == 1
        else "Interpolated."
    )


def _impossible_layer(scene: Scene) -> str:
    if not (picks := scene.picks()):
        return ""
    bounds, velocities = interval_velocities(picks.own)
    for layer in np.flatnonzero(np.isnan(velocities))[:1]:
        return (
            f"From {bounds[layer]:.3g} to {bounds[layer + 1]:.3g} s the picks fall too fast for "
            "any interval velocity, so one of them may be on a multiple"
        )
    return ""
