"""Web servers that want another login, gzip or old TLS, or that cut a page short."""

import contextlib
import gzip
import hashlib
import json
import shutil
import ssl
from urllib.request import parse_http_list, parse_keqv_list

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from support.certificates import make_certificates
from support.instruments import meter
from support.processes import need_program, run
from support.sources import web_server

THERMAL = "/redfish/v1/Chassis/1/Thermal"
FANS = {"@odata.id": THERMAL, "Fans": [{"Name": "Fan 1", "Reading": 4100, "ReadingUnits": "RPM"}]}
FAN = {"query": THERMAL, "field": "Fan 1", "unit": "rpm"}
REFUSED = (401, {}, b"")


@pytest.fixture
def login(tmp_path):
    (tmp_path / "password").write_text("hünter2\n")
    return {"username": "reader", "password_file": str(tmp_path / "password")}


@contextlib.contextmanager
def reading(routes, **keys):
    with web_server(routes) as (address, heard), meter(address, protocol="http", **keys) as client:
        yield client, heard


@pytest.mark.parametrize(
    ("algorithm", "qop"), [("MD5", "auth,auth-int"), ("SHA-256", "auth"), ("MD5-sess", "auth"), ("MD5", "")]
)
def test_a_digest_login_is_answered_and_kept(login, algorithm, qop):
    nonces = ["first"]

    def digest(*parts):
        return hashlib.new(
            algorithm.removesuffix("-sess").replace("-", ""), ":".join(parts).encode()
        ).hexdigest()

    def page(request):
        scheme, _, rest = request.headers["Authorization"].partition(" ")
        given = parse_keqv_list(parse_http_list(rest)) if scheme == "Digest" else {}
        if given.get("opaque") == "o" and given["uri"] == request.path:
            key = digest("reader", "a, b", "hünter2")
            key = digest(key, nonces[-1], given["cnonce"]) if algorithm.endswith("sess") else key
            counted = (given["nc"], given["cnonce"], "auth") if qop else ()
            if given["response"] == digest(key, nonces[-1], *counted, digest("GET", request.path)):
                return 200, {}, b"21.5"
        offer = f'realm="a, b", nonce="{nonces[-1]}", opaque="o", algorithm={algorithm}'
        return (
            401,
            {"WWW-Authenticate": f"Negotiate, Digest {offer}" + (f', qop="{qop}"' if qop else "")},
            b"",
        )

    with reading({"/t?n=1": page}, **login) as (client, heard):
        assert client.values("/t?n=1") + client.values("/t?n=1") == [21.5, 21.5] and len(heard) == 3
        nonces.append("second")
        assert client.values("/t?n=1") == [21.5]
    assert [header.split()[0] for _, header in heard].count("Basic") == 1


def test_a_bearer_token_is_sent_and_never_shown(tmp_path):
    (tmp_path / "token").write_text("t0ken\n")
    routes = {"/t": lambda request: (200, {}, request.headers["Authorization"].encode())}
    with reading(routes, token_file=str(tmp_path / "token")) as (client, heard):
        assert client.read("/t")[0].raw == "Bearer ***" and heard == [("/t", "Bearer t0ken")]


class SessionsOnly:
    def __init__(self):
        self.open, self.made = set(), 0
        root = json.dumps({"Links": {"Sessions": {"@odata.id": "/redfish/v1/Sessions"}}}).encode()
        self.routes = {
            "/redfish/v1/": (200, {}, root),
            "/redfish/v1/Sessions": self.log_in,
            THERMAL: self.page,
        }

    def log_in(self, request):
        given = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
        if (request.command, given) != ("POST", {"UserName": "reader", "Password": "hünter2"}):
            return REFUSED
        self.made += 1
        self.open.add(token := f"token-{self.made}")
        self.routes[f"/sessions/{self.made}"] = self.log_out
        return 201, {"X-Auth-Token": token, "Location": f"/sessions/{self.made}"}, b""

    def log_out(self, request):
        if request.command == "DELETE":
            self.open.discard(request.headers["X-Auth-Token"])
        return 204, {}, b""

    def page(self, request):
        return (
            (200, {}, json.dumps(FANS).encode()) if request.headers["X-Auth-Token"] in self.open else REFUSED
        )


def test_a_redfish_session_is_kept_renewed_and_ended(login):
    server = SessionsOnly()
    with reading(server.routes, profile="redfish", **login) as (client, _):
        assert client.values(FAN) + client.values(FAN) == [4100, 4100] and server.made == 1
        server.open.clear()
        assert client.values(FAN) == [4100] and server.made == 2
    assert not server.open


def test_no_session_is_tried_without_the_profile_and_a_refused_one_names_the_keys(login):
    server = SessionsOnly()
    with reading(server.routes, **login) as (client, heard):
        assert client.values(THERMAL) == ["instrument-error"] and len(heard) == 1
    with reading(server.routes, profile="redfish", **{**login, "username": "other"}) as (client, _):
        assert "check username and password_file" in client.read(FAN)[0].detail


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (gzip.compress(b"21.5"), 21.5),
        (gzip.compress(b"21.5")[:-6], "garbled"),
        (gzip.compress(b" " * 10**5), "garbled"),
    ],
    ids=["whole", "cut", "too long"],
)
def test_a_server_that_insists_on_gzip(body, expected):
    def page(request):
        return (
            (200, {"Content-Encoding": "gzip"}, body)
            if "gzip" in request.headers["Accept-Encoding"]
            else (406, {}, b"")
        )

    with reading({"/t": page}, max_reply=1000) as (client, _):
        assert client.values("/t") == [expected]


@pytest.mark.parametrize(
    ("headers", "body", "expected"),
    [
        ({}, b"volts 5\nfan_rpm 52", [5, "garbled"]),
        ({}, b"volts 5\nfan_rpm 5200\n", [5, 5200]),
        ({}, b"volts 5\nfan_rpm 5200\n# EOF", [5, 5200]),
        ({"Content-Length": "20"}, b"volts 5\nfan_rpm 5200", [5, 5200]),
        ({}, b"volts 5 1600000000000\nfan_rpm 5200\n", ["stale", 5200]),
    ],
)
def test_a_line_that_may_have_been_cut_or_is_old_is_refused(headers, body, expected):
    with reading({"/m": (200, headers, body)}) as (client, _):
        assert client.values(*({"query": "/m", "metric": name} for name in ("volts", "fan_rpm"))) == expected


@pytest.fixture(scope="module")
def factory(tmp_path_factory):
    """A folder with an RSA certificate that its authority made out to another name."""
    folder = tmp_path_factory.mktemp("factory")
    make_certificates(folder, "reader")
    names = ("-subj", "/CN=factory", "-addext", "basicConstraints=CA:FALSE")
    authority = ("-CA", folder / "ca.crt", "-CAkey", folder / "ca.key")
    files = ("-keyout", folder / "broker.key", "-out", folder / "factory.crt")
    run(
        need_program("openssl", "openssl"),
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *names,
        *authority,
        *files,
    )
    shutil.copy(folder / "factory.crt", folder / "broker.crt")
    return folder


def test_a_certificate_with_another_name_passes_only_if_it_is_the_very_one(factory, login):
    with web_server({"/t": (200, {}, b"21.5")}, factory) as (address, heard):
        with meter(address, protocol="http", ca_file=str(factory / "ca.crt"), **login) as client:
            assert "set ca_file" in client.read("/t")[0].detail and not heard
        with meter(address, protocol="http", ca_file=str(factory / "factory.crt")) as client:
            assert client.values("/t") == [21.5]


def test_old_ciphers_need_legacy_tls_and_the_certificate_is_still_verified(factory):
    def rsa_key_exchange_only(context):
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers("AES128-SHA")

    trusted = {"ca_file": str(factory / "factory.crt")}
    with web_server({"/t": (200, {}, b"21.5")}, factory, rsa_key_exchange_only) as (address, _):
        for keys, expected in [(trusted, "legacy_tls"), ({"legacy_tls": True}, "not trusted")]:
            with meter(address, protocol="http", **keys) as client:
                assert expected in client.read("/t")[0].detail
        with meter(address, protocol="http", legacy_tls=True, **trusted) as client:
            assert client.values("/t") == [21.5]


def test_probe_offers_a_redfish_page_through_its_profile():
    with web_server({THERMAL: (200, {}, json.dumps(FANS).encode())}) as (address, _):
        found = json.loads(CliRunner().invoke(main, ["probe", address + THERMAL, "--json"]).stdout)
    assert found["offers"] == [{"keys": {"field": "Fan 1", "unit": "rpm"}, "value": 4100}]
    assert found["reading"]["value"] == 4100 and 'profile = "redfish"' in found["config"]
