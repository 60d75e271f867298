"""Years of a rack's life through the real agent on a virtual clock, with a crew that answers alerts."""

import contextlib
import random
import threading
import time
from typing import Any

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_common.durations import DAY, YEAR
from astd_common.wire.messages import Finding, Maintained, to_time
from astd_host.demo.catalogue import IN_THE_SHOP, JUST_DUE, JUST_FAILED
from astd_host.demo.racks import Rack, WearingUnit
from astd_host.store import Calibration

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
    """Takes a unit to the shop some days after its alert, and brings it back when the work is done."""

    def __init__(self, rack: Rack, unit: WearingUnit, agent: Agent) -> None:
        self._rack, self._unit, self._agent = rack, unit, agent
        self._place = (rack.name, unit.name)
        self._found: Finding | None = None
        self._acts_on: int | None = None

    def work(self, days_left: int) -> None:
        unit, luck = self._unit, self._rack.luck
        if self._place == JUST_DUE and days_left <= 200 and not self._found:
            if days_left == 200:
                unit.wear_out_in(208 * DAY)
            return
        is_unlucky = days_left > 250 and luck.random() < _SUDDEN_FAILURES_A_DAY
        unit.is_broken |= is_unlucky or (self._place == JUST_FAILED and days_left == 2)
        if self._place == IN_THE_SHOP and days_left == 1 and not self._found:
            self._acts_on = days_left
        if self._acts_on is None and self._agent.rack.assets[unit.name].status != "ok":
            self._acts_on = days_left - luck.randint(3, 10)
        if self._acts_on == days_left and self._found:
            self._bring_back()
        elif self._acts_on == days_left:
            self._acts_on -= self._take_away()

    def _take_away(self) -> int:
        """Returns the days that the unit will be away."""
        luck = self._rack.luck
        is_hidden = luck.random() < _HIDDEN_FAILURE_SHARE
        self._found = "open-failure" if self._unit.is_broken else "hidden-failure" if is_hidden else "worn"
        self._record(begin=True, note="Taken to the shop")
        maintenances, repairs = 1 + (self._found == "hidden-failure"), self._found != "worn"
        return maintenances * luck.randint(1, 3) + repairs * luck.randint(4, 10)

    def _bring_back(self) -> None:
        self._unit.renew()
        if self._found == "worn":
            self._record(found="worn", note="Cleaned and realigned")
        else:
            self._record(found=self._found, action="replaced", note="Replaced the faulty module")
        self._found = self._acts_on = None

    def _record(self, **fields: Any) -> None:
        expires = to_time(self._rack.now())
        work = Maintained(id="crew", expires=expires, asset=self._unit.name, by="crew", **fields)
        self._agent.requests.carry_out(work, lambda outcome, message: None)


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
