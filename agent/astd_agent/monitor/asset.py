"""One asset: its checks, its status and alerts, and its maintenance."""

from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime

import msgspec

from astd_agent.config.model import AssetConfig, Config, inputs_of
from astd_agent.forecast.lifetimes import Lifetime, series_mean_life
from astd_agent.monitor.alerts import Alerts
from astd_agent.monitor.memory import AssetMemory, ParameterMemory, StandbyMemory
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.sample import Sample
from astd_agent.monitor.standby import Standby
from astd_common.durations import DAY, describe_duration
from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import (
    AssetState,
    AssetStatus,
    ConditionEffect,
    Dismiss,
    DismissedSpan,
    LoggedEvent,
    Maintained,
    Maintenance,
    ParameterState,
    to_time,
)
from astd_common.wire.quality import Quality
from astd_common.wording import listed
from astd_hw.reading import Reading
from astd_hw.settings import InstrumentSettings

_HISTORY_LOST = (
    "the database could not say whether this unit had failed or was due; look at it, then record a "
    "maintenance, or dismiss this alert if it is sound"
)
_ALARMS = ("maintenance-due", "limit-reached")


def calibration_ends(instrument: InstrumentSettings) -> datetime | None:
    day = instrument.calibration_due
    return datetime(day.year, day.month, day.day, tzinfo=UTC) if day else None


class AssetMonitor:
    def __init__(
        self,
        agent: Config,
        config: AssetConfig,
        memory: AssetMemory,
        note: Callable[[LoggedEvent], None],
        new_id: Callable[[], str],
    ) -> None:
        self.config, self.memory, self.name = config, memory, config.name
        self._agent_id, self._note = agent.id, note
        memory.parameters = {
            name: memory.parameters.get(name, ParameterMemory()) for name in config.parameters
        }
        self.standby: Standby | None = None
        memory.standby = (memory.standby or StandbyMemory()) if config.running else None
        if config.running and memory.standby:
            self.standby = Standby(config.running, config.warm_up, memory.standby)
        self.parameters = {
            name: ParameterMonitor(parameter, config, memory.parameters[name], self.standby)
            for name, parameter in config.parameters.items()
        }
        self.alerts = Alerts(memory.alerts, config.name, note, new_id)
        self._is_resting: bool | None = None
        self._quantities = agent.quantities
        needed = inputs_of((quantity.key for quantity in config.quantities), agent.quantities).values()
        self.signals = [quantity for quantity in needed if quantity.role == "signal"]
        # A signal that only gives a condition or tells `running` does not make a reading uncalibrated.
        self._measured_by = {
            name: {
                it.instrument for it in inputs_of([parameter.key], agent.quantities, to_judge=False).values()
            }
            for name, parameter in config.parameters.items()
        }
        used = {quantity.instrument for quantity in needed if quantity.instrument}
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
        is_known = all(parameter.is_known for parameter in parameters) and not self._running_fault
        return "ok" if is_known and not self.memory.is_lost else "unknown"

    @property
    def _running_fault(self) -> str | None:
        return self.standby.memory.fault if self.standby else None

    def take_running(self, now: float, reading: Reading) -> bool:
        """True if that changes the asset's state."""
        assert self.standby
        was_running = self.standby.is_running
        self.standby.take(now, reading)
        if (was_running, self._is_resting) == (self.standby.is_running, self.standby.is_resting(now)):
            return False
        self._set_resting(now, self.standby.is_resting(now))
        self.review(now)
        return True

    def _set_resting(self, now: float, is_resting: bool) -> None:
        self._is_resting = is_resting
        for parameter in self.parameters.values():
            parameter.set_resting(now, is_resting)

    def usual_check(self, now: float) -> set[str]:
        """What a check reads that nobody asked for. An unwatched parameter joins it past half of its wait."""
        return {
            name
            for name, it in self.parameters.items()
            if it.config.watch
            or (it.memory.next_check or 0.0) - now <= max(0.0, now - (it.memory.time or now))
        }

    def trust_next_check(self) -> None:
        """A person asks for it, so its readings alone decide whether a trouble is over."""
        for parameter in self.parameters.values():
            parameter.trust_next_check()
        if self.standby:
            self.standby.recovery.skip()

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

    def check(self, now: float, samples: Mapping[str, Sample]) -> None:
        """Takes confirmed readings. One that is read by hand and has none is missed once it is due."""
        memory = self.memory
        self._count_rest(now)
        for name, parameter in self.parameters.items():
            if name in samples:
                parameter.check(now, samples[name])
            elif parameter.config.is_manual and (parameter.memory.next_check or 0.0) <= now:
                how = f"a reading by hand is due: astd-agent record {self.name} {name} VALUE"
                missed = Reading(None, Quality.IDLE if self._is_resting else Quality.NO_VALUE, detail=how)
                parameter.check(now, Sample(missed, is_judged=not self._is_resting))
            if self.standby and parameter.memory.awaits_running and now < self.standby.memory.warm_at:
                parameter.memory.next_check = self.standby.memory.warm_at
        if self.standby and samples:
            self.standby.confirm_doubt(now)
        memory.checks += 1
        memory.last_check = now
        if memory.last_overhaul is None:
            memory.last_overhaul = now
        lifetimes = [p.tracker.lifetime() for p in self.parameters.values() if p.tracker]
        memory.mean_life = _mean_life([lifetime for lifetime in lifetimes if lifetime])
        self.review(now)

    def _count_rest(self, now: float) -> None:
        if self.standby:
            seconds = self.standby.take_rest(now)
            for parameter in self.parameters.values():
                parameter.add_rest(seconds)

    def review(self, now: float) -> None:
        """Brings the alerts in line with the parameters and the calendar."""
        everything = self.memory.parameters.items()
        self._alert("limit-reached", now, {name: memory.failed for name, memory in everything})
        self._alert("maintenance-due", now, {name: memory.due for name, memory in everything})
        outside = {name: memory.out_of_limits for name, memory in everything}
        unread = {
            name: f"{name}: {memory.quality}: {memory.detail or 'no valid reading'}"
            for name, memory in everything
            if memory.unread_since is not None
        }
        if lacking := sorted({name for _, memory in everything for name in memory.lacking}):
            unread["its conditions"] = (
                f"{listed(lacking, 5)} could not be read for over a day, so readings are judged uncorrected"
            )
        if fault := self._running_fault:
            unread = {"running": f"running: it is not known whether the unit runs: {fault}", **unread}
        for kind, causes in (("out-of-limits", outside), ("no-reading", unread)):
            self._alert(kind, now, {} if self.memory.in_maintenance else causes)
        self.alerts.set("history-lost", now, _HISTORY_LOST if self.memory.is_lost else None)
        is_overdue = self.next_overhaul is not None and now >= self.next_overhaul
        every = describe_duration(self.config.overhaul_every or 0)
        self.alerts.set(
            "overhaul-due", now, f"the overhaul planned every {every} is due" if is_overdue else None
        )
        lapsed = {name: end for name, end in self._calibrations.items() if now >= end.timestamp()}
        for parameter in self.parameters.values():
            parameter.uncalibrated = not self._measured_by[parameter.name].isdisjoint(lapsed)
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
        self.alerts.set(kind, now, "; ".join(told), [name for name in names if name in self.parameters])

    def named(self, names: Iterable[str]) -> list[ParameterMonitor]:
        for name in names:
            if name not in self.parameters:
                raise InputError(f"{self.name} has no parameter {name!r}; {suggest(name, self.parameters)}")
        return [self.parameters[name] for name in dict.fromkeys(names)]

    def maintain(self, now: float, work: Maintained) -> Maintenance:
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
            if self.standby:
                self.standby.stop(now)
                self._set_resting(now, True)
        else:
            self._count_rest(now)
            for parameter in renewed:
                parameter.renew(now, work.new_nominal or work.action == "replaced")
            memory.maintenances += 1
            memory.last_maintenance = max(time.timestamp(), memory.last_maintenance or 0.0)
            is_whole = len(renewed) == len(self.parameters)
            memory.is_lost &= not is_whole
            if is_whole and (work.action == "replaced" or self.alerts.find("overhaul-due")):
                memory.last_overhaul = now
        self._note(event)
        self.review(now)
        return event.maintenance

    def alarmed(self) -> list[ParameterMonitor]:
        """The parameters that are due or have failed. Raises InputError if there is nothing to dismiss."""
        if self.memory.in_maintenance:
            raise InputError(f"{self.name} is in maintenance, so it cannot be checked; record its end first")
        alarmed = [parameter for parameter in self.parameters.values() if parameter.memory.due]
        if not alarmed and not self.memory.is_lost:
            raise InputError(f"{self.name} has neither failed nor fallen due, so there is nothing to dismiss")
        return alarmed

    def dismiss(self, now: float, request: Dismiss) -> None:
        """Clears the alarm if the last check found the unit sound. An InputError leaves all as it was."""
        alarmed = self.alarmed()
        self.alerts.require_seen(request, (*_ALARMS, "history-lost"))
        raised_at = min(
            (alert.since.timestamp() for alert in self.alerts.open if alert.kind in _ALARMS), default=now
        )
        if objections := [text for it in alarmed if (text := it.objection_to_dismissal(now, raised_at))]:
            raise InputError(
                f"the alarm of {self.name} stays, as a check did not find it sound: {listed(objections, 5)}"
            )
        event = LoggedEvent(
            seq=0, time=to_time(now), kind="dismissed", asset=self.name, text=request.note, by=request.by
        )
        self.memory.is_lost = False
        for parameter in alarmed:
            if span := parameter.dismiss(now, raised_at):
                event.dismissed.append(DismissedSpan(parameter.name, *map(to_time, span)))
        self._note(event)

    def shift(self, seconds: float) -> None:
        """Moves every remembered time along with a clock that jumped."""
        for dated in (self.memory, self.memory.standby, *self.parameters.values()):
            if dated:
                dated.shift(seconds)

    def snapshot(self) -> bytes:
        parameters = {
            name: msgspec.structs.replace(p.memory, tracker=p.tracker.snapshot() if p.tracker else None)
            for name, p in self.parameters.items()
        }
        return msgspec.json.encode(msgspec.structs.replace(self.memory, parameters=parameters))

    def state(self, now: float) -> AssetState:
        memory, first = self.memory, self.first_to_check()
        state = AssetState(
            agent=self._agent_id,
            asset=self.name,
            type=self.config.type,
            time=to_time(now),
            status=self.status,
            maintenance_due=any(parameter.due for parameter in memory.parameters.values()),
            next_check=to_time(first.memory.next_check or now),
            next_check_reason=self._reason(first),
            parameters={name: self._state_of(parameter) for name, parameter in self.parameters.items()},
            last_check=_time(memory.last_check),
            next_overhaul=_time(self.next_overhaul),
            last_maintenance=_time(memory.last_maintenance),
            mean_life_days=memory.mean_life / DAY if memory.mean_life else None,
            checks=memory.checks,
            maintenances=memory.maintenances,
            alerts=[msgspec.structs.replace(alert) for alert in self.alerts.open],
            labels=self.config.labels,
            was=self.config.was,
        )
        if self.standby and not memory.in_maintenance:
            state.running = self.standby.is_running
            state.idle_since = _time(self.standby.memory.idle_since) if state.running is False else None
            state.running_share = first.tracker.running_share if first.tracker else None
        return state

    def _state_of(self, parameter: ParameterMonitor) -> ParameterState:
        state, config = parameter.state(self.memory.last_check), parameter.config
        effects = parameter.tracker.effects() if parameter.tracker and config.conditions else {}
        for name, key in config.conditions.items():
            signal, reference = self._quantities[key], config.forecast["conditions"][name]
            state.conditions[signal.name] = ConditionEffect(
                reference=reference, unit=signal.source.unit, effect=effects.get(name)
            )
        return state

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
        if memory.awaits_running:
            return f"{first.name}: it is checked as soon as the unit runs and is warm"
        if not first.is_known or not memory.forecast:
            return f"{first.name}: it could not be read, so it is tried again"
        return f"{first.name}: {memory.forecast.reason}"


def _mean_life(lifetimes: list[Lifetime]) -> float | None:
    if len(lifetimes) > 1:
        return series_mean_life((lifetime, 1) for lifetime in lifetimes)
    return lifetimes[0].mean if lifetimes else None


def _time(unix_time: float | None) -> datetime | None:
    return None if unix_time is None else to_time(unix_time)
