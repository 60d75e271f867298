"""Several `astd collect` processes under the load of `astd-sim fleet`."""

import json

from astd_host.store import open_store
from support.mosquitto import Subscriber
from support.processes import free_port, run, wait_for


def test_collectors_start_together_and_are_killed_and_each_record_is_stored_once(
    database, mosquitto, processes
):
    def start():
        return processes.start(
            "astd", "collect", "--broker", mosquitto.url, "--database", database, "--group", "g"
        )

    first, second = start(), start()
    wait_for(lambda: all("collecting from" in each.output() for each in (first, second)), "both collectors")
    with open_store(database) as store:

        def stored():
            return sum(agent.records for agent in store.fleet.agents())

        load = ("--agents", 10, "--readings", 20_000, "--batch", 50, "--rate", 10_000, "--linger", "60s")
        generator = processes.start("astd-sim", "fleet", "--broker", mosquitto.url, "--json", *load)
        wait_for(stored, "the first readings")
        first.kill()
        so_far = stored()
        wait_for(lambda: stored() > so_far, "the other collector to go on")
        second.kill()
        start(), start()
        wait_for(lambda: stored() == 20_000 and store.fleet.count() == 80, "every record and state")
        keys = [(agent, reading.seq) for agent, reading in store.history.readings()]
        assert len(keys) == len(set(keys)) == 20_000
        assert store.rejections.counts() == {}
    generator.terminate()
    assert generator.wait() == 0
    assert json.loads(generator.output())["readings"] == 20_000


def test_the_load_is_bounded_in_time_and_leaves_nothing_on_the_broker(mosquitto):
    load = ("--readings", 10**9, "--rate", 2000, "--for", "300ms", "--linger", "0s", "--json")
    assert (
        0 < json.loads(run("astd-sim", "fleet", "--broker", mosquitto.url, *load).stdout)["readings"] <= 1000
    )
    with Subscriber(mosquitto.port) as late:
        late.publish("astd/last", {})
        late.wait("astd/last")
        assert len(late.heard) == 1


def test_the_load_generator_names_a_broker_that_is_not_there():
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert url in run("astd-sim", "fleet", "--broker", url, expect=1).stderr
