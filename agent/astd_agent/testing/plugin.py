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
    def __init__(self, test_folder: Path, closing: contextlib.ExitStack) -> None:
        self.racks: list[SimulatedRack] = []
        self._test_folder, self._closing = test_folder, closing

    def __call__(self, config: str | Path, **options: Any) -> SimulatedRack:
        from astd_agent.testing.rack import SimulatedRack

        beside_test = self._test_folder / config
        rack = SimulatedRack(
            beside_test if beside_test.exists() and not Path(config).exists() else config, **options
        )
        self._closing.callback(rack.close)
        self.racks.append(rack)
        return rack


@pytest.fixture
def astd_rack(request: pytest.FixtureRequest) -> Iterator[Callable[..., SimulatedRack]]:
    """Makes a SimulatedRack of an agent's configuration, and closes it when the test ends."""
    with contextlib.ExitStack() as closing:
        yield _RackMaker(request.path.parent, closing)


# The newer `wrapper=True` would stop an old pytest from starting at all.
@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    maker = (getattr(item, "funcargs", None) or {}).get("astd_rack")
    if report.failed and isinstance(maker, _RackMaker):
        report.sections += [(f"RackTimeline of the rack {rack.id}", rack.timeline()) for rack in maker.racks]
