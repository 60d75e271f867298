"""What is sent after a receiver was down, and while the host cannot write."""

from sqlalchemy import event

from astd_common.durations import HOUR
from astd_host.notices.outage import ONSET_SECONDS, RECOVERY_SECONDS
from astd_host.notices.routes import Route
from support.dispatching import dispatcher, failed, open_alert
from support.fleet import at, state
from support.receivers import Webhook


def out_of_limits(since, asset="tx-2"):
    return state(asset=asset, alerts=[open_alert("out-of-limits", since=at(since))])


def test_the_worst_goes_first_and_what_has_ended_is_one_line(store, hook):
    run = dispatcher(store, hook.url, digest=True)
    hook.status = 503
    for count in range(4):
        store.feed(out_of_limits(count))
        run(60)
        store.feed(state(asset="tx-2"))
        run(60)
    store.feed(state(asset="tx-0", alerts=[open_alert("no-reading")]))
    run(60)
    store.feed(failed())
    run()
    hook.status = 200
    run(HOUR)
    assert hook.titles == [
        "rack-1/tx-1 has failed and rack-1/tx-0 cannot be read",
        "Cleared: rack-1/tx-2 (out of limits)",
        "Weekly digest: no work due within 30 days",
    ]
    line, _, _link = hook.taken[1]["message"].split("\n")
    assert "came and went 4 times" in line
    assert store.notices.counts() == {"waiting": 0, "sent": 3, "failed": 0}


def test_an_alert_that_is_open_again_is_not_said_to_have_cleared(fleet, hook):
    run = dispatcher(fleet, hook.url)
    hook.status = 503
    for news in (out_of_limits(0), state(asset="tx-2"), out_of_limits(1)):
        fleet.feed(news)
        run(60)
    hook.status = 200
    run(HOUR)
    assert hook.titles == ["rack-1/tx-2 is out of limits"]
    assert "It also came and went once" in hook.taken[0]["message"]


def test_a_warning_gives_way_to_its_failure_and_returns_if_that_was_false(fleet, hook):
    run = dispatcher(fleet, hook.url)
    hook.status = 503
    due = {"status": "maintenance-due", "alerts": [open_alert("maintenance-due")]}
    for news in (state(**due), failed()):
        fleet.feed(news)
        run(60)
    assert [notice.title for notice in fleet.notices.recent()] == ["[ASTD] rack-1/tx-1 has failed"]
    fleet.feed(state(**due))
    hook.status = 200
    run(60)
    assert hook.titles == ["rack-1/tx-1 needs maintenance", "Cleared: rack-1/tx-1 (limit reached)"]


def test_waiting_news_follows_its_asset_to_a_new_name(fleet, hook):
    def with_failure(asset, alert_id):
        return failed(asset=asset, alerts=[open_alert("limit-reached", id=alert_id)])

    run = dispatcher(fleet, hook.url)
    hook.status = 503
    fleet.feed(with_failure("tx-1", "a"), with_failure("tx-2", "b"))
    run()
    fleet.feed(with_failure("tx-2", "a"), with_failure("tx-3", "b"), state(asset="tx-1"))
    run()
    fleet.feed(state(asset="tx-2"))
    run()
    hook.status = 200
    run(HOUR)
    assert hook.titles == ["rack-1/tx-3 has failed", "Cleared: rack-1/tx-2 (limit reached)"]
    assert hook.taken[0]["message"].endswith("/assets/rack-1/tx-3")


def refuse_writes(store):
    """Make SQLite refuse every write. Return a function that lets it write again."""

    def set_read_only(connection, *_):
        connection.execute(f"PRAGMA query_only = {is_refusing}")

    def allow_writes():
        nonlocal is_refusing
        is_refusing = False

    is_refusing = True
    event.listen(store.database.engine, "checkout", set_read_only)
    return allow_writes


def test_a_store_that_cannot_be_written_is_one_notice(fleet, hook):
    with Webhook() as shop:
        routes = (hook.url, Route("test", shop.url, kinds=["maintenance-due"]))
        run, other_collector = dispatcher(fleet, *routes), dispatcher(fleet, *routes)
        run(), run(), other_collector()
        run()
        allow_writes = refuse_writes(fleet)
        run(), other_collector()
        assert hook.titles == []
        hook.status = 503
        run(ONSET_SECONDS)
        hook.status = 200
        run(60), other_collector(), run(HOUR)
        assert hook.titles == ["The host cannot write to its database"]
        assert "readonly database" in hook.taken[0]["message"]
        allow_writes()
        run(), run(RECOVERY_SECONDS), run(HOUR)
    assert hook.titles[1:] == ["Cleared: The host can write to its database again"]
    assert shop.titles == []


def test_it_is_enough_that_a_collector_cannot_store_its_messages(fleet, hook):
    fleet.health.note_failure()
    run = dispatcher(fleet, hook.url)
    run(), run(ONSET_SECONDS)
    assert hook.titles == ["The host cannot write to its database"]
