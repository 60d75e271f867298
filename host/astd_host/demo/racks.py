"""Runs the demo's three kinds of rack through the test kit: the quick one, the old ones and the new one."""

import random
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

from astd_agent.testing import SimulatedRack
from astd_common.durations import LONGEST
from astd_common.wire.messages import AssetState
from astd_host.demo import catalogue
from astd_host.demo.catalogue import LEARNT, MOVED_FROM, MOVED_TO, NOISE
from astd_host.demo.configs import write_config
from astd_host.demo.history import DAYS, live_through_history
from astd_host.store import Store

# The unit whose past is learnt was read each month for this long, and has worn this far.
_LEARNT_MONTHS = 14
_LEARNT_WEAR = 0.62
_SHELF_POLL_SECONDS = 0.5


class DemoRacks:
    """Each `run` takes a thread of its own, and lasts until `stop` is set."""

    def __init__(self, folder: Path, broker: str, store: Store, stop: threading.Event) -> None:
        # The racks that have reached the present, and have sent their past.
        self.ready: set[str] = set()
        self._folder = folder
        self._broker = broker
        self._store = store
        self._stop = stop
        # One rack at a time lives through its years, so that the first of them soon shows on the dashboard.
        self._history_turn = threading.Lock()

    def run(self, name: str) -> None:
        """Run the rack of that name."""
        if name == catalogue.QUICK_RACK:
            self._run_quick_rack(name)
        elif name == catalogue.NEW_RACK:
            self._run_new_rack(name)
        else:
            self._run_old_rack(name)

    def _run_quick_rack(self, name: str) -> None:
        with self._open(write_config(name, self._folder), age=timedelta()) as rack:
            for slot in catalogue.slots_of(name):
                for parameter in slot.parameters:
                    rack.wear(f"{slot.asset}/{parameter.name}", parameter.life, parameter.shape, noise=NOISE)
            self._enter_the_present(rack)
            self.ready.add(name)
            self._hold_units_that_are_due(rack)

    def _run_old_rack(self, name: str) -> None:
        config = write_config(name, self._folder, is_history=True)
        with self._open(config, age=timedelta(days=DAYS, minutes=1)) as rack:
            rack.cut_link()
            with self._history_turn:
                live_through_history(rack, self._stop)
            if self._stop.is_set():
                return
            self._enter_the_present(rack)
            if name == catalogue.SILENT_RACK:
                rack.cut_power()
                self.ready.add(name)
            else:
                self.ready.add(name)
                rack.run(LONGEST, until=self._stop.is_set)

    def _run_new_rack(self, name: str) -> None:
        """Start a rack whose units are part worn: one comes from the shelf, and one has records in a file."""
        shelved = self._wait_for_the_shelved_unit()
        if shelved is None:
            return
        with self._open(write_config(name, self._folder), age=timedelta(minutes=1)) as rack:
            (parameter,) = LEARNT.parameters
            rack.set(f"{LEARNT.asset}/{parameter.name}", parameter.value_at(_LEARNT_WEAR))
            self._enter_the_present(rack)
            _put_in(rack, MOVED_TO.asset, shelved)
            rack.unit(LEARNT.asset, LEARNT.first_serial, by="crew")
            rack.learn(LEARNT.asset, _write_old_records(self._folder))
            self.ready.add(name)
            rack.run(LONGEST, until=self._stop.is_set)

    def _open(self, config: Path, age: timedelta) -> SimulatedRack:
        """Return a rack whose virtual clock starts `age` before now."""
        broker = {"url": self._broker, "protocol": "3.1.1"}
        return SimulatedRack(config, start=datetime.now(UTC) - age, broker=broker)

    def _enter_the_present(self, rack: SimulatedRack) -> None:
        rack.restart(write_config(rack.id, self._folder), real_clock=True)
        rack.restore_link()

    def _wait_for_the_shelved_unit(self) -> AssetState | None:
        """Return the moving unit's last state once the host has it on the shelf, or None if stopped first."""
        while not self._stop.wait(_SHELF_POLL_SECONDS):
            if MOVED_FROM.rack not in self.ready:
                continue
            for unit in self._store.units.find(MOVED_FROM.first_serial):
                if not unit.slots:
                    return self._store.units.last_state(unit.stays[-1])
        return None

    def _hold_units_that_are_due(self, rack: SimulatedRack) -> None:
        """Run the quick rack. A unit that falls due stops wearing, or it would fail within seconds."""
        held: set[str] = set()

        def due() -> set[str]:
            return {alert["asset"] for alert in rack.alerts() if alert["kind"] == "maintenance-due"}

        while not self._stop.is_set():
            # A maintenance lets go of the held values.
            for asset in due() - held:
                for name, parameter in rack.state(asset)["parameters"].items():
                    rack.set(f"{asset}/{name}", parameter["value"])
            held.clear()
            held.update(due())
            rack.run(LONGEST, until=lambda: self._stop.is_set() or due() != held)


def _put_in(rack: SimulatedRack, asset: str, shelved: AssetState) -> None:
    """Put a unit from the shelf into a slot, and record that as the manual says."""
    rack.pause(asset, "1h", by="crew")
    for name, parameter in shelved.parameters.items():
        rack.set(f"{asset}/{name}", parameter.value)
    rack.maintained(asset, renew=False, by="crew", action="replaced", serial=shelved.serial)
    rack.resume(asset, by="crew")


def _write_old_records(folder: Path) -> Path:
    """Write the readings that the crew took each month before the rack had an agent, and return the path."""
    luck = random.Random(LEARNT.first_serial)
    (parameter,) = LEARNT.parameters
    lines = [f"date,{parameter.name} ({parameter.unit})"]
    for months_ago in range(_LEARNT_MONTHS, 0, -1):
        day = datetime.now(UTC) - timedelta(days=30 * months_ago)
        wear = _LEARNT_WEAR * (1 - months_ago / _LEARNT_MONTHS) + luck.gauss(0, NOISE)
        lines.append(f"{day:%Y-%m-%d},{parameter.value_at(wear):.5f}")
    path = folder / "old-records.csv"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
