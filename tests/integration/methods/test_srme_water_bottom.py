"""The methods that predict multiples go by the survey's water-bottom horizon."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from demultiple.methods import Profile
from demultiple.synthetic import LayeredEarth, ShotLine
from lines import Line
from support import flow_of


@pytest.mark.parametrize("name", ["water-layer", "srme"])
def test_a_gather_without_near_offsets_rings_at_the_horizon(name):
    """An echo after 0.2 s gives the autocorrelation troughs above that of the water."""
    model = LayeredEarth.preset("deep", seed=1, fold=40, samples=700).model()
    whole, floor = model.gathers, model.velocity.functions[0].arrays()[0][0]
    echo = whole.amplitude - 0.9 * np.roll(whole.amplitude, 50, 2)
    far = np.abs(whole.offsets) > 0.6 * 1500 * floor
    gathers = replace(whole, amplitude=echo, live=far, water_bottom=np.array([floor]))
    done = flow_of(name).apply(gathers, model.velocity, profile=Profile.of(whole))
    found = done.diagnostics[f"{name}_water_time".replace("-", "_")]
    assert found == pytest.approx(floor, abs=0.06)


@pytest.mark.usefixtures("quick_runs")
def test_a_corrected_horizon_gives_what_a_new_run_would():
    line = Line.of(ShotLine.small().records())
    line = line[np.abs(line.words["cdp"] - np.median(line.words["cdp"])) < 18]
    settings = {"srme.form": "line", "srme.gain_power": 0.5, "srme.iterations": 1}

    def run(folder, time):
        Path("floor.csv").write_text(f"cmp,time (s)\n1,{time}\n999,{time}\n")
        return line.run(folder, settings=settings, water_bottom="floor.csv")

    wrong, corrected = run("out", 0.45), run("out", 0.25)
    np.testing.assert_array_equal(corrected.primaries, run("fresh", 0.25).primaries)
    assert corrected.gained_db > wrong.gained_db + 1
