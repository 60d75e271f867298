"""The dispatcher's steps, taken by hand on a clock that the test moves, with real receivers."""

import pytest

from astd_common.durations import DAY, HOUR
from astd_common.wire.messages import Life
from astd_host.notices.routes import Route
from support.dashboard import MARKUP, fill, wearing
from support.dispatching import dispatcher, failed, open_alert
from support.fleet import at, batch, check, heartbeat, parameter, state
from support.receivers import MailServer, Webhook


def test_a_failure_is_one_notice_and_its_end_another(store, hook):
    run = dispatcher(store, hook.url)
    store.feed(failed(labels={"site": "hill"}))
    run(), run()
    assert hook.titles == ["rack-1/tx-1 has failed"]
    [notice] = hook.taken
    for part in ("site=hill", "56.1 mA", "repair now", "http://astd.example/assets/rack-1/tx-1"):
        assert part in notice["message"]
    assert (notice["type"], "maintenance" in notice["message"].lower()) == ("failure", False)
    store.feed(state())
    run(), run()
    assert hook.titles[1:] == ["Cleared: rack-1/tx-1 (limit reached)"]
    assert [each.outcome for each in store.notices.recent()] == ["sent", "sent"]


def test_what_a_failure_replaces_is_not_said_to_have_cleared(fleet, hook):
    run = dispatcher(fleet, hook.url)
    due = parameter(life_days=Life(10, 20, 30))
    alerts = [open_alert("out-of-limits"), open_alert("maintenance-due")]
    for news in (
        state(status="maintenance-due", alerts=alerts, parameters={"current": due}),
        failed(),
        state(),
    ):
        fleet.feed(news)
        run()
    assert hook.titles == [
        "rack-1/tx-1 needs maintenance and rack-1/tx-1 is out of limits",
        "rack-1/tx-1 has failed",
        "Cleared: rack-1/tx-1 (limit reached)",
    ]
    assert f"Service it by {at(10 * DAY).date()}" in hook.taken[0]["message"]


def test_fifty_silent_racks_are_one_notice(fleet, hook, clock):
    fleet.feed(*(heartbeat(f"hill-{number}") for number in range(50)))
    clock.advance(400)
    fleet.racks.review(300, 0)
    dispatcher(fleet, hook.url)()
    assert hook.titles == ["50 racks are silent"]
    assert all(f"hill-{number}" in hook.taken[0]["message"] for number in range(50))


def test_history_sends_nothing(fleet, hook):
    run = dispatcher(fleet, hook.url)
    fleet.feed(failed("imported"), from_backup=True)
    logged = failed("replayed")
    fleet.feed(batch([check(1, logged)], "replayed"))
    run(), run(2 * DAY)
    assert (len(fleet.fleet.alerts()), hook.taken) == (4, [])
    fleet.feed(logged)
    run()
    fleet.feed(state("replayed"), from_backup=True)
    run()
    assert hook.titles == ["replayed/tx-1 has failed"]


def test_reminders_go_on_until_someone_acknowledges(fleet, hook):
    run = dispatcher(fleet, hook.url, remind_after=HOUR)
    fleet.feed(failed())
    run(), run(HOUR - 60), run(60), run(60)
    fleet.feed(failed(seen=at()))
    run(DAY)
    assert hook.titles == ["rack-1/tx-1 has failed", "Reminder: rack-1/tx-1 has failed"]


def test_renaming_and_retiring_are_no_news(fleet, hook):
    run = dispatcher(fleet, hook.url)
    fleet.feed(failed(asset="old"), failed("gone"))
    run()
    fleet.feed(heartbeat(assets=["tx-1"]), failed(was="old"))
    fleet.racks.retire("gone")
    run()
    fleet.feed(state())
    run()
    assert hook.titles == ["2 assets have failed", "Cleared: rack-1/tx-1 (limit reached)"]


def test_routes_choose_by_label_and_kind(fleet, hook, clock):
    with Webhook() as shop:
        hill = Route("test", hook.url, labels=(("site", "hill"),))
        run = dispatcher(fleet, hill, Route("test", shop.url, kinds=["maintenance-due"]))
        fleet.feed(failed(labels={"site": "hill"}), failed("rack-2", labels={"site": "vale"}))
        run()
        clock.advance(400)
        fleet.racks.review(300, 0)
        run()
    assert hook.titles == ["rack-1/tx-1 has failed", "rack-1 is silent"]
    assert shop.titles == ["2 assets need maintenance"]


def test_notices_wait_for_a_receiver_that_is_down(fleet, hook):
    run, hook.status = dispatcher(fleet, hook.url, remind_after=HOUR), 503
    fleet.feed(failed())
    run(), run()
    assert (hook.requests, fleet.notices.stuck()) == (2, ["JSON 1"])
    run(DAY), run()
    assert (hook.requests, fleet.notices.recent()[0].problem) == (3, "it answered with HTTP status 503")
    hook.status = 200
    run(300)
    assert hook.titles == ["rack-1/tx-1 has failed"]


@pytest.mark.parametrize(("status", "pause"), [(400, 5), (503, 4 * DAY)])
def test_a_notice_is_given_up_when_it_is_refused_or_a_week_old(fleet, hook, status, pause):
    run, hook.status = dispatcher(fleet, hook.url), status
    fleet.feed(failed())
    run(), run(pause), run(pause)
    fleet.notices.tidy()
    assert fleet.notices.counts() == {"waiting": 0, "sent": 0, "failed": 1}


def test_one_collector_sends_and_another_takes_over_when_it_dies(store, hook):
    first, second = dispatcher(store, hook.url), dispatcher(store, hook.url)
    hook.status = 500
    store.feed(failed())
    first(), second()
    assert hook.requests == 1
    hook.status = 200
    second(4), first(), second()
    assert hook.titles == ["rack-1/tx-1 has failed"]


def test_a_digest_gives_no_false_comfort(fleet, hook, caplog):
    route = Route("line 1", hook.url, labels=(("site", "hil"), ("site", "vale")), kinds=["digest"])
    dispatcher(fleet, route, digest=True)()
    assert hook.titles == []
    uncertain = {"current": parameter(life_days=Life(20, 200, 900), due_at=at(150 * DAY))}
    fleet.feed(state(parameters=uncertain, last_check=at(), labels={"site": "vale"}, status="unknown"))
    dispatcher(fleet, route, digest=True)(10)
    (digest,) = (notice["message"] for notice in hook.taken)
    assert "May fall due:\nrack-1/tx-1" in digest
    assert "1 asset is stale or cannot be read" in digest
    assert "no asset has the label site=hil" in digest
    assert "line 1: no asset has the label site=hil" in caplog.text


def test_a_unit_in_the_shop_is_not_called_for_service(store, hook):
    store.feed(state(status="in-maintenance", alerts=[open_alert("maintenance-due")]))
    dispatcher(store, hook.url)()
    assert "It is in maintenance now." in hook.taken[0]["message"]


def test_the_digest_comes_once_a_week(fleet, hook):
    fill(fleet)
    route = Route("test", hook.url, kinds=["digest"])
    run = dispatcher(fleet, route, digest=True)
    run(), run()
    dispatcher(fleet, route, digest=True)(10)
    assert hook.titles == ["Weekly digest: 4 jobs due within 30 days"]
    assert "north/broken: repair now" in hook.taken[0]["message"]
    run(7 * DAY), run()
    assert len(hook.taken) == 2


def test_mail_keeps_text_as_text_and_is_not_repeated_for_one_bad_address(fleet):
    with MailServer() as server:
        run = dispatcher(fleet, server.url("crew@example.org,nobody@example.org"))
        odd = [open_alert("no-reading", message=MARKUP)]
        fleet.feed(
            state(type=MARKUP, labels={"site": MARKUP}, alerts=odd, parameters={"current": wearing(9)})
        )
        run(), run(60)
    [mail] = server.mails
    assert mail["Subject"] == "[ASTD] rack-1/tx-1 cannot be read"
    assert [part.get_content_type() for part in mail.walk()] == ["text/plain"]
    assert "<img src=x" in mail.get_content() and "\x1b" not in mail.get_content()
    assert fleet.notices.recent()[0].problem == "it did not reach all of the addresses"
