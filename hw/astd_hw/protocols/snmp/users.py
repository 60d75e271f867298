"""SNMP v3's user-based security (RFC 3414): finds the device's engine, and signs and encrypts requests."""

import time
from collections.abc import Sequence
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pyasn1.type import univ
from pysnmp.proto.api import v2c
from pysnmp.proto.mpmod.rfc3412 import ScopedPDU, SNMPv3Message

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.protocols.snmp.ciphers import Cipher, Signer
from astd_hw.refusal import Refusal

_SIGNED, _ENCRYPTED, _REPORTABLE = 1, 2, 4
_USER_BASED = 3
_LARGEST_DATAGRAM = 65_507
_SHORTEST_PASSWORD = 8
_REPORTS = "1.3.6.1.6.3.15.1.1"
_WRONG_TIME, _UNKNOWN_ENGINE = f"{_REPORTS}.2.0", f"{_REPORTS}.4.0"
_COMPLAINTS = {
    f"{_REPORTS}.1.0": "the level of security is wrong; check password_file and privacy_password_file",
    f"{_REPORTS}.3.0": "it does not know the user; check username",
    f"{_REPORTS}.5.0": "the password is wrong; check password_file and auth_protocol",
    f"{_REPORTS}.6.0": "it cannot decrypt it; check privacy_password_file and privacy_protocol",
}
# One report tells the engine's id, and one its time. More of them mean that the device will never agree.
_MOST_REPORTS = 4


class UserEnvelope:
    fix_for_silence = "check the address, privacy_password_file, privacy_protocol and context"

    def __init__(self, settings: InstrumentSettings) -> None:
        self._settings = settings
        self.secrets: Sequence[str] = (
            _password(settings, "password_file"),
            _password(settings, "privacy_password_file"),
        )
        self._level = _SIGNED * bool(self.secrets[0]) | _ENCRYPTED * bool(self.secrets[1])
        self._engine = b""
        self._signer: Signer | None = None
        self._cipher: Cipher | None = None
        self._boots = 0
        self._booted_at = time.monotonic()
        self._reports = (0, 0)

    def wrap(self, request: Any, request_id: int) -> bytes:
        """Until the engine is known this is an empty request, which the device answers with a report."""
        level = self._level if self._engine else 0
        uptime = min(int(time.monotonic() - self._booted_at), 2**31 - 1)
        if not self._engine:
            request = v2c.GetRequestPDU()
            v2c.apiPDU.set_defaults(request)
        scoped = ScopedPDU()
        scoped["contextEngineId"], scoped["contextName"] = self._engine, self._settings.context.encode()
        scoped["data"].setComponentByType(request.tagSet, request)
        message, salt = SNMPv3Message(), b""
        if self._cipher:
            encrypted, salt = self._cipher.encrypt(encoder.encode(scoped), self._boots, uptime)
            message["msgData"]["encryptedPDU"] = encrypted
        else:
            message["msgData"]["plaintext"] = scoped
        flags = bytes([level | _REPORTABLE])
        message["msgVersion"] = 3
        for place, value in enumerate((request_id, _LARGEST_DATAGRAM, flags, _USER_BASED)):
            message["msgGlobalData"][place] = value
        user = (self._settings.username or "").encode() if self._engine else b""

        def encoded(signature: bytes) -> bytes:
            message["msgSecurityParameters"] = _sequence(
                self._engine, self._boots, uptime, user, signature, salt
            )
            return bytes(encoder.encode(message))

        return encoded(self._signer.signature(encoded(self._signer.blank)) if self._signer else b"")

    def unwrap(self, datagram: bytes, request_id: int) -> Any:
        """The response; a report, after which the request must be sent anew; or None for another request's.

        The request's id is random and under the signature, so an old reply cannot be played back.
        """
        message = decoder.decode(datagram, asn1Spec=SNMPv3Message())[0]
        if int(message["msgGlobalData"]["msgID"]) != request_id:
            return None
        level = message["msgGlobalData"]["msgFlags"][0] & (_SIGNED | _ENCRYPTED)
        security = decoder.decode(bytes(message["msgSecurityParameters"]))[0]
        engine, signature, salt = (bytes(security[place].asOctets()) for place in (0, 4, 5))
        boots, uptime = int(security[1]), int(security[2])
        if level & _SIGNED and self._signer and not self._signer.is_right(signature, datagram):
            raise Refusal(Quality.GARBLED, "the reply fails its signature; check the network and the device")
        scoped = message["msgData"].getComponent()
        if level & _ENCRYPTED and self._cipher:
            plain = self._cipher.decrypt(bytes(scoped.asOctets()), boots, uptime, salt)
            scoped = decoder.decode(plain, asn1Spec=ScopedPDU())[0]
        response = scoped["data"].getComponent()
        if isinstance(response, v2c.ReportPDU):
            self._heed(str(v2c.apiPDU.get_varbinds(response)[0][0]), request_id)
            self._learn(engine, boots, uptime)
        elif level != self._level or not self._engine:
            raise Refusal(Quality.GARBLED, "the reply is less secure than the request; check the network")
        return response

    def _heed(self, report: str, request_id: int) -> None:
        count = self._reports[1] + 1 if self._reports[0] == request_id else 1
        self._reports = (request_id, count)
        # Some devices answer the empty request by saying that they do not know its user.
        if self._engine and (report not in (_WRONG_TIME, _UNKNOWN_ENGINE) or count > _MOST_REPORTS):
            complaint = _COMPLAINTS.get(report, f"it reports {report}; check username and context")
            raise Refusal(Quality.INSTRUMENT_ERROR, f"the device refuses the request: {complaint}")

    def _learn(self, engine: bytes, boots: int, uptime: int) -> None:
        if not engine or not (0 <= boots < 2**31 and 0 <= uptime < 2**31):
            raise ValueError("a report names its engine and that one's time")
        self._boots, self._booted_at = boots, time.monotonic() - uptime
        if engine != self._engine:
            settings, (password, privacy) = self._settings, self.secrets
            self._engine = engine
            if password:
                self._signer = Signer(settings.auth_protocol, password, engine)
            if privacy:
                self._cipher = Cipher(settings.privacy_protocol, settings.auth_protocol, privacy, engine)


def _password(settings: InstrumentSettings, key: str) -> str:
    if not (path := getattr(settings, key)):
        return ""
    if len(password := read_secret(path, key)) < _SHORTEST_PASSWORD:
        raise SettingError(
            key, f"SNMP v3 needs a password of {_SHORTEST_PASSWORD} characters or more; check {path}"
        )
    return password


def _sequence(*values: int | bytes) -> bytes:
    sequence = univ.Sequence()
    for place, value in enumerate(values):
        sequence[place] = univ.Integer(value) if isinstance(value, int) else univ.OctetString(value)
    return bytes(encoder.encode(sequence))
