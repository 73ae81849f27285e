"""Picks give way to their neighbours' as far as their evidence is weak, and the log says where."""

import numpy as np
import pytest

from demultiple.axes import Axes
from demultiple.reporting import velocities
from demultiple.reporting.picks_support import described
from demultiple.runs.velocity_analysis import blended_at
from demultiple.velocity import ordinary_velocity
from demultiple.velocity.blending import ASSUMED, BORROWED, MEASURED, Picks, blended

TIMES = np.arange(0.4, 3.0, 0.2)
TRUE = ordinary_velocity(TIMES, 0.4, 0.04)


def picks(factor=1.0, error=0.02, water=0.0):
    return Picks(TIMES, TRUE * factor, np.broadcast_to(error, TIMES.shape), water)


def along_a_line(some):
    return blended(some, np.c_[np.zeros(len(some)), np.arange(len(some))])


def factors(functions):
    return np.array([one.velocities / TRUE for one in functions])


def axes_of(cmps, bins=None):
    return Axes(np.arange(1, cmps + 1), np.full(cmps, 30), bins, 751, 0.004, 0.0, "m")


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_vague_end_takes_the_velocities_of_the_nearest_good_places(order):
    found = along_a_line(([picks(0.8, 0.15)] * 4 + [picks()] * 8)[::order])[::order]
    np.testing.assert_allclose(factors(found), 1, atol=0.01)
    assert [set(one.support) for one in found] == [{BORROWED}] * 4 + [{MEASURED}] * 8


def test_evidence_is_weighed_time_by_time():
    deep = TIMES > 1.5
    weak = picks(np.where(deep, 1.1, 1.02), np.where(deep, 1.0, 0.004))
    middle = along_a_line([picks(), picks(), weak, picks(), picks()])[2]
    np.testing.assert_allclose(middle.velocities / TRUE, np.where(deep, 1, 1.02), atol=0.003)
    np.testing.assert_array_equal(middle.support, np.where(deep, BORROWED, MEASURED))


@pytest.mark.parametrize("at", [0, 3])
def test_a_sharp_pick_on_multiples_is_outvoted(at):
    found = along_a_line([picks(0.8 if n == at else 1.0, 0.015) for n in range(7)])
    np.testing.assert_allclose(factors(found), 1, atol=0.005)
    assert set(found[at].support) == {BORROWED}


@pytest.mark.parametrize(
    "real",
    [[1.0] * 5 + [1.15] * 5, 1 + 0.02 * np.arange(10), [1.0] * 4 + [1.12] * 3 + [1.0] * 4],
    ids=["fault", "gradient", "body"],
)
def test_real_change_is_not_smeared(real):
    found = along_a_line([picks(factor, 0.01) for factor in real])
    np.testing.assert_allclose(factors(found)[:, -1], real, atol=0.005)


def test_borrowed_sediments_lie_under_the_places_own_water():
    times = TIMES + 0.5
    true = ordinary_velocity(times, 0.9, 0.04)
    blind = Picks(times, 1.2 * true, np.ones(len(times)), 1500.0)
    found = along_a_line([blind, *[picks(water=1500.0)] * 3])[0]
    np.testing.assert_allclose(found.velocities, true, rtol=0.003)


def test_on_land_a_place_without_near_offsets_gets_the_shallow_picks():
    late = Picks(TIMES[5:], TRUE[5:], np.full(len(TIMES) - 5, 0.02), 0.0)
    found = along_a_line([late, picks(), picks()])[0]
    np.testing.assert_allclose(found.velocities, TRUE, rtol=0.002)


def test_in_3d_a_vague_inline_takes_the_velocities_of_those_beside_it():
    bins = np.stack(np.meshgrid(np.arange(100, 182, 2), np.arange(1, 42), indexing="ij"), -1)
    axes = axes_of(41 * 41, bins.reshape(-1, 2))
    rows = [41 * line + at for line in (0, 20, 40) for at in (0, 20, 40)]
    found = blended_at(axes, {row: picks(0.8, 0.15) if row < 41 else picks() for row in rows})
    np.testing.assert_allclose(factors(found.values()), 1, atol=0.005)
    assert "crosslines 1 to 41 of inline 100 (0.4 to 2.8 s)" in described(axes, found)


def test_the_log_names_what_does_not_rest_on_reflections():
    axes, rows = axes_of(200), range(20, 181, 20)
    good = {row: picks() for row in range(0, 200, 199)}
    assert "at all of their places and times" in described(axes, blended_at(axes, good))
    some = {row: picks(error=np.where((TIMES > 2.3) | (row < 50), 1.0, 0.02)) for row in rows}
    found = blended_at(axes, some)
    assert set(found[100].support[TIMES > 2.3]) == {ASSUMED}
    text = described(axes, found | {140: None})
    assert text.startswith("50% of the automatic picks rest on reflections")
    assert "From 2.4 to 2.8 s most places show no primary" in text
    assert "CMPs 21 to 41 (0.4 to 2.2 s) and CMP 141 (" in text
    assert "too low to pick at CMPs 1 to 20 and CMPs 182 to 200" in text


def test_a_section_keeps_gaps_in_the_numbers_to_scale():
    speeds = np.outer([1500, 1500, 3000], np.ones(len(TIMES)))
    (image,) = velocities.section(np.array([1, 2, 101]), TIMES, speeds).axes[0].images
    assert np.mean(image.get_array() == 3000) == pytest.approx(0.5, abs=0.02)
