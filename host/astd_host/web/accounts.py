"""The rules for account names, passwords and tokens, which `astd user` and the pages share."""

import hashlib
import re
import secrets
import threading
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

import argon2

from astd_common.credentials import read_secret
from astd_common.errors import InputError, SettingError

if TYPE_CHECKING:
    from astd_host.store import Store
    from astd_host.store.accounts import TokenScope

SHORTEST_PASSWORD = 8
LONGEST_PASSWORD = 1024
LONGEST_NAME = 100
LONGEST_LABEL = 100
MOST_TOKENS = 50
# The prefix tells a token from a password, here and to a scanner that looks for leaked secrets.
TOKEN_PREFIX = "astd_"

_NAME_MARKS = " .-_@'’\\+"
_hasher = argon2.PasswordHasher()
# Each hash takes 64 MiB.
_hashes_at_once = threading.BoundedSemaphore(2)


def check_name(name: str) -> None:
    """Refuse a name that HTTP Basic cannot carry, or that could pass for a marked or a different one."""
    is_plain = all(unicodedata.category(each)[0] in "LMN" or each in _NAME_MARKS for each in name)
    if not is_plain or name != " ".join(name.split()) or not 0 < len(name) <= LONGEST_NAME:
        raise InputError(
            f"{name[:LONGEST_NAME]!r} cannot be an account's name; use 1 to {LONGEST_NAME} letters "
            "and digits, with single spaces or . - _ @ between them"
        )


def check_password(password: str, what: str = "the password") -> None:
    """Refuse a password that is too short or too long. `what` names it in the message."""
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"{what} is too short; use {SHORTEST_PASSWORD} characters or more")
    if len(password) > LONGEST_PASSWORD:
        raise InputError(f"{what} is too long; use {LONGEST_PASSWORD:,} characters at most")


def read_password(path: Path) -> str:
    """Return the password on a file's first line."""
    try:
        password = read_secret(path, "--password-file")
    except SettingError as error:
        raise InputError(error.problem) from None
    check_password(password, f"the password on the first line of {path}")
    return password


def hash_password(password: str) -> str:
    """Return the Argon2id hash of a new password."""
    check_password(password)
    with _hashes_at_once:
        return _hasher.hash(_password_bytes(password))


def password_matches(password: str, password_hash: str | None) -> bool:
    """Check a password. With no hash this takes just as long, so that timing reveals no account's name."""
    with _hashes_at_once:
        if password_hash is None:
            _hasher.hash(_password_bytes(password))
            return False
        try:
            return _hasher.verify(password_hash, _password_bytes(password))
        except (argon2.exceptions.VerificationError, argon2.exceptions.InvalidHashError):
            return False


def _password_bytes(password: str) -> bytes:
    # Keyboards differ in how they encode an accented letter.
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest_of(secret: str) -> str:
    """Return what the store keeps of a session or token. They are random, so a fast hash is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_token_id() -> str:
    return secrets.token_hex(4)


def make_token(store: "Store", name: str, token_id: str, scope: "TokenScope", label: str) -> str:
    """Store a new token of an account, and return it. It cannot be had again."""
    if not re.fullmatch(r"[0-9a-f]{8}", token_id):
        raise InputError("the form is incomplete; open the page again")
    if len(label) > LONGEST_LABEL:
        raise InputError(f"the label is too long; use {LONGEST_LABEL} characters at most")
    if len(store.accounts.tokens_of(name)) >= MOST_TOKENS:
        raise InputError(f"{name} has {MOST_TOKENS} tokens already; withdraw one first")
    token = TOKEN_PREFIX + new_secret()
    if not store.accounts.add_token(name, token_id, digest_of(token), scope, label):
        raise InputError(
            f"the token {token_id} was made already, and is shown only once; "
            "if you missed it, withdraw it and make another"
        )
    return token
