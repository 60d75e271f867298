"""The store's upkeep, done in small steps between batches of messages."""

import math
import time
from collections.abc import Callable
from functools import partial

from astd_host.store import Store

_STEPS_AT_ONCE = 50
_RACKS_AT_ONCE = 10
_TURN_SECONDS = 0.1
_NEW_VALUES_SECONDS = 0.5
_LOOK_AGAIN_SECONDS = 5.0
# The share of its time that a busy collector gives to packing, rolling up and pruning.
_UPKEEP_SHARE = 1 / 5
# The newest values can wait, so they get less even when the collector is idle.
_NEW_VALUES_SHARE = 1 / 20


class Interval:
    """Returns True when it is called, but at most once in each period."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._last = -math.inf

    def __call__(self) -> bool:
        if time.monotonic() - self._last < self.seconds:
            return False
        self._last = time.monotonic()
        return True


class Upkeep:
    """Shares the collector's time, so that upkeep neither holds up messages nor is starved by them."""

    def __init__(self, store: Store, keep: float) -> None:
        self._store = store
        self._keep = keep
        self._steps: list[Callable[[], object]] = []
        self._look_at = 0.0
        self._rest_until = 0.0
        self._show_at = 0.0

    def work(self, busy: bool) -> None:
        """Do one turn of upkeep. `busy` says that messages are waiting."""
        started = time.monotonic()
        if busy and started < self._rest_until:
            return
        if not busy and started >= self._show_at:
            self._show_new_values(started)
        if not self._steps and started >= self._look_at:
            self._steps = self._find_steps()
            if not self._steps:
                self._look_at = started + _LOOK_AGAIN_SECONDS
        while self._steps and time.monotonic() < started + _TURN_SECONDS:
            step = self._steps.pop()
            step()
        self._rest_until = started + (time.monotonic() - started) / _UPKEEP_SHARE

    def _show_new_values(self, started: float) -> None:
        served = self._store.latest.advance(_RACKS_AT_ONCE)
        pause = (time.monotonic() - started) / _NEW_VALUES_SHARE
        if served < _RACKS_AT_ONCE:
            pause = max(pause, _NEW_VALUES_SECONDS)
        self._show_at = started + pause

    def _find_steps(self) -> list[Callable[[], object]]:
        retention = self._store.retention
        rollups = self._store.rollups
        return [
            *(partial(retention.prune, *hour) for hour in retention.due(self._keep, _STEPS_AT_ONCE)),
            *(partial(rollups.advance, agent_id) for agent_id in rollups.due(_STEPS_AT_ONCE)),
        ]
