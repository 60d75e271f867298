"""The keys by which the HTTP and MQTT sources log in to a server."""

from astd_common.credentials import read_secret
from astd_common.errors import SettingError
from astd_hw.keys import InstrumentSettings
from astd_hw.protocols.base import forbid_keys, key_set

LOGIN_KEYS = key_set("username password_file ca_file cert_file key_file")


def check_login(settings: InstrumentSettings, scheme: str) -> None:
    if not scheme.endswith("s"):
        forbid_keys(settings, "ca_file cert_file", f"needs TLS; write {scheme}s:// in address")
    if settings.key_file and not settings.cert_file:
        raise SettingError("cert_file", "is missing; a key needs its certificate")
    if settings.password_file and not settings.username:
        raise SettingError("username", "is missing; a password needs a user name")


def password_of(settings: InstrumentSettings) -> str:
    return read_secret(settings.password_file, "password_file") if settings.password_file else ""
