"""The logins that a web server may ask for, other than Basic: a digest, or a Redfish session."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable
from typing import Self
from urllib.parse import urlsplit

from astd_common.wire.quality import Quality
from astd_hw.protocols.http.client import HttpClient
from astd_hw.refusal import Refusal

# The digest's algorithms, the strongest first.
_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "MD5": "md5"}
# In a WWW-Authenticate header: a parameter with its value, or the name of a scheme.
_CHALLENGE_PART = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]*)))?')
_SERVICE_ROOT = "/redfish/v1/"
_USUAL_SESSIONS = "/redfish/v1/SessionService/Sessions"


class DigestLogin:
    """Answers one challenge of HTTP's digest login (RFC 7616), for as many requests as the server allows."""

    def __init__(self, challenge: dict[str, str]) -> None:
        self._challenge = challenge
        algorithm = challenge.get("algorithm", "MD5").upper()
        self._hash_name = _HASHES.get(algorithm.removesuffix("-SESS"), "")
        self._has_session_key = algorithm.endswith("-SESS")
        self._client_nonce = os.urandom(16).hex()
        self._count = 0

    @classmethod
    def offered_in(cls, headers: Iterable[str]) -> Self | None:
        """Return the strongest digest login that these WWW-Authenticate headers offer, if any."""
        logins = [cls(one) for one in _digest_challenges(", ".join(headers)) if "nonce" in one]
        return next((one for name in _HASHES.values() for one in logins if one._hash_name == name), None)

    def authorization(self, username: str, password: str, path: str) -> str:
        """Return the Authorization header for a GET of `path`."""
        challenge = self._challenge
        nonce = challenge["nonce"]
        realm = challenge.get("realm", "")
        # Headers are read and written as Latin-1, so the user's UTF-8 is put in that form too.
        username, password = (text.encode().decode("latin-1") for text in (username, password))
        key = self._hash(username, realm, password)
        if self._has_session_key:
            key = self._hash(key, nonce, self._client_nonce)
        quoted = {"username": username, "realm": realm, "nonce": nonce, "uri": path}
        bare = {"algorithm": challenge["algorithm"]} if "algorithm" in challenge else {}
        offered = [word.strip() for word in challenge.get("qop", "").split(",") if word.strip()]
        if offered:
            self._count += 1
            count = f"{self._count:08x}"
            protection = "auth" if "auth" in offered else "auth-int"
            request = self._hash("GET", path) if "auth" in offered else self._hash("GET", path, self._hash())
            quoted["response"] = self._hash(key, nonce, count, self._client_nonce, protection, request)
            quoted["cnonce"] = self._client_nonce
            bare |= {"qop": protection, "nc": count}
        else:
            quoted["response"] = self._hash(key, nonce, self._hash("GET", path))
        if "opaque" in challenge:
            quoted["opaque"] = challenge["opaque"]
        parts = [f'{name}="{_escaped(text)}"' for name, text in quoted.items()]
        return "Digest " + ", ".join(parts + [f"{name}={text}" for name, text in bare.items()])

    def _hash(self, *parts: str) -> str:
        return hashlib.new(self._hash_name, ":".join(parts).encode("latin-1")).hexdigest()


def _digest_challenges(header: str) -> list[dict[str, str]]:
    """Return the parameters of each Digest challenge in a header, which may hold other schemes too."""
    challenges = []
    current: dict[str, str] = {}
    for part in _CHALLENGE_PART.finditer(header):
        name, in_quotes, bare = part.groups()
        if in_quotes is not None:
            current[name.lower()] = re.sub(r"\\(.)", r"\1", in_quotes)
        elif bare is not None:
            current[name.lower()] = bare
        else:
            current = {}
            if name.lower() == "digest":
                challenges.append(current)
    return challenges


def _escaped(text: str) -> str:
    return re.sub(r'(["\\])', r"\\\1", text)


class RedfishSession:
    """A session on a Redfish server. Such a server allows only a few, so it is kept, and ended at last."""

    def __init__(self, client: HttpClient, username: str, password: str) -> None:
        """Log in. Raises Refusal."""
        self._client = client
        path = _sessions_path(client)
        body = json.dumps({"UserName": username, "Password": password}).encode()
        reply = client.request("POST", path, lambda _: {"Content-Type": "application/json"}, body)
        self.token = reply.headers.get("X-Auth-Token", "")
        if reply.status >= 300 or not self.token:
            raise Refusal(
                Quality.INSTRUMENT_ERROR,
                f"{client.page_name(path)}: HTTP status 401, and {reply.status} for a session; "
                "check username and password_file, and that the server has a session free",
            )
        # Only the path is kept, so that the token goes to no other server.
        self._path = urlsplit(reply.headers.get("Location", "")).path

    def log_out(self) -> None:
        """End the session. If that fails, the server ends it after a while."""
        if self._path:
            with contextlib.suppress(Refusal):
                self._client.request("DELETE", self._path, lambda _: {"X-Auth-Token": self.token})


def _sessions_path(client: HttpClient) -> str:
    """Return where sessions are made. The service root, which needs no login, says that."""
    root = client.request("GET", _SERVICE_ROOT, lambda _: {"Accept-Encoding": "gzip"})
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return str(urlsplit(json.loads(root.body)["Links"]["Sessions"]["@odata.id"]).path) or _USUAL_SESSIONS
    return _USUAL_SESSIONS
