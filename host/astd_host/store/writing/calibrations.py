"""Instruments' trips to the calibration lab, as recorded on the host."""

from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import delete, select, tuple_

from astd_common.errors import InputError
from astd_host.store.database import FleetDatabase, named, storable, to_json, upsert
from astd_host.store.schema.tables import calibrations
from astd_host.store.views import Calibration

_LONGEST_NAME = 200


class Calibrations:
    """Keeps the records of calibrations."""

    def __init__(self, database: FleetDatabase) -> None:
        self._database = database

    def record(self, *records: Calibration) -> None:
        """Store all or none. A record with the same agent, instrument and time of sending is replaced."""
        rows = {(row["agent"], row["instrument"], row["sent"]): row for row in map(_row, records)}
        with self._database.write(irreplaceable=True) as connection:
            upsert(connection, calibrations, list(rows.values()))

    def remove(self, agent: str, instrument: str, sent: datetime) -> bool:
        """Delete a record, and return whether there was one."""
        key = (storable(agent), storable(instrument), sent.timestamp())
        with self._database.write(irreplaceable=True) as connection:
            found = connection.execute(delete(calibrations).where(tuple_(*calibrations.primary_key) == key))
            return found.rowcount > 0

    def all(self, agent: str | None = None, instrument: str | None = None) -> list[Calibration]:
        """Return the records, oldest first."""
        query = select(calibrations.c.document).order_by(*calibrations.c["sent", "agent", "instrument"])
        query = query.where(*named((calibrations.c.agent, agent), (calibrations.c.instrument, instrument)))
        with self._database.read() as connection:
            return [msgspec.json.decode(document, type=Calibration) for document in connection.scalars(query)]


def _row(calibration: Calibration) -> dict[str, Any]:
    if calibration.returned and calibration.returned < calibration.sent:
        raise InputError("the instrument cannot return before it was sent; check the two dates")
    if max(len(calibration.agent), len(calibration.instrument)) > _LONGEST_NAME:
        raise InputError(f"a name has more than {_LONGEST_NAME} characters; shorten it")
    texts = {key: storable(getattr(calibration, key)) for key in ("agent", "instrument", "type", "note")}
    return {
        "agent": texts["agent"],
        "instrument": texts["instrument"],
        "sent": calibration.sent.timestamp(),
        "document": to_json(msgspec.structs.replace(calibration, **texts)),
    }
