"""Picks are put in the right place, and in the right unit, by the survey's headers and moveout."""

from pathlib import Path

import numpy as np
import pytest

import demultiple
from demultiple import InputError, VelocityField, VelocityFunction, read_picks
from demultiple.places import Places
from demultiple.runs.given_picks import GivenPicks
from demultiple.runs.sampling import Sampler
from demultiple.store.survey import SurveyStore
from demultiple.synthetic.events import draw, hyperbolas
from demultiple.velocity.placing import SurveyMap
from support import flow_of, record, save

FOOT = 0.3048
LINE = np.arange(101, 122)
GRID = np.stack(np.meshgrid(np.arange(1, 6), np.arange(1, 11), indexing="ij"), -1).reshape(-1, 2)
NUMBERS = np.arange(1, 51)


def on_line(cmp):
    return np.stack([450_000 + 20.0 * (cmp - 101), 6_100_000 + 15.0 * (cmp - 101)], -1)


def on_grid(bins):
    return [450_000, 6_100_000] + np.asarray(bins) @ [[-30.0, 40], [20, 15]]


def survey(cmp, bins=None, coordinates=None, shot_points=np.nan):
    if coordinates is None:
        coordinates = on_line(cmp) if bins is None else on_grid(bins)
    return Places(cmp, bins, coordinates, np.ones_like(cmp), shot_points + 0.0 * cmp)


def table(header, places, speeds):
    rows = [
        ",".join(map(str, [*np.atleast_1d(place), time, speed]))
        for place, speed in zip(places, speeds, strict=True)
        for time in (500, 900)
    ]
    return "\n".join([f"{header},time,vrms"] * bool(header) + rows)


@pytest.fixture
def place(tmp_path):
    """The (cmp,) velocities that picks give on a survey, and the warnings."""

    def placed(text, places):
        (tmp_path / "picks").write_text(text)
        done = SurveyMap(places.cmp, places.bins, lambda: places).place(
            read_picks(tmp_path / "picks"), "picks"
        )
        return done.field.at(places.cmp, np.ones(1), places.bins)[:, 0], " ".join(done.warnings)

    return placed


def between(positions, ends, speeds=(1500, 2400)):
    return np.interp(positions, ends, np.array(speeds) ** -2.0) ** -0.5


def cards(kind, places, speeds):
    pairs = "VELF                  500 {}" if kind == "SPNT" else "500 {}"
    return "".join(
        f"{kind} {place}\n{pairs.format(speed)}\n"
        for place, speed in zip(places, speeds, strict=True)
    )


@pytest.mark.parametrize("ends", [(105, 117), (81, 141)])
@pytest.mark.parametrize("key", ["x,y", "", "sp", "SPNT", "cdp,x,y"])
def test_picks_fall_on_a_line_however_they_are_keyed(place, key, ends):
    cmp, speeds = np.array(ends), (1500, 2400)
    places = {
        "sp": 2000 - cmp / 2,
        "SPNT": 2000 - cmp / 2,
        "cdp,x,y": np.column_stack([cmp + 5000, on_line(cmp)]),  # numbered for another survey
    }.get(key, on_line(cmp) + np.array([3, -4]))
    text = (cards if key == "SPNT" else table)(key, places, speeds)
    velocities, warnings = place(text, survey(LINE, shot_points=2000 - LINE / 2))
    np.testing.assert_allclose(velocities, between(LINE, ends))
    assert not warnings


@pytest.mark.parametrize("rows", [slice(None), (GRID[:, 1] > 2) & (GRID[:, 0] < 5)])
@pytest.mark.parametrize("key", ["cdp", "x,y", "", "HANDVEL", "SPNT"])
def test_picks_are_interpolated_on_the_map_in_three_dimensions(place, key, rows):
    corners, speeds = np.array([(1, 1), (1, 10), (5, 1), (5, 10)]), (1500, 2400) * 2
    if key.isupper():
        order = corners if key == "HANDVEL" else corners[:, ::-1]
        text = cards(key, [f"{a} {b}" for a, b in order], speeds)
    else:
        text = table(key, {"cdp": [1, 10, 41, 50], "": corners}.get(key, on_grid(corners)), speeds)
    velocities, warnings = place(text, survey(NUMBERS[rows], GRID[rows]))
    np.testing.assert_allclose(velocities, between(GRID[rows, 1], (1, 10)))
    assert not warnings


def test_scattered_picks_give_back_a_plane_and_any_part_gives_the_same():
    def plane(bins):
        return (4e-7 - np.asarray(bins) @ [1e-8, 2e-8]) ** -0.5

    places = [(0, 0), (-1, 12), (2, 3), (3, 9), (4, 5), (6, -1), (7, 11)]
    field = VelocityField([VelocityFunction([1], [plane(p)], None, *p) for p in places])
    np.testing.assert_allclose(field.at(NUMBERS, np.ones(1), GRID)[:, 0], plane(GRID))
    cmp, bins = np.arange(3), np.array([(2, 4), (3, 4), (-9, -9)])
    part = field.around(cmp, bins)
    assert len(part.functions) < len(places)
    np.testing.assert_allclose(part.at(cmp, np.ones(1), bins)[:, 0], plane([*bins[:2], (0, 0)]))


def test_a_line_takes_picks_from_the_area_around_it(place):
    aside = np.array([600, -800])
    corners = [on_line(np.array(cmp)) + side * aside for side in (-1, 1) for cmp in (91, 131)]
    velocities, warnings = place(table("x,y", corners, (1500, 2400) * 2), survey(LINE))
    np.testing.assert_allclose(velocities, between(LINE, (91, 131)))
    assert not warnings


def test_cmps_that_share_their_coordinates_get_the_function_there(place):
    text = table("", on_line(np.array([1, 101])), (2400, 1500))
    velocities, _ = place(text, survey(LINE, coordinates=on_line(0 * LINE + 101)))
    np.testing.assert_allclose(velocities, 1500)


@pytest.mark.parametrize(
    ("key", "places", "three_d", "said"),
    [
        ("cdp", [500, 600], False, "CMPs 500 to 600"),
        ("cdp", [500, 600], True, "CMPs 1 to 50"),
        ("inline,xline", [(90, 1), (95, 5)], True, "inlines 90 to 95"),
        ("x,y", [(1, 1), (900, 5)], True, "X 1 to 900"),
        ("x,y", on_line(LINE[[0, -1]]) + np.array([3000, -4000]), False, "X 453000"),
    ],
)
def test_picks_that_all_lie_outside_get_a_warning(place, key, places, three_d, said):
    where = survey(NUMBERS, GRID) if three_d else survey(LINE)
    _, warnings = place(table(key, places, (1500, 2400)), where)
    assert said in warnings
    assert "for this survey?" in warnings


@pytest.mark.parametrize(
    ("key", "places", "cause"),
    [
        ("inline,xline", [(1, 1), (2, 1)], "not binned by inline and crossline.*--group-by bin"),
        ("sp", [101, 103], "shot points in its headers.*name their column cdp"),
        ("x,y", [(1, 1), (2, 1)], "no coordinates"),
    ],
)
def test_places_that_the_survey_lacks_are_refused(place, key, places, cause):
    with pytest.raises(InputError, match=cause):
        place(table(key, places, (1500, 2400)), survey(LINE, coordinates=np.nan * on_line(LINE)))


def test_cards_that_fit_in_two_ways_get_a_warning(place):
    text = cards("SPNT", [101, 121], (1500, 2400))
    velocities, warnings = place(text, survey(LINE, shot_points=2 * LINE - 101))
    np.testing.assert_allclose(velocities, between(LINE, (101, 121)))
    assert "also fit the survey by shot point" in warnings


TIMES = np.array([0.15, 0.3, 0.5, 0.8])
SOIL, ROCK, CRUST = (np.linspace(*ends, 4) for ends in ((430, 640), (1500, 2400), (6000, 8200)))


def save_line(speeds, unit, declared=True, moveout=1.0, **words):
    """Three CMPs with reflections at `speeds` in m/s, and offsets in `unit`."""
    offsets = np.linspace(0.01, 0.35, 24) * speeds[0]
    arrivals = hyperbolas(TIMES, speeds, moveout * offsets)
    samples = np.tile(draw(arrivals, np.ones_like(arrivals), 50.0, 500, 0.002), (3, 1))
    samples += 0.1 * np.random.default_rng(0).standard_normal(samples.shape)
    code = {"m": 1, "ft": 2}[unit] * declared
    words = {"offset": np.tile(offsets / (FOOT if unit == "ft" else 1), 3).round()} | words
    cdp = np.repeat(LINE[:3], 24)
    return save("line.sgy", samples, cdp=cdp, dt=2000, binary={3217: 2000, 3255: code}, **words)


def put_on_line(times, speeds, header="time,velocity"):
    Path("v.csv").write_text("\n".join([header, *map("{},{}".format, times, speeds)]))
    sampler = Sampler.of_store(SurveyStore.open(demultiple.ingest("line.sgy", "line.zarr")))
    return GivenPicks.read("v.csv", sampler.axes.length_unit, None).on(sampler)


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("speeds", [SOIL, ROCK, CRUST], ids=["soil", "rock", "crust"])
@pytest.mark.parametrize("picks_unit", ["m", "ft"])
@pytest.mark.parametrize("unit", ["m", "ft"])
def test_the_moveout_tells_feet_from_metres(speeds, picks_unit, unit):
    save_line(speeds, unit)
    placed = put_on_line(TIMES, speeds / (FOOT if picks_unit == "ft" else 1))
    wanted = speeds / (FOOT if unit == "ft" else 1)
    np.testing.assert_allclose(placed.field.at(101, TIMES)[0], wanted)
    assert f"velocities in {picks_unit}/s" in placed.note


@pytest.mark.usefixtures("cli")
def test_a_survey_in_feet_that_does_not_say_so_is_noticed():
    save_line(ROCK, "ft", declared=False)
    placed = put_on_line(TIMES, ROCK, "time,velocity (m/s)")
    np.testing.assert_allclose(placed.field.at(101, TIMES)[0], ROCK / FOOT)
    assert placed.length_unit == "ft"


@pytest.mark.usefixtures("cli")
def test_declared_units_win_and_doubt_is_an_error():
    save_line(SOIL, "ft", moveout=0)
    with pytest.raises(InputError, match="--velocity-unit m/s or --velocity-unit ft/s"):
        put_on_line(TIMES, SOIL / FOOT)
    placed = put_on_line(TIMES, SOIL / FOOT, "time,velocity (ft/s)")
    np.testing.assert_allclose(placed.field.at(101, TIMES)[0], SOIL / FOOT)


@pytest.mark.usefixtures("cli")
def test_the_record_tells_milliseconds_from_seconds():
    save("line.sgy", np.ones((2, 100)), cdp=1, offset=[5, 9], dt=500, binary={3217: 500})
    placed = put_on_line([0, 12, 38], [1480, 1490, 1650])
    np.testing.assert_allclose(placed.field.functions[0].times, [0, 0.012, 0.038])
    assert "unit of their times" in put_on_line([0.01, 0.04], [1480, 1650], "t (ms),v").warnings[0]


@pytest.mark.usefixtures("no_report")
def test_a_run_the_probe_and_python_place_picks_alike(cli):
    x, y = np.repeat(on_line(LINE[:3]), 24, 0).T
    offsets = np.tile(np.arange(1, 25) * 20, 3)
    save_line(SOIL, "ft", offset=offsets, sx=x - offsets / 2, gx=x + offsets / 2, sy=y, gy=y)
    rows = [
        f"{x} {y} {time} {factor * speed / FOOT}"
        for (x, y), factor in zip(on_line(LINE[[0, 2]]), (1, 1.02), strict=True)
        for time, speed in zip(TIMES, SOIL, strict=True)
    ]
    Path("xy.txt").write_text("\n".join(rows))
    assert cli("run", "line.sgy", "-o", "out", "--velocity", "xy.txt").status == 0
    assert "ft/s (by the gathers' moveout); placed by X and Y" in str(record("out"))
    result = demultiple.open_result("out")
    np.testing.assert_allclose(result.velocity[::2, -1], SOIL[-1] / FOOT * np.array([1, 1.02]))

    part = demultiple.open_survey("out").isel(cmp=[1])
    for picks in ("xy.txt", read_picks("xy.txt", "ft", "ft/s")):
        lazy = demultiple.apply_flow(part, velocity=picks)
        np.testing.assert_allclose(lazy.stack_input, result.stack_input[1:2], atol=1e-5)
    with pytest.raises(InputError, match="no coordinates"):
        demultiple.apply_flow(part.drop_encoding(), velocity="xy.txt")

    Path("far.txt").write_text(table("cdp", [900, 950], (1500, 1500)))
    far = {"velocity": "far.txt", "velocity_unit": "ft/s", "flows": [flow_of("none")], "cmps": 1}
    assert "for this survey?" in demultiple.probe("line.sgy", **far).warnings[0]
