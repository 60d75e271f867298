"""A configuration's equipment wearing in real time, for an agent in another process to read."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from astd_agent.config.model import AssetConfig, Config, ParameterConfig
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.usual import name_of
from astd_agent.testing.wiring import Wiring
from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_hw.sim.dialects import Dialect
from astd_hw.sim.drift import Drift
from astd_hw.sim.room import DailySpell, Room

# A lead is back after this share of each day's running time.
_LEAD_IS_BACK = 0.75


class Spells(NamedTuple):
    """Which of the daily disturbances are under way."""

    is_standby: bool = False
    is_lead_off: bool = False


class WearingParameter(NamedTuple):
    """A parameter that wears. One that comes from a formula has no instrument."""

    name: str
    instrument: str | None
    drift: Drift


@dataclass(frozen=True)
class Surroundings:
    """What moves the readings besides wear."""

    # The length of a simulated day, in seconds.
    day: float
    # What 1 °C adds to a reading, as a share of the way to its limit.
    room: float | None = None
    # The share of each day, at its end, that the units spend on standby.
    standby: float | None = None
    # The seconds of each day for which a lead is off.
    lead_off: float | None = None

    def __post_init__(self) -> None:
        if (self.lead_off or 0) > self.running_time / 2:
            most = describe_duration(self.running_time / 2)
            raise InputError(
                f"--lead-off may last half of a day's running time, {most}; shorten it, or raise --day"
            )

    @property
    def running_time(self) -> float:
        """The seconds of each day for which the units run."""
        return self.day * (1 - (self.standby or 0))

    def spells_at(self, time: float) -> Spells:
        """Return the disturbances that are under way, `time` seconds after the start."""
        standby = DailySpell(self.day - self.running_time, self.day, self.day)
        lead_off = DailySpell(self.lead_off or 0, _LEAD_IS_BACK * self.running_time, self.day)
        return Spells(standby.holds(time), lead_off.holds(time))

    def describe(self) -> Iterator[str]:
        """Yield a sentence for each disturbance."""
        if self.room or self.standby or self.lead_off:
            yield f"A day takes {describe_duration(self.day)}."
        if self.room:
            yield f"Each day the room swings by {Room.daily_swing:g} °C either way, and moves the readings."
        if self.standby:
            yield f"Each day ends with {describe_duration(self.day - self.running_time)} of standby."
        if self.lead_off:
            yield f"Each day a lead is off for {describe_duration(self.lead_off)}."


class LiveRack:
    """The equipment of `astd-sim serve`, on which every parameter wears with the same `drift`.

    Files and manual readings are left as they are. `dialect` is that of the instrument named "sim".
    """

    def __init__(
        self,
        config: Config,
        folder: Path,
        drift: Drift,
        surroundings: Surroundings,
        dialect: Dialect | None = None,
    ) -> None:
        self.drift = drift
        self.surroundings = surroundings
        self._config = config
        self._started = time.monotonic()
        self._equipment = SimulatedEquipment(time.monotonic, drift.seed)
        real = [name for name, one in config.instruments.items() if one.protocol in ("file", "manual")]
        dialects = {"sim": dialect} if dialect else {}
        self._wiring = Wiring(self._equipment, config, folder, real, in_place=True, dialects=dialects)
        self.stand_ins = self._wiring.stand_ins
        if not self.stand_ins.servers:
            raise InputError(
                f"{config.path}: no parameter is read from an instrument that can be simulated; add one"
            )
        self.warnings = [f"{name} is left as it is: {why}" for name, why in self.stand_ins.left_out.items()]
        self.warnings += self.stand_ins.problems + self._equipment.notes
        self.wearing: list[WearingParameter] = []
        # The keys of the same parameters, by asset.
        self._wearing_keys: dict[str, list[str]] = {}
        self._spells = Spells()
        for asset in config.assets.values():
            self._start_wear(asset)
        if surroundings.standby and not any(asset.running for asset in config.assets.values()):
            self.warnings.append("no asset has the key running, so the agent will take standby for a failure")
        if surroundings.room:
            self._let_conditions_measure_the_room()

    def renew(self) -> None:
        """Start all wear again, as a maintenance would."""
        for keys in self._wearing_keys.values():
            self._equipment.renew(keys)
        self._apply_spells()

    def follow_the_day(self) -> None:
        """Start and end standby and the loose lead, as their times come."""
        spells = self.surroundings.spells_at(time.monotonic() - self._started)
        if spells != self._spells:
            self._spells = spells
            self._apply_spells()

    def _start_wear(self, asset: AssetConfig) -> None:
        for parameter in filter(self._can_wear, asset.parameters.values()):
            with self._errors_as_warnings():
                drift = self._equipment.wear(parameter.key, self.drift).drift
                self.wearing.append(WearingParameter(name_of(parameter), parameter.instrument, drift))
                self._wearing_keys.setdefault(asset.name, []).append(parameter.key)
                if self.surroundings.room:
                    per_degree = self.surroundings.room * (drift.limit - drift.nominal)
                    self._wiring.follow_room(parameter.key, per_degree, self._room_swing)

    def _can_wear(self, parameter: ParameterConfig) -> bool:
        """Return whether a parameter is simulated, and has a number of its own."""
        is_simulated = not parameter.instrument or parameter.instrument in self.stand_ins.servers
        return is_simulated and name_of(parameter) not in self.stand_ins.follows

    def _let_conditions_measure_the_room(self) -> None:
        conditions: set[str] = set()
        for asset in self._config.assets.values():
            for parameter in asset.parameters.values():
                conditions.update(parameter.conditions.values())
        for key in sorted(conditions):
            with self._errors_as_warnings():
                self._wiring.follow_room(key, 1.0, self._room_swing)

    def _room_swing(self) -> float:
        """Return by how many °C the room is above its mean now."""
        room = Room(mean=0.0, day=self.surroundings.day)
        return room.temperature(time.monotonic() - self._started)

    def _apply_spells(self) -> None:
        """Make each unit read as the spells say: 0 on standby, and 0 for its first lead while that is off."""
        is_standby, is_lead_off = self._spells
        for name, keys in self._wearing_keys.items():
            running = self._config.assets[name].running
            measured = [key for key in keys if self._config.quantities[key].instrument]
            # It stops before its readings fall and starts after they rise, so it never runs at 0.
            if running and is_standby:
                with self._errors_as_warnings():
                    self._equipment.switch(running.key, runs=False)
            for key in measured:
                reads_zero = is_standby or (is_lead_off and key == measured[0])
                self._equipment.hold(key, _zero if reads_zero else None)
            if running and not is_standby and not is_lead_off:
                with self._errors_as_warnings():
                    self._equipment.switch(running.key, runs=True)

    @contextlib.contextmanager
    def _errors_as_warnings(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.warnings.append(str(error))


def _zero() -> float:
    return 0.0
