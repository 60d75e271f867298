"""Where a replay's history comes from, a file or the fleet store, as the flags say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from astd_common.durations import DAY
from astd_common.errors import InputError, SettingError
from astd_common.history.reader import read_history
from astd_common.history.timeline import Timeline
from astd_common.tables import TableOptions
from astd_host.replay.cycles import CycleRules, not_yet_due, wear_cycles
from astd_host.replay.fleetcycles import fleet_cycles
from astd_host.replay.records import Record
from astd_host.replay.settings import ReplaySettings
from astd_host.replay.suggest import Suggestion, suggest_settings
from astd_host.replay.tolerance import Bound, read_bounds, read_number, read_tolerance
from astd_host.replay.trial import given_settings
from astd_host.store import AssetFilters, Labels, open_store


@dataclass(frozen=True)
class ReplayInput:
    """The cycles to replay, the settings that are not left to the replay, and what was assumed in reading."""

    records: list[Record]
    timeline: Timeline
    given: dict[str, Any]
    notes: list[str]
    assumed: list[str]
    columns: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class ReplaySource:
    """The flags of `astd replay` that say what to read. The `flags` of its methods are the forecast's."""

    file: Path | None
    table_options: TableOptions
    time_unit: str | None
    parameter: str | None
    conditions: tuple[str, ...]
    no_split: bool
    nominal: str | None
    limit: str | None
    lower: str | None
    upper: str | None
    database: str
    agent: str | None
    type: str | None
    labels: Labels

    def check(self, from_fleet: bool) -> None:
        """Raise InputError if a flag belongs to the other kind of source, where it would do nothing."""
        if not from_fleet:
            if self.agent or self.type or self.labels:
                raise InputError("--agent, --type and --label choose from the fleet; add --from-fleet")
        elif self.file or self.conditions or self.time_unit or self.no_split:
            raise InputError("--from-fleet takes no FILE, --condition, --time-unit or --no-split")
        elif self.type is None:
            raise InputError("--from-fleet replays one type of asset; give --type")

    def read_file(self, flags: Mapping[str, Any]) -> ReplayInput:
        path = self._path()
        tolerance = read_tolerance(self.nominal, self._bounds())
        references = self._references()
        fits = None if tolerance.nominal is None else tolerance.holds
        history = read_history(path, self.table_options, self.time_unit, self.parameter, fits, references)
        given = given_settings({**flags, "conditions": references}, history.timeline)
        rules = CycleRules(
            tolerance=tolerance,
            maintain_at=given.get("maintain_at", ReplaySettings.maintain_at),
            splits=not self.no_split,
            references=references,
            must_last=given.get("must_last", 0.0),
        )
        records = wear_cycles(history, rules, history.notes)
        return ReplayInput(records, history.timeline, given, history.notes, history.assumed, history.columns)

    def read_fleet(self, flags: Mapping[str, Any]) -> ReplayInput:
        bounds = self._bounds()
        tolerance = read_tolerance(self.nominal, bounds) if self.nominal or bounds else None
        filters = AssetFilters(agent=self.agent, type=self.type, labels=self.labels)
        with open_store(self.database) as store:
            cycles = fleet_cycles(store, filters, self.parameter, tolerance)
        timeline = Timeline("day", DAY, has_dates=True)
        given = cycles.settings | given_settings(flags, timeline)
        notes: list[str] = []
        records = not_yet_due(cycles.records, given["maintain_at"], notes)
        return ReplayInput(records, timeline, given, notes, cycles.assumed)

    def suggestion(self) -> Suggestion:
        return suggest_settings(
            self._path(),
            self.table_options,
            self.time_unit,
            self.parameter,
            self._bounds(),
            self._references(),
        )

    def _path(self) -> Path:
        if self.file is None:
            raise InputError("give a FILE, or --from-fleet with --type; to try one, give --sample FILE")
        return self.file

    def _bounds(self) -> dict[str, Bound]:
        return read_bounds({"limit": self.limit, "lower": self.lower, "upper": self.upper})

    def _references(self) -> dict[str, float]:
        """Return each condition's value at which the limits hold."""
        references: dict[str, float] = {}
        for text in self.conditions:
            name, equals, reference = (part.strip() for part in text.rpartition("="))
            if not (name and equals):
                problem = f"{text!r} needs the value at which the limits hold, as in temperature=25"
                raise SettingError("condition", problem)
            if name.casefold() in map(str.casefold, references):
                raise SettingError("condition", f'"{name}" is given twice; keep one')
            references[name] = read_number("condition", reference)
        return references
