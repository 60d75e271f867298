"""The flags and the file, and collectors as processes with a real broker."""

import json
import resource
import signal

import pytest

from astd_common.wire.messages import encode
from astd_host.store import open_store
from astd_host.store.writing.validation import topic_of
from support.fleet import alert, command_line, heartbeat, state
from support.mosquitto import Subscriber
from support.processes import free_port, run, wait_for
from support.receivers import SECRET, MailServer


@pytest.fixture
def astd(tmp_path):
    return command_line(tmp_path / "fleet.db")


def test_a_trial_says_which_receivers_took_it(astd, hook, tmp_path):
    closed = f"json://me:{SECRET}@127.0.0.1:{free_port()}/{SECRET}"
    with MailServer() as server:
        (tmp_path / "who").write_text(
            f"# crew\n\n{server.url()} --name 'Hill crew' --label site=hill\n{closed}\n"
        )
        said = astd("notify --test --notify", hook.url, "--notify-file", str(tmp_path / "who"), expect=1)
    assert (hook.titles, len(server.mails)) == (["Test notice"], 1)
    assert "Hill crew" in said and "line 4): failed, as it refused the connection" in said
    assert SECRET not in said
    assert json.loads(astd("notify --test --json", hook.url)) == [
        {"receiver": "JSON 1", "sent": True, "problem": ""}
    ]


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (f"nosuch://{SECRET}@127.0.0.1", "line 1 is not a URL"),
        (SECRET, "line 1 is not a URL"),
        (f"json://me:two {SECRET}@127.0.0.1", "write a space as %20"),
        (f"json://127.0.0.1 --label {SECRET}", "KEY=VALUE"),
        (f"json://127.0.0.1 --name '{SECRET}", "quote"),
        ("json://127.0.0.1 --kind limit-reach", 'did you mean "limit-reached"'),
        ("# nobody", "names no receiver"),
    ],
)
def test_a_bad_file_is_refused_without_showing_a_secret(astd, tmp_path, line, complaint):
    (tmp_path / "who").write_text(line)
    said = astd("notify --test --notify-file", str(tmp_path / "who"), expect=2)
    assert complaint in said
    assert SECRET not in said


def test_apprise_does_not_log_a_url_that_it_refuses(tmp_path):
    flags = ("--broker", f"mqtt://127.0.0.1:{free_port()}", "--notify", f"nosuch://{SECRET}@127.0.0.1")
    done = run("astd", "collect", *flags, cwd=tmp_path, expect=2)
    assert SECRET not in done.stdout + done.stderr


def test_notices_outlast_a_slow_receiver_a_kill_and_the_broker(hook, processes, mosquitto, tmp_path):
    def collect():
        flags = ("--broker", mosquitto.url, "--notify", hook.url, "--silent-after", "2s")
        return processes.start("astd", "collect", "--database", tmp_path / "fleet.db", *flags)

    def say(*messages):
        for message in messages:
            rack.publish(topic_of(message), encode(message), retain=True)

    hook.status = 503
    hook.may_answer.clear()
    with open_store(tmp_path / "fleet.db", create=True) as store:
        first = collect()
        with Subscriber(mosquitto.port, "none") as rack:
            say(heartbeat(heartbeat_seconds=3600), state(status="failed", alerts=[alert("limit-reached")]))
            wait_for(lambda: hook.requests, "the first try")
            say(state(asset="tx-2"))
            wait_for(lambda: store.fleet.count() == 2, "ingest to go on while the receiver hangs")
        first.kill()
        first.wait()
        hook.status = 200
        hook.may_answer.set()
        others = [collect(), collect()]
        wait_for(lambda: hook.taken, "the notice")
        mosquitto.kill()
        wait_for(lambda: len(hook.taken) > 1, "word of the broker")
        mosquitto.start()
        wait_for(lambda: len(hook.taken) > 2, "word that it is back")
    for collector in others:
        collector.send_signal(signal.SIGTERM)
        assert collector.wait(60) == 0
    assert hook.titles == [
        "rack-1/tx-1 has failed",
        "The host has lost the broker",
        "Cleared: The host hears the broker again",
    ]
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()
    ]


def test_a_collector_with_no_room_on_its_disk_says_so_and_then_tells_what_it_missed(
    hook, processes, mosquitto, tmp_path
):
    flags = ("--broker", mosquitto.url, "--notify", hook.url, "--database", tmp_path / "fleet.db")
    collector = processes.start("astd", "collect", *flags)
    wait_for(lambda: "collecting from" in collector.output(), "the collector to start")
    resource.prlimit(collector.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    with Subscriber(mosquitto.port, "none") as rack:
        failure = state(status="failed", alerts=[alert("limit-reached")])
        rack.publish(topic_of(failure), encode(failure), retain=True)
    assert wait_for(lambda: hook.titles, "the notice") == ["The host cannot write to its database"]
    resource.prlimit(collector.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert wait_for(lambda: hook.titles[1:], "the failure") == ["rack-1/tx-1 has failed"]
