"""Tables of a horizon's times or depths, as people save them."""

import numpy as np
import pytest

from demultiple import InputError
from demultiple.axes import Axes
from demultiple.formats.picks.horizon import Horizon
from demultiple.places import LENGTH, Places

CMP = np.array([10, 20, 30, 40])
LINE = Axes(CMP, 0 * CMP + 1, None, 1000, 0.004, 0.0, "m")
PLACES = Places(
    CMP, None, np.c_[500_000 + 25 * CMP, 0 * CMP + 6e6], 0 * CMP + LENGTH, 100 + CMP / 2
)


def times_of(text, tmp_path, axes=LINE, metre=1.0):
    (tmp_path / "h.txt").write_text(text)
    return Horizon.read(tmp_path / "h.txt", may_be_depth=True).on(axes, lambda: PLACES, metre)[0]


@pytest.mark.parametrize(
    "text",
    [
        "cdp,time_s\n10,0.2\n30,0.4\n",
        "CMP;TWT (ms)\n30;400\n10;200\n",
        "cdp;time\n10;0,2\n30;0,4\n",
        "10 200\n30 400\n",
        "Sea floor, line 7\n\ncdp\twater bottom\n\tms\n10\t200\n30\t400\n",
        "cdp,water_depth_m\n10,150\n30,300\n",
        "cdp,depth\n10,150\n30,300\n",
        "cdp,depth (ft)\n10,492.126\n30,984.252\n",
        "sp,top_chalk\n105,0.2\n115,0.4\n",
        "x,y,z\n500250,6000000,200\n500750,6000000,400\n",
        "cdp,time_s\n10,0.2\n15,\n20,-999.25\n25,1e30\n30,0.4\n",
        "cmp,fold,pm_input,first_reflection_s,status,error\n10,9,nan,0.2,ok,\n30,9,1,0.4,ok,\n",
    ],
)
def test_every_form_gives_the_same_times(text, tmp_path):
    np.testing.assert_allclose(times_of(text, tmp_path), [0.2, 0.3, 0.4, 0.4], atol=1e-6)


def test_a_depth_without_a_unit_is_in_the_surveys(tmp_path):
    times = times_of("cdp,depth\n10,1000\n", tmp_path, metre=1 / 0.3048)
    np.testing.assert_allclose(times, 0.4064)


def test_times_are_interpolated_between_bins(tmp_path):
    bins = np.array([[1, 1], [1, 2], [2, 1], [2, 2]])
    text = "inline,xline,time\n1,1,0.2\n1,3,0.4\n3,1,0.6\n3,3,0.8\n"
    cube = Axes(CMP, LINE.fold, bins, 1000, 0.004, 0.0, "m")
    np.testing.assert_allclose(times_of(text, tmp_path, cube), [0.2, 0.3, 0.4, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no times"),
        ("cdp,time\n10,\n20,nan\n", "holds no times"),
        ("cdp,time,velocity\n10,0.2,1500\n", "holds velocity picks"),
        ("cdp,time\n10,0.2\n10,0.3\n", "line 3: an earlier row"),
        ("cdp,time\n10,0.2\n20,-0.3\n", "line 3: -0.3 is negative"),
        ("cdp,time\n10,0.2\n20,0.3s\n", "line 3: '0.3s' is not a number"),
        ("cdp,time\n1o,0.2\n20,0.3\n", "line 2: '1o' is not a number"),
        ("cdp,time\n10,0.2\n20,0,3\n", "line 3: this row has more values"),
        ("cdp;time_ms\n10;1,200\n20;1,300\n", "thousands separator"),
        ("cdp,first,second\n10,0.2,0.3\n", "one column must be named"),
        ("station,pick\n10,0.2\n20,0.3\n", "no column is named"),
        ("cdp,time_s\n10,200\n20,300\n", "as in time_ms"),
        ("cdp,time\n1000,0.2\n2000,0.3\n", "no time within the survey"),
    ],
)
def test_what_could_be_misread_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        times_of(text, tmp_path)


def test_only_the_water_bottom_can_be_given_in_depth(tmp_path):
    (tmp_path / "chalk.csv").write_text("cdp,depth_m\n10,900\n")
    with pytest.raises(InputError, match="two-way times"):
        Horizon.read(tmp_path / "chalk.csv")
