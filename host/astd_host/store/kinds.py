"""The kinds that the host gives to stored readings which no longer count.

A dismissal can be undone, so a dismissed reading keeps its former kind after a colon. A watch reading, which
is nearly every one, is plain "dismissed".
"""

UNDONE = "undone"

_DISMISSED = {
    "watch": "dismissed",
    "check": "dismissed:check",
    "stray": "dismissed:stray",
    "imported": "dismissed:imported",
}
_RESTORED = {dismissed: kind for kind, dismissed in _DISMISSED.items()}

UNCHARTED_KINDS = frozenset({"stray", UNDONE, *_RESTORED})


def as_dismissed(kind: str) -> str:
    """Return the stored kind of a reading that is dismissed."""
    if kind == UNDONE or kind in _RESTORED:
        return kind
    return _DISMISSED.get(kind, "dismissed")


def as_restored(kind: str) -> str:
    """Return the kind that a reading had before it was dismissed."""
    return _RESTORED.get(kind, kind)


def as_exported(kind: str) -> str:
    """Return the kind that users see for a stored one."""
    return "dismissed" if kind in _RESTORED else kind
