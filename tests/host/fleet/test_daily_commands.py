import functools
import json
import re
import signal
import threading

import pytest
from click.testing import CliRunner

from astd_common.durations import DAY
from astd_common.wire.messages import Life, Reply
from astd_host.cli import main
from astd_host.store import open_store
from support.dashboard import fill, fill_with_markup, wearing
from support.fleet import at, command_line, heartbeat, parameter, state
from support.processes import wait_for


@pytest.fixture
def blank(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as opened:
        yield opened


@pytest.fixture
def fleet(blank):
    fill(blank)
    return blank


@pytest.fixture
def astd(tmp_path):
    return command_line(tmp_path / "fleet.db")


def test_each_command_gives_text_and_json_on_each_engine(store, database):
    fill(store)
    astd = command_line(database)
    for line in ("status", "due", "show north/worn", "alerts", "check-now north/worn --wait 0s", "commands"):
        assert "north/worn" in astd(line)
        assert json.loads(astd(f"{line} --json"))


def test_status_is_worst_first_and_says_what_where_and_when(fleet, astd):
    headline, _, _, *rows, _, hint = astd("status").splitlines()
    assert hint.startswith("2 alerts are not yet acknowledged")
    assert headline == "1 asset has failed, 1 needs maintenance, 1 cannot be read and 1 is stale."
    assert [row.split()[0] for row in rows] == [
        "failed",
        "maintenance-due",
        "unknown",
        "stale",
        "in-maintenance",
        "ok",
    ]
    assert re.search(r"north/worn +current +54.[23] mA +85 % +due now, by \d{4}-", rows[1])
    assert rows[3].endswith("rack offline")


@pytest.mark.parametrize(
    ("filters", "found"),
    [
        ("--status ok --status stale", ["quiet", "sound"]),
        ("--agent south", ["quiet"]),
        ("--type receiver", ["sound"]),
        ("fan north", ["worn"]),
        ("--retired", []),
    ],
)
def test_status_filters(fleet, astd, filters, found):
    assert [state["asset"] for state in json.loads(astd(f"status --json {filters}"))] == found


def test_stale_work_is_marked_in_a_column_that_a_narrow_terminal_keeps(fleet, astd):
    assert "maintenance (stale)  south/quiet" in astd("due --within 1y")


def test_a_screen_gets_the_worst_of_a_large_fleet_and_a_pipe_all(blank, astd, monkeypatch):
    blank.feed(*(state(asset=f"tx-{n}") for n in range(120)), state(asset="zz", status="failed"))
    assert astd("status").count("rack-1/") == 121
    monkeypatch.setenv("FORCE_COLOR", "1")
    shown = astd("status")
    assert shown.count("rack-1/") == 100 and "rack-1/zz" in shown and "21 more are not shown" in shown


def test_an_overdue_check_is_stale_and_never_ok(blank, astd):
    assert "No agent has reported" in astd("status")
    blank.feed(heartbeat(), state(next_check=at(-3600)))
    assert re.search("\nstale .* check overdue", astd("status"))
    assert "UNKNOWN" in astd("due --nagios", expect=3)


def test_watch_follows_the_fleet_until_interrupted(fleet, processes, tmp_path):
    # A test run in the background passes an ignored SIGINT on to its children.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    watcher = processes.start(
        "astd", "status", "--watch", "--database", tmp_path / "fleet.db", preexec_fn=heed
    )
    wait_for(lambda: "1 asset has failed" in watcher.output())
    fleet.feed(state("north", "sound", status="failed"))
    wait_for(lambda: "2 assets have failed" in watcher.output())
    watcher.send_signal(signal.SIGINT)
    assert watcher.wait(60) == 0


def test_due_lists_the_work_and_the_load(fleet, astd):
    found = json.loads(astd("due --within 30d --json"))
    assert [(job["kind"], job["asset"] or job["instrument"], job["due_now"]) for job in found["work"]] == [
        ("repair", "broken", True),
        ("maintenance", "worn", True),
        ("calibration", "dmm", False),
        ("maintenance", "sound", False),
    ]
    assert 0.7 < sum(week["expected"] for week in found["shop_load"]["weeks"]) < 1
    assert astd("due --within 7d").startswith("2 jobs are due now.\n2 assets are stale or cannot be read")


def test_due_as_a_nagios_plugin(blank, astd, tmp_path):
    blank.feed(heartbeat(heartbeat_seconds=3600), state(parameters={"current": wearing(20)}))
    assert astd("due --nagios --within 7d") == "ASTD OK: 1 of 1 assets ok\n"
    assert "rack-1/tx-1 maintenance in 12 days" in astd("due --nagios", expect=1)
    blank.feed(state(status="failed"), heartbeat(status="offline"))
    assert astd("due --nagios", expect=2).startswith("ASTD CRITICAL")
    assert command_line(tmp_path / "absent.db")("due --nagios", expect=3).startswith("ASTD UNKNOWN")


def test_show_draws_history_thresholds_and_forecast(fleet, astd):
    shown = astd("show worn current")
    picture = shown[shown.index("┌") : shown.index("┘")]
    assert all(mark in picture for mark in "━┄•·") and re.search("[\u2801-\u28ff]", picture)
    assert "current: it wears fast" in shown and "Replaced current; found worn: new diode" in shown
    assert len(json.loads(astd("show worn --last 252h --json"))["history"]["current"]) == 10


def test_alerts_are_listed_new_ones_first(fleet, astd):
    assert [alert["kind"] for alert in json.loads(astd("alerts --json"))] == [
        "limit-reached",
        "maintenance-due",
        "no-reading",
    ]
    assert "acknowledged by lab" in astd("alerts north/unread")
    assert "no-reading" not in astd("alerts --new")


def test_text_stays_text_at_the_terminal(blank, astd):
    fill_with_markup(blank)
    astd("ack odd/one --wait 0s --by", "[bold]\x1b[2J")
    for line in ("status", "due", "show odd/one", "alerts", "commands"):
        shown = astd(line)
        assert "[bold]\\x1b[2J" in shown and not re.search("[\x1b\r\u202e]", shown), line


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("status --agent nort", "no agent 'nort'"),
        ("due --type reciever", "the types are: receiver, transmitter"),
        ("due --within 6y", "at most 5 years"),
        ("status --watch --json", "give one of them"),
        ("show north", "is a rack"),
        ("show north/wron", 'did you mean "worn"'),
        ("show worn volts", "no parameter 'volts'"),
        ("alerts west/worn", "no asset west/worn"),
        ("commands west/worn", "no asset west/worn"),
        ("maintained north/worn fann", 'did you mean "fan"'),
        ("maintained north/worn --at 2999-01-01", "still to come"),
        ("maintained north/worn --note " + "x" * 2001, "shorten it to 2,000"),
        ("ack north/worn maintenance", 'did you mean "maintenance-due"'),
        ("ack nobody", "no agent or asset"),
    ],
    ids=range(14),
)
def test_bad_input_names_its_mend_and_queues_nothing(fleet, astd, tmp_path, line, says):
    done = CliRunner().invoke(main, [*line.split(), "--database", str(tmp_path / "fleet.db")])
    assert (done.exit_code, done.stdout, fleet.commands.recent()) == (2, "", [])
    assert says in done.stderr


def test_a_name_on_two_racks_is_not_guessed(fleet, astd):
    fleet.feed(state("south", "worn"))
    assert "several racks" in astd("maintained worn", expect=2)


def test_a_waiting_command_says_what_it_waits_for(blank, astd):
    blank.feed(heartbeat(heartbeat_seconds=3600), state(), heartbeat("away", status="offline"))
    assert "waiting for a collector" in astd("check-now tx-1 --wait 0s")
    blank.commands.note_collector()
    assert "waiting for the agent's answer" in astd("commands")
    assert "waiting for the agent, which is offline" in astd("check-now away --wait 0s")


def test_maintenance_keeps_its_own_date_and_outlasts_a_long_outage(fleet, astd):
    astd("maintained south/quiet current --action replaced --found worn --at 2020-03-01 --wait 0s")
    command = fleet.commands.recent()[0].command
    assert (command.action, command.found, command.parameters) == ("replaced", "worn", ["current"])
    assert command.time.isoformat() == "2020-03-01T00:00:00+00:00" and command.expires > at(60 * DAY)
    astd("maintained south/quiet --at 2020-03-01T09:00:00+02:00 --wait 0s")
    assert fleet.commands.recent()[0].command.time.isoformat() == "2020-03-01T07:00:00+00:00"


@pytest.mark.parametrize(
    ("outcome", "status", "says"), [("done", 0, "was carried out"), ("refused", 1, "was refused")]
)
def test_the_agents_answer_is_told(fleet, astd, outcome, status, says):
    def answer():
        [queued] = wait_for(fleet.commands.recent)
        fleet.feed(Reply(agent="north", id=queued.id, time=at(), outcome=outcome, message="because"))

    agent = threading.Thread(target=answer)
    agent.start()
    assert f"{says}: because." in astd("ack north/worn --wait 60s", expect=status)
    agent.join()
    assert "No command is waiting" in astd("commands --waiting")


def test_due_names_an_asset_of_which_only_the_safe_date_is_near(blank, astd):
    uncertain = {"current": parameter(life_days=Life(20, 200, 900), due_at=at(150 * DAY))}
    blank.feed(state(parameters=uncertain, last_check=at()))
    assert "rack-1/tx-1" in astd("due").partition("May fall due")[2]
    assert json.loads(astd("due --json"))["safe_date_only"] == ["rack-1/tx-1"]
    assert [json.loads(astd(f"due --within {span} --json"))["safe_date_only"] for span in ("9d", "1y")] == [
        [],
        [],
    ]


def test_a_maintenance_dated_before_the_last_is_pointed_out(blank, astd):
    blank.feed(state(parameters={"current": parameter(cycle_start=at(-30 * DAY))}))
    assert "Warning: 2020-03-01 is before" in astd("maintained rack-1/tx-1 --at 2020-03-01 --wait 0s")
    assert "Warning" not in astd("maintained rack-1/tx-1 --at 2d --wait 0s")
