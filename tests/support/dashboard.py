"""A small fleet with one asset of each status, and the real web server over a store."""

import contextlib
import html
import re
import socket
from html.parser import HTMLParser

import httpx

from astd_common.durations import DAY
from astd_common.wire.messages import InstrumentHealth, Life, Maintenance
from astd_host.web.access import Access
from astd_host.web.accounts import hash_password
from astd_host.web.server import Dashboard, serving
from astd_host.web.site import Site
from support.fleet import alert, at, batch, event, heartbeat, parameter, reading, state

MARKUP = "<img src=x onerror=alert(1)>[bold]\x1b[2J\"'\\;,\r\nBEGIN:VEVENT {{7*7}}\u202e"
OPEN = Access()
ANN = ("Ann", "correct hörse")
VIC = ("vic", "battery staple")


def wearing(days_left, u=0.5, **fields):
    """Falls due at 0.6 of its median life."""
    life = Life(0.7 * days_left, days_left, 1.5 * days_left)
    usual = {"value": 0.05 + 0.005 * u, "life_days": life, "due_at": at(0.6 * days_left * DAY), "time": at()}
    return parameter(u=u, **usual | fields)


def fill(store):
    """north is online, and south offline. north/worn has a history, a spike and one maintenance."""
    meter = {"dmm": InstrumentHealth(ok=True, calibration_due=at(20 * DAY))}
    worn = {"fan": wearing(900, 0.1), "current": wearing(10, 0.85, due=True, due_at=at(-DAY))}
    unread = {"current": parameter(value=None, u=None, quality="timeout")}
    levels = [0.8 * (day % 50) / 50 for day in range(100)]
    levels[20] = 0.99
    records = [
        reading(day + 1, asset="worn", time=at((day - 100) * DAY), value=0.05 + 0.005 * u)
        for day, u in enumerate(levels)
    ]
    work = Maintenance(action="replaced", parameters=["current"], found="worn")
    records.append(
        event(101, "maintained", asset="worn", time=at(-50 * DAY), text="new diode", maintenance=work)
    )
    store.feed(
        heartbeat("north", heartbeat_seconds=3600, instruments=meter, backlog=1200),
        heartbeat("south", status="offline", clock="unset"),
        state("north", "sound", parameters={"current": wearing(40)}, type="receiver"),
        state(
            "north",
            "broken",
            status="failed",
            parameters={"current": wearing(0, 1.1)},
            alerts=[alert("limit-reached")],
        ),
        state(
            "north",
            "worn",
            status="maintenance-due",
            parameters=worn,
            alerts=[alert()],
            next_check_reason="current: it wears fast",
        ),
        state(
            "north",
            "unread",
            status="unknown",
            parameters=unread,
            alerts=[alert("no-reading", acknowledged=at(), acknowledged_by="lab")],
        ),
        state("north", "away", status="in-maintenance"),
        state("south", "quiet", parameters={"current": wearing(400)}),
        batch(records, agent="north"),
    )
    store.commands.note_collector()


def fill_with_markup(store):
    """odd/one has MARKUP wherever a user or an instrument can put text."""
    parameters = {"current": wearing(10, 0.85, due=True, unit=MARKUP, detail=MARKUP)}
    alerts = [alert(message=MARKUP, acknowledged=at(), acknowledged_by=MARKUP)]
    work = Maintenance(action="adjusted", parameters=["current"])
    store.feed(
        heartbeat(
            "odd",
            heartbeat_seconds=3600,
            version=MARKUP,
            clock=MARKUP,
            instruments={MARKUP: InstrumentHealth(ok=False, detail=MARKUP, calibration_due=at())},
        ),
        state(
            "odd",
            "one",
            status="maintenance-due",
            type=MARKUP,
            parameters=parameters,
            alerts=alerts,
            next_check_reason=MARKUP,
        ),
        batch(
            [
                reading(1, asset="one", time=at(-DAY), value=0.051),
                reading(2, asset="one", value=0.054),
                event(3, "maintained", asset="one", text=MARKUP, by=MARKUP, maintenance=work),
            ],
            agent="odd",
        ),
    )


def add_accounts(store):
    """ANN is crew, and VIC a viewer."""
    store.accounts.add(ANN[0], "crew", hash_password(ANN[1]))
    store.accounts.add(VIC[0], "viewer", hash_password(VIC[1]))


def log_in(client, name, password, **more):
    """Sends the login form. The client keeps the session's cookie."""
    form = {"name": name, "password": password, **more}
    return client.post("/login", data=form, headers={"Origin": client.address})


def text(answer):
    """The words of a page."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", answer.text)).split())


class _FormReader(HTMLParser):
    """Collects what a browser would send for each form of a page, as (action, entries)."""

    def __init__(self):
        super().__init__()
        self.forms, self._name = [], None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append((given.get("action"), {}))
        elif tag in ("select", "textarea"):
            self._name = given.get("name")
        elif tag == "option" and "selected" in given:
            self.forms[-1][1][self._name] = given["value"]
        elif tag == "input" and "name" in given and self.forms:
            if given.get("type") == "checkbox" and "checked" in given:
                self.forms[-1][1].setdefault(given["name"], []).append(given["value"])
            elif given.get("type") not in ("checkbox", "radio") or "checked" in given:
                self.forms[-1][1][given["name"]] = given.get("value", "")

    def handle_data(self, data):
        if self.lasttag == "textarea" and data.strip():
            self.forms[-1][1][self._name] = data


def forms(answer, command):
    """The entries of each of a page's forms for this command."""
    reader = _FormReader()
    reader.feed(answer.text)
    return [entries for action, entries in reader.forms if action == f"/actions/{command}"]


def send(client, page, command, **typed):
    """Fills in a page's first form for this command, sends it, and gives the page that follows."""
    entries = forms(page, command)[0] | typed
    origin = {"Origin": client.address}
    return client.post(f"/actions/{command}", data=entries, headers=origin, follow_redirects=True)


@contextlib.contextmanager
def served(store, access=OPEN, port=0):
    """A client of the dashboard, which listens on loopback at `client.address`."""
    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            serving(Site(store, access), listener, Dashboard(address)),
            httpx.Client(base_url=address, trust_env=False, timeout=120) as client,
        ):
            client.address = address
            yield client
