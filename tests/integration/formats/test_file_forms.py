"""Files whose traces differ in time, that are compressed or labelled, or that use revision 2."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demultiple
from demultiple.formats import content
from support import (
    SMALL_LINE,
    flow_of,
    in_file_order,
    read_segy,
    save,
    seismic_bytes,
    traces_of,
    words_of,
)

pytestmark = pytest.mark.usefixtures("no_report")

SAMPLES, CDP, OFFSET = traces_of(SMALL_LINE.model())
PLAIN = {"cdp": CDP, "offset": OFFSET}
REVISION_2 = {3501: 0x0200}


def windows(samples, firsts, lengths, su=False, **words):
    """A file that holds of each trace only `lengths` samples from `firsts` on."""
    head = seismic_bytes(samples[:1, : lengths[0]], su=su)[: 0 if su else 3600]
    return head + b"".join(
        seismic_bytes(
            samples[None, n, first : first + length],
            su=True,
            delay=4 * first,
            **{name: values[n] for name, values in words.items()},
        )
        for n, (first, length) in enumerate(zip(firsts, lengths, strict=True))
    )


@settings(max_examples=12)
@given(st.integers(0, 2**16), st.booleans(), st.booleans(), st.booleans())
def test_traces_of_any_delay_and_length_are_placed_and_restored(cli, seed, su, late, ragged):
    random = np.random.default_rng(seed)
    firsts = 5 + random.integers(0, 60, 48) * late
    lengths = 100 + np.repeat(random.integers(0, 50, 16), 3) * ragged
    samples = random.standard_normal((48, 220)).astype("f4")
    name = "a.su" if su else "a.sgy"
    Path(name).write_bytes(windows(samples, firsts, lengths, su, **PLAIN))
    demultiple.run(name, "out", nmo_applied=True, flow=flow_of("none"), overwrite=True)

    time = np.arange(220)
    inside = (time >= firsts[:, None]) & (time < (firsts + lengths)[:, None])
    wanted = np.where(inside, samples, 0)[:, firsts.min() : (firsts + lengths).max()]
    np.testing.assert_array_equal(in_file_order("out"), wanted)
    assert demultiple.open_survey("out").time[0] == pytest.approx(0.004 * firsts.min())
    demultiple.export("out", "primaries", f"back-{name}")
    first = 0 if su else 3600
    assert Path(f"back-{name}").read_bytes()[first:] == Path(name).read_bytes()[first:]


def test_a_delay_between_samples_is_honoured_and_restored(cli):
    def wavelets(delays):
        time = delays[:, None] / 1e3 + 0.004 * np.arange(200) - 0.4
        return np.where(np.abs(time) < 0.2, np.cos(150 * time) * np.exp(-((time / 0.03) ** 2)), 0)

    delays = np.arange(24) % 7
    save("a.sgy", wavelets(delays).astype("f4"), cdp=1, offset=OFFSET[:24], delay=delays)
    cli("run", "a.sgy", "-o", "out", "--nmo-applied", "--method", "none")
    placed = in_file_order("out")
    np.testing.assert_allclose(placed[:, :200], wavelets(0 * delays), atol=1e-5)
    assert not placed[:, :45].any()
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_allclose(read_segy("p.sgy"), read_segy("a.sgy"), atol=1e-6)
    np.testing.assert_array_equal(words_of("p.sgy", "delay"), delays)


def test_files_of_different_delays_and_lengths_are_one_survey(cli, line):
    late = CDP > 6
    save("a.sgy", SAMPLES[~late], cdp=CDP[~late], offset=OFFSET[~late])
    save("b.sgy", SAMPLES[late, 50:480], cdp=CDP[late], offset=OFFSET[late], delay=200)
    assert cli("run", "a.sgy", "b.sgy", "-o", "out", "--velocity", line.picks).status == 0
    cli("export", "out", "multiples", "-o", "m.sgy")
    np.testing.assert_array_equal(words_of("m.sgy", "ns"), np.where(late, 430, 500))
    cli("export", "out", "primaries", "-o", "flat.sgy", "--nmo")
    assert read_segy("flat.sgy").shape == SAMPLES.shape
    assert not words_of("flat.sgy", "delay").any()


def test_a_model_with_the_inputs_delays_is_put_on_the_same_axis(cli):
    firsts = 50 * (CDP > 6)
    for name, scale in (("a.sgy", 1), ("model.sgy", 0.5)):
        Path(name).write_bytes(windows(scale * SAMPLES, firsts, 450 + 0 * CDP, **PLAIN))
    done = cli(
        "run", "a.sgy", "-o", "out", "--method", "subtract", "--set", "subtract.model=model.sgy"
    )
    assert done.status == 0
    recorded, left = in_file_order("out"), demultiple.open_result("out").primaries.values
    assert (left[6:] ** 2).sum() < 0.7 * (recorded[CDP > 6] ** 2).sum()


def test_an_absurd_time_axis_is_refused(cli):
    save("a.sgy", SAMPLES, delay=32000 * (CDP > 6), time_scalar=10000, **PLAIN)
    cli("info", "a.sgy").refused("delay varies", "limit", "--start-ms")
    lengths = np.where(np.arange(288) == 9, 500, 5)
    Path("b.sgy").write_bytes(windows(SAMPLES, 0 * CDP, lengths, **PLAIN))
    cli("info", "b.sgy").refused("500 samples", "10 times")


def test_a_cut_file_of_varying_lengths_is_called_cut(cli):
    Path("a.sgy").write_bytes(windows(SAMPLES, 0 * CDP, 400 + 100 * (CDP > 6), **PLAIN)[:-8])
    cli("info", "a.sgy").refused("cut off", "287 whole traces")


def extended(samples, name=b"SEG00001"):
    """Revision 2, with the geometry in extension headers alone."""
    head = seismic_bytes(samples, binary=REVISION_2 | {3509: 1})[:3600]
    traces = []
    for trace, cmp, offset in zip(samples, CDP, OFFSET + 0.25, strict=True):
        extension = bytearray(232) + name
        struct.pack_into(">q", extension, 24, cmp)
        ends = 9e5 - offset / 2, 25.0 * cmp, 9e5 + offset / 2, 25.0 * cmp
        struct.pack_into(">5d", extension, 96, *ends, offset)
        plain = seismic_bytes(trace[None], su=True)
        traces.append(plain[:240] + extension + plain[240:])
    return head + b"".join(traces)


WHOLE = seismic_bytes(SAMPLES, **PLAIN)
UNCOUNTED = seismic_bytes(SAMPLES, binary=REVISION_2 | {3529: -1, 3531: -1}, **PLAIN)
LABEL = "   1SY1.0RECORD         0".ljust(128)


@pytest.mark.parametrize(
    "form",
    [
        lambda: gzip.compress(WHOLE),
        lambda: gzip.compress(WHOLE[:5000]) + gzip.compress(WHOLE[5000:]),
        lambda: gzip.compress(WHOLE[3600:]),
        lambda: LABEL.encode() + WHOLE,
        lambda: LABEL.encode("cp037") + seismic_bytes(SAMPLES, extended=1, **PLAIN),
        lambda: UNCOUNTED,
        lambda: UNCOUNTED + b"((SEG: EndText))".ljust(3200) * 7,
        lambda: UNCOUNTED + bytes(range(200)) * 32,
        lambda: b"\x1f\x8b\x08\x00" + WHOLE[3604:],
    ],
)
def test_wrapped_files_read_as_the_plain_one(cli, form):
    Path("a").write_bytes(form())
    assert cli("info", "a", "--json").json()["warnings"] == []
    cli("run", "a", "-o", "out", "--nmo-applied", "--method", "none")
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy"), SAMPLES)
    assert "SY1.0" not in Path("p.sgy").read_bytes()[:3200].decode("cp037")


@pytest.mark.parametrize("name", [b"SEG00001", "SEG00001".encode("cp037")])
def test_the_extension_header_gives_the_geometry(cli, name):
    Path("a.sgy").write_bytes(extended(SAMPLES, name))
    assert cli("run", "a.sgy", "-o", "out", "--nmo-applied", "--method", "none").status == 0
    survey = demultiple.open_survey("out")
    np.testing.assert_array_equal(survey.trace_offset.values.ravel(), OFFSET + 0.25)
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(words_of("p.sgy", "cdp"), CDP)
    np.testing.assert_array_equal(words_of("p.sgy", "sx") / 1000, 9e5 - (OFFSET + 0.25) / 2)


def test_a_private_extra_header_is_not_taken_for_the_extension(cli):
    Path("private.sgy").write_bytes(extended(SAMPLES, b"PRIVATE1"))
    assert demultiple.info("private.sgy")["offset_range"] == [0, 0]


def test_fewer_traces_than_declared(cli):
    save("a.sgy", SAMPLES, binary=REVISION_2 | {3519: 300}, **PLAIN)
    (warning,) = cli("info", "a.sgy", "--json").json()["warnings"]
    assert "holds 288 traces, but its binary header declares 300" in warning


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"\x55\x3a\x01\x00\x60\x00\x18\x00", "SEG-2"),
        (bytes.fromhex("0123 8058 000000000000 16 2123"), "SEG-D"),
        (b"   1SD2.1RECORD".ljust(128), "SEG-D"),
        (b"\xfd7zXZ\x00", "xz"),
        (gzip.compress(WHOLE)[:3000], "gzip file that is cut off or damaged"),
        (seismic_bytes(SAMPLES[:9], binary={3225: 4}), "fixed point with gain"),
        (seismic_bytes(SAMPLES[:9], binary={3297: 0x0201, 3299: 0x0403}), "swapped in pairs"),
    ],
    ids=range(7),
)
def test_a_refusal_says_what_the_file_is(cli, start, cause):
    Path("a.sgy").write_bytes(start + np.random.default_rng(0).bytes(20000))
    cli("info", "a.sgy").refused(cause)


def test_gzip_that_expands_too_far_is_refused(cli, monkeypatch):
    monkeypatch.setattr(content, "FREE_BYTES", 2**20)
    Path("a.sgy.gz").write_bytes(gzip.compress(WHOLE[:3840] + bytes(2**25)))
    cli("info", "a.sgy.gz").refused("expands past the limit")
