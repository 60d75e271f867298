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
    """Return `value` as a consumer of MQTT would decode it."""
    message: Message = msgspec.json.decode(encode(value))
    return message


def open_alerts(rack: RackMonitor, asset: str | None) -> list[Message]:
    """Return the open alerts of one asset, or with None those of all assets and of the agent."""
    owners = [(None, rack.alerts), *((name, it.alerts) for name, it in rack.assets.items())]
    return [
        as_message(AlertMessage(agent=rack.config.id, asset=name, **asdict(alert)))
        for name, alerts in owners
        if asset in (None, name)
        for alert in alerts.open
    ]


def stored_readings(database: Path, quantity: Quantity) -> list[Message]:
    """Return a quantity's readings. As in an export, their kind may be "dismissed" or "undone"."""
    readings = []
    events = []
    with Archive(database) as archive:
        for batch in archive.batches():
            for reading in map(asdict, (*batch.readings, *batch.signals)):
                if (reading["asset"], reading.get(quantity.role)) == (quantity.asset, quantity.name):
                    readings.append((batch.epoch, reading))
            events += [event for event in batch.events if event.asset == quantity.asset]
    undone = {event.entry: event.undone_readings for event in events if event.kind == "undone"}
    spans = [span for event in events if event.entry not in undone for span in event.dismissed]
    ranges = [some for ranges in undone.values() for some in ranges]
    for epoch, reading in readings:
        if any(some.epoch == epoch and some.first <= reading["seq"] <= some.last for some in ranges):
            reading["kind"] = "undone"
        elif any(it.parameter == quantity.name and it.since <= reading["time"] <= it.until for it in spans):
            reading["kind"] = "dismissed"
    return [as_message(reading) for _, reading in readings]


class AwaitedAlert:
    """The alert that a run waits for: KIND of any asset, or ASSET/KIND."""

    def __init__(self, kind: str, asset: str | None, rack: RackMonitor | None) -> None:
        """`rack` is None if the agent has yet to start, so that no alert is open."""
        self._kind = kind
        self._asset = asset
        self._earlier: set[str] = set()
        if rack and asset is None:
            owners = {name for name, it in rack.assets.items() if it.alerts.find(kind)}
            # While another asset may still raise it, the run waits for that one.
            self._earlier = owners if len(owners) < len(rack.assets) else set()

    def find(self, rack: RackMonitor, is_run_over: bool = False) -> Message | None:
        """Return the alert if it is open. One that was open before the run counts only at its end."""
        found = [alert for alert in open_alerts(rack, self._asset) if alert["kind"] == self._kind]
        new = [alert for alert in found if alert["asset"] not in self._earlier]
        return next(iter(new or (found if is_run_over else ())), None)
