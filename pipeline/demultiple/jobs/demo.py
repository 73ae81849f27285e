"""A first run that needs no data: the default and marine-best, on a line of synthetic shots."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from demultiple.arrays import Floats
from demultiple.files import storage
from demultiple.files.folders import refuse_foreign
from demultiple.flow import Flow
from demultiple.gathers import WindowedGathers
from demultiple.jobs.run import run
from demultiple.jobs.synth import synth
from demultiple.reporting.picture import Picture
from demultiple.reporting.pictures import side_by_side
from demultiple.runs.folder import RunSummary
from demultiple.runs.view import RunView, open_pair
from demultiple.synthetic import Model, ShotLine
from demultiple.transforms.moveout.stacking import stack

log = logging.getLogger(__name__)

BEST = "marine-best"
_LINE, _RUN, _PICTURE = "demo-line.sgy", "run", "before-after-removed.png"
_SHOTS = ShotLine(shots=90, channels=48, samples=450, period=96)


@dataclass(frozen=True)
class Demonstration:
    """The runs of the default flow and of marine-best, and where their picture is."""

    default: RunSummary
    best: RunSummary
    picture: str


def demo(
    output: storage.PathLike, *, scheduler: str | None = None, progress: bool = False
) -> tuple[RunSummary, str]:
    """Process a synthetic marine line in the folder `output`. Returns the run of the default flow,
    and a picture's location; `demonstrate` returns the run of marine-best as well."""
    shown = demonstrate(output, scheduler=scheduler, progress=progress)
    return shown.default, shown.picture


def demonstrate(
    output: storage.PathLike, *, scheduler: str | None = None, progress: bool = False
) -> Demonstration:
    folder = storage.locate(output)
    refuse_foreign(folder, mark=_LINE.removesuffix(".sgy"))
    log.info("Modelling %d shots with the wave equation", _SHOTS.shots)
    files = synth(_SHOTS, storage.join(folder, _LINE), overwrite=True)
    summaries, views = {}, {}
    for name, subfolder, flow in (("default", _RUN, None), (BEST, BEST, BEST)):
        log.info("Running the flow: %s", name)
        location = storage.join(folder, subfolder)
        summaries[name] = run(
            files.gathers,
            location,
            velocity=files.picks,
            truth=files.primaries,
            flow=flow,
            scheduler=scheduler,
            progress=progress,
        )
        views[name] = RunView(*open_pair(location))
    picture = storage.join(folder, _PICTURE)
    with storage.whole_file(picture) as draft:
        _picture(views, _SHOTS.model()).savefig(draft, format="png")
    return Demonstration(summaries["default"], summaries[BEST], picture)


def _picture(views: dict[str, RunView], model: Model) -> Picture:
    """The gather in the middle of the line, and the stack: as recorded, by each flow, and true."""
    row = len(model.gathers) // 2
    truth, recorded = (Flow().correct(g, model.velocity)[0] for g in (model.truth, model.gathers))
    gathers = {name: view.gather(row).panels for name, view in views.items()}
    stacks = {name: view.stack() for name, view in views.items()}
    true_gather = truth.gathers.amplitude[row, : len(gathers[BEST].before)]
    gathers["truth"] = replace(gathers[BEST], after=true_gather)
    stacks["truth"] = replace(stacks[BEST], after=_stack(truth, recorded, stacks[BEST].positions))
    return side_by_side([gathers, stacks])


def _stack(truth: WindowedGathers, recorded: WindowedGathers, cmp: Floats) -> Floats:
    return stack(truth.gathers.amplitude, recorded.window)[np.searchsorted(truth.gathers.cmp, cmp)]
