"""Builds seismic files byte by byte, without the product's writer, and compares results."""

import json
from pathlib import Path

import numpy as np
import segyio

import demultiple
from demultiple.synthetic import MarineLine

ROOT = Path(__file__).parents[1]
SMALL_LINE = MarineLine(cmps=12, fold=24, spacing=80, samples=500, water_time=0.45)
# As a pattern or as a URL, each but the last would stand for line7.
ODD_NAMES = ["line[0-9]", "line*", "line?", "line7#1", "line%37", "line 7"]

# name: (first byte, type)
WORDS = {
    "record": (9, "i4"),
    "cdp": (21, "i4"),
    "trid": (29, "i2"),
    "offset": (37, "i4"),
    "source_depth": (61, "i4"),
    "receiver_depth": (65, "i4"),
    "depth_scalar": (69, "i2"),
    "scalar": (71, "i2"),
    "sx": (73, "i4"),
    "sy": (77, "i4"),
    "gx": (81, "i4"),
    "gy": (85, "i4"),
    "source_static": (99, "i2"),
    "receiver_static": (101, "i2"),
    "total_static": (103, "i2"),
    "delay": (109, "i2"),
    "ns": (115, "u2"),
    "dt": (117, "i2"),
    "inline": (189, "i4"),
    "crossline": (193, "i4"),
    "time_scalar": (215, "i2"),
    "spare": (233, "i4"),
    "units": (89, "i2"),
    "mute": (113, "i2"),
    "weight": (169, "i2"),
    "cdp_x": (181, "i4"),
    "cdp_y": (185, "i4"),
    "shot_point": (197, "i4"),
    "point_scalar": (201, "i2"),
    "float_offset": (37, "f4"),
}
TYPES = {
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
FORMATS = [1, 7, 15, *TYPES]


def seismic_bytes(
    samples, *, su=False, order=">", code=5, text="cp037", extended=0, binary=(), **words
):
    """A file of (trace, time) `samples`. `binary` maps a byte of the file to a 2-byte value."""
    count, length = samples.shape
    headers = np.zeros((count, 240), np.uint8)
    for name, values in ({"ns": length % 2**16, "dt": 4000, "trid": 1} | words).items():
        byte, kind = WORDS[name]
        raw = np.broadcast_to(values, count).astype(order + kind).view(np.uint8).reshape(count, -1)
        headers[:, byte - 1 : byte - 1 + raw.shape[1]] = raw
    traces = np.hstack([headers, _encoded(samples, code, order).reshape(count, -1)]).tobytes()
    if su:
        return traces
    header = bytearray("C 1 A TEST FILE".ljust(3200).encode(text) + bytes(400))
    stated = {3217: 4000, 3221: length, 3225: code, 3505: extended} | dict(binary)
    for byte, value in stated.items():
        header[byte - 1 : byte + 1] = np.array(value % 2**16, order + "u2").tobytes()
    return bytes(header) + "MORE TEXT".ljust(3200).encode(text) * extended + traces


def _encoded(samples, code, order):
    if code == 1:  # small whole numbers, unnormalised: the exponent is 16^6 throughout
        words = np.abs(samples).astype("u4") | 0x46000000 | (samples < 0).astype("u4") << 31
        return words.astype(order + "u4").view(np.uint8)
    if code in (7, 15):
        wide = samples.astype(order + "i4").view(np.uint8).reshape(*samples.shape, 4)
        return wide[..., 1:] if order == ">" else wide[..., :3]
    return samples.astype(order + TYPES[code]).view(np.uint8)


def save(path, samples, **form):
    Path(path).write_bytes(seismic_bytes(samples, **form))
    return path


def traces_of(model):
    """A model's (trace, time) samples, and their CMP numbers and offsets."""
    gathers = model.gathers
    cdp = np.repeat(gathers.cmp, gathers.offsets.shape[1])
    return gathers.amplitude.reshape(len(cdp), -1).copy(), cdp, gathers.offsets.ravel()


def in_file_order(store):
    survey = demultiple.open_survey(store)
    index = survey.trace_index.values
    assert sorted(index[index >= 0]) == list(range((index >= 0).sum()))
    return survey.amplitude.values[index >= 0][index[index >= 0].argsort()]


def read_segy(path):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return file.trace.raw[:]


def words_of(path, name, order=">"):
    """(trace,) one of the `WORDS` in a file of floats, whose traces may differ in length."""
    content, (byte, kind), found = Path(path).read_bytes(), WORDS[name], []
    at = 0 if str(path).endswith(".su") else 3600
    while at < len(content):
        found.append(np.frombuffer(content, order + kind, 1, at + byte - 1)[0])
        at += 240 + 4 * int(np.frombuffer(content, order + "u2", 1, at + 114)[0])
    return np.array(found)


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def snapshot(folder):
    return {p: p.read_bytes() for p in Path(folder).rglob("*") if p.is_file() and p.name != ".lock"}


def assert_same_result(folder, other):
    first, second = demultiple.open_result(folder), demultiple.open_result(other)
    for name in first.variables:
        np.testing.assert_array_equal(first[name].values, second[name].values, name)


def flow_of(name, **settings):
    return demultiple.Flow.from_dict({"steps": [{name: settings}]})


def companions_for(name, gathers):
    """What the method needs besides `gathers`: a model that holds their lower half."""
    late = np.arange(len(gathers.times)) >= len(gathers.times) // 2
    model = np.where(gathers.live[..., None] & late, gathers.amplitude, 0)
    return dict.fromkeys(flow_of(name).needs_companions, model)


def after_nmo(flow, model):
    """The true primaries, the input and the output, each (cmp, offset, time)."""
    done = flow.apply(model.gathers, model.velocity)
    recorded = done.corrected.gathers.amplitude
    true = flow.correct(model.truth, model.velocity)[0].gathers.amplitude
    return true, recorded, recorded - done.removed


def decibels(wanted, got):
    return 10 * np.log10(np.sum(wanted**2) / np.sum((got - wanted) ** 2))


def wavelets(times, samples):
    """(..., sample) Ricker wavelets of 25 Hz at `times` in s, sampled at 4 ms."""
    lag = (np.pi * 25 * (0.004 * np.arange(samples) - times[..., None])) ** 2
    return (1 - 2 * lag) * np.exp(-lag)


def tapered_line(cmps=48):
    """Gathers under shallow water over a hard bed, of which the first twelve lack near offsets, as
    at the start of a line. Also returns the (cmp,) time of the water bottom."""
    bottom = np.linspace(0.2, 0.22, cmps)
    x = np.broadcast_to(50 + 50.0 * np.arange(20), (cmps, 20))
    events = [(0.6, bottom, 1500), (-0.3, 2 * bottom, 1500), (1, 0 * bottom + 0.8, 1750)]
    traces = sum(size * wavelets(np.hypot(t[:, None], x / v), 300) for size, t, v in events)
    traces += 0.003 * np.random.default_rng(0).standard_normal(traces.shape)
    live = np.arange(20) >= 12 - np.arange(cmps)[:, None]
    return demultiple.Gathers.from_arrays(traces * live[..., None], x, 0.004), bottom
