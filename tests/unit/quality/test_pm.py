from dataclasses import replace

import numpy as np
import pytest

from demultiple import Flow
from demultiple.quality import pm
from demultiple.synthetic import MarineLine, thesis_model
from demultiple.synthetic.thesis import MULTIPLES, PRIMARIES
from demultiple.transforms.moveout.stacking import stack

NONE = Flow().overridden(["none"])


@pytest.fixture(scope="module")
def model():
    return MarineLine().model([1, 60, 110])


def test_exact():
    assert pm.exact(np.array([[3.0, 5.0]]), np.array([[3.0, 4.0]])) == [5]


@pytest.mark.parametrize(("name", "published"), [("5a", 1.0), ("5b", 4.0), ("5c", 0.8)])
def test_the_plain_stack_has_the_ratio_of_table_6_1(name, published):
    model = thesis_model(name)
    done = NONE.overridden(settings={"max_stretch": 3}).apply(model.gathers, model.velocity)
    ratio = pm.at_events(done.stack, model.gathers.times, PRIMARIES[0], MULTIPLES[0])
    assert ratio[0] == pytest.approx(published, rel=0.25)


def test_none_leaves_the_estimate_unchanged(model):
    before, after = pm.Measure().ratios(NONE.apply(model.gathers, model.velocity))
    assert np.isfinite(before).all()
    np.testing.assert_array_equal(before, after)


def test_the_estimated_change_is_near_the_truth(model):
    done, true = (
        Flow().apply(model.gathers, model.velocity),
        NONE.apply(model.truth, model.velocity),
    )
    estimated, exact = pm.Measure().ratios(done), pm.Measure().ratios(done, true.stack)
    assert (estimated[1] > estimated[0]).all()
    np.testing.assert_allclose(estimated[1] / estimated[0], exact[1] / exact[0], rtol=0.45)


@pytest.mark.parametrize("harm", ["erase", "halve", "erase deep", "copy the stack"])
def test_harm_does_not_score(model, harm):
    done = Flow().apply(model.gathers, model.velocity)
    corrected = done.corrected
    recorded, kept = corrected.gathers.amplitude, corrected.gathers.amplitude - done.removed
    output = {
        "erase": 0 * kept,
        "halve": kept / 2,
        "erase deep": kept * (corrected.gathers.times < 2),
        "copy the stack": done.stack_input[:, None] * (recorded != 0),
    }[harm]
    harmed = replace(done, removed=recorded - output, stack=stack(output, corrected.window))
    before, after = pm.Measure().ratios(harmed)
    assert (after < 1.1 * before).all()


def test_a_thin_gather_has_no_estimate():
    model = MarineLine(fold=4).model(1)
    assert np.isnan(pm.Measure().ratios(NONE.apply(model.gathers, model.velocity))).all()
