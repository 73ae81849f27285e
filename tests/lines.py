"""Lines of shots as tables of traces, whose geometry a test can change before it runs them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import demultiple
from demultiple.synthetic import LayeredEarth
from support import record, save


@dataclass(frozen=True)
class Line:
    """`recorded` and `true` are (trace, time), and `words` are (trace,) header values. `scored`
    marks the samples that count: those at narrow angles, from the first multiple on. `noise` is
    what a test has added, and does not count as an error."""

    recorded: np.ndarray
    true: np.ndarray
    scored: np.ndarray
    words: dict
    interval: float
    noise: object = 0
    binary: dict = field(default_factory=dict)

    @staticmethod
    def of(shots):
        offsets, samples = shots.gathers.offsets, shots.primaries.shape[2]
        source = np.broadcast_to(shots.source_x[:, None], offsets.shape)
        words = {
            "record": np.broadcast_to(shots.gathers.cmp[:, None], offsets.shape),
            "cdp": shots.cmp,
            "offset": offsets,
            "sx": source,
            "gx": source + offsets,
        }
        floor = max(function.arrays()[0][0] for function in shots.velocity.functions)
        return Line(
            shots.gathers.amplitude.reshape(-1, samples),
            shots.primaries.reshape(-1, samples),
            _scored(shots.gathers.times, offsets.ravel(), floor),
            {name: values.ravel() for name, values in words.items()},
            shots.gathers.interval,
        )

    @staticmethod
    def flat(shots=48, channels=24, shot_step=1, **earth):
        """Over one `LayeredEarth`, so from a point source."""
        usual = {"spacing": 25.0, "samples": 300, "high_cut_hz": 40.0, "water_depth": 180.0}
        earth = LayeredEarth(fold=channels, cmps=shots, **usual | earth)
        model = earth.model()
        shot, channel = np.indices((shots, channels)).reshape(2, -1)
        source, offsets = earth.spacing * shot_step * shot, -model.gathers.offsets.ravel()
        words = {
            "record": shot + 1,
            "cdp": 2 * shot_step * shot + channels - channel,
            "offset": offsets,
            "sx": source,
            "gx": source + offsets,
        }
        return Line(
            model.gathers.amplitude.reshape(len(shot), -1),
            model.primaries.reshape(len(shot), -1),
            _scored(model.gathers.times, offsets, 2 * earth.water_depth / 1500),
            words,
            earth.interval,
        )

    def __getitem__(self, traces):
        samples = {name: getattr(self, name)[traces] for name in ("recorded", "true", "scored")}
        samples["noise"] = np.broadcast_to(self.noise, self.recorded.shape)[traces]
        return replace(self, **samples, words={k: v[traces] for k, v in self.words.items()})

    def with_words(self, **words):
        count = len(self.recorded)
        changed = {name: np.broadcast_to(values, count) for name, values in words.items()}
        return replace(self, words=self.words | changed)

    def delayed(self, samples):
        cut = {name: getattr(self, name)[:, samples:] for name in ("recorded", "true", "scored")}
        return replace(self, **cut).with_words(delay=1e3 * samples * self.interval)

    def save(self, path):
        places = {"sx", "sy", "gx", "gy"}
        words = {k: np.rint(v * (100 if k in places else 1)) for k, v in self.words.items()}
        dt = round(1e6 * self.interval)
        binary = {3217: dt} | self.binary
        return save(path, self.recorded, binary=binary, scalar=-100, dt=dt, **words)

    def run(self, folder, **options):
        """Run `srme`, unless the `options` give a flow. Returns a `Done`."""
        source = self.save(f"{folder}.sgy")
        methods = [] if "flow" in options else ["srme"]
        summary = demultiple.run(source, folder, **{"methods": methods, "workers": 1} | options)
        index = demultiple.open_survey(folder).trace_index.values
        primaries = demultiple.open_result(folder).primaries.values[index >= 0]
        return Done(self, Path(folder), summary, primaries[index[index >= 0].argsort()])


@dataclass(frozen=True)
class Done:
    line: Line
    folder: Path
    summary: object
    primaries: np.ndarray

    @property
    def step(self):
        return self.summary.flow["steps"][0]["srme"]

    @property
    def said(self):
        written = record(self.folder)
        return " ".join([*written["choices"], *written["warnings"]])

    def decibels(self, traces=None):
        """Of the true primaries over the error, with a gain of t so that late times count."""
        line, traces = self.line, self.primaries if traces is None else traces
        counted = line.scored & np.isfinite(line.recorded.sum(1))[:, None]
        counted &= line.recorded.any(1)[:, None]
        gain = np.arange(traces.shape[1])
        wanted, error = (
            (gain * part)[counted] for part in (line.true, traces - line.true - line.noise)
        )
        return 10 * np.log10(np.sum(wanted**2) / np.sum(error**2))

    @property
    def gained_db(self):
        return self.decibels() - self.decibels(self.line.recorded)


def _scored(times, offsets, floor):
    return times > np.hypot(1.7 * floor, offsets / 1200)[:, None]
