"""Connects a configuration to simulated equipment, for the test kit and for `astd-sim serve` alike."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from astd_agent.config.model import AssetConfig, Config, Quantity
from astd_agent.testing.arguments import known
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.usual import name_of
from astd_common.errors import InputError
from astd_hw.sim.faults import FAULTS

UNPLUGGED = "unplugged"


class Wiring:
    """A stand-in for each instrument but the `real` ones, which answers with what the equipment reads.

    They serve inside `with wiring.stand_ins`. `folder` and `options` are those of StandIns.
    """

    def __init__(
        self,
        equipment: SimulatedEquipment,
        config: Config,
        folder: Path,
        real: Collection[str],
        **options: Any,
    ) -> None:
        self.stand_ins = equipment.stand_ins(config, folder, real, **options)
        self._equipment = equipment
        self._config = config
        self._real = real
        self._unplugged: set[object] = set()
        self._quantities = {
            name_of(quantity): quantity
            for quantity in config.quantities.values()
            if quantity.role != "running"
        }

    def asset(self, name: str) -> AssetConfig:
        """Return the asset of that name, or raise an InputError that lists the assets."""
        return self._config.assets[known("asset", name, self._config.assets)]

    def named(self, name: str) -> Quantity:
        """Return "ASSET/PARAMETER", "ASSET/SIGNAL" or a signal of the rack, which any asset may name too."""
        asset, _, signal = str(name).partition("/")
        if name not in self._quantities and asset in self._config.assets and signal in self._config.signals:
            return self._config.signals[signal]
        return self._quantities[known("parameter or signal", name, self._quantities)]

    def follow_room(
        self, key: str, factor: float, swing: Callable[[], float], sensor: str | None = None
    ) -> None:
        """Add `factor` times the room's `swing` to a reading.

        With a `sensor`, the reading follows that signal instead, also while a test sets or plays it.
        """
        equipment = self._equipment

        def effect() -> float:
            return factor * (equipment.departure(sensor, otherwise=swing) if sensor else swing())

        equipment.shift(key, sensor or "room", effect)

    def set_fault(self, name: str, kind: str | None, count: int | None, delay: float, chance: float) -> None:
        """Give an instrument's stand-in a fault in place of any that it has. None makes it sound."""
        if name not in self.stand_ins.servers:
            why = "it is real" if name in self._real else "nothing is read from it"
            raise InputError(f"{name} cannot be given a fault, as {why}")
        server = self.stand_ins.servers[name]
        faults = self.stand_ins.faults[name]
        faults.clear()
        if kind == UNPLUGGED:
            server.unplug()
            self._unplugged.add(server)
        elif server in self._unplugged:
            self._unplugged.remove(server)
            server.plug()
        if kind in FAULTS:
            faults.inject(kind, count, delay, chance)
