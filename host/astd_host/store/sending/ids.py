"""The ids of commands."""

import hashlib
import secrets

_DIGITS = 16


def new_id() -> str:
    """Return an id that no other command has."""
    return secrets.token_hex(_DIGITS // 2)


def derived_id(*parts: str) -> str:
    """Return an id that is always the same for these parts, so that its command is carried out once."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_DIGITS]
