"""What the host itself records of the racks: that one is silent or retired, or that none can be heard."""

from typing import Any

from sqlalchemy import Connection, delete, func, select, update

from astd_host.store.database import FleetDatabase, chunks, insert_for, named, storable
from astd_host.store.reading.pauses import paused_racks
from astd_host.store.schema.tables import Beat, agents, collector_beat, host_alerts
from astd_host.store.views import BROKER_LOST, RACK_SILENT, THE_HOST
from astd_host.store.writing.heartbeats import MISSED_AFTER_PERIODS, heartbeat_of


class RackWatch:
    """Raises, acknowledges and clears the host's own alerts, and retires racks."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def retire(self, agent: str) -> None:
        """Take a rack off the lists and alerts, until its next heartbeat."""
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(update(agents).where(*named((agents.c.name, agent))).values(retired=True))
            connection.execute(delete(host_alerts).where(*named((host_alerts.c.agent, agent))))

    def acknowledge(self, agent: str, by: str | None) -> None:
        """Acknowledge the host's alert on this rack."""
        its = named((host_alerts.c.agent, agent))
        seen = {"acknowledged": self._database.clock(), "acknowledged_by": by and storable(by)}
        with self._database.write(irreplaceable=True) as connection:
            connection.execute(update(host_alerts).where(*its, host_alerts.c.acknowledged.is_(None)), seen)

    def note_broker_lost(self, silent_after: float, problem: str) -> None:
        """Raise the alert that the broker is lost, unless another collector still hears it."""
        now = self._database.clock()
        with self._database.write() as connection:
            last = connection.scalar(
                select(collector_beat.c.time).where(collector_beat.c.id == Beat.COLLECTOR)
            )
            if last is None or now - last >= silent_after:
                message = f"No rack can be heard, so their alerts reach nobody: {problem}"
                _raise(connection, [(THE_HOST, BROKER_LOST, last or now - silent_after, storable(message))])

    def review(self, silent_after: float, listening_since: float) -> None:
        """Raise and clear the alerts on silence. Only time in which the host was listening counts.

        A rack whose assets are all paused may be silent until the first of those pauses ends.
        """
        now = self._database.clock()
        columns = agents.c["name", "heard", "patience", "offline", "offline_since"]
        # A rack that is known only from its backups was never expected to report.
        expected = (~agents.c.retired, func.coalesce(agents.c.heard, agents.c.offline_since).is_not(None))
        with self._database.read(snapshot=True) as connection:
            raised = dict(connection.execute(select(host_alerts.c.agent, host_alerts.c.since)).all())
            query = select(*columns, agents.c.document.is_not(None).label("beats")).where(*expected)
            racks = connection.execute(query).all()
            paused = paused_racks(connection, now)
        still = {rack.name for rack in racks if rack.offline or _last_sign(rack) <= raised.get(rack.name, 0)}
        cleared = sorted(raised.keys() - still)
        unraised = [rack for rack in racks if rack.name not in raised and rack.name not in paused]
        silent = _silent(unraised, silent_after, listening_since, now)
        if cleared or silent:
            with self._database.write() as connection:
                for names in chunks(cleared):
                    connection.execute(delete(host_alerts).where(host_alerts.c.agent.in_(names)))
                _raise(
                    connection,
                    [(rack.name, RACK_SILENT, _last_sign(rack), _message(rack)) for rack in silent],
                )


def _last_sign(rack: Any) -> float:
    return float(rack.heard or rack.offline_since)


def _silent(racks: list[Any], silent_after: float, listening_since: float, now: float) -> list[Any]:
    """Return the racks for which to raise an alert now."""

    def is_overdue(rack: Any) -> bool:
        if rack.offline and now - max(rack.offline_since or 0, listening_since) >= silent_after:
            return True
        # A rack with a slow heartbeat is not silent between two beats.
        allowed = max(silent_after, MISSED_AFTER_PERIODS * heartbeat_of(rack.patience) if rack.beats else 0)
        return now - max(_last_sign(rack), listening_since) >= allowed

    overdue = [rack for rack in racks if is_overdue(rack)]
    latest = max(map(_last_sign, overdue), default=None)
    if latest is None:
        return []

    # Racks that lose one link were last heard up to a heartbeat apart. They are raised together.
    def went_with_them(rack: Any) -> bool:
        heartbeat = heartbeat_of(rack.patience)
        last = _last_sign(rack)
        is_missed = rack.offline or now - max(last, listening_since) >= MISSED_AFTER_PERIODS * heartbeat
        return bool(is_missed and last <= latest + rack.patience)

    return [rack for rack in racks if is_overdue(rack) or went_with_them(rack)]


def _message(rack: Any) -> str:
    how = "Its connection to the broker has ended." if rack.offline else "Its heartbeats have stopped."
    return f"{how} Check its power and its link."


def _raise(connection: Connection, alerts: list[tuple[str, str, float, str]]) -> None:
    """Raise the (agent, kind, since, message) alerts that are not open yet."""
    if alerts:
        rows = [
            dict(zip(("agent", "kind", "since", "message"), alert, strict=True)) for alert in sorted(alerts)
        ]
        connection.execute(insert_for(connection, host_alerts).on_conflict_do_nothing(), rows)
