"""An SNMP v3 user's keys for one device, which sign and encrypt by pysnmp's services."""

from typing import Any

# First, because the modules of pysnmp's ciphers import each other in a circle that only it enters safely.
import pysnmp.proto.secmod.rfc3414  # noqa: F401
from pyasn1.type.univ import OctetString
from pysnmp.proto.error import ProtocolError
from pysnmp.proto.secmod.eso.priv import aes192, aes256
from pysnmp.proto.secmod.rfc3414.auth import hmacmd5, hmacsha
from pysnmp.proto.secmod.rfc3414.priv import des
from pysnmp.proto.secmod.rfc3826.priv import aes
from pysnmp.proto.secmod.rfc7860.auth import hmacsha2

from astd_common.errors import SettingError
from astd_hw.keys import InstrumentSettings

_SIGNATURE_IDS = {
    "md5": hmacmd5.HmacMd5.SERVICE_ID,
    "sha": hmacsha.HmacSha.SERVICE_ID,
    # RFC 7860 numbers these from 4 to 7.
    **{f"sha{bits}": (1, 3, 6, 1, 6, 3, 10, 1, 1, arc) for arc, bits in enumerate((224, 256, 384, 512), 4)},
}
# A key that is too short for AES is lengthened as Net-SNMP does it, or with a "c" as Cisco does.
_CIPHERS = {
    "des": des.Des,
    "aes": aes.Aes,
    "aes192": aes192.AesBlumenthal192,
    "aes256": aes256.AesBlumenthal256,
    "aes192c": aes192.Aes192,
    "aes256c": aes256.Aes256,
}


class SigningKey:
    """Signs messages to one engine, and checks its signatures."""

    def __init__(self, settings: InstrumentSettings, password: str, engine_id: bytes) -> None:
        self._service = _signature_service(settings.auth_protocol)
        master_key = self._service.hash_passphrase(OctetString(password.encode()))
        self._key = self._service.localize_key(master_key, OctetString(engine_id))
        # What stands in a signature's place while the signature is worked out.
        self.blank = bytes(self._service.digest_length)

    def signed(self, message: bytes) -> bytes:
        """Return `message` with its signature in the place of `blank`."""
        return bytes(self._service.authenticate_outgoing_message(self._key, message))

    def has_signed(self, message: bytes, signature: bytes) -> bool:
        """Return whether `signature`, which stands in `message`, was made with this key."""
        try:
            self._service.authenticate_incoming_message(self._key, OctetString(signature), message)
        except ProtocolError:
            return False
        return True


class PrivacyKey:
    """Encrypts messages to one engine, and decrypts its replies."""

    def __init__(self, settings: InstrumentSettings, password: str, engine_id: bytes) -> None:
        self._service = _CIPHERS[settings.privacy_protocol]()
        signature_id = _SIGNATURE_IDS[settings.auth_protocol]
        master_key = self._service.hash_passphrase(signature_id, OctetString(password.encode()))
        self._key = self._service.localize_key(signature_id, master_key, OctetString(engine_id))

    def encrypt(self, data: bytes, boots: int, time: int) -> tuple[bytes, bytes]:
        """Return the encrypted data, and its salt."""
        try:
            encrypted, salt = self._service.encrypt_data(self._key, (boots, time, None), data)
        except ProtocolError:
            problem = "needs a current package cryptography; install it with: pip install -U 'astd[snmp]'"
            raise SettingError("privacy_password_file", problem) from None
        return bytes(encrypted), bytes(salt)

    def decrypt(self, data: bytes, boots: int, time: int, salt: bytes) -> bytes:
        """Return the decrypted data. Raises ValueError if the data or the salt has a wrong length."""
        try:
            return bytes(
                self._service.decrypt_data(self._key, (boots, time, OctetString(salt)), OctetString(data))
            )
        except ProtocolError:
            raise ValueError("the data cannot be decrypted") from None


def _signature_service(name: str) -> Any:
    if name == "md5":
        return hmacmd5.HmacMd5()
    return hmacsha.HmacSha() if name == "sha" else hmacsha2.HmacSha2(_SIGNATURE_IDS[name])
