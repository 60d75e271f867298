"""Years of a rack's life on a virtual clock: a room, units that wear, and a crew that answers alerts."""

import math
import random
import threading
import time

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, YEAR
from astd_common.wire.messages import Finding, to_time
from astd_host.demo import catalogue
from astd_host.store import Calibration

DAYS = 4 * 365
NOISE = 0.004
_SUDDEN_FAILURES_A_DAY = 1 / (9 * 365)
_HIDDEN_FAILURE_SHARE = 0.15
# In these last days no unit fails by chance.
_CALM_DAYS = 250
# Days before the end. A failure must be read before it, and the watch takes four days.
_LEAD_FALLS_OFF, _LEAD_IS_BACK, _SUPPLY_FAILS = 45, 40, 6
# The share of its life at which each of these ends the history, so that nothing else is wrong with it.
_LAST_CYCLES = {
    catalogue.JUST_DUE: 0.94,
    catalogue.IN_THE_SHOP: 0.6,
    catalogue.JUST_FAILED: 0.5,
    catalogue.FALSE_ALARM: 0.5,
    catalogue.LEAD_IS_OFF: 0.4,
}


def live_through_history(rack: SimulatedRack, stop: threading.Event) -> None:
    luck = random.Random(rack.id)
    units = [_UnitLife(rack, name, luck) for name in catalogue.RACKS[rack.id]]
    moves = {f"{it.name}/{one.name}": one.per_degree for it in units for one in it.gauges if one.per_degree}
    if moves:
        rack.room(catalogue.INLET, daily=2, yearly=5, moves=moves)
    for days_left in range(DAYS, 0, -1):
        if stop.is_set():
            return
        for unit in units:
            unit.begin_day(days_left)
        rack.run(DAY)


class _UnitLife:
    """The crew takes a unit to the shop some days after its alert, and brings it back when it is done."""

    def __init__(self, rack: SimulatedRack, name: str, luck: random.Random) -> None:
        self.name, self.gauges = name, catalogue.TYPES[catalogue.RACKS[rack.id][name]]
        self._rack, self._luck, self._place = rack, luck, (rack.id, name)
        self._found: Finding | None = None
        self._acts_on: int | None = None
        self._is_broken = self._is_idle = self._is_last_cycle = False
        self._fit_new_parts(DAYS, used=0.5)

    def _fit_new_parts(self, days_left: int, used: float = 0.0) -> None:
        """Each has a life of its own, and up to `used` of it gone."""
        usual, pace = self.gauges[0].life, None
        if self._place in _LAST_CYCLES and days_left * DAY < 1.7 * usual:
            self._is_last_cycle, pace = True, days_left * DAY / _LAST_CYCLES[self._place] / usual
        for gauge in self.gauges:
            life = gauge.life * (pace or self._luck.lognormvariate(0, 0.18))
            age = self._luck.uniform(0, used) * life
            self._rack.wear(f"{self.name}/{gauge.name}", life, gauge.shape, noise=NOISE, age=age)
        self._is_broken = self._is_idle = False

    def begin_day(self, days_left: int) -> None:
        if self._is_last_cycle:
            self._meet_last_troubles(days_left)
            return
        if self._place == catalogue.STANDBY:
            self._stand_by(days_left % 90 < 60)
        elif days_left > _CALM_DAYS and self._luck.random() < _SUDDEN_FAILURES_A_DAY:
            self._break()
        is_due = any(alert["kind"] == "maintenance-due" for alert in self._rack.alerts(self.name))
        if self._acts_on is None and is_due:
            self._acts_on = days_left - self._luck.randint(3, 10)
        if self._acts_on == days_left and self._found:
            self._bring_back(days_left)
        elif self._acts_on == days_left:
            self._acts_on -= self._take_away()

    def _meet_last_troubles(self, days_left: int) -> None:
        rack, today = self._rack, (self._place, days_left)
        if today == (catalogue.JUST_FAILED, _SUPPLY_FAILS):
            self._break()
        elif today == (catalogue.IN_THE_SHOP, 1):
            self._take_away()
        elif today == (catalogue.LEAD_IS_OFF, 1):
            # An open circuit.
            rack.set(f"{self.name}/resistance", math.inf)
        elif today == (catalogue.FALSE_ALARM, _LEAD_FALLS_OFF):
            rack.set(f"{self.name}/voltage", 0)
        elif today == (catalogue.FALSE_ALARM, _LEAD_IS_BACK):
            rack.set(f"{self.name}/voltage", None)
            rack.dismiss(self.name, by="crew", note="The lead had fallen off; the supply is sound")

    def _break(self) -> None:
        gauge, self._is_broken = self.gauges[0], True
        self._rack.set(f"{self.name}/{gauge.name}", gauge.nominal + 1.4 * (gauge.limit - gauge.nominal))

    def _stand_by(self, is_idle: bool) -> None:
        if is_idle != self._is_idle:
            self._is_idle = is_idle
            for gauge in self.gauges:
                self._rack.set(f"{self.name}/{gauge.name}", 0 if is_idle else None)

    def _take_away(self) -> int:
        """Returns the days that the unit will be away."""
        luck = self._luck
        is_hidden = luck.random() < _HIDDEN_FAILURE_SHARE
        self._found = "open-failure" if self._is_broken else "hidden-failure" if is_hidden else "worn"
        self._rack.maintained(self.name, by="crew", begin=True, note="Taken to the shop")
        maintenances, repairs = 1 + (self._found == "hidden-failure"), self._found != "worn"
        return maintenances * luck.randint(1, 3) + repairs * luck.randint(4, 10)

    def _bring_back(self, days_left: int) -> None:
        is_worn = self._found == "worn"
        action = "adjusted" if is_worn else "replaced"
        note = "Cleaned and realigned" if is_worn else "Replaced the faulty module"
        self._rack.maintained(self.name, by="crew", found=self._found, action=action, note=note)
        self._fit_new_parts(days_left)
        self._found = self._acts_on = None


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
