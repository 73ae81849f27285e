"""The header words of an export, as the SEG-Y standard and SU define them."""

import struct
from pathlib import Path

import numpy as np
import pytest
import segyio

import demultiple
from support import save, words_of

pytestmark = pytest.mark.usefixtures("no_report")

CDP, OFFSET = np.repeat([1, 2, 3], 4), np.tile([100, 200, 300, 400], 3)
SAMPLES = np.random.default_rng(0).standard_normal((12, 50)).astype("f4")
ENDS = {"sx": 452000 + 25 * CDP - OFFSET // 2, "gx": 452000 + 25 * CDP + OFFSET // 2}
ENDS |= {"sy": 6100000, "gy": 6100000}


@pytest.fixture
def exported(cli):
    def export(product, output, *options, source="a.sgy", **form):
        save(source, SAMPLES, **{"cdp": CDP, "offset": OFFSET} | form)
        assert cli("run", source, "-o", "out", "--nmo-applied", "--method", "none").status == 0
        done = cli("export", "out", product, "-o", output, *options)
        assert done.status == 0
        return done.err

    return export


def coordinates(path, name):
    scalar = words_of(path, "scalar")
    return words_of(path, name) / np.where(scalar < 0, -scalar, 1)


def binary(path, byte, kind=">h"):
    return struct.unpack_from(kind, Path(path).read_bytes(), byte - 1)[0]


@pytest.mark.parametrize(
    ("words", "x", "y", "units"),
    [
        ({"cdp_x": 45252500 + 2500 * CDP, "cdp_y": 61e7, "scalar": -100}, 452550, 61e5, 1),
        (ENDS | {"cdp_x": 452007 + 25 * CDP, "cdp_y": 6100003}, 452032, 6100003, 1),
        (ENDS | {"trid": 1 + (CDP == 1)}, 452025, 61e5, 1),
        (ENDS | {"sx": ENDS["sx"] * (OFFSET > 100), "sy": 61e5 * (OFFSET > 100)}, 452025, 61e5, 1),
        (
            {"cdp_x": -253691631, "cdp_y": 1476e5, "scalar": -1000, "units": 2},
            -253691.631,
            147600,
            2,
        ),
        (
            {"sx": 4595900, "gx": 5000100, "sy": 6e7, "gy": 6e7, "scalar": -100, "units": 4},
            50000,
            600000,
            4,
        ),
        ({"sx": 452000, "sy": 61e5}, 0, 0, 1),
    ],
)
def test_the_stack_lies_where_the_input_says(exported, words, x, y, units):
    exported("stack", "s.sgy", **words | {"offset": 31 if units == 4 else OFFSET})
    for name, wanted in (("cdp_x", x), ("cdp_y", y), ("sx", x), ("gy", y)):
        assert coordinates("s.sgy", name)[0] == wanted
    assert words_of("s.sgy", "units").tolist() == [units] * 3


def test_the_stack_keeps_the_shot_point_and_says_that_it_is_a_stack(exported):
    form = {"shot_point": 1000 + 5 * CDP, "point_scalar": -10}
    exported("stack", "s.sgy", binary={3213: 4, 3215: 2, 3227: 4, 3229: 2}, **form)
    points = words_of("s.sgy", "shot_point") / np.abs(words_of("s.sgy", "point_scalar"))
    assert points.tolist() == [100.5, 101, 101.5]
    assert [binary("s.sgy", byte) for byte in (3213, 3215, 3227, 3229)] == [1, 0, 1, 4]


def test_little_endian_is_revision_2_with_its_constant(exported):
    exported("primaries", "p.sgy", "--endian", "little")
    assert (binary("p.sgy", 3297, "<i"), binary("p.sgy", 3501, "B")) == (0x01020304, 2)
    with segyio.open("p.sgy", ignore_geometry=True, endian="little") as file:
        np.testing.assert_array_equal(file.trace.raw[:], SAMPLES)


@pytest.mark.parametrize("product", ["stack", "primaries"])
def test_su_gets_no_coordinates_in_its_own_words(exported, product):
    form = {"cdp_x": 452525, "cdp_y": 61e5, "inline": 7, "crossline": CDP}
    assert "inline and crossline" in exported(product, "a.su", **form)
    for name in form:
        assert not words_of("a.su", name).any()
    assert coordinates("a.su", "sx")[0] == 452525 * (product == "stack")


def test_segy_gets_none_of_the_words_of_su(exported):
    exported("primaries", "p.sgy", source="a.su", su=True, cdp_x=0x3B83126F, inline=0x3F800000)
    assert not words_of("p.sgy", "cdp_x").any()
    assert not words_of("p.sgy", "inline").any()


def test_an_interval_that_su_cannot_hold(cli):
    save("a.sgy", SAMPLES, cdp=CDP, offset=1)
    cli("run", "a.sgy", "-o", "out", "--nmo-applied", "--method", "none", "--interval-ms", 0.0625)
    assert "cannot hold an interval of 62.5 us" in cli("export", "out", "stack", "-o", "s.su").err
    assert "cannot hold" not in cli("export", "out", "stack", "-o", "s.sgy").err
    assert [demultiple.info(name)["interval_s"] for name in ("s.su", "s.sgy")] == [62.5e-6] * 2


def test_times_keep_their_meaning_when_their_scalar_changes(cli, exported):
    warned = exported("primaries", "p.su", delay=125, mute=400, time_scalar=-10)
    assert "delay of 12.5 ms" in warned
    assert (words_of("p.su", "delay")[0], words_of("p.su", "mute")[0]) == (12, 40)
    for start, wanted in ((0.25, [25, 4000, -100]), (40000, [4000, 4, 10])):
        cli("run", "a.sgy", "-o", "out", "--nmo-applied", "--method", "none", "--start-ms", start)
        cli("export", "out", "primaries", "-o", "p.sgy")
        assert [words_of("p.sgy", n)[0] for n in ("delay", "mute", "time_scalar")] == wanted
