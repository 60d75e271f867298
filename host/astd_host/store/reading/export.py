"""Reads out every stored reading, a page at a time, so that a slow reader holds no transaction open."""

from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice

from sqlalchemy import ColumnElement, exists, select

from astd_common.wire.messages import LoggedReading, Summary
from astd_host.store import readings
from astd_host.store.database import FleetDatabase, named
from astd_host.store.kinds import as_exported
from astd_host.store.reading.selection import Labels, labelled
from astd_host.store.readings import DamagedChunk, OnDamage, StoredReading
from astd_host.store.schema.tables import agents, assets, series
from astd_host.store.schema.times import EARLIEST, LATEST, Period, from_ms, to_ms

_READINGS_A_PAGE = 20_000


class ReadingExport:
    """The readings of the whole fleet, or of a part of it."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def readings(
        self,
        agent: str | None = None,
        asset: str | None = None,
        parameter: str | None = None,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        labels: Labels = (),
        on_damage: OnDamage = readings.log_damage,
        keep: Callable[[StoredReading], bool] | None = None,
    ) -> Iterator[tuple[str, LoggedReading]]:
        """Yield every stored reading (that `keep` accepts) with its rack's name, by rack and then by time."""
        query = select(agents.c.name, agents.c.id).where(*named((agents.c.name, agent)))
        with self._database.read() as connection:
            racks = sorted(connection.execute(query))
        wanted = named((series.c.asset, asset), (series.c.parameter, parameter))
        if labels:
            its_own = (assets.c.agent_id == series.c.agent_id, assets.c.name == series.c.asset)
            wanted.append(exists().where(*its_own, *labelled(labels)))
        period = (to_ms(since or EARLIEST), to_ms(until or LATEST))
        for name, agent_id in racks:
            # Two pages may meet the same chunk, and it is to be named once.
            damaged: set[DamagedChunk] = set()
            for reading in self._of_rack(agent_id, wanted, period, damaged.add, keep):
                yield name, reading
            for chunk in sorted(damaged):
                on_damage(chunk)

    def _of_rack(
        self,
        agent_id: int,
        wanted: list[ColumnElement[bool]],
        period: Period,
        on_damage: OnDamage,
        keep: Callable[[StoredReading], bool] | None,
    ) -> Iterator[LoggedReading]:
        its_series = select(*series.c["id", "asset", "parameter"]).where(
            series.c.agent_id == agent_id, *wanted
        )
        start, end = period
        # The time, epoch and number of the last reading that was given out.
        done = (start, -1, -1)
        while True:
            with self._database.read(snapshot=True) as connection:
                names = {row.id: (row.asset, row.parameter) for row in connection.execute(its_series)}
                if not names:
                    return
                found = readings.scan(connection, agent_id, (done[0], end), names.keys(), on_damage)
                page = list(islice((reading for reading in found if reading[:3] > done), _READINGS_A_PAGE))
            for reading in filter(keep, page):
                yield _as_logged(reading, *names[reading.series_id])
            if len(page) < _READINGS_A_PAGE:
                return
            done = page[-1][:3]


def _as_logged(reading: StoredReading, asset: str, parameter: str) -> LoggedReading:
    time, _, seq, _, value, quality, kind, uncalibrated, raw, since, count, low, high, corrected = reading
    kind = as_exported(kind)
    summary = None
    if since is not None and count is not None and low is not None and high is not None:
        summary = Summary(from_ms(since), count, low, high)
    return LoggedReading(
        seq, asset, parameter, from_ms(time), value, quality, kind, uncalibrated, raw, summary, corrected
    )
