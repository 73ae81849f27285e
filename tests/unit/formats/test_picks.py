import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import demultiple
from demultiple import InputError, read_picks
from support import save

WANTED = [
    {"cmp": 10, "times": [0.5, 2.0], "velocities": [1500, 2500]},
    {"cmp": 20, "times": [1.25], "velocities": [1850]},
]
FORMS = {
    "par": "cdp=10,20 \\\ntnmo=0.5,2 \\\nvnmo=1500,2500 \\\ntnmo=1.25 vnmo=1850\n",
    "handvel": "* picks\nHANDVEL10  7\n     500    15002000.0002500.000\nHANDVEL 20\n1250 1850\n",
    "vfunc": "VFUNC 10\n500 1500 2000 2500\nVFUNC 20\n1250 1850\n",
    "velf": "VELF         10       500 1500 2000 2500\nVELF         20      1250 1850\n",
    "bare": "10 2 2500\n10 0.5 1500\n20 1.25 1850\n",
    "csv": "cdp,time,velocity\n10,500,1500\n10,2000,2500\n20,1250,1850\n",
    "tsv": "VRMS [km/s]\tCMP\tTWT (ms)\n1.5\t10\t500\n2.5\t10\t2000\n1.85\t20\t1250\n",
    "sheet": "Línea 12;;\n;;\nCDP;T0;Vstk\n10;0,5;1500\n;2;2500\n;;\n20;1,25;1850\n",
    "spnt": "LINE A\nSPNT         10\nVELF                  500 1500\n"
    "VELF                 2000 2500\nSPNT         20\nVELF                 1250 1850\n",
    "loose velf": "VELF 10 500 1500 2000 2500\nVELF 20 1250 1850\n",
    "promax": "PKEYNAME=CDP\nSKEYNAME=TIME\nZKEYNAME=VEL\n CDP= 10.0\n  TIME= 500.0 VEL= 1500.0\n"
    "  TIME= 2000.0 VEL= 2500.0\n CDP= 20.0\n  TIME= 1250.0 VEL= 1850.0\n",
    "promax table": "CDP  X Coor  Y Coor  TIME  VEL_RMS\n10 5.5 7 500 1500\n10 5.5 7 2000 2500\n"
    "20 9.5 7 1250 1850\n",
    "further columns": "line,cdp,x,y,time,vrms,vint,quality\nA,10,1,1,500,1500,1500,good\n"
    "A,10,2,1,2000,2500,2750,good\nA,20,9,1,1250,1850,1850,poor\n",
    "total": "line,cdp,t,v\nA,10,500,1500\nA,10,2000,2500\nA,20,1250,1850\nTotal,40,3750,5850\n",
    "quoted": '"cmp","twt_ms","v_nmo"\n10,500,"1,500.0"\n'
    '10,"2,000","2,500.0"\n20,"1,250","1,850.0"\n',
}


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "picks").write_bytes(text.encode(encoding))
    return tmp_path / "picks"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_form_reads_the_same(tmp_path, form, encoding):
    text = FORMS[form] if encoding == "utf-8" else FORMS[form].replace("\n", "\r\n")
    assert demultiple.info(written(tmp_path, text, encoding))["functions"] == WANTED


PAIRS = "     400    1500     900    2000\n"
VELF = "VELF{:11}       400 1500  900 2000\n"
BINS = [{"inline": inline, "crossline": crossline} for inline in (7, 8) for crossline in (31, 33)]
MAP = [{"x": x, "y": 6_100_000.5} for x in (450_000, 450_100)]


@pytest.mark.parametrize(
    ("header", "function", "places"),
    [
        ("", "HANDVEL {inline} {crossline}\n" + PAIRS, BINS),
        ("", "SPNT {crossline} {inline}\n" + VELF.replace(":", "crossline:"), BINS),
        ("", "LINE {inline}\nSPNT {crossline}\n" + VELF.format(""), BINS),
        (
            "PKEYNAME=X\n",
            "ILINE_NO={inline} XLINE_NO={crossline}\nTIME=400 VEL=1500\nTIME=900 VEL=2000\n",
            BINS,
        ),
        ("line,cdp,t,v\n", "{inline},{crossline},0.4,1500\n,,0.9,2000\n", BINS),
        (
            '# "Inline" "Crossline" "Z (ms)" "Vrms"\n',
            "{inline} {crossline} 400 1500\n{inline} {crossline} 900 2000\n",
            BINS,
        ),
        ("", "{x} {y} 400 1500\n{x} {y} 900 2000\n", MAP),
        ("Easting;Northing;TWT;V\n", "{x};{y};400;1500\n{x};{y};900;2000\n", MAP),
        (
            "Line,Shot Point,Time,Vrms\n",
            "L7,{shot_point},400,1500\nL7,{shot_point},900,2000\n",
            [{"shot_point": 101}, {"shot_point": 103.5}],
        ),
    ],
)
def test_whatever_tells_functions_apart_is_kept(cli, tmp_path, header, function, places):
    file = written(tmp_path, header + "".join(map(function.format_map, places)))
    picks = {"cmp": None, "times": [0.4, 0.9], "velocities": [1500, 2000]}
    assert demultiple.info(file)["functions"] == [picks | place for place in places]
    assert cli("info", file).out.count("2 picks") == len(places)


def test_declared_milliseconds_win_over_their_size(tmp_path):
    picks = read_picks(written(tmp_path, "time (ms),velocity\n12,1490\n38,1650\n"))
    np.testing.assert_allclose(picks.functions[0].times, [0.012, 0.038])


def test_a_velocity_cube(tmp_path):
    cube = save(tmp_path / "v.sgy", np.array([[1500, 1600, 1700], [2000] * 3]), cdp=[10, 20])
    velocities = read_picks(cube).at([10, 20], np.array([0.006]))
    np.testing.assert_allclose(velocities, [[1650], [2000]])


@pytest.mark.parametrize(
    ("text", "survey", "wanted"),
    [
        ("1 1.5", "m", 1500),
        ("1 1524", "ft", 5000),
        ("1 5000", "ft", 5000),
        ("1 5000", "m", 5000),
        ("1 10000", "m", 3048),
        ("t,v (ft/s)\n1,5000", "m", 1524),
    ],
)
def test_velocities_come_in_the_surveys_unit(tmp_path, text, survey, wanted):
    assert read_picks(written(tmp_path, text), survey).at(1, np.ones(1)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 1500\n2 0\n", "line 2: the velocity 0"),
        ("1 1500\n\n1 1600\n", "line 3: two velocities"),
        ("tnmo=1,2\nvnmo=1500\n", "2 times but 1 velocities"),
        ("time,vint\n1,1500\n", "RMS velocity"),
        ("time,velocity\n1,fast\n", "'fast' is not a number"),
        ("station,t,v\nA,1,1500\nA,2,2000\nB,1.1,1700\nB,2.1,2200\n", "column 1, 'station'"),
        ("cdp,t,v,run\n1,1,1500,a\n1,1,1600,b\n1,2,2000,a\n1,2,2100,b\n", "column 4, 'run'"),
        ("line,cdp,t,v\nA,1,1,1500\nA,3,1,1500\nB,2,1,1700\n", "several values .A, B."),
        ("1 1500\n2 1700\n3 1900\n1.1 2000\n2.1 2200\n3.1 2400\n", "line 4: a second function"),
        ("HANDVEL 1 A\n500 1500\nHANDVEL 1 B\n400 1600\n", "line 3: a second function"),
        ("cdp=1,1 tnmo=1 vnmo=1500 tnmo=2 vnmo=1600", "a second function for CMP 1"),
        ("1 400 1500 1500\n1 600 1700 2040\n1 900 1900 2250\n", "add a header"),
        ("PKEYNAME=CDP\nCDP=1\nDEPTH=100 VEL=1500\n", "CDP, DEPTH, VEL; picks need a TIME"),
        ("PKEYNAME=CDP\nCDP=1\nTIME=100\nTIME=200 VEL=1500\n", "line 4: .* in pairs"),
        ("x,y,z (m),velocity\n1,1,100,1500\n", "a time and an RMS velocity"),
        ("V2LINE7        101     400    1500\n" * 3, "ESSO V2"),
        ("time (s),v\n400,1500\n", "not seismic times"),
        ("cdp,t,v\n#REF!,1,1500\n2,1,1600\n", "line 2: '#REF!' is not a number"),
        ("a shopping list\n", "no velocity picks"),
    ],
)
def test_bad_picks_name_their_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_picks(written(tmp_path, text))


@settings(max_examples=300)
@given(st.sampled_from(list(FORMS.values())), st.data())
def test_any_slip_ends_in_velocities_or_in_our_error(tmp_path, text, data):
    at = data.draw(st.integers(0, len(text)))
    slip = data.draw(st.text('0159.,;-e "\t\n=#', max_size=4))
    with contextlib.suppress(InputError):
        field = read_picks(
            written(tmp_path, text[:at] + slip + text[at + data.draw(st.integers(0, 3)) :])
        )
        assert all(min(function.velocities) >= 50 for function in field.functions)


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [("handvels.txt", 97, 75), ("velsorig.txt", 10, 851), ("viking.csv", 1, None)],
)
def test_public_picks(public_data, name, count, first):
    functions = demultiple.info(public_data / "velocities" / name)["functions"]
    assert (len(functions), functions[0]["cmp"]) == (count, first)
    assert 1 < functions[0]["times"][-1] < 20
    assert 1400 < functions[0]["velocities"][0] < 6000
