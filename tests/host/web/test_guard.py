import socket

import pytest
from click.testing import CliRunner

from astd_common.errors import InputError
from astd_host.cli import main
from astd_host.web import server
from astd_host.web.access import Access, access_for
from astd_host.web.guard import MAX_BODY_BYTES
from astd_host.web.throttle import GUESSES_FOR_A_NAME
from support.dashboard import served

PASSWORD = "correct hörse"
CHECK = {"agent": "north", "asset": "sound"}


@pytest.fixture(scope="module")
def locked(fleet):
    with served(fleet, Access(PASSWORD, frozenset({"astd.example"}))) as client:
        yield client


@pytest.mark.parametrize(
    "host",
    [
        "other.example",
        "127.0.0.1.other.example",
        "localhost@other.example",
        "x@localhost",
        "localhost/x",
        "[",
        "",
    ],
)
def test_a_forged_host_is_refused_on_every_route(client, host):
    for path in ("/", "/api/v1/assets", "/metrics", "/calendar.ics", "/static/live.js"):
        answer = client.get(path, headers={"Host": host})
        assert (answer.status_code, "--allow-host" in answer.text) == (400, True)


def test_loopback_names_are_its_own(client):
    for host in ("localhost:8080", "LOCALHOST", "[::1]:9", "127.0.0.1"):
        assert client.get("/healthz", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": "http://["},
    ],
)
def test_a_cross_site_action_queues_nothing(client, fleet, headers):
    before = fleet.commands.recent()
    assert client.post("/actions/check-now", data=CHECK, headers=headers).status_code == 403
    order = {"command": "check-now", **CHECK}
    assert client.post("/api/v1/commands", json=order, headers=headers).status_code == 403
    assert fleet.commands.recent() == before


def test_what_a_form_could_send_needs_proof_of_its_origin(client):
    body = '{"command": "check-now", "agent": "north"}'
    assert (
        client.post("/api/v1/commands", content=body, headers={"Content-Type": "text/plain"}).status_code
        == 403
    )
    assert client.post("/actions/check-now", data=CHECK).status_code == 403
    assert (
        client.post("/actions/check-now", data=CHECK, headers={"Origin": client.address}).status_code == 303
    )
    assert client.get("/actions/check-now", params=CHECK).status_code == 405


@pytest.mark.parametrize(
    "back", ["//other.example/", "https://other.example/", "/\\other.example", "/\t/other.example", "/\x00/["]
)
def test_an_action_never_leads_to_another_site(client, back):
    answer = client.post(
        "/actions/check-now", data=CHECK | {"back": back}, headers={"Origin": client.address}
    )
    assert answer.next_request.url.netloc == answer.request.url.netloc
    assert "\\" not in answer.headers["location"]


def test_every_answer_carries_the_policy(client):
    for answer in (
        client.get("/"),
        client.get("/nowhere"),
        client.get("/", headers={"Host": "other.example"}),
    ):
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy


def test_a_large_request_is_refused_before_it_is_read(client):
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as link:
        link.sendall(
            b"POST /plan/fund HTTP/1.1\r\nHost: localhost\r\nOrigin: http://localhost\r\n"
            b"Content-Length: 9000000000\r\n\r\n"
        )
        assert link.recv(100).startswith(b"HTTP/1.1 413")
    unannounced = iter([b" " * MAX_BODY_BYTES, b"{}"])
    assert (
        client.post(
            "/api/v1/commands", content=unannounced, headers={"Content-Type": "application/json"}
        ).status_code
        == 413
    )
    assert client.get("/", params={"q": "x" * 5000}).status_code == 414


def test_a_password_closes_all_but_the_health_check(locked):
    for path in ("/", "/api/v1/assets", "/api/v1/openapi.json", "/metrics", "/calendar.ics", "/api"):
        refused = locked.get(path)
        assert (refused.status_code, refused.headers["www-authenticate"][:5]) == (401, "Basic")
        assert locked.get(path, auth=("anyone", PASSWORD)).status_code == 200
    assert locked.get("/metrics", headers={"Authorization": f"Bearer {PASSWORD}".encode()}).status_code == 200
    assert locked.get("/", headers={"Authorization": "Basic !"}).status_code == 401
    assert locked.get("/healthz", headers={"Host": "astd.example"}).text == "ok\n"


def test_the_login_name_signs_an_action(locked):
    order = {"command": "check-now", **CHECK}
    queued = locked.post("/api/v1/commands", json=order, auth=("shift-2", PASSWORD)).json()
    assert (queued["command"]["by"], queued["unverified"]) == ("shift-2", True)
    assert "by shift-2 (unverified)" in locked.get("/commands", auth=("a", PASSWORD)).text


def test_the_calendar_token_opens_the_calendar_alone(locked):
    token = Access(PASSWORD).calendar_token
    assert f"calendar.ics?token={token}" in locked.get("/api", auth=("a", PASSWORD)).text
    assert locked.get("/calendar.ics", params={"token": token}).status_code == 200
    assert locked.get("/calendar.ics", params={"token": token[:-1] + "é"}).status_code == 401
    assert locked.get("/api/v1/assets", params={"token": token}).status_code == 401


def test_wrong_passwords_are_rationed(fleet):
    with served(fleet, Access(PASSWORD)) as client:
        codes = [client.get("/", auth=(f"name {n}", f"guess {n}")).status_code for n in range(12)]
    assert codes == [401] * GUESSES_FOR_A_NAME + [429] * 2


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "", "192.0.2.1", "astd.example"])
def test_another_address_is_refused_without_a_password(tmp_path, monkeypatch, address):
    monkeypatch.setattr(server, "_listen", lambda *_: pytest.fail("it went on to listen"))
    refused = CliRunner().invoke(main, ["serve", "--host", address, "--database", str(tmp_path / "f.db")])
    assert (refused.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "needs a password" in refused.stderr and "--password-file" in refused.stderr


def test_the_password_comes_from_a_file_or_a_credential(tmp_path, monkeypatch):
    file = tmp_path / "dashboard-password"
    file.write_bytes(b"\xef\xbb\xbflong enough\r\n")
    assert access_for("127.0.0.1", file, ["Astd.Example:443"]) == Access(
        "long enough", Access().host_names | {"astd.example"}
    )
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert access_for("127.0.0.1", None).password == "long enough"
    file.write_text("\n")
    with pytest.raises(InputError, match="too short"):
        access_for("127.0.0.1", None)
    with pytest.raises(InputError, match="cannot read"):
        access_for("127.0.0.1", tmp_path / "absent")
