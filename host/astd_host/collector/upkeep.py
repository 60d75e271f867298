"""The store's upkeep, done in small steps between batches of messages."""

import time
from collections.abc import Callable
from functools import partial

from astd_host.store import Store

_STEPS_AT_ONCE = 50
_RACKS_AT_ONCE = 10
_NEW_VALUES_SECONDS = 0.5
_LOOK_AGAIN_SECONDS = 5.0


class Interval:
    """True at most once in each period."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._last = seconds, -float("inf")

    def __call__(self) -> bool:
        if time.monotonic() - self._last < self.seconds:
            return False
        self._last = time.monotonic()
        return True


class Upkeep:
    """Under load, rolling up and pruning take at most a fifth of the time, and are never starved."""

    def __init__(self, store: Store, keep: float) -> None:
        self._store, self._keep = store, keep
        self._steps: list[Callable[[], object]] = []
        self._look_at = self._rest_until = self._show_at = 0.0

    def work(self, busy: bool) -> None:
        started = time.monotonic()
        if busy and started < self._rest_until:
            return
        if not busy and started >= self._show_at:
            served = self._store.latest.advance(_RACKS_AT_ONCE)
            # It can wait, so it gets a twentieth of the time at most.
            rest = 20 * (time.monotonic() - started)
            self._show_at = started + (rest if served == _RACKS_AT_ONCE else max(rest, _NEW_VALUES_SECONDS))
        if not self._steps and started >= self._look_at:
            self._steps = self._find_steps()
            self._look_at = started + (0 if self._steps else _LOOK_AGAIN_SECONDS)
        while self._steps and time.monotonic() < started + 0.1:
            self._steps.pop()()
        self._rest_until = started + 5 * (time.monotonic() - started)

    def _find_steps(self) -> list[Callable[[], object]]:
        rollups, retention = self._store.rollups, self._store.retention
        return [
            *(partial(retention.prune, *hour) for hour in retention.due(self._keep, _STEPS_AT_ONCE)),
            *(partial(rollups.advance, agent_id) for agent_id in rollups.due(_STEPS_AT_ONCE)),
        ]
