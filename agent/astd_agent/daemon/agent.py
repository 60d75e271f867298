"""The agent as a whole, on whichever clock it is handed."""

import math
from collections.abc import Callable
from typing import Self

from astd_agent.clock import Clock, Inbox, Jump, SystemClock
from astd_agent.config.model import Config
from astd_agent.daemon.learning import Learning
from astd_agent.daemon.ledger import Ledger
from astd_agent.daemon.requests import Requests
from astd_agent.daemon.rounds import Rounds
from astd_agent.sampling import Sampler, ThreadedSampler
from astd_agent.uplink.uplink import Uplink
from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_hw.instrument import Instrument, build_instruments

_TASKS_A_STEP = 100


class Agent:
    """Unless it is `resident` it does only what it is asked: no schedule, no watch, no MQTT.

    On any clock but the system's, instruments are read in the loop's own thread and nothing is published,
    so that no time passes while they answer; the records wait in the database like any backlog.
    """

    def __init__(self, config: Config, clock: Clock, *, resident: bool = True) -> None:
        is_live = isinstance(clock, SystemClock)
        self.inbox = Inbox()
        self.ledger = Ledger(config, clock)
        self.sampler = ThreadedSampler(self.inbox) if is_live else Sampler(self.inbox)
        self.uplink: Uplink | None = None
        self._clock, self._is_resident, self._publishes = clock, resident, resident and is_live
        self._rounds = Rounds(self.ledger, self.sampler)
        self._learning = Learning(self.ledger, self.inbox, fits=self._publishes)
        self.requests = Requests(self.ledger, self._rounds, self._learning)
        self._instruments: dict[str, Instrument] = build_instruments(config.instruments)
        self._replace_uplink(config)
        self._configure(config)
        self._checks_at_start = {name: asset.memory.checks for name, asset in self.ledger.assets.items()}
        self._meet_clock_at_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.sampler.close(list(self._instruments.values()))
        self._rounds.stop()
        self.ledger.close(self.uplink.close if self.uplink else None)

    def run(self, until: Callable[[], object], longest_wait: Callable[[], float] = lambda: math.inf) -> None:
        """Runs the loop until `until()` holds."""
        while True:
            self._tick()
            waits = [self._rounds.step(self._is_resident), self._learning.step(), self.ledger.step()]
            if self.uplink:
                waits.append(self.uplink.step())
            if until():
                return
            if task := self._clock.wait(self.inbox, min(*waits, longest_wait())):
                self._tick()
                task()
                # Tasks that came together share one commit.
                for _ in range(min(self.inbox.qsize(), _TASKS_A_STEP)):
                    self.inbox.get()()

    def run_for(self, seconds: float) -> None:
        end = self._clock.steady() + seconds
        self.run(lambda: self._clock.steady() >= end, lambda: end - self._clock.steady())

    def reconfigure(self, config: Config) -> None:
        """Raises InputError, and changes nothing, where `config` cannot be taken while running."""
        old = self.ledger.config
        if (config.id, config.database) != (old.id, old.database):
            raise InputError(f"{config.path}: agent.id and agent.database change only with a restart")
        instruments = build_instruments(config.instruments)
        if config.mqtt != old.mqtt:
            self._replace_uplink(config)
        if config.instruments != old.instruments:
            self.sampler.close(list(self._instruments.values()))
            self._instruments = instruments
        self._rounds.stop()
        self._configure(config)
        self.ledger.event("reloaded", str(config.path))

    def _configure(self, config: Config) -> None:
        self.ledger.configure(config)
        self._learning.share_peers()
        self._rounds.configure(self._instruments, watching=self._is_resident)

    def _replace_uplink(self, config: Config) -> None:
        uplink = (
            Uplink(config, self.ledger, self.inbox, self.requests)
            if self._publishes and config.mqtt
            else None
        )
        if self.uplink:
            self.uplink.close()
        self.uplink = uplink
        self.ledger.on_release = uplink.release if uplink else lambda states: None

    def _meet_clock_at_start(self) -> None:
        time = self.ledger.time
        if time.start_shift:
            self._shift(Jump(time.start_shift, time.start_shift))
        if time.started_wrong and self._is_resident:
            # How long the power was off is not known, so a rate taken across it would be wrong.
            self._rounds.look_at(self.ledger.assets.values())
        self._review_clock()

    def _tick(self) -> None:
        was_unset = self.ledger.time.is_unset
        if jump := self.ledger.time.tick():
            self._shift(jump)
        if was_unset != self.ledger.time.is_unset:
            self._review_clock()

    def _shift(self, jump: Jump) -> None:
        way = "forward" if jump.seconds > 0 else "back"
        self.ledger.event("clock-jumped", f"{way} by {describe_duration(jump.seconds)}")
        for name, asset in self.ledger.assets.items():
            is_untouched = asset.memory.checks == self._checks_at_start.get(name)
            asset.shift(jump.earlier_seconds if is_untouched else jump.seconds)
            self.ledger.changed(asset)
        self._rounds.reschedule()

    def _review_clock(self) -> None:
        time = self.ledger.time
        unset = (
            "the system clock is not set, so times count on from the last one stored; set it, or give it NTP"
        )
        self.ledger.alerts.set("clock-unset", time.now, unset if time.is_unset else None)
