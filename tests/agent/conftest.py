import pytest

from support.rack import Rack


@pytest.fixture
def rack(tmp_path):
    with Rack(tmp_path) as made:
        yield made
