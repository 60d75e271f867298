"""The rack as a whole: its assets, the agent's own alerts, and the records that they give rise to."""

from collections.abc import Callable, Iterable

import msgspec

from astd_agent.clock import Timekeeper
from astd_agent.config.model import Config, Quantity
from astd_agent.monitor.alerts import Alerts
from astd_agent.monitor.asset import AssetMonitor, calibration_ends
from astd_agent.monitor.memory import AssetMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.sample import Sample
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.version import __version__
from astd_common.wire.messages import (
    FEATURES,
    AgentStatus,
    Alert,
    AssetState,
    InstrumentHealth,
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    LoggedSignal,
    Record,
    SignalState,
    to_time,
)
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading

_LINK_FAULTS = (Quality.OFFLINE, Quality.TIMEOUT, Quality.WRONG_INSTRUMENT)


class RackMonitor:
    """Hands each record to `record`, and each event to `announce` too.

    Whoever stores the rack takes and resets `changed`, `refreshed` and `has_news`.
    """

    def __init__(
        self,
        config: Config,
        time: Timekeeper,
        epoch: str,
        alerts: list[Alert],
        record: Callable[[Record], None],
        announce: Callable[[LoggedEvent], None],
    ) -> None:
        self.config, self.time = config, time
        self.alerts = Alerts(alerts, None, self.note, self._new_alert_id)
        self.assets: dict[str, AssetMonitor] = {}
        # Assets with a change that must be stored, and those that only have newer watch readings.
        self.changed: set[str] = set()
        self.refreshed: set[str] = set()
        self.has_news = False
        self._epoch, self._record, self._announce = epoch, record, announce
        self._instruments: dict[str, InstrumentHealth] = {}
        self._signals: dict[str, tuple[float, Reading]] = {}
        self._revision = 0

    def _new_alert_id(self) -> str:
        self._revision += 1
        return f"{self._epoch[:8]}-{self._revision}"

    def configure(self, config: Config, memories: dict[str, AssetMemory]) -> None:
        self.config = config
        self.assets = {
            name: AssetMonitor(config, asset, memories[name], self.note, self._new_alert_id)
            for name, asset in config.assets.items()
        }
        self._instruments = {name: it for name, it in self._instruments.items() if name in config.instruments}
        self.changed = {name for name, asset in self.assets.items() if asset.memory.checks}
        self.refreshed, self.has_news = set(self.assets), True

    def parameters(self) -> list[tuple[AssetMonitor, ParameterMonitor]]:
        return [(asset, it) for asset in self.assets.values() for it in asset.parameters.values()]

    def named(self, name: str) -> AssetMonitor:
        if name not in self.assets:
            raise InputError(f"{self.config.id} has no asset {name!r}; {suggest(name, self.assets)}")
        return self.assets[name]

    def alert(self, kind: str, message: str | None) -> None:
        """Raises an alert of the agent's own, or with no message clears it."""
        self.alerts.set(kind, self.time.now, message)

    def event(self, kind: str, text: str) -> None:
        self.note(LoggedEvent(seq=0, time=to_time(self.time.now), kind=kind, text=text))

    def note(self, event: LoggedEvent) -> None:
        self._announce(event)
        self._record(event)
        if event.asset:
            self.changed.add(event.asset)
        self.has_news = True

    def note_reading(
        self, asset: AssetMonitor, parameter: ParameterMonitor, time: float, sample: Sample, kind: str
    ) -> None:
        # The quality goes as plain text: as an enum it is not taken for the default, and is always sent.
        reading, corrected = sample.reading, None if sample.conditions is None else sample.corrected
        self._record(
            LoggedReading(
                0, asset.name, parameter.name, to_time(time), reading.value, reading.quality.value, kind,
                parameter.uncalibrated, reading.raw, None, corrected,
            )
        )  # fmt: skip
        self.refreshed.add(asset.name)

    def note_context(self, quantity: Quantity, reading: Reading) -> None:
        """Takes a reading of a signal or of `running`."""
        now, asset = self.time.now, self.assets[quantity.asset] if quantity.asset else None
        if quantity.role == "signal":
            self._signals[quantity.key] = (now, reading)
            self._record(
                LoggedSignal(
                    0,
                    quantity.asset,
                    quantity.name,
                    to_time(now),
                    reading.value,
                    reading.quality.value,
                    reading.raw,
                )
            )
            if asset:
                self.refreshed.add(asset.name)
        elif asset and not asset.memory.in_maintenance and asset.take_running(now, reading):
            self.note_change(asset)

    def last_typed(self, quantity: Quantity) -> Reading:
        memory = self.assets[quantity.asset or ""].parameters[quantity.name].memory
        return (
            Reading(None, Quality.NO_VALUE, detail=memory.detail)
            if memory.value is None
            else Reading(memory.value)
        )

    def note_health(self, instrument: str, readings: list[Reading]) -> None:
        is_ok = any(reading.quality not in _LINK_FAULTS for reading in readings)
        known = self._instruments.get(instrument)
        if known is None or known.ok != is_ok:
            detail = None if is_ok else readings[0].detail
            self._instruments[instrument] = InstrumentHealth(ok=is_ok, detail=detail)

    def note_change(self, asset: AssetMonitor) -> None:
        self.changed.add(asset.name)
        self.has_news = True

    def check(self, asset: AssetMonitor, samples: dict[str, Sample], cause: str) -> None:
        """Judges confirmed readings, and records them with the outcome."""
        now = self.time.now
        for name, sample in samples.items():
            self.note_reading(asset, asset.parameters[name], now, sample, "check")
        asset.check(now, samples)
        self._record(LoggedCheck(0, cause, self.state(asset)))
        self.note_change(asset)

    def state(self, asset: AssetMonitor) -> AssetState:
        self._revision += 1
        state = asset.state(self.time.now)
        state.epoch, state.revision = self._epoch, self._revision
        state.signals = self._signal_states(asset.signals)
        return state

    def _signal_states(self, signals: Iterable[Quantity]) -> dict[str, SignalState]:
        states = {}
        for signal in signals:
            state = states[signal.name] = SignalState(unit=signal.source.unit, shared=signal.asset is None)
            if signal.key in self._signals:
                time, reading = self._signals[signal.key]
                state.value, state.quality, state.detail = reading.value, reading.quality, reading.detail
                state.time = to_time(time)
        return states

    def status(self) -> AgentStatus:
        """All of the status but what the store knows."""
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
            epoch=self._epoch,
            revision=self._revision,
            clock="unset" if self.time.is_unset else "ok",
            instruments=instruments,
            assets=list(self.assets),
            alerts=self.alerts.open,
            features=list(FEATURES),
            signals=self._signal_states(self.config.signals.values()),
        )
