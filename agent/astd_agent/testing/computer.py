"""The rack's computer in a simulation: its clock, its power and its link, and the real agent on it."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from astd_agent.clock import Clock, Inbox, SystemClock, Task, VirtualClock
from astd_agent.config.model import Config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.control import ControlReply, answer
from astd_agent.daemon.requests import Request, StatusRequest
from astd_agent.daemon.runtime import ON_A_RACK, SIMULATED
from astd_agent.testing.typist import Typist
from astd_common.durations import DAY
from astd_common.errors import AstdError, InputError
from astd_common.wire.messages import LoggedEvent
from astd_hw.sim.timers import SIMULATOR_REAL_TIME, SimulatorTimer, VirtualTimer

# How long a broker may take nothing before that is an error, in real seconds.
_BROKER_PATIENCE = 10.0
# Only the end of a run can meet a power cut, so only there need the agent commit as often as configured.
_EXACT_SECONDS = DAY
_SELDOM_SECONDS = 30 * DAY


class SimulationClock(VirtualClock):
    """Takes the instruments' timer along. Their own waits move only that, as they hold up no real agent."""

    def __init__(self, start: float) -> None:
        super().__init__(start)
        self.timer = VirtualTimer(start)
        self.booted_at = 0.0
        # No wait goes past this time, so that a run ends exactly.
        self.horizon = math.inf

    def steady(self) -> float:
        return self.true_time - self.booted_at

    def wait(self, inbox: Inbox, seconds: float) -> Task | None:
        before = self.true_time
        if task := super().wait(inbox, seconds):
            return task
        self.true_time = min(self.true_time, self.horizon)
        self.timer.sleep(self.true_time - before)
        return None


class RackComputer:
    """With no `start` it is on the real clock. With no `seed`, its epochs have random names."""

    def __init__(
        self,
        start: float | None,
        typist: Typist,
        on_event: Callable[[LoggedEvent], None],
        seed: int | None,
    ) -> None:
        self._virtual = None if start is None else SimulationClock(start)
        self.clock: Clock = self._virtual or SystemClock()
        self.timer: SimulatorTimer = self._virtual.timer if self._virtual else SIMULATOR_REAL_TIME
        self._began = self._time()
        # The last agent stays after it was stopped, to be asked for its states.
        self.agent: Agent | None = None
        self.is_on = False
        # An error of the test's own, from a stand-in's thread. It ends the run.
        self.failure: Exception | None = None
        self._is_linked = True
        self._typist = typist
        self._on_event = on_event
        self._luck = random.Random(seed)
        self._has_manual = self._has_news = self._lost_power = False

    @property
    def is_virtual(self) -> bool:
        return self._virtual is not None

    def use_real_clock(self) -> None:
        """Go on in real time. The agent must be stopped."""
        elapsed = self.elapsed()
        self._virtual = None
        self.clock = SystemClock()
        self.timer = SIMULATOR_REAL_TIME
        self._began = self._time() - elapsed

    def set_clock_error(self, seconds: float) -> None:
        if not self._virtual:
            raise InputError("the real clock cannot be set wrong; use a rack with no real instrument")
        self._virtual.error = seconds

    def elapsed(self) -> float:
        return self._time() - self._began

    def _time(self) -> float:
        """Return the time in seconds, which neither a wrong clock nor a power cut disturbs."""
        return self._virtual.true_time if self._virtual else self.clock.steady()

    def start(self, config: Config) -> None:
        if self._virtual and self._lost_power:
            self._virtual.booted_at = self._time()
        timers = dict.fromkeys(config.instruments, self.timer)
        epoch = self._luck.randbytes(8).hex()
        runtime = SIMULATED if self._virtual else ON_A_RACK
        self.agent = Agent(config, self.clock, runtime, timers=timers, epoch=epoch, on_event=self._hear)
        self.is_on = True
        self._lost_power = False
        self._has_manual = any(quantity.is_manual for quantity in config.quantities.values())
        self._typist.under_way.clear()
        self.set_link(self._is_linked)
        self.run(0.0, lambda: True)
        if not self._virtual:
            # Its first checks take time.
            for name in config.assets:
                self.ask(StatusRequest(name))

    def stop(self) -> None:
        if self.agent and self.is_on:
            self.is_on = False
            self.agent.close()

    def cut_power(self) -> None:
        if self.agent and self.is_on:
            self.agent.lose_power()
        self.is_on = False
        self._lost_power = True

    def set_link(self, is_up: bool) -> None:
        self._is_linked = is_up
        if self.agent and self.is_on:
            (self.agent.open_uplink if is_up else self.agent.drop_uplink)()
            self._publish(self.agent)

    def ask(self, request: Request) -> str:
        """Return the agent's answer to a request. Raises InputError if it refuses."""
        if not (self.agent and self.is_on):
            raise InputError("the agent is stopped; call restart() first")
        replies: list[ControlReply] = []
        answer(self.agent, request, replies.append)
        self._run_to(self.agent, math.inf, lambda: bool(replies))
        self._publish(self.agent)
        if replies[0].is_refused:
            raise InputError(replies[0].message)
        return replies[0].message

    def run(self, seconds: float, until: Callable[[], bool]) -> None:
        """Let time pass, or less if `until` holds. All that was being read is judged before it stops."""
        end = self._time() + seconds
        agent = self.agent
        if not (agent and self.is_on):
            with self._stopping_at(end):
                while self._time() < end and not until():
                    self.clock.wait(Inbox(), end - self._time())
            return
        if self._virtual and seconds > _EXACT_SECONDS:
            with _seldom_committing(agent):
                self._run_to(agent, end - _EXACT_SECONDS, until)
        if self._time() >= end - _EXACT_SECONDS or not self._virtual:
            self._run_to(agent, end, until)
        if agent.uplink:
            agent.committer.commit()
            self._publish(agent)

    @contextlib.contextmanager
    def _stopping_at(self, end: float) -> Iterator[None]:
        if self._virtual:
            self._virtual.horizon = end
        try:
            yield
        finally:
            if self._virtual:
                self._virtual.horizon = math.inf

    def _run_to(self, agent: Agent, end: float, until: Callable[[], bool]) -> None:
        typing_wait = self._typist.step(agent) if self._has_manual else math.inf

        def is_done() -> bool:
            nonlocal typing_wait
            if failure := self.failure:
                self.failure = None
                raise failure
            if self._has_manual:
                typing_wait = self._typist.step(agent)
            if self._virtual and self._has_news and not agent.rack.has_news:
                # So that the test's own consumer sees an alert that is soon cleared again.
                self._publish(agent)
            return (agent.inbox.empty() or not self._virtual) and (until() or self._time() >= end)

        with self._stopping_at(end):
            agent.run(is_done, lambda: min(end - self._time(), typing_wait))

    def _hear(self, event: LoggedEvent) -> None:
        self._has_news = True
        self._on_event(event)
        if event.kind == "maintained" and self._has_manual and self.agent:
            # Work that was recorded over MQTT is checked at once, so the readings must come with it.
            self.agent.inbox.put(self._type_now)

    def _type_now(self) -> None:
        assert self.agent
        self._typist.step(self.agent)

    def _publish(self, agent: Agent) -> None:
        self._has_news = False
        backlog = None
        while agent.uplink and not agent.uplink.flush(_BROKER_PATIENCE):
            if backlog == (backlog := agent.log.unsent()[:1]) or not backlog:
                raise AstdError(f"the test's broker takes nothing ({agent.uplink.describe()}); check it")


@contextlib.contextmanager
def _seldom_committing(agent: Agent) -> Iterator[None]:
    """Commit watch readings seldom, as that takes half of a run's time. Checks are still stored at once."""
    config = agent.rack.config
    agent.rack.config = replace(config, commit_every=max(config.commit_every, _SELDOM_SECONDS))
    try:
        yield
    finally:
        agent.rack.config = config
    agent.committer.commit()
