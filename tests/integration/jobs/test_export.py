import shutil
from pathlib import Path

import numpy as np
import obspy
import pytest
import segyio

import demultiple
from demultiple.formats.writer import Output
from support import SMALL_LINE, read_segy, record, save, seismic_bytes, traces_of


@pytest.fixture(scope="module")
def out(line, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "out"
    demultiple.run(line.gathers, folder, velocity=line.picks, chunk_cmps=5)
    return folder


@pytest.mark.parametrize(("name", "order"), [("a.sgy", ">"), ("a.su", ">"), ("a.su", "<")])
def test_none_returns_every_trace_byte(cli, line, name, order):
    samples, cdp, offset = traces_of(SMALL_LINE.model())
    samples[5, 9], samples[6, 9], samples[7, :99], samples[8] = np.nan, np.inf, -0.0, 0
    shuffle, su = np.random.default_rng(0).permutation(len(cdp)), name.endswith("su")
    words = {"cdp": cdp[shuffle], "offset": offset[shuffle], "spare": shuffle}
    save(name, samples[shuffle], su=su, order=order, **words)
    cli("run", name, "-o", "out", "--velocity", line.picks, "--method", "none")
    assert cli("export", "out", "primaries", "-o", f"back-{name}").status == 0
    first = 0 if su else 3600
    assert Path(f"back-{name}").read_bytes()[first:] == Path(name).read_bytes()[first:]


def test_primaries_and_multiples_add_up(cli, out, line):
    for product in ("primaries", "multiples"):
        cli("export", out, product, "-o", f"{product}.sgy")
    primaries, multiples = read_segy("primaries.sgy"), read_segy("multiples.sgy")
    assert np.abs(multiples).max() > 0.05
    np.testing.assert_allclose(primaries + multiples, read_segy(line.gathers), atol=1e-7)


@pytest.mark.parametrize("options", [(), ("--ibm",), ("--endian", "little")])
def test_segyio_and_obspy_read_it(cli, out, options):
    cli("export", out, "primaries", "-o", "p.sgy", *options)
    wanted = demultiple.open_result(out).primaries.values.reshape(-1, 500)
    endian = "little" if "little" in options else "big"
    with segyio.open("p.sgy", ignore_geometry=True, endian=endian) as file:
        np.testing.assert_allclose(file.trace.raw[:], wanted, rtol=1e-6)
        assert file.attributes(segyio.TraceField.offset)[:2].tolist() == [150, 230]
        text = bytes(file.text[0]).decode()
    assert "synthetic" in text
    assert f"reject_ms={record(out)['flow']['steps'][0]['hybrid']['reject_ms']}" in text
    stream = obspy.read("p.sgy", "SEGY")
    np.testing.assert_allclose([trace.data for trace in stream], wanted, rtol=1e-6)
    assert stream[0].stats.delta == 0.004


def test_obspy_reads_su(cli, out):
    cli("export", out, "stack", "-o", "s.su")
    traces = [trace.data for trace in obspy.read("s.su", "SU")]
    np.testing.assert_array_equal(traces, demultiple.open_result(out)["stack"])


def test_the_stack_has_cdp_coordinates_and_fold(cli, out):
    cli("export", out, "stack", "-o", "s.sgy")
    field = segyio.TraceField
    with segyio.open("s.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], demultiple.open_result(out)["stack"])
        header = file.header[6]
    assert (header[field.CDP], header[field.NStackedTraces]) == (7, 24)
    assert header[field.CDP_X] / -header[field.SourceGroupScalar] == 175


def test_corrected_gathers_stack_to_the_stack(cli, out):
    cli("export", out, "primaries", "-o", "p.sgy", "--nmo")
    gathers = read_segy("p.sgy").reshape(12, 24, 500)
    stack = gathers.sum(1) / np.maximum((gathers != 0).sum(1), 1)
    np.testing.assert_allclose(stack, demultiple.open_result(out)["stack"], atol=0.01)


@pytest.mark.parametrize("shape", [(40000, 4), (2, 40000)])
def test_large_counts_do_not_overflow(cli, shape):
    samples = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    Path("a.su").write_bytes(seismic_bytes(samples, su=True, cdp=1, offset=np.arange(shape[0])))
    cli("run", "a.su", "-o", "out", "--nmo-applied", "--method", "none")
    cli("export", "out", "primaries", "-o", "p.sgy")
    np.testing.assert_array_equal(read_segy("p.sgy"), samples)
    with segyio.open("p.sgy", ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.Traces] > 0


def test_a_failed_export_leaves_the_earlier_file(cli, out, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    Path("p.sgy").write_text("earlier")
    monkeypatch.setattr(Output, "pieces", disk_full)
    done = cli("export", out, "primaries", "-o", "p.sgy")
    assert done.status == 1
    assert "No space left" in done.err
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("p.sgy", "earlier")]


def test_what_export_refuses(cli, out, line):
    cli("export", out, "stack", "-o", "s.txt").refused(".sgy, .segy or .su")
    cli("export", out, "stack", "-o", "s.su", "--ibm").refused("IEEE")
    cli("export", out, "primaries", "-o", line.gathers).refused("never modified")
    cli("export", "nowhere", "stack", "-o", "s.sgy").refused("does not exist")


def test_a_run_can_be_moved(cli, out, line):
    shutil.copytree(out, "moved")
    assert cli("export", "moved", "stack", "-o", "s.sgy").status == 0
    shutil.move("moved/survey.zarr", "elsewhere.zarr")
    cli("export", "moved", "stack", "-o", "s.sgy").refused("--survey")
    assert cli("export", "moved", "stack", "-o", "s.sgy", "--survey", "elsewhere.zarr").status == 0
    cli("ingest", line.primaries, "-o", "other.zarr")
    cli("export", "moved", "stack", "-o", "s.sgy", "--survey", "other.zarr").refused(
        "not the survey"
    )
