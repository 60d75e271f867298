"""A user's configuration, rewired to stand-ins, the test's own broker and a database of its own."""

import contextlib
import copy
import math
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_agent.config.load import load_config
from astd_agent.config.model import AssetConfig, Config, Quantity
from astd_agent.testing.arguments import broker_keys, known
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.usual import name_of
from astd_common.errors import InputError
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.timers import SimulatorTimer

ConfigSource = str | Path | Config
UNPLUGGED = "unplugged"


class Wiring:
    """`config` is what the agent is given. It serves from `connect` until `close`."""

    def __init__(
        self,
        equipment: SimulatedEquipment,
        database: Path,
        broker: str | Mapping[str, Any] | None,
        real: Collection[str],
    ) -> None:
        self._equipment, self._database, self._broker, self._real = equipment, database, broker, real
        self._serving = contextlib.ExitStack()
        self._shortest_watch: float | None = None

    def connect(self, source: ConfigSource | None, timer: SimulatorTimer) -> None:
        """With no `source`, it makes new stand-ins for the configuration that it has."""
        if source is not None:
            self._original = (
                source if isinstance(source, Config) else load_config(Path(source), simulated=True)
            )
        config = copy.deepcopy(self._original)
        for name in self._real:
            known("instrument", name, config.instruments)
        mqtt = broker_keys(self._broker, config.mqtt)
        self.close()
        folder = Path(self._serving.enter_context(tempfile.TemporaryDirectory(prefix="astd-stand-ins-")))
        stand_ins = self._equipment.stand_ins(config, folder, self._real, timer=timer)
        lacking = [f"instruments.{name}: {why}" for name, why in stand_ins.left_out.items()]
        if troubles := [*lacking, *stand_ins.problems]:
            raise InputError(
                f"{config.path} cannot be simulated: {'; '.join(troubles)}. "
                "Leave that out of the test's configuration, or name the instrument as real"
            )
        self._stand_ins, self._unplugged = self._serving.enter_context(stand_ins), set[object]()
        instruments = config.instruments | {name: stand_ins.settings(name) for name in stand_ins.servers}
        self.config = replace(config, database=self._database, mqtt=mqtt, instruments=instruments)
        self._names = {name_of(it): it for it in config.quantities.values() if it.role != "running"}
        self.thin(self._shortest_watch)

    def close(self) -> None:
        self._serving.close()

    def asset(self, name: str) -> AssetConfig:
        return self.config.assets[known("asset", name, self.config.assets)]

    def named(self, name: str) -> Quantity:
        asset, _, own = str(name).partition("/")
        if name not in self._names and asset in self.config.assets and own in self.config.signals:
            return self.config.signals[own]
        return self._names[known("parameter or signal", name, self._names)]

    def thin(self, period: float | None) -> bool:
        """Makes no watch faster than `period`. True if that changes `config`."""
        self._shortest_watch, has_changed = period, False
        for key, quantity in self.config.quantities.items():
            before, configured = quantity.watch, self._original.quantities[key].watch
            quantity.watch = configured and max(configured, period or 0.0)
            has_changed |= quantity.watch != before
        return has_changed

    @property
    def thinned_watch(self) -> float | None:
        """None if every watch is as configured."""
        return self._shortest_watch if self.fastest_watch > _fastest_watch(self._original) else None

    @property
    def fastest_watch(self) -> float:
        return _fastest_watch(self.config)

    def set_fault(self, name: str, kind: str | None, count: int | None, delay: float, chance: float) -> None:
        if name not in self._stand_ins.servers:
            why = "it is real" if name in self._real else "nothing is read from it"
            raise InputError(f"{name} cannot be given a fault, as {why}")
        faults, server = self._stand_ins.faults[name], self._stand_ins.servers[name]
        faults.clear()
        if kind == UNPLUGGED:
            server.unplug()
            self._unplugged.add(server)
        elif server in self._unplugged:
            self._unplugged.remove(server)
            server.plug()
        if kind in FAULTS:
            faults.inject(kind, count, delay, chance)


def _fastest_watch(config: Config) -> float:
    return min(quantity.watch or math.inf for quantity in config.quantities.values())
