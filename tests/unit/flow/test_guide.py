"""A Radon filter does not undo the prediction before it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from demultiple import Flow
from demultiple.flow import guide, memory
from demultiple.methods import Profile
from demultiple.synthetic import ShotLine
from support import decibels, tapered_line

KNOWN = {"srme.form": "line", "srme.gain_power": 0.5}  # These settings spare the trials.


@cache
def salt():
    return ShotLine.preset("salt", small=True).model()


def primaries(gathers, methods):
    known = KNOWN if "srme" in methods else {}
    return Flow().overridden(methods, known).apply(gathers, salt().velocity).primaries


def below_salt(samples):
    """Gained, at the CMPs of full fold and at narrow angles."""
    gathers = salt().gathers
    is_full = gathers.live.sum(1) == gathers.live.sum(1).max()
    counted = gathers.times > np.hypot(0.5, gathers.offsets[..., None] / 1200)
    return (samples * counted * gathers.times)[is_full]


def test_radon_does_not_undo_the_prediction_under_salt():
    gathers, true = salt().gathers, below_salt(salt().primaries)
    predicted = primaries(gathers, ["srme"])
    guided = primaries(gathers, ["srme", "hybrid"])
    apart = primaries(replace(gathers, amplitude=predicted), ["hybrid"])
    alone, together, unguided = (decibels(true, below_salt(x)) for x in (predicted, guided, apart))
    assert unguided < alone - 3
    assert together > alone - 0.2


def test_a_line_without_multiples_is_left_alone():
    clean = replace(salt().gathers, amplitude=salt().primaries)
    true = below_salt(clean.amplitude)
    assert decibels(true, below_salt(primaries(clean, ["hybrid"]))) < 20
    assert decibels(true, below_salt(primaries(clean, ["srme", "hybrid"])) + 1e-12) > 30


@pytest.mark.parametrize(
    ("explained", "trust", "water_bottom", "expected"),
    [
        (0.5, 1, 0.3, 0.03),
        (0.05, 1, 0.3, 15),
        (0.0, 0, 0.3, 15),
        (0.0, 0, 0.05, None),
        (0.0, 0, np.nan, None),
        (0.0, 0, None, None),
    ],
)
def test_a_failed_prediction_is_a_guide_only_under_a_plain_sea_floor(
    explained, trust, water_bottom, expected
):
    gathers = tapered_line()[0][20:22]
    gathers = replace(gathers, water_bottom=water_bottom and np.full(2, water_bottom))
    survey = memory.survey_of(gathers, None, Profile.of(gathers), False)
    predicted = {"line_explained": np.full(2, explained), "trust": np.full(2, trust)}
    assert guide.leftover_of(predicted, survey) == expected
    assert guide.leftover_of({"trust": predicted["trust"]}, survey) is None


@pytest.mark.parametrize(("explained", "least", "most"), [(0.99, 0, 0.3), (0.1, 0.97, 1)])
def test_a_good_flat_prediction_keeps_radon_off_the_near_stack(explained, least, most):
    gathers = tapered_line()[0][20:21]
    seen = Flow().corrector(nmo_applied=True).batch(gathers, None, 10.0).corrected
    flat = np.ones_like(gathers.amplitude) * gathers.live[..., None]
    flat *= np.sin(np.arange(flat.shape[2]), dtype="f4")
    model = flat.copy()
    stays = guide.FlatLayerGuide(flat, np.array([explained])).follow(model, flat, seen)
    distances = np.where(gathers.live, np.abs(gathers.offsets), np.nan)[0]
    near, far = (np.abs(model[0, end(distances)]).max() for end in (np.nanargmin, np.nanargmax))
    assert least <= near <= most
    assert far == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(stays.mean(), (model**2).sum() / (flat**2).sum(), atol=0.02)
