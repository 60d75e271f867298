"""Checks a command against what the host knows of its rack, and fills in what the host must add."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

from msgspec.structs import replace

from astd_common.durations import DAY
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import (
    MAX_PAUSE_SECONDS,
    Acknowledge,
    CheckNow,
    Dismiss,
    Learn,
    Maintained,
    NameUnit,
    NoteWork,
    Pause,
    RecordReading,
    ReplaceUnit,
    Resume,
    SeenAlert,
    Undo,
)
from astd_host.fleet.lookup import check_parameters, find_asset, find_rack, need_feature
from astd_host.fleet.outcomes import describe_command
from astd_host.fleet.wording import label, minute
from astd_host.store import RACK_SILENT, FleetState, OpenAlert, Store
from astd_host.store.schema.times import EARLIEST
from astd_host.store.views import DUPLICATE_SERIAL

PersonalCommand = (
    CheckNow
    | Acknowledge
    | Maintained
    | Dismiss
    | ReplaceUnit
    | NoteWork
    | NameUnit
    | RecordReading
    | Undo
    | Pause
    | Resume
)
# As an undo's `entry`: the last one that the host knows of.
LAST_ENTRY = "last"

# What was done stays true however long its rack is away; a request to check or to acknowledge does not.
_RECORDS = (Maintained, NoteWork, NameUnit, RecordReading, Undo, Learn)
_RECORD_LIFETIME = 90 * DAY
_OTHER_LIFETIME = 7 * DAY
# The commands that a rack takes only if it lists them among its features, with what each does.
_ABILITIES = {
    "dismiss": "dismiss an alarm",
    "replace-unit": "keep serial numbers",
    "unit": "keep a unit's serial number or age",
    "note-work": "record work for the history only",
    "record": "take a reading from the host",
    "undo": "undo an entry",
    "learn": "learn a history",
}
# The commands that make a new last entry, or take one back.
_ENTRIES = ("maintained", "replace-unit", "note-work", "dismiss", "unit", "record", "learn", "undo")


class Prepared(NamedTuple):
    """A command that is ready to queue.

    `done` is the answer if the host has carried it out itself. `seen` holds the alerts that its author saw.
    """

    command: PersonalCommand | Learn
    done: str | None = None
    seen: list[SeenAlert] | None = None


class Preparer:
    """Prepares commands for one asset, or with no asset for a whole rack. Raises InputError to refuse one."""

    def __init__(self, store: Store, agent: str, asset: str | None) -> None:
        self._store = store
        self._now = store.now()
        self.agent = agent
        self.asset = asset
        if asset and self._state().retired:
            raise InputError(f"{label(self)} is retired")

    def prepare(
        self, command: PersonalCommand | Learn, seen: list[SeenAlert] | None, author: str | None
    ) -> Prepared:
        """Return the command as it is to be queued. `author` is the name for the host's own records."""
        tag = str(command.__struct_config__.tag)
        if tag in _ABILITIES:
            need_feature(self._store, self.agent, tag, _ABILITIES[tag])
        lifetime = _RECORD_LIFETIME if isinstance(command, _RECORDS) else _OTHER_LIFETIME
        command = replace(command, expires=self._after(lifetime))
        match command:
            case Acknowledge():
                return self._acknowledgement(command, self._seen(seen), author)
            case Dismiss():
                return Prepared(command, seen=self._seen(seen))
            case Maintained():
                return self._maintenance(command)
            case NoteWork():
                check_parameters(self._state(), command.parameters)
                self._check_past(command.time, "record the work once it is done")
            case NameUnit():
                if command.serial is None and command.since is None:
                    raise InputError(
                        "give the unit's serial number, the date on which it was last new, or both"
                    )
                self._check_past(command.since, "give the date on which the unit was last new")
            case RecordReading():
                check_parameters(self._state(), [command.parameter])
                self._check_past(command.time, "give the time at which the reading was taken")
                if not math.isfinite(command.value):
                    raise InputError(f"{command.value} is not a reading; give a number")
            case Undo():
                return self._undo(command)
            case Pause():
                return self._pause(command)
            case Resume():
                return self._resume(command)
        return Prepared(command)

    def _state(self) -> FleetState:
        return find_asset(self._store, self.agent, self.asset or "")

    def _after(self, seconds: float) -> datetime:
        return self._now + timedelta(seconds=round(seconds, 3))

    def _check_past(self, time: datetime | None, fix: str) -> None:
        if time and time > self._now:
            raise InputError(f"{minute(time)} UTC is still to come; {fix}")
        if time and time < EARLIEST:
            raise InputError(f"the year {time.year} is too long ago; check the date")

    def _open_alerts(self) -> list[OpenAlert]:
        alerts = self._store.fleet.alerts(agent=self.agent, asset=self.asset)
        return [alert for alert in alerts if alert.asset == self.asset]

    def _seen(self, seen: list[SeenAlert] | None) -> list[SeenAlert]:
        """Return the alerts that the author saw. If the request does not say, they are those open now."""
        return [SeenAlert.of(alert) for alert in self._open_alerts()] if seen is None else seen

    def _acknowledgement(self, command: Acknowledge, seen: list[SeenAlert], author: str | None) -> Prepared:
        """Acknowledge the host's own alerts at once, and leave the others to the rack."""
        if command.kind:
            kinds = {each.kind for each in seen}
            if command.kind not in kinds:
                fix = suggest(command.kind, kinds) if kinds else "none is open"
                raise InputError(f"{label(self)} has no open alert {command.kind!r}; {fix}")
            seen = [each for each in seen if each.kind == command.kind]
        hosts_own = [each for each in seen if _is_hosts_own(each)]
        still_open = [alert for alert in self._open_alerts() if any(each.covers(alert) for each in hosts_own)]
        for alert in still_open:
            if alert.asset:
                self._store.units.acknowledge_duplicate(self.agent, alert.asset, alert.since, author)
            else:
                self._store.racks.acknowledge(self.agent, author)
        if not hosts_own or len(hosts_own) < len(seen):
            return Prepared(command, seen=seen)
        if not still_open:
            raise InputError(f"that {hosts_own[0].kind} of {label(self)} has ended; look at the alerts again")
        return Prepared(command, f"acknowledged {still_open[0].kind}", seen)

    def _maintenance(self, work: Maintained) -> Prepared:
        state = self._state()
        check_parameters(state, work.parameters)
        self._check_past(work.time, "record the work once it is done")
        if work.new_nominal:
            need_feature(self._store, self.agent, "new-nominal", "take a new nominal value on request")
        # A mistyped number must not pass for another unit.
        if isinstance(work, ReplaceUnit) and work.serial != state.serial and work.action != "replaced":
            held = f"holds {state.serial}" if state.serial else "has no serial number yet"
            raise InputError(
                f"{label(self)} {held}; if the unit {work.serial} went in, add --replaced, and to name "
                "the unit that is in place, use `astd unit`"
            )
        return Prepared(replace(work, time=work.time or self._now))

    def _undo(self, undo: Undo) -> Prepared:
        for waiting in self._store.commands.recent(self.agent, self.asset, waiting=True):
            if waiting.kind in _ENTRIES:
                raise InputError(
                    f"a command ({describe_command(waiting).lower()}) is still waiting for {self.agent}; "
                    f"withdraw it with `astd cancel {waiting.id}`, or wait for its answer"
                )
        last = self._state().last_entry
        if last is None:
            raise InputError(
                f"{label(self)} has no entry to undo; only the last can be taken back, and only once"
            )
        if undo.entry not in (LAST_ENTRY, last.id):
            raise InputError(f"a later entry has been made for {label(self)}; look at its history again")
        return Prepared(replace(undo, entry=last.id))

    def _keeps_own_pauses(self) -> bool:
        report = find_rack(self._store, self.agent).report
        return report is not None and "pause" in report.features

    def _pause(self, pause: Pause) -> Prepared:
        """Fix the pause's end. After that it is not worth sending."""
        until = self._after(pause.seconds)
        pause = replace(pause, until=until, expires=until)
        if self._keeps_own_pauses():
            return Prepared(pause)
        done = (
            f"its notices are held back until {minute(until)} UTC, but {self.agent} goes on judging its "
            "readings, as it needs an upgrade to pause"
        )
        return Prepared(pause, done)

    def _resume(self, resume: Resume) -> Prepared:
        # It must outlast any pause that it is to end.
        resume = replace(resume, expires=self._after(MAX_PAUSE_SECONDS))
        if self._keeps_own_pauses():
            return Prepared(resume)
        states = [self._state()] if self.asset else self._store.fleet.states(agent=self.agent, brief=True)
        if any(state.paused_until for state in states):
            return Prepared(resume, "its notices are no longer held back")
        if self.asset and states[0].reported_status == "in-maintenance":
            need_feature(self._store, self.agent, "resume", "end a maintenance without recording it")
        raise InputError(f"{label(self)} is not paused")


def _is_hosts_own(alert: SeenAlert) -> bool:
    """Return whether the host raised this alert. One that a rack raises on a serial number has an id."""
    return alert.kind == RACK_SILENT or (alert.kind == DUPLICATE_SERIAL and alert.id is None)
