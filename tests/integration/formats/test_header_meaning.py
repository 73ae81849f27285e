"""Headers that contradict each other, and words that change what a trace means."""

from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError, ReadOptions
from support import SMALL_LINE, read_segy, save, traces_of, words_of

pytestmark = pytest.mark.usefixtures("no_report")

SAMPLES, CDP, OFFSET = traces_of(SMALL_LINE.model())
PLAIN = {"cdp": CDP, "offset": OFFSET}


def ends(offset=OFFSET, scale=10, north=6_000_000):
    """Coordinates in 1/`scale` m, for CMPs 25 m apart."""
    middle = 500_000 + 25 * CDP
    sx, gx = (np.rint(scale * (middle + side * offset / 2)) for side in (-1, 1))
    return {"sx": sx, "gx": gx, "sy": north * scale, "gy": north * scale, "scalar": -scale}


def described(path, **options):
    return demultiple.info(path, read_options=ReadOptions(**options))


def offsets_of(path, **options):
    store = demultiple.ingest(path, "s.zarr", read_options=ReadOptions(**options), overwrite=True)
    return demultiple.open_survey(store).trace_offset.values


def stack_of(path, **options):
    out = f"{path}-out"
    demultiple.run(path, out, velocity=SMALL_LINE.velocity, read_options=ReadOptions(**options))
    return demultiple.open_result(out)["stack"].values


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(cli):
    pass


@pytest.fixture
def clean_stack():
    return stack_of(save("clean.sgy", SAMPLES, **PLAIN))


@pytest.mark.parametrize(
    ("words", "options", "said"),
    [
        (ends(), {}, None),
        (ends(offset=1.04 * OFFSET), {}, None),
        (ends() | {"offset": 10 * OFFSET}, {}, "ratio of 10. Using the coordinates"),
        (ends() | {"float_offset": OFFSET}, {}, "Using the coordinates"),
        (ends() | {"scalar": 0}, {}, "lack their scalar"),
        (ends() | {"scalar": -10000}, {}, "Using the offset word"),
        (ends() | {"sx": 0, "sy": 0}, {}, "Using the offset word"),
        (ends(offset=OFFSET / 0.3048) | {"binary": {3255: 1}}, {}, "feet and metres"),
        (ends() | {"offset": OFFSET / 0.3048, "binary": {3255: 1}}, {}, "feet and metres"),
        ({"offset": 10 * OFFSET}, {"offset_scale": 0.1}, None),
        ({"float_offset": OFFSET}, {"headers": {"offset": "37:float32"}}, None),
        (ends() | {"offset": 2 * OFFSET}, {"offsets_from": "coordinates"}, None),
        (ends(offset=2 * OFFSET), {"offsets_from": "header"}, None),
    ],
)
def test_offsets_are_checked_against_the_coordinates(words, options, said):
    save("a.sgy", SAMPLES, **PLAIN | words)
    warnings = described("a.sgy", **options)["warnings"]
    assert [said in warning for warning in warnings] == [True] * bool(said)
    np.testing.assert_array_equal(offsets_of("a.sgy", **options).ravel(), OFFSET)


@pytest.mark.parametrize(
    ("words", "causes"),
    [
        (ends(offset=2 * OFFSET), ["1990", "3980", "--offsets-from"]),
        (ends(offset=OFFSET / 0.3048), ["feet and metres", "--offset-scale 3.28"]),
        (ends() | {"offset": OFFSET * (CDP > 6)}, ["--offsets-from"]),
        ({"float_offset": OFFSET}, ["150 and 1990", "--header offset=37:float32"]),
        ({"dt": np.where(CDP > 8, 2000, 4000)}, ["96 trace headers", "--interval-ms"]),
        ({"trid": 11 + np.arange(288) % 2}, ["144 pressure", "144 vertical", "--component"]),
        ({"trid": 1 + 11 * (CDP > 3)}, ["72 seismic", "216 vertical"]),
        ({"trid": 21}, ["vibrator reference"]),
        ({"code": 2, "weight": 3000}, ["--trace-weights ignore"]),
    ],
)
def test_what_evidence_cannot_settle_is_refused(cli, words, causes):
    save("a.sgy", SAMPLES, **PLAIN | words)
    cli("run", "a.sgy", "-o", "out", "--nmo-applied").refused("a.sgy", *causes)


def test_offsets_beyond_the_reach_of_any_wave_get_a_warning():
    (warning,) = described(save("a.sgy", SAMPLES, cdp=CDP, offset=10 * OFFSET))["warnings"]
    assert "--offset-scale" in warning


def test_ibm_floats_in_a_header_word():
    bits = 0x43000000 + (OFFSET.astype(int) << 12)
    save("a.sgy", SAMPLES, cdp=CDP, offset=bits)
    found = offsets_of("a.sgy", headers={"offset": "37:ibm32"})
    np.testing.assert_array_equal(found.ravel(), OFFSET)


def test_coordinates_win_where_the_word_is_their_rounding():
    exact = -0.78 * np.tile(np.arange(1, 25), 12)
    save("a.sgy", SAMPLES, cdp=CDP, offset=exact.round(), **ends(exact, 100))
    assert described("a.sgy")["warnings"] == []
    np.testing.assert_allclose(offsets_of("a.sgy").ravel(), exact, atol=1e-4)


def test_a_word_that_is_exact_beats_coordinates_that_are_rounded():
    words = ends(OFFSET * np.cos(0.5)) | {"sy": 6e7, "gy": 6e7 + np.rint(10 * OFFSET * np.sin(0.5))}
    save("a.sgy", SAMPLES, **PLAIN | words)
    np.testing.assert_array_equal(offsets_of("a.sgy").ravel(), OFFSET)


def test_offsets_from_seconds_of_arc():
    # At 60 degrees north a degree of longitude is 55,800 m.
    words = {"sx": 18e6, "gx": 18e6 + np.rint(OFFSET / 55800 * 3.6e6), "sy": 216e6, "gy": 216e6}
    save("a.sgy", SAMPLES, cdp=CDP, units=2, scalar=-1000, **words)
    np.testing.assert_allclose(offsets_of("a.sgy").ravel(), OFFSET, atol=0.02)


@pytest.mark.parametrize("apart", [5000, 400])
def test_two_lines_with_the_same_cmp_numbers_are_refused(cli, apart):
    for name, north in (("a.sgy", 6_000_000), ("b.sgy", 6_000_000 + apart)):
        save(name, SAMPLES, **PLAIN | ends(north=north))
    Path("both.sgy").write_bytes(Path("a.sgy").read_bytes() + Path("b.sgy").read_bytes()[3600:])
    for inputs in (["a.sgy", "b.sgy"], ["both.sgy"]):
        done = cli("run", *inputs, "-o", "out", "--nmo-applied")
        done.refused("several lines with the same CMP numbers", f"{apart} apart")
    assert described(["a.sgy", "b.sgy"], group_by="cmp")["warnings"] == []


def test_a_feathered_line_in_two_files_is_one_line():
    words = ends(OFFSET * np.cos(0.3))
    words |= {"gy": 6e7 + np.rint(10 * OFFSET * np.sin(0.3))} | PLAIN
    for name, part in (("near.sgy", OFFSET < 900), ("far.sgy", OFFSET >= 900)):
        own = {key: np.broadcast_to(value, len(CDP))[part] for key, value in words.items()}
        save(name, SAMPLES[part], **own)
    assert described(["near.sgy", "far.sgy"])["warnings"] == []


def test_shots_numbered_as_cmps_are_noticed():
    save("a.sgy", SAMPLES, **PLAIN, sx=25 * CDP, gx=25 * CDP + OFFSET)
    (warning,) = described("a.sgy")["warnings"]
    assert "shot record" in warning


def test_integer_samples_take_their_weights_once(cli):
    weights = np.arange(len(CDP)) % 5 + 12
    integers = np.rint(SAMPLES * 2.0 ** weights[:, None])
    true = (integers / 2.0 ** weights[:, None]).astype("f4")
    save("int.sgy", integers, code=2, weight=weights, **PLAIN)
    assert described("int.sgy")["weight_range"] == [12, 16]
    np.testing.assert_array_equal(stack_of("int.sgy"), stack_of(save("true.sgy", true, **PLAIN)))
    cli("run", "int.sgy", "-o", "out", "--nmo-applied", "--method", "none")
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy"), true)
    assert not words_of("p.sgy", "weight").any()

    save("floats.sgy", true, weight=weights, **PLAIN)
    assert "--trace-weights" in described("floats.sgy")["warnings"][0]
    np.testing.assert_array_equal(stack_of("floats.sgy"), stack_of("true.sgy"))


def test_one_component_is_processed_and_the_other_comes_back_untouched(cli, clean_stack):
    both = np.repeat(SAMPLES, 2, 0)
    both[::2] = np.random.default_rng(0).standard_normal(SAMPLES.shape)
    words = {name: np.repeat(values, 2) for name, values in PLAIN.items()}
    save("pz.sgy", both, trid=12 - np.arange(len(both)) % 2, **words)
    np.testing.assert_array_equal(stack_of("pz.sgy", component="Pressure"), clean_stack)
    cli("export", "pz.sgy-out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy")[::2], both[::2])
    assert described("pz.sgy", component=11)["max_fold"] == 24
    with pytest.raises(InputError, match="no trace is of the component radial"):
        stack_of("pz.sgy", component="radial")


def with_auxiliary_traces(code, **words):
    """Two of them before each gather, with no CMP number."""
    firsts = np.repeat(np.arange(0, len(CDP), 24), 2)
    words = {name: np.insert(values, firsts, 0) for name, values in words.items()}
    words["trid"] = np.insert(np.ones(len(CDP)), firsts, code)
    return np.insert(SAMPLES, firsts, 100, axis=0), words | {"record": np.repeat(CDP[::24], 26)}


@pytest.mark.parametrize(("code", "name"), [(4, "time break"), (20, "vibrator estimated")])
def test_auxiliary_traces_are_only_exported(cli, clean_stack, code, name):
    samples, words = with_auxiliary_traces(code, **PLAIN)
    (warning,) = described(save("a.sgy", samples, **words))["warnings"]
    assert f"24 {name}" in warning
    np.testing.assert_array_equal(stack_of("a.sgy"), clean_stack)
    cli("export", "a.sgy-out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy")[words["trid"] == code], 100)


def test_auxiliary_traces_use_up_no_offsets_but_dead_ones_do():
    samples, words = with_auxiliary_traces(4)
    words["trid"][5] = 2
    save("a.sgy", samples, **words)
    options = {"group_by": "shot", "trace_spacing": 80, "first_offset": 150}
    assert described("a.sgy", **options)["offset_range"] == [150, 1990]
    np.testing.assert_array_equal(offsets_of("a.sgy", **options)[:, :24].ravel(), OFFSET)


@pytest.mark.parametrize("shot_spacing", [80, -80, 160])
def test_shots_without_geometry_are_sorted_by_their_spacing(cli, shot_spacing):
    samples, words = with_auxiliary_traces(4)
    kept = words["record"] != 5
    save("a.sgy", samples[kept], **{name: values[kept] for name, values in words.items()})
    options = {"trace_spacing": 80, "first_offset": 150}
    with pytest.raises(InputError, match="--shot-spacing"):
        stack_of("a.sgy", **options)
    offsets = offsets_of("a.sgy", shot_spacing=shot_spacing, **options)
    survey, live = demultiple.open_survey("s.zarr"), ~np.isnan(offsets)
    index = survey.trace_index.values[live]
    np.testing.assert_array_equal(offsets[live], 150 + 80 * (index % 26 - 2))
    midpoints = shot_spacing * words["record"][kept][index] + offsets[live] / 2
    along = midpoints * np.sign(shot_spacing)
    np.testing.assert_array_equal(
        survey.cmp.values[live.nonzero()[0]], 1 + (along - along.min()) / 40
    )
