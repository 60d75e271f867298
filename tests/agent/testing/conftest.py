import pytest

from support.rack import toml

DMM = {"instruments.dmm": {"address": "tcp://192.0.2.1:5025"}}


@pytest.fixture
def simulate(astd_rack, tmp_path):
    """Makes a rack of these tables, which have an agent and the instrument dmm besides."""

    def make(tables, **options):
        (tmp_path / "rack.toml").write_text(toml({"agent": {"id": "rack"}, **DMM, **tables}))
        return astd_rack(tmp_path / "rack.toml", **options)

    return make
