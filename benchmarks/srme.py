"""Measures `srme` on the project's own line, and writes the tables of docs/srme.md.

python benchmarks/srme.py [gaps] [interpolation] [length] [cost] [rivals] [growth]
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.signal

import demultiple
from demultiple.axes import Axes
from demultiple.formats.words import FILE_HEADER_BYTES, TRACE_HEADER_BYTES
from demultiple.jobs.synth import synth
from demultiple.methods import Profile
from demultiple.methods.srme import Srme
from demultiple.methods.srme.grid import Grid
from demultiple.synthetic import MarineLine, Model, ShotLine
from demultiple.transforms.prediction.line_interpolation import LineInterpolator
from demultiple.transforms.prediction.surface import in_parts, surface_sum
from demultiple.units import WATER_VELOCITY
from kernels import REFERENCE, step_seconds
from pages import publish, table
from scoring import Scored, decibels, flow_named
from timing import baseline_seconds, best_seconds, command_cost

PAGE = "srme.md"
LINE = ShotLine(shots=72)
LONG_LINE = ShotLine(shots=400)
BLOCK = 16  # sources in a block of the banded matrix products
SHOT, CHANNEL = np.indices((LINE.shots, LINE.channels))
DEAD = np.random.default_rng(1).random(SHOT.shape) < 0.05
MIDDLE = np.arange(LINE.channels, 2 * LINE.shots)  # the rows of the CMPs of full fold


def gaps(folder):
    """Each line is scored on the traces that it has, beside the whole line's result on those."""
    files, shots = synth(LINE, folder / "whole.sgy"), LINE.records()
    flow, model = flow_named("marine-best"), shots.model()

    def primaries(source):
        """(trace, time), in the order of the file."""
        out = source.removesuffix(".sgy")
        demultiple.run(source, out, velocity=files.picks, flow=flow)
        index = demultiple.open_survey(out).trace_index.values
        found = demultiple.open_result(out).primaries.values[index >= 0]
        return found[index[index >= 0].argsort()]

    def score(traces, kept):
        live = shots.by_cmp(kept)[MIDDLE]
        recorded, true, found = (
            samples[MIDDLE] * live[..., None]
            for samples in (model.gathers.amplitude, model.primaries, shots.by_cmp(traces))
        )
        gathers = replace(model.gathers[MIDDLE], amplitude=recorded, live=live)
        scored = Scored.of_output(flow, Model(gathers, true, model.velocity), found)
        return "{:.1f} / {:.1f}".format(*scored.below_first_multiple(model.velocity))

    whole, rows = primaries(files.gathers).reshape(shots.primaries.shape), []
    for name, kept, dead in (
        ("Whole", SHOT >= 0, False),
        ("Every second shot left out", SHOT % 2 == 0, False),
        ("A twentieth of the traces dead", ~DEAD, True),
    ):
        found = whole.copy()
        if not kept.all():
            written = kept | dead
            source = _rewritten(files.gathers, folder / f"{len(rows)}.sgy", written, kept)
            found[written] = primaries(source)
        rows.append((name, *(score(one, kept) for one in (shots.gathers.amplitude, found, whole))))
    header = ("Line", "Input", "`marine-best`", "The whole line's result, on the same traces")
    publish(PAGE, "gaps", table(header, rows))


def _rewritten(source, target, written, alive):
    """A copy with the (shot, channel) traces that are `written`, and zeros in those not `alive`."""
    content = np.fromfile(source, np.uint8)
    traces = content[FILE_HEADER_BYTES:].reshape(*written.shape, -1)
    traces[~alive, TRACE_HEADER_BYTES:] = 0
    target.write_bytes(content[:FILE_HEADER_BYTES].tobytes() + traces[written].tobytes())
    return str(target)


def held_out(_):
    shots, rows = LINE.records(), []
    for name, hidden in (
        ("Every second shot", SHOT % 2 == 1),
        ("Three shots in four", SHOT % 4 > 0),
        ("A twentieth of the traces", DEAD),
        ("The four nearest channels", CHANNEL < 4),
    ):
        true, *guesses = _guesses(shots, hidden)
        rows.append((name, *(f"{decibels(true, guess):.1f}" for guess in guesses)))
    header = ("Held out", "The nearest trace after NMO", "`srme`'s interpolation")
    publish(PAGE, "interpolation", table(header, rows))


def _guesses(shots, hidden):
    """The (trace, time) traces that are `hidden`, their nearest neighbours moved to their offsets
    with the true velocities, and their interpolation. All are muted and balanced alike."""
    model, hidden = shots.model(), shots.by_cmp(hidden)
    gathers = replace(model.gathers, live=model.gathers.live & ~hidden)
    profile, distances = Profile.of(gathers), np.abs(gathers.offsets)
    bottom = 2 * LINE.water_depth / WATER_VELOCITY
    axes = Axes(gathers.cmp, gathers.live.sum(1), None, LINE.samples, LINE.interval, 0, "m")
    grid = Grid.of(Srme(cmp_spacing=LINE.spacing / 2), axes, profile, distances.max(), 1, bottom)
    ordinary = grid.slowness2(grid.water_bottom, profile)
    known = {
        row: (gathers.amplitude[row, live], distances[row, live])
        for row, live in enumerate(gathers.live)
        if live.any()
    }
    interpolator, found = LineInterpolator(known, grid.scales), []
    rows, slots = np.nonzero(gathers.live)
    for row in MIDDLE[hidden[MIDDLE].any(1)].tolist():
        wanted = distances[row, hidden[row]]
        apart = np.hypot((rows - row) * LINE.spacing, distances[rows, slots] - wanted[:, None])
        nearest = rows[apart.argmin(1)], slots[apart.argmin(1)]
        velocity = model.velocity.at(gathers.cmp[row], gathers.times)[0]
        moved = _moved(gathers.amplitude[nearest], distances[nearest], wanted, velocity)
        first = np.hypot(bottom, wanted[:, None] / WATER_VELOCITY)
        weight = gathers.times * (gathers.times > first)
        three = gathers.amplitude[row, hidden[row]], moved, interpolator.at(row, wanted, ordinary)
        found.append(weight * np.array(three))
    return np.concatenate(found, 1)


def _moved(traces, distances, wanted, velocity):
    """NMO at `distances`, undone at the `wanted` ones."""
    clock = np.arange(traces.shape[1])
    fine = scipy.signal.resample_poly(traces, 8, 1, axis=1)
    places = np.arange(fine.shape[1]) / 8
    moved = []
    for trace, here, there in zip(fine, distances, wanted, strict=True):
        old, new = (np.hypot(clock, x / (velocity * LINE.interval)) for x in (here, there))
        rising = new <= np.minimum.accumulate(new[::-1])[::-1]
        moved.append(np.interp(np.interp(clock, new[rising], old[rising]), places, trace))
    return np.array(moved)


def _run(earth, out, *options):
    """The cost of a whole command on the `earth`, and the seconds of its parts."""
    files = synth(earth, f"{out}.sgy")
    cost = command_cost(
        sys.executable,
        "-m",
        "demultiple",
        "run",
        files.gathers,
        "--velocity",
        files.picks,
        "-q",
        "-o",
        out,
        *options,
    )
    return cost, json.loads((out / "run.json").read_text())["seconds"]


def length(folder):
    measured = []
    for shots in (LINE.shots, 10 * LINE.shots):
        line = replace(LINE, shots=shots)
        cost, seconds = _run(line, folder / str(shots), "--method", "srme", "--workers", 2)
        prediction = seconds["srme"]
        measured.append(np.array([shots, prediction, cost.seconds, cost.peak_bytes / 2**30]))
    short, long = measured
    names = ("Shots", "The prediction, s", "The whole command, s", "Peak memory, GiB")
    rows = [
        (name, *(f"{value:.3g}" for value in values))
        for name, *values in zip(names, short, long, long / short, strict=True)
    ]
    publish(PAGE, "length", table(("", "Short line", "Long line", "Ratio"), rows))


def cost(folder):
    model, flow = replace(REFERENCE, cmps=8).model(), flow_named("marine-best")
    known = flow.overridden(settings={"srme.gain_power": 1})
    in_memory = [step_seconds(one, model) for one in (flow, known)]
    options = "--flow", "marine-best", "--workers", 2
    _run(ShotLine.small(), folder / "first", *options)  # This compiles the kernels.
    whole = _run(LONG_LINE, folder / "line", *options)[0].seconds
    gathers = LONG_LINE.shots * LONG_LINE.channels * LONG_LINE.samples / 1e5
    names = (
        "Flat layers, in memory on one core",
        "The same with `gain_power` known, as a run has it after five trial gathers",
        f"A line of {LONG_LINE.shots} shots, the whole command with two workers",
    )
    costs = np.array([*in_memory, whole / gathers]) / baseline_seconds()
    rows = [(name, f"{value:.0f}") for name, value in zip(names, costs, strict=True)]
    publish(
        PAGE,
        "cost",
        table(
            ("`marine-best`", "Cost of 100,000 samples, times a bare FFT and matrix product"), rows
        ),
    )


def rivals(_):
    """One product of a line with itself, from traces on even offsets to traces. All have the same
    band and padding. Our aperture is the whole spread, so that the sums are the same."""
    import pylops

    shots = replace(LINE, shots=200).records()
    near = round(np.abs(shots.gathers.offsets).min() / LINE.spacing)
    steps = np.rint(np.abs(shots.gathers.offsets) / LINE.spacing).astype(np.int64)
    offsets = near + LINE.channels
    source = np.broadcast_to(offsets + np.arange(len(steps))[:, None], steps.shape)
    receiver, places, length, bins = source - steps, offsets + len(steps), 864, 256
    by_cmp = np.zeros((2 * places, offsets, LINE.samples), np.float32)
    by_cmp[source + receiver, steps] = shots.gathers.amplitude
    square = np.zeros((length, places, places), np.float32)
    for ends in ((receiver, source), (source, receiver)):
        square[: LINE.samples, *ends] = shots.gathers.amplitude.transpose(2, 0, 1)
    spectra = in_parts(scipy.fft.rfft(by_cmp, length)[..., :bins])
    traces = np.arange(len(by_cmp)), (source + receiver).ravel(), steps.ravel()

    def summed(data):
        return surface_sum(data, data, *traces, 1.0, 2 * offsets)

    def ours():
        data = in_parts(scipy.fft.rfft(by_cmp, length)[..., :bins])
        return scipy.fft.irfft(summed(data), length)

    def theirs():
        kernel = np.ascontiguousarray(scipy.fft.rfft(square, axis=0)[:bins])
        convolution = pylops.waveeqprocessing.MDC(
            kernel,
            length,
            places,
            twosided=False,
            fftengine="scipy",
            saveGt=False,
            usematmul=True,
            prescaled=True,
        )
        return (convolution @ square.ravel()).reshape(square.shape)

    agreement = decibels(theirs()[:, receiver.ravel(), source.ravel()].T, ours())
    if not agreement > 60:
        raise SystemExit(f"the two predictions agree to only {agreement:.0f} dB")
    # The fewest products: each trace's terms, in square matrices as wide as the spread.
    terms = (2 * offsets - 1 - steps).sum()
    blocks = np.ones((bins, round(terms / offsets**3), offsets, offsets), np.complex64)
    matrices = np.ascontiguousarray(scipy.fft.rfft(square, axis=0)[:bins])

    def banded():
        for first in range(offsets, places, BLOCK):
            sources, receivers = slice(first, first + BLOCK), slice(first - offsets, first + BLOCK)
            bounces = slice(first - offsets, first + BLOCK + offsets)
            matrices[:, receivers, bounces] @ matrices[:, bounces, sources]

    whole, alone = best_seconds(ours, 3), best_seconds(lambda: summed(spectra), 3)
    least = best_seconds(lambda: blocks @ blocks, 3) * terms / blocks[0].size / offsets
    rows = [
        (name, f"{own:.2f}", f"{other:.2f}", f"{own / other:.2f}")
        for name, own, other in (
            ("PyLops's `MDC`, with the FFTs on both sides", whole, best_seconds(theirs, 1)),
            ("Matrix products along the band, without FFTs", alone, best_seconds(banded, 3)),
            ("Dense matrix products with no more terms than the sum has", alone, least),
        )
    ]
    publish(PAGE, "rivals", table(("Beside", "Ours, s", "That, s", "Ratio"), rows))


def growth(folder):
    usual = MarineLine(cmps=4)
    earths = {
        f"{usual.cmps} CMPs of {usual.fold} traces and {usual.samples} samples": usual,
        "Ten times the CMPs": replace(usual, cmps=10 * usual.cmps),
        "Ten times the fold": replace(usual, fold=10 * usual.fold, spacing=usual.spacing / 10),
        "Ten times the samples": replace(usual, samples=10 * usual.samples),
    }
    options = "--flow", "marine-best", "--set", "srme.form=gather", "--chunk-cmps", 4
    _run(replace(usual, cmps=2), folder / "first", *options)  # This compiles the kernels.
    rows = []
    for name, earth in earths.items():
        cost, seconds = _run(earth, folder / str(len(rows)), *options, "--workers", 1)
        rows.append((name, f"{seconds['process']:.1f}", f"{cost.peak_bytes / 2**30:.2f}"))
    publish(PAGE, "growth", table(("Survey", "Processing, s", "Peak memory, GiB"), rows))


PARTS = {
    "gaps": gaps,
    "interpolation": held_out,
    "length": length,
    "cost": cost,
    "rivals": rivals,
    "growth": growth,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
