"""Writes down what the agent sees and decides, and lets a state out only once it is durable."""

import logging
import math
from collections.abc import Callable

import msgspec

from astd_agent.clock import Clock, Timekeeper
from astd_agent.config.model import Config
from astd_agent.monitor.alerts import Alerts
from astd_agent.monitor.asset import AssetMonitor, calibration_ends
from astd_agent.monitor.memory import AssetMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.store.database import Database
from astd_agent.store.journal import Journal
from astd_common.durations import HOUR
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_common.wire.messages import (
    AgentStatus,
    Alert,
    AssetState,
    InstrumentHealth,
    LoggedCheck,
    LoggedEvent,
    LoggedReading,
    encode,
    to_time,
)
from astd_hw.reading import Reading

log = logging.getLogger(__name__)
# Only the daemon logs its events; a command shows them in its own way.
log.addHandler(logging.NullHandler())

_LARGEST_COMMIT = 2000
_RETRY_SECONDS = 5.0
# Even an idle agent stores the time, since it must count on from there after a start with no clock.
_STAMP_SECONDS = 600.0
# An asset that has never been read is announced as unknown only if its first check takes longer.
_FIRST_CHECK_SECONDS = 0.5


class Ledger:
    """`states` holds each asset's last state that may be published; `on_release` hears of new ones."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock = config, clock
        self.database = Database(config.database, config.max_size)
        self.journal = Journal(self.database, config.id)
        self.time = Timekeeper(clock, self.journal.last_stored_time)
        self.alerts = Alerts(self.journal.recall_as("alerts", list[Alert]) or [], None, self.note)
        self.assets: dict[str, AssetMonitor] = {}
        self.states: dict[str, AssetState] = {}
        self.instruments: dict[str, InstrumentHealth] = {}
        self.on_release: Callable[[list[AssetState]], None] = lambda states: None
        self.commit_at = math.inf
        self._revision = 0
        self._changed: set[str] = set()
        self._refreshed: set[str] = set()
        self._after_commit: list[Callable[[], None]] = []
        self._stored_alerts = b""
        self._lost = self.journal.lost
        self._is_thinning = False
        self._refresh_at = self._retry_at = self._stamp_at = -math.inf
        self._save_all_at = clock.steady() + HOUR
        self.event("started", f"version {__version__}")

    def configure(self, config: Config) -> None:
        """Sets up the assets of `config`, each with what is remembered of it."""
        self._remember_everything()
        for name in set(self.journal.recall_as("assets", list[str]) or ()) - set(config.assets):
            self.journal.remember(f"state/{name}", None)
        self.config, self.database.size_cap, self.assets = config, config.max_size, {}
        for name, asset in config.assets.items():
            memory = self.journal.recall_as(f"asset/{name}", AssetMemory) or AssetMemory()
            self.assets[name] = AssetMonitor(config, asset, memory, self.note)
        self.journal.remember("assets", encode(list(self.assets)))
        self.states = {name: state for name, state in self.states.items() if name in self.assets}
        self.instruments = {name: it for name, it in self.instruments.items() if name in config.instruments}
        self._changed = {name for name, asset in self.assets.items() if asset.memory.checks}
        self._refreshed = set(self.assets)
        self._refresh_at = self.clock.steady() + _FIRST_CHECK_SECONDS
        self.commit_soon()

    def event(self, kind: str, text: str) -> None:
        self.note(LoggedEvent(seq=0, time=to_time(self.time.now), kind=kind, text=text))

    def note(self, event: LoggedEvent) -> None:
        level = logging.WARNING if event.kind == "alert-raised" else logging.INFO
        log.log(level, printable(": ".join(filter(None, (event.asset, event.kind, event.alert, event.text)))))
        self.journal.append(event)
        if event.asset:
            self._changed.add(event.asset)
        self.commit_soon()

    def reading(
        self, asset: AssetMonitor, parameter: ParameterMonitor, time: float, reading: Reading, kind: str
    ) -> None:
        self.journal.append(
            LoggedReading(
                0, asset.name, parameter.name, to_time(time), reading.value, reading.quality, kind,
                parameter.uncalibrated, reading.raw,
            )
        )  # fmt: skip
        self._refreshed.add(asset.name)
        if len(self.journal.waiting) == _LARGEST_COMMIT:
            self.commit_soon()
        elif self.commit_at == math.inf:
            self.commit_at = self.clock.steady() + self.config.commit_every

    def checked(self, asset: AssetMonitor, cause: str) -> None:
        self.journal.append(LoggedCheck(0, cause, self._state(asset)))
        self.changed(asset)

    def changed(self, asset: AssetMonitor) -> None:
        self._changed.add(asset.name)
        self.commit_soon()

    def commit_soon(self, then: Callable[[], None] | None = None) -> None:
        self.commit_at = -math.inf
        if then:
            self._after_commit.append(then)

    def refresh_all(self) -> None:
        """Makes the next commit release every asset's present state."""
        self._refreshed, self._refresh_at = set(self.assets), -math.inf

    def step(self) -> float:
        """Commits if it is time to. Returns the seconds until the next commit."""
        steady = self.clock.steady()
        if (self.database.needs_attention and steady >= self._retry_at) or steady >= self._stamp_at:
            self.commit_soon()
        is_unannounced = len(self.states) < len(self.assets)
        if steady >= self.commit_at or (is_unannounced and steady >= self._refresh_at):
            self.commit()
        elif self._is_thinning:
            self._make_room()
        if self._is_thinning:
            return 0.0
        return min(self.commit_at, self._refresh_at if is_unannounced else math.inf) - steady

    def commit(self) -> None:
        steady = self.clock.steady()
        self._stamp_at = steady + max(_STAMP_SECONDS, self.config.commit_every)
        if steady >= self._save_all_at:
            # Watch readings teach the trackers too; an hour of that is little to lose.
            self._save_all_at = steady + HOUR
            self._remember_everything()
        states = self._states_to_release(steady)
        self._store(steady)
        self._review_storage()
        if self.journal.released < self.journal.last:
            self._store(steady)
        self.commit_at = math.inf
        self.states.update((state.asset, state) for state in states)
        self.on_release(states)
        waiting, self._after_commit = self._after_commit, []
        for then in waiting:
            then()
        self._make_room()

    def close(self, last_words: Callable[[], None] | None) -> None:
        """`last_words` may still send what the final commit released."""
        self.database.finish_repair()
        self._remember_everything()
        self._retry_at = -math.inf
        self.commit()
        if last_words:
            last_words()
            self._store(self.clock.steady())
        self.database.close()

    def status(self) -> AgentStatus:
        self._revision += 1
        instruments = {
            name: msgspec.structs.replace(
                health, calibration_due=calibration_ends(self.config.instruments[name])
            )
            for name, health in self.instruments.items()
        }
        return AgentStatus(
            agent=self.config.id,
            status="online",
            version=__version__,
            time=to_time(self.time.now),
            epoch=self.journal.epoch,
            revision=self._revision,
            log=self.journal.heads(),
            backlog=sum(epoch.last - epoch.sent for epoch in self.journal.unsent()),
            thinned_before_delivery=self.journal.lost,
            clock="unset" if self.time.is_unset else "ok",
            storage="memory-only" if self.database.fault else "ok",
            instruments=instruments,
            assets=list(self.assets),
            alerts=self.alerts.open,
        )

    def _state(self, asset: AssetMonitor) -> AssetState:
        self._revision += 1
        state = asset.state(self.time.now)
        state.epoch, state.revision = self.journal.epoch, self._revision
        return state

    def _states_to_release(self, steady: float) -> list[AssetState]:
        """A state that only shows newer watch readings is not stored: the readings themselves are."""
        states = [self._remember(asset) for name, asset in self.assets.items() if name in self._changed]
        self._refreshed -= self._changed
        self._changed = set()
        if steady >= self._refresh_at:
            states += [self._state(asset) for name, asset in self.assets.items() if name in self._refreshed]
            self._refreshed, self._refresh_at = set(), steady + min(5 * self.config.commit_every, 25.0)
        return states

    def _remember(self, asset: AssetMonitor) -> AssetState:
        state = self._state(asset)
        self.journal.remember(f"asset/{asset.name}", asset.snapshot())
        self.journal.remember(f"state/{asset.name}", encode(state))
        return state

    def _remember_everything(self) -> None:
        for asset in self.assets.values():
            self._remember(asset)
        self.journal.remember("alerts", encode(self.alerts.open))

    def _store(self, steady: float) -> None:
        if (alerts := encode(self.alerts.open)) != self._stored_alerts:
            self.journal.remember("alerts", alerts)
            self._stored_alerts = alerts
        # A failing card can take long to fail, so it is not tried at every commit.
        if steady < self._retry_at:
            self.journal.release_from_memory()
        elif not self.journal.commit(self.time.now, self._remember_everything):
            self.journal.release_from_memory()
            self._retry_at = steady + (0.2 if self.database.is_being_repaired else _RETRY_SECONDS)

    def _make_room(self) -> None:
        self._is_thinning = not self.database.needs_attention and self.journal.make_room()

    def _review_storage(self) -> None:
        now, journal, database = self.time.now, self.journal, self.database
        fault = database.fault and f"{database.fault}. Measuring goes on, with records held in memory only"
        self.alerts.set("storage-fault", now, fault)
        if database.repairs:
            self.alerts.set(
                "database-damaged", now, f"{database.repairs.pop()}; remove that file to clear this"
            )
        elif self.alerts.find("database-damaged") and not database.has_file_set_aside():
            self.alerts.set("database-damaged", now, None)
        over_cap = "checks and events, which are never thinned, fill max_size; raise it"
        self.alerts.set("storage-full", now, over_cap if journal.is_over_cap else None)
        if journal.lost > self._lost and self.config.mqtt:
            self._lost = journal.lost
            lost = f"{journal.lost} readings were thinned or dropped before they could be sent"
            self.alerts.set("readings-lost", now, f"{lost}; mend the link, or raise max_size")
        elif not any(epoch.last - epoch.sent > _LARGEST_COMMIT for epoch in journal.unsent()):
            self.alerts.set("readings-lost", now, None)
