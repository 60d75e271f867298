"""Reconnects to the broker and explains its refusals, for the agent and the collector."""

import contextlib
import random
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt
from paho.mqtt.reasoncodes import ReasonCode

from astd_common.errors import SettingError
from astd_common.textsafe import printable
from astd_common.wire.broker import BrokerSettings, make_client
from astd_common.wire.brokerlimits import BrokerLimits, HiddenSizeLimit, Outgoing

# A broker that says no will say it again, and each attempt costs a metered link a handshake.
_LONGEST_PAUSE_WHEN_REFUSED = 30.0
_REDIRECTIONS = ("Use another server", "Server moved")
# Reasons that leave open why a connection ended. paho gives the first two where the broker gave none.
_VAGUE = ("Unspecified error", "Protocol error", "Malformed packet", "Packet too large")
_LOGIN = "check the login and the certificate"
_LATER = "it is tried again later"
_ADVICE = {
    "Unsupported protocol version": "set the MQTT protocol to the other of 5 and 3.1.1",
    "Client identifier not valid": "allow the id, or let the broker assign one; see also its max_keepalive",
    "Bad user name or password": _LOGIN,
    "Not authorized": _LOGIN,
    "Bad authentication method": "allow a login by password or by certificate",
    "Banned": "ask whoever runs the broker to lift the ban",
    "Server unavailable": _LATER,
    "Server busy": _LATER,
    "Server shutting down": _LATER,
    "Keep alive timeout": "check the network",
    "Session taken over": "another client has the same id",
    "Quota exceeded": "raise this login's quota at the broker",
    "Connection rate exceeded": _LATER,
    "Message rate too high": "raise this login's rate limit at the broker",
    "Topic name invalid": "let this login use the topics under astd/v1",
    "Packet too large": "raise the broker's limit on the size of a packet",
    "Retain not supported": "it keeps no retained messages",
    "QoS not supported": "it takes no QoS 1",
}


class Parting(NamedTuple):
    """Why a connection ended, or never began."""

    sentence: str
    # The broker's own reason, in the words of the MQTT standard, if it gave a clear one.
    reason: str | None = None
    is_size_suspected: bool = False


class BrokerContact:
    """Knows where to connect next, under which id and how soon, and puts the broker's refusals into words."""

    def __init__(self, settings: BrokerSettings, client_id: str, longest_pause: float) -> None:
        self.settings = settings
        self.hidden_limit = HiddenSizeLimit()
        self._own_id = client_id
        self._client_id = client_id
        self._longest_pause = longest_pause
        self._elsewhere: tuple[str, int] | None = None
        self._failures = 0
        self._was_refused = False

    def new_client(self) -> mqtt.Client:
        """Return a client for one connection. Raises SettingError for a bad file."""
        # A client is never reused, as it would send again the messages that it held.
        return make_client(self.settings, self._client_id)

    def next_endpoint(self) -> tuple[str, int]:
        """Return the host and port of the next attempt."""
        endpoint = self._elsewhere or self.settings.endpoint
        # A server that the broker named is tried only once, in case it is wrong.
        self._elsewhere = None
        return endpoint

    def accepted(self, client: mqtt.Client, connack: Any) -> Outgoing:
        """Return the way to publish on a connection that the broker has just accepted."""
        self._client_id = getattr(connack, "AssignedClientIdentifier", self._client_id)
        return Outgoing(client, BrokerLimits.announced(connack), self.hidden_limit)

    def unreachable(self, error: Exception) -> Parting:
        """Explain why the broker could not be reached."""
        # It may come back with other limits.
        self.hidden_limit.forget()
        if distrust := getattr(error, "verify_message", None):
            fix = "check the CA file, the host's name and the clock"
            return Parting(f"the broker is not trusted (certificate verify failed: {distrust}); {fix}")
        if "SSL" in type(error).__name__:
            fix = "check mqtt:// or mqtts://, and the certificates"
        else:
            fix = "check its address, and that it runs"
        return Parting(f"cannot reach the broker ({getattr(error, 'strerror', None) or error}); {fix}")

    def refused(self, code: ReasonCode, connack: Any) -> Parting:
        """Explain why the broker refused the connection, and prepare the next attempt."""
        self._was_refused = True
        if code == "Client identifier not valid":
            # An empty id asks the broker to assign one.
            self._client_id = "" if self._client_id else self._own_id
        return Parting(
            f"the broker refused the connection ({code}); {self._follow(code, connack)}", str(code)
        )

    def disconnected(self, code: ReasonCode, properties: Any, outgoing: Outgoing | None) -> Parting:
        """Explain why the connection ended. `outgoing` is None if the broker never accepted it."""
        if outgoing is None:
            fix = "check the port, mqtt:// or mqtts://, the certificate and the MQTT protocol"
            return Parting(f"the connection ended before it was made ({code}); {fix}")
        if str(code) not in _VAGUE:
            return Parting(f"the connection ended ({code}); {self._follow(code, properties)}", str(code))
        if blame := outgoing.blame_size():
            return Parting(blame, is_size_suspected=True)
        return Parting(f"the connection ended ({code}); the broker's log may say why")

    def pause(self, has_lasted: bool) -> float:
        """Return the seconds until the next attempt. They double until a connection has lasted."""
        self._failures = 0 if has_lasted else min(self._failures + 1, 10)
        longest = _LONGEST_PAUSE_WHEN_REFUSED if self._was_refused else self._longest_pause
        self._was_refused = False
        # At random, so that a fleet does not return to a restarted broker all at once.
        return min(0.2 * 2.0**self._failures, longest) * random.uniform(0.5, 1)

    def _follow(self, code: ReasonCode, properties: Any) -> str:
        """Return advice for the broker's reason. If it names another server, try that one next."""
        advice = _ADVICE.get(str(code), "the broker's log may say why")
        if str(code) in _REDIRECTIONS:
            advice = "it names no other server that can be used; ask whoever runs it for the address"
            with contextlib.suppress(SettingError, IndexError):
                reference = getattr(properties, "ServerReference", "").split()[0]
                # The scheme stays, so that no reference can turn TLS off.
                scheme = "mqtts" if self.settings.uses_tls else "mqtt"
                self._elsewhere = BrokerSettings(url=f"{scheme}://{reference}").endpoint
                advice = f"trying {printable(reference)}, the server that it names"
        words = getattr(properties, "ReasonString", None)
        return f"{advice}. It says: {printable(words[:200])}" if words else advice
