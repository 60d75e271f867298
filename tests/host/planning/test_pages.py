"""The planners' pages, as the dashboard serves them."""

import html
import re

import pytest

from astd_host.planning.planners import PLANNERS
from astd_host.store import open_store
from support.dashboard import fill, served


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("fleet") / "fleet.db", create=True) as store:
        fill(store)
        with served(store) as opened:
            yield opened


def answer(client, name, changes, query="", files=None):
    """The text of the page that answers the example with these changes."""
    values = {one.name: one.example for one in PLANNERS[name].fields} | changes
    page = client.post(f"/plan/{name}{query}", data=values, files=files, headers={"Origin": client.address})
    text = html.unescape(re.sub(r"<[^>]*>", " ", page.text.partition("<main")[2]))
    assert not re.search(r"--[a-z]|\bpaper", text)
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("name", "changes", "query", "words"),
    [
        ("fund", {"allowed-time": "12"}, "?fleet=true", "give “Chance of a spare”"),
        ("fund", {"swap-time": "2"}, "", "shorten “Swap time”"),
        ("queue", {"mtbf": "2,409", "kc": "0.5"}, "?fleet=true", "time between failures 2,409 days"),
        ("priority", {"needed": ""}, "?fleet=true", "give “Needed”"),
        ("repair", {}, "", "give “Visible defects”"),
    ],
)
def test_a_page_names_inputs_by_their_labels(client, name, changes, query, words):
    assert words in answer(client, name, changes, query)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (b"type,colour\nmeter,red\n", "a rating; change the column's heading"),
        (b'type,cost\nmeter,"1,234"\n', "choose the “Decimal mark”"),
        (b"x,cost\nmeter,1\n", "change the column's heading"),
    ],
)
def test_advice_about_an_uploaded_table_can_be_followed_on_the_page(client, table, words):
    assert words in answer(client, "fund", {}, files={"table:catalogue": ("types.csv", table)})


def test_the_api_takes_a_list(client):
    inputs = {"needed": 1, "failure-rate": 0.1, "interval": 1, "sound-chances": [0.5, 0.8]}
    first = client.post("/api/v1/plans/priority", json=inputs).json()["rules"]["last-used"]["first"]
    assert list(first["each"][0].values()) == pytest.approx([1.2, 0.1, 0.3])
