"""SNMP v3's user-based security (RFC 3414): finds the device's engine, and signs and encrypts requests."""

import time
from collections.abc import Sequence
from typing import Any

from pyasn1.codec.ber import decoder, encoder
from pysnmp.error import PySnmpError
from pysnmp.proto.api import v2c
from pysnmp.proto.mpmod.rfc3412 import ScopedPDU, SNMPv3Message

# The modules of the ciphers can only be imported through this one, as they import each other in a circle.
from pysnmp.proto.secmod.rfc3414 import service as usm

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.refusal import Refusal

_HASHES = {
    "md5": usm.hmacmd5.HmacMd5.SERVICE_ID,
    "sha": usm.hmacsha.HmacSha.SERVICE_ID,
    "sha224": usm.hmacsha2.HmacSha2.SHA224_SERVICE_ID,
    "sha256": usm.hmacsha2.HmacSha2.SHA256_SERVICE_ID,
    "sha384": usm.hmacsha2.HmacSha2.SAH384_SERVICE_ID,
    "sha512": usm.hmacsha2.HmacSha2.SHA512_SERVICE_ID,
}
_CIPHERS = {
    "des": usm.des.Des(),
    "aes": usm.aes.Aes(),
    "aes192": usm.aes192.AesBlumenthal192(),
    "aes256": usm.aes256.AesBlumenthal256(),
}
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
        self._hash = _HASHES[settings.auth_protocol]
        self._signer = usm.SnmpUSMSecurityModel.AUTH_SERVICES[self._hash]
        self._cipher = _CIPHERS[settings.privacy_protocol]
        self.secrets: Sequence[str] = (
            _password(settings, "password_file"),
            _password(settings, "privacy_password_file"),
        )
        self._level = _SIGNED * bool(self.secrets[0]) | _ENCRYPTED * bool(self.secrets[1])
        self._engine = b""
        self._signing_key = self._cipher_key = None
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
        if level & _ENCRYPTED:
            timing = (self._boots, uptime, None)
            encrypted, salt = self._cipher.encrypt_data(self._cipher_key, timing, encoder.encode(scoped))
            message["msgData"]["encryptedPDU"] = encrypted
        else:
            message["msgData"]["plaintext"] = scoped
        user = (self._settings.username or "").encode() if self._engine else b""
        room_for_signature = bytes(self._signer.digest_length if level & _SIGNED else 0)
        security = _filled(
            usm.UsmSecurityParameters(), self._engine, self._boots, uptime, user, room_for_signature, salt
        )
        _filled(
            message["msgGlobalData"], request_id, _LARGEST_DATAGRAM, bytes([level | _REPORTABLE]), _USER_BASED
        )
        message["msgVersion"], message["msgSecurityParameters"] = 3, encoder.encode(security)
        data = encoder.encode(message)
        return bytes(
            self._signer.authenticate_outgoing_message(self._signing_key, data) if level & _SIGNED else data
        )

    def unwrap(self, datagram: bytes, request_id: int) -> Any:
        """The request's id is random and under the signature, so an old reply cannot be played back."""
        message = decoder.decode(datagram, asn1Spec=SNMPv3Message())[0]
        if int(message["msgGlobalData"]["msgID"]) != request_id:
            return None
        level = message["msgGlobalData"]["msgFlags"][0] & (_SIGNED | _ENCRYPTED)
        security = decoder.decode(
            bytes(message["msgSecurityParameters"]), asn1Spec=usm.UsmSecurityParameters()
        )[0]
        engine, boots, uptime, _, signature, salt = security.values()
        try:
            if level & _SIGNED and self._signing_key:
                self._signer.authenticate_incoming_message(self._signing_key, signature, datagram)
            scoped = message["msgData"].getComponent()
            if level & _ENCRYPTED and self._cipher_key:
                plain = self._cipher.decrypt_data(self._cipher_key, (boots, uptime, salt), scoped)
                scoped = decoder.decode(plain, asn1Spec=ScopedPDU())[0]
        except PySnmpError:
            raise Refusal(
                Quality.GARBLED, "the reply fails its signature; check the network and the device"
            ) from None
        response = scoped["data"].getComponent()
        if isinstance(response, v2c.ReportPDU):
            self._heed(str(v2c.apiPDU.get_varbinds(response)[0][0]), request_id)
            self._learn(bytes(engine), int(boots), int(uptime))
            return True
        if level != self._level or not self._engine:
            raise Refusal(
                Quality.GARBLED, "the reply is not as secure as the request; check the network and the device"
            )
        return response

    def _heed(self, report: str, request_id: int) -> None:
        count = self._reports[1] + 1 if self._reports[0] == request_id else 1
        self._reports = (request_id, count)
        # Some devices answer the empty request by saying that they do not know its user.
        if self._engine and (report not in (_WRONG_TIME, _UNKNOWN_ENGINE) or count > _MOST_REPORTS):
            complaint = _COMPLAINTS.get(report, f"it reports {report}; check username and context")
            raise Refusal(Quality.INSTRUMENT_ERROR, f"the device refuses the request: {complaint}")

    def _learn(self, engine: bytes, boots: int, uptime: int) -> None:
        if not engine:
            raise ValueError("a report names its engine")
        self._boots, self._booted_at = boots, time.monotonic() - uptime
        if engine != self._engine:
            self._engine, name = engine, v2c.OctetString(engine)
            password, privacy = (secret.encode() for secret in self.secrets)
            if password:
                self._signing_key = self._signer.localize_key(self._signer.hash_passphrase(password), name)
            if privacy:
                master = self._cipher.hash_passphrase(self._hash, privacy)
                self._cipher_key = self._cipher.localize_key(self._hash, master, name)


def _password(settings: InstrumentSettings, key: str) -> str:
    if not (path := getattr(settings, key)):
        return ""
    if len(password := read_secret(path, key)) < _SHORTEST_PASSWORD:
        raise SettingError(
            key, f"SNMP v3 needs a password of {_SHORTEST_PASSWORD} characters or more; check {path}"
        )
    return password


def _filled(sequence: Any, *values: object) -> Any:
    for place, value in enumerate(values):
        sequence[place] = value
    return sequence
