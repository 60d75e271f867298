"""A unit's page and its work on the shelf, and a history as an upload."""

import html
import json
import re

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import FEATURES, Maintenance
from support.dashboard import MARKUP, served, text
from support.fleet import at, batch, event, heartbeat, reading, state

SERIAL = "A/7 <b>"


@pytest.fixture
def client(empty):
    """The unit SERIAL was in tx-1 and then in tx-2. It has put B2 on the shelf."""

    def unit(seq, kind, asset, serial, days_ago):
        return event(seq, kind, asset=asset, serial=serial, type="transmitter", time=at(-days_ago * DAY))

    slip = Maintenance(action="adjusted", parameters=["current"])
    records = [
        unit(1, "unit-named", "tx-1", SERIAL, 30),
        unit(2, "unit-named", "tx-2", "B2", 30),
        reading(3, asset="tx-1", time=at(-20 * DAY), value=0.051),
        reading(4, asset="tx-2", time=at(-20 * DAY), value=0.054),
        unit(5, "unit-removed", "tx-1", SERIAL, 10),
        unit(6, "unit-installed", "tx-1", "C3", 10),
        unit(7, "unit-removed", "tx-2", "B2", 9),
        unit(8, "unit-installed", "tx-2", SERIAL, 9),
        reading(9, asset="tx-2", time=at(-5 * DAY), value=0.052),
        event(10, "maintained", asset="tx-2", maintenance=slip, entry="slip", by="bo", text=MARKUP),
        event(11, "undone", asset="tx-2", entry="slip", by="ann"),
    ]
    empty.feed(
        heartbeat(features=list(FEATURES)),
        state(serial="C3"),
        state(asset="tx-2", serial=SERIAL),
        batch(records),
    )
    with served(empty) as opened:
        yield opened


def test_a_units_page_follows_it_from_slot_to_slot(client):
    asset = client.get("/assets/rack-1/tx-2")
    assert re.search(r"ann The entry before was taken back .* bo Adjusted current \(undone\)", text(asset))
    page = client.get(html.unescape(re.search(r'href="(/unit\?[^"]*)"', asset.text)[1]))
    assert re.search("Where it has been rack-1/tx-2 from .* to now rack-1/tx-1 from", text(page))
    assert "<b>" not in page.text and "<img src=x" not in page.text
    figure = json.loads(html.unescape(re.search(r'data-figure="([^"]*)"', page.text)[1]))
    assert figure["data"][0]["y"] == pytest.approx([51, 52])
    stays = client.get("/api/v1/units/A%2F7%20%3Cb%3E").json()["stays"]
    assert [stay["asset"] for stay in stays] == ["tx-1", "tx-2"]
    assert client.get("/unit?serial=B3").status_code == 404


def test_work_on_the_shelf_is_recorded_once_and_only_there(client, empty):
    assert "B2 transmitter On the shelf" in text(client.get("/units?q=b2"))
    origin = {"Origin": client.address}
    form = {"page_id": "1", "found": "worn", "note": "new diode"}
    for _ in range(2):
        page = client.post("/unit?serial=B2", data=form, headers=origin, follow_redirects=True)
    assert "Work there has renewed it" in text(page) and text(page).count("new diode") == 1
    changed = client.post("/unit?serial=B2", data=form | {"note": "new fan"}, headers=origin)
    assert "sent before, with other entries" in text(changed) and "new fan" in changed.text
    assert client.post("/api/v1/shelf-work", json={"serial": "B2", "id": "order 5"}).json()["id"] == "order 5"
    assert client.post("/api/v1/shelf-work", json={"serial": "C3"}).status_code == 400
    assert len(empty.units.shelf_work()) == 2


def history(factor):
    rows = (
        f"{at((day - 400) * DAY):%Y-%m-%d},{factor * (0.05 + day / 200_000):.6f}" for day in range(0, 360, 30)
    )
    return ("date,current\n" + "\n".join(rows)).encode()


def test_an_upload_says_what_it_understood_before_it_sends_anything(client, empty):
    def upload(content, **entries):
        form = {"agent": "rack-1", "asset": "tx-1"} | entries
        files = {"file": ("tx-1.csv", content)}
        return text(client.post("/learn", data=form, files=files, headers={"Origin": client.address}))

    assert re.search("Nothing has been changed yet rack-1/tx-1/current: 12 readings", upload(history(1)))
    refused = upload(history(1000), learn="yes")
    assert "“Learn it all the same”" in refused and "--" not in refused
    assert empty.commands.recent() == []
    assert "History to learn for rack-1/tx-1 is waiting" in upload(history(1000), learn="yes", insist="true")
    [queued] = empty.commands.recent()
    assert (len(queued.command.values), queued.command.insist) == (12, True)


def test_the_api_takes_a_history(client, empty):
    address = "/api/v1/learn?agent=rack-1&asset=tx-2"
    answer = client.post(address, content=history(1), headers={"Content-Type": "text/csv"}).json()
    assert answer["lessons"][0]["readings"] == 12
    assert answer["commands"] == [queued.id for queued in empty.commands.recent("rack-1", "tx-2")]
    assert client.post(address, content=history(1), headers={"Content-Type": "text/plain"}).status_code == 403
