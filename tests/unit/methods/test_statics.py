"""Static shifts from headers and tables, and trim statics."""

import numpy as np
import pytest

from demultiple import Flow, Gathers, InputError
from demultiple.digests import digest
from demultiple.methods import Profile
from demultiple.methods.base.identity import identity
from demultiple.tables.statics import read_statics
from support import decibels, flow_of

TIMES = 0.5 + 0.004 * np.arange(400)
PLACES = {
    "field_record": np.array([1001, 1001, 1002, 1002]),
    "channel": np.array([1, 2, 1, 2]),
    "source_point": np.array([51, 51, 52, 52]),
    "source_x": np.array([1000, 1000, 1025, 1025]),
    "source_y": np.full(4, 70),
    "receiver_x": np.array([1025, 1050, 1050, 1075]),
    "receiver_y": np.full(4, 70),
}


def ricker(arrivals):
    square = (np.pi * 30 * (TIMES - np.asarray(arrivals)[..., None])) ** 2
    return (1 - 2 * square) * np.exp(-square)


def shifted(traces, headers, **settings):
    gathers = Gathers.from_arrays(traces, [400, 100, 300, 200], 0.004, start=0.5, headers=headers)
    return flow_of("statics", **settings).apply(gathers).primaries[0]


def in_ms(source, receiver, total):
    given = {"source_static": source, "receiver_static": receiver, "total_static": total}
    return {name: np.divide(values, 1e3) for name, values in given.items()}


@pytest.mark.parametrize(("sign", "way"), [("add", 1), ("subtract", -1)])
def test_the_headers_shift_by_what_is_not_applied_yet(sign, way):
    headers = in_ms(source=[-7, 5, 9, 0], receiver=[-3, 4, 6, 0], total=[0, 9, 9, 12])
    found = shifted(ricker(np.ones(4)) + 1e-6, headers, sign=sign)
    np.testing.assert_allclose(found, ricker(1 + way * np.array([-10, 0, 6, 0]) / 1e3), atol=1e-4)


def test_mutes_move_along_and_nothing_wraps_around():
    traces = np.random.default_rng(0).standard_normal((4, 400)).astype(np.float32)
    traces[:, :50], traces[:, 200:240] = 0, 0
    found = shifted(traces, in_ms([40, -400, 9, 0], 0, 0))
    np.testing.assert_array_equal(found[0], np.r_[np.zeros(10), traces[0, :-10]])
    np.testing.assert_array_equal(found[1], np.r_[traces[1, 100:], np.zeros(100)])
    np.testing.assert_array_equal(found[2, 2:] == 0, traces[2, :-2] == 0)
    np.testing.assert_array_equal(found[3], traces[3])


def test_with_no_other_statics_it_trims():
    random, offsets = np.random.default_rng(1), 50.0 * np.arange(1, 25)
    arrivals = np.hypot(np.arange(0.7, 2, 0.13)[:, None], offsets / 2500)
    sizes, delays = random.standard_normal((len(arrivals), 1, 1)), random.uniform(-6, 6, 24) / 1e3
    delays -= np.polynomial.Polynomial.fit(offsets, delays, 2)(offsets)  # That would be moveout.
    true, rough = ((sizes * ricker(arrivals + own)).sum(0) for own in (0, delays))

    def trimmed(traces, **settings):
        gathers = Gathers.from_arrays(traces + 1e-6, offsets, 0.004, start=0.5)
        return flow_of("statics", **settings).apply(gathers, np.full(400, 2500.0))

    done = trimmed(rough)
    assert decibels(true, rough) < 6 < 25 < decibels(true, done.primaries[0])
    assert done.diagnostics["statics_trim"][0] == pytest.approx(delays.std(), rel=0.05)
    assert trimmed(rough, trim_ms=1).diagnostics["statics_trim"][0] <= 1.001e-3
    assert trimmed(true).diagnostics["statics_trim"][0] == 0


@pytest.mark.parametrize(
    ("text", "ms"),
    [
        ("ffid,static_ms\n1001,-8\n1002,2.5", [-8, -8, 2.5, 2.5]),
        ("Line 7\nFFID;Statics (s)\n1002;0,0025\n1001;-0,008\n;", [-8, -8, 2.5, 2.5]),
        ("sp shift\n- ms\n51 -8\n52 2.5", [-8, -8, 2.5, 2.5]),
        (
            "record,channel,static_s\n1001,1,.001\n1001,2,.002\n1002,1,0\n1002,2,-.004",
            [1, 2, 0, -4],
        ),
        ("gx\tgstat_ms\n1025.3\t1\n1049.6\t2\n1075\t3", [1, 2, 2, 3]),
        (
            "x,y,source_static_ms,receiver_static_ms\n1000,70,10,\n1025,70,20,1\n1050,70,,2\n1075,70,,3",
            [11, 12, 22, 23],
        ),
        (
            "type,x,static_ms\nS,1000,10\nS,1025,20\nR,1025,1\nR,1050,2\nR,1075,3",
            [11, 12, 22, 23],
        ),
        (
            "ffid,gx,static_ms\n1001,,10\n1002,,20\n,1025,1\n,1050,2\n,1075,3",
            [11, 12, 22, 23],
        ),
        (
            "ffid,chan,sstat_ms,gstat_ms\n1001,1,10,1\n1001,2,10,2\n1002,1,20,2\n1002,2,20,3",
            [11, 12, 22, 23],
        ),
    ],
)
def test_a_table_shifts_each_trace_by_its_rows(tmp_path, text, ms):
    (table := tmp_path / "statics.csv").write_text(text)
    found = shifted(ricker(np.ones(4)) + 1e-6, PLACES, table=table)
    np.testing.assert_allclose(found, ricker(1 + np.array(ms) / 1e3), atol=1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ffid,static_ms\n1001,4", "no static for field record 1002"),
        ("sx,static_ms\n1000,4\n1027,4", "no static for source x 1025"),
        ("ffid,statics\n1001,4\n1002,4", "'statics' has no unit"),
        ("ffid,static_s\n1001,4\n1002,4", "Check its unit"),
        ("ffid,static_ms\n1001,4\n1002,", "line 3: no static is given"),
        ("ffid,static_ms\n1001,4\n1002,n/a", "line 3: 'n/a' is not a number"),
        ("ffid,static_ms\n1001,4\n1001,5", "line 3: .* another static on line 2"),
        ("ffid,static_ms\n1001,4,5\n1002,4,5", "more values than the header"),
        ("ffid,chan,static_ms\n1001,1,4\n,2,4\n1002,1,3\n1002,2,3", "line 3: .* empty cells"),
        ("ffid,static_ms,residual static\n1001,4,1", "would be left out"),
        ("x,y,static_ms\n1000,70,4", "whose static"),
        ("1001,4\n1002,4", "no header"),
        ("ffid,static_ms", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    (table := tmp_path / "statics.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        shifted(ricker(np.ones(4)), PLACES, table=table)


def test_close_stations_are_not_taken_for_each_other(tmp_path):
    (table := tmp_path / "statics.csv").write_text("gx,static_ms\n0,1\n0.25,2\n0.5,3\n1,4")
    with pytest.raises(InputError, match=r"receiver x 0\.75"):
        read_statics(str(table)).at({"receiver_x": np.array([0.75])})


def test_a_table_counts_by_its_rows_and_is_read_once(tmp_path):
    gathers = Gathers.from_arrays(ricker(np.ones(4)), np.arange(4), 0.004, headers=PLACES)
    table, profile = tmp_path / "statics.csv", Profile.of(gathers)
    (tmp_path / "flow.yaml").write_text("steps: [statics: {table: statics.csv}]")

    def resolved(rows):
        table.write_text(f"ffid,static_ms\n{rows}")
        return Flow.load(tmp_path / "flow.yaml").resolve(profile)

    flows = [resolved(rows) for rows in ("1001,4\n1002,8", "1002,8\n1001,4", "1001,4\n1002,9")]
    first, reordered, edited = (digest(identity(flow)) for flow in flows)
    assert first == reordered != edited
    table.unlink()
    assert flows[0].apply(gathers).diagnostics["statics_mean"][0] == pytest.approx(0.006)
    assert Flow.from_dict(flows[0].to_dict()).steps[0].table == str(table)
