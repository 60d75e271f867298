"""The rack as a whole: its assets, the agent's own alerts, and the records that they give rise to."""

from collections.abc import Callable, Iterable
from typing import Protocol

import msgspec

from astd_agent.clock import Jump, Timekeeper
from astd_agent.config.model import Config, Quantity
from astd_agent.monitor.alerts import Alerts, Facts
from astd_agent.monitor.asset import AssetMonitor, calibration_ends
from astd_agent.monitor.memory import AlertMemory, AssetMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.reconfiguration import changed_limits, describe_change
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.states import asset_state
from astd_agent.monitor.wording import describe_alert
from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.version import __version__
from astd_common.wire.messages import (
    FEATURES,
    MAX_NOTE,
    AgentStatus,
    AssetState,
    InstrumentHealth,
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    LoggedSignal,
    PeerHistory,
    Record,
    RecordRange,
    SignalState,
    to_time,
)
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

_LINK_FAULTS = (Quality.OFFLINE, Quality.TIMEOUT, Quality.WRONG_INSTRUMENT)


class Recorder(Protocol):
    """Numbers the records of one epoch. `last` is the number of the newest."""

    epoch: str
    last: int

    def append(self, record: Record) -> None:
        """Give the record its number, and keep it."""


class RackMonitor:
    """Hands each record to `log`, and each event to `announce` too.

    Whoever stores the rack takes and resets `changed`, `refreshed` and `has_news`.
    """

    def __init__(
        self,
        config: Config,
        time: Timekeeper,
        alerts: list[AlertMemory],
        log: Recorder,
        announce: Callable[[LoggedEvent], None],
    ) -> None:
        self.config = config
        self.time = time
        self.alerts = Alerts(alerts, None, self, describe_alert)
        self.assets: dict[str, AssetMonitor] = {}
        # Assets with a change that must be stored, and those that only have newer watch readings.
        self.changed: set[str] = set()
        self.refreshed: set[str] = set()
        self.has_news = False
        # Called at each check. It returns the histories that go to the host with that check.
        self.share_wear: Callable[[AssetMonitor], dict[str, PeerHistory] | None] = lambda asset: None
        self._log = log
        self._announce = announce
        self._instruments: dict[str, InstrumentHealth] = {}
        self._signals: dict[str, tuple[float, Reading]] = {}
        self._revision = 0
        self._ids = 0

    def configure(self, config: Config, memories: dict[str, AssetMemory]) -> None:
        """Set up the assets of `config`, each with its memory."""
        self.config = config
        changes = {name: changed_limits(memories[name], asset) for name, asset in config.assets.items()}
        self.assets = {
            name: AssetMonitor(config, it, memories[name], self) for name, it in config.assets.items()
        }
        self._instruments = {name: it for name, it in self._instruments.items() if name in config.instruments}
        self.changed = {name for name, asset in self.assets.items() if asset.memory.checks}
        self.refreshed = set(self.assets)
        self.has_news = True
        for name, asset in self.assets.items():
            if changes[name]:
                text = "; ".join(map(describe_change, changes[name]))[:MAX_NOTE]
                asset.note("limits-changed", self.time.now, text=text, changes=changes[name])
        self.review_serials()

    def holders_of(self, asset_type: str, serial: str) -> list[AssetMonitor]:
        """Return the assets that are said to hold this unit."""
        return [
            it for it in self.assets.values() if (it.config.type, it.memory.serial) == (asset_type, serial)
        ]

    def review_serials(self) -> None:
        """Tell each asset which others are said to hold its unit."""
        for asset in self.assets.values():
            serial = asset.memory.serial
            holders = self.holders_of(asset.config.type, serial) if serial else []
            twins = [other.name for other in holders if other is not asset]
            if twins != asset.twins:
                asset.twins = twins
                asset.review(self.time.now)

    def parameters(self) -> list[tuple[AssetMonitor, ParameterMonitor]]:
        """Return every parameter of the rack, with its asset."""
        return [(asset, it) for asset in self.assets.values() for it in asset.parameters.values()]

    def named(self, name: str) -> AssetMonitor:
        """Return the asset with this name. Raises InputError if there is none."""
        if name not in self.assets:
            raise InputError(f"{self.config.id} has no asset {name!r}; {suggest(name, self.assets)}")
        return self.assets[name]

    def new_id(self) -> str:
        """Return a short name that this rack has never used."""
        self._ids += 1
        return f"{self._log.epoch[:8]}-{self._ids}"

    def alert(self, kind: str, facts: Facts | None) -> None:
        """Raise or update an alert of the agent's own, or with None clear it."""
        if alert := self.alerts.find(kind):
            alert.inherited_message = ""
        self.alerts.set(kind, self.time.now, facts)

    def event(self, kind: str, text: str) -> None:
        """Record an event of the agent's own."""
        self.note(LoggedEvent(seq=0, time=to_time(self.time.now), kind=kind, text=text))

    def note(self, event: LoggedEvent) -> None:
        """Record an event."""
        self._announce(event)
        self._log.append(event)
        if event.asset:
            self.changed.add(event.asset)
        self.has_news = True

    def note_reading(
        self, asset: AssetMonitor, parameter: ParameterMonitor, time: float, sample: Sample, kind: str
    ) -> None:
        """Record a parameter's reading."""
        self._log.append(
            LoggedReading(
                seq=0,
                asset=asset.name,
                parameter=parameter.name,
                time=to_time(time),
                value=sample.reading.value,
                # As plain text, "good" is taken for the default and is not sent.
                quality=sample.reading.quality.value,
                kind=kind,
                uncalibrated=parameter.uncalibrated,
                raw=sample.reading.raw,
                corrected=None if sample.conditions is None else sample.corrected,
            )
        )
        self.refreshed.add(asset.name)

    def last_records(self, count: int, since: float, until: float) -> RecordRange:
        """Return the range of the newest `count` records, which are readings of these times."""
        return RecordRange(
            self._log.epoch, self._log.last - count + 1, self._log.last, to_time(since), to_time(until)
        )

    def note_context(self, quantity: Quantity, reading: Reading) -> None:
        """Take a reading of a signal or of `running`."""
        now = self.time.now
        asset = self.assets[quantity.asset] if quantity.asset else None
        if quantity.role == "signal":
            self._signals[quantity.key] = (now, reading)
            quality = reading.quality.value
            self._log.append(
                LoggedSignal(
                    0, quantity.asset, quantity.name, to_time(now), reading.value, quality, reading.raw
                )
            )
            if asset:
                self.refreshed.add(asset.name)
        elif asset and not asset.memory.in_maintenance and asset.take_running(now, reading):
            self.note_change(asset)

    def last_typed(self, quantity: Quantity) -> Reading:
        """Return the last reading of a parameter that is read by hand."""
        memory = self.assets[quantity.asset or ""].parameters[quantity.name].memory
        if memory.value is None:
            return Reading(None, Quality.NO_VALUE, detail=memory.detail)
        return Reading(memory.value)

    def note_health(self, instrument: str, readings: list[Reading]) -> None:
        """Note whether an instrument has answered any of its queries."""
        is_ok = any(reading.quality not in _LINK_FAULTS for reading in readings)
        known = self._instruments.get(instrument)
        if known is None or known.ok != is_ok:
            detail = None if is_ok else readings[0].detail
            self._instruments[instrument] = InstrumentHealth(ok=is_ok, detail=detail)

    def note_change(self, asset: AssetMonitor) -> None:
        """Have the asset stored and published at the next commit, which comes at once."""
        self.changed.add(asset.name)
        self.has_news = True

    def check(self, asset: AssetMonitor, samples: dict[str, Sample], cause: str) -> None:
        """Judge confirmed readings, and record them with the outcome."""
        now = self.time.now
        entry = asset.memory.last_entry
        # The first check after a reading by hand holds that reading, and the formulas that use it.
        typed = entry.parameters if entry and not entry.readings else []
        for name, sample in samples.items():
            time = sample.time or now
            self.note_reading(asset, asset.parameters[name], time, sample, "check")
            if entry and name in typed:
                entry.readings.append(self.last_records(1, time, time))
        asset.check(now, samples)
        self._log.append(LoggedCheck(0, cause, self.state(asset), self.share_wear(asset)))
        self.note_change(asset)

    def retime(self, jump: Jump) -> None:
        """Follow a clock that was set."""
        way = "forward" if jump.seconds > 0 else "back"
        self.event("clock-jumped", f"{way} by {describe_duration(jump.seconds)}")
        self.alerts.bring_back(self.time.now, jump.moved)
        self._signals = {key: (jump.moved(time), reading) for key, (time, reading) in self._signals.items()}
        for asset in self.assets.values():
            asset.retime(self.time.now, jump)
            self.note_change(asset)

    def state(self, asset: AssetMonitor) -> AssetState:
        """Return the asset's state, under a new revision."""
        self._revision += 1
        state = asset_state(asset, self.time.now)
        state.epoch = self._log.epoch
        state.revision = self._revision
        state.seq = self._log.last
        state.signals = self._signal_states(asset.signals)
        return state

    def status(self) -> AgentStatus:
        """Return the agent's status, without the parts that only the store knows."""
        self._revision += 1
        instruments = {
            name: msgspec.structs.replace(
                health, calibration_due=calibration_ends(self.config.instruments[name])
            )
            for name, health in self._instruments.items()
        }
        return AgentStatus(
            agent=self.config.id,
            status="online",
            version=__version__,
            time=to_time(self.time.now),
            epoch=self._log.epoch,
            revision=self._revision,
            clock="unset" if self.time.is_unset else "ok",
            instruments=instruments,
            assets=list(self.assets),
            alerts=self.alerts.open,
            features=list(FEATURES),
            signals=self._signal_states(self.config.signals.values()),
        )

    def _signal_states(self, signals: Iterable[Quantity]) -> dict[str, SignalState]:
        states = {}
        for signal in signals:
            state = SignalState(unit=signal.source.unit, shared=signal.asset is None)
            if signal.key in self._signals:
                time, reading = self._signals[signal.key]
                state.value = reading.value
                state.quality = reading.quality
                state.detail = reading.detail
                state.time = to_time(time)
            states[signal.name] = state
        return states
