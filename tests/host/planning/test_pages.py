"""The planners' pages, as the dashboard serves them."""

import html
import re

import pytest

from astd_host.planning.planners import PLANNERS
from astd_host.store import open_store
from astd_host.web.planform import example_of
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
    return text_of(page)


def address_of(page):
    return html.unescape(re.search(r'data-address="([^"]*)"', page.text)[1])


def text_of(page):
    assert page.status_code == 200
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


@pytest.mark.parametrize("name", PLANNERS)
def test_an_example_is_shown_when_asked_for_and_never_fills_the_form(client, name):
    blank, shown = client.get(f"/plan/{name}"), client.get(f"/plan/{name}?example=yes")
    assert " ".join(PLANNERS[name].run(example_of(PLANNERS[name])).report.answer.split()) in text_of(shown)
    for page in (blank, shown):
        assert set(re.findall(r'<input id="input-[^>]* value="([^"]*)"', page.text)) == {""}


def test_a_catalogue_alone_is_answered_as_at_the_command_line(client, astd, tmp_path):
    catalogue = (
        b"type,cost,verify_time,repair_time,reject_share,failure_share,allowed_time\nmeter,9,7,9,0,0,1\n"
    )
    (tmp_path / "types.csv").write_bytes(catalogue)
    assert "type meter: this input is missing: --arrivals" in astd("fund --catalogue types.csv", expect=2)
    files = {"table:catalogue": ("types.csv", catalogue)}
    page = client.post("/plan/fund", files=files, headers={"Origin": client.address})
    assert "Arrivals : for meter: this is needed" in text_of(page)
    assert "choose types.csv again" in text_of(client.get(address_of(page)))


def test_the_address_holds_the_figures_or_says_which_it_could_not(client):
    figures = {"needed": "2", "failure-rate": "3/y", "interval": "1 w", "sound-chances": "0,9; 50%; 1"}
    page = client.post("/plan/priority", data=figures, headers={"Origin": client.address})
    assert "From these starting chances" in text_of(page)
    assert text_of(client.get(address_of(page))) == text_of(page)
    figures |= {"sound-chances": "0.987," * 900, "fill": "yes"}
    page = client.post("/plan/priority", data=figures, headers={"Origin": client.address})
    again = client.get(address_of(page))
    assert "Starting chances : enter this again" in text_of(again) and 'value="3/y"' in again.text


def test_typed_figures_are_answered_where_the_fleet_has_none(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as store, served(store) as client:
        page = answer(client, "fund", {}, "?fleet=true")
    assert "holds no assets yet" in page
    assert PLANNERS["fund"].run(example_of(PLANNERS["fund"])).report.answer[:30] in page
