"""The commands that still wait for their racks, so that a page does not offer the same action again."""

from collections import defaultdict

from astd_common.wire.messages import Alert
from astd_host.fleet.wording import Placed
from astd_host.store import QueuedCommand, Store

_MOST_COMMANDS = 2000


class WaitingCommands:
    """Those of one rack, or of the whole fleet, read once for a page."""

    def __init__(self, store: Store, agent: str | None = None) -> None:
        self._by_place: defaultdict[tuple[str, str | None], list[QueuedCommand]] = defaultdict(list)
        for queued in store.commands.recent(agent, waiting=True, limit=_MOST_COMMANDS):
            self._by_place[queued.agent, queued.asset].append(queued)

    def of(self, placed: Placed, *kinds: str) -> list[QueuedCommand]:
        """Return the commands of these kinds, or of all, for an asset or for a rack itself, newest first."""
        commands = self._by_place.get((placed.agent, placed.asset), [])
        return [queued for queued in commands if not kinds or queued.kind in kinds]

    def covering(self, placed: Placed, alert: Alert, kind: str) -> list[QueuedCommand]:
        """Return the acknowledgements or dismissals whose authors saw this alert as it is now."""
        return [
            queued
            for queued in self.of(placed, kind)
            if any(seen.covers(alert) for seen in queued.seen or ())
        ]
