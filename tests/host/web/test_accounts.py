"""Accounts, sessions and tokens, through `astd user` and the real server."""

import html
import json
import re

import argon2
import httpx
import pytest
from sqlalchemy import select

from astd_host.store.schema.tables import metadata
from astd_host.web import accounts
from astd_host.web.access import Access, access_for, login_proxy_for
from astd_host.web.app import ROUTERS
from astd_host.web.login import SESSION_COOKIE, SESSION_SECONDS
from astd_host.web.throttle import (
    GUESSES_FOR_A_NAME,
    GUESSES_FROM_AN_ADDRESS,
    PasswordThrottle,
    TooManyGuessesError,
)
from support.dashboard import ANN, VIC, add_accounts, fill, log_in, served
from support.fleet import command_line
from support.nginx import nginx_before

CHECK = {"command": "check-now", "agent": "north", "asset": "sound"}
SHARED = "one for the whole crew"


@pytest.fixture
def crew(empty):
    fill(empty)
    add_accounts(empty)
    return empty


def signature(client, **login):
    return client.post("/api/v1/commands", json=CHECK | {"by": "the boss"}, **login).json()["command"]["by"]


def bearer(token):
    return {"Authorization": f"Bearer {token.strip()}"}


def test_every_route_as_nobody_as_a_viewer_and_as_crew(crew):
    examples = {"agent": "north", "asset": "worn", "parameter": "current", "command": "check-now"}
    routes = {
        (method, re.sub(r"{(\w+)[^}]*}", lambda name: examples.get(name[1], "x"), route.path))
        for router in ROUTERS
        for route in router.routes
        for method in route.methods
    } | {("GET", "/api/v1/openapi.json"), ("GET", "/nowhere"), ("DELETE", "/api/v1/assets")}
    with served(crew) as client:

        def answering(status, login):
            headers = {"Origin": client.address}
            answers = {route: client.request(*route, auth=login, headers=headers) for route in routes}
            assert [route for route, answer in answers.items() if answer.status_code >= 500] == []
            return {route for route, answer in answers.items() if answer.status_code == status}

        # An empty login form is a wrong password.
        assert routes - answering(401, None) == {
            ("GET", "/healthz"),
            ("GET", "/login"),
            ("POST", "/logout"),
            ("GET", "/static/x"),
        }
        changes = {(method, path) for method, path in routes if method != "GET"}
        harmless = {route for route in changes if re.match(r"/(log|account/|plan/|api/v1/plans/)", route[1])}
        assert ("POST", "/api/v1/commands") in changes - harmless
        assert answering(403, VIC) == changes - harmless
        assert answering(403, ANN) == set()
        assert answering(401, ANN) == {("POST", "/login")}
    assert crew.commands.recent() == []


def test_a_person_logs_in_acts_under_their_name_and_logs_out(store):
    fill(store)
    with served(store) as client, served(store) as other_server:
        assert client.get("/").status_code == 200
        add_accounts(store)
        sent_on = client.get("/alerts?q=a+b", headers={"Accept": "text/html"}, follow_redirects=True)
        assert (sent_on.url.path, sent_on.url.params["next"]) == ("/login", "/alerts?q=a+b")
        assert "Fleet" not in sent_on.text
        entered = log_in(client, " ANN", ANN[1], next="/alerts?q=a+b")
        assert entered.headers["location"] == "/alerts?q=a+b"
        assert re.search("HttpOnly.*SameSite=lax$", entered.headers["set-cookie"])
        assert signature(client) == "Ann"
        assert re.search(r"Ann</a>.*Log out", client.get("/").text, re.DOTALL)
        cookie = {"Cookie": f"{SESSION_COOKIE}={client.cookies[SESSION_COOKIE]}"}
        assert other_server.get("/", headers=cookie).status_code == 200
        client.post("/logout", headers={"Origin": client.address})
        assert other_server.get("/", headers=cookie).status_code == 401


@pytest.mark.parametrize("end", ["password", "remove", "remove and add", "age"])
def test_a_session_ends(crew, clock, end):
    with served(crew) as client:
        log_in(client, *ANN)
        clock.advance(SESSION_SECONDS - 1)
        assert client.get("/api/v1/agents").status_code == 200
        if end == "password":
            crew.accounts.set_password("ann", accounts.hash_password(ANN[1]))
        elif end == "age":
            clock.advance(2)
        else:
            crew.accounts.remove("ann")
        if end == "remove and add":
            crew.accounts.add("Ann", "crew", accounts.hash_password(ANN[1]))
        assert client.get("/api/v1/agents").status_code == 401


def test_a_person_changes_their_own_password(crew):
    def change(current, new, again):
        form = {"current": current, "new": new, "again": again}
        return client.post("/account/password", data=form, headers={"Origin": client.address})

    with served(crew, Access(SHARED)) as client, served(crew) as elsewhere:
        assert elsewhere.get("/", auth=VIC).status_code == 200
        log_in(client, *VIC)
        log_in(elsewhere, *VIC)
        for wrong in ("not it at all", SHARED):
            assert "current password is wrong" in change(wrong, "crème brûlée", "crème brûlée").text
        assert "differ" in change(VIC[1], "crème brûlée", "creme brulee").text
        assert "too short" in change(VIC[1], "crème", "crème").text
        assert change(VIC[1], "crème brûlée", "crème brûlée").status_code == 303
        assert (client.get("/").status_code, elsewhere.get("/").status_code) == (200, 401)
        assert elsewhere.get("/", auth=VIC).status_code == 401
        decomposed = "cre\u0300me bru\u0302le\u0301e"
        assert elsewhere.get("/", auth=("vic", decomposed)).status_code == 200


def test_the_commands_keep_accounts_and_tokens(store, database, tmp_path):
    astd = command_line(database)
    fill(store)
    file = tmp_path / "password"
    file.write_bytes(b"\xef\xbb\xbffirst secret\r\n")
    assert "now asks for a login" in astd(f"user add Łucja --role viewer --password-file {file}")
    assert "exists already" in astd("user add łUCJA --role crew --no-password", expect=2)
    token = astd("user token łucja --label scraper")
    calendar = json.loads(astd("user token łucja --calendar --json"))
    with served(store) as client:
        assert client.get("/metrics", auth=("Łucja", "first secret")).status_code == 200
        assert client.post("/api/v1/commands", json=CHECK, headers=bearer(token)).status_code == 403
        astd("user role łucja crew")
        assert (
            signature(client, headers=bearer(token))
            == signature(client, auth=("x", token.strip()))
            == "Łucja"
        )
        assert client.get("/calendar.ics", params={"token": calendar["token"]}).status_code == 200
        assert client.get("/calendar.ics", params={"token": token.strip()}).status_code == 401
        assert client.get("/metrics", params={"token": calendar["token"]}).status_code == 401
        assert client.get("/metrics", headers=bearer(calendar["token"])).status_code == 401

        log_in(client, "łucja", "first secret")
        with store.database.read() as connection:
            stored = str([connection.execute(select(table)).all() for table in metadata.tables.values()])
        secrets = ("first secret", token.strip(), calendar["token"], client.cookies[SESSION_COOKIE])
        assert [secret for secret in secrets if secret in stored + astd("user list --json")] == []
        client.cookies.clear()

        assert re.search(r"Łucja +crew +yes .*\(scraper\), \w+ \(calendar only\)", astd("user list"))
        astd(f"user token łucja --withdraw {calendar['id']}")
        assert client.get("/calendar.ics", params={"token": calendar["token"]}).status_code == 401
        file.write_text("second secret")
        astd(f"user password łucja --password-file {file}")
        assert client.get("/", auth=("łucja", "first secret")).status_code == 401
        assert client.get("/", auth=("łucja", "second secret")).status_code == 200
        astd("user remove łucja")
        astd("user add łucja --role crew --no-password")
        assert client.get("/", headers=bearer(token)).status_code == 401
        assert client.get("/", auth=("łucja", "")).status_code == 401


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["add", "ann (unverified)", "--role", "crew", "--no-password"], "cannot be an account's name"),
        (["add", "a:b", "--role", "crew", "--no-password"], "cannot be an account's name"),
        (["add", "", "--role", "crew", "--no-password"], "cannot be an account's name"),
        (["add", "bob", "--role", "crew"], "--password-file"),
        (["remove", "bob"], "no account 'bob'"),
        (["token", "bob"], "no account 'bob'"),
        (["token", "ann", "--withdraw", "1234"], "no token"),
    ],
)
def test_a_bad_command_is_explained(crew, arguments, says):
    assert says in command_line(crew.name)("user", *arguments, expect=2)


def test_a_token_is_made_once_on_the_page_and_cannot_make_more(crew):
    with served(crew) as client:
        origin = {"Origin": client.address}
        log_in(client, *VIC)
        page = client.get("/api?label=site%3Dhill&label=row%3D2&within=90d").text
        form = {
            name: html.unescape(value) for name, value in re.findall(r'name="(\w+)" value="([^"]*)"', page)
        }
        first, second = (client.post("/account/tokens", data=form, headers=origin) for _ in range(2))
        address = html.unescape(re.search(r'value="(http[^"]*)"', first.text)[1])
        assert "calendar.ics?within=90d&label=site%3Dhill&label=row%3D2&token=astd_" in address
        assert "astd_" not in second.text and "made already" in second.text
        [token] = crew.accounts.tokens_of("vic")
        client.post("/account/tokens/withdraw", data={"id": token.id}, headers=origin)
        assert crew.accounts.tokens_of("vic") == []
        client.cookies.clear()
        full = accounts.make_token(crew, "vic", accounts.new_token_id(), "full", "")
        assert client.post("/account/tokens", data=form, headers=origin | bearer(full)).status_code == 403


def test_the_shared_password_works_beside_accounts(crew):
    access = Access(SHARED)
    with served(crew, access) as client, served(crew, Access("since changed")) as changed:
        assert client.get("/metrics", headers=bearer(SHARED)).status_code == 200
        assert client.get("/calendar.ics", params={"token": access.calendar_token}).status_code == 200
        assert access.calendar_token not in client.get("/api", auth=VIC).text
        log_in(client, "Ann", SHARED)
        assert "Ann (unverified)" in client.get("/").text
        form = {"scope": "full", "id": "0123abcd"}
        assert (
            client.post("/account/tokens", data=form, headers={"Origin": client.address}).status_code == 403
        )
        changed.cookies = client.cookies
        assert changed.get("/").status_code == 401


@pytest.mark.parametrize(
    ("access", "status"),
    [
        (Access(), 200),
        (access_for("192.0.2.1", None), 401),
        (access_for("127.0.0.1", None, ["astd.example"]), 401),
    ],
)
def test_only_a_server_that_nobody_else_can_reach_opens_without_its_accounts(crew, access, status):
    with served(crew, access) as client:
        for account in crew.accounts.all():
            crew.accounts.remove(account.name)
        assert client.get("/").status_code == status


def test_an_old_tab_locks_nobody_out_and_a_guesser_is_slowed(crew):
    with served(crew) as client:
        polling = {"X-Requested-With": "fetch", "Cookie": f"{SESSION_COOKIE}=ended"}
        for _ in range(2 * GUESSES_FOR_A_NAME):
            assert "www-authenticate" not in client.get("/", headers=polling).headers
            last = client.get("/", auth=("ann", "her old password"))
        assert (last.status_code, last.headers["retry-after"]) == (429, "60")
        assert log_in(client, *ANN).status_code == 303
        codes = [log_in(client, "ann", f"guess {n}").status_code for n in range(GUESSES_FOR_A_NAME)]
        assert codes[0] == 401 and codes[-1] == 429
        assert log_in(client, *ANN).status_code == 429
        assert client.get("/").status_code == 200
        assert log_in(client, *VIC).status_code == 303


def test_guesses_at_many_names_are_limited_for_a_minute(clock):
    throttle = PasswordThrottle(clock)
    for number in range(GUESSES_FROM_AN_ADDRESS):
        throttle.attempt("here", f"name {number}", "summer", lambda: None)
    with pytest.raises(TooManyGuessesError):
        throttle.attempt("here", "ann", "right", lambda: "in")
    assert throttle.attempt("there", "ann", "right", lambda: "in") == "in"
    clock.advance(61)
    assert throttle.attempt("here", "ann", "right", lambda: "in") == "in"


def test_passwords_are_hashed_at_the_librarys_own_strength(monkeypatch):
    monkeypatch.undo()
    stored = accounts.hash_password("long enough")
    assert stored.startswith("$argon2id$") and not argon2.PasswordHasher().check_needs_rehash(stored)


def test_a_proxys_header_counts_only_from_the_proxy(crew):
    proxied = access_for("127.0.0.1", None, login_proxy=login_proxy_for("X-User", ["127.0.0.1"]))
    elsewhere = access_for("127.0.0.1", None, login_proxy=login_proxy_for("X-User", ["192.0.2.0/24"]))
    with served(crew, proxied) as client:
        assert signature(client, headers={"X-User": "ann", "X-Forwarded-For": "192.0.2.9"}) == "Ann"
        assert "There is no account &#39;bob" in client.get("/", headers={"X-User": "bob"}).text
        assert client.get("/", headers=[("X-User", "ann"), ("X-User", "vic")]).status_code == 403
        assert client.get("/").status_code == 401
    with served(crew, elsewhere) as client:
        assert client.get("/", headers={"X-User": "ann", "X-Forwarded-For": "192.0.2.9"}).status_code == 401


def test_a_login_over_tls_through_nginx(crew, tmp_path):
    with (
        served(crew) as direct,
        nginx_before(direct.address, tmp_path) as (address, trust),
        httpx.Client(base_url=address, verify=trust, trust_env=False) as client,
    ):
        client.address = address
        asked = client.get("/racks", headers={"Accept": "text/html"}, follow_redirects=True)
        assert asked.url == f"{address}/login?next=%2Fracks"
        assert "; Secure" in log_in(client, *ANN).headers["set-cookie"]
        assert signature(client) == "Ann"
        assert f"{address}/calendar.ics" in client.get("/api").text


def test_nginx_as_a_login_proxy(crew, tmp_path):
    (tmp_path / "people").write_text("vic:{PLAIN}company password\n")
    login = f"auth_basic ASTD; auth_basic_user_file {tmp_path}/people; proxy_set_header X-User $remote_user;"
    access = access_for("127.0.0.1", None, login_proxy=login_proxy_for("X-User", ["127.0.0.1"]))
    with (
        served(crew, access) as direct,
        nginx_before(direct.address, tmp_path, login) as (address, trust),
        httpx.Client(base_url=address, verify=trust, trust_env=False) as client,
    ):
        page = client.get("/account", auth=("vic", "company password"), headers={"X-User": "ann"})
        assert "<h1>vic</h1>" in page.text and "Log out" not in page.text
