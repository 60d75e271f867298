"""The test kit's copy of a user's configuration, which touches none of its ports, broker or database."""

import contextlib
import copy
import math
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from astd_agent.config.load import load_config
from astd_agent.config.model import Config
from astd_agent.testing.arguments import broker_keys, known
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.wiring import Wiring
from astd_common.errors import InputError
from astd_hw.sim.timers import SimulatorTimer

ConfigSource = str | Path | Config


class Sandbox:
    """Holds the `config` that the agent is given, and the `wiring` that serves it from `open` to `close`."""

    config: Config
    wiring: Wiring

    def __init__(
        self,
        equipment: SimulatedEquipment,
        database: Path,
        broker: str | Mapping[str, Any] | None,
        real: Collection[str],
    ) -> None:
        self._equipment = equipment
        self._database = database
        self._broker = broker
        self._real = real
        self._serving = contextlib.ExitStack()
        self._shortest_watch: float | None = None

    def open(self, source: ConfigSource | None, timer: SimulatorTimer) -> None:
        """Start new stand-ins for a configuration, or with None for the one that it has."""
        if isinstance(source, Config):
            self._original = source
        elif source is not None:
            self._original = load_config(Path(source), simulated=True)
        config = copy.deepcopy(self._original)
        for name in self._real:
            known("instrument", name, config.instruments)
        mqtt = broker_keys(self._broker, config.mqtt)
        self.close()
        folder = Path(self._serving.enter_context(tempfile.TemporaryDirectory(prefix="astd-stand-ins-")))
        wiring = Wiring(self._equipment, config, folder, self._real, timer=timer)
        stand_ins = wiring.stand_ins
        troubles = [f"instruments.{name}: {why}" for name, why in stand_ins.left_out.items()]
        troubles += stand_ins.problems
        if troubles:
            raise InputError(
                f"{config.path} cannot be simulated: {'; '.join(troubles)}. "
                "Leave that out of the test's configuration, or name the instrument as real"
            )
        self._serving.enter_context(stand_ins)
        instruments = config.instruments | {name: stand_ins.settings(name) for name in stand_ins.servers}
        self.wiring = wiring
        self.config = replace(config, database=self._database, mqtt=mqtt, instruments=instruments)
        self.thin_watches(self._shortest_watch)

    def close(self) -> None:
        """Stop the stand-ins, and remove their files."""
        self._serving.close()

    def thin_watches(self, period: float | None) -> bool:
        """Slow each faster watch to `period`, or with None restore all. Return whether `config` changed."""
        self._shortest_watch = period
        has_changed = False
        for key, quantity in self.config.quantities.items():
            configured = self._original.quantities[key].watch
            watch = configured and max(configured, period or 0.0)
            has_changed |= watch != quantity.watch
            quantity.watch = watch
        return has_changed

    @property
    def thinned_watch(self) -> float | None:
        """The period to which the watches are slowed, or None if each is as configured."""
        return self._shortest_watch if self.fastest_watch > _fastest_watch(self._original) else None

    @property
    def fastest_watch(self) -> float:
        """The shortest period of any watch, or infinity if nothing is watched."""
        return _fastest_watch(self.config)


def _fastest_watch(config: Config) -> float:
    return min(quantity.watch or math.inf for quantity in config.quantities.values())
