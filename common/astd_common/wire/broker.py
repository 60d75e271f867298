"""Where the MQTT broker is and how to log in to it, for both ends."""

import os
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import msgspec
import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from astd_common.credentials import read_secret, tls_context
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
        # Reading the endpoint checks the URL.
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
        """Return the broker's host and port. Raises SettingError for a bad URL."""
        # No message quotes the URL: it might hold a password.
        if "@" in self.url:
            raise SettingError("url", "must not hold a login; set the user name and a password file instead")
        try:
            parts = urlsplit(self.url)
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.path in ("", "/"):
                # This raises a ValueError for a name that no host can have.
                parts.hostname.encode("idna")
                usual_port = 8883 if self.uses_tls else 1883
                return parts.hostname, parts.port or usual_port
        except ValueError:
            pass
        raise SettingError("url", "is not a broker's address; write mqtt://HOST:1883 or mqtts://HOST:8883")


def make_client(settings: BrokerSettings, client_id: str) -> mqtt.Client:
    """Return a client that is ready to connect to `settings.endpoint`. Raises SettingError for a bad file."""
    protocol = mqtt.MQTTv5 if settings.protocol == "5" else mqtt.MQTTv311
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2, client_id=client_id, protocol=protocol, reconnect_on_failure=False
    )
    if settings.username:
        client.username_pw_set(settings.username, _password(settings))
    if settings.uses_tls:
        client.tls_set_context(tls_context(settings.ca_file, settings.cert_file, settings.key_file))
    return client


def _password(settings: BrokerSettings) -> str | None:
    """Return the password from the named file, or else from systemd's credentials."""
    if settings.password_file:
        return read_secret(settings.password_file, "password_file")
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and (path := Path(credentials, PASSWORD_CREDENTIAL)).exists():
        return read_secret(path, "password_file")
    return None
