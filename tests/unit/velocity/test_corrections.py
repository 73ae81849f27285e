"""Corrections change the velocities within their reach, and nowhere else by a single bit."""

import json

import numpy as np
import pytest

from demultiple import InputError, VelocityField, VelocityFunction, read_picks
from demultiple.formats.picks.saved import SavedPicks
from demultiple.velocity.corrections import CorrectedField, Correction, function_at

TIMES = np.arange(0, 3, 0.004)
BINS = np.indices((30, 40)).reshape(2, -1).T + 100
CMP = np.arange(1, len(BINS) + 1)


def random_function(random, place, by_bin):
    times = np.sort(random.uniform(0, 3, 5))
    return function_at(times, 1500 + np.cumsum(random.uniform(0, 300, 5)), place, by_bin)


PLACES = {
    "one function on a line": (False, [(0, 700)]),
    "one function on a map": (True, [(110, 110)]),
    "two ends of a line": (False, [(0, 1), (0, 1200)]),
    "rows": (True, [(i, x) for i in (100, 115, 129) for x in (100, 139)]),
    "scattered": (True, [(100, 103), (104, 137), (117, 120), (128, 101), (125, 133)]),
}


@pytest.fixture(params=PLACES)
def field(request):
    (by_bin, places), random = PLACES[request.param], np.random.default_rng(1)
    base = VelocityField([random_function(random, place, by_bin) for place in places])
    centres, reach = ([(0, 500), (0, 504), (0, 1199)], (1, 6))
    if by_bin:
        centres, reach = [(110, 120), (112, 122), (129, 100)], (4, 6)
    corrections = [Correction(random_function(random, at, by_bin), reach) for at in centres]
    return CorrectedField(base, corrections, CMP, BINS)


def test_only_what_is_within_reach_changes(field):
    points = BINS if field.by_bin else np.column_stack([0 * CMP, CMP])
    now, before = (one.at(CMP, TIMES, BINS) for one in (field, field.base))
    near = np.zeros(len(CMP), bool)
    for correction in field.corrections:
        away = np.abs(points - correction.function.place)
        near |= (away < correction.reach).all(1)
        wanted = np.interp(TIMES, *correction.function.arrays())
        np.testing.assert_allclose(now[~away.any(1)][0], wanted, 1e-14)
    np.testing.assert_array_equal((now != before).any(1), near)
    for rows in (slice(0, 32), slice(430, 510)):
        part = field.around(CMP[rows], BINS[rows])
        np.testing.assert_array_equal(part.at(CMP[rows], TIMES, BINS[rows]), now[rows])


def test_a_saved_file_gives_the_same_bits_without_the_survey(field, tmp_path):
    saved = SavedPicks(field.base, "m", tuple(field.corrections))
    (tmp_path / "picks.json").write_text(saved.to_text())
    read = read_picks(tmp_path / "picks.json")
    np.testing.assert_array_equal(read.at(CMP, TIMES, BINS), field.at(CMP, TIMES, BINS))


def faster_at(*numbers):
    """By 10% at 1 s only, over picks that rise along the line."""
    speeds = {0: np.array([1500, 2000, 2500]), 100: np.array([1600, 2200, 2900])}
    base = VelocityField([VelocityFunction([0, 1, 2], own, cmp) for cmp, own in speeds.items()])
    wanted = [base.at(cmp, np.arange(3))[0] * [1, 1.1, 1] for cmp in numbers]
    functions = map(VelocityFunction, [[0, 1, 2]] * len(numbers), wanted, numbers)
    field = CorrectedField(base, [Correction(function, (1, 20)) for function in functions])
    return field.at(np.arange(100), np.arange(3)) / base.at(np.arange(100), np.arange(3))


def test_a_correction_fades_evenly_and_leaves_other_times_their_trend():
    ratios = faster_at(40)
    np.testing.assert_allclose(ratios[[20, 30, 40, 55], 1], 1.1 ** np.array([0, 0.5, 1, 0.25]))
    np.testing.assert_allclose(ratios[:, [0, 2]], 1)


@pytest.mark.parametrize("other", [45, 60])
def test_like_corrections_neither_add_up_nor_sag_between_them(other):
    np.testing.assert_allclose(faster_at(40, other)[40 : other + 1, 1], 1.1)


GOOD = {"cmp": 5, "reach": 3, "times": [0, 1], "velocities": [1500, 2000]}


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"corrections": [GOOD | {"reach": 0}]}, "reach"),
        ({"corrections": [GOOD | {"cmp": 5.5}]}, "integer"),
        ({"corrections": [GOOD | {"velocities": [1500, -1]}]}, "positive"),
        ({"corrections": [GOOD, GOOD]}, "two corrections"),
        ({"corrections": [GOOD | {"reach": 10**9}]}, "too far"),
        ({"functions": []}, "no velocity functions"),
        ({"demultiple_picks": 2}, "Upgrade"),
        ({"length_unit": "ft"}, "survey in ft"),
        ({"length_unit": "km"}, "length_unit"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, changed, words):
    whole = SavedPicks(VelocityField([VelocityFunction([0], [1500])]), "m").to_dict()
    (tmp_path / "picks.json").write_text(json.dumps(whole | changed))
    with pytest.raises(InputError, match=words):
        read_picks(tmp_path / "picks.json", "m")
