"""Years of a rack's life on a virtual clock: a room, units that wear, and a crew that answers alerts."""

import math
import random
import threading
import time

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, YEAR
from astd_common.wire.messages import Finding, to_time
from astd_host.demo import catalogue
from astd_host.demo.catalogue import NOISE, DemoAsset
from astd_host.store import Calibration

DAYS = 4 * 365
_SUDDEN_FAILURES_A_DAY = 1 / (9 * 365)
_HIDDEN_FAILURE_SHARE = 0.15
# The standard deviation of the logarithm of a unit's life.
_LIFE_SPREAD = 0.18
# The wear of a unit that has failed suddenly.
_BROKEN_WEAR = 1.4
# In these last days no unit fails by chance.
_CALM_DAYS = 250

# Days before the end. A failure must be read before it, and the watch takes four days.
_LEAD_FALLS_OFF = 45
_LEAD_IS_BACK = 40
_UNIT_IS_SHELVED = 20
_SUPPLY_FAILS = 6

# The share of its life at which each of these ends the history, so that nothing else is wrong with it.
_FINAL_AGES = {
    catalogue.JUST_DUE: 0.94,
    catalogue.IN_THE_SHOP: 0.6,
    catalogue.JUST_FAILED: 0.5,
    catalogue.FALSE_ALARM: 0.5,
    catalogue.LEAD_IS_OFF: 0.4,
    catalogue.MOVED_FROM: 0.35,
}
# Their last wear cycle is the first that begins within this many usual lives of the end.
_LAST_CYCLE_LIVES = 1.7
_SPARE_SERIAL = "SN90210"


def live_through_history(rack: SimulatedRack, stop: threading.Event) -> None:
    """Run a rack for DAYS on its virtual clock, or until `stop` is set."""
    luck = random.Random(rack.id)
    slots = catalogue.slots_of(rack.id)
    units = [_UnitLife(rack, slot, luck) for slot in slots]
    moves = {
        f"{slot.asset}/{parameter.name}": parameter.per_degree
        for slot in slots
        for parameter in slot.parameters
        if parameter.per_degree
    }
    if moves:
        rack.room(catalogue.INLET, daily=2, yearly=5, moves=moves)
    for slot in slots:
        rack.unit(slot.asset, slot.first_serial, by="crew")
    for days_left in range(DAYS, 0, -1):
        if stop.is_set():
            return
        for unit in units:
            unit.begin_day(days_left)
        rack.run(DAY)


class _UnitLife:
    """One unit's years. The crew takes it to the shop some days after each alert, and brings it back."""

    def __init__(self, rack: SimulatedRack, slot: DemoAsset, luck: random.Random) -> None:
        self._rack = rack
        self._slot = slot
        self._asset = slot.asset
        self._luck = luck
        # What the shop finds, while the unit is there.
        self._found: Finding | None = None
        # The days left when the crew next takes it away or brings it back.
        self._crew_comes: int | None = None
        self._is_broken = False
        self._is_idle = False
        self._is_last_cycle = False
        self._fit_new_parts(DAYS, most_used=0.5)

    def begin_day(self, days_left: int) -> None:
        """Let chance and the crew act on the unit."""
        if self._is_last_cycle:
            self._follow_the_script(days_left)
            return
        if self._slot == catalogue.STANDBY:
            self._set_idle(days_left % 90 < 60)
        elif days_left > _CALM_DAYS and self._luck.random() < _SUDDEN_FAILURES_A_DAY:
            self._break()
        is_due = any(alert["kind"] == "maintenance-due" for alert in self._rack.alerts(self._asset))
        if self._crew_comes is None and is_due:
            self._crew_comes = days_left - self._luck.randint(3, 10)
        if self._crew_comes != days_left:
            return
        if self._found:
            self._bring_back(days_left)
        else:
            self._take_away(days_left)

    def _fit_new_parts(self, days_left: int, most_used: float = 0.0) -> None:
        """Give each parameter a new life, of which a random share of up to `most_used` is gone."""
        time_left = days_left * DAY
        usual_life = self._slot.parameters[0].life
        self._is_last_cycle = self._slot in _FINAL_AGES and time_left < _LAST_CYCLE_LIVES * usual_life
        for parameter in self._slot.parameters:
            if self._is_last_cycle:
                factor = time_left / _FINAL_AGES[self._slot] / usual_life
            else:
                factor = self._luck.lognormvariate(0, _LIFE_SPREAD)
            life = parameter.life * factor
            age = self._luck.uniform(0, most_used) * life
            self._rack.wear(f"{self._asset}/{parameter.name}", life, parameter.shape, noise=NOISE, age=age)
        self._is_broken = False
        self._is_idle = False

    def _follow_the_script(self, days_left: int) -> None:
        """Bring about what the catalogue says of this unit's last weeks."""
        today = (self._slot, days_left)
        if today == (catalogue.JUST_FAILED, _SUPPLY_FAILS):
            self._break()
        elif today == (catalogue.IN_THE_SHOP, 1):
            self._take_away(days_left)
        elif today == (catalogue.LEAD_IS_OFF, 1):
            # An open circuit.
            self._rack.set(f"{self._asset}/resistance", math.inf)
        elif today == (catalogue.FALSE_ALARM, _LEAD_FALLS_OFF):
            self._rack.set(f"{self._asset}/voltage", 0)
        elif today == (catalogue.FALSE_ALARM, _LEAD_IS_BACK):
            self._rack.set(f"{self._asset}/voltage", None)
            self._rack.dismiss(self._asset, by="crew", note="The lead had fallen off; the supply is sound")
        elif today == (catalogue.MOVED_FROM, _UNIT_IS_SHELVED):
            note = f"Taken out for {catalogue.NEW_RACK}"
            self._rack.maintained(self._asset, by="crew", action="replaced", serial=_SPARE_SERIAL, note=note)

    def _break(self) -> None:
        self._is_broken = True
        parameter = self._slot.parameters[0]
        self._rack.set(f"{self._asset}/{parameter.name}", parameter.value_at(_BROKEN_WEAR))

    def _set_idle(self, is_idle: bool) -> None:
        if is_idle != self._is_idle:
            self._is_idle = is_idle
            for parameter in self._slot.parameters:
                self._rack.set(f"{self._asset}/{parameter.name}", 0 if is_idle else None)

    def _take_away(self, days_left: int) -> None:
        """Take the unit to the shop, and decide what is found there and when it comes back."""
        has_hidden_failure = self._luck.random() < _HIDDEN_FAILURE_SHARE
        maintenance_days = self._luck.randint(1, 3)
        repair_days = self._luck.randint(4, 10)
        if self._is_broken:
            self._found = "open-failure"
            days_away = repair_days + maintenance_days
        elif has_hidden_failure:
            # The failure is found in a maintenance, which is done again after the repair.
            self._found = "hidden-failure"
            days_away = repair_days + 2 * maintenance_days
        else:
            self._found = "worn"
            days_away = maintenance_days
        self._crew_comes = days_left - days_away
        self._rack.maintained(self._asset, by="crew", begin=True, note="Taken to the shop")

    def _bring_back(self, days_left: int) -> None:
        is_worn = self._found == "worn"
        action = "adjusted" if is_worn else "replaced"
        note = "Cleaned and realigned" if is_worn else "Replaced the faulty module"
        self._rack.maintained(self._asset, by="crew", found=self._found, action=action, note=note)
        self._fit_new_parts(days_left)
        self._found = None
        self._crew_comes = None


def calibrations(rack: str) -> list[Calibration]:
    """Return the records of a rack's meter, which went for calibration twice a year."""
    luck = random.Random(rack)
    records = []
    for half_years in range(1, 2 * DAYS // 365):
        sent = time.time() - half_years * YEAR / 2 + luck.uniform(0, 40) * DAY
        is_rejected = luck.random() < 0.2
        days_away = luck.uniform(6, 12)
        if is_rejected:
            days_away += luck.uniform(15, 30)
        record = Calibration(
            agent=rack,
            instrument="dmm",
            type="multimeter",
            sent=to_time(sent),
            returned=to_time(sent + days_away * DAY),
            outcome="rejected" if is_rejected else "passed",
        )
        records.append(record)
    return records
