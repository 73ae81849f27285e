"""Web input through proxies and redirects, and stores at a web address."""

import base64
import os
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import fsspec
import numpy as np
import pytest
import zarr
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import demultiple
from demultiple import InputError
from demultiple.files import faults, storage
from demultiple.files.zarr_store import UrlStore
from processes import free_port
from servers import Proxy, Site
from support import ROOT, read_segy, save

CONTENT = b"0123456789"
SIGNED = "Credential=a%2Fb%3Ac&Signature=se%7Ecret%3D&name=%22a%20b%22"


@pytest.fixture
def site(tmp_path):
    for name in ("a.sgy", "a b.sgy"):
        (tmp_path / name).write_bytes(CONTENT)
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(faults, "_away_since", {})
    with Proxy() as proxy:
        yield proxy


@pytest.fixture
def tls_site(site, tmp_path, monkeypatch):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), timedelta(1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, file = serialization.Encoding.PEM, tmp_path / "site.pem"
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    file.write_bytes(private + certificate.public_bytes(pem))
    serving, trusting = map(ssl.SSLContext, (ssl.PROTOCOL_TLS_SERVER, ssl.PROTOCOL_TLS_CLIENT))
    serving.load_cert_chain(file), trusting.load_verify_locations(file)
    monkeypatch.setitem(fsspec.config.conf, "https", {"ssl": trusting})
    with Site(tmp_path, serving) as site:
        yield site


def with_login(url):
    return url.replace("//", "//me:sec%2Fret@")


def logins(server, header):
    sent = [headers[header] for _, headers in server.requests]
    return [login and base64.b64decode(login.split()[1]) for login in sent]


@pytest.mark.parametrize("name", ["HTTP_PROXY", "http_proxy"])
def test_a_proxy_is_used_unless_the_host_is_excepted(site, proxy, monkeypatch, name):
    url = f"{site.url}/a.sgy?{SIGNED}"
    monkeypatch.setenv(name, with_login(proxy.url).removeprefix("http://" * name.islower()))
    assert storage.read_range(url, 2, 4) == b"23"
    assert [target for target, _ in proxy.requests] == [url]
    assert logins(proxy, "Proxy-Authorization") == [b"me:sec/ret"]
    for excepted in ("example.org, 127.0.0.1", site.url.removeprefix("http://"), "*"):
        monkeypatch.setenv("NO_PROXY", excepted)
        assert storage.read_range(url, 2, 4) == b"23"
    assert len(proxy.requests) == 1


def test_each_address_of_a_redirect_has_its_own_proxy(site, tls_site, proxy, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", with_login(proxy.url))
    site.moved["/get"] = f"{tls_site.url}/a.sgy"
    assert storage.read_range(f"{site.url}/get", 2, 4) == b"23"
    assert [target for target, _ in proxy.requests] == [tls_site.url.removeprefix("https://")]
    assert logins(proxy, "Proxy-Authorization") == [b"me:sec/ret"]
    assert logins(tls_site, "Proxy-Authorization") == [None]


def test_a_bad_certificate_is_named(tls_site):
    fsspec.config.conf["https"].clear()
    with pytest.raises(InputError, match="certificate verify failed"):
        storage.size_of(f"{tls_site.url}/a.sgy")


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_fault_of_the_proxy_is_named(cli, site, proxy, monkeypatch, scheme):
    proxy.refusal, url = 407, f"{site.url.replace('http', scheme)}/a.sgy"
    for address, cause in (
        (proxy.url, "407"),
        (f"http://127.0.0.1:{free_port()}", "cannot be reached"),
        (proxy.url.replace("http", "socks5"), "http:// or https://"),
        (proxy.url.replace("//", "//me:sec/ret@"), "%2F"),
    ):
        monkeypatch.setenv(f"{scheme}_proxy", address if "@" in address else with_login(address))
        done = cli("info", url, "--debug")
        assert (done.status, "proxy" in done.err, cause in done.err) == (2, True, True), done.err
        assert "me:sec" not in done.err
        assert "'sec'" not in done.err
    assert not site.requests


@pytest.mark.parametrize(
    ("target", "sent"),
    [
        (f"{{}}/a.sgy?{SIGNED}", f"/a.sgy?{SIGNED}"),
        (f"%61.sgy?{SIGNED}", f"/%61.sgy?{SIGNED}"),
        (f"/a b.sgy?{SIGNED}", f"/a%20b.sgy?{SIGNED}"),
    ],
)
def test_a_redirect_is_followed_as_it_was_signed(site, target, sent):
    site.moved["/get"] = target.format(site.url)
    assert storage.read_range(f"{site.url}/get", 2, 4) == b"23"
    assert site.requests[-1][0] == sent


def test_a_login_follows_a_redirect_only_to_the_same_server(site, tmp_path):
    with Site(tmp_path) as other:
        site.moved = {"/get": f"{site.url}/again", "/again": f"{other.url}/a.sgy"}
        assert storage.read_range(f"{with_login(site.url)}/get", 2, 4) == b"23"
        assert logins(site, "Authorization") == [b"me:sec/ret"] * 2
        assert logins(other, "Authorization") == [None]


@pytest.mark.parametrize(
    ("target", "cause"), [(f"/get?{SIGNED}", "redirects"), ("file:///a.sgy", "no web address")]
)
def test_a_redirect_that_leads_nowhere(site, target, cause):
    site.moved["/get"] = target
    with pytest.raises(InputError, match=cause) as raised:
        storage.size_of(f"{site.url}/get")
    assert "cret" not in str(raised.value)


@pytest.mark.parametrize("ranges", [True, False])
def test_any_part_of_a_file(site, ranges):
    site.ranges = ranges
    for part in [(-4, None), (-36, None), (3, None), (2, -3), (-5, -1), (0, 0), (8, 99), (20, 30)]:
        assert storage.read_part(f"{site.url}/a.sgy", *part).tobytes() == CONTENT[slice(*part)]


@pytest.mark.long
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("sharded", [False, True])
def test_a_store_at_a_web_address(cli, site, tmp_path, monkeypatch, sharded):
    if sharded:
        monkeypatch.setattr("demultiple.store.chunking.MOST_FILES", 2)
    cdp = np.repeat(np.arange(1, 7), [2, 2, 2, 2, 3, 90])  # the last is wider than a chunk
    samples = np.random.default_rng(0).standard_normal((len(cdp), 50), "f4")
    save("line.sgy", samples, cdp=cdp, offset=np.arange(len(cdp)) * 10)
    options = "--nmo-applied", "--method", "none", "--chunk-cmps", 2
    assert cli("run", "line.sgy", "-o", "out", *options).status == 0
    url = f"{site.url}/out?{SIGNED}"

    primaries = demultiple.open_result("out").primaries.values
    np.testing.assert_array_equal(demultiple.open_result(url).primaries, primaries)
    assert cli("info", url, "--json").json()["complete"]
    assert cli("export", url, "primaries", "-o", "p.sgy").status == 0
    np.testing.assert_array_equal(read_segy("p.sgy"), samples)
    assert not [target for target, _ in site.requests if not target.endswith(SIGNED)]
    survey = storage.join(url, "survey.zarr")
    assert storage.is_folder(survey)  # as a worker asks of its input
    if sharded:
        assert cli("run", survey, "-o", "again", *options).status == 0
        np.testing.assert_array_equal(demultiple.open_result("again").primaries, primaries)

    file = tmp_path / "out/result.zarr/primaries/c.0.0.0"
    for harm in (lambda: os.truncate(file, 9), file.unlink):
        harm()
        with pytest.raises(InputError, match="missing or cut files in 1 of"):
            demultiple.open_result(url)


@pytest.mark.parametrize("stored", sorted((ROOT / "tests/stored").glob("v*")), ids=lambda p: p.name)
def test_a_run_of_any_version_at_a_web_address(stored):
    with Site(stored / "run") as site:
        site.absent = 403  # as from a bucket that may not be listed
        there, here = map(demultiple.open_result, (site.url, stored / "run"))
        np.testing.assert_array_equal(there.primaries, here.primaries)


def test_a_store_is_not_taken_for_gone_or_empty_when_its_server_fails(site, tmp_path):
    zarr.create_array(tmp_path / "a", data=np.arange(3))
    array, root = zarr.open_array(UrlStore(f"{site.url}/a")), f"{site.url}/a/zarr.json"
    before, site.faults = storage.read_json(root), 1
    assert storage.read_json(root) == before
    site.folder, site.absent = tmp_path / "expired", 403
    with pytest.raises(PermissionError, match="403"):
        array[:]
