"""Measures `denoise` and `marine-raw` on models, and writes the tables of docs/noise.md.

python benchmarks/noise.py
"""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.stats

from demultiple.quality import ground_roll
from demultiple.synthetic import LAYERED_EARTHS, LayeredEarth, land_model, troubles
from demultiple.transforms import low_pass
from demultiple.transforms.bandwidth import period_of
from pages import publish, table
from scoring import Scored, flow_named, windowed_decibels

PAGE = "noise.md"
SEEDS = (1, 2, 3)
LOW_CUT_HZ = (8, 14)


def with_noise(model, noise):
    recorded = (model.gathers.amplitude + noise).astype(np.float32)
    return replace(model, gathers=replace(model.gathers, amplitude=recorded))


def patches(model, seed, fraction, gusty=False):
    """Swell on runs of up to five traces. Each trace has its own band and strength."""
    random, traces = np.random.default_rng(seed), model.gathers.amplitude[0]
    (count, samples), hit = traces.shape, np.zeros(len(traces), bool)
    while hit.mean() < fraction:
        hit[random.integers(count) :][: random.integers(1, 6)] = True
    hertz, top = (
        scipy.fft.rfftfreq(samples, model.gathers.interval),
        random.uniform(5, 14, (count, 1)),
    )
    band = hertz**2 / (hertz**2 + 3**2) / np.sqrt(1 + (hertz / top) ** 8)
    swell = scipy.fft.irfft(scipy.fft.rfft(random.standard_normal(traces.shape)) * band, samples)
    swell *= random.lognormal(0, 0.5, (count, 1)) / swell.std(1, keepdims=True)
    if gusty:
        middle, width = random.uniform((0, 0.1), (1, 0.4), (count, 1, 2)).transpose(2, 0, 1)
        swell *= np.exp(-(((np.linspace(0, 1, samples) - middle) / width) ** 2))
    return with_noise(model, 3 * traces[:, samples // 2 :].std() * swell * hit[:, None])


def bursts(model, seed):
    """White noise, 15 times the signal around it, for 30 to 200 ms on a tenth of the traces."""
    random, traces = np.random.default_rng(seed), model.gathers.amplitude[0]
    noise, clock = np.zeros_like(traces), np.arange(traces.shape[1])
    for trace in random.choice(len(traces), len(traces) // 10, replace=False):
        middle = random.integers(len(clock) // 2, len(clock))
        envelope = np.exp(-(((clock - middle) / random.uniform(4, 25)) ** 2))
        size = 15 * traces[trace, middle - 50 : middle + 50].std()
        noise[trace] = size * envelope * random.standard_normal(len(clock))
    return with_noise(model, noise)


NOISES = {
    "Swell on a twelfth of the traces, and a spike": troubles.swell,
    "Swell on a fifth, in patches": lambda model, seed: patches(model, seed, 0.2),
    "The same, coming and going": lambda model, seed: patches(model, seed, 0.2, gusty=True),
    "Swell on half, in patches": lambda model, seed: patches(model, seed, 0.5),
    "Bursts on a tenth": bursts,
}


def denoised(model):
    return flow_named("denoise").apply(model.gathers).primaries


def errors(earths):
    def figures(model, noisy):
        clean, recorded = model.gathers.amplitude, noisy.gathers.amplitude
        cut = recorded - low_pass(recorded, model.gathers.interval, *LOW_CUT_HZ)
        later = np.broadcast_to(model.gathers.times > 0.5, clean.shape)
        return [windowed_decibels(clean, got, later) for got in (recorded, cut, denoised(noisy))]

    def cell(models, noise):
        found = [
            figures(model, noise(model, seed)) for seed, model in zip(SEEDS, models, strict=True)
        ]
        return "{:.0f}, {:.0f}, **{:.0f}**".format(*np.mean(found, 0))

    rows = [
        [name, *(cell(models, noise) for models in earths.values())]
        for name, noise in NOISES.items()
    ]
    publish(PAGE, "errors", table(["Noise", *earths], rows))


def harm(earths):
    marine = [model for models in earths.values() for model in models]
    kinds = {
        "Marine gathers": marine,
        "With a gain of t²": map(troubles.gained, marine),
        "With uneven and weak channels": (troubles.weak(troubles.uneven(m)) for m in marine),
        "With statics": map(troubles.statics, marine),
        "Land gathers under ground roll": (
            land_model(s, power) for s in SEEDS for power in (10, 100)
        ),
    }
    rows = []
    for name, models in kinds.items():
        pairs = [(model.gathers.amplitude, denoised(model)) for model in models]
        changed = np.concatenate([(before != after).any(-1).ravel() for before, after in pairs])
        most = max(np.sum((after - before) ** 2) / np.sum(before**2) for before, after in pairs)
        taken = f"{10 * np.log10(most):.0f} dB" if most else "nothing"
        rows.append([name, f"{changed.sum()} of {len(changed)}", taken])
    publish(PAGE, "harm", table(["No noise", "Traces changed", "Most taken from a gather"], rows))


def flows(earths):
    def cell(models, name, noisy):
        found = []
        for seed, model in zip(SEEDS, models, strict=True):
            flow, given = flow_named(name), troubles.swell(model, seed) if noisy else model
            output = flow.apply(given.gathers, model.velocity).primaries
            scored = Scored.of_output(flow_named("marine-best"), model, output)
            found.append(scored.below_first_multiple(model.velocity))
        return "{:.1f} / {:.1f}".format(*np.mean(found, 0))

    rows = [
        [
            f"`{name}`, {'with' if noisy else 'no'} swell",
            *(cell(m, name, noisy) for m in earths.values()),
        ]
        for name, noisy in (("marine-best", False), ("marine-best", True), ("marine-raw", True))
    ]
    publish(PAGE, "flows", table(["Flow", *earths], rows))


def ground_roll_ratios():
    """The estimate for shot records against the truth, also with two harmful settings."""
    tried = [
        flow_named(f"groundroll-{name}") for name in ("harlan", "local", "taup", "fk", "lowcut")
    ]
    tried += [
        flow_named("groundroll-lowcut", cut_hz=25),
        flow_named("groundroll-fk", min_velocity=30000, max_frequency_hz=70),
    ]
    found = []
    for model in map(land_model, SEEDS, (2, 10, 100)):
        gathers, true = model.gathers, model.primaries
        period = period_of(gathers.amplitude[0])
        for flow in tried:
            left = flow.apply(gathers, model.velocity).primaries
            kept = np.vdot(left, true) / np.vdot(true, true)
            gain = kept * np.linalg.norm(gathers.amplitude - true) / np.linalg.norm(left - true)
            before, after = ground_roll.ratios(gathers, left, period)[:, 0]
            missed = ground_roll.reflections_kept(gathers, left, period)[0] - kept
            found.append([20 * np.log10(gain), 20 * np.log10(after / before), abs(missed)])
    true, estimated, missed = np.transpose(found)
    off = np.abs(estimated - true)
    text = (
        f"Over {len(off)} results on land models, the change in dB has a rank correlation of "
        f"{scipy.stats.spearmanr(true, estimated)[0]:.2f} with the truth. Its median error is "
        f"{np.median(off):.1f} dB, and its largest {off.max():.1f} dB. The fraction kept is "
        f"within {missed.max():.2f}."
    )
    publish(PAGE, "shots", text)


if __name__ == "__main__":
    made = {
        kind: [LayeredEarth.preset(kind, seed=seed).model() for seed in SEEDS]
        for kind in LAYERED_EARTHS
    }
    for measure in (errors, harm, flows):
        measure(made)
    ground_roll_ratios()
