"""Partial stacks, velocities and noise, as `export` writes them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import segyio

import demultiple
from demultiple import VelocityField, VelocityFunction
from demultiple.methods import Conditioner
from support import SMALL_LINE, decibels, read_segy, record, save, traces_of, words_of

pytestmark = pytest.mark.usefixtures("quick_runs")

MODEL = replace(SMALL_LINE, cmps=6).model()
FEET = 1 / 0.3048


def folds(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.attributes(segyio.TraceField.NStackedTraces)[:].tolist()


def text(path):
    return Path(path).read_bytes()[:3200].decode("cp037")


def stack_of(folder, **options):
    return read_segy(demultiple.export(folder, "stack", "s.sgy", **options))


def run_small(folder="out", samples=None, scale=1, words=(), **options):
    """`MODEL` with its offsets and velocities times a `scale`."""
    own, cdp, offset = traces_of(MODEL)
    words = {"cdp": cdp, "offset": np.rint(offset * scale)} | dict(words)
    save("in.sgy", own if samples is None else samples, **words)
    picks = [
        replace(one, velocities=scale * np.asarray(one.velocities))
        for one in MODEL.velocity.functions
    ]
    usual = {"velocity": VelocityField(picks), "methods": ["none"], "workers": 1, "chunk_cmps": 4}
    demultiple.run("in.sgy", folder, **usual | options)
    return demultiple.open_result(folder)


def in_3d():
    cdp = traces_of(MODEL)[1] - 1
    return {"cdp": 0, "inline": 10 + cdp // 3, "crossline": 100 + 2 * (cdp % 3)}


class Fails(Conditioner):
    name = "fails"

    def condition(self, gather):
        if gather.cmp == 2:
            raise ArithmeticError
        return gather.traces * gather.times


def test_the_whole_range_gives_the_runs_stack(clean_run):
    wanted = demultiple.open_result(clean_run)["stack"].values
    by_angle = stack_of(clean_run, angles="0:90")
    # The run stacks what it removed before the inverse NMO, and export corrects that again.
    assert decibels(wanted, by_angle) > 40
    np.testing.assert_array_equal(stack_of(clean_run, offset_range=(150, 1990)), by_angle)


@pytest.mark.parametrize(
    "options",
    [
        {"outer_mute": [(0, 0.2), (2000, 1.5)], "inner_mute": [(0, 1.2), (600, 1.9)]},
        {"settings": {"keep_mutes": False}, "max_stretch": 1.2},
        {"velocity": VelocityField([VelocityFunction([0, 0.5, 0.6], [1500, 1500, 2300])])},
        {"velocity": None, "nmo_applied": True},
        {"methods": [Fails()]},
        {"scale": FEET, "words": in_3d()},
    ],
)
def test_it_has_the_runs_mutes(options):
    samples = traces_of(MODEL)[0]
    samples[::5, :200], samples[7], samples[9, 5] = 0, 0, np.nan
    try:
        run_small(samples=samples, **options)
    except demultiple.RunError:
        assert "methods" in options
    result = demultiple.open_result("out")
    got = stack_of("out", offset_range="0:inf")
    np.testing.assert_allclose(got, result["stack"], atol=1e-5)
    if "nmo_applied" not in options:
        np.testing.assert_array_equal(stack_of("out", angles=(0, 90)), got)
    assert got.any(1).sum() == 6 - ("methods" in options)


def test_adjacent_offset_ranges_share_no_trace(cli):
    result = run_small(velocity=None, nmo_applied=True, words={"offset": -traces_of(MODEL)[2]})
    for span, slots in (("0:390", slice(3)), ("390:1990", slice(3, 24))):
        cli("export", "out", "stack", "-o", "s.sgy", "--offset-range", span)
        traces = result["primaries"].values[:, slots]
        np.testing.assert_allclose(read_segy("s.sgy"), traces.mean(1), atol=1e-6)
        assert folds("s.sgy") == [traces.shape[1]] * 6
    assert "stack of offsets 390 to 1990" in text("s.sgy")
    cli("export", "out", "stack", "-o", "t.sgy", "--offset-range", "1990:3000").refused(
        "selects nothing", "150 to 1990"
    )
    cli("export", "out", "stack", "-o", "t.sgy", "--angles", "0:20").refused("needs velocities")
    cli("export", "out", "velocity", "-o", "t.sgy").refused("no velocities")
    assert not Path("t.sgy").exists()


def test_angle_stacks_show_a_known_avo_gradient():
    """The rays are arcs in a velocity that is linear in depth, and the gather has exact times."""
    top, rise, times, offsets = 1600, 0.6, 0.004 * np.arange(500), np.arange(0, 2400, 20)
    bottom = top * np.exp(rise * 1.2 / 2)
    angles = np.radians(np.linspace(0.01, 60, 500))
    slowness, upper = np.sin(angles) / bottom, np.arcsin(np.sin(angles) * top / bottom)
    reach = 2 * (np.cos(upper) - np.cos(angles)) / (rise * slowness)
    travel = 2 / rise * np.log(np.tan(angles / 2) / np.tan(upper / 2))
    size = 1 - 2 * np.sin(np.interp(offsets, reach, angles)) ** 2
    phase = (np.pi * 15 * (times - np.interp(offsets, reach, travel)[:, None])) ** 2
    save("in.sgy", size[:, None] * (1 - 2 * phase) * np.exp(-phase) + 1e-6, cdp=1, offset=offsets)
    rms = top * np.sqrt(np.expm1(rise * times[1:]) / (rise * times[1:]))
    picks = VelocityField([VelocityFunction(times[1:], rms)])
    demultiple.run("in.sgy", "out", velocity=picks, methods=["none"], workers=1)

    sines2, peaks = [], []
    for first in (0, 10, 20, 30):
        peaks.append(stack_of("out", angles=(first, first + 10))[0, 300])
        within = np.degrees(np.interp(offsets, reach, angles)) // 10 == first // 10
        sines2.append(np.mean(1 - size[within]) / 2)
    np.testing.assert_allclose(np.polyfit(sines2, peaks, 1), [-2, 1], rtol=0.03)
    assert "stack of angles 30 to 40 degrees" in text("s.sgy")


def test_each_sample_is_in_one_angle_stack():
    samples = np.full((6 * 24, 500), 1e-9)
    samples[10::24] = 1
    run_small(samples=samples)
    spans = [(0, 12), (12, 25), (25, 90)]
    holding = sum(stack_of("out", angles=span) > 1e-3 for span in spans)
    np.testing.assert_array_equal(holding, stack_of("out") > 1e-3)
    stack_of("out", angles=(0, 12))
    assert all(0 < fold < 24 for fold in folds("s.sgy"))


class Despike(Conditioner):
    name = "despike"
    takes_noise = True

    def condition(self, gather):
        return np.where(np.abs(gather.traces) > 50, 0, gather.traces)


def test_the_noise_has_the_inputs_order_and_completes_it(cli):
    samples, cdp, offset = traces_of(MODEL)
    order = np.random.default_rng(0).permutation(len(cdp))
    samples[::7, 300], samples[3] = 100, 0
    words = {"cdp": cdp[order], "offset": offset[order]}
    run_small(samples=samples[order], words=words, methods=[Despike(), "fk"])
    names = ("noise", "multiples", "primaries")
    parts = [read_segy(demultiple.export("out", name, f"{name}.sgy")) for name in names]
    np.testing.assert_array_equal(parts[0], 100 * (samples[order] == 100))
    assert parts[1].any()
    np.testing.assert_allclose(sum(parts), samples[order], atol=1e-5)
    np.testing.assert_array_equal(words_of("noise.sgy", "offset"), offset[order])
    assert cli("export", "out", "noise", "-o", "n.su", "--nmo", "--cmps", "2:3").status == 0
    assert len(words_of("n.su", "cdp")) == 48


def test_a_part_has_the_traces_of_the_whole(clean_run):
    for options in ({"angles": "5:20"}, {"offset_range": "0:900"}):
        whole = stack_of(clean_run, **options)
        np.testing.assert_array_equal(stack_of(clean_run, cmps="3:9:3", **options), whole[2:9:3])
        assert words_of("s.sgy", "cdp").tolist() == [3, 6, 9]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("stack", "--angles", "20:10"), "reversed"),
        (("stack", "--angles", "10:10"), "empty"),
        (("stack", "--angles", "0:120"), "between 0 and 90"),
        (("stack", "--angles", "0:nan"), "not two numbers"),
        (("stack", "--angles", "0:0.01"), "selects nothing"),
        (("stack", "--offset-range", "0:100:5"), "not two numbers"),
        (("stack", "--offset-range=-500:500"), "without their sign"),
        (("stack", "--offset-range", "0:500", "--angles", "0:10"), "not both"),
        (("primaries", "--angles", "0:10"), "applies to the stack"),
        (("velocity", "--offset-range", "0:500"), "applies to the stack"),
        (("velocity", "--offsets", "0:500:50"), "applies to gathers"),
        (("noise",), "denoise"),
    ],
)
def test_what_is_refused(cli, clean_run, words, message):
    cli("export", clean_run, *words, "-o", "s.sgy").refused(message)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("name", "options", "unit"),
    [
        ("v.sgy", {"words": {"binary": {3255: 1}, "delay": 100, "cdp_x": 7000}}, "m/s"),
        ("v.sgy", {"scale": FEET, "words": {"binary": {3255: 2}} | in_3d()}, "ft/s"),
        ("v.sgy", {"scale": FEET}, "ft/s"),
        ("v.su", {"words": in_3d()}, None),
    ],
)
def test_exported_velocities_give_the_same_stack(cli, name, options, unit):
    samples = traces_of(MODEL)[0]
    samples[24:48] = 0
    first = run_small(samples=samples, **options)
    assert np.ptp(first["velocity"].values, axis=0).max() > 1
    assert cli("export", "out", "velocity", "-o", name).status == 0
    again = run_small("again", samples, velocity=name, **options)
    np.testing.assert_allclose(again["velocity"], first["velocity"], rtol=1e-6)
    # Rounding a velocity to the file's precision can move the edge of a mute by a sample.
    assert (np.abs(again["stack"] - first["stack"]) > 1e-3).sum() <= 2
    if unit:
        assert f"RMS velocity in {unit}" in text(name)
        assert f"velocities in {unit} (by the file)" in record("again")["velocity"]
        np.testing.assert_array_equal(read_segy(name), first["velocity"])
        stack_of("out")
        for word in ("cdp", "cdp_x", "inline", "crossline", "delay"):
            np.testing.assert_array_equal(words_of(name, word), words_of("s.sgy", word))
