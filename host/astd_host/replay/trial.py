"""One replay: the policies' outcomes on a history, and their JSON form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from astd_common.errors import InputError
from astd_common.history.timeline import Timeline
from astd_host.replay import backtest
from astd_host.replay.backtest import PolicyOutcome, Run
from astd_host.replay.records import Record, typical_life
from astd_host.replay.settings import ReplaySettings

DURATIONS = ("min_interval", "max_interval", "lead_time", "expected_life", "season_period", "must_last")
_PLAIN_SETTINGS = ("maintain_at", "risk", "kind", "seasons", "conditions")
# With no --interval, fixed schedules are tried at these many checks in a typical life.
_CHECKS_A_LIFE = (10, 4)


@dataclass(frozen=True)
class Trial:
    """`given` names the settings that came from the user. `records` are in the order of the runs."""

    records: Sequence[Record]
    timeline: Timeline
    settings: ReplaySettings
    given: frozenset[str]
    outcomes: Mapping[str, PolicyOutcome]

    @property
    def default(self) -> PolicyOutcome:
        return self.outcomes["default"]

    def units(self) -> list[tuple[Record, Run]]:
        return list(zip(self.records, self.default.runs, strict=True))

    @property
    def own_intervals(self) -> list[PolicyOutcome]:
        """The outcomes of the intervals that the user gave, which stand for what is done today."""
        if "intervals" not in self.given:
            return []
        return [outcome for name, outcome in self.outcomes.items() if name.startswith("fixed")]

    def figures(self) -> dict[str, Any]:
        """Return the figures of the JSON. Lengths of time are in `time_unit`."""
        measure = self.timeline.measure
        settings = {key: getattr(self.settings, key) for key in _PLAIN_SETTINGS}
        settings |= {key: measure(getattr(self.settings, key)) for key in DURATIONS}
        return {
            "policies": {name: self._policy(outcome) for name, outcome in self.outcomes.items()},
            "time_unit": self.timeline.unit,
            "settings": settings,
            "units": [self._unit(record, run) for record, run in self.units()],
        }

    def _policy(self, outcome: PolicyOutcome) -> dict[str, Any]:
        figures = {key: value for key, value in vars(outcome).items() if key != "runs"}
        return figures | {"interval": self.timeline.measure(outcome.interval)}

    def _unit(self, record: Record, run: Run) -> dict[str, Any]:
        return {
            "name": record.name,
            "readings": len(record.ages),
            "fails_at": self.timeline.measure(record.fails_at),
            "warned_at": self.timeline.measure(run.due_at),
            "missed": run.missed,
            "false_alarms": run.false_alarms,
            "checks": len(run.checks),
        }


def given_settings(flags: Mapping[str, Any], timeline: Timeline) -> dict[str, Any]:
    """Return those of the flags that the user gave, with durations in seconds."""
    return {
        key: timeline.parse(key, value) if key in DURATIONS else value
        for key, value in flags.items()
        if value is not None
    }


def run_trial(
    records: Sequence[Record],
    timeline: Timeline,
    given: dict[str, Any],
    intervals: Sequence[str],
    progress: Callable[[int, int], None],
) -> Trial:
    """Run every policy on the records. `given` has the user's settings, and `intervals` their schedules."""
    life = typical_life(records)
    if not 0 < life < float("inf"):
        raise InputError("the units have no measurable life; check the times, --nominal and the limit")
    has_seasons = timeline.is_clock or "season_period" in given
    defaults: dict[str, Any] = {} if has_seasons else {"seasons": 1}
    settings = ReplaySettings.suited_to(records, **defaults | given)
    if intervals:
        fixed = [timeline.parse("interval", text) for text in intervals]
    else:
        fixed = [_round_length(life / checks, timeline) for checks in _CHECKS_A_LIFE]
    outcomes = backtest.compare(records, settings, fixed, progress)
    names_given = {*given, "intervals"} if intervals else set(given)
    return Trial(records, timeline, settings, frozenset(names_given), outcomes)


def _round_length(seconds: float, timeline: Timeline) -> float:
    """Return the nearest length that has two digits in the timeline's unit."""
    return float(f"{seconds / timeline.seconds:.2g}") * timeline.seconds
