"""Years of a rack's life through the real agent on a virtual clock, with a crew that answers alerts."""

import contextlib
import random
import threading
import time

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.messages import Finding, Maintained, to_time
from astd_host.demo.catalogue import IN_THE_SHOP, JUST_DUE, JUST_FAILED
from astd_host.demo.racks import Rack, Unit
from astd_host.store import Calibration
from astd_hw.durations import DAY, YEAR

DAYS = 4 * 365
_SUDDEN_FAILURES_A_DAY = 1 / (9 * 365)
_HIDDEN_FAILURE_SHARE = 0.15


def live_through_history(rack: Rack, stack: contextlib.ExitStack, stop: threading.Event) -> None:
    """Leaves the rack switched on and in the present, with the years in its agent's database."""
    clock = VirtualClock(time.time() - DAYS * DAY - 60)
    rack.clock = clock.wall
    rack.switch_on(stack)
    rack.configure(broker=None)
    with Agent(load_config(rack.config_path), clock) as agent:
        crews = [_Crew(rack, unit, agent) for unit in rack.units.values()]
        for days_left in range(DAYS, 0, -1):
            if stop.is_set():
                break
            agent.run_for(DAY)
            for crew in crews:
                crew.work(days_left)
    rack.clock = time.time


class _Crew:
    def __init__(self, rack: Rack, unit: Unit, agent: Agent) -> None:
        self._rack, self._unit, self._agent = rack, unit, agent
        self._days_to_act: int | None = None

    def work(self, days_left: int) -> None:
        unit, luck = self._unit, self._rack.luck
        status, place = self._agent.ledger.assets[unit.name].status, (self._rack.name, unit.name)
        if place == JUST_DUE and days_left == 200:
            unit.wear_out_in(208 * DAY)
        is_unlucky = days_left > 250 and luck.random() < _SUDDEN_FAILURES_A_DAY
        unit.is_broken |= is_unlucky or (place == JUST_FAILED and days_left == 2)
        if place == JUST_DUE and days_left <= 200 and status != "in-maintenance":
            return
        if place == IN_THE_SHOP and days_left <= 3:
            self._days_to_act = 0 if status != "in-maintenance" else 3
        elif status == "ok":
            return
        elif self._days_to_act is None:
            self._days_to_act = luck.randint(3, 10)
        self._days_to_act -= 1
        if self._days_to_act < 0:
            self._days_to_act = None
            self._act(status)

    def _act(self, status: str) -> None:
        unit = self._unit
        work = Maintained(id="crew", expires=to_time(self._rack.now()), asset=unit.name, by="crew")
        if status == "in-maintenance":
            is_hidden = self._rack.luck.random() < _HIDDEN_FAILURE_SHARE
            found: Finding = "open-failure" if unit.is_broken else "hidden-failure" if is_hidden else "worn"
            work.found, work.action = found, "adjusted" if found == "worn" else "replaced"
            work.note = "Cleaned and realigned" if found == "worn" else "Replaced the faulty module"
            unit.renew()
        else:
            work.begin, work.note = True, "Taken to the shop"
        self._agent.requests.carry_out(work, lambda message: None)


def calibrations(rack: str) -> list[Calibration]:
    """The rack's meter went for calibration twice a year."""
    luck, records = random.Random(rack), []
    for half_years in range(1, 2 * DAYS // 365):
        sent = time.time() - half_years * YEAR / 2 + luck.uniform(0, 40) * DAY
        is_rejected = luck.random() < 0.2
        away = (luck.uniform(6, 12) + is_rejected * luck.uniform(15, 30)) * DAY
        record = Calibration(agent=rack, instrument="dmm", type="multimeter", sent=to_time(sent))
        record.returned, record.outcome = to_time(sent + away), "rejected" if is_rejected else "passed"
        records.append(record)
    return records
