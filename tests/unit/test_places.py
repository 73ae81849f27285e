import numpy as np
import pytest

from demultiple.places import is_area

ALONG = np.arange(1, 7)


@pytest.mark.parametrize(
    ("inlines", "crosslines", "expected"),
    [
        pytest.param([3], [5], False, id="one bin"),
        pytest.param(0 * ALONG + 9, ALONG, False, id="an inline"),
        pytest.param(ALONG, 0 * ALONG + 9, False, id="a crossline"),
        pytest.param(100 - 2 * ALONG, 3 * ALONG, False, id="a diagonal"),
        pytest.param([1, 1, 1, 2], [1, 2, 3, 1], True, id="an inline and one more bin"),
        pytest.param([0, 2**16, 0], [0, 0, 2**16], True, id="numbers whose product is large"),
    ],
)
def test_only_bins_off_one_straight_line_are_an_area(inlines, crosslines, expected):
    assert is_area(np.column_stack([inlines, crosslines]).astype(np.int32)) is expected


def test_a_survey_without_bins_is_no_area():
    assert not is_area(None)
