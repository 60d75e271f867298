"""Decides when the rack is written to the database, and lets a state out only once it is durable."""

import math
from collections.abc import Callable

from astd_agent.clock import Clock
from astd_agent.config.model import Config
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory
from astd_agent.monitor.rack import RackMonitor
from astd_agent.store.recall import recall_asset
from astd_agent.store.recordlog import RecordLog
from astd_agent.store.salvage import has_file_set_aside
from astd_common.durations import HOUR
from astd_common.wire.messages import AgentStatus, AssetState, LoggedEvent, encode, to_time

_LARGEST_COMMIT = 2000
_RETRY_SECONDS = 5.0
# Even an idle agent stores the time, since it must count on from there after a start with no clock.
_STAMP_SECONDS = 600.0
# An asset that has never been read is announced as unknown only if its first check takes longer.
_FIRST_CHECK_SECONDS = 0.5


class Committer:
    """`states` holds each asset's last state that may be published; `on_release` hears of new ones."""

    def __init__(self, rack: RackMonitor, log: RecordLog, clock: Clock) -> None:
        self.rack, self.log = rack, log
        self.states: dict[str, AssetState] = {}
        self.on_release: Callable[[list[AssetState]], None] = lambda states: None
        self._database, self._clock = log.database, clock
        self._after_commit: list[Callable[[], None]] = []
        self._stored_alerts = b""
        self._lost = log.lost
        self._is_thinning = False
        # Until the file has been read, what it remembers must not be overwritten.
        self._is_blind = True
        self._commit_at = math.inf
        self._refresh_at = self._retry_at = self._stamp_at = -math.inf
        self._save_all_at = clock.steady() + HOUR

    def configure(self, config: Config) -> None:
        """Sets up the assets of `config`, each with what is remembered of it."""
        log = self.log
        self._remember_everything()
        for name in set(log.recall_as("assets", list[str]) or ()) - set(config.assets):
            log.remember(f"state/{name}", None)
        self._is_blind &= not self._database.was_readable
        memories = {name: recall_asset(log, name, asset) for name, asset in config.assets.items()}
        for name, asset in config.assets.items():
            if asset.was and not self._is_blind and (former := recall_asset(log, asset.was, asset)):
                memories[name] = self._rename(asset.was, name, former, memories[name])
        self.rack.configure(config, {name: memory or AssetMemory() for name, memory in memories.items()})
        self._remember_everything()
        self.states = {name: state for name, state in self.states.items() if name in config.assets}
        self._database.size_cap = config.max_size
        self._refresh_at = self._clock.steady() + _FIRST_CHECK_SECONDS

    def _rename(self, was: str, name: str, former: AssetMemory, own: AssetMemory | None) -> AssetMemory:
        if former.is_lost and own:
            return own
        self.log.remember(f"asset/{was}", None)
        time, text = to_time(self.rack.time.now), f"it was {was}"
        self.rack.note(LoggedEvent(seq=0, time=time, kind="renamed", asset=name, text=text, was=was))
        # `was` may have been added late, when the new name had a maintenance or an alarm of its own.
        return own if own and (own.maintenances or any(it.due for it in own.parameters.values())) else former

    @property
    def can_recall_at_last(self) -> bool:
        """Whether a file that could not be read at the start can be now, so that `configure` is due."""
        return self._is_blind and self._database.was_readable

    def after_commit(self, then: Callable[[], None]) -> None:
        """Commits soon, and then calls `then`."""
        self._commit_at = -math.inf
        self._after_commit.append(then)

    def refresh_all(self) -> None:
        """Makes the next commit release every asset's present state."""
        self.rack.refreshed, self._refresh_at = set(self.rack.assets), -math.inf

    def step(self) -> float:
        """Commits if it is time to. Returns the seconds until the next commit."""
        steady, unstored = self._clock.steady(), self.log.last - self.log.released
        if unstored and self._commit_at == math.inf:
            self._commit_at = steady + self.rack.config.commit_every
        announce_at = self._refresh_at if len(self.states) < len(self.rack.assets) else math.inf
        retry_at = self._retry_at if self._database.needs_attention else math.inf
        is_time = steady >= min(self._commit_at, self._stamp_at, announce_at, retry_at)
        if is_time or self.rack.has_news or unstored >= _LARGEST_COMMIT:
            self.commit()
            return 0.0
        if self._is_thinning:
            self._make_room()
            return 0.0
        return min(self._commit_at, announce_at) - steady

    def commit(self) -> None:
        steady = self._clock.steady()
        self._stamp_at = steady + max(_STAMP_SECONDS, self.rack.config.commit_every)
        if steady >= self._save_all_at:
            # Watch readings teach the trackers too; an hour of that is little to lose.
            self._save_all_at = steady + HOUR
            self._remember_everything()
        states = self._states_to_release(steady)
        self._store(steady)
        self._review_storage()
        if self.log.released < self.log.last:
            self._store(steady)
        self._commit_at, self.rack.has_news = math.inf, False
        self.states.update((state.asset, state) for state in states)
        self.on_release(states)
        waiting, self._after_commit = self._after_commit, []
        for then in waiting:
            then()
        self._make_room()

    def close(self, last_words: Callable[[], None] | None) -> None:
        """`last_words` may still send what the final commit released."""
        self._database.finish_repair()
        self._remember_everything()
        self._retry_at = -math.inf
        self.commit()
        if last_words:
            last_words()
            self._store(self._clock.steady())
        self._database.close()

    def status(self) -> AgentStatus:
        status = self.rack.status()
        status.log, status.thinned_before_delivery = self.log.heads(), self.log.lost
        status.backlog = sum(epoch.last - epoch.sent for epoch in self.log.unsent())
        status.storage = "memory-only" if self._database.fault else "ok"
        return status

    def _states_to_release(self, steady: float) -> list[AssetState]:
        """A state that only shows newer watch readings is not stored: the readings themselves are."""
        rack = self.rack
        states = [self._remember(asset) for name, asset in rack.assets.items() if name in rack.changed]
        rack.refreshed -= rack.changed
        rack.changed = set()
        if steady >= self._refresh_at:
            states += [rack.state(asset) for name, asset in rack.assets.items() if name in rack.refreshed]
            rack.refreshed, self._refresh_at = set(), steady + min(5 * rack.config.commit_every, 25.0)
        return states

    def _remember(self, asset: AssetMonitor) -> AssetState:
        state = self.rack.state(asset)
        if not self._is_blind:
            self.log.remember(f"asset/{asset.name}", asset.snapshot())
            self.log.remember(f"state/{asset.name}", encode(state))
        return state

    def _remember_everything(self) -> None:
        for asset in self.rack.assets.values():
            self._remember(asset)
        if not self._is_blind:
            self.log.remember("assets", encode(list(self.rack.assets)))
        self.log.remember("alerts", encode(self.rack.alerts.open))

    def _store(self, steady: float) -> None:
        if (alerts := encode(self.rack.alerts.open)) != self._stored_alerts:
            self.log.remember("alerts", alerts)
            self._stored_alerts = alerts
        # A failing card can take long to fail, so it is not tried at every commit.
        if steady < self._retry_at:
            self.log.release_from_memory()
        elif not self.log.commit(self.rack.time.now, self._remember_everything):
            self.log.release_from_memory()
            self._retry_at = steady + (0.2 if self._database.is_being_repaired else _RETRY_SECONDS)

    def _make_room(self) -> None:
        self._is_thinning = not self._database.needs_attention and self.log.make_room()

    def _review_storage(self) -> None:
        rack, log, database = self.rack, self.log, self._database
        fault = database.fault and f"{database.fault}. Measuring goes on, with records held in memory only"
        rack.alert("storage-fault", fault)
        if database.repairs:
            rack.alert("database-damaged", f"{database.repairs.pop()}; remove that file to clear this")
        elif rack.alerts.find("database-damaged") and not has_file_set_aside(database.path):
            rack.alert("database-damaged", None)
        over_cap = "checks and events, which are never thinned, fill max_size; raise it"
        rack.alert("storage-full", over_cap if log.is_over_cap else None)
        if log.lost > self._lost and rack.config.mqtt:
            self._lost = log.lost
            lost = f"{log.lost} readings were thinned or dropped before they could be sent"
            rack.alert("readings-lost", f"{lost}; repair the link, or raise max_size")
        elif not any(epoch.last - epoch.sent > _LARGEST_COMMIT for epoch in log.unsent()):
            rack.alert("readings-lost", None)
