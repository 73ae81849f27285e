"""Scores a flow on a model whose primaries are known."""

import tempfile
from dataclasses import dataclass, replace

import numpy as np
import segyio

from demultiple import Flow, export, run
from demultiple.flows import ready_flows
from demultiple.jobs.synth import synth
from demultiple.methods.base.step import plans_itself
from demultiple.synthetic import Model
from demultiple.transforms.moveout.stacking import stack

WINDOWS = 10  # A time window is this part of the record.
BEST_DB = 40  # No window counts for more, so that one perfect window cannot hide the others.


def flow_named(name, **settings):
    """The ready flow of this name, or else the method of this name with the given settings."""
    if name in ready_flows():
        return Flow.load(name)
    return Flow.from_dict({"steps": [{name: settings}]})


def decibels(wanted, got):
    return 10 * np.log10(np.sum(wanted**2) / np.sum((got - wanted) ** 2))


def windowed_decibels(wanted, got, later):
    """The mean of `decibels` over time windows, so that weak, deep data count like the rest. The
    arrays are (..., time), and only the samples where `later` holds are counted."""
    first = later.reshape(-1, later.shape[-1]).any(0).argmax()
    count = max(round(WINDOWS * (1 - first / later.shape[-1])), 1)
    signal, error = (
        np.array([np.sum(part**2.0) for part in np.array_split(both[..., first:], count, -1)])
        for both in (wanted * later, (got - wanted) * later)
    )
    return np.mean(-10 * np.log10(np.maximum(error / signal, 10 ** (-BEST_DB / 10))))


@dataclass
class Case:
    """A synthetic `earth`, and the `model` of the CMPs in it that are scored."""

    earth: object
    model: Model
    is_part: bool = False

    @staticmethod
    def of(earth, cmps=16):
        """At most `cmps` gathers of full fold, evenly spread."""
        model = earth.model()
        fold = model.gathers.live.sum(1)
        full = np.flatnonzero(fold == fold.max())
        rows = full[np.unique(np.linspace(0, len(full) - 1, cmps).astype(int))]
        scored = Model(model.gathers[rows], model.primaries[rows], model.velocity)
        return Case(earth, scored, is_part=len(rows) < len(fold))

    def scored(self, flow):
        primaries = self._run(flow) if self.is_part and any(map(plans_itself, flow.steps)) else None
        return Scored.of_output(flow, self.model, primaries)

    def _run(self, flow):
        """The scored CMPs after a run of all the survey, on which a step plans itself."""
        with tempfile.TemporaryDirectory() as scratch:
            files = synth(self.earth, f"{scratch}/in.sgy")
            run(files.gathers, f"{scratch}/out", velocity=files.picks, flow=flow, workers=1)
            exported = export(f"{scratch}/out", "primaries", f"{scratch}/out.sgy")
            with segyio.open(exported, ignore_geometry=True) as file:
                traces, cmp, offsets = (
                    file.trace.raw[:],
                    file.attributes(21)[:],
                    file.attributes(37)[:],
                )
        ordered = np.lexsort((np.abs(offsets), cmp))
        return np.array([traces[ordered[cmp[ordered] == n]] for n in self.model.gathers.cmp])


@dataclass
class Scored:
    """The true primaries and the flow's, both (cmp, offset, time) after NMO."""

    done: object
    true: np.ndarray
    got: np.ndarray

    @staticmethod
    def of(flow, model):
        done = flow.apply(model.gathers, model.velocity)
        true = flow.correct(model.truth, model.velocity)[0].gathers.amplitude
        recorded = done.corrected.gathers.amplitude
        return Scored(done, true, recorded - (0 if done.removed is None else done.removed))

    @staticmethod
    def of_output(flow, model, primaries=None):
        """From the gathers that `flow` gives out, so that the inverse NMO's error counts too. Pass
        the (cmp, offset, time) `primaries` if they were made elsewhere."""
        if primaries is None:
            primaries = flow.apply(model.gathers, model.velocity).primaries
        plain = Scored.of(flow.overridden(["none"]), model)
        output = replace(model.gathers, amplitude=primaries)
        got = flow.correct(output, model.velocity)[0].gathers.amplitude
        after = stack(got, plain.done.corrected.window)
        done = replace(plain.done, primaries=primaries, stack=after, removed=plain.got - got)
        return Scored(done, plain.true, got)

    def below_first_multiple(self, velocity, traces=True):
        """The gather's and the stack's `windowed_decibels`, from twice the time of the first pick,
        which is the water bottom's. Only the (cmp, offset) `traces` are counted."""
        gathers, functions = self.done.corrected.gathers, velocity.functions
        places, floors = zip(*((f.place[1], f.arrays()[0][0]) for f in functions), strict=True)
        later = gathers.times >= 2 * np.interp(gathers.cmp, places, floors)[:, None]
        counted = (gathers.live & traces)[..., None]
        both = self.true * counted, self.got * counted
        stacks = (stack(one, self.done.corrected.window * counted) for one in both)
        return windowed_decibels(*both, later[:, None]), windowed_decibels(*stacks, later)

    @property
    def gather_db(self):
        return decibels(self.true, self.got)

    @property
    def stack_db(self):
        return decibels(stack(self.true, self.done.corrected.window), self.done.stack)

    def shares(self, start):
        """The share of the primaries that is kept and the share of all else that is left, from the
        time `start` on. They are found by fitting the output as a sum of the two parts."""
        later = self.done.corrected.gathers.times >= start
        parts = (self.true, self.done.corrected.gathers.amplitude - self.true)
        columns = np.transpose([part[..., later].ravel() for part in parts])
        return np.linalg.lstsq(columns, self.got[..., later].ravel())[0]
