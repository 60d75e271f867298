import argon2
import pytest

from astd_host.store import open_store
from astd_host.web import accounts
from support.browser import chromium, page  # noqa: F401
from support.dashboard import fill, served
from support.fleet import clock, database, postgres, store  # noqa: F401


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    """Argon2 at its lowest cost, as the real one takes a tenth of a second for each password."""
    monkeypatch.setattr(accounts, "_hasher", argon2.PasswordHasher(time_cost=1, memory_cost=8, parallelism=1))


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """The sample fleet, shared by a module's tests."""
    with open_store(tmp_path_factory.mktemp("fleet") / "fleet.db", create=True) as opened:
        fill(opened)
        yield opened


@pytest.fixture(scope="module")
def client(fleet):
    with served(fleet) as opened:
        yield opened


@pytest.fixture
def empty(tmp_path, clock):  # noqa: F811
    with open_store(tmp_path / "empty.db", create=True, clock=clock) as opened:
        yield opened
