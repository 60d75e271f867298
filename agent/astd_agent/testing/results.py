"""What a test gets back from a simulated rack. Messages are dicts, as a consumer of MQTT sees them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import asdict

from astd_agent.config.model import Quantity
from astd_agent.monitor.rack import RackMonitor
from astd_agent.store.archive import Archive
from astd_common.durations import describe_duration
from astd_common.wire.messages import AlertMessage, encode

Message = dict[str, Any]


@dataclass(frozen=True)
class RunResult:
    """True if the run stopped for its `until`. `thinned_watch` is None if the watch ran as configured."""

    seconds: float
    reached: bool
    alert: Message | None
    thinned_watch: float | None

    def __bool__(self) -> bool:
        return self.reached

    def __str__(self) -> str:
        text = f"ran {describe_duration(self.seconds)}"
        if self.alert:
            text += f", until {self.alert['kind']}"
        if self.thinned_watch:
            text += f", with the watch thinned to every {describe_duration(self.thinned_watch)}"
        return text


def as_message(value: object) -> Message:
    message: Message = msgspec.json.decode(encode(value))
    return message


def open_alerts(rack: RackMonitor, asset: str | None) -> list[Message]:
    owners = [(None, rack.alerts), *((name, it.alerts) for name, it in rack.assets.items())]
    return [
        as_message(AlertMessage(agent=rack.config.id, asset=name, **asdict(alert)))
        for name, alerts in owners
        if asset in (None, name)
        for alert in alerts.open
    ]


def stored_readings(database: Path, quantity: Quantity) -> list[Message]:
    with Archive(database) as archive:
        records = (asdict(one) for it in archive.batches() for one in (*it.readings, *it.signals))
        wanted = (quantity.asset, quantity.name)
        return [as_message(it) for it in records if (it["asset"], it.get(quantity.role)) == wanted]
