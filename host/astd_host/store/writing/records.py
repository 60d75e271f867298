"""Stores each record of the agents' logs once.

What is new is judged from the ranges that each epoch has covered and the holes in them, not from the rows, so
a reading that retention has rolled up is not taken a second time.
"""

import math
from bisect import bisect_right
from collections.abc import Collection
from operator import attrgetter
from typing import Any

from sqlalchemy import delete, insert, select

from astd_common.wire.messages import LogBatch, LoggedCheck, LoggedEvent, LoggedReading
from astd_host.store import ranges
from astd_host.store.database import bulk_insert, storable, to_json
from astd_host.store.schema.tables import checks, events, holes, readings
from astd_host.store.schema.times import EARLIEST, HOUR_MS, LATEST, to_ms
from astd_host.store.sending import gaps
from astd_host.store.sums import LARGEST
from astd_host.store.upkeep.latest import WATCHED_KINDS
from astd_host.store.writing.agents import AgentRow, EpochRow, LockedAgents
from astd_host.store.writing.amendments import Amender, amends_from
from astd_host.store.writing.renames import Renames
from astd_host.store.writing.series import MAX_SERIES, SeriesCache, SeriesIds
from astd_host.store.writing.validation import Arrival

# Past this many separate ranges in one epoch, a batch that joins none of them waits to be asked for.
MAX_RANGES = 1000
_LARGEST_SUMMARY = 2**31
_LATEST_MS = to_ms(LATEST)

_seq = attrgetter("seq")
# The values of a table's first columns, in their order.
_Row = tuple[Any, ...]


class Records:
    """Gathers the new records of one transaction's batches from `agents`, and writes them together."""

    def __init__(self, locked: LockedAgents, series: SeriesCache, agents: Collection[AgentRow]) -> None:
        series.preload(locked.connection, agents)
        self._locked = locked
        self._series = series
        self._agents = agents
        self._renames = Renames(locked, series, agents)
        self._short_readings: list[_Row] = []
        self._full_readings: list[_Row] = []
        self._checks: list[_Row] = []
        self._events: list[_Row] = []
        # By agent, the time from which its records are to be amended.
        self._amend_from: dict[int, float] = {}
        # The new checks, and the number of new records.
        self.checks: list[tuple[AgentRow, LoggedCheck]] = []
        self.count = 0

    def take(self, agent: AgentRow, batch: LogBatch, arrival: Arrival) -> None:
        """Gather what is new in a batch, and note the gaps that it shows."""
        may_be_newest = arrival.source == "backup" and not agent.is_online(arrival.time)
        epoch = self._locked.mention(agent, batch.epoch, may_be_newest)
        chain = self._locked.note_earlier(agent, epoch, batch.earlier)
        covered = ranges.from_json(epoch.covered)
        joined = ranges.merged([*covered, (batch.first, batch.last)])
        if len(joined) > MAX_RANGES:
            epoch.extend(batch.last)
        else:
            self._gather(agent, epoch, batch, covered, arrival)
            epoch.extend(batch.last, joined)
        if any(each.missing for each in chain):
            gaps.note_gap(agent, arrival.time)

    def write(self) -> None:
        """Insert all that was gathered."""
        connection = self._locked.connection
        bulk_insert(connection, readings, self._short_readings)
        bulk_insert(connection, readings, self._full_readings)
        bulk_insert(connection, checks, self._checks)
        bulk_insert(connection, events, self._events)

    def amend_earlier(self, now: float) -> None:
        """Apply the renames, dismissals and undos to the records that are stored."""
        for agent in self._agents:
            renamed = self._renames.apply(agent, now)
            if renamed or agent.id in self._amend_from:
                start = self._amend_from.get(agent.id, math.inf)
                Amender(self._locked, agent, self._series.of(agent), now).amend(start, renamed)

    def _gather(
        self, agent: AgentRow, epoch: EpochRow, batch: LogBatch, covered: ranges.Ranges, arrival: Arrival
    ) -> None:
        """Gather the batch's records that lie outside what is `covered`, or that fill holes in it."""
        span = [(batch.first, batch.last)]
        fresh = ranges.without(span, covered)
        if fresh and fresh[0][0] <= epoch.head:
            gaps.note_progress(agent, arrival.time)
        old_holes = self._holes(epoch, batch) if fresh != span else []
        wanted = ranges.merged(fresh + old_holes)
        if not wanted:
            return
        _keep_wanted(batch, wanted, arrival.faults)
        self._renames.take(agent, epoch, batch)
        new_readings = self._take_readings(agent, epoch, batch.readings, arrival)
        if not covered or batch.last > covered[-1][1]:
            _note_newest(agent, new_readings)
        for check in batch.checks:
            self._take_check(agent, epoch, check)
        for event in batch.events:
            self._take_event(agent, epoch, event)
        taken = [*new_readings, *batch.checks, *batch.events]
        epoch.records += len(taken)
        self.count += len(taken)
        is_whole = len(taken) == ranges.size(wanted)
        new_holes = [] if is_whole else ranges.without(wanted, ranges.of_numbers(map(_seq, taken)))
        self._replace_holes(epoch, old_holes, new_holes)

    def _take_check(self, agent: AgentRow, epoch: EpochRow, check: LoggedCheck) -> None:
        state = check.state
        self._checks.append(
            (epoch.id, check.seq, agent.id, state.asset, state.time.timestamp(), to_json(check))
        )
        if state.epoch:
            self._locked.mention(agent, state.epoch, may_be_newest=False)
        self.checks.append((agent, check))
        self._amend_if_marked(agent, (state.last_check or state.time).timestamp())

    def _take_event(self, agent: AgentRow, epoch: EpochRow, event: LoggedEvent) -> None:
        time = event.time.timestamp()
        place = (epoch.id, event.seq, agent.id, event.asset)
        self._events.append((*place, time, storable(event.kind), to_json(event), event.serial))
        if event.entry:
            self._amend_if_marked(agent, time)
        if (start := amends_from(event)) is not None:
            agent.amended = max(agent.amended or 0.0, time, start)
            self._amend_if_marked(agent, start)

    def _amend_if_marked(self, agent: AgentRow, time: float) -> None:
        """Have the agent's records amended from `time` on, if an event that is known may mark them."""
        if agent.amended is not None and time <= agent.amended:
            self._amend_from[agent.id] = min(time, self._amend_from.get(agent.id, time))

    def _holes(self, epoch: EpochRow, batch: LogBatch) -> ranges.Ranges:
        """Return the holes of the epoch that the batch touches."""
        if epoch.head == epoch.records + epoch.missing:
            return []
        touching = (holes.c.epoch_id == epoch.id, holes.c.first <= batch.last, holes.c.last >= batch.first)
        query = select(holes.c.first, holes.c.last).where(*touching).order_by(holes.c.first)
        return [(first, last) for first, last in self._locked.connection.execute(query)]

    def _replace_holes(self, epoch: EpochRow, old: ranges.Ranges, new: ranges.Ranges) -> None:
        if old == new:
            return
        connection = self._locked.connection
        if old:
            among = holes.c.first.between(old[0][0], old[-1][0])
            connection.execute(delete(holes).where(holes.c.epoch_id == epoch.id, among))
        if new:
            rows = [{"epoch_id": epoch.id, "first": first, "last": last} for first, last in new]
            connection.execute(insert(holes), rows)

    def _take_readings(
        self, agent: AgentRow, epoch: EpochRow, new: list[LoggedReading], arrival: Arrival
    ) -> list[LoggedReading]:
        """Gather the readings that can be stored, and return them."""
        try:
            short, full = _rows(agent.id, epoch.id, self._series.of(agent), new)
        except (KeyError, ValueError):
            self._series.add(self._locked.connection, agent, {(each.asset, each.parameter) for each in new})
            new = _storable_readings(new, self._series.of(agent), arrival.faults)
            short, full = _rows(agent.id, epoch.id, self._series.of(agent), new)
        self._short_readings += short
        self._full_readings += full
        if times := [row[1] for row in short + full]:
            agent.note_unrolled(_hours_of(times), arrival.time)
            self._amend_if_marked(agent, min(times) / 1000)
        return new


def _hours_of(times: list[int]) -> ranges.Ranges:
    """Return the hours in which these times, in milliseconds, lie."""
    first = min(times) // HOUR_MS
    last = max(times) // HOUR_MS
    if last - first < 2:
        return [(first, last)]
    return ranges.of_numbers({time // HOUR_MS for time in times})


def _note_newest(agent: AgentRow, newest: list[LoggedReading]) -> None:
    """Record the period of the newest batch's watch readings, which the stored states may not show yet."""
    watched = [reading for reading in newest if reading.kind in WATCHED_KINDS]
    if watched:
        first = to_ms(min(reading.time for reading in watched))
        agent.unshown = first if agent.unshown is None else min(first, agent.unshown)
        # The highest number ends the period. A later time is from a clock that has since been set back.
        agent.unshown_until = to_ms(max(watched, key=_seq).time)


def _storable_readings(new: list[LoggedReading], series: SeriesIds, faults: list[str]) -> list[LoggedReading]:
    """Return the readings that can be stored, and add a line to `faults` for each of the others."""
    sound = []
    for reading in new:
        if reading.parameter not in series.get(reading.asset, ()):
            faults.append(f"record {reading.seq}: a bad name, or more than {MAX_SERIES} parameters")
        elif not EARLIEST <= reading.time <= LATEST or not _has_sound_summary(reading):
            faults.append(f"record {reading.seq}: its time or its summary is out of range")
        else:
            sound.append(reading)
    return sound


def _keep_wanted(batch: LogBatch, wanted: ranges.Ranges, faults: list[str]) -> None:
    """Take out of the batch each record whose number is repeated, or is not among the `wanted`."""
    numbers = sorted([*map(_seq, batch.readings), *map(_seq, batch.checks), *map(_seq, batch.events)])
    if not numbers:
        return
    first, last = wanted[0]
    all_are_inside = max(first, batch.first) <= numbers[0] and numbers[-1] <= min(last, batch.last)
    if all_are_inside and len(set(numbers)) == len(numbers):
        return
    starts = [start for start, _ in wanted]
    seen = set()

    def is_wanted(record: LoggedReading | LoggedCheck | LoggedEvent) -> bool:
        if record.seq in seen or not batch.first <= record.seq <= batch.last:
            faults.append(f"record {record.seq}: repeated, or outside {batch.first} to {batch.last}")
            return False
        seen.add(record.seq)
        index = bisect_right(starts, record.seq) - 1
        return index >= 0 and record.seq <= wanted[index][1]

    batch.readings = list(filter(is_wanted, batch.readings))
    batch.checks = list(filter(is_wanted, batch.checks))
    batch.events = list(filter(is_wanted, batch.events))


def _has_sound_summary(reading: LoggedReading) -> bool:
    summary = reading.summary
    return summary is None or (1 <= summary.count <= _LARGEST_SUMMARY and EARLIEST <= summary.since <= LATEST)


def _rows(
    agent_id: int, epoch_id: int, series: SeriesIds, new: list[LoggedReading]
) -> tuple[list[_Row], list[_Row]]:
    """Return short rows for the plain watch readings, and full ones for the rest. This is ingest's hot loop.

    Raises KeyError for a parameter that has no number yet, and ValueError for a reading out of range.
    """
    short = []
    full = []
    for reading in new:
        # As `to_ms`, without the call.
        age = reading.time - EARLIEST
        ms = age.days * 86_400_000 + age.seconds * 1000 + age.microseconds // 1000
        if not 0 <= ms <= _LATEST_MS:
            raise ValueError
        row = (agent_id, ms, epoch_id, reading.seq, series[reading.asset][reading.parameter], reading.value)
        has_more = (
            reading.uncalibrated
            or reading.summary
            or reading.raw is not None
            or reading.corrected is not None
        )
        if reading.kind == "watch" and reading.quality == "good" and not has_more:
            short.append(row)
        else:
            full.append(row + _further_columns(reading))
    return short, full


def _further_columns(reading: LoggedReading) -> _Row:
    """Return the columns after `value`. Raises ValueError for a summary that is out of range."""
    if not _has_sound_summary(reading):
        raise ValueError
    summary = reading.summary
    sums = (to_ms(summary.since), summary.count, summary.min, summary.max) if summary else (None,) * 4
    raw = reading.raw and storable(reading.raw)
    corrected = reading.corrected if abs(reading.corrected or 0) <= LARGEST else None
    return (storable(reading.quality), storable(reading.kind), reading.uncalibrated, raw, *sums, corrected)
