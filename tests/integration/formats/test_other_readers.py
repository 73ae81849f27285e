"""Exports at the limits of the header words: we read them back, and warn of those who do not."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import obspy
import pytest
import segyio

import demultiple
from demultiple.formats.detect import detect_layout
from demultiple.formats.samples import IEEE
from demultiple.formats.words import delays_ms
from demultiple.formats.writer import Output
from demultiple.formats.writer.file_header import file_header
from support import in_file_order, save, seismic_bytes

pytestmark = pytest.mark.usefixtures("no_report")

SAMPLINGS = [
    *((samples, 2000) for samples in (100, 32767, 32768, 65535, 65536, 70000)),
    *((100, microseconds) for microseconds in (62.5, 32767, 32768, 65535, 65536, 500_000)),
    (40000, 40000),
]
FORMS = [
    Output(kind, endian, IEEE, samples, microseconds / 1e6, lengths_vary=vary)
    for kind in ("segy", "su")
    for endian in ("big", "little")
    for samples, microseconds in SAMPLINGS
    for vary in (False, True)[: 1 + (samples in (100, 65535) and microseconds == 2000)]
    if kind == "segy" or samples <= 65535
]


@pytest.fixture(params=FORMS, ids=lambda form: "-".join(map(str, vars(form).values())))
def written(request, tmp_path):
    """A form, a file of it, and that file's traces."""
    form, path = request.param, str(tmp_path / "file")
    lengths = form.samples - np.array([0, 0, 7, 0]) * form.lengths_vary
    samples = np.random.default_rng(0).standard_normal((4, form.samples)).astype("f4")
    headers = np.zeros((4, 240), np.uint8)
    form.set_time_axis(headers, lengths=lengths if form.lengths_vary else None)
    pieces = form.pieces(np.arange(4), headers, samples, form.trace_starts(lengths))
    Path(path).write_bytes(file_header(form, ["a"], 4, "m") + b"".join(p for _, p in pieces))
    return form, path, [trace[:length] for trace, length in zip(samples, lengths, strict=True)]


def by_segyio(form, path):
    opened = segyio.open if form.kind == "segy" else segyio.su.open
    with opened(path, ignore_geometry=True, endian=form.endian) as file:
        return file.trace.raw[:], (file.samples[1] - file.samples[0]) / 1e3


def by_obspy(form, path):
    """With the arguments that a warning advises."""
    advised = dict(re.findall(r'(\w+)="(.*?)"', " ".join(form.losses())))
    if advised:
        with pytest.raises(TypeError, match="Unknown format"):
            obspy.read(path)
    stream = obspy.read(path, **advised)
    return [trace.data for trace in stream], stream[0].stats.delta


def by_tgsai(form, path):
    import segy

    file = segy.SegyFile(path)
    return file.sample[:], file.sample_interval / 1e6


def test_the_warnings_name_just_the_readers_that_fail(written):
    form, path, traces = written
    readers = {"segyio": by_segyio, "ObsPy": by_obspy}
    if form.kind == "segy" and importlib.util.find_spec("segy"):  # It is tried where installed.
        readers["TGSAI"] = by_tgsai

    def is_warned_of(name, trouble):
        return any(re.match(f"[^.]*{name}[^.]* will {trouble}", text) for text in form.losses())

    for name, read in readers.items():
        try:
            found, interval = read(form, path)
        except Exception:
            found = []
        right = len(found) == len(traces) and all(map(np.array_equal, found, traces))
        assert right != is_warned_of(name, "refuse"), name
        if right:
            assert (interval == pytest.approx(form.interval)) != is_warned_of(name, "misread"), name


def test_we_read_every_form_back(written):
    form, path, _ = written
    layout = detect_layout(path)
    for name in ("kind", "endian", "samples", "interval", "lengths_vary"):
        assert getattr(layout, name) == getattr(form, name)
    assert (layout.traces, layout.warnings) == (4, ())


def test_revision_1_is_not_claimed_for_a_count_that_it_would_take_as_negative():
    headers = [
        file_header(Output("segy", "big", IEEE, n, 0.002), ["a"], 1, "m") for n in (32767, 32768)
    ]
    assert [header[3500] for header in headers] == [1, 2]
    assert int.from_bytes(headers[1][3268:3272]) == 32768


def run_and_export(cli, source, output, *options):
    command = ("run", source, "-o", f"{output}-run", "--nmo-applied", "--method", "none")
    assert cli(*command, *options).status == 0
    done = cli("export", f"{output}-run", "primaries", "-o", output)
    assert done.status == 0
    return done.err


@pytest.mark.parametrize(
    ("output", "length", "interval", "start", "warning"),
    [
        ("p.sgy", 70000, 2, 0, "ObsPy and TGSAI's segy will refuse or misread traces of 70,000"),
        ("p.su", 50, 40, 12.5, "segyio will misread the sample interval"),
        ("p.su", 50, 100, 40000, "so set it to 100 ms"),
    ],
)
def test_an_export_warns_and_reads_back(cli, monkeypatch, output, length, interval, start, warning):
    monkeypatch.setattr(
        "demultiple.runs.assurance.check_moveout", lambda *_: None
    )  # It is slow here.
    samples = np.random.default_rng(0).standard_normal((2, length)).astype("f4")
    save("a.su", samples, su=True, cdp=1, offset=[100, 200])
    options = ("--samples", length, "--interval-ms", interval, "--start-ms", start)
    assert warning in run_and_export(cli, "a.su", output, *options)
    assert cli("ingest", output, "-o", "back.zarr").status == 0
    np.testing.assert_array_equal(in_file_order("back.zarr"), samples)
    times = demultiple.open_survey("back.zarr").time.values
    np.testing.assert_allclose(1e3 * times, start + interval * np.arange(length), rtol=1e-12)


def test_a_new_delay_replaces_the_one_in_f1():
    headers = np.zeros((1, 240), np.uint8)
    for start in (12.5, 12, 0.25, 0):
        Output("su", "big", IEEE, 50, 0.004, start / 1e3).set_time_axis(headers)
        assert delays_ms(headers, "su", "big").tolist() == [start]


def test_coordinates_left_in_the_words_of_su_are_no_delay():
    """As a float, this northing is 0.2 ms."""
    trace = seismic_bytes(np.ones((1, 5)), su=True, cdp_x=45252500, cdp_y=961_656_599)
    assert delays_ms(np.frombuffer(trace, np.uint8)[None], "su", "big").tolist() == [0]
