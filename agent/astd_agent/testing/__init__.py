"""The test kit: a user's own configuration, run by the real agent on simulated instruments."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astd_agent.testing.rack import SimulatedRack
    from astd_agent.testing.results import RunResult

__all__ = ["RunResult", "SimulatedRack"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, since pytest imports the plugin in this package for every project.
    if name in __all__:
        from astd_agent.testing import rack

        return getattr(rack, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
