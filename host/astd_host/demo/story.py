"""Tells, line by line, what the quick rack's agent reports, and plays the crew once for each unit."""

import time

from rich.text import Text

from astd_common import display
from astd_common.wire.messages import AssetState, Maintained
from astd_host.demo.catalogue import QUICK_RACK, RACKS
from astd_host.store import Store

_CREW_SECONDS = 1.0
_BAR_WIDTH = 20


class Story:
    """Follows each quick unit through its first wear cycle, by its states in the fleet store."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._console = display.terminal()
        self._began = time.monotonic()
        # By asset: the last state that was told, and when the crew will maintain it.
        self._told: dict[str, AssetState] = {}
        self._crew_comes: dict[str, float] = {}
        # The assets whose first alert has not cleared yet.
        self._untold = set(RACKS[QUICK_RACK])

    @property
    def is_told(self) -> bool:
        return not self._untold

    def go_on(self) -> None:
        """Print a line for each new check, and record each maintenance whose time has come."""
        for state in self._store.fleet.states(agent=QUICK_RACK):
            before = self._told.get(state.asset)
            if state.asset in self._untold and state.checks > (before.checks if before else 0):
                self._told[state.asset] = state
                self._tell(state, before)
        for asset, moment in list(self._crew_comes.items()):
            if time.monotonic() >= moment:
                del self._crew_comes[asset]
                self._maintain(asset)

    def _maintain(self, asset: str) -> None:
        work = Maintained(**self._store.commands.envelope(), asset=asset, by="demo", note="Readjusted")
        self._store.commands.queue(QUICK_RACK, work)
        self._say(asset, Text("the crew readjusts it, and records the maintenance"))

    def _tell(self, state: AssetState, before: AssetState | None) -> None:
        """Print the wear that a check found, and what followed from it."""
        (parameter,) = state.parameters.values()
        level = parameter.u or 0.0
        filled = min(_BAR_WIDTH, round(level * _BAR_WIDTH))
        bar = ("#" * filled).ljust(_BAR_WIDTH, ".")
        interval = (state.next_check - (state.last_check or state.time)).total_seconds()
        line = Text(f"[{bar}] {level:4.0%} worn  ")
        was_due = before is not None and before.maintenance_due
        if state.maintenance_due and not was_due:
            line.append("ALERT maintenance-due", display.STATUS_STYLES["maintenance-due"])
            self._crew_comes[state.asset] = time.monotonic() + _CREW_SECONDS
        elif was_due and not state.maintenance_due:
            line.append("alert cleared", display.STATUS_STYLES["ok"])
            self._untold.remove(state.asset)
        elif was_due:
            return
        else:
            line.append(f"next check in {interval:.1f} s")
        self._say(state.asset, line)

    def _say(self, asset: str, line: Text) -> None:
        self._console.print(Text(f"{time.monotonic() - self._began:5.1f} s  {asset:<7}") + line)
