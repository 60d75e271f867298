"""Decides when the rack is written to the database.

A state is *released*, for publishing, only after the commit that holds it. While the database cannot be
written, states are released from memory, so that no alert waits for the memory card.
"""

import math
from collections.abc import Callable

from astd_agent.clock import Clock
from astd_agent.config.model import AssetConfig, Config
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AT_ONCE, AssetMemory, CheckOverride
from astd_agent.monitor.rack import RackMonitor
from astd_agent.store import checkpoints
from astd_agent.store.recall import recall_asset
from astd_agent.store.recordlog import RecordLog
from astd_agent.store.salvage import has_file_set_aside
from astd_common.durations import HOUR
from astd_common.wire.messages import AgentStatus, AssetState, LoggedEvent, encode, to_time

_LARGEST_COMMIT = 2000
# `readings-lost` clears once no more records than this wait to be sent.
_SMALL_BACKLOG = 2000
_RETRY_SECONDS = 5.0
_LONGEST_REFRESH = 25.0
_RETRY_SECONDS_IN_REPAIR = 0.2
# Even an idle agent stores the time, as its time goes on from there if it starts with no clock.
_STAMP_SECONDS = 600.0
# An asset that has never been read is announced as unknown only if its first check takes longer.
_FIRST_CHECK_SECONDS = 0.5


class Committer:
    """Stores a rack's records and memory, and restores that memory at a start or a reload.

    `states` holds each asset's last released state, and `on_release` is called with new ones.
    """

    def __init__(self, rack: RackMonitor, log: RecordLog, clock: Clock) -> None:
        self.rack = rack
        self.log = log
        self.states: dict[str, AssetState] = {}
        self.on_release: Callable[[list[AssetState]], None] = lambda states: None
        self._database = log.database
        self._clock = clock
        self._after_commit: list[Callable[[], None]] = []
        self._stored: dict[str, bytes] = {}
        self._lost = log.lost
        self._is_thinning = False
        # Until the file has been read, what it remembers must not be overwritten.
        self._is_unread = True
        self._commit_at = math.inf
        self._refresh_at = -math.inf
        self._retry_at = -math.inf
        self._stamp_at = -math.inf
        self._save_all_at = clock.steady() + HOUR

    def configure(self, config: Config) -> None:
        """Set up the assets of `config`, each with what is remembered of it."""
        log = self.log
        self._remember_everything()
        names_before = log.recall_as("assets", list[str]) or []
        for name in set(names_before) - set(config.assets):
            log.remember(f"state/{name}", None)
        if self._database.was_readable:
            self._is_unread = False
        memories = {name: self._recall(asset, names_before) for name, asset in config.assets.items()}
        self.rack.configure(config, memories)
        self._review_origin()
        self._remember_everything()
        self.states = {name: state for name, state in self.states.items() if name in config.assets}
        self._database.size_cap = config.max_size
        self._refresh_at = self._clock.steady() + _FIRST_CHECK_SECONDS

    def _recall(self, asset: AssetConfig, names_before: list[str]) -> AssetMemory:
        """Return the asset's memory. If it was renamed, take over that of its former name, once."""
        own = recall_asset(self.log, asset.name, asset)
        is_taken_over = own is not None and own.was == asset.was and asset.was not in names_before
        if not asset.was or self._is_unread or is_taken_over:
            return own or AssetMemory()
        former = recall_asset(self.log, asset.was, asset)
        # A memory that was lost with a damaged file must not replace a sound one.
        if former is None or (former.is_lost and own):
            return own or AssetMemory()
        self.log.remember(f"asset/{asset.was}", None)
        time = to_time(self.rack.time.now)
        self.rack.note(
            LoggedEvent(
                seq=0, time=time, kind="renamed", asset=asset.name, text=f"it was {asset.was}", was=asset.was
            )
        )
        memory = former
        # If `was` is added late, the new name may have had a maintenance or an alarm of its own since.
        if own and asset.was not in names_before:
            has_news = own.maintenances or any(it.verdict.latch for it in own.parameters.values())
            memory = own if has_news else former
        if memory is former:
            self.log.remember(checkpoints.key_of(asset.name), self.log.recall(checkpoints.key_of(asset.was)))
        self.log.remember(checkpoints.key_of(asset.was), None)
        memory.was = asset.was
        return memory

    def keep_copy(self) -> None:
        """Take a database that came from another rack for this rack's own."""
        self.log.adopt_copy()
        for asset, parameter in self.rack.parameters():
            parameter.memory.is_nominal_foreign = False
            self.rack.note_change(asset)
        self._review_origin()

    def _review_origin(self) -> None:
        """Raise or clear the alert that the database came from another rack.

        A nominal that the other rack took from its first reading says nothing of this rack's unit. So it is
        marked as foreign, and a check at once shows that the parameter cannot be judged.
        """
        origin = self.log.origin
        self.rack.alert("copied-database", {"origin": origin.agent} if origin else None)
        if origin and self.log.is_origin_new:
            self.log.is_origin_new = False
            for _, parameter in self.rack.parameters():
                if parameter.config.keys.nominal == "first" and parameter.tracker:
                    parameter.memory.is_nominal_foreign = True
                    parameter.memory.check_override = CheckOverride(AT_ONCE, "settings")

    @property
    def can_recall_at_last(self) -> bool:
        """Whether a file that could not be read at the start can be now, so that `configure` is due."""
        return self._is_unread and self._database.was_readable

    def after_commit(self, then: Callable[[], None]) -> None:
        """Commit soon, and then call `then`."""
        self._commit_at = -math.inf
        self._after_commit.append(then)

    def refresh_all(self) -> None:
        """Make the next commit release every asset's present state."""
        self.rack.refreshed = set(self.rack.assets)
        self._refresh_at = -math.inf

    def step(self) -> float:
        """Commit if it is time to, and return the seconds until the next commit."""
        steady = self._clock.steady()
        unstored = self.log.last - self.log.released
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
        """Store all that waits, and then release the states that it holds."""
        steady = self._clock.steady()
        self._stamp_at = steady + max(_STAMP_SECONDS, self.rack.config.commit_every)
        if steady >= self._save_all_at:
            # Watch readings teach the trackers too; an hour of that is little to lose.
            self._save_all_at = steady + HOUR
            self._remember_everything()
        states = self._states_to_release(steady)
        self._store(steady)
        self._review_storage()
        # That may have raised or cleared an alert, which is stored too.
        if self.log.released < self.log.last:
            self._store(steady)
        self._commit_at = math.inf
        self.rack.has_news = False
        self.states.update((state.asset, state) for state in states)
        self.on_release(states)
        waiting = self._after_commit
        self._after_commit = []
        for then in waiting:
            then()
        self._make_room()

    def close(self, last_words: Callable[[], None] | None) -> None:
        """Commit a last time, even to a failing card, let `last_words` send what that released, and close."""
        self._database.finish_repair()
        self._remember_everything()
        self._retry_at = -math.inf
        self.commit()
        try:
            if last_words:
                last_words()
                self._store(self._clock.steady())
        finally:
            self._database.close()

    def status(self) -> AgentStatus:
        """Return the agent's whole status."""
        status = self.rack.status()
        status.log = self.log.heads()
        status.thinned_before_delivery = self.log.lost
        status.backlog = sum(epoch.last - epoch.sent for epoch in self.log.unsent())
        status.storage = "memory-only" if self._database.fault else "ok"
        return status

    def _states_to_release(self, steady: float) -> list[AssetState]:
        """Return the states of the assets that changed, and at times those that only have newer values."""
        rack = self.rack
        states = [self._remember(asset) for name, asset in rack.assets.items() if name in rack.changed]
        rack.refreshed -= rack.changed
        rack.changed = set()
        if steady >= self._refresh_at:
            states += [rack.state(asset) for name, asset in rack.assets.items() if name in rack.refreshed]
            rack.refreshed = set()
            self._refresh_at = steady + min(5 * rack.config.commit_every, _LONGEST_REFRESH)
        return states

    def _remember(self, asset: AssetMonitor) -> AssetState:
        state = self.rack.state(asset)
        if not self._is_unread:
            self.log.remember(f"asset/{asset.name}", asset.snapshot())
            self.log.remember(f"state/{asset.name}", encode(state))
        return state

    def _remember_everything(self) -> None:
        for asset in self.rack.assets.values():
            self._remember(asset)
        if not self._is_unread:
            self.log.remember("assets", encode(list(self.rack.assets)))
        self._stored = {}
        self._remember_rack()

    def _remember_rack(self) -> None:
        """Keep the agent's own alerts and the clock's gaps, where they have changed."""
        for key, value in (("alerts", self.rack.alerts.stored), ("clock-gaps", self.rack.time.gaps)):
            if (encoded := encode(value)) != self._stored.get(key):
                self.log.remember(key, encoded)
                self._stored[key] = encoded

    def _store(self, steady: float) -> None:
        """Commit, or else release the records from memory and try again later."""
        self._remember_rack()
        # A failing card can take long to fail, so it is not tried at every commit.
        if steady < self._retry_at:
            self.log.release_from_memory()
        # The callback fills a new file with the rack's memory, if the old file had to be replaced.
        elif not self.log.commit(self.rack.time.now, self._remember_everything):
            self.log.release_from_memory()
            self._retry_at = steady + (
                _RETRY_SECONDS_IN_REPAIR if self._database.is_being_repaired else _RETRY_SECONDS
            )

    def _make_room(self) -> None:
        """Thin old readings by one step, and note whether more steps are needed."""
        self._is_thinning = not self._database.needs_attention and self.log.make_room()

    def _review_storage(self) -> None:
        """Raise or clear each of the alerts about the database."""
        rack = self.rack
        log = self.log
        database = self._database
        rack.alert("storage-fault", {"cause": database.fault} if database.fault else None)
        if database.repairs:
            rack.alert("database-damaged", {"repair": database.repairs.pop()})
        elif rack.alerts.find("database-damaged") and not has_file_set_aside(database.path):
            rack.alert("database-damaged", None)
        rack.alert("storage-full", {} if log.is_over_cap else None)
        if log.lost > self._lost and rack.config.mqtt:
            self._lost = log.lost
            rack.alert("readings-lost", {"count": log.lost})
        elif not any(epoch.last - epoch.sent > _SMALL_BACKLOG for epoch in log.unsent()):
            rack.alert("readings-lost", None)
