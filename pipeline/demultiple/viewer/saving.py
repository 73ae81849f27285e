"""Writes the edits to a new folder, with the command that applies them."""

from __future__ import annotations

import contextlib
import itertools
import os
from dataclasses import dataclass, replace

import numpy as np
import yaml

from demultiple.errors import InputError
from demultiple.files import storage
from demultiple.formats.picks.saved import PicksFile
from demultiple.formats.picks.writer import as_table
from demultiple.runs.rerun.command import rerun_command
from demultiple.runs.rerun.request import portable
from demultiple.velocity import VelocityField
from demultiple.velocity.corrections import function_at
from demultiple.viewer.edits import Edit
from demultiple.viewer.picking import Picking
from demultiple.viewer.run import Editing, OpenRun

PICKS, TABLE, FLOW, COMMAND = "picks.json", "picks.csv", "flow.yaml", "command.txt"


@dataclass(frozen=True)
class Saved:
    """`effect` says what the `command` will compute."""

    folder: str
    command: str
    effect: str


def save(run: OpenRun, editing: Editing, edit: Edit) -> Saved:
    """In the run's folder or, if that cannot be written to, in the current one."""
    editing.previewer.check_stages(edit.flow)
    effect = "What it computes depends on the run that is now under way."
    with run.unless_rewritten():
        found = _effect(run, editing, edit)
        effect = effect if run.is_outdated else found
    try:
        return Saved(*_save_in(run.folder, run, editing, edit), effect)
    except (OSError, InputError) as error:
        try:
            return Saved(*_save_in(os.getcwd(), run, editing, edit), effect)
        except (OSError, InputError):
            raise InputError(f"the edits could not be saved: {error}") from None


def _save_in(parent: str, run: OpenRun, editing: Editing, edit: Edit) -> tuple[str, str]:
    """Returns the new folder and the command."""
    request, folder = editing.previewer.request, _new_folder(parent)
    texts = {FLOW: yaml.safe_dump(portable(edit.flow), sort_keys=False)}
    if request.picks and editing.picking:
        corrections = tuple(edit.corrections[place] for place in sorted(edit.corrections))
        texts[PICKS] = replace(request.picks, corrections=corrections).to_text()
        whole = not isinstance(request.picks.base, PicksFile)
        if whole or corrections:
            texts[TABLE] = as_table(_ordinary(editing.picking, edit, whole), run.length_unit)
    picks = storage.join(folder, PICKS) if PICKS in texts else None
    command = rerun_command(request, run.result, run.survey, picks, storage.join(folder, FLOW))
    for name, text in (texts | {COMMAND: command + "\n"}).items():
        storage.write_text(storage.join(folder, name), text)
    return storage.redacted(folder), command


def _new_folder(parent: str) -> str:
    """Its number is above all that are there, so that the highest is always the latest."""
    numbers = [name.removeprefix("edits-") for name in storage.listing(parent) if "edits-" in name]
    last = max((int(number) for number in numbers if number.isdecimal()), default=0)
    while True:
        last += 1
        folder = storage.join(parent, f"edits-{last}")
        with contextlib.suppress(FileExistsError):  # Another viewer was quicker.
            if not storage.is_url(folder):
                os.mkdir(folder)
            return folder


def _ordinary(picking: Picking, edit: Edit, whole: bool) -> VelocityField:
    """Nearly the same velocities, as functions for other programs: at each correction and the ends
    of its reach, and with `whole` also where the picks were."""
    if not edit.corrections:
        return picking.base
    places = set(map(tuple, picking.picked_places(edit).tolist())) if whole else set()
    first, last = picking.places.min(0), picking.places.max(0)
    for place, correction in edit.corrections.items():
        for sides in itertools.product((-1, 0, 1), repeat=2):
            end = np.clip(place + np.multiply(sides, correction.reach), first, last)
            places.add(tuple(end.tolist()))
    return VelocityField(
        [function_at(*picking.curve(edit, place), place, picking.by_bin) for place in places]
    )


def _effect(run: OpenRun, editing: Editing, edit: Edit) -> str:
    """Raises `InputError` if a run would refuse the flow."""
    total, recipe = len(run.axes.cmp), editing.previewer.recipe
    if recipe(edit.flow) != recipe(editing.start.flow):
        return f"The settings hold for the whole run, so it computes all {total:,} CMPs again."
    changes = edit.changed_from(editing.start)
    if not (changes and editing.picking):
        return "Nothing differs from the run, so it has nothing to compute."
    reached = editing.picking.reached(changes).sum()
    return f"It computes the {reached:,} of the {total:,} CMPs at which the velocities change."
