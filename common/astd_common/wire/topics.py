"""The MQTT topic tree, and which names may stand in it."""

import re

ROOT = "astd/v1"
NAME_RULE = "use up to 64 letters, digits, '-', '_' or '.', starting with a letter or a digit"

_NAME = re.compile(r"[^\W_][\w.-]{0,63}")


def is_name(text: str) -> bool:
    """Return whether `text` can name an agent, an asset or a parameter, in a topic and in a URL."""
    return _NAME.fullmatch(text) is not None


def status(agent: str) -> str:
    return f"{ROOT}/{agent}/status"


def state(agent: str, asset: str) -> str:
    return f"{ROOT}/{agent}/assets/{asset}/state"


def alert(agent: str, asset: str | None, kind: str) -> str:
    return f"{ROOT}/{agent}/assets/{asset}/alerts/{kind}" if asset else f"{ROOT}/{agent}/alerts/{kind}"


def log(agent: str) -> str:
    return f"{ROOT}/{agent}/log"


def commands(agent: str) -> str:
    return f"{ROOT}/{agent}/commands"


def replies(agent: str) -> str:
    return f"{ROOT}/{agent}/replies"
