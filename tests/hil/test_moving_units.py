"""Two real racks, a broker and a collector, driven by the host's commands."""

import contextlib
import csv
import io
import json

import pytest

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY
from astd_common.wire.broker import BrokerSettings
from astd_host.collector import Collector
from astd_host.store import open_store
from support.fleet import at, command_line
from support.processes import wait_for
from support.rack import METER, write_config


class TwoRacks(contextlib.ExitStack):
    """The racks `east` and `west` have each run for 200 days. The unit in `east` is half worn."""

    def __init__(self, folder, broker):
        super().__init__()
        self.astd = command_line(folder / "fleet.db")
        self.store = self.enter_context(open_store(folder / "fleet.db", create=True))
        self.enter_context(Collector(self.store, BrokerSettings(url=broker.url)).in_thread())
        self.racks = {}
        for name in ("east", "west"):
            tables = {"agent": {"id": name}, "asset": {"type": "supply"}, "volts": {"watch": "2d"}}
            config = write_config(folder / name, METER, **tables)
            rack = SimulatedRack(config, start=at(-201 * DAY), broker=broker.url)
            self.racks[name] = self.enter_context(rack)
        self.racks["east"].wear("psu/volts", life="400d")
        for rack in self.racks.values():
            rack.run("200d")
        self.until(lambda: self.store.fleet.count() == 2, "both racks")

    def until(self, condition, what):
        def after_a_second():
            for rack in self.racks.values():
                rack.run("1s")
            return condition()

        return wait_for(after_a_second, what)

    def do(self, line):
        """Run a command of `astd`, and wait until the rack has carried it out."""
        command_id = json.loads(self.astd(f"{line} --wait 0.01s --json"))["id"]
        self.until(lambda: self.store.commands.get(command_id).answered, line)
        answered = self.store.commands.get(command_id)
        assert answered.outcome == "done", answered.message

    def state(self, rack):
        return self.store.fleet.state(rack, "psu")

    def catch_up(self):
        def has_all(name):
            stored = list(self.store.history.readings(name))
            return len(stored) == len(self.racks[name].readings("psu/volts"))

        self.until(lambda: all(map(has_all, self.racks)), "all readings")


@pytest.fixture
def site(tmp_path, mosquitto):
    with TwoRacks(tmp_path, mosquitto) as two_racks:
        yield two_racks


def test_a_unit_takes_its_wear_to_another_rack_and_back_from_the_shop(site):
    east, west = site.racks.values()
    site.do("unit east/psu --serial A1")
    east.set("psu/volts", 5.0)
    site.do("maintained east/psu --replaced --serial B2")
    site.catch_up()
    site.do("pause west --for 1h")
    site.do("maintained west/psu --replaced --serial A1")
    site.until(lambda: site.state("west").wear_wanted is None, "the host's answer")
    west.set("psu/volts", 6.0)
    site.do("resume west")
    site.until(lambda: site.state("west").parameters["volts"].quality == "good", "its first check")
    volts = site.state("west").parameters["volts"]
    assert volts.life_days.p50 == pytest.approx(200, rel=0.3)
    assert (site.state("west").time - volts.cycle_start).days in (199, 200)

    site.catch_up()
    rows = list(csv.DictReader(io.StringIO(site.astd("export --serial A1"))))
    assert {
        round(float(row["value"]), 1) for row in rows if row["agent"] == "west" and row["quality"] == "good"
    } == {6.0}
    assert float([row for row in rows if row["agent"] == "east"][-1]["value"]) == pytest.approx(6, abs=0.1)

    site.do("maintained west/psu --replaced --serial C3")
    site.catch_up()
    site.astd("maintained --serial A1 --found worn")
    site.do("maintained east/psu --replaced --serial A1")
    site.until(lambda: site.state("east").wear_wanted is None, "the host's answer")
    assert (site.state("east").time - site.state("east").parameters["volts"].cycle_start).days < 1
    site.catch_up()
    stays = json.loads(site.astd("show --serial A1 --json"))["stays"]
    assert [stay["agent"] for stay in stays] == ["east", "west", "east"]


def test_a_slip_is_undone_and_planned_work_is_paused(site):
    began = site.state("east").parameters["volts"].cycle_start
    site.do("maintained east/psu")
    site.do("undo east/psu")
    assert site.state("east").parameters["volts"].cycle_start == began
    site.until(lambda: site.store.history.events("east", kinds=["undone"]), "the record of it")
    assert [each["undone"] for each in json.loads(site.astd("show east/psu --json"))["maintenances"]] == [
        True
    ]

    site.do("pause east --for 4h --by ann")
    site.racks["east"].set("psu/volts", 9)
    site.do("check-now east/psu")
    assert (site.state("east").reported_status, site.state("east").paused_by) == ("ok", "ann")
    site.do("resume east")
    site.until(lambda: site.state("east").reported_status == "failed", "the failure")
    assert site.state("east").paused_until is None
