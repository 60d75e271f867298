"""Where the MQTT broker is and how to log in to it, for both ends."""

import os
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from astd_common.errors import SettingError

PASSWORD_CREDENTIAL = "mqtt-password"


class BrokerSettings(msgspec.Struct, kw_only=True, frozen=True):
    url: str
    protocol: Literal["5", "3.1.1"] = "5"
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        _ = self.endpoint
        if not self.uses_tls and (self.ca_file or self.cert_file):
            raise SettingError("url", "certificates are set, but mqtt:// does not use them; write mqtts://")
        if self.key_file and not self.cert_file:
            raise SettingError("cert_file", "is missing; a key needs its certificate")
        if self.password_file and not self.username:
            raise SettingError("username", "is missing; a password needs a user name")

    @property
    def uses_tls(self) -> bool:
        return self.url.lower().startswith("mqtts:")

    @property
    def endpoint(self) -> tuple[str, int]:
        # No message quotes the URL: it might hold a password.
        if "@" in self.url:
            raise SettingError("url", "must not hold a login; set the user name and a password file instead")
        try:
            parts = urlsplit(self.url)
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                return parts.hostname, parts.port or (8883 if self.uses_tls else 1883)
        except ValueError:
            pass
        raise SettingError("url", "is not a broker's address; write mqtt://HOST:1883 or mqtts://HOST:8883")


def make_client(settings: BrokerSettings, client_id: str, *, reconnects: bool = True) -> mqtt.Client:
    """A client that is ready to connect to `settings.endpoint`. Raises SettingError for a bad file."""
    protocol = mqtt.MQTTv5 if settings.protocol == "5" else mqtt.MQTTv311
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2, client_id=client_id, protocol=protocol, reconnect_on_failure=reconnects
    )
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    if settings.uses_tls:
        _use_tls(client, settings)
    return client


def _password(settings: BrokerSettings) -> str | None:
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if settings.password_file:
        path = Path(settings.password_file)
    elif credentials and Path(credentials, PASSWORD_CREDENTIAL).exists():
        path = Path(credentials, PASSWORD_CREDENTIAL)
    else:
        return None
    try:
        with path.open(encoding="utf-8-sig") as file:
            return file.readline(4096).rstrip("\r\n")
    except OSError as error:
        raise SettingError(
            "password_file", f"cannot read {path} ({error.strerror}); check the path"
        ) from None
    except UnicodeDecodeError:
        raise SettingError("password_file", f"{path} is not UTF-8 text; save it as UTF-8") from None


def _use_tls(client: mqtt.Client, settings: BrokerSettings) -> None:
    import ssl

    key, path = "ca_file", settings.ca_file
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            key, path = "cert_file", settings.cert_file
            # An empty pass phrase makes an encrypted key fail, where OpenSSL would ask at the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise SettingError(
            key,
            f"cannot use {path} ({error.strerror}); give readable PEM files, and a key with no pass phrase",
        ) from None
    client.tls_set_context(context)
