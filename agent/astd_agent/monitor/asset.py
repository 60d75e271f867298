"""One asset: its checks, its status and alerts, and its maintenance."""

from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime

import msgspec

from astd_agent.config.model import AssetConfig, Config
from astd_agent.forecast.lifetimes import series_mean_life
from astd_agent.monitor.alerts import Alerts
from astd_agent.monitor.memory import AssetMemory, ParameterMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_common.durations import DAY, describe_duration
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import AssetState, AssetStatus, LoggedEvent, Maintained, Maintenance, to_time
from astd_common.wire.quality import Quality
from astd_hw.reading import Reading
from astd_hw.settings import InstrumentSettings


def calibration_ends(instrument: InstrumentSettings) -> datetime | None:
    day = instrument.calibration_due
    return datetime(day.year, day.month, day.day, tzinfo=UTC) if day else None


class AssetMonitor:
    def __init__(
        self, agent: Config, config: AssetConfig, memory: AssetMemory, note: Callable[[LoggedEvent], None]
    ) -> None:
        self.config, self.memory, self.name = config, memory, config.name
        self._agent_id, self._note = agent.id, note
        memory.parameters = {
            name: memory.parameters.get(name, ParameterMemory()) for name in config.parameters
        }
        self.parameters = {
            name: ParameterMonitor(parameter, config, memory.parameters[name])
            for name, parameter in config.parameters.items()
        }
        self.alerts = Alerts(memory.alerts, config.name, note)
        used = {parameter.keys.instrument for parameter in config.parameters.values()}
        ends = {name: calibration_ends(agent.instruments[name]) for name in sorted(used)}
        self._calibrations = {name: end for name, end in ends.items() if end}

    @property
    def status(self) -> AssetStatus:
        parameters = self.parameters.values()
        if self.memory.in_maintenance:
            return "in-maintenance"
        if any(parameter.memory.failed for parameter in parameters):
            return "failed"
        if any(parameter.memory.due for parameter in parameters):
            return "maintenance-due"
        return "ok" if all(parameter.is_readable for parameter in parameters) else "unknown"

    def first_to_check(self) -> ParameterMonitor:
        """The parameter that sets the asset's next check; one with no time set wants a check at once."""
        return min(self.parameters.values(), key=lambda parameter: parameter.memory.next_check or 0.0)

    @property
    def next_overhaul(self) -> float | None:
        every, last = self.config.overhaul_every, self.memory.last_overhaul
        return last + every if every and last is not None else None

    def next_deadline(self, now: float) -> float:
        """When the calendar alone next raises an alert."""
        deadlines = [self.next_overhaul, *(end.timestamp() for end in self._calibrations.values())]
        return min((deadline for deadline in deadlines if deadline and deadline > now), default=float("inf"))

    def check(self, now: float, readings: Mapping[str, Reading]) -> None:
        """Takes confirmed readings. One that is read by hand and has none is missed once it is due."""
        memory = self.memory
        for name, parameter in self.parameters.items():
            if name in readings:
                parameter.check(now, readings[name])
            elif parameter.config.is_manual and (parameter.memory.next_check or 0.0) <= now:
                how = f"a reading by hand is due: astd-agent record {self.name} {name} VALUE"
                parameter.check(now, Reading(None, Quality.NO_VALUE, detail=how))
        memory.checks += 1
        memory.last_check = now
        if memory.last_overhaul is None:
            memory.last_overhaul = now
        lifetimes = [p.tracker.lifetime() for p in self.parameters.values() if p.tracker]
        known = [(lifetime, 1) for lifetime in lifetimes if lifetime]
        memory.mean_life = series_mean_life(known) if known else None
        self.review(now)

    def review(self, now: float) -> None:
        """Brings the alerts in line with the parameters and the calendar."""
        everything = self.memory.parameters.items()
        self._alert("limit-reached", now, {name: memory.failed for name, memory in everything})
        self._alert("maintenance-due", now, {name: memory.due for name, memory in everything})
        unread = {
            name: f"{name}: {memory.quality}: {memory.detail or 'no valid reading'}"
            for name, memory in everything
            if memory.unread_since is not None and not self.memory.in_maintenance
        }
        self._alert("no-reading", now, unread)
        is_overdue = self.next_overhaul is not None and now >= self.next_overhaul
        every = describe_duration(self.config.overhaul_every or 0)
        self.alerts.set(
            "overhaul-due", now, f"the overhaul planned every {every} is due" if is_overdue else None
        )
        lapsed = {name: end for name, end in self._calibrations.items() if now >= end.timestamp()}
        for parameter in self.parameters.values():
            parameter.uncalibrated = parameter.config.keys.instrument in lapsed
        message = "; ".join(
            f"{name} was due for calibration on {end:%Y-%m-%d}; afterwards, set its new calibration_due"
            for name, end in lapsed.items()
        )
        self.alerts.set(
            "calibration-due", now, message, [n for n, p in self.parameters.items() if p.uncalibrated]
        )

    def _alert(self, kind: str, now: float, causes: Mapping[str, str | None]) -> None:
        names = [name for name, cause in causes.items() if cause]
        told = [causes[name] or "" for name in names[:5]] + [f"and {len(names) - 5} more"] * (len(names) > 5)
        self.alerts.set(kind, now, "; ".join(told), names)

    def named(self, names: Iterable[str]) -> list[ParameterMonitor]:
        for name in names:
            if name not in self.parameters:
                raise InputError(f"{self.name} has no parameter {name!r}; {suggest(name, self.parameters)}")
        return [self.parameters[name] for name in dict.fromkeys(names)]

    def maintain(self, now: float, work: Maintained) -> None:
        """Records that maintenance began or was done. An InputError leaves all as it was."""
        memory = self.memory
        renewed = self.named(work.parameters) or list(self.parameters.values())
        # A command that waited for the agent dates the record, but no rate may span the work.
        time = min(work.time, to_time(now)) if work.time else to_time(now)
        event = LoggedEvent(seq=0, time=time, kind="maintained", asset=self.name, text=work.note, by=work.by)
        event.maintenance = Maintenance(
            action=work.action,
            parameters=[parameter.name for parameter in renewed],
            found=work.found,
            status_before=self.status,
            failure_probability={
                name: parameter.tracker.failure_probability(now)
                for name, parameter in self.parameters.items()
                if parameter.tracker
            },
        )
        if work.begin and memory.in_maintenance:
            raise InputError(f"{self.name} is in maintenance already; record its end when the work is done")
        memory.in_maintenance = work.begin
        if work.begin:
            event.kind = "maintenance-begun"
        else:
            for parameter in renewed:
                parameter.renew(now)
            memory.maintenances += 1
            memory.last_maintenance = time.timestamp()
            is_whole = len(renewed) == len(self.parameters)
            if is_whole and (work.action == "replaced" or self.alerts.find("overhaul-due")):
                memory.last_overhaul = now
        self._note(event)
        self.review(now)

    def shift(self, seconds: float) -> None:
        """Moves every remembered time along with a clock that jumped."""
        for key in ("last_check", "last_maintenance", "last_overhaul"):
            if getattr(self.memory, key) is not None:
                setattr(self.memory, key, getattr(self.memory, key) + seconds)
        for parameter in self.parameters.values():
            parameter.shift(seconds)

    def snapshot(self) -> bytes:
        parameters = {
            name: msgspec.structs.replace(p.memory, tracker=p.tracker.snapshot() if p.tracker else None)
            for name, p in self.parameters.items()
        }
        return msgspec.json.encode(msgspec.structs.replace(self.memory, parameters=parameters))

    def state(self, now: float) -> AssetState:
        memory, first = self.memory, self.first_to_check()
        return AssetState(
            agent=self._agent_id,
            asset=self.name,
            type=self.config.type,
            time=to_time(now),
            status=self.status,
            maintenance_due=any(parameter.due for parameter in memory.parameters.values()),
            next_check=to_time(first.memory.next_check or now),
            next_check_reason=self._reason(first),
            parameters={
                name: parameter.state(memory.last_check) for name, parameter in self.parameters.items()
            },
            last_check=_time(memory.last_check),
            next_overhaul=_time(self.next_overhaul),
            last_maintenance=_time(memory.last_maintenance),
            mean_life_days=memory.mean_life / DAY if memory.mean_life else None,
            checks=memory.checks,
            maintenances=memory.maintenances,
            alerts=[msgspec.structs.replace(alert) for alert in self.alerts.open],
        )

    def _reason(self, first: ParameterMonitor) -> str:
        memory = first.memory
        if self.memory.in_maintenance:
            return "Nothing is read until the end of the maintenance is recorded"
        if memory.next_check is None:
            return f"{first.name}: " + (
                "to confirm the maintenance"
                if memory.awaits_verdict
                else "no check was made yet with these settings"
            )
        if not first.is_readable or not memory.forecast:
            return f"{first.name}: it could not be read, so it is tried again"
        return f"{first.name}: {memory.forecast.reason}"


def _time(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else to_time(unix_time)
