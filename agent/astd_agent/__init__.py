"""The rack's side of ASTD. `Tracker` is the forecast that the daemon and `astd replay` use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astd_agent.forecast.tracker import Observation, Tracker

__all__ = ["Observation", "Tracker"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that commands with no forecast to make start at once.
    if name in __all__:
        from astd_agent.forecast import tracker

        return getattr(tracker, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
