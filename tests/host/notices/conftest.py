import pytest

from support.fleet import clock, database, postgres, store  # noqa: F401
from support.receivers import Webhook


@pytest.fixture
def hook():
    with Webhook() as running:
        yield running
