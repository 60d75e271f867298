"""A simulated rack: units that wear, a meter that reads them, and its agent's configuration."""

import contextlib
import random
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from astd_common.durations import DAY
from astd_host.demo.catalogue import QUICK_RACK, RACKS, TYPES, Gauge
from astd_hw.sim.device import Device
from astd_hw.sim.drift import Drift, Wear
from astd_hw.sim.servers import PtyServer, TcpServer

# A quick unit that nobody maintains stops here, short of its limit, and waits.
_QUICK_WEAR_ENDS = 0.93


class WearingUnit:
    def __init__(self, rack: "Rack", slot: int, name: str, kind: str) -> None:
        self.slot, self.name, self.kind, self.gauges = slot, name, kind, TYPES[kind]
        self.is_broken = False
        self._rack = rack
        self._wear: dict[str, Wear] = {}
        self.renew(used=0.0 if rack.is_quick else 0.5)

    def renew(self, used: float = 0.0) -> None:
        """Fits new parts, each with a life of its own, and up to `used` of it gone."""
        self.is_broken = False
        for gauge in self.gauges:
            luck = self._rack.luck
            life = gauge.life * (1 if self._rack.is_quick else luck.lognormvariate(0, 0.18))
            drift = Drift(
                gauge.shape,
                gauge.nominal,
                gauge.limit,
                life,
                0.004,
                luck.getrandbits(32),
                phase=self._rack.now(),
            )
            self._wear[gauge.name] = Wear(drift, self._rack.now, age=luck.uniform(0, used) * life)

    def wear_out_in(self, seconds: float) -> None:
        """Speeds up the first part's wear so that it nears its limit in that time."""
        name = self.gauges[0].name
        old = self._wear[name]
        start = old.drift.value(old.age)
        self._wear[name] = Wear(Drift("accelerating", start, old.drift.limit, seconds, 0.004), self._rack.now)

    def read(self, gauge: Gauge) -> float:
        self._rack.before_reading(self)
        wear, span = self._wear[gauge.name], gauge.limit - gauge.nominal
        if self.is_broken and gauge is self.gauges[0]:
            return wear() + 1.2 * span
        if self._rack.is_quick and wear.level > _QUICK_WEAR_ENDS:
            return gauge.nominal + _QUICK_WEAR_ENDS * span
        return wear()


class Rack:
    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.is_quick = name, name == QUICK_RACK
        self.config_path, self.database = folder / f"{name}.toml", folder / f"{name}.db"
        self.luck = random.Random(name)
        self.clock: Callable[[], float] = time.time
        self.before_reading: Callable[[WearingUnit], None] = lambda unit: None
        self.units: dict[str, WearingUnit] = {}
        self._address = ""

    def now(self) -> float:
        return self.clock()

    def switch_on(self, stack: contextlib.ExitStack) -> None:
        """The units start to age, and the meter answers until `stack` closes."""
        self.units = {
            name: WearingUnit(self, slot, name, kind)
            for slot, (name, kind) in enumerate(RACKS[self.name].items(), 1)
        }
        gauges = [(unit, gauge) for unit in self.units.values() for gauge in unit.gauges]
        device = Device({_query(unit, gauge): _reader(unit, gauge) for unit, gauge in gauges})
        server = (
            PtyServer(device, self.database.with_suffix(".tty"))
            if self.is_quick
            else TcpServer(device, port=0)
        )
        self._address = stack.enter_context(server).address

    def configure(self, broker: str | None) -> None:
        """With no broker, it is the configuration for the simulated years."""
        calibration = datetime.fromtimestamp(time.time() + (20 + 40 * len(self.name)) * DAY, UTC).date()
        lines = ["[agent]", f'id = "{self.name}"']
        lines += ["[mqtt]", f'url = "{broker}"', 'protocol = "3.1.1"'] if broker else ['commit_every = "1y"']
        lines += ["[instruments.dmm]", f'address = "{self._address}"', f"calibration_due = {calibration}"]
        timing = ("500ms", "4s", "1s") if self.is_quick else ("1d", "90d", "14d")
        watch = "250ms" if self.is_quick else "1min" if broker else "4d"
        for unit in self.units.values():
            lines += [f"[assets.{unit.name}]", f'type = "{unit.kind}"']
            keys = ("min_interval", "max_interval", "lead_time")
            lines += [f'{key} = "{value}"' for key, value in zip(keys, timing, strict=True)]
            for gauge in unit.gauges:
                lines += [
                    f"[assets.{unit.name}.parameters.{gauge.name}]",
                    'instrument = "dmm"',
                    f'query = "{_query(unit, gauge)}"',
                    f'unit = "{gauge.unit}"',
                    f"nominal = {gauge.nominal}",
                    f"{'upper' if gauge.limit > gauge.nominal else 'lower'} = {gauge.limit}",
                    f'expected_life = "{gauge.life:.0f}s"',
                    f'watch = "{watch}"',
                ]
        self.config_path.write_text("\n".join(lines) + "\n")


def _query(unit: WearingUnit, gauge: Gauge) -> str:
    return f"MEAS? (@{unit.slot}0{unit.gauges.index(gauge) + 1})"


def _reader(unit: WearingUnit, gauge: Gauge) -> Callable[[], float]:
    return lambda: unit.read(gauge)
