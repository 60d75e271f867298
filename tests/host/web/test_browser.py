import re
from datetime import UTC, datetime

from playwright.sync_api import expect

from astd_common.wire.messages import FEATURES
from astd_host.planning.planners import PLANNERS
from support.browser import PHONE
from support.dashboard import ANN, add_accounts, fill, fill_with_markup, served
from support.fleet import alert, batch, event, heartbeat, reading, state

UNNAMED_CONTROLS = """[...document.querySelectorAll("input:not([type=hidden]), select, textarea, button, a")]
    .filter((control) => !(control.labels?.length || control.ariaLabel || control.textContent.trim()))
    .map((control) => control.outerHTML)"""


def refresh(page):
    """Does at once what the page's timer would do in a few seconds."""
    page.evaluate("refresh()")


def test_every_page_fits_a_phone_and_keeps_text_as_text(page, empty):
    fill(empty)
    fill_with_markup(empty)
    page.set_viewport_size(PHONE)
    with served(empty) as client:
        for path in (
            "/",
            "/alerts",
            "/due",
            "/racks",
            "/commands",
            "/notices",
            "/visits",
            "/compare?type=transmitter",
            "/plan",
            "/plan/fund",
            "/api",
            "/pause?agent=odd",
            "/learn?agent=north&asset=worn",
            "/units",
            "/assets/odd/one",
        ):
            page.goto(client.address + path)
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
            assert page.locator("main img").count() == 0, path
            assert page.evaluate(UNNAMED_CONTROLS) == [], path
            assert not re.search("[\x1b\u202e]", page.inner_text("body")), path
        expect(page.locator("#history")).to_contain_text("<img src=x onerror=alert(1)>")
        expect(page.locator(".ytitle")).to_contain_text("<img src=x")
        page.close()


def test_the_fleet_is_searched_as_one_types_and_follows_the_store(page, empty):
    fill(empty)
    with served(empty) as client:
        page.goto(client.address)
        names = page.locator("tbody th a")
        page.get_by_role("searchbox").press_sequentially("north")
        expect(names).to_have_text(["broken", "worn", "unread", "away", "sound"])
        empty.feed(state("north", "broken"), state("north", "sound", status="failed"))
        refresh(page)
        expect(names).to_have_text(["sound", "worn", "unread", "away", "broken"])
        expect(page.get_by_role("searchbox")).to_be_focused()
        page.get_by_role("link", name="1 Failed").click()
        expect(names).to_have_text(["sound"])
        expect(page.get_by_role("searchbox")).to_have_value("north")
        page.close()


def test_a_refresh_keeps_what_is_being_typed_and_an_outage_is_said(page, empty):
    fill(empty)
    with served(empty) as client:
        page.goto(client.address + "/assets/north/worn")
        for drawn in ("Limit", "Maintain", "Maintained", "Forecast", "90 % band"):
            expect(page.locator(".report-chart").get_by_text(drawn, exact=True)).to_be_visible()
        page.get_by_label("fan").check()
        page.get_by_label("What was found").select_option("worn")
        page.get_by_label("Note").fill("half a sent")
        worn = empty.fleet.state("north", "worn")
        empty.feed(
            state(
                "north", "worn", status="failed", parameters=worn.parameters, alerts=[alert("limit-reached")]
            )
        )
        refresh(page)
        expect(page.locator("#heading")).to_contain_text("Failed")
    refresh(page)
    expect(page.get_by_role("alert")).to_contain_text("The server cannot be reached")
    page.complaints[:] = [line for line in page.complaints if "ERR_CONNECTION" not in line]
    with served(empty, port=client.base_url.port):
        refresh(page)
        expect(page.get_by_role("alert")).to_be_hidden()
        page.keyboard.type("ence")
        page.get_by_role("button", name="Record as done").dblclick()
        expect(page.locator("#outcome")).to_contain_text("is waiting for")
        page.close()
    [queued] = empty.commands.recent()
    assert (queued.command.note, queued.command.parameters, queued.command.found) == (
        "half a sentence",
        ["fan"],
        "worn",
    )


def test_columns_sort_and_a_search_keeps_the_order(page, client):
    page.goto(client.address)
    names = page.locator("tbody th a")
    page.get_by_role("link", name="Wear").click()
    expect(names).to_have_text(["broken", "worn", "quiet", "sound", "away", "unread"])
    page.get_by_role("link", name="Asset", exact=True).click()
    page.get_by_role("link", name="Asset", exact=True).click()
    page.get_by_role("searchbox").fill("north")
    expect(names).to_have_text(["worn", "unread", "sound", "broken", "away"])


def test_times_are_in_the_browsers_zone_and_forms_take_a_date_and_a_dismissal(page, empty):
    then = datetime(2025, 1, 10, 20, 30, tzinfo=UTC)
    empty.feed(
        heartbeat(features=list(FEATURES)),
        state(status="failed", alerts=[alert("limit-reached")]),
        batch([reading(1, time=then), event(2, "maintenance-begun", asset="tx-1", time=then)]),
    )
    with served(empty) as client:
        page.goto(client.address + "/assets/rack-1/tx-1")
        expect(page.locator(".report-chart .main-svg").first).to_be_visible()
        for _ in ("as loaded", "as refreshed"):
            expect(page.locator("#history")).to_contain_text("2025-01-11 09:30")
            drawn = page.locator(".report-chart").evaluate("chart => chart.data[0].x[0]")
            assert drawn.startswith("2025-01-11 09:30")
            refresh(page)
        page.get_by_label("Why").fill("A lead fell off")
        page.get_by_label("Dismissed by").fill("ann")
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#outcome")).to_contain_text("Dismissal for rack-1/tx-1 is waiting")
        page.get_by_label("Date of the work").fill("2025-02-03")
        page.get_by_label("New nominal").check()
        page.get_by_role("button", name="Record as done").click()
        page.get_by_label("The unit was renewed").check()
        page.get_by_role("button", name="Record as done").click()
        expect(page.locator("#outcome")).to_contain_text("Maintenance record")
        shown = page.evaluate("time => local(time)", empty.commands.recent()[0].command.time.isoformat())
        page.close()
    record, dismissal = (queued.command for queued in empty.commands.recent())
    assert (dismissal.note, dismissal.by, record.new_nominal) == ("A lead fell off", "ann", True)
    assert shown.startswith("2025-02-03")


def test_by_keyboard_a_person_logs_in_and_back_and_a_second_press_record_once(page, empty):
    fill(empty)
    add_accounts(empty)
    with served(empty) as client:
        page.goto(client.address + "/assets/north/sound")
        expect(page.get_by_label("Name")).to_be_focused()
        for typed, key in zip(ANN, ("Tab", "Enter"), strict=True):
            page.keyboard.insert_text(typed)
            page.keyboard.press(key)
        for _ in ("the first press", "after Back"):
            page.get_by_label("Note").fill("new fan")
            page.keyboard.press("Tab")
            page.keyboard.press("Enter")
            expect(page.locator("#outcome")).to_contain_text("is waiting")
            was_repeated = page.locator("#repeated").count()
            page.go_back()
            refresh(page)
        assert was_repeated and [queued.signature for queued in empty.commands.recent()] == ["Ann"]

        page.get_by_label("Note").fill("half a sentence")
        empty.accounts.remove("ann")
        refresh(page)
        expect(page.get_by_role("alert")).to_contain_text("no longer logged in")
        expect(page.get_by_label("Note")).to_have_value("half a sentence")
        page.complaints[:] = [line for line in page.complaints if "401" not in line]
        page.close()


def test_a_dismissal_is_about_what_was_on_show_when_the_typing_began(page, empty):
    worn = alert(parameters=["current"])
    empty.feed(heartbeat(features=list(FEATURES)), state(status="maintenance-due", alerts=[worn]))
    with served(empty) as client:
        page.goto(client.address + "/assets/rack-1/tx-1")
        page.get_by_label("Why").fill("A lead fell off")
        empty.feed(state(status="failed", alerts=[alert("limit-reached", parameters=["fan"]), worn]))
        refresh(page)
        page.get_by_label("Why").press("Enter")
        expect(page.locator("#outcome")).to_be_visible()
        page.close()
    assert [seen.kind for seen in empty.commands.recent()[0].seen] == ["maintenance-due"]


def test_a_planner_marks_bad_inputs_and_keeps_the_chosen_files(page, client):
    page.goto(client.address + "/plan/fund")
    page.get_by_text("Your own tables").click()
    for table in PLANNERS["fund"].tables:
        sample = client.get(f"/plan/fund/{table.name}.csv").content
        page.get_by_label(table.label).set_input_files(
            {"name": "t.csv", "mimeType": "text/csv", "buffer": sample}
        )
    share = page.get_by_label("Share rejected")
    share.fill("20")
    page.get_by_label("Swap time").fill("soon")
    page.get_by_role("button", name="Work it out").click()
    expect(page.locator(".wrong")).to_contain_text(["20 is above 1", "not a number"])
    expect(share).to_be_focused()
    share.fill("20%")
    page.get_by_label("Swap time").clear()
    page.route("**/plan/fund", lambda route: route.abort(), times=1)
    share.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was worked out")
    page.complaints[:] = [line for line in page.complaints if "ERR_FAILED" not in line]
    share.press("Enter")
    expect(page.locator(".report")).to_contain_text("Pocket meter")
    expect(page.locator(".wrong")).to_have_count(0)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator(".report-chart .main-svg").first).to_be_visible()
    page.reload()
    expect(page.locator(".wrong").first).to_contain_text("choose t.csv again")
    expect(share).to_have_value("20%")


def test_a_plan_is_for_the_chosen_type_and_comes_back_with_its_address(page, client):
    page.goto(client.address + "/plan/priority")
    page.get_by_label("Type").select_option("receiver")
    page.get_by_role("button", name="Work it out").click()
    expect(page.locator(".report-answer")).to_contain_text("Prepare north/sound first")
    page.get_by_label("Type").select_option("")
    page.get_by_label("Needed").fill("2")
    page.get_by_label("Needed").press("Enter")
    expect(page.locator(".report-answer")).to_contain_text("Prepare north/sound and north/worn")
    page.go_back()
    expect(page.locator(".report-answer")).to_contain_text("Prepare north/sound first")
    expect(page.get_by_label("Type")).to_have_value("receiver")
    expect(page.get_by_label("Needed")).to_have_value("")
