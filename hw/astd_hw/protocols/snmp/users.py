"""SNMP v3's user-based security. The sections that comments name are those of RFC 3414."""

import time
from collections.abc import Container
from typing import NamedTuple

from pyasn1.codec.ber import encoder
from pyasn1.type import univ

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.protocols.snmp.envelopes import AskAgain, SnmpEnvelope
from astd_hw.protocols.snmp.messages import (
    GET,
    REPORT,
    RESPONSE,
    Pdu,
    decode,
    decode_pdu,
    encode,
    encode_request,
    sequence_of,
)
from astd_hw.protocols.snmp.userkeys import PrivacyKey, SigningKey
from astd_hw.refusal import Refusal

_MESSAGE = sequence_of(
    version=univ.Integer(),
    header=sequence_of(
        message_id=univ.Integer(),
        largest_size=univ.Integer(),
        flags=univ.OctetString(),
        security_model=univ.Integer(),
    ),
    security=univ.OctetString(),
    # A scoped PDU, or a string that holds an encrypted one.
    data=univ.Any(),
)
_SECURITY = sequence_of(
    engine_id=univ.OctetString(),
    boots=univ.Integer(),
    time=univ.Integer(),
    user=univ.OctetString(),
    signature=univ.OctetString(),
    salt=univ.OctetString(),
)
_SCOPED_PDU = sequence_of(engine_id=univ.OctetString(), context=univ.OctetString(), pdu=univ.Any())

_VERSION = 3
_USER_BASED = 3
# The flags of a message. The first two are its level of security.
_SIGNED = 1
_ENCRYPTED = 2
_REPORTABLE = 4
_LARGEST_DATAGRAM = 65_507
_SHORTEST_PASSWORD = 8
_TIME_WINDOW = 150
_LAST_BOOT = 2**31 - 1

_REPORTS = "1.3.6.1.6.3.15.1.1"
_WRONG_TIME = f"{_REPORTS}.2.0"
_UNKNOWN_ENGINE = f"{_REPORTS}.4.0"
_COMPLAINTS = {
    f"{_REPORTS}.1.0": "the level of security is wrong; check password_file and privacy_password_file",
    f"{_REPORTS}.3.0": "it does not know the user; check username",
    f"{_REPORTS}.5.0": "the password is wrong; check password_file and auth_protocol",
    f"{_REPORTS}.6.0": "it cannot decrypt it; check privacy_password_file and privacy_protocol",
}


class _Security(NamedTuple):
    """The security parameters of a message."""

    engine_id: bytes = b""
    boots: int = 0
    time: int = 0
    user: bytes = b""
    signature: bytes = b""
    salt: bytes = b""


class _EngineClock:
    """What is known of a device's boot count and time (2.3). Only signed messages may set it."""

    def __init__(self) -> None:
        self.boots = 0
        self._latest_time = 0
        self._set_at: float | None = None

    @property
    def time(self) -> int:
        if self._set_at is None:
            return 0
        return min(self._latest_time + int(time.monotonic() - self._set_at), _LAST_BOOT)

    def accept(self, boots: int, engine_time: int) -> bool:
        """Learn from a signed message, and return whether it lies within the time window (3.2, 7b)."""
        if (boots, engine_time) > (self.boots, self._latest_time):
            self.boots = boots
            self._latest_time = engine_time
            self._set_at = time.monotonic()
        return boots == self.boots != _LAST_BOOT and engine_time >= self.time - _TIME_WINDOW


class UserEnvelope(SnmpEnvelope):
    """The envelope of v3. It discovers the device's engine, and then its time (4)."""

    fix_for_silence = "check the address, privacy_password_file, privacy_protocol and context"

    def __init__(self, settings: InstrumentSettings) -> None:
        self._settings = settings
        self._user = (settings.username or "").encode()
        self._password = _read_password(settings.password_file, "password_file")
        self._privacy_password = _read_password(settings.privacy_password_file, "privacy_password_file")
        self.secrets = (self._password, self._privacy_password)
        self._level = (_SIGNED if self._password else 0) | (_ENCRYPTED if self._privacy_password else 0)
        self._engine_id = b""
        self._clock = _EngineClock()
        self._signing_key: SigningKey | None = None
        self._privacy_key: PrivacyKey | None = None
        self._probe_id = 0

    def wrap(self, pdu: bytes, request_id: int) -> bytes:
        if not self._engine_id:
            return _discovery(request_id)
        security = _Security(self._engine_id, self._clock.boots, self._clock.time, self._user)
        data = encode(
            _SCOPED_PDU, engine_id=self._engine_id, context=self._settings.context.encode(), pdu=pdu
        )
        if self._privacy_key:
            encrypted, salt = self._privacy_key.encrypt(data, security.boots, security.time)
            data = bytes(encoder.encode(univ.OctetString(encrypted)))
            security = security._replace(salt=salt)
        if not self._signing_key:
            return _message(request_id, self._level, security, data)
        security = security._replace(signature=self._signing_key.blank)
        return self._signing_key.signed(_message(request_id, self._level, security, data))

    def probe(self, request_id: int) -> bytes | None:
        """Ask for the engine's id, since some devices ignore a request to an id that they no longer have."""
        self._probe_id = request_id
        return _discovery(request_id) if self._engine_id else None

    def unwrap(self, datagram: bytes, request_ids: Container[int]) -> Pdu | None:
        message = decode(_MESSAGE, datagram)
        message_id = int(message["header"]["message_id"])
        if message_id not in request_ids:
            return None
        level = message["header"]["flags"][0] & (_SIGNED | _ENCRYPTED)
        kind = (int(message["version"]), int(message["header"]["security_model"]))
        if kind != (_VERSION, _USER_BASED) or level == _ENCRYPTED:
            raise ValueError("this is no message of user-based security")
        security = _decode_security(bytes(message["security"]))
        if level & _SIGNED:
            self._authenticate(datagram, security)
        scoped = decode(_SCOPED_PDU, self._plain(bytes(message["data"]), level, security))
        pdu = decode_pdu(bytes(scoped["pdu"]))
        if pdu.kind == REPORT:
            if message_id != self._probe_id or security.engine_id != self._engine_id:
                self._heed_report(pdu.bindings[0][0], security.engine_id, is_signed=bool(level))
            return None
        if level != self._level or (security.engine_id, security.user) != (self._engine_id, self._user):
            raise Refusal(Quality.GARBLED, "the reply is less secure than the request; check the network")
        return pdu if (pdu.kind, pdu.request_id) == (RESPONSE, message_id) else None

    def _authenticate(self, datagram: bytes, security: _Security) -> None:
        """Check a signed message's signature (3.2, 6) and its time (3.2, 7)."""
        key = self._signing_key if security.engine_id == self._engine_id else None
        if not (key and key.has_signed(datagram, security.signature)):
            raise Refusal(Quality.GARBLED, "the reply fails its signature; check the network and the device")
        if not self._clock.accept(security.boots, security.time):
            # The message is dropped. But it is signed and bears our latest random id, so it is no replay:
            # the device has lost its boot count or its time, which are now discovered anew.
            self._clock = _EngineClock()
            raise AskAgain

    def _plain(self, data: bytes, level: int, security: _Security) -> bytes:
        if not level & _ENCRYPTED:
            return data
        if not self._privacy_key:
            raise ValueError("the reply is encrypted unasked")
        encrypted = bytes(decode(univ.OctetString(), data))
        return self._privacy_key.decrypt(encrypted, security.boots, security.time, security.salt)

    def _heed_report(self, report: str, engine_id: bytes, is_signed: bool) -> None:
        """Act on a report. Anyone can send an unsigned one, so that may name an engine, but not its time."""
        if engine_id and engine_id != self._engine_id:
            self._adopt_engine(engine_id)
            raise AskAgain
        if report == _WRONG_TIME and is_signed:
            raise AskAgain
        if report not in (_WRONG_TIME, _UNKNOWN_ENGINE):
            complaint = _COMPLAINTS.get(report, f"it reports {report}; check username and context")
            raise Refusal(Quality.INSTRUMENT_ERROR, f"the device refuses the request: {complaint}")

    def _adopt_engine(self, engine_id: bytes) -> None:
        self._engine_id = engine_id
        self._clock = _EngineClock()
        if self._password:
            self._signing_key = SigningKey(self._settings, self._password, engine_id)
        if self._privacy_password:
            self._privacy_key = PrivacyKey(self._settings, self._privacy_password, engine_id)


def _discovery(request_id: int) -> bytes:
    """Return an empty request from no user, which a device answers with its engine's id."""
    data = encode(_SCOPED_PDU, engine_id=b"", context=b"", pdu=encode_request(GET, request_id, []))
    return _message(request_id, 0, _Security(), data)


def _message(message_id: int, level: int, security: _Security, data: bytes) -> bytes:
    header = {
        "message_id": message_id,
        "largest_size": _LARGEST_DATAGRAM,
        "flags": bytes([level | _REPORTABLE]),
        "security_model": _USER_BASED,
    }
    parameters = encode(_SECURITY, **security._asdict())
    return encode(_MESSAGE, version=_VERSION, header=header, security=parameters, data=data)


def _decode_security(data: bytes) -> _Security:
    fields = decode(_SECURITY, data)
    security = _Security(
        engine_id=bytes(fields["engine_id"]),
        boots=int(fields["boots"]),
        time=int(fields["time"]),
        user=bytes(fields["user"]),
        signature=bytes(fields["signature"]),
        salt=bytes(fields["salt"]),
    )
    if not (0 <= security.boots <= _LAST_BOOT and 0 <= security.time <= _LAST_BOOT):
        raise ValueError("the engine's time is out of range")
    return security


def _read_password(path: str | None, key: str) -> str:
    if not path:
        return ""
    password = read_secret(path, key)
    if len(password) < _SHORTEST_PASSWORD:
        raise SettingError(
            key, f"SNMP v3 needs a password of {_SHORTEST_PASSWORD} characters or more; check {path}"
        )
    return password
