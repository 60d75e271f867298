"""A simulated person, who types in each reading by hand just before it is due."""

import math
from collections.abc import Callable

from astd_agent.daemon.agent import Agent
from astd_agent.daemon.control import answer
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.testing.arguments import command_of
from astd_common.wire.messages import RecordReading
from astd_hw.reading import LARGEST_VALUE

_SECONDS_AHEAD = 1.0


class Typist:
    """`read` gives a quantity's value by its key. Nobody reads the instruments in `absent`."""

    def __init__(self, read: Callable[[str], float]) -> None:
        self._read = read
        self.absent: set[str] = set()
        # Keys to be typed at once, and those that the agent has not yet answered.
        self.urgent: set[str] = set()
        self.under_way: set[str] = set()

    def step(self, agent: Agent) -> float:
        """Type what is due, and return the seconds until more is."""
        wait = math.inf
        for asset, parameter in agent.rack.parameters():
            config = parameter.config
            is_away = asset.memory.in_maintenance or asset.memory.pause
            if not config.is_manual or config.instrument in self.absent or is_away:
                continue
            ahead = min(_SECONDS_AHEAD, asset.config.min_interval / 2)
            left = parameter.next_check - ahead - agent.rack.time.now
            if left > 0 and config.key not in self.urgent:
                wait = min(wait, left)
            elif config.key not in self.under_way:
                self._type(agent, asset, parameter)
        return wait

    def _type(self, agent: Agent, asset: AssetMonitor, parameter: ParameterMonitor) -> None:
        key = parameter.config.key
        source = parameter.config.source
        value = self._read(key)
        self.urgent.discard(key)
        if abs(value) < LARGEST_VALUE:
            shown = (value - source.offset) / source.scale
            fields = {"asset": asset.name, "parameter": parameter.name, "value": shown, "is_confirmed": True}
            typed = command_of(RecordReading, fields)
            self.under_way.add(key)
            answer(agent, typed, lambda _: self.under_way.discard(key))
            # Wakes the agent's loop.
            agent.inbox.put(lambda: None)
