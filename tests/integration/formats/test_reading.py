"""Seismic files in the forms that they arrive in."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demultiple
from demultiple import InputError, ReadOptions
from demultiple.formats.geometry import Geometry
from demultiple.formats.samples import encode
from demultiple.formats.scan import Scan
from demultiple.formats.survey_files import SurveyFiles
from support import FORMATS, SMALL_LINE, in_file_order, read_segy, save, seismic_bytes, traces_of

SAMPLES, CDP, OFFSET = traces_of(SMALL_LINE.model())
SHUFFLE = np.random.default_rng(0).permutation(len(CDP))
PLAIN = {"cdp": CDP, "offset": OFFSET}
ENDS = {"sx": 5000 + 250 * CDP - 5 * OFFSET, "gx": 5000 + 250 * CDP + 5 * OFFSET, "scalar": -10}


def stack_of(inputs, output, **options):
    demultiple.run(
        inputs, output, velocity=SMALL_LINE.velocity, read_options=ReadOptions(**options)
    )
    return demultiple.open_result(output)["stack"].values


def read_whole(path):
    """Geometry and traces, as ingest reads them but with no store."""
    files = SurveyFiles.open([path], ReadOptions())
    geometry = Geometry.of(files, Scan.joined([block() for block in files.scan_blocks()]))
    return geometry, geometry.reader(slice(0, len(geometry.index.cmp)))()


@pytest.fixture(scope="module")
def clean_stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return stack_of(save(folder / "line.sgy", SAMPLES, **PLAIN), folder / "out")


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [
        ("little.sgy", {"order": "<"}, {}),
        ("line.su", {"su": True}, {}),
        ("su-as.SGY", {"su": True, "order": "<"}, {}),
        ("negative.seg", {"offset": -OFFSET}, {}),
        ("no-counts.segy", {"ns": 0}, {}),
        ("wrong-count.sgy", {"binary": {3221: 1234}}, {}),
        ("no-interval.sgy", {"binary": {3217: -4000}}, {}),
        ("ascii", {"text": "ascii"}, {}),
        ("línea sísmica [1] #2.sgy", {}, {}),
        ("uncounted.sgy", {"extended": 2, "binary": {3505: 0}}, {}),
        ("revision.sgy", {"binary": {3501: 0x7B7B}}, {}),
        ("doubles.sgy", {"code": 6}, {}),
        ("moved.sgy", {"cdp": 0, "spare": CDP}, {"headers": {"cdp": 233}}),
        ("coordinates.sgy", {"offset": 0, **ENDS}, {}),
        ("unbinned.sgy", {"cdp": 0, "offset": 0, **ENDS}, {"cmp_spacing": 25}),
        ("no-code.sgy", {"binary": {3225: 77}}, {"sample_format": "ieee"}),
    ],
)
def test_every_form_gives_the_same_stack(tmp_path, clean_stack, name, form, options):
    path = save(tmp_path / name, SAMPLES, **PLAIN | form)
    np.testing.assert_array_equal(stack_of(path, tmp_path / f"{name} out", **options), clean_stack)


def test_shuffled_files_are_sorted_and_export_restores_their_order(tmp_path, clean_stack):
    paths = [
        save(tmp_path / f"{n}.sgy", SAMPLES[part], cdp=CDP[part], offset=OFFSET[part], order=order)
        for n, (part, order) in enumerate(zip(np.array_split(SHUFFLE, 2), "><", strict=True))
    ]
    np.testing.assert_array_equal(stack_of(paths, tmp_path / "out"), clean_stack)
    demultiple.export(tmp_path / "out", "primaries", tmp_path / "p.sgy")
    primaries = demultiple.open_result(tmp_path / "out").primaries.values.reshape(SAMPLES.shape)
    np.testing.assert_array_equal(read_segy(tmp_path / "p.sgy"), primaries[SHUFFLE])
    assert read_whole(tmp_path / "p.sgy")[0].index.cmp.tolist() == list(range(1, 13))


def test_one_nan_costs_only_its_trace(cli, line):
    damaged, flagged = SAMPLES.copy(), np.ones(len(CDP))
    damaged[30, 200], flagged[30] = np.nan, 2
    save("nan.sgy", damaged, **PLAIN)
    save("dead.sgy", SAMPLES, trid=flagged, **PLAIN)
    assert "1 trace is dead" in cli("run", "nan.sgy", "-o", "out", "--velocity", line.picks).err
    np.testing.assert_array_equal(stack_of("nan.sgy", "a"), stack_of("dead.sgy", "b"))


def test_a_delay_moves_the_time_axis(tmp_path, clean_stack):
    path = save(tmp_path / "late.sgy", SAMPLES[:, 50:], delay=2000, time_scalar=-10, **PLAIN)
    stack = stack_of(path, tmp_path / "out")
    assert demultiple.open_result(tmp_path / "out").time[0] == 0.2
    assert np.abs(stack[:, 30:] - clean_stack[:, 80:]).max() < 0.02 * clean_stack.max()


def test_3d_bins_become_cmps(tmp_path):
    bins = {"inline": 100 + (CDP - 1) // 4, "crossline": 20 + (CDP - 1) % 4}
    path = save(tmp_path / "3d.sgy", SAMPLES, offset=OFFSET, **bins)
    (tmp_path / "v.txt").write_text("VFUNC 100 20\n0 1500\nVFUNC 102 20\n0 2000\n")
    demultiple.run(path, tmp_path / "out", velocity=tmp_path / "v.txt")
    result = demultiple.open_result(tmp_path / "out")
    assert {"inline", "crossline"} <= set(result.coords)
    assert result.crossline.values.tolist() == [20, 21, 22, 23] * 3
    assert result.velocity.values[[3, 8], 0].tolist() == [1500, 2000]


def test_a_huge_fold_is_reported_and_does_not_inflate_the_store(cli):
    cdp = np.append(np.repeat(np.arange(1, 101), 10), np.full(900, 50))
    samples = np.random.default_rng(0).standard_normal((len(cdp), 200)).astype("f4")
    save("odd.sgy", samples, cdp=cdp, offset=10 + np.arange(len(cdp)))
    assert (
        "fold of 910" in cli("run", "odd.sgy", "-o", "out", "--nmo-applied", "--method", "none").err
    )
    stored = sum(file.stat().st_size for file in Path("out/survey.zarr").rglob("*"))
    assert stored < 1.5 * Path("odd.sgy").stat().st_size
    np.testing.assert_array_equal(in_file_order("out"), samples)
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy"), samples)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"dt": 0, "binary": {3217: 0}}, "--interval-ms"),
        ({"binary": {3225: 77}}, "--sample-format"),
        ({"ns": 0, "binary": {3221: 0}}, "--samples"),
        ({"delay": 2500 * CDP}, "--start-ms"),
        ({"cdp": 0, **ENDS}, "--cmp-spacing"),
        ({"cdp": 0}, "--header cmp=BYTE"),
        ({"ns": 65000, "binary": {3221: 65000}}, "--samples"),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(cli, form, cause):
    save("odd.sgy", SAMPLES, **PLAIN | form)
    cli("run", "odd.sgy", "-o", "out", "--nmo-applied").refused("odd.sgy", cause)


def test_mislabelled_floats_are_noticed(cli):
    save("ieee.sgy", SAMPLES, binary={3225: 1}, **PLAIN)
    assert "--sample-format ieee" in cli("info", "ieee.sgy", "--json").json()["warnings"][0]
    save("ibm.sgy", encode(SAMPLES, 1, "big").view(">f4"), **PLAIN)
    cli("info", "ibm.sgy").refused("--sample-format ibm")


@pytest.mark.parametrize("su", [False, True])
def test_a_cut_file_is_refused_or_read_to_its_last_whole_trace(cli, su):
    Path("cut").write_bytes(seismic_bytes(SAMPLES, su=su, **PLAIN)[:-1000])
    cli("ingest", "cut", "-o", "s.zarr").refused(
        "287 whole traces", "1,240 bytes", "--whole-traces"
    )
    assert cli("ingest", "cut", "-o", "s.zarr", "--whole-traces").status == 0
    np.testing.assert_array_equal(in_file_order("s.zarr"), SAMPLES[:-1])


def test_info_says_what_it_found_and_why(cli):
    order = np.argsort(ENDS["sx"], kind="stable")
    words = {name: np.broadcast_to(v, len(CDP))[order] for name, v in (PLAIN | ENDS).items()}
    save("a.sgy", SAMPLES[order], order="<", ns=0, binary={3255: 2}, **words)
    described = cli("info", "a.sgy", "--json", "--interval-ms", 2).json()
    wanted = {
        "traces": 288,
        "samples": 500,
        "interval_s": 0.002,
        "start_s": 0,
        "cmps": 12,
        "max_fold": 24,
        "warnings": [],
        "endian": "little",
        "length_unit": "ft",
        "offset_range": [150, 1990],
    }
    assert {key: described[key] for key in wanted} == wanted
    assert described["decided_by"]["interval"] == "the override"
    assert sorted(described["varying_headers"].values()) == [21, 37, 73, 81]
    assert "little-endian" in cli("info", "a.sgy").out


@st.composite
def surveys(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    count, length = draw(st.integers(1, 30)), draw(st.sampled_from([1, 7, 60, 257, 780, 40000]))
    su = draw(st.booleans())
    code = 5 if su else draw(st.sampled_from(FORMATS))
    samples = random.integers(0 if code in (10, 11, 12, 15, 16) else -100, 100, (count, length))
    form = {
        "su": su,
        "code": code,
        "order": draw(st.sampled_from("<>")),
        "text": draw(st.sampled_from(["ascii", "cp037"])),
        "extended": draw(st.integers(0, 2)),
        "cdp": random.integers(1, 6, count) * 7,
        "offset": random.integers(-3000, 3000, count),
    }
    if not su and draw(st.booleans()):
        form["ns"] = 0
    return samples, form


@settings(max_examples=200)
@given(surveys())
def test_any_survey_in_any_form_reads_back(tmp_path, survey):
    samples, form = survey
    geometry, traces = read_whole(save(tmp_path / "any", samples, **form))
    filled = traces.trace_index >= 0
    index = traces.trace_index[filled]
    assert sorted(index) == list(range(len(samples)))
    np.testing.assert_array_equal(traces.amplitude[filled], samples[index])
    np.testing.assert_array_equal(traces.trace_offset[filled], form["offset"][index])
    np.testing.assert_array_equal(geometry.index.cmp[filled.nonzero()[0]], form["cdp"][index])
    assert not (np.diff(np.abs(traces.trace_offset)) < 0).any()


@settings(max_examples=400)
@given(surveys(), st.data())
def test_any_damage_ends_in_data_or_in_our_error(tmp_path, survey, data):
    content = bytearray(seismic_bytes(survey[0][:, :300], **survey[1]))
    places = st.integers(0, 240) if survey[1]["su"] else st.integers(3200, 3840)
    crucial = st.sampled_from(
        [114, 116, 3216, 3220, 3224, 3268, 3500, 3504, 3506, 3520, 3528, 3714]
    )
    for place in data.draw(st.lists(places | crucial, max_size=6)):
        content[place : place + 2] = data.draw(st.binary(min_size=2, max_size=2) | st.just(b"\2\0"))
    (tmp_path / "damaged").write_bytes(
        content[: data.draw(st.none() | st.integers(0, len(content)))]
    )
    with contextlib.suppress(InputError):
        described = demultiple.info(tmp_path / "damaged")
        assert described["traces"] * (240 + described["samples"]) <= len(content)
        assert read_whole(tmp_path / "damaged")[1].amplitude.shape[2] == described["samples"]


def test_public_files_read_to_their_known_values(public_data, tmp_path):
    for number, (name, known) in enumerate(
        json.loads((public_data / "expected.json").read_text()).items()
    ):
        store = demultiple.ingest(public_data / name, tmp_path / f"{number}.zarr")
        described, values = demultiple.info(store), in_file_order(store).astype(float).ravel()
        described |= {"minimum": values.min(), "maximum": values.max()}
        described["checksum"] = (np.abs(values) * np.arange(1, values.size + 1)).sum() / values.size
        assert {key: described[key] for key in known} == pytest.approx(known, rel=1e-5), name


@pytest.mark.parametrize(
    ("name", "cause"),
    [("broken.sgy", "cut off"), ("oz16.su", "46 whole traces"), ("text.sgy", "no traces")],
)
def test_public_broken_files_are_refused(cli, public_data, name, cause):
    cli("ingest", public_data / "formats" / name, "-o", "s.zarr").refused(cause)


@pytest.mark.parametrize("name", ["land_shots.sgy", "cdp700.su", "viking_cmp807.sgy"])
def test_field_data_runs_with_no_settings(cli, public_data, name):
    picks = public_data / "velocities" / "viking.csv"
    assert cli("run", public_data / "field" / name, "-o", "out", "--velocity", picks).status == 0
    recorded, kept = (
        demultiple.open_survey("out").amplitude,
        demultiple.open_result("out").primaries,
    )
    assert 0 < float(((recorded - kept) ** 2).sum() / (recorded**2).sum()) < 1
