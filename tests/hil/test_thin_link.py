"""Few states are sent, and yet hosts old and new stay up to date."""

import gzip

import pytest

from astd_common.durations import HOUR
from astd_common.wire import topics
from support.mosquitto import Subscriber
from support.processes import wait_for
from support.site import Site
from support.traffic import MeteredRack


@pytest.mark.parametrize("compress", [False, True])
def test_the_host_shows_new_values_with_no_new_state_and_a_change_comes_at_once(tmp_path, compress):
    with Site(tmp_path) as site:
        gate = site.gate()
        site.configure(gate, watch="300ms", state_every="1y", compress=compress)
        site.start(gate)
        site.deliver_all()
        before = gate.traffic["state"]
        (tmp_path / "volts").write_text("5.02")
        site.run_until(lambda: site.store.fleet.states()[0].parameters["p0"].value == 5.02, "the value")
        assert site.store.fleet.states()[0].parameters["p0"].u == pytest.approx(0.01)
        assert gate.traffic["state"] == before
        (tmp_path / "volts").write_text("7.5")
        site.run_until(lambda: gate.traffic["limit-reached"] and gate.traffic["state"] > before, "the alert")
        assert not site.store.rejections.counts()


def test_a_usual_reading_carries_no_more_than_it_must(tmp_path):
    with Site(tmp_path) as site, Subscriber((broker := site.broker()).port) as heard:
        site.configure(broker, watch="300ms")
        site.start_agent()
        site.run_until(lambda: len(heard.on("/log")) > 1)
    readings = [each for batch in heard.on("/log") for each in batch["readings"] if "kind" not in each]
    assert {tuple(each) for each in readings} == {("seq", "asset", "parameter", "time", "value")}
    assert max(len(each["time"]) for each in readings) == len("2027-03-01T08:00:00.123Z")


def test_a_compressed_message_that_is_garbled_or_unpacks_too_large_is_set_aside(tmp_path):
    with Site(tmp_path) as site, Subscriber((broker := site.broker()).port, "none") as publisher:
        site.start_collector(broker)
        wait_for(lambda: site.collector.problem is None)
        for payload in (gzip.compress(b" " * 50_000_000), b"\x1f\x8bnonsense"):
            publisher.publish(topics.log("rack"), payload)
        wait_for(lambda: site.store.rejections.counts() == {"oversized": 1, "malformed": 1})


def test_the_released_host_follows_a_rack_that_sends_few_states(tmp_path):
    def on_host():
        return {state["asset"]: state for state in rack.on_host("status")}

    with MeteredRack(tmp_path, old_host=True) as rack:
        rack.start()
        wait_for(lambda: rack.age > HOUR / 4)
        rack.levels |= {"tx-1": 0.4, "tx-2": 0.9}
        wait_for(lambda: on_host()["tx-2"]["status"] == "maintenance-due")
        wait_for(lambda: on_host()["tx-1"]["parameters"]["volts"]["u"] > 0.35)
        assert [state["status"] for state in on_host().values()].count("ok") == 7
        assert rack.readings_on_host() > 32 * 14
        assert rack.gate.traffic["state"] < rack.gate.traffic["log"]
