"""`srme` on lines: its prediction, the geometries that it takes, and its passes."""

import re
import shutil
import signal
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.special

import demultiple
from demultiple import InputError
from demultiple.formats.options import ReadOptions
from demultiple.jobs.ingest import ingest
from demultiple.methods.periodic.flat_layers import FlatLayerFit, FlatLayers
from demultiple.methods.srme import grid, reading
from demultiple.methods.srme import line_tasks as passes
from demultiple.runs.plan import profile_of
from demultiple.runs.sampling import Sampler
from demultiple.store.companion import read_companion
from demultiple.store.survey import SurveyStore
from demultiple.store.writing import Assignment
from demultiple.synthetic import ShotLine, troubles
from demultiple.transforms import reference
from demultiple.transforms.prediction.surface import in_parts, surface_sum
from demultiple.velocity import VelocityField, VelocityFunction
from lines import Line
from processes import KILLED_IN_A_STORE, free_port
from support import assert_same_result, flow_of

pytestmark = pytest.mark.usefixtures("no_report")
WORK = ".srme-work"
KNOWN = {"srme.form": "line", "srme.gain_power": 0.5}  # These settings spare a run its trials.


@cache
def shots(**fields):
    return ShotLine.small(**fields).records()


def regular(**fields):
    return Line.of(shots(**fields))


def picks(velocity):
    return VelocityField([VelocityFunction([0.24, 1.2], [1500, velocity])])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A run of the regular line. Copy its folder before you change it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("demultiple.runs.folder.write_report", lambda *_: None)
        return regular().run(tmp_path_factory.mktemp("srme") / "whole", settings=KNOWN)


def test_the_surface_sum_is_a_dense_product():
    places, offsets = 30, 7
    parts = np.random.default_rng(1).standard_normal((2, 2 * places, offsets, 6), np.float32)
    primaries, data = parts.view(np.complex64)
    receiver, source = np.indices((places, places))
    apart = np.abs(receiver - source)

    def matrices(by_cmp):
        return by_cmp[receiver + source, apart.clip(0, offsets - 1)].T * (apart < offsets)

    dense = reference.surface_multiples(matrices(primaries), matrices(data))
    inside = (source >= receiver) & (apart < 10) & (receiver >= offsets)
    inside &= source < places - offsets
    found = surface_sum(
        in_parts(primaries),
        in_parts(data),
        np.arange(2 * places),
        (receiver + source)[inside],
        apart[inside],
        1.0,
        aperture=2 * offsets,  # so wide that its taper begins beyond the spread
    )
    np.testing.assert_allclose(found, dense[:, inside].T, atol=1e-4)


def test_the_nearest_place_stands_in_for_offsets_that_were_not_recorded():
    data = np.random.default_rng(1).standard_normal((40, 8, 2, 3), np.float32)
    recorded, filled = np.ones((40, 8), bool), data.copy()
    recorded[:4, :3], filled[:4, :3] = False, data[4, :3]
    where = np.arange(40), np.arange(10), np.full(10, 5), 1.0, 4
    found = surface_sum(data, data, *where, recorded)
    np.testing.assert_array_equal(found, surface_sum(filled, filled, *where))
    assert not np.allclose(found, surface_sum(data, data, *where))


def test_a_factor_with_fewer_offsets_is_zero_beyond_them():
    data = np.random.default_rng(1).standard_normal((60, 20, 2, 3), np.float32)
    near, padded = data[:, :4].copy(), data * (np.arange(20) < 4)[:, None, None]
    where = np.arange(60), np.arange(20, 40), np.arange(20), 1.0, 6
    for short, long in (((near, data), (padded, data)), ((data, near), (data, padded))):
        np.testing.assert_array_equal(surface_sum(*short, *where), surface_sum(*long, *where))


@cache
def platform(**fields):
    """Its nearest offset is one and a half times the water's depth."""
    return Line.of(ShotLine.preset("platform", small=True, **fields).records())


def test_shallow_water_is_a_line_whose_water_layer_term_helps_in_any_tasks(tmp_path):
    known = {"srme.gain_power": 0.5, "srme.iterations": 2}
    done = platform().run(tmp_path / "out", settings=known)
    assert done.step["form"] == "line"
    assert done.gained_db > 7
    plain = known | {"srme.water_layer": False}
    assert done.gained_db > platform().run(tmp_path / "plain", settings=plain).gained_db + 1
    chunked = platform().run(tmp_path / "chunked", settings=known, chunk_cmps=23, workers=2)
    assert_same_result(chunked.folder, done.folder)


def test_shallow_water_without_multiples_is_left_alone(tmp_path):
    """In so little water, the filter explains a third of these primaries by chance."""
    line = platform(multiples=False, water_depth=60.0, seed=5)
    assert line.run(tmp_path / "out").decibels() > 30


def test_one_flat_reflector_gives_its_closed_form(tmp_path):
    """From a line source, the multiple of order n - 1 comes from an image at 2 n times the depth:
    -(-r)^n H0(k R). The run has to restore the near offsets and find the wavelet."""
    line, depth, reflectivity, length = regular(), 180, 0.4, 4096
    hertz = np.fft.rfftfreq(length, line.interval)[1:]
    ricker = (hertz / 20) ** 2 * np.exp(-((hertz / 20) ** 2))
    distances, index = np.unique(np.abs(line.words["offset"]), return_inverse=True)

    def image(n):
        phase = np.outer(np.hypot(distances, 2 * n * depth), 2 * np.pi * hertz / 1500)
        spectra = -((-reflectivity) ** n) * ricker * scipy.special.hankel2(0, phase)
        return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), length)[index, :300]

    multiples = sum(map(image, range(2, 6)))
    line = replace(line, recorded=image(1) + multiples, true=image(1))
    done = line.run(tmp_path / "out", settings={"srme.form": "line"})
    slots = demultiple.open_survey(done.folder).trace_index.values
    predicted = read_companion(str(done.folder / "srme.zarr"), slice(0, len(slots)), 12)
    middle = slice(40, 80)
    error = predicted[middle, :8] - multiples[slots[middle, :8]]
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(multiples[slots[middle, :8]])


def test_a_regular_line_needs_no_picks_and_leaves_no_work_folder(whole):
    assert whole.gained_db > 7
    assert whole.summary.cmps_failed == 0
    assert "too few distinct offsets" not in whole.said
    assert not (whole.folder / WORK).exists()


def without_coordinates(line):
    return line.with_words(sx=0, gx=0)


def in_feet(line):
    lengths = {name: line.words[name] / 0.3048 for name in ("sx", "gx", "offset")}
    return replace(line.with_words(**lengths), binary={3255: 2})


def sailed_back(line):
    mirrored = {name: -line.words[name] for name in ("sx", "gx", "offset")}
    return line.with_words(**mirrored, cdp=10 * (500 - line.words["cdp"]))


def split(line):
    """Every second trace has its source and receiver exchanged."""
    sx, gx, offset = (line.words[name] for name in ("sx", "gx", "offset"))
    ahead = line.words["record"] % 2 == 0
    return line.with_words(
        sx=np.where(ahead, gx, sx),
        gx=np.where(ahead, sx, gx),
        offset=np.where(ahead, -1, 1) * offset,
    )


def feathered(line):
    """On a crooked line with map coordinates."""
    along, offset = line.words["sx"], line.words["offset"]
    x, y = 5e5 + 0.8 * along, 4e6 + 0.6 * along + 30 * np.sin(along / 500)
    heading = np.arctan2(0.6, 0.8) + 0.15
    return line.with_words(
        sx=x, sy=y, gx=x + offset * np.cos(heading), gy=y + offset * np.sin(heading)
    )


def jittered(line):
    """Only the headers move, so this serves the geometry alone."""
    shift = np.random.default_rng(1).uniform(-4, 4, len(line.recorded)).round()
    return line.with_words(gx=line.words["gx"] + shift, offset=line.words["offset"] + shift)


def with_swell(line):
    noisy = Line.of(troubles.swell(shots()))
    return replace(noisy, noise=noisy.recorded - line.recorded)


def with_absurd_traces(line):
    recorded, cmp = line.recorded.copy(), line.words["cdp"]
    recorded[cmp == 61] *= 1e25
    recorded[cmp == 70] = np.nan
    recorded[::50, 100] = np.nan
    return replace(line, recorded=recorded, scored=line.scored & (cmp != 61)[:, None])


HARDER = {
    "shots two channels apart, and an odd near gap": lambda: regular(shot_step=2, near_offset=112),
    "shots four channels apart": lambda: regular(shot_step=4),
    "missing shots and dead traces": lambda: Line.of(
        troubles.dead_traces(troubles.missing_shots(shots()))
    ),
    "a delay, feet and a split spread": lambda: in_feet(split(regular().delayed(30))),
    "absurd traces": lambda: with_absurd_traces(regular()),
    "swell": lambda: with_swell(regular()),
}


@pytest.mark.parametrize("kind", HARDER)
def test_a_harder_line_is_within_3_db_of_the_regular_one(kind, whole, tmp_path):
    settings = KNOWN | ({"srme.water_bottom_s": 0.23} if kind == "swell" else {})
    assert HARDER[kind]().run(tmp_path / "out", settings=settings).gained_db > whole.gained_db - 3


def test_a_gain_is_found(whole, tmp_path):
    done = Line.of(troubles.gained(shots(), 1.5)).run(tmp_path / "out")
    assert re.search(r"with a gain of t\^(1\.5|2|2\.5)\. ", done.said)  # 2, to within a step
    assert done.gained_db > whole.gained_db - 3


def test_a_line_without_multiples_is_left_alone(tmp_path):
    done = regular(multiples=False).run(tmp_path / "out", settings=KNOWN)
    assert "no sea surface above these data, as on land" in done.said
    assert done.decibels() > 25


def chosen(line, folder, options=None, **settings):
    """The step that a run would use, and what it would say."""
    ingest(line.save(folder / "line.sgy"), folder / "line.zarr", read_options=options, workers=1)
    survey = SurveyStore.open(str(folder / "line.zarr"))
    seen = Sampler.of_store(survey).survey(profile_of(survey), None, nmo_applied=False)
    (step,), said, _ = flow_of("srme", **settings).steps[0].plan_for(seen)
    return step, said


@pytest.mark.parametrize(
    ("change", "spacing"),
    [
        (without_coordinates, 12.5),
        (lambda _: without_coordinates(regular(shot_step=4)), 12.5),
        (lambda line: without_coordinates(jittered(split(line))), 12.5),
        (jittered, 12.5),
        (feathered, 12.5),
        (sailed_back, 12.5),
        (in_feet, 41.0),
        (lambda line: line.with_words(sx=line.words["sx"] / 31, gx=line.words["gx"] / 31), 12.5),
    ],
)
def test_the_cmp_spacing_is_found(change, spacing, tmp_path):
    step, _ = chosen(change(regular()), tmp_path, form="line")
    assert step.cmp_spacing == pytest.approx(spacing, rel=0.03)


@pytest.mark.parametrize(
    ("kept", "form", "reason"),
    [
        (lambda cmp: cmp > 0, "line", "2-D line, 12.5 apart"),
        (lambda cmp: cmp == 60, "gather", "only one CMP"),
        (lambda cmp: abs(cmp - 60) < 8, "neighbours", "shorter than half a spread"),
        (lambda cmp: cmp % 16 == 0, "gather", "more than a wavelength"),
    ],
)
def test_the_form_follows_the_geometry(kept, form, reason, tmp_path):
    line = regular()
    step, said = chosen(line[kept(line.words["cdp"])], tmp_path, gain_power=0.5)
    assert step.form == form
    assert reason in said


def test_bins_are_no_line(tmp_path):
    cmp = regular().words["cdp"]
    line = regular().with_words(inline=1 + cmp // 60, crossline=1 + cmp % 60)
    with pytest.raises(InputError, match="cannot be line here: the survey is 3-D"):
        chosen(line, tmp_path, ReadOptions(group_by="bin"), form="line")


def test_cmps_that_lie_across_the_shooting_are_no_line(tmp_path):
    line = regular()
    middle, half = (line.words["sx"] + line.words["gx"]) / 2, line.words["offset"] / 2
    across = line.with_words(sx=middle, gx=middle, sy=5000 - half, gy=5000 + half)
    with pytest.raises(InputError, match="across the direction of shooting"):
        chosen(across, tmp_path, form="line")


def test_corrected_gathers_pass_through_with_the_reason(tmp_path):
    done = regular().run(tmp_path / "out", settings=KNOWN, nmo_applied=True)
    assert "which NMO has changed" in done.said
    np.testing.assert_array_equal(done.primaries, done.line.recorded)


@cache
def interleaved():
    """Eight CMPs over flat layers, whose offsets repeat in every fourth."""
    line = Line.flat(channels=48, shot_step=2, samples=400)
    return line[(line.words["cdp"] >= 60) & (line.words["cdp"] < 68)]


def test_neighbours_beat_a_gather_alone_in_any_chunks(tmp_path):
    alone, together, chunked = (
        interleaved().run(
            tmp_path / f"{form}-{cmps}",
            chunk_cmps=cmps,
            settings={"srme.form": form, "srme.gain_power": 0},
        )
        for form, cmps in (("gather", 8), ("neighbours", 8), ("neighbours", 3))
    )
    assert together.decibels() > alone.decibels() + 1
    assert_same_result(together.folder, chunked.folder)


def test_a_gather_whose_flat_prediction_fails_fails_alone(tmp_path, monkeypatch):
    def fails_on_one(layers):
        if layers._gather.cmp == 63:
            raise np.linalg.LinAlgError
        return np.zeros(layers._shape, "f4"), FlatLayerFit(explained=0, gain_power=0)

    monkeypatch.setattr(FlatLayers, "multiples", fails_on_one)
    settings = {"srme.form": "neighbours", "srme.gain_power": 0}
    assert list(interleaved().run(tmp_path / "out", settings=settings).summary.failures) == [63]


def test_a_line_goes_on_without_a_gather_that_cannot_be_preconditioned(
    whole, tmp_path, monkeypatch
):
    works = reading.Preconditioning

    def fails_on_one(gathers, *rest):
        if 60 in gathers.cmp:
            raise FloatingPointError
        return works(gathers, *rest)

    monkeypatch.setattr(reading, "Preconditioning", fails_on_one)
    assert regular().run(tmp_path / "out", settings=KNOWN).gained_db > whole.gained_db - 0.5


def test_chunks_and_workers_change_no_bit(whole, tmp_path):
    done = regular().run(tmp_path / "out", settings=KNOWN, chunk_cmps=7, workers=2)
    assert_same_result(done.folder, whole.folder)


def test_many_bands_give_what_one_does(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BAND_BYTES", 2**19)
    calls, works = [], passes.Regularise.__call__
    monkeypatch.setattr(passes.Regularise, "__call__", lambda self: calls.append(1) or works(self))
    done = regular().run(tmp_path / "out", settings=KNOWN, chunk_cmps=59)
    assert done.decibels() == pytest.approx(whole.decibels(), abs=0.1)
    assert len(calls) == 2 * 2  # one for each chunk and iteration, however many bands there are


def test_new_picks_keep_the_prediction_and_another_flow_ignores_it(tmp_path, monkeypatch):
    source, out = regular().save(tmp_path / "line.sgy"), tmp_path / "out"
    demultiple.run(source, out, methods=["srme"], settings=KNOWN, velocity=picks(1900))
    monkeypatch.delattr(passes.Regularise, "__call__")
    monkeypatch.delattr(passes.Filter, "__call__")
    again = demultiple.run(source, out, methods=["srme"], settings=KNOWN, velocity=picks(2000))
    assert (again.cmps_reused, again.cmps_failed) == (0, 0)

    shutil.rmtree(out / "srme.zarr" / "amplitude")
    for folder in (out, tmp_path / "fresh"):
        demultiple.run(source, folder, methods=["none"], velocity=picks(2000))
    assert_same_result(out, tmp_path / "fresh")


def command(source, output, *more):
    words = [f"--set={name}={value}" for name, value in KNOWN.items()]
    return "run", source, "-o", output, "--method", "srme", *words, *more


@pytest.mark.long
@pytest.mark.parametrize(
    "store",
    [
        *(f"{WORK}/{name}" for name in ("data", "multiples-1", "primaries-2", "multiples-2")),
        "srme",
    ],
)
def test_a_run_killed_in_any_pass_goes_on_to_the_same_result(
    store, whole, cli, processes, monkeypatch
):
    words = command(f"{whole.folder}.sgy", "out", "--chunk-cmps", 2, "--workers", 1)
    store = Path("out", f"{store}.zarr")
    run = processes.start(sys.executable, "-c", KILLED_IN_A_STORE, store.name, *words)
    assert run.wait() == -signal.SIGKILL, run.output()
    assert not Path("out/result.zarr").exists()

    written, write = [], Assignment.carry_out

    def noting(self, *how):
        written.append((Path(self.location).name, self.shard))
        return write(self, *how)

    monkeypatch.setattr(Assignment, "carry_out", noting)
    assert cli(*words).status == 0
    assert written[0][0] == store.name
    assert written[0][1] > 0
    assert_same_result("out", whole.folder)
    assert not Path("out", WORK).exists()


@pytest.mark.long
def test_a_cluster_gives_the_same(whole, cli, processes):
    port = free_port()
    processes.scheduler(port), processes.worker(port), processes.worker(port)
    done = cli(*command(f"{whole.folder}.sgy", "out", "--scheduler", f"127.0.0.1:{port}"))
    assert done.status == 0, done.err
    assert_same_result("out", whole.folder)
