"""The keys by which the HTTP and MQTT sources log in to a server."""

import ssl

from astd_common.credentials import read_secret, tls_context
from astd_common.errors import SettingError
from astd_hw.keys import InstrumentSettings
from astd_hw.protocols.base import forbid_keys, key_set

LOGIN_KEYS = key_set("username password_file ca_file cert_file key_file legacy_tls")
# Every cipher that both encrypts and proves who the server is, however old.
_LEGACY_CIPHERS = "ALL:!aNULL:!eNULL:@SECLEVEL=0"
# OpenSSL's SSL_OP_LEGACY_SERVER_CONNECT, which Python names only from 3.12.
_LEGACY_SERVER_CONNECT = 0x4


def check_login(settings: InstrumentSettings, scheme: str) -> None:
    """Raise SettingError if the keys of the login do not suit each other, or the address's scheme."""
    if not scheme.endswith("s"):
        forbid_keys(settings, "ca_file cert_file", f"needs TLS; write {scheme}s:// in address")
    if settings.key_file and not settings.cert_file:
        raise SettingError("cert_file", "is missing; a key needs its certificate")
    if settings.password_file and not settings.username:
        raise SettingError("username", "is missing; a password needs a user name")


def password_of(settings: InstrumentSettings) -> str:
    """Return the password in `password_file`, or "" if there is none."""
    return read_secret(settings.password_file, "password_file") if settings.password_file else ""


def device_tls_context(settings: InstrumentSettings) -> ssl.SSLContext:
    """Return a context that verifies the device's certificate, with old ciphers if `legacy_tls` is set."""
    context = tls_context(settings.ca_file, settings.cert_file, settings.key_file)
    if settings.legacy_tls:
        context.set_ciphers(_LEGACY_CIPHERS)
        context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
        context.options |= _LEGACY_SERVER_CONNECT
    return context
