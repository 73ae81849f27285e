"""Measures the methods, the P/M estimate, the probe and the picker on synthetic earths, and writes
the tables of docs/methods.md and docs/quality.md, and the README's picture.

    python benchmarks/quality.py [METHOD ...]

If methods are named, it prints their rows and the table of troubles, and changes no page.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import product

import numpy as np
from PIL import Image
from scipy.stats import spearmanr

from demultiple import Flow
from demultiple.flow import memory, planned_alone
from demultiple.jobs.demo import demo
from demultiple.methods import Profile
from demultiple.methods.base.profile import evenly_spaced, high_fold_rows
from demultiple.quality.assessment import assess
from demultiple.quality.checks import check_moveout
from demultiple.quality.evidence import evidence_for, inputs_at
from demultiple.quality.probe import Score, probe_gather
from demultiple.quality.velocity_panel import panel_of_primaries
from demultiple.synthetic import LAYERED_EARTHS, LayeredEarth, MarineLine, Model, ShotLine, troubles
from kernels import REFERENCE, step_seconds
from pages import DOCS, publish, table
from scoring import Case, Scored, flow_named
from timing import baseline_seconds

METHODS = (
    "none",
    "hybrid",
    "hampson",
    "marine-best",
    "srme",
    "water-layer",
    "sparse",
    "cauchy",
    "fk",
    "pef",
    "msve",
    "taup-decon",
    "sharp-decon",
)
BY_MOVEOUT = ("hybrid", "hampson", "sparse", "fk")
GROUND_ROLL = [f"groundroll-{name}" for name in ("harlan", "local", "taup", "fk", "lowcut")]
JUDGED = ("hybrid", "srme", "marine-best", "fk")
SEEDS = (1, 2, 3)
TROUBLES = {
    "None": lambda model: model,
    "Swell noise and a spike": troubles.swell,
    "Uneven channels": troubles.uneven,
    "Weak channels": troubles.weak,
    "Reversed channels": troubles.reversed_channels,
    "Dead traces": troubles.dead_traces,
    "Statics of 4 ms rms": troubles.statics,
    "A gain of t² applied": troubles.gained,
    "A sparker's scale, 1 to 16": troubles.sparker,
    "No multiples": troubles.no_multiples,
    "No multiples, and statics": lambda model: troubles.statics(troubles.no_multiples(model)),
}


def wave_cases():
    """The cases of each column of the tables."""
    columns = {
        f"`{name}`": [Case.of(LayeredEarth.preset(name, seed=seed)) for seed in SEEDS]
        for name in LAYERED_EARTHS
    }
    return columns | {"`shots`": [Case.of(ShotLine())]}


def cell(figures):
    """The means of several (gather, stack) figures."""
    return "{:z.1f} / {:z.1f}".format(*np.mean(figures, 0))


def methods(names, columns):
    """The table of methods, and each method's results by column."""
    ray_traced = [Case.of(MarineLine(cmps=1, seed=seed)) for seed in SEEDS]
    columns = columns | {"Ray-traced `marine`": ray_traced}
    reference, baseline = replace(REFERENCE, cmps=8).model(), baseline_seconds()
    rows, results = [], {}
    for name in names:
        flow = flow_named(name)
        results[name] = {key: [case.scored(flow) for case in columns[key]] for key in columns}
        cells = [
            cell(
                [
                    one.below_first_multiple(case.model.velocity)
                    for one, case in zip(results[name][key], cases, strict=True)
                ]
            )
            for key, cases in columns.items()
        ]
        cost = f"{step_seconds(flow, reference) / baseline:.0f}"
        rows.append((f"`{name}`", *cells, cost))
    return table(("Method", *columns, "Cost, times a bare FFT and matrix product"), rows), results


def under_troubles(columns):
    """The table of the input's and the default's figures under each trouble."""

    def figures(flow, trouble, model):
        troubled = trouble(model)
        # Swell is to stay where it is, so the figure is for the traces that have none.
        others = trouble is not troubles.swell or (
            troubled.gathers.amplitude == model.gathers.amplitude
        ).all(-1)
        return Scored.of_output(flow, troubled).below_first_multiple(troubled.velocity, others)

    def before_and_after(trouble, cases):
        flows = flow_named("none"), Flow()
        return " → ".join(cell([figures(f, trouble, case.model) for case in cases]) for f in flows)

    rows = [
        (name, *(before_and_after(trouble, cases) for cases in columns.values()))
        for name, trouble in TROUBLES.items()
    ]
    return table(("Trouble", *columns), rows)


def hard_lines():
    """The lines on which no picks flatten all the primaries."""
    cases = {f"`{name}`": Case.of(ShotLine.preset(name)) for name in ("salt", "platform")}
    rows = [
        (
            f"`{name}`",
            *(
                cell([case.scored(flow_named(name)).below_first_multiple(case.model.velocity)])
                for case in cases.values()
            ),
        )
        for name in ("none", "hybrid", "srme", "marine-best")
    ]
    publish("methods.md", "hard-lines", table(("Method", *cases), rows))


def ground_roll():
    reference, baseline = replace(REFERENCE, cmps=8).model(), baseline_seconds()
    costs = [
        f"`{name}` {step_seconds(flow_named(name), reference) / baseline:.0f}"
        for name in GROUND_ROLL
    ]
    publish(
        "methods.md",
        "ground-roll",
        f"Costs, times a bare FFT and matrix product: {', '.join(costs)}.",
    )


def judged(model, name, speed):
    """The true input P/M and change in dB, and the judgement, of a flow whose picks are `speed`
    times the true ones. The truth is scored with the true ones, on up to 16 CMPs."""
    gathers, flow = model.gathers, flow_named(name)
    velocity = speed * model.velocity.at(gathers.cmp, gathers.times)
    survey = memory.survey_of(gathers, velocity, Profile.of(gathers), nmo_applied=False)
    planner = memory.InMemory(survey, flow.corrector(False), flow.safeguards)
    planned, full = planner.plan(flow.steps), high_fold_rows(survey.axes.fold, share=1)
    rows = full[evenly_spaced(len(full), 16)]
    left = np.concatenate(
        [planned.left_of(*inputs_at(planner, planned, n)).amplitude for n in rows]
    )
    some = Model(gathers[rows], model.primaries[rows], model.velocity)
    before, after = (
        Scored.of_output(Flow(), some, samples).below_first_multiple(model.velocity)[1]
        for samples in (some.gathers.amplitude, left)
    )
    evidence = evidence_for(planner, planned, full)
    finding = check_moveout([(gathers[n : n + 1], velocity[n]) for n in rows[::6]], "m")
    return before, after - before, assess(planner, planned, evidence, finding).judgement


def accuracy():
    """Of the judgement, on earths that it was not fitted to."""
    earths = [LayeredEarth.preset(name, seed=seed) for name in LAYERED_EARTHS for seed in (5, 6)]
    earths += [ShotLine.preset(name, small=True) for name in ("salt", "platform")]
    found = [
        judged(troubled, name, speed)
        for model in (earth.model() for earth in earths)
        for troubled in (model, troubles.swell(model, strength=5.0))
        for name, speed in product(JUDGED, (1, 1.12))
    ]
    given, change = np.transpose([one[:2] for one in found])
    judgements = [one[2] for one in found]
    rows = []
    for what, true, figures in (
        ("The input's P/M", given, [one.input_db for one in judgements]),
        ("The change", change, [one.change_db for one in judgements]),
    ):
        value, low, high = np.transpose(figures)
        errors = (f"{error:.1f} dB" for error in np.quantile(np.abs(value - true), [0.5, 0.9]))
        inside = np.mean((low <= true + 1e-3) & (true - 1e-3 <= high))
        rows.append((what, f"{spearmanr(true, value).statistic:.2f}", *errors, f"{inside:.0%}"))
    header = (
        "Rank correlation",
        "Median error",
        "Nine in ten are within",
        "The range holds the truth",
    )
    text = table((f"Of {len(found)} runs", *header), rows)
    verdicts, words = (
        np.array([one.verdict for one in judgements]),
        ("improved", "unchanged", "damaged", "unknown"),
    )
    groups = {
        "Gained 3 dB or more": change >= 3,
        "Changed by -1 to 3 dB": (change > -1) & (change < 3),
        "Lost 1 dB or more": change <= -1,
    }
    rows = [
        (name, *(f"{(verdicts[runs] == w).sum()}" for w in words)) for name, runs in groups.items()
    ]
    publish("quality.md", "accuracy", text + "\n\n" + table(("The true stack", *words), rows))


def probe(scored, models):
    rows = []
    for name in BY_MOVEOUT:
        found, true = [], []
        for model, one in zip(models, scored[name], strict=True):
            gathers = model.gathers
            velocity = model.velocity.at(gathers.cmp, gathers.times)
            flow = planned_alone(flow_named(name), Profile.of(gathers), nmo_applied=False)
            events = probe_gather(flow, gathers, velocity)[0]
            score = Score(tuple(events))
            found.append((score.primary_kept, score.multiple_left))
            true.append(one.shares(2 * one.done.corrected.first_reflection[0]))
        columns = np.mean(found, 0), np.mean(true, 0), np.abs(np.subtract(found, true)).max(0)
        cells = [f"{value:.2f}" for value in np.transpose(columns).ravel()]
        rows.append((f"`{name}`", *cells))
    beside = ("True", "Largest gap")
    header = ("Method", "Primary kept", *beside, "Multiple left", *beside)
    publish("probe.md", "probe", table(header, rows))


def picker(models):
    errors = []
    for model in models:
        times, true = model.velocity.functions[0].arrays()
        picked = np.interp(times, *panel_of_primaries(model.gathers, 1.0).pick())
        errors.append(100 * np.sqrt(np.mean((picked / true - 1)[times <= 3.2] ** 2)))
    publish(
        "quality.md",
        "picker",
        f"On {len(errors)} synthetic earths, down to 3.2 s, the picks are "
        f"{np.median(errors):.1f} % rms from the true RMS velocities,\n"
        f"and {max(errors):.1f} % at worst.",
    )


def picture():
    with tempfile.TemporaryDirectory() as scratch:
        _, drawn = demo(scratch)
        Image.open(drawn).convert("RGB").save(DOCS / "images" / "demo.jpg")


def main(names):
    columns = wave_cases()
    text, results = methods(names or METHODS, columns)
    if names:
        print(text, under_troubles(columns), sep="\n\n")
        return
    publish("methods.md", "multiples", text)
    publish("methods.md", "troubles", under_troubles(columns))
    hard_lines()
    ground_roll()
    layered = [f"`{name}`" for name in LAYERED_EARTHS]
    models = [case.model for key in layered for case in columns[key]]
    scored = {name: [one for key in layered for one in results[name][key]] for name in results}
    accuracy()
    probe(scored, models)
    picker(models)
    picture()


if __name__ == "__main__":
    main(sys.argv[1:])
