"""The pytest fixture `astd_rack`. Every run of pytest imports this, so the kit is loaded only on use."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from astd_agent.testing.rack import SimulatedRack


class _RackMaker:
    """Makes the racks of one test, and keeps them for the report of a failure."""

    def __init__(self, test_folder: Path, closing: contextlib.ExitStack) -> None:
        self.racks: list[SimulatedRack] = []
        self._test_folder = test_folder
        self._closing = closing

    def __call__(self, config: str | Path, **options: Any) -> SimulatedRack:
        from astd_agent.testing.rack import SimulatedRack

        beside_test = self._test_folder / config
        if beside_test.exists() and not Path(config).exists():
            config = beside_test
        rack = SimulatedRack(config, **options)
        self._closing.callback(rack.close)
        self.racks.append(rack)
        return rack


@pytest.fixture
def astd_rack(request: pytest.FixtureRequest) -> Iterator[Callable[..., SimulatedRack]]:
    """Make a SimulatedRack of an agent's configuration, and close it when the test ends."""
    with contextlib.ExitStack() as closing:
        yield _RackMaker(request.path.parent, closing)


# The newer `wrapper=True` would stop an old pytest from starting at all.
@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Add the timeline of each rack to the report of a test that failed."""
    outcome = yield
    report = outcome.get_result()
    maker = (getattr(item, "funcargs", None) or {}).get("astd_rack")
    if report.failed and isinstance(maker, _RackMaker):
        report.sections += [(f"Timeline of the rack {rack.id}", rack.timeline()) for rack in maker.racks]
