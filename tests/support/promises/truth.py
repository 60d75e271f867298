"""What is true of each unit, and what the promises therefore demand. It uses none of the product's code.

Times are in minutes. The rack reads each unit once a minute.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

UNITS = ("unit-a", "unit-b")
PARAMETERS = ("current", "ripple")
NOMINAL = 50.0
LIMIT = 55.0
DUE_FROM = 54.0
SOUND = (50.0, 50.02)
WORN = (54.5,)
PAST_LIMIT = (60.0, 70.0)
LEVELS = {"needs maintenance": DUE_FROM, "has failed": LIMIT}
WARM_UP = 10
MUST_LAST = 10
# A start, a stop and a change of value are each seen up to one reading late.
SLACK = 2


@dataclass
class Overload:
    """How long a parameter has stayed past its limit, at the least, while its unit ran."""

    running: float = 0
    warm: float = 0
    # The warm time since the agent last started or read its configuration.
    warm_in_view: float = 0


@dataclass
class Unit:
    """One unit's equipment, and what promise 1 demands of its state."""

    values: dict = field(default_factory=lambda: dict.fromkeys(PARAMETERS, NOMINAL))
    is_running: bool = True
    minutes_since_start: float = 0
    overloads: dict = field(default_factory=dict)
    highest_values: dict = field(default_factory=lambda: dict.fromkeys(PARAMETERS, NOMINAL))
    # The minutes since the walk began, and the minute at which the rack's pause is to end.
    now: float = 0
    pause_ends: float = -math.inf
    is_in_maintenance: bool = False
    # The ids of the alerts at the last look, if the unit was paused then.
    alerts_in_pause: set | None = None

    @property
    def may_be_paused(self):
        return self.now < self.pause_ends + SLACK

    def set_value(self, parameter, value):
        """A value of None cannot be read."""
        self.values[parameter] = value
        if value is None or value < LIMIT:
            self.overloads.pop(parameter, None)
        else:
            self.overloads.setdefault(parameter, Overload())
        self.highest_values[parameter] = max(self.highest_values[parameter], value or 0)

    def set_running(self, is_running):
        if is_running != self.is_running:
            self.minutes_since_start = 0
        self.is_running = is_running

    def let_pass(self, minutes):
        still_paused = self.pause_ends + SLACK - self.now
        running = minutes - max(0, still_paused, SLACK - self.minutes_since_start)
        warm = minutes - max(0, still_paused, WARM_UP + SLACK - self.minutes_since_start)
        self.now += minutes
        if not self.is_running or self.is_in_maintenance:
            return
        self.minutes_since_start += minutes
        for overload in self.overloads.values():
            overload.running += max(0, running)
            overload.warm += max(0, warm)
            overload.warm_in_view += max(0, warm)

    def lose_view(self):
        """The agent restarts or reloads. It may wait for a warm-up, and count `must_last` anew."""
        self.minutes_since_start = 0
        for overload in self.overloads.values():
            overload.warm_in_view = 0

    def start_afresh(self):
        """The rack has a reason to forget what it has seen, such as a maintenance or a restored card."""
        self.minutes_since_start = 0
        self.alerts_in_pause = None
        self.overloads = {parameter: Overload() for parameter in self.overloads}

    def check_shown(self, state):
        """Promise 1: a running unit that stays past its limit is never shown as plain ok."""
        is_plain_ok = state.status == "ok" and not state.alerts and not state.paused_until
        for parameter, overload in self.overloads.items():
            if overload.warm >= SLACK or overload.running >= 10 * WARM_UP + SLACK:
                assert not is_plain_ok, f"{state.asset} is plain ok, though {parameter} has {overload}"
            if overload.warm_in_view >= MUST_LAST + SLACK:
                assert state.parameters[parameter].failed, f"{parameter} has not failed after {overload}"
                assert state.status in ("failed", "in-maintenance")
        for parameter, verdict in verdicts_in(state).items():
            highest = self.highest_values[parameter]
            assert highest >= LEVELS[verdict], f"{parameter} {verdict}, though it never read over {highest}"
        self.is_in_maintenance = state.status == "in-maintenance"

    def check_pause(self, state):
        """A pause ends when its asker said, and nothing new is raised until then."""
        assert self.may_be_paused or not state.paused_until, "the pause has outlasted its end"
        alerts = {alert.id for alert in state.alerts} if state.paused_until else None
        if alerts is not None and self.alerts_in_pause is not None:
            assert alerts <= self.alerts_in_pause, f"an alert was raised during a pause: {state.alerts}"
        self.alerts_in_pause = alerts


def failed_in(state):
    return {name for name, parameter in state.parameters.items() if parameter.failed}


def verdicts_in(state):
    """Return the worst that the rack says of each parameter, in a notice's words."""
    due = {name: "needs maintenance" for name, parameter in state.parameters.items() if parameter.due}
    return due | dict.fromkeys(failed_in(state), "has failed")


@dataclass
class Crew:
    """What promise 2 demands that the crew hears of one unit. It goes by verdicts, not by alerts."""

    verdicts: dict = field(default_factory=dict)
    # The parameters whose recorded repair has not been checked yet.
    unchecked: set = field(default_factory=set)
    # The worsenings that still stand and have not been told, by parameter.
    owed: dict = field(default_factory=dict)
    # The kinds of notice that may come, because something has changed since the last one.
    allowed: set = field(default_factory=set)
    # Counts of the failures: all, those that the host has shown, and those that someone has acknowledged.
    failures: int = 0
    failures_shown: int = 0
    failures_acknowledged: int = 0

    def watch_rack(self, state):
        """Note each worsening: a parameter falls due or fails, or is still so after its repair."""
        verdicts = verdicts_in(state)
        checked = {name for name in self.unchecked if state.parameters[name].quality == "good"}
        for name, verdict in verdicts.items():
            before = self.verdicts.get(name)
            if verdict == before and name not in checked:
                continue
            self.allowed.add(verdict)
            if before != "has failed" or verdict == "has failed":
                self.owed[name] = verdict
            if verdict == "has failed":
                self.failures += 1
                # The unit may have fallen due on its way.
                self.allowed.add("needs maintenance")
        self.owed = {name: verdict for name, verdict in self.owed.items() if verdicts.get(name) == verdict}
        self.unchecked -= checked
        self.verdicts = verdicts

    def allow_repeats(self):
        """The host's knowledge is set back, by a backup or by a second agent. It may tell things again."""
        self.allowed |= {"has failed", "needs maintenance"}

    def return_to(self, earlier):
        """The rack's card is restored. What it said `earlier` stands again, and may be retold."""
        self.allow_repeats()
        self.verdicts = earlier.verdicts
        self.unchecked = earlier.unchecked
        self.owed = {}
        if earlier.failures_acknowledged == earlier.failures:
            self.failures_acknowledged = self.failures

    def hear(self, headlines):
        """Take what the latest notices say of the unit. Promise 2: no worsening is told twice."""
        for verdict, count in Counter(headlines).items():
            assert verdict in self.allowed, (
                f'the crew was told "{verdict}" again, though nothing had worsened'
            )
            assert count == 1, f'the crew was told "{verdict}" {count} times at once'
            self.owed = {name: owed for name, owed in self.owed.items() if owed != verdict}

    def check_told(self):
        """Promise 2: with the link and the receiver up, every worsening has reached the crew."""
        assert not self.owed, f"the crew was not told of {self.owed}"
        self.allowed.clear()

    def acknowledge(self):
        self.failures_acknowledged = self.failures_shown

    def check_acknowledged(self, state):
        """Take what the host shows with the link up. An acknowledgement covers only what its author saw."""
        self.failures_shown = self.failures
        for alert in state.alerts:
            if alert.kind == "limit-reached" and alert.acknowledged:
                assert self.failures_acknowledged == self.failures, (
                    "a failure that nobody saw is acknowledged"
                )


def check_agreement(on_rack, on_host):
    """Promise 4: host and rack agree on the status, the values and the alerts."""

    def facts(state):
        return {
            "asset": state.asset,
            "status": state.status,
            "serial": state.serial,
            "is paused": state.paused_until is not None,
            "parameters": {
                name: (each.value, each.quality, each.due, each.failed)
                for name, each in state.parameters.items()
            },
            "alerts": alert_facts(state.alerts),
        }

    assert facts(on_host) == facts(on_rack), f"the host has {facts(on_host)}\nthe rack has {facts(on_rack)}"


def alert_facts(alerts):
    return sorted((alert.kind, alert.since, alert.parameters, bool(alert.acknowledged)) for alert in alerts)
