"""Reads the objects that a device's parameters name, all in one request."""

import re
from collections.abc import Hashable, Iterator, Sequence

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.address import parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.entity_sensors import SENSOR_VALUE, read_sensor, sensor_oids
from astd_hw.parsing.reply import read_value
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, forbid_keys, key_set
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

PORTS = {"snmp": 161}
SYSTEM_DESCRIPTION = "1.3.6.1.2.1.1.1.0"
_PROFILES = {"1.3.6.1.2.1.33.": "ups-mib", f"{SENSOR_VALUE}.": "entity-sensor-mib"}
_OID = re.compile(r"\.?(?:[01]\.[1-3]?[0-9]|2\.[0-9]{1,9})(?:\.[0-9]{1,10}){0,126}")


def parse_oid(text: str, key: str = "query") -> str:
    """`text` in the form in which replies name it."""
    if not _OID.fullmatch(text):
        raise SettingError(
            key, 'must be a numeric OID, such as "1.3.6.1.2.1.33.1.2.5.0"; astd-agent probe lists them'
        )
    return ".".join(str(int(part)) for part in text.removeprefix(".").split("."))


def profile_for(oid: str) -> str | None:
    """The profile that knows the scale of this object."""
    return next((name for start, name in _PROFILES.items() if oid.removeprefix(".").startswith(start)), None)


class Snmp(Protocol):
    address_kind = "own"
    example_address = "snmp://192.168.1.20"
    used_keys = TEXT_KEYS - {"max_reply"} | key_set(
        "query identity identity_query entity_sensor version community community_file username password_file "
        "auth_protocol privacy_protocol privacy_password_file context"
    )

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        # Only here, so that a simulator can stand in for a device where the extra is not installed.
        from astd_hw.protocols.snmp.session import SnmpSession

        self.session = SnmpSession(parse_endpoint(settings.address, PORTS), settings)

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
        if len((settings.username or "").encode()) > 32:
            raise SettingError("username", "is too long; SNMP allows 32 characters")
        if settings.privacy_password_file and not settings.password_file:
            raise SettingError("password_file", "is missing; SNMP v3 has no privacy without authentication")

    @classmethod
    def check_source(cls, source: Source, settings: InstrumentSettings) -> None:
        oid = parse_oid(source.query)
        if source.entity_sensor and not oid.startswith(f"{SENSOR_VALUE}."):
            raise SettingError("query", f"must be a sensor's value, {SENSOR_VALUE}.NUMBER, for entity_sensor")

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterator[tuple[str, str]]:
        is_scaled = settings.profile or source.scale != 1 or source.implied_decimals or source.entity_sensor
        if not is_scaled and (profile := profile_for(source.query)):
            yield "query", f'may come in tenths or the like; give its instrument profile = "{profile}"'

    def connect(self) -> None:
        self.secrets = self.session.open(self.timer)

    def close(self) -> None:
        self.session.close()

    def request_key(self, source: Source) -> Hashable:
        return None

    def read(self, sources: Sequence[Source]) -> list[Reading]:
        wanted = [oids_of(source) for source in sources]
        identity = (
            [parse_oid(self.settings.identity_query or SYSTEM_DESCRIPTION)] if self.settings.identity else []
        )
        values = self.session.get(list(dict.fromkeys(identity + [oid for oids in wanted for oid in oids])))
        for oid in identity:
            name = values[oid]
            if isinstance(name, Refusal):
                raise Refusal(Quality.AMBIGUOUS, f"identity cannot be checked at {oid}; set identity_query")
            check_identity(self.settings.identity or "", name if isinstance(name, bytes) else b"%.15g" % name)
        return [
            self._reading([values[oid] for oid in oids], one)
            for oids, one in zip(wanted, sources, strict=True)
        ]

    def _reading(self, values: list[float | bytes | Refusal], source: Source) -> Reading:
        value = values[0]
        if isinstance(value, Refusal):
            return value.reading()
        if isinstance(value, bytes):
            self.last_reply = value
            return self.decode(value.rstrip(b"\0"), source)
        self.last_reply = b"%.15g" % value
        if not source.entity_sensor and (source.pattern or source.format or source.replies):
            return self.decode(self.last_reply, source)
        try:
            return read_sensor(values, source) if source.entity_sensor else read_value(value, source)
        except Refusal as refusal:
            return refusal.reading(self.last_reply)


def oids_of(source: Source) -> list[str]:
    """The value's own, and then those that say what it means."""
    oid = parse_oid(source.query)
    return sensor_oids(oid) if source.entity_sensor else [oid]
