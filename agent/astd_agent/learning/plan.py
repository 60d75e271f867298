"""From a file to what will be learnt, and to the commands that do it. Nothing here changes a rack."""

import contextlib
import hashlib
import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import msgspec

from astd_agent.learning.lessons import (
    Lesson,
    cycle_starts,
    doubt_about,
    rests_between,
    scale_of,
    thin_cycles,
)
from astd_agent.learning.matching import Match, match_series, serial_in
from astd_agent.learning.options import LearnOptions
from astd_agent.learning.slots import Slot
from astd_common.errors import InputError, SettingError
from astd_common.history.conditions import column_name, is_reserved, on_missing
from astd_common.history.reader import HistoryFile
from astd_common.history.rows import Readings
from astd_common.history.series import RowSeries
from astd_common.progress import ShowProgress, progress_bar
from astd_common.tables import Upload
from astd_common.tables.grid import quoted
from astd_common.units import convert
from astd_common.wire.fields import Serial
from astd_common.wire.messages import Learn, NameUnit, to_time
from astd_common.wording import counted, listed


@dataclass(frozen=True)
class LearnPlan:
    """What a file would teach. `notes` says what was guessed, and which rows were left out."""

    lessons: list[Lesson]
    notes: list[str]
    # By agent and asset, the serial numbers that the file gives for assets that have none.
    serials: dict[tuple[str, str], str]
    # The fields of each lesson's command.
    _contents: list[dict[str, Any]]

    def describe(self) -> list[str]:
        """Return the lines that say what was understood."""
        lines = [line for lesson in self.lessons for line in lesson.describe()]
        return lines + [f"Note: {note}" for note in self.notes]

    def refuse_far_off(self) -> None:
        """Raise InputError if any lesson's values are far from its parameter's."""
        doubts = [f"for {one.asset}/{one.parameter} {one.doubt}" for one in self.lessons if one.doubt]
        if doubts:
            raise InputError(
                f"nothing was learnt: {listed(doubts, 3)}. Check the unit of measure and that the file is of "
                "this unit; to learn it all the same, give --insist"
            )

    def namings(self, envelope: Callable[[], dict[str, Any]]) -> list[tuple[str, NameUnit]]:
        """Return the commands that enter `serials`. They go first, so that `undo` takes back the history."""
        return [
            (agent, NameUnit(**envelope(), asset=asset, serial=serial))
            for (agent, asset), serial in self.serials.items()
        ]

    def commands(
        self, envelope: Callable[[], dict[str, Any]], insist: bool = False
    ) -> list[tuple[str, Learn]]:
        """Return each command with its rack's name. `envelope` gives a new `id`, `expires` and perhaps `by`.

        Raises InputError for values that are far off, unless the user insists.
        """
        if not insist:
            self.refuse_far_off()
        return [
            (lesson.agent, Learn(**envelope(), **content, insist=insist))
            for lesson, content in zip(self.lessons, self._contents, strict=True)
        ]


def plan_learning(
    source: Path | Upload,
    slots: Sequence[Slot],
    options: LearnOptions,
    now: float,
) -> LearnPlan:
    """Return what the file would teach these assets. Raises InputError."""
    if not slots:
        raise InputError("there is no asset to learn for; start the rack's agent first")
    parameters = [settings for slot in slots for settings in slot.parameters.values()]
    conditions = sorted(
        {name for settings in parameters for name in settings.conditions if not is_reserved(name)}
    )
    units = {name for slot in slots for name in (slot.asset, slot.serial) if name}
    file = HistoryFile(source, options.table, options.time_unit, None, conditions, units)
    if not file.timeline.is_clock:
        raise SettingError("time_unit", "the file's times have no unit of time; give s, min, h, d, w or y")
    if options.until is not None and (file.timeline.has_dates or options.until > now):
        raise SettingError("until", "it is the past date of the last reading, in a file that has no dates")

    reader = _LessonReader(file, options, now)
    with _progress(options) as progress:
        matches = match_series(file, slots, options)
        all_readings = file.readings([match.series for match in matches])
        for done, (match, readings) in enumerate(zip(matches, all_readings, strict=True)):
            progress(done, len(matches))
            reader.add(match, readings)
    used = [series for match in matches for series in match.series]
    file.finish(used)
    if not reader.lessons:
        raise InputError(f"{file.table.name} has no two readings of one unit in the past; check its times")
    return reader.plan()


def _progress(options: LearnOptions) -> contextlib.AbstractContextManager[ShowProgress]:
    if options.table.shows_progress:
        return progress_bar("Finding the wear cycles")
    return contextlib.nullcontext(lambda _done, _total: None)


class _LessonReader:
    """Makes a lesson of each match in one file."""

    def __init__(self, file: HistoryFile, options: LearnOptions, now: float) -> None:
        self._file = file
        self._options = options
        self._now = now
        self._contents: list[dict[str, Any]] = []
        self._conditions: list[dict[str, list[float]]] = []
        self._digests: dict[tuple[str, str], Any] = defaultdict(lambda: hashlib.blake2b(digest_size=16))
        self._serials: dict[tuple[str, str], str] = {}
        self.lessons: list[Lesson] = []

    def plan(self) -> LearnPlan:
        for lesson, content in zip(self.lessons, self._contents, strict=True):
            content["file"] = self._digests[lesson.agent, lesson.asset].hexdigest()
        notes = [*self._file.notes, *on_missing(self._conditions)]
        return LearnPlan(self.lessons, list(dict.fromkeys(notes)), self._serials, self._contents)

    def add(self, match: Match, readings: Readings) -> None:
        """Add the lesson of one parameter, or a note on why there is none."""
        offset = self._offset(match, readings)
        readings = self._in_the_past(match, readings, offset)
        if len(readings) < 2:
            self._note(f"Left out, with under two readings: {match.slot.label}/{match.parameter}.")
            return
        times = [time for time, _ in readings]
        values = [value for _, value in readings]
        starts = cycle_starts(match, times, self._in_unit(match, values)) if self._options.splits else []
        cycles = thin_cycles(times, values, starts)
        kept = [at for cycle in cycles for at in cycle]
        if len(cycles) <= len(starts):
            self._note(f"Of {match.slot.label}/{match.parameter}, the last {len(cycles)} cycles are sent.")
        conditions = self._conditions_at(match, [times[at] for at in kept])
        content = {
            "asset": match.slot.asset,
            "parameter": match.parameter,
            "times": [round(times[at] + offset, 3) for at in kept],
            "values": self._in_unit(match, [values[at] for at in kept]),
            "conditions": {name: list(map(_or_none, cells)) for name, cells in conditions.items()},
            "rests": rests_between(times, self._file.idle_times(match.series), kept),
            "cycle_starts": list(accumulate(map(len, cycles[:-1]))),
        }
        # The digest goes by the file alone, as the rack's state changes by learning it.
        digest = self._digests[match.slot.agent, match.slot.asset]
        digest.update(
            repr((match.parameter, list(conditions), self._options.splits, self._options.until)).encode()
        )
        digest.update(array("d", times).tobytes() + array("d", values).tobytes())
        if serial := self._serial_to_enter(match):
            self._serials[match.slot.agent, match.slot.asset] = serial
        self._contents.append(content)
        self._conditions.append(conditions)
        self.lessons.append(self._lesson(match, content, len(readings), len(starts) + 1))

    def _lesson(self, match: Match, content: dict[str, Any], readings: int, cycles: int) -> Lesson:
        times = content["times"]
        start = content["cycle_starts"][-1] if content["cycle_starts"] else 0
        present = content["values"][start:]
        scale = scale_of(match, present)
        value = present[-1]
        is_past = (match.slot.last_maintenance or -math.inf) > times[-1]
        return Lesson(
            agent=match.slot.agent,
            asset=match.slot.asset,
            parameter=match.parameter,
            source=self._describe_source(match.series),
            readings=readings,
            readings_sent=len(times),
            first=to_time(times[0]),
            last=to_time(times[-1]),
            cycles=cycles,
            cycle_start=to_time(times[start]),
            last_value=value,
            rack_reads=match.settings.reading,
            unit=match.settings.unit,
            wear=round(scale.level(value), 4) if scale else None,
            is_past=is_past,
            conditions=list(content["conditions"]),
            doubt=doubt_about(match, present),
        )

    def _describe_source(self, series: Sequence[RowSeries]) -> str:
        """Return what the file calls the readings, such as: "Bias (mA)" for "A1043"."""
        first = series[0]
        quantity = quoted(first.parameter[-1] if first.parameter else self._file.table.header(first.column))
        if not self._file.labels.units:
            return quantity
        units = dict.fromkeys(next(filter(None, reversed(one.unit)), "") for one in series)
        return f"{quantity} for {listed(map(quoted, units), 3)}"

    def _serial_to_enter(self, match: Match) -> str | None:
        """Return the file's serial number for an asset that has none, if a rack would take it."""
        serials = (serial_in(self._file, one) for one in match.series)
        serial = next(filter(None, serials), None)
        if match.slot.serial or serial is None:
            return None
        try:
            return msgspec.convert(serial, Serial)
        except msgspec.ValidationError:
            return None

    def _offset(self, match: Match, readings: Readings) -> float:
        """Return what makes Unix times of the file's. Ages end where the rack's record begins."""
        if self._file.timeline.has_dates or not readings:
            return 0.0
        until = self._options.until
        if until is None:
            self._note(
                "The file has no dates, so its last reading was taken to be from just before the rack's "
                "first. For another date, give --until."
            )
            until = (match.settings.cycle_start or self._now) - 1
        return until - readings[-1][0]

    def _in_the_past(self, match: Match, readings: Readings, offset: float) -> Readings:
        """Return the readings from 1970 until now, with one in each millisecond."""
        past = [reading for reading in readings if 0 < reading[0] + offset <= self._now]
        if left_out := len(readings) - len(past):
            self._note(f"Left out {counted(left_out, 'reading')} dated before 1970 or after now.")
        return list({round(time + offset, 3): (time, value) for time, value in past}.values())

    def _conditions_at(self, match: Match, times: list[float]) -> dict[str, list[float]]:
        """Return those of the parameter's conditions that the file has, in their signals' units."""
        sources = self._file.conditions
        series = match.series[-1]
        found = {}
        for name, unit in match.settings.conditions.items():
            source = sources.source_of(name, series) if name in sources.found else None
            if source is None:
                self._note(
                    f'The condition "{name}" is not in the file. If a column holds it, give '
                    f"--column {column_name(name)}=HEADER."
                )
                continue
            values = sources.during(series, times, [name])[name]
            found[name] = self._converted(values, source.measure, unit)
        return found

    def _in_unit(self, match: Match, values: list[float]) -> list[float]:
        measures = {one.measure for one in match.series}
        if len(measures) > 1:
            names = listed(map(quoted, sorted(measures)))
            raise InputError(f"{self._file.table.name}: {match.slot.asset} is given in {names}; use one unit")
        return self._converted(values, measures.pop(), match.settings.unit)

    def _converted(self, values: list[float], old_unit: str, new_unit: str) -> list[float]:
        """Return the values in the rack's unit, if the file names another unit for the same quantity."""
        probe = convert(1.0, old_unit, new_unit) if old_unit and new_unit else None
        if probe is None or probe == 1.0:
            return values
        self._note(f"Values in {old_unit} were converted to {new_unit}.")
        by_value = {value: convert(value, old_unit, new_unit) for value in set(values)}
        return [math.nan if (new := by_value[value]) is None else new for value in values]

    def _note(self, text: str) -> None:
        self._file.notes.append(text)


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.7g}")
