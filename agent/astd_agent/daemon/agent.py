"""The agent as a whole, on whichever clock and runtime it is handed."""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Self

from astd_agent.clock import Clock, Gap, Inbox, Jump, Timekeeper
from astd_agent.config.model import Config
from astd_agent.daemon.checks import CheckScheduler
from astd_agent.daemon.entries import EntryDesk
from astd_agent.daemon.fits import FitScheduler
from astd_agent.daemon.peers import PeerSharing
from astd_agent.daemon.requests import Requests
from astd_agent.daemon.runtime import ON_A_RACK, Runtime
from astd_agent.daemon.watching import Watcher
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AlertMemory, AssetMemory
from astd_agent.monitor.rack import RackMonitor
from astd_agent.sampling.reader import Reader
from astd_agent.store.committer import Committer
from astd_agent.store.database import Database
from astd_agent.store.recordlog import RecordLog
from astd_agent.uplink.uplink import Uplink
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_common.wire.messages import LoggedEvent
from astd_hw.instrument import build_instruments
from astd_hw.timing import Timer

logger = logging.getLogger(__name__)
# Only the daemon logs its events; a command shows them in its own way.
logger.addHandler(logging.NullHandler())

_TASKS_A_STEP = 100


class Agent:
    """Unless it is `resident` it does only what it is asked: no schedule, no watch, no fit, no MQTT.

    Instruments wait on their `timers`, where these are given.
    """

    def __init__(
        self,
        config: Config,
        clock: Clock,
        runtime: Runtime = ON_A_RACK,
        *,
        resident: bool = True,
        timers: Mapping[str, Timer] | None = None,
        epoch: str | None = None,
        on_event: Callable[[LoggedEvent], None] | None = None,
    ) -> None:
        self.clock = clock
        self.inbox = Inbox()
        self.uplink: Uplink | None = None
        self._is_resident = resident
        self._publishes = resident and runtime.publishes
        self._timers = timers

        self.log = log = RecordLog(
            Database(config.database, config.max_size, runtime.syncs), config.id, epoch
        )
        time = Timekeeper(clock, log.last_stored_time, log.recall_as("clock-gaps", list[Gap]) or [])
        alerts = log.recall_as("alerts", list[AlertMemory]) or []
        self.rack = rack = RackMonitor(config, time, alerts, log, on_event or _log_event)
        self.committer = Committer(rack, log, clock)

        self.sampler = runtime.new_sampler(self.inbox)
        self._reader = Reader(self.sampler, rack)
        self._reader.instruments = build_instruments(config.instruments, timers)
        self._checks = CheckScheduler(rack, self._reader, clock, on_schedule=resident)
        self._watcher = Watcher(rack, self._reader, self._checks, clock)
        self._peers = PeerSharing(rack, log)
        entries = EntryDesk(self.committer, self._checks, self._watcher, self._peers, self._restore)
        self.requests = Requests(self.committer, self._checks, self._watcher, self._peers, entries)
        self._steps = [self._checks.step, self._watcher.step, self.committer.step]
        if resident and runtime.fit:
            self._steps.append(FitScheduler(rack, self.inbox, clock, runtime.fit, runtime.in_background).step)

        rack.event("started", f"version {__version__}")
        self._replace_uplink(config)
        self._configure(config)
        self._meet_clock_at_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop in good order: commit, send what can be sent, and say that the agent is offline."""
        self._reader.close()
        self._stop_reading()
        self.committer.close(self.uplink.close if self.uplink else None)

    def lose_power(self) -> None:
        """End with no last commit, and no word to the broker."""
        self.drop_uplink()
        self._reader.close()
        self.log.database.close()

    def open_uplink(self) -> None:
        """Connect to the configured broker, where the runtime does not do that by itself."""
        if not self.uplink and self.rack.config.mqtt:
            self._use_uplink(self._new_uplink(self.rack.config))
            self.committer.refresh_all()
            self.committer.commit()

    def drop_uplink(self) -> None:
        """End the connection as a cut cable does."""
        if self.uplink:
            self.uplink.drop()
        self._use_uplink(None)

    def run(self, until: Callable[[], object], longest_wait: Callable[[], float] = lambda: math.inf) -> None:
        """Run the loop until `until()` holds."""
        while True:
            self._tick()
            if self.committer.can_recall_at_last:
                self._stop_reading()
                self._configure(self.rack.config)
            waits = [step() for step in self._steps]
            if self.uplink:
                wait = self.uplink.step()
                # Its waits are in real seconds, which mean nothing on another clock.
                waits.append(wait if self._publishes else math.inf)
            if until():
                return
            if task := self.clock.wait(self.inbox, min(*waits, longest_wait())):
                self._tick()
                task()
                # Tasks that came together share one commit.
                for _ in range(min(self.inbox.qsize(), _TASKS_A_STEP)):
                    self.inbox.get()()

    def run_for(self, seconds: float) -> None:
        """Run the loop for this long on its clock."""
        end = self.clock.steady() + seconds
        self.run(lambda: self.clock.steady() >= end, lambda: end - self.clock.steady())

    def reconfigure(self, config: Config) -> None:
        """Go on with `config`. Raises InputError, and changes nothing, if that needs a restart."""
        old = self.rack.config
        if (config.id, config.database) != (old.id, old.database):
            raise InputError(f"{config.path}: agent.id and agent.database change only with a restart")
        instruments = build_instruments(config.instruments, self._timers)
        if config.mqtt != old.mqtt:
            self._replace_uplink(config)
        if config.instruments != old.instruments:
            self._reader.close()
            self._reader.instruments = instruments
        self._stop_reading()
        self._configure(config)
        self.rack.event("reloaded", str(config.path))

    def _restore(self, name: str, memory: AssetMemory) -> None:
        """Go on with another memory of one asset. All is set up anew, as at a reload."""
        config = self.rack.config
        self._stop_reading()
        self.rack.assets[name] = AssetMonitor(config, config.assets[name], memory, self.rack)
        self._configure(config)

    def _stop_reading(self) -> None:
        self._reader.cancel()
        self._watcher.stop()

    def _configure(self, config: Config) -> None:
        self.committer.configure(config)
        self._peers.share()
        self._checks.configure()
        if self._is_resident:
            self._watcher.configure()

    def _replace_uplink(self, config: Config) -> None:
        uplink = self._new_uplink(config) if self._publishes and config.mqtt else None
        if self.uplink:
            self.uplink.close()
        self._use_uplink(uplink)

    def _new_uplink(self, config: Config) -> Uplink:
        return Uplink(config, self.committer, self.inbox, self.requests.carry_out)

    def _use_uplink(self, uplink: Uplink | None) -> None:
        self.uplink = uplink
        self.committer.on_release = uplink.release if uplink else lambda states: None

    def _meet_clock_at_start(self) -> None:
        time = self.rack.time
        if time.start_jump:
            self._follow(time.start_jump)
        if time.started_wrong:
            # How long the power was off is not known, so a rate taken across it would be wrong.
            self._watcher.look_at_unwatched()
        for asset in self.rack.assets.values():
            if asset.standby and self._is_resident:
                asset.standby.meet_power_up(time.now, uptime=self.clock.steady())
        self._review_clock()

    def _tick(self) -> None:
        time = self.rack.time
        was_unset = time.is_unset
        if jump := time.tick():
            self._follow(jump)
        if was_unset != time.is_unset:
            self._review_clock()

    def _follow(self, jump: Jump) -> None:
        self.rack.retime(jump)
        self._checks.review_deadlines()

    def _review_clock(self) -> None:
        self.rack.alert("clock-unset", {} if self.rack.time.is_unset else None)


def _log_event(event: LoggedEvent) -> None:
    level = logging.WARNING if event.kind == "alert-raised" else logging.INFO
    logger.log(level, printable(": ".join(filter(None, (event.asset, event.kind, event.alert, event.text)))))
