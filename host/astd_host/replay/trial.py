"""One replay: the policies' outcomes on a history, and their JSON form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from astd_common.errors import InputError
from astd_host.replay import backtest
from astd_host.replay.backtest import PolicyOutcome, Run
from astd_host.replay.records import Record, typical_life
from astd_host.replay.settings import ReplaySettings
from astd_host.replay.timeline import Timeline

DURATIONS = ("min_interval", "max_interval", "lead_time", "expected_life", "season_period", "must_last")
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

    def figures(self) -> dict[str, Any]:
        """Lengths of time are in `time_unit`."""
        measure, settings = self.timeline.measure, self.settings
        return {
            "policies": {name: self._policy(outcome) for name, outcome in self.outcomes.items()},
            "time_unit": self.timeline.unit,
            "settings": {
                **{
                    key: getattr(settings, key)
                    for key in ("maintain_at", "risk", "kind", "seasons", "conditions")
                },
                **{key: measure(getattr(settings, key)) for key in DURATIONS},
            },
            "units": [
                {
                    "name": record.name,
                    "readings": len(record.ages),
                    "fails_at": measure(record.fails_at),
                    "warned_at": measure(run.due_at),
                    "missed": run.missed,
                    "false_alarms": run.false_alarms,
                    "checks": len(run.checks),
                }
                for record, run in self.units()
            ],
        }

    def _policy(self, outcome: PolicyOutcome) -> dict[str, Any]:
        keys = (
            "description",
            "units",
            "failures",
            "missed",
            "false_alarms",
            "checks",
            "life_used",
            "coverage",
        )
        figures = {key: getattr(outcome, key) for key in keys}
        return figures | {"interval": self.timeline.measure(outcome.interval)}


def given_settings(flags: Mapping[str, Any], timeline: Timeline) -> dict[str, Any]:
    """Those of the flags that the user gave, with durations in seconds."""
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
    life = typical_life(records)
    if not 0 < life < float("inf"):
        raise InputError("the units have no measurable life; check the times, --nominal and the limit")
    suited: dict[str, Any] = {} if timeline.is_clock or "season_period" in given else {"seasons": 1}
    settings = ReplaySettings.suited_to(records, **suited | given)
    fixed = [timeline.parse("interval", text) for text in intervals] or [
        float(f"{life / checks / timeline.seconds:.2g}") * timeline.seconds for checks in _CHECKS_A_LIFE
    ]
    return Trial(
        records, timeline, settings, frozenset(given), backtest.compare(records, settings, fixed, progress)
    )
