"""`astd distribute` refuses what is no cluster. tests/cluster tries it on one."""

import pytest

from astd_common.errors import InputError
from astd_host.store import open_store
from support.fleet import command_line


def test_a_sqlite_file_is_refused_and_not_created(tmp_path):
    assert "astd copy" in command_line(tmp_path / "fleet.db")("distribute", expect=2)
    assert not list(tmp_path.iterdir())


def test_a_server_without_citus_is_refused_and_gets_no_store(postgres):
    url = postgres.new_database()
    assert "CREATE EXTENSION citus" in command_line(url)("distribute", expect=2)
    with pytest.raises(InputError, match="no fleet store"):
        open_store(url)
