"""A configuration's equipment wearing in real time, for an agent in another process to read."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from astd_agent.config.model import AssetConfig, Config
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.usual import name_of
from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_hw.sim.dialects import Dialect
from astd_hw.sim.drift import Drift
from astd_hw.sim.room import DailySpell, Room


@dataclass(frozen=True)
class Surroundings:
    """What moves the readings besides wear.

    `room` is a share of the way to the limit per °C, `standby` a share of the day, and `lead_off` in seconds.
    """

    day: float
    room: float | None = None
    standby: float | None = None
    lead_off: float | None = None

    def __post_init__(self) -> None:
        if (self.lead_off or 0) > self.running_time / 2:
            most = describe_duration(self.running_time / 2)
            raise InputError(
                f"--lead-off may last half of a day's running time, {most}; shorten it, or raise --day"
            )

    @property
    def running_time(self) -> float:
        return self.day * (1 - (self.standby or 0))

    def spells_at(self, time: float) -> tuple[bool, bool]:
        """Whether the units are on standby, which ends each day, and whether a lead is off."""
        standby = DailySpell(self.day - self.running_time, self.day, self.day)
        lead_off = DailySpell(self.lead_off or 0, 0.75 * self.running_time, self.day)
        return standby.holds(time), lead_off.holds(time)

    def describe(self) -> Iterator[str]:
        if self.room or self.standby or self.lead_off:
            yield f"A day takes {describe_duration(self.day)}."
        if self.room:
            yield f"Each day the room swings by {Room.daily_swing:g} °C either way, and moves the readings."
        if self.standby:
            yield f"Each day ends with {describe_duration(self.day - self.running_time)} of standby."
        if self.lead_off:
            yield f"Each day a lead is off for {describe_duration(self.lead_off)}."


class LiveRack:
    """Files and manual readings are left as they are. `dialect` is that of the instrument named "sim"."""

    def __init__(
        self,
        config: Config,
        folder: Path,
        drift: Drift,
        surroundings: Surroundings,
        dialect: Dialect | None = None,
    ) -> None:
        self.drift, self.surroundings = drift, surroundings
        self._config, self._started = config, time.monotonic()
        self._equipment = SimulatedEquipment(time.monotonic, drift.seed)
        real = [name for name, one in config.instruments.items() if one.protocol in ("file", "manual")]
        dialects = {"sim": dialect} if dialect else {}
        self.stand_ins = self._equipment.stand_ins(config, folder, real, in_place=True, dialects=dialects)
        if not self.stand_ins.servers:
            raise InputError(
                f"{config.path}: no parameter is read from an instrument that can be simulated; add one"
            )
        self.warnings = [f"{name} is left as it is: {why}" for name, why in self.stand_ins.left_out.items()]
        self.warnings += self.stand_ins.problems + self._equipment.notes
        # Each wearing parameter's name, instrument and drift.
        self.courses: list[tuple[str, str | None, Drift]] = []
        self._wearing: dict[str, list[str]] = {}
        self._spells = (False, False)
        for asset in config.assets.values():
            self._start_wear(asset)
        if surroundings.standby and not any(asset.running for asset in config.assets.values()):
            self.warnings.append("no asset has the key running, so the agent will take standby for a failure")
        if surroundings.room:
            conditions = {
                key
                for asset in config.assets.values()
                for one in asset.parameters.values()
                for key in one.conditions.values()
            }
            for key in sorted(conditions):
                with self._or_warn():
                    self._equipment.shift(key, "room", partial(self._warmth, 1.0))

    def renew(self) -> None:
        self._equipment.renew(key for keys in self._wearing.values() for key in keys)
        self._act_out_spells()

    def follow_the_day(self) -> None:
        """Starts and ends standby and the loose lead, as they fall due."""
        spells = self.surroundings.spells_at(time.monotonic() - self._started)
        if spells != self._spells:
            self._spells = spells
            self._act_out_spells()

    def _start_wear(self, asset: AssetConfig) -> None:
        for parameter in asset.parameters.values():
            if parameter.instrument and parameter.instrument not in self.stand_ins.servers:
                continue
            if name_of(parameter) in self.stand_ins.follows:
                continue
            with self._or_warn():
                drift = self._equipment.wear(parameter.key, self.drift).drift
                self.courses.append((name_of(parameter), parameter.instrument, drift))
                self._wearing.setdefault(asset.name, []).append(parameter.key)
                if share := self.surroundings.room:
                    effect = share * (drift.limit - drift.nominal)
                    self._equipment.shift(parameter.key, "room", partial(self._warmth, effect))

    def _warmth(self, effect: float) -> float:
        return effect * Room(mean=0.0, day=self.surroundings.day).temperature(
            time.monotonic() - self._started
        )

    def _act_out_spells(self) -> None:
        is_idle, is_lead_off = self._spells
        for name, keys in self._wearing.items():
            running = self._config.assets[name].running
            measured = [key for key in keys if self._config.quantities[key].instrument]
            # A unit is never seen to run while it reads 0.
            if running and is_idle:
                with self._or_warn():
                    self._equipment.switch(running.key, False)
            for place, key in enumerate(measured):
                self._equipment.hold(key, _zero if is_idle or (is_lead_off and place == 0) else None)
            if running and not (is_idle or is_lead_off):
                with self._or_warn():
                    self._equipment.switch(running.key, True)

    @contextlib.contextmanager
    def _or_warn(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.warnings.append(str(error))


def _zero() -> float:
    return 0.0
