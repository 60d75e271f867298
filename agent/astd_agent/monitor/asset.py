"""One asset: its checks, its status and its alerts."""

import functools
import math
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

import msgspec

from astd_agent.clock import Jump
from astd_agent.config.model import AssetConfig, Config, inputs_of
from astd_agent.forecast.lifetimes import Lifetime, series_mean_life
from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.alerts import Alerts, Facts, Journal
from astd_agent.monitor.memory import AssetMemory, ParameterMemory, StandbyMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.standby import Standby
from astd_agent.monitor.wording import describe_alert
from astd_common.durations import HOUR
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import AssetStatus, LoggedEvent, to_time
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading
from astd_hw.settings import InstrumentSettings


def calibration_ends(instrument: InstrumentSettings) -> datetime | None:
    """Return the moment from which an instrument's readings count as uncalibrated, if it has one."""
    day = instrument.calibration_due
    return datetime(day.year, day.month, day.day, tzinfo=UTC) if day else None


class AssetMonitor:
    def __init__(self, rack: Config, config: AssetConfig, memory: AssetMemory, journal: Journal) -> None:
        self.name = config.name
        self.rack = rack
        self.config = config
        self.memory = memory
        self.journal = journal
        memory.parameters = {
            name: memory.parameters.get(name, ParameterMemory()) for name in config.parameters
        }
        memory.standby = (memory.standby or StandbyMemory()) if config.running else None
        self.standby: Standby | None = None
        if config.running and memory.standby:
            self.standby = Standby(config.running, config.warm_up, memory.standby)
        self.parameters = {
            name: ParameterMonitor(parameter, config, memory, self.standby)
            for name, parameter in config.parameters.items()
        }
        describe = functools.partial(describe_alert, parameters=self.parameters)
        self.alerts = Alerts(memory.alerts, config.name, journal, describe)
        # The other assets of this rack that are said to hold the same unit.
        self.twins: list[str] = []
        self._is_resting: bool | None = None

        needed = inputs_of((quantity.key for quantity in config.quantities), rack.quantities).values()
        self.signals = [quantity for quantity in needed if quantity.role == "signal"]
        used = {quantity.instrument for quantity in needed if quantity.instrument}
        ends = {name: calibration_ends(rack.instruments[name]) for name in sorted(used)}
        self._calibrations = {name: end for name, end in ends.items() if end}
        # A signal that only gives a condition or tells `running` does not make a reading uncalibrated.
        self._measured_by = {
            name: {
                it.instrument for it in inputs_of([parameter.key], rack.quantities, to_judge=False).values()
            }
            for name, parameter in config.parameters.items()
        }

    @property
    def latch(self) -> Severity:
        """The worst of its parameters' latches."""
        return max(parameter.verdict.latch for parameter in self.parameters.values())

    @property
    def status(self) -> AssetStatus:
        if self.memory.in_maintenance:
            return "in-maintenance"
        if latch := self.latch:
            return "failed" if latch is Severity.FAILED else "maintenance-due"
        is_known = all(parameter.is_known for parameter in self.parameters.values())
        return "ok" if is_known and not (self._running_trouble() or self.memory.is_lost) else "unknown"

    @property
    def next_overhaul(self) -> float | None:
        """The Unix time at which `overhaul_every` has passed, if it is set."""
        if self.config.overhaul_every and self.memory.last_overhaul is not None:
            return self.memory.last_overhaul + self.config.overhaul_every
        return None

    def named(self, names: Iterable[str]) -> list[ParameterMonitor]:
        """Return the parameters with these names. Raises InputError for a name that it does not have."""
        for name in names:
            if name not in self.parameters:
                raise InputError(f"{self.name} has no parameter {name!r}; {suggest(name, self.parameters)}")
        return [self.parameters[name] for name in dict.fromkeys(names)]

    def note(self, kind: str, time: float, **fields: Any) -> None:
        """Record an event of this asset, with these further fields of a LoggedEvent."""
        self.journal.note(LoggedEvent(seq=0, time=to_time(time), kind=kind, asset=self.name, **fields))

    def note_entry(self, kind: str, time: float, **fields: Any) -> None:
        """Record an event of the entry that is being made."""
        entry = self.memory.last_entry
        assert entry
        self.note(kind, time, entry=entry.id, by=entry.by, **fields)

    def first_to_check(self) -> ParameterMonitor:
        """Return the parameter that sets the asset's next check."""
        return min(self.parameters.values(), key=lambda parameter: parameter.next_check)

    def usual_check(self, now: float) -> set[str]:
        """Return the parameters that a scheduled check reads.

        These are the watched ones, and the others once half of their wait has passed.
        """
        return {
            name
            for name, it in self.parameters.items()
            if it.config.watch or it.next_check - now <= max(0.0, now - (it.memory.time or now))
        }

    def next_deadline(self, now: float) -> float:
        """Return when the calendar alone next changes an alert."""
        deadlines = [self.next_overhaul, *(end.timestamp() for end in self._calibrations.values())]
        deadlines.append(self.memory.pause.until if self.memory.pause else None)
        return min((deadline for deadline in deadlines if deadline and deadline > now), default=math.inf)

    def take_running(self, now: float, reading: Reading) -> bool:
        """Take a reading of `running`, and return whether that changes the asset's state."""
        standby = self.standby
        assert standby
        before = (standby.is_running, standby.keeps_stopping, self._is_resting)
        standby.take(now, reading, is_paused=self.memory.pause is not None)
        if before == (standby.is_running, standby.keeps_stopping, standby.is_resting(now)):
            return False
        self.set_resting(now, standby.is_resting(now))
        self.review(now)
        return True

    def set_resting(self, now: float, is_resting: bool) -> None:
        """Stop or start the ageing of every parameter."""
        self._is_resting = is_resting
        for parameter in self.parameters.values():
            parameter.set_resting(now, is_resting)

    def end_pause(self, now: float, note: str = "", by: str | None = None) -> None:
        """Judge the readings again from now on."""
        self.memory.pause = None
        for parameter in self.parameters.values():
            parameter.end_pause(now)
        self.note("resumed", now, text=note, by=by)

    def trust_next_check(self) -> None:
        """Let the next check alone decide whether a trouble is over, as a person has asked for it."""
        for parameter in self.parameters.values():
            parameter.trust_next_check()
        if self.standby:
            self.standby.recovery.skip()

    def check(self, now: float, samples: Mapping[str, Sample]) -> None:
        """Judge confirmed readings. A parameter that is read by hand is missed if it is due and has none."""
        memory = self.memory
        repaired = [it for it in self.parameters.values() if it.verdict.review == "repair"]
        for name, parameter in self.parameters.items():
            parameter.allow_for_rest(now)
            if name in samples:
                parameter.check(samples[name].time or now, samples[name])
                if samples[name].time and self._is_resting:
                    parameter.set_resting(now, True)
            elif parameter.config.is_manual and parameter.next_check <= now:
                parameter.check(now, self._missed_reading(name))
        if self.standby and samples:
            self.standby.confirm_doubt(now)
        memory.checks += 1
        memory.last_check = now
        if memory.last_overhaul is None:
            memory.last_overhaul = now
        trackers = [parameter.tracker for parameter in self.parameters.values() if parameter.tracker]
        memory.mean_life = _mean_life([lifetime for it in trackers if (lifetime := it.lifetime())])
        for alert in memory.alerts:
            alert.inherited_message = ""
        self.review(now, still_bad=[it.name for it in repaired if it.verdict.latch and not it.verdict.review])

    def review(self, now: float, still_bad: Collection[str] = ()) -> None:
        """Bring the alerts in line with the parameters and the calendar.

        The parameters in `still_bad` have just failed the check after their repair, which is news.
        """
        if self.memory.pause and now >= self.memory.pause.until:
            self.end_pause(now)
        self.alerts.is_muted = self.memory.pause is not None
        for kind, severity in (("limit-reached", Severity.FAILED), ("maintenance-due", Severity.DUE)):
            names = [name for name, it in self.parameters.items() if it.verdict.latch >= severity]
            is_worse = any(name in still_bad for name in names)
            self.alerts.set(kind, now, {} if names else None, names, is_worse)
        self._review_readings(now)
        self.alerts.set("history-lost", now, {} if self.memory.is_lost else None)
        self._review_unit(now)
        self._review_calendar(now)

    def retime(self, now: float, jump: Jump) -> None:
        """Follow a clock that was set."""
        memory = self.memory
        if pause := memory.pause:
            # Its end was fixed by the clock that saw it begin.
            pause.until += jump.moved(pause.since) - pause.since
            pause.since = jump.moved(pause.since)
        if (entry := memory.last_entry) and (
            jump.closes_gap or abs(jump.moved(entry.time) - entry.time) > HOUR
        ):
            entry.obstacle = "the clock has been set since, so the readings cannot be put in order"
        for dated in (memory, memory.standby, memory.claim, memory.last_entry):
            if dated:
                dated.retime(jump.moved)
        for parameter in self.parameters.values():
            parameter.retime(jump)
        self.alerts.bring_back(now, jump.moved)
        self.review(now)

    def snapshot(self) -> bytes:
        """Return all that is remembered of the asset, as it is stored."""
        parameters = {
            name: msgspec.structs.replace(parameter.memory, tracker=parameter.baseline.snapshot())
            for name, parameter in self.parameters.items()
        }
        return msgspec.json.encode(msgspec.structs.replace(self.memory, parameters=parameters))

    def _missed_reading(self, name: str) -> Sample:
        how = f"a reading by hand is due: astd-agent record {self.name} {name} VALUE"
        if self._is_resting or self.memory.pause:
            return Sample(Reading(None, Quality.IDLE, detail=how), is_judged=False)
        return Sample(Reading(None, Quality.NO_VALUE, detail=how))

    def _running_trouble(self) -> Facts:
        """Return the facts of what keeps the whole asset from being judged, or none."""
        if self.standby and self.standby.memory.fault:
            return {"running_fault": self.standby.memory.fault}
        if self.standby and self.standby.keeps_stopping:
            return {"warm_up": float(self.config.warm_up)}
        return {}

    def _review_readings(self, now: float) -> None:
        """Set the alerts that pass by themselves. A unit that has left service has none of them."""
        is_in_service = not self.memory.in_maintenance
        memories = self.memory.parameters if is_in_service else {}
        outside = [name for name, memory in memories.items() if memory.excursion]
        self.alerts.set("out-of-limits", now, {} if outside else None, outside)
        misled = [name for name, memory in memories.items() if memory.suspects]
        self.alerts.set("condition-suspect", now, {} if misled else None, misled)
        unread = [name for name, memory in memories.items() if memory.unread_since is not None]
        trouble = self._running_trouble() if is_in_service else {}
        is_open = unread or trouble or any(memory.lacking for memory in memories.values())
        self.alerts.set("no-reading", now, trouble if is_open else None, unread)

    def _review_unit(self, now: float) -> None:
        """Set the alerts which doubt that the record matches the unit in the slot."""
        falls = {name: it.fell_at for name, it in self.parameters.items() if it.fell_at is not None}
        fell_at = min(falls.values(), default=now)
        facts = {"asset": self.name, "fell_at": f"{to_time(fell_at):%Y-%m-%dT%H:%MZ}"}
        self.alerts.set("was-it-serviced", now, facts if falls else None, list(falls))
        if question := self.alerts.find("was-it-serviced"):
            question.since = to_time(fell_at)
        facts = {"serial": self.memory.serial or "", "twins": " and ".join(self.twins)}
        self.alerts.set("duplicate-serial", now, facts if self.twins else None)

    def _review_calendar(self, now: float) -> None:
        is_overdue = self.next_overhaul is not None and now >= self.next_overhaul
        self.alerts.set(
            "overhaul-due", now, {"every": float(self.config.overhaul_every or 0)} if is_overdue else None
        )
        lapsed = {
            name: f"{end:%Y-%m-%d}" for name, end in self._calibrations.items() if now >= end.timestamp()
        }
        for name, parameter in self.parameters.items():
            parameter.uncalibrated = not self._measured_by[name].isdisjoint(lapsed)
        uncalibrated = [name for name, parameter in self.parameters.items() if parameter.uncalibrated]
        self.alerts.set("calibration-due", now, lapsed or None, uncalibrated)


def _mean_life(lifetimes: list[Lifetime]) -> float | None:
    """Return the mean life of parameters in series."""
    if len(lifetimes) > 1:
        return series_mean_life((lifetime, 1) for lifetime in lifetimes)
    return lifetimes[0].mean if lifetimes else None
