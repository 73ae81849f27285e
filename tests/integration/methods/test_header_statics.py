"""Statics from the headers count in a run's fingerprints, and are applied only once."""

import numpy as np
import pytest

import demultiple
from support import read_segy, save, words_of

pytestmark = pytest.mark.usefixtures("quick_runs")


def shifted(source, output):
    summary = demultiple.run(source, output, methods=["statics"], workers=1)
    demultiple.export(output, "primaries", f"{output}.sgy")
    return summary.cmps_computed, read_segy(f"{output}.sgy").argmax(1).tolist()


def spikes(source_static):
    samples = np.where(np.arange(100) == 50, 1, 0.001) * np.ones((4, 1), np.float32)
    geometry = {"cdp": [1, 1, 2, 2], "offset": [100, 200] * 2}
    return save("in.sgy", samples, source_static=source_static, receiver_static=-4, **geometry)


def test_an_export_says_that_its_statics_are_applied():
    assert shifted(spikes([-8, 0, 12, 4]), "once") == (2, [47, 49, 52, 50])
    assert words_of("once.sgy", "total_static").tolist() == [-12, -4, 8, 0]
    assert shifted("once.sgy", "twice") == (2, [47, 49, 52, 50])


def test_a_changed_static_redoes_its_cmp_alone():
    shifted(spikes([-8, 0, 12, 4]), "out")
    assert shifted(spikes([-8, 0, 12, 24]), "out") == (1, [47, 49, 52, 55])
