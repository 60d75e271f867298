"""`SimulatedRack`: what a test does to a rack, and what it can ask of it."""

import contextlib
import functools
import math
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Self

from astd_agent.config.model import ParameterConfig, Quantity
from astd_agent.daemon.agent import Agent
from astd_agent.learning import LearnOptions, Slot, plan_learning
from astd_agent.testing.arguments import (
    ENVELOPE,
    Duration,
    Moment,
    command_of,
    known,
    number_given,
    seconds_of,
    time_of,
)
from astd_agent.testing.computer import RackComputer
from astd_agent.testing.equipment import SimulatedEquipment
from astd_agent.testing.recording import Recording
from astd_agent.testing.results import (
    AwaitedAlert,
    Message,
    RunResult,
    as_message,
    open_alerts,
    stored_readings,
)
from astd_agent.testing.sandbox import ConfigSource, Sandbox
from astd_agent.testing.timeline import RackTimeline
from astd_agent.testing.typist import Typist
from astd_agent.testing.usual import name_of
from astd_agent.testing.wiring import UNPLUGGED, Wiring
from astd_common.durations import YEAR, describe_duration
from astd_common.errors import InputError
from astd_common.wire.messages import (
    ALERT_KINDS,
    CheckNow,
    Dismiss,
    Instruction,
    LoggedEvent,
    Maintained,
    NameUnit,
    NoteWork,
    Pause,
    RecordReading,
    ReplaceUnit,
    Resume,
    Undo,
    to_time,
)
from astd_hw.sim.drift import SHAPES, Drift
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.room import Room

START = datetime(2026, 1, 1, tzinfo=UTC)
# In this time each simulated file, stream and sensor on MQTT has sent a new value.
_REFRESH_SECONDS = 0.25
# This many rounds of the watch take about a minute.
_MANY_ROUNDS = 100_000


class SimulatedRack:
    """The real agent with a configuration of yours, on simulated instruments and a virtual clock.

    The configuration's own ports, files, commands, broker and database are left alone. A name is
    "ASSET/PARAMETER", "ASSET/SIGNAL", or a signal of the rack. A duration is text such as "2y", or seconds.

    `usual` gives the values of signals, and of parameters whose nominal is "first". `watch` thins every
    faster watch to that period. `broker` is a URL, or the keys of an [mqtt] table. `real` names an
    instrument that is not simulated, which puts the rack on the real clock. `database` is a file to keep.
    """

    def __init__(
        self,
        config: ConfigSource,
        *,
        seed: int = 1,
        usual: Mapping[str, float] | None = None,
        watch: Duration | None = None,
        start: Moment = START,
        broker: str | Mapping[str, Any] | None = None,
        real: str | Collection[str] = (),
        database: str | Path | None = None,
    ) -> None:
        real = [real] if isinstance(real, str) else real
        self._watch = None if watch is None else seconds_of(watch)
        self._timeline = RackTimeline()
        self._events: list[LoggedEvent] = []
        self._equipment = SimulatedEquipment(lambda: self.elapsed, seed)
        self._typist = Typist(self._equipment.read)
        first_moment = None if real else time_of(start).timestamp()
        # Where records outlive the rack, a second run must not give its epochs the names of the first.
        self._computer = RackComputer(
            first_moment, self._typist, self._hear, None if broker or database else seed
        )
        self._is_closed = False
        # Whether the maintenance that is being recorded does renew the simulated unit.
        self._renews = True
        with contextlib.ExitStack() as closing:
            folder = closing.enter_context(tempfile.TemporaryDirectory(prefix="astd-rack-"))
            self.database = Path(database or Path(folder, "simulated.db")).absolute()
            self._sandbox = Sandbox(self._equipment, self.database, broker, real)
            closing.callback(self._sandbox.close)
            closing.callback(self._computer.stop)
            self._sandbox.open(config, self._computer.timer)
            self._sandbox.thin_watches(self._watch)
            self._equipment.set_usual(self._by_key(usual or {}))
            self._refresh()
            self._closing = closing.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, AssertionError):
            error.add_note(self.timeline())
        self.close()

    def close(self) -> None:
        """Stop the agent and the instruments, and remove the temporary files."""
        self._is_closed = True
        self._closing.close()

    @property
    def id(self) -> str:
        return self._sandbox.config.id

    @property
    def elapsed(self) -> float:
        """Virtual seconds since the rack was made."""
        return self._computer.elapsed()

    @property
    def is_on(self) -> bool:
        """Whether the agent is running."""
        return self._computer.is_on

    @property
    def notes(self) -> list[str]:
        """Doubts about the configuration, and where the rack could not be made to start as a sound one."""
        return [*self._sandbox.config.warnings, *self._equipment.notes]

    def wear(
        self,
        name: str,
        life: Duration,
        drift: str = "linear",
        *,
        noise: float = 0.005,
        to: float | None = None,
        age: Duration = 0,
    ) -> Drift:
        """Let it wear from nominal to its limit, or `to`, in `life` of running, less its `age`.

        `noise` is a standard deviation, as a share of that distance.
        """
        quantity = self._wiring.named(name)
        shape = known("drift", drift, SHAPES)
        period = quantity.forecast.get("season_period") if isinstance(quantity, ParameterConfig) else None
        course = Drift(shape, life=seconds_of(life), noise=noise, period=period or YEAR, phase=self.elapsed)
        course = self._equipment.wear(quantity.key, course, to, seconds_of(age)).drift
        self._did(f"{name} wears out in {describe_duration(course.life)}, {drift}")
        return course

    def limits(self, name: str) -> list[float]:
        """Return the values at which a parameter fails, first the one that `wear` heads for."""
        return self._equipment.limits(self._wiring.named(name).key)

    def set(self, name: str, value: float | Callable[[float], float] | None) -> None:
        """Hold a value, or what a function of `elapsed` gives, until None or a maintenance lets go of it."""
        quantity = self._wiring.named(name)
        if callable(value):
            self._hold(quantity, functools.partial(self._call, name, value))
            self._did(f"{name} follows a function")
        elif value is None:
            self._hold(quantity, None)
            self._did(f"{name} is let go")
        else:
            held = number_given(name, value)
            if not self._computer.agent and math.isfinite(held) and _takes_first_reading(quantity):
                self._equipment.set_usual({quantity.key: held})
            self._hold(quantity, lambda: held, [held])
            self._did(f"{name} is set to {held:.10g}")

    def play(
        self, name: str, file: str | Path, column: str | None = None, interpolate: bool = False
    ) -> float:
        """Start to play a CSV file of times and values, and return its length in seconds."""
        quantity = self._wiring.named(name)
        began = self.elapsed
        recording = Recording(Path(file), name_of(quantity), column)
        value_at = recording.interpolated if interpolate else recording.held
        self._hold(quantity, lambda: value_at(self.elapsed - began), recording.values[:1])
        self._did(f"{name} plays {file}")
        return recording.times[-1]

    def room(
        self,
        signal: str | None = None,
        *,
        daily: float = 0.0,
        yearly: float = 0.0,
        moves: Mapping[str, float] | None = None,
    ) -> None:
        """Swing the room by `daily` and `yearly` to either side of usual. `signal` measures it, if any does.

        `moves` gives the change in each named reading for one unit of the signal.
        """
        factors = self._by_key(moves or {})
        sensor = self._wiring.named(signal).key if signal else None
        room = Room(0.0, number_given("daily", daily), number_given("yearly", yearly))

        def swing() -> float:
            return room.temperature(self.elapsed)

        if sensor:
            factors.pop(sensor, None)
            self._wiring.follow_room(sensor, 1.0, swing)
        for key, factor in factors.items():
            self._wiring.follow_room(key, factor, swing, sensor)
        self._did(f"{signal or 'the room'} swings by {daily:g} a day and {yearly:g} a year")

    def standby(self, asset: str, is_idle: bool = True) -> None:
        """Set the signals in the asset's `running` so that it stands idle, or with False runs again."""
        running = self._wiring.asset(asset).running
        if running is None:
            raise InputError(
                f"{asset} has no `running` in its configuration, so it cannot be seen to be idle"
            )
        self._equipment.switch(running.key, runs=not is_idle)
        self._did(f"{asset} {'goes on standby' if is_idle else 'runs again'}")

    def fault(
        self,
        instrument: str,
        kind: str | None,
        *,
        count: int | None = None,
        chance: float = 1.0,
        delay: Duration | None = None,
    ) -> None:
        """Spoil every reading, or the next `count`, each with that `chance`. None ends the fault.

        `kind` is a fault of astd-sim, or "unplugged". A late reply takes `delay`, or 1.5 of the time-out.
        """
        instruments = self._sandbox.config.instruments
        settings = instruments[known("instrument", instrument, instruments)]
        if kind is not None:
            known("fault", kind, [*FAULTS, UNPLUGGED])
        if not 0 <= chance <= 1 or (count is not None and count < 1):
            raise InputError("chance must be from 0 to 1, and count must be 1 or more")
        if settings.protocol == "manual":
            self._typist.absent.discard(instrument)
            if kind:
                self._typist.absent.add(instrument)
        else:
            late_by = 1.5 * settings.timeout if delay is None else seconds_of(delay)
            self._wiring.set_fault(instrument, kind, count, late_by, chance)
        self._did(f"{instrument} has the fault {kind}" if kind else f"{instrument} is sound again")

    def run(
        self,
        duration: Duration,
        until: str | Callable[[], object] | None = None,
        *,
        watch: Duration | None = None,
    ) -> RunResult:
        """Let time pass. Stop early once the alert KIND or ASSET/KIND is open, or the function is true."""
        self._require_open()
        seconds = seconds_of(duration)
        began = self.elapsed
        awaited = None if until is None or callable(until) else self._awaited(until)
        if (
            self._sandbox.thin_watches(self._watch if watch is None else seconds_of(watch))
            and self._computer.is_on
        ):
            self.agent.reconfigure(self._sandbox.config)
        self._start_once()
        events_seen = -1
        alert = None

        def is_reached() -> bool:
            nonlocal events_seen, alert
            if awaited and events_seen < len(self._events):
                events_seen = len(self._events)
                alert = awaited.find(self.agent.rack)
            return bool(until() if callable(until) else alert)

        try:
            self._computer.run(seconds, is_reached)
        finally:
            self._warn_if_slow(self.elapsed - began)
        alert = awaited.find(self.agent.rack, is_run_over=True) if awaited else None
        reached = bool(until() if callable(until) else alert)
        result = RunResult(self.elapsed - began, reached, alert, self._sandbox.thinned_watch)
        self._timeline.add_action(self.elapsed, str(result))
        return result

    def check(self, asset: str | None = None) -> None:
        """Check one asset now, or all."""
        self._ask(CheckNow, "a check is asked for", asset)

    def maintained(self, asset: str, *parameters: str, renew: bool = True, **fields: Any) -> None:
        """Record a maintenance, which with `renew` also renews the simulated wear.

        `fields` are those of the MQTT command, or `serial`, `at` and `history_only` as on the command line.
        """
        for name in parameters:
            known(f"parameter of {asset}", name, self._wiring.asset(asset).parameters)
        if (at := fields.pop("at", None)) is not None:
            fields["time"] = time_of(at)
        if fields.pop("history_only", False):
            self._ask(NoteWork, f"past work on {asset} is noted", asset, parameters=parameters, **fields)
            return
        work = "is taken out of service" if fields.get("begin") else "is maintained"
        kind = ReplaceUnit if "serial" in fields else Maintained
        if kind is ReplaceUnit and fields["serial"] != self.state(asset)["serial"]:
            fields.setdefault("action", "replaced")
        self._renews = renew
        try:
            self._ask(kind, f"{asset} {work}", asset, parameters=parameters, **fields)
        finally:
            self._renews = True

    def dismiss(self, asset: str, **fields: Any) -> None:
        """Say that the alarm was false. Like each command, it raises ValueError if the agent refuses."""
        self._ask(Dismiss, f"the alarm of {asset} is dismissed", asset, **fields)

    def record(self, name: str, value: float, at: Moment | None = None, **fields: Any) -> None:
        """Type in a reading by hand of "ASSET/PARAMETER"."""
        quantity = self._wiring.named(name)
        fields |= {"parameter": quantity.name, "value": number_given(name, value), "time": at and time_of(at)}
        self._ask(RecordReading, f"{name} is recorded as {value}", quantity.asset, **fields)

    def unit(self, asset: str, serial: str | None = None, since: Moment | None = None, **fields: Any) -> None:
        """Name the unit in place, or say when it was last new."""
        fields |= {"serial": serial, "since": since and time_of(since)}
        self._ask(NameUnit, f"the unit in {asset} is named", asset, **fields)

    def pause(self, asset: str | None, duration: Duration, **fields: Any) -> None:
        """Pause one asset, or with None all, for planned work."""
        seconds = seconds_of(duration)
        until = to_time(self.agent.rack.time.now) + timedelta(seconds=seconds)
        self._ask(Pause, f"{asset or 'the rack'} is paused", asset, until=until, seconds=seconds, **fields)

    def resume(self, asset: str | None = None, **fields: Any) -> None:
        """End a pause, or a maintenance that was begun."""
        self._ask(Resume, f"{asset or 'the rack'} is resumed", asset, **fields)

    def undo(self, asset: str, **fields: Any) -> None:
        """Take back the asset's last entry. The simulated unit stays as it is."""
        entry = self.agent.rack.assets[self._wiring.asset(asset).name].memory.last_entry
        if entry is None:
            raise InputError(f"{asset} has no entry to take back")
        self._ask(Undo, f"the last entry of {asset} is taken back", asset, **{"entry": entry.id, **fields})

    def learn(self, name: str, file: str | Path, insist: bool = False, **options: Any) -> None:
        """Learn the past of "ASSET" or "ASSET/PARAMETER" from a file, as `astd learn` does."""
        asset, _, parameter = name.partition("/")
        rack = self.agent.rack
        state = rack.state(rack.assets[self._wiring.asset(asset).name])
        slot = Slot.from_config(self._sandbox.config, asset, state)
        plan = plan_learning(
            Path(file), [slot], LearnOptions(parameter=parameter or None, **options), rack.time.now
        )
        self._timeline.add_action(self.elapsed, f"{name} learns {file}")
        for _, command in plan.commands(lambda: dict(ENVELOPE), insist):
            self._computer.ask(command)

    def stop(self) -> None:
        """Stop the agent in good order. The equipment runs on."""
        self._start_once()
        self._did("the agent is stopped")
        self._computer.stop()

    def cut_power(self) -> None:
        """End the agent at once, so that what it has not stored is lost. The equipment runs on."""
        self._start_once()
        self._did("the agent's power is cut")
        self._computer.cut_power()

    def restart(self, config: ConfigSource | None = None, *, real_clock: bool = False) -> None:
        """Start the agent again on the same database, with `real_clock` in the present and in real time.

        That, or another `config`, ends every fault.
        """
        self._require_open()
        self._computer.stop()
        if real_clock:
            self._computer.use_real_clock()
        if real_clock or config is not None:
            self._sandbox.open(config, self._computer.timer)
        self._did("the agent is started")
        self._computer.start(self._sandbox.config)

    def set_clock(self, error: float) -> None:
        """Make the computer's clock wrong by that many seconds, or with 0 right again."""
        self._computer.set_clock_error(number_given("error", error))
        self._did(f"the clock is wrong by {describe_duration(error)}" if error else "the clock is set right")

    def cut_link(self) -> None:
        """Cut the link to the broker. The agent keeps what it cannot send."""
        self._set_link(False, "the link to the broker is cut")

    def restore_link(self) -> None:
        """Bring the link back, and wait until the agent has sent what it kept."""
        self._set_link(True, "the link to the broker is back")

    def state(self, asset: str) -> Message:
        """Return the asset's state, as it is published over MQTT."""
        rack = self.agent.rack
        return as_message(rack.state(rack.assets[self._wiring.asset(asset).name]))

    def alerts(self, asset: str | None = None) -> list[Message]:
        """Return the open alerts of one asset, or of all and of the agent itself."""
        return open_alerts(self.agent.rack, asset and self._wiring.asset(asset).name)

    def events(self) -> list[Message]:
        """Return all that the agent has logged, such as each alert that was raised or cleared."""
        self._start_once()
        return [as_message(event) for event in self._events]

    def readings(self, name: str) -> list[Message]:
        """Return the stored readings of a parameter or signal, oldest first."""
        quantity = self._wiring.named(name)
        agent = self.agent
        if self._computer.is_on:
            agent.committer.commit()
        return stored_readings(self.database, quantity)

    def timeline(self) -> str:
        """Return what the test and the agent did, and how each asset stands now."""
        agent = self._computer.agent
        states = [agent.rack.state(asset) for asset in agent.rack.assets.values()] if agent else []
        return self._timeline.text(self.elapsed, self.notes, states)

    @property
    def agent(self) -> Agent:
        """For ASTD's own tests and commands; it may change with any release."""
        self._start_once()
        assert self._computer.agent
        return self._computer.agent

    @property
    def _wiring(self) -> Wiring:
        return self._sandbox.wiring

    def _awaited(self, until: str) -> AwaitedAlert:
        asset, _, kind = str(until).rpartition("/")
        agent = self._computer.agent
        name = self._wiring.asset(asset).name if asset else None
        return AwaitedAlert(known("alert", kind, ALERT_KINDS), name, agent.rack if agent else None)

    def _warn_if_slow(self, seconds: float) -> None:
        fastest = self._sandbox.fastest_watch
        if seconds / fastest > _MANY_ROUNDS and self._computer.is_on and self._computer.is_virtual:
            advice = 'is slow; thin it, as in run("3y", watch="6h")'
            warnings.warn(f"a watch every {describe_duration(fastest)} {advice}", stacklevel=3)

    def _start_once(self) -> None:
        """Start the agent if it never ran. It starts late, to read first what the test has set up."""
        if not self._computer.agent:
            self._require_open()
            self._computer.start(self._sandbox.config)

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("this rack is closed; make a new one")

    def _hear(self, event: LoggedEvent) -> None:
        """Keep an event of the agent. A maintenance renews the simulated unit too."""
        self._events.append(event)
        self._timeline.add_event(self.elapsed, event)
        if event.kind == "maintained" and event.asset and event.maintenance and self._renews:
            parameters = self._sandbox.config.assets[event.asset].parameters
            self._equipment.renew(parameters[name].key for name in event.maintenance.parameters)
            self._refresh()

    def _hold(
        self, quantity: Quantity, value: Callable[[], float] | None, samples: Iterable[float] = ()
    ) -> None:
        self._equipment.hold(quantity.key, value, samples)
        self._typist.urgent.add(quantity.key)

    def _call(self, name: str, function: Callable[[float], float]) -> float:
        """Call a function of the test's. Its error is raised in the test, and not in an instrument."""
        try:
            return number_given(name, function(self.elapsed))
        except Exception as error:
            self._computer.failure = error
            return math.nan

    def _ask(self, kind: type[Instruction], text: str, asset: str | None, **fields: Any) -> None:
        request = command_of(kind, {"asset": asset and self._wiring.asset(asset).name, **fields})
        self._start_once()
        self._timeline.add_action(self.elapsed, text)
        self._computer.ask(request)

    def _set_link(self, is_up: bool, text: str) -> None:
        self._did(text)
        self._computer.set_link(is_up)

    def _did(self, text: str) -> None:
        """Put an action on the timeline, and let it reach the instruments."""
        self._timeline.add_action(self.elapsed, text)
        self._refresh()

    def _refresh(self) -> None:
        self._computer.timer.sleep(_REFRESH_SECONDS)

    def _by_key(self, values: Mapping[str, float]) -> dict[str, float]:
        return {self._wiring.named(name).key: number_given(name, value) for name, value in values.items()}


def _takes_first_reading(quantity: Quantity) -> bool:
    return isinstance(quantity, ParameterConfig) and quantity.keys.nominal == "first"
