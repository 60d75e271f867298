import contextlib
import os
import pty
import random
import subprocess
import time

import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import Life, Maintenance, to_time
from astd_host.fleet.units import record_shelf_work
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.model.intervals import mean_interval, rate_interval, share_interval
from astd_host.store import Calibration, open_store
from support.fleet import at, batch, event, heartbeat, parameter, state
from support.processes import SCRIPTS

TRUE = {"period": 90, "mtbf": 400, "hidden-share": 0.15, "maintenance-time": 1, "repair-time": 4}


def work(found=None, before="ok"):
    return Maintenance(action="adjusted", parameters=[], found=found, status_before=before)


def feed(store, states, events=(), days=100):
    first = [state(asset=one.asset, type=one.type, time=at(-days * DAY), revision=0) for one in states]
    records = [event(seq, kind, **fields) for seq, (kind, fields) in enumerate(events, 1)]
    store.feed(heartbeat(heartbeat_seconds=3600), *first)
    store.feed(*states, *(batch(records[start : start + 1000]) for start in range(0, len(records), 1000)))


def stay(asset, begun, ended, found=None, before="ok"):
    """Its events, at so many days ago."""
    times = {
        "maintenance-begun": (begun, work(None, before)),
        "maintained": (ended, work(found, "in-maintenance" if begun else before)),
    }
    return [
        (kind, {"asset": asset, "time": at(-days * DAY), "maintenance": record})
        for kind, (days, record) in times.items()
        if days is not None
    ]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """60 units with the rates of TRUE over eight years, and a lab with those of the fund's example."""
    path, draw, days, events = tmp_path_factory.mktemp("fleet") / "fleet.db", random.Random(5), 2920, []
    for unit in range(60):
        left = days
        while True:
            due, fails = draw.expovariate(1 / TRUE["period"]), draw.expovariate(1 / TRUE["mtbf"])
            found = "open-failure" if fails < due else "hidden-failure" if draw.random() < 0.15 else "worn"
            jobs = {"worn": [1], "open-failure": [4, 1], "hidden-failure": [1, 4, 1]}[found]
            begun = left - min(due, fails)
            if (left := begun - sum(draw.expovariate(1 / mean) for mean in jobs)) < 0:
                break
            events += stay(f"tx-{unit}", begun, left, found)
    with open_store(str(path), create=True) as store:
        feed(store, [state(asset=f"tx-{unit}") for unit in range(60)], events, days)
        draw, sent = random.Random(1), time.time() - 300 * DAY
        while (sent := sent + draw.expovariate(2.2) * DAY) < time.time():
            outcome, away = draw.choices(
                [("passed", 10), ("rejected", 40), ("failed-in-service", 30)], [8, 2, 1]
            )[0]
            back = sent + away * draw.uniform(0.5, 1.5) * DAY
            ending = {"returned": to_time(back), "outcome": outcome} if back < time.time() else {}
            store.calibrations.record(
                Calibration(
                    agent="", instrument=f"m{draw.randrange(300)}", type="meter", sent=to_time(sent), **ending
                )
            )
    return path


@pytest.mark.parametrize(
    ("planner", "kind", "truth"),
    [
        ("queue", None, TRUE),
        ("priority", None, {"failure-rate": 1 / 400 + 0.15 / 90}),
        (
            "fund",
            "meter",
            {"arrivals": 2, "reject-share": 0.2, "failure-share": 0.1, "verify-time": 10, "repair-time": 20},
        ),
        (
            "fund",
            "transmitter",
            {
                "arrivals": 60 / 90,
                "reject-share": 0.15,
                "failure-share": 90 / 400,
                "verify-time": 1,
                "repair-time": 4,
            },
        ),
    ],
)
def test_the_estimates_find_the_true_rates(simulated, planner, kind, truth):
    with open_store(str(simulated)) as store:
        found = {one.name: one for one in PLANNERS[planner].estimate(store, kind).found}
    for name, value in truth.items():
        low, high = found[name].interval
        assert abs(found[name].value - value) < 0.75 * (high - low) < value, name


def test_the_intervals_hold_the_truth_about_19_times_in_20():
    draw, held = random.Random(1), [0, 0, 0]
    for _ in range(400):
        hits = sum(draw.random() < 0.02 for _ in range(500))
        intervals = (
            rate_interval(hits, 500),
            share_interval(hits, 500),
            mean_interval([draw.gauss(0.02, 0.005) for _ in range(5)]),
        )
        held = [count + (low <= 0.02 <= high) for count, (low, high) in zip(held, intervals, strict=True)]
    assert all(368 <= count <= 394 for count in held)


def test_a_plan_shows_its_estimates_asks_for_the_rest_and_lets_flags_go_first(astd, simulated):
    line = f"queue --from-fleet --database {simulated}"
    asked = astd(line, expect=2)
    assert "missing: --maintenance-bays" in asked
    assert "--fleet 60: from 60 assets" in asked
    line += " --maintenance-bays 2 --repair-bays 2 --mtbf 50"
    result = astd(f"{line} --json")
    assert (result["inputs"]["mtbf"], result["estimates"]["mtbf"]["overridden"]) == (50, True)
    assert result["inputs"]["period"] == pytest.approx(result["estimates"]["period"]["value"])
    assert f"{result['estimates']['period']['sample_size']:,} maintenances" in astd(line)
    assert "its types are meter and transmitter" in astd(
        f"fund --from-fleet --database {simulated} --type x", 2
    )


def test_at_a_terminal_it_asks(simulated):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"soon\n2\n")
    command = [SCRIPTS / "astd", "fund", "--from-fleet", "--database", simulated]
    process, shown = subprocess.Popen(command, stdin=terminal, stderr=terminal, stdout=terminal), b""
    os.close(terminal)
    with os.fdopen(keyboard, "rb", buffering=0) as screen, contextlib.suppress(OSError):
        while more := screen.read(4096):
            shown += more
    assert process.wait() == 0
    assert b"is not a number" in shown
    assert b"Keep " in shown


def test_partial_records_count_for_what_they_show(astd):
    events = [
        *stay("a", None, 90),
        *stay("a", 80, 78, "sound"),
        *stay("a", 50, 40, before="failed"),
        *stay("b", 8, None),
        *stay("other", 30, 20, "hidden-failure"),
    ]
    states = [state(asset="a", status="failed"), state(asset="b"), state(asset="other", type="receiver")]
    with open_store("astd-fleet.db", create=True) as store:
        feed(store, states, events)
        found = PLANNERS["queue"].estimate(store, "transmitter").values
        unknown = PLANNERS["queue"].estimate(store, "receiver").unknown
    expected = {
        "fleet": 2,
        "period": 60,
        "mtbf": 90,
        "hidden-share": 0,
        "maintenance-time": 2,
        "repair-time": 8,
    }
    assert {name: float(text) for name, text in found.items()} == pytest.approx(expected, rel=1e-3)
    assert "more than 30 days" in unknown["mtbf"]
    text = astd("queue --from-fleet --target-availability 0.5")
    assert "pools the types receiver and transmitter" in text
    assert "Few records lie behind" in text


def test_actual_units_are_ranked_by_their_chance_of_being_sound(astd):
    def unit(name, *lives, **fields):
        parameters = {f"p{n}": parameter(life_days=life and Life(*life)) for n, life in enumerate(lives)}
        return state(asset=name, **{"parameters": parameters, "last_check": at()} | fields)

    watched = {"p": parameter(life_days=Life(5, 10, 20), time=at())}
    units = [
        unit("failed", None, status="failed"),
        unit("away", None, status="in-maintenance"),
        unit("unread", parameters={"p": parameter(u=None, value=None)}, status="unknown"),
        unit("worn", (5, 10, 20), (10, 20, 30)),
        unit("old", (10, 20, 30)),
        unit("steady", None),
        unit("watched", parameters=watched, last_check=at(-10 * DAY)),
    ]
    with open_store("astd-fleet.db", create=True) as store:
        feed(store, units)
    result = astd("priority --from-fleet --needed 2 --slots 2 --interval 10 --json")
    chances = {entry["unit"].removeprefix("rack-1/"): entry["chance_sound"] for entry in result["ranking"]}
    assert list(chances) == ["steady", "old", "worn", "watched", "unread", "failed"]
    assert list(chances.values()) == pytest.approx([0.999, 0.95, 0.475, 0.1, None, 0], abs=1e-3)
    assert result["next_request"]["unserved"] == pytest.approx(1 - 0.999 * 0.95, abs=1e-3)
    assert "rules" in result
    with open_store("astd-fleet.db") as store:
        feed(store, [unit("silent", (500, 600, 700), status="unknown")])
    result = astd("priority --from-fleet --needed 1 --interval 10 --json")
    assert result["ranking"][0]["unit"] == "rack-1/steady"
    assert "Cannot be read now, so their forecasts may be out of date: rack-1/silent." in result["warnings"]
    text = astd("priority --from-fleet")
    assert text.startswith("Prepare rack-1/steady first")
    assert "give --needed and --interval" in text


def test_a_fleet_without_calibrations_gets_a_fund_for_each_type_of_asset(astd):
    events = [*stay("a", 80, 78, "sound"), *stay("a", 50, 40, "hidden-failure"), *stay("b", 30, 29, "sound")]
    with open_store("astd-fleet.db", create=True) as store:
        feed(store, [state(asset="a"), state(asset="b", type="receiver")], events)
    funds = astd("fund --from-fleet --spare-chance 0.9 --json")["funds"]
    times = {name: fund["inputs"]["verify_time"] for name, fund in funds.items()}
    assert times == pytest.approx({"transmitter": 2, "receiver": 1}, rel=1e-3)


def test_a_dismissed_alarm_is_no_failure_and_no_maintenance(tmp_path):
    def estimated(name, *events):
        with open_store(str(tmp_path / name), create=True) as store:
            feed(store, [state(asset="a")], [*stay("a", 80, 78, "sound"), *events])
            found = [PLANNERS[planner].estimate(store, None) for planner in ("fund", "queue", "priority")]
        return [{one.name: one.sample for one in own.found} for own in found]

    dismissed = ("dismissed", {"asset": "a", "time": at(-20 * DAY)})
    assert estimated("dismissed.db", dismissed) == estimated("quiet.db")
    begun, ended = stay("a", 21, 19, before="failed")
    assert estimated("in-shop.db", begun, dismissed, ended) == estimated("planned.db", *stay("a", 21, 19))


def test_a_funds_arrivals_follow_the_number_in_use(astd, simulated):
    line = f"fund --from-fleet --database {simulated} --allowed-time 2 --json"
    present = astd(line)
    doubled = f"{line} --in-use {2 * present['inputs']['in_use']}"
    larger = astd(doubled)
    assert larger["arrivals"] == pytest.approx(2 * present["arrivals"])
    assert larger["spares"] > 1.8 * present["spares"]
    assert any("arrivals are scaled" in warning for warning in larger["warnings"])
    assert astd(f"{doubled} --arrivals 1")["arrivals"] == 1


def shop_estimates(tmp_path, events, days=100, shelf_work=()):
    with open_store(tmp_path / "fleet.db", create=True) as store:
        feed(store, [state(asset="tx-1"), state(asset="tx-2")], events, days)
        for fields in shelf_work:
            record_shelf_work(store, fields)
        estimates = PLANNERS["queue"].estimate(store, None)
    return {each.name: (each.value, each.sample) for each in estimates.found}, estimates.unknown


def swap(asset, days_ago, out, into):
    """The events of another unit going into a slot."""
    shared = {"asset": asset, "time": at(-days_ago * DAY), "entry": f"{out}-{into}"}
    return [
        ("unit-removed", shared | {"serial": out, "type": "transmitter"}),
        ("maintained", shared | {"maintenance": work()}),
        ("unit-installed", shared | {"serial": into, "type": "transmitter"}),
    ]


def test_a_visit_follows_its_unit_to_the_shelf_and_a_mere_move_is_none(tmp_path):
    events = [*swap("tx-1", 50, "A", "C"), *swap("tx-2", 50, "B", "A")]
    on_shelf = {"serial": "B", "found": "worn", "time": at(-44 * DAY)}
    found, _ = shop_estimates(tmp_path, events, shelf_work=[on_shelf])
    assert found["maintenance-time"] == (pytest.approx(6, abs=0.01), 1)
    assert found["period"] == (pytest.approx(200, abs=0.1), 1)


def test_a_resumed_stay_is_no_visit_and_early_paperwork_ends_its_own(tmp_path):
    resumed = ("resumed", {"asset": "tx-1", "time": at(-70 * DAY)})
    events = [*stay("tx-1", 80, None), resumed, *stay("tx-1", 30, 28), *stay("tx-2", 40, 41)]
    found, _ = shop_estimates(tmp_path, events)
    assert found["maintenance-time"] == (pytest.approx(2, abs=0.01), 1)
    assert found["period"] == (pytest.approx((200 - 10 - 2) / 2, abs=0.1), 2)


def test_lines_from_an_old_log_give_a_rate_and_an_hour_of_records_does_not(tmp_path):
    first_day = stay("tx-1", None, 0.01)
    _, unknown = shop_estimates(tmp_path, first_day, days=0.04)
    assert "too short a record" in unknown["period"]
    old_log = [
        ("work-noted", {"asset": "tx-2", "time": at(-days * DAY), "maintenance": work()})
        for days in (600, 400, 200)
    ]
    found, _ = shop_estimates(tmp_path, [*first_day, *old_log], days=0.04)
    assert found["period"] == (pytest.approx(200, abs=0.1), 3)
