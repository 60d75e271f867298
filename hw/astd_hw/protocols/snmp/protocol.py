"""Reads the objects that a device's parameters name, together, and finds a table's rows by their names."""

import itertools
import re
from collections.abc import Hashable, Iterator, Sequence

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.decoding import decode_document
from astd_hw.parsing.snmp_objects import CISCO_SENSORS, SENSOR_VALUES, SnmpValue, objects_for, read_object
from astd_hw.protocols.base import CHECK_LIMITS, TEXT_KEYS, Protocol, check_identity, forbid_keys, key_set
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

PORTS = {"snmp": 161}
SYSTEM_DESCRIPTION = "1.3.6.1.2.1.1.1.0"
MOST_ROWS = 10_000
_PROFILES = {"1.3.6.1.2.1.33": "ups-mib", **dict.fromkeys(SENSOR_VALUES, "entity-sensor-mib")}
_OID = re.compile(r"\.?(?:[01]\.[1-3]?[0-9]|2\.[0-9]{1,9})(?:\.[0-9]{1,10}){0,126}")
_LONGEST_USER = 32


def parse_oid(text: str, key: str = "query") -> str:
    """Return an OID in the form in which replies name it. `key` is the setting that holds it."""
    if not _OID.fullmatch(text):
        raise SettingError(
            key, 'must be a numeric OID, such as "1.3.6.1.2.1.33.1.2.5.0"; astd-agent probe lists them'
        )
    return ".".join(str(int(part)) for part in text.removeprefix(".").split("."))


def profile_for(oid: str) -> str | None:
    """Return the name of the profile that knows the scale of this object."""
    return next((name for subtree, name in _PROFILES.items() if _is_under(oid, subtree)), None)


def _is_under(oid: str, subtree: str) -> bool:
    return f"{oid.removeprefix('.')}.".startswith(f"{subtree}.")


class Snmp(Protocol):
    """A device that answers SNMP, such as a UPS or a switch."""

    address_kind = "own"
    example_address = "snmp://192.168.1.20"
    sends_documents = True
    used_keys = TEXT_KEYS - {"max_reply", "schema"} | key_set(
        "query identity identity_query entity_sensor row row_names data_type byte_order version community "
        "community_file username password_file auth_protocol privacy_protocol privacy_password_file context"
    )

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        # Only here, so that a simulator can stand in for a device where the extra is not installed.
        from astd_hw.protocols.snmp.session import SnmpSession

        self.session = SnmpSession(parse_endpoint(settings.address, PORTS), settings)
        # For each column of names, the indexes at which each name stood when the column was last walked.
        self._rows: dict[str, dict[str, list[str]]] = {}

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        parse_endpoint(settings.address, PORTS)
        parse_oid(settings.identity_query or SYSTEM_DESCRIPTION, "identity_query")
        if settings.community_file:
            forbid_keys(settings, "community", "community_file says the same; keep one of the two")
        if settings.version in ("1", "2c"):
            forbid_keys(settings, "username password_file privacy_password_file", 'needs version = "3"')
        elif not settings.username and (settings.version or settings.password_file):
            raise SettingError("username", "is missing; SNMP v3 needs a user")
        if len((settings.username or "").encode()) > _LONGEST_USER:
            raise SettingError("username", f"is too long; SNMP allows {_LONGEST_USER} characters")
        if settings.privacy_password_file and not settings.password_file:
            raise SettingError("password_file", "is missing; SNMP v3 has no privacy without authentication")

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        oid = parse_oid(source.query)
        if source.entity_sensor and not any(_is_under(oid, column) for column in SENSOR_VALUES):
            raise SettingError(
                "query", f"must be a sensor's value, {SENSOR_VALUES[0]}.NUMBER, for entity_sensor"
            )
        if source.row is not None and source.row_names is None:
            raise SettingError("row_names", "is missing; write the OID of the column that names the rows")
        if source.row_names is not None:
            parse_oid(source.row_names, "row_names")
            if source.row is None:
                raise SettingError("row", "is missing; write the text that names the row in row_names")

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterator[tuple[str, str]]:
        is_scaled = settings.profile or source.scale != 1 or source.implied_decimals or source.entity_sensor
        if not is_scaled and (profile := profile_for(source.query)):
            yield "query", f'may come in tenths or the like; give its instrument profile = "{profile}"'
        if source.entity_sensor and _is_under(source.query, CISCO_SENSORS):
            yield "query", f"is converted by the sensor's own scale and precision; {CHECK_LIMITS}"

    def last_request_time(self) -> float:
        return self.session.asked_at

    def connect(self) -> None:
        self._rows = {}
        self.secrets = self.session.open(self.timer)

    def close(self) -> None:
        self.session.close()

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        walked: set[str] = set()
        self._find_rows([source for source in sources if len(self._indexes(source)) != 1], walked)
        values = self._get(sources)
        # A device may number its rows anew when it restarts, or when a part is plugged in.
        if self._find_rows([source for source in sources if self._has_moved(source, values)], walked):
            values = self._get(sources)
        return [self._reading(source, values) for source in sources]

    def _indexes(self, source: Source) -> list[str]:
        """Return the indexes, such as ".3", of the rows that fit. A source without `row` needs none."""
        if source.row is None:
            return [""]
        return self._rows.get(_names_column(source), {}).get(source.row, [])

    def _find_rows(self, sources: list[Source], walked: set[str]) -> bool:
        """Walk the sources' columns of names, each once in a round. Return whether any was walked."""
        columns = set(map(_names_column, sources)) - walked
        for column in sorted(columns):
            rows: dict[str, list[str]] = {}
            for oid, name in itertools.islice(self.session.walk(column), MOST_ROWS):
                rows.setdefault(_as_name(name), []).append(oid.removeprefix(column))
            self._rows[column] = rows
        walked |= columns
        return bool(columns)

    def _get(self, sources: Sequence[Source]) -> dict[str, SnmpValue]:
        """Return the objects of the sources, and last the names that say whose they are."""
        objects = []
        names = []
        for source in sources:
            for index in self._indexes(source)[:1]:
                objects += objects_for(parse_oid(source.query) + index, source)
                if source.row is not None:
                    names.append(_names_column(source) + index)
        identity = parse_oid(self.settings.identity_query or SYSTEM_DESCRIPTION)
        if self.settings.identity:
            names.append(identity)
        values = self.session.get(list(dict.fromkeys(objects + names)))
        if self.settings.identity:
            if isinstance(values[identity], Refusal):
                raise Refusal(
                    Quality.AMBIGUOUS, f"identity cannot be checked at {identity}; set identity_query"
                )
            check_identity(self.settings.identity, _as_bytes(values[identity]))
        return values

    def _has_moved(self, source: Source, values: dict[str, SnmpValue]) -> bool:
        if source.row is None:
            return False
        names = [values[_names_column(source) + index] for index in self._indexes(source)[:1]]
        return [_as_name(name) for name in names] != [source.row]

    def _reading(self, source: Source, values: dict[str, SnmpValue]) -> Reading:
        indexes = self._indexes(source)
        if len(indexes) > 1:
            detail = f"{len(indexes)} rows are named {source.row!r}; set row_names to another column"
            return Reading(None, Quality.AMBIGUOUS, None, detail)
        if self._has_moved(source, values):
            names = ", ".join(repr(name[:40]) for name in list(self._rows[_names_column(source)])[:5])
            there_are = f", but there are such as {names}" if names else ""
            detail = f"no row is named {source.row!r}{there_are}; check the part, row and row_names"
            return Reading(None, Quality.NO_VALUE, None, detail)
        oid = parse_oid(source.query) + indexes[0]
        self.last_reply = _as_bytes(values[oid])
        try:
            return read_object(oid, [values[one] for one in objects_for(oid, source)], source)
        except Refusal as refusal:
            return refusal.reading(self.last_reply)


def _names_column(source: Source) -> str:
    return parse_oid(source.row_names or "", "row_names")


def _as_bytes(value: SnmpValue) -> bytes:
    if isinstance(value, Refusal):
        return b""
    return value if isinstance(value, bytes) else b"%.15g" % value


def _as_name(value: SnmpValue) -> str:
    return decode_document(_as_bytes(value)).rstrip("\0")
