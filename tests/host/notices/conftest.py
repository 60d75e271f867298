import pytest
from apprise import NotifyBase

from astd_host.store import open_store
from support.fleet import clock, database, postgres, store  # noqa: F401
from support.receivers import Webhook


@pytest.fixture(autouse=True)
def no_throttle(monkeypatch):
    """Apprise would wait up to a real second between two notices to one receiver."""
    monkeypatch.setattr(NotifyBase, "throttle", lambda *_, **__: None)


@pytest.fixture
def hook():
    with Webhook() as running:
        yield running


@pytest.fixture
def fleet(tmp_path, clock):  # noqa: F811
    """A store on SQLite alone, for what does not depend on the engine."""
    with open_store(tmp_path / "fleet.db", create=True, clock=clock) as opened:
        yield opened
