"""A made-up rack. Each record follows from its number, so that any can be sent again without being kept."""

import random
from datetime import datetime, timedelta
from typing import NamedTuple

from astd_common.durations import DAY
from astd_common.version import __version__
from astd_common.wire.messages import (
    AgentStatus,
    Alert,
    AssetState,
    Head,
    Life,
    LogBatch,
    LoggedReading,
    ParameterState,
    to_time,
)

WATCH_SECONDS = 10

_NOMINAL = 5.0
_LIMIT = 6.0
_MAINTAIN_AT = 0.8
_TYPES = ("transmitter", "receiver", "amplifier", "power-supply")
_NOISE = [random.Random(index).gauss(0, 0.004) for index in range(1009)]


class Shape(NamedTuple):
    """What the racks of one run have in common. `readings` is the most that any of them has."""

    assets: int
    parameters: int
    readings: int
    epoch: str
    end: float


class MadeUpRack:
    def __init__(self, name: str, shape: Shape, seed: int) -> None:
        self.name = name
        self.sent = 0
        self._shape = shape
        self._revision = 0
        chance = random.Random(f"{seed}/{name}")
        self._series = [
            (f"unit-{asset + 1}", f"parameter-{parameter + 1}", chance.uniform(0, 0.81))
            for asset in range(shape.assets)
            for parameter in range(shape.parameters)
        ]
        self._step = timedelta(milliseconds=max(1000 * WATCH_SECONDS // len(self._series), 1))
        self._start = to_time(shape.end) - shape.readings * self._step

    def batch(self, first: int, last: int) -> LogBatch:
        """Return the records with these numbers, both included."""
        time = self._start + first * self._step
        readings = []
        for seq in range(first, last + 1):
            asset, parameter, level = self._series[(seq - 1) % len(self._series)]
            value = round(_NOMINAL + (_LIMIT - _NOMINAL) * level + _NOISE[seq % len(_NOISE)], 6)
            readings.append(LoggedReading(seq, asset, parameter, time, value))
            time += self._step
        return LogBatch(agent=self.name, epoch=self._shape.epoch, first=first, last=last, readings=readings)

    def status(self, now: float) -> AgentStatus:
        self._revision += 1
        return AgentStatus(
            agent=self.name,
            status="online",
            version=__version__,
            time=to_time(now),
            epoch=self._shape.epoch,
            revision=self._revision,
            log=[Head(self._shape.epoch, self.sent)],
            assets=[asset for asset, _, _ in self._series[:: self._shape.parameters]],
        )

    def states(self, now: float) -> list[AssetState]:
        self._revision += 1
        return [self._state(index, to_time(now)) for index in range(self._shape.assets)]

    def _state(self, index: int, now: datetime) -> AssetState:
        first = index * self._shape.parameters
        own = self._series[first : first + self._shape.parameters]
        checked = to_time(self._shape.end)
        parameters = {name: _parameter(level, checked) for _, name, level in own}
        due = [name for name, parameter in parameters.items() if parameter.due]
        alert = Alert(kind="maintenance-due", since=checked, message="Simulated wear.", parameters=due)
        return AssetState(
            agent=self.name,
            asset=own[0][0],
            type=_TYPES[index % len(_TYPES)],
            time=now,
            status="maintenance-due" if due else "ok",
            maintenance_due=bool(due),
            last_check=checked,
            next_check=checked + timedelta(days=7),
            parameters=parameters,
            alerts=[alert] if due else [],
            epoch=self._shape.epoch,
            revision=self._revision,
        )


def _parameter(level: float, checked: datetime) -> ParameterState:
    rate = 0.001
    days = (1 - level) / rate
    return ParameterState(
        value=round(_NOMINAL + (_LIMIT - _NOMINAL) * level, 6),
        unit="V",
        quality="good",
        u=round(level, 4),
        rate_per_day=rate,
        model="double",
        life_days=Life(round(0.7 * days), round(days), round(1.5 * days)),
        time=checked,
        due=level >= _MAINTAIN_AT,
        due_at=checked + timedelta(seconds=round(max(_MAINTAIN_AT - level, 0) / rate * DAY)),
        nominal=_NOMINAL,
        upper=_LIMIT,
        cycle_start=checked - timedelta(seconds=round(level / rate * DAY)),
    )
