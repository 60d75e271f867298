import base64
import json

import pytest
from click.testing import CliRunner

from astd_agent.cli import main
from astd_hw.sim.servers import TcpServer
from support.certificates import make_certificates
from support.instruments import meter
from support.sources import start_node_exporter, web_server

PAGE = json.dumps({"model": "R640", "fans": list(range(40))}).encode()
FIRST = {"query": "/page", "json": "fans[1]"}


def test_forty_readings_cost_one_fetch_and_no_proxy_is_used(monkeypatch):
    with web_server({"/page": (200, {}, PAGE)}) as (address, heard), web_server({}) as (proxy, proxied):
        monkeypatch.setenv("http_proxy", proxy)
        with meter(address, protocol="http", identity="r640") as server:
            assert server.values(*({"query": "/page", "json": f"fans[{n}]"} for n in range(40))) == list(
                range(40)
            )
    assert (len(heard), proxied) == (1, [])


@pytest.mark.parametrize(
    ("route", "expected"),
    [
        ((200, {"Transfer-Encoding": "chunked"}, b"2\r\n21\r\n2\r\n.5\r\n0\r\n\r\n"), 21.5),
        ((200, {"Transfer-Encoding": "chunked"}, b"2\r\n21\r\n"), "garbled"),
        ((200, {"Content-Length": "4"}, b"21"), "garbled"),
        ((200, {}, b"21.5" + b" " * 2000), "garbled"),
        ((500, {}, b"21.5"), "instrument-error"),
        ((302, {"Location": "b"}, b""), 3),
        ((302, {"Location": "/a?key=s3cret"}, b""), "instrument-error"),
    ],
)
def test_only_a_whole_page_is_read(route, expected):
    routes = {"/a?key=s3cret": route, "/b": (200, {}, b"3\n")}
    with web_server(routes) as (address, _), meter(address, protocol="http", max_reply=1000) as server:
        (reading,) = server.read("/a?key=s3cret")
    assert expected in (reading.value, reading.quality) and "s3cret" not in repr(reading)


def test_the_password_goes_to_its_own_server_alone(tmp_path):
    (tmp_path / "password").write_text("hunter2\n")
    login = base64.b64encode(b"reader:hunter2")
    with web_server({"/page": (200, {}, PAGE)}) as (other, overheard):
        routes = {"/page": (307, {"Location": f"{other}/page"}, b""), "/echo": (200, {}, b"hunter2 " + login)}
        keys = {"protocol": "http", "username": "reader", "password_file": str(tmp_path / "password")}
        with web_server(routes) as (address, heard), meter(address, **keys) as server:
            redirected, echoed = server.read(FIRST, "/echo")
    assert "another server" in redirected.detail and not overheard
    assert heard[0][1] == f"Basic {login.decode()}" and echoed.raw == "*** ***"


def test_tls_is_verified(tmp_path):
    make_certificates(tmp_path, "reader")
    with web_server({"/page": (200, {}, PAGE)}, tmp_path) as (address, heard):
        with meter(address, protocol="http") as server:
            assert "set ca_file" in server.read(FIRST)[0].detail and not heard
        for trusted in ("ca.crt", "broker.crt"):
            with meter(address, protocol="http", ca_file=str(tmp_path / trusted)) as server:
                assert server.values(FIRST) == [1]


def test_a_reply_that_trickles_in_ends_at_the_time_out():
    class Trickling:
        def serve(self, wire):
            wire.send(b"HTTP/1.1 200 OK\r\nX: ")
            while True:
                wire.receive(0.02)
                wire.send(b"x")

    with (
        TcpServer(Trickling()) as slow,
        meter(f"http://127.0.0.1:{slow.port}", protocol="http", timeout="200ms") as server,
    ):
        assert server.values("/") == ["timeout"]


def test_the_node_exporter(processes, tmp_path):
    address = start_node_exporter(processes, tmp_path, 'fan_rpm{fan="1"} 1200\nfan_rpm{fan="2"} NaN\n')
    selectors = ['fan_rpm{fan="1"}', 'fan_rpm{fan="2"}', "fan_rpm", "node_memory_MemTotal_bytes"]
    with meter(address, protocol="http") as node:
        *fans, memory = node.values(*({"query": "/metrics", "metric": one} for one in selectors))
    assert fans == [1200, "no-value", "ambiguous"] and memory > 1e6
    found = json.loads(CliRunner().invoke(main, ["probe", f"{address}/metrics", "--json"]).stdout)
    assert {"keys": {"metric": selectors[0]}, "value": 1200} in found["offers"]
    assert 'query = "/metrics"' in found["config"] and found["reading"]["value"] == 1200
