import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from astd_common.errors import InputError
from astd_host.store import StoreUnavailableError, open_store
from astd_host.store.database import FleetDatabase
from astd_host.store.schema import tables, upgrade
from support.fleet import state
from support.processes import ROOT, free_port, run


def test_the_migrations_make_the_tables_that_the_queries_use(store):
    with store.database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": upgrade.VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_every_revision_is_listed():
    scripts = ScriptDirectory(str(ROOT / "host/astd_host/store/schema/migrations"))
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == upgrade.REVISIONS


def test_reading_neither_creates_a_store_nor_imports_alembic(database, tmp_path):
    with pytest.raises(InputError, match="no fleet store"):
        open_store(database)
    assert not list(tmp_path.iterdir())
    open_store(database, create=True).close()
    code = "import sys, astd_host.store as s; s.open_store(sys.argv[1]); print('alembic' in sys.modules)"
    assert run("python", "-c", code, database).stdout == "False\n"


def test_a_newer_store_is_refused(store, database):
    with store.database.write() as connection:
        connection.exec_driver_sql(f"UPDATE {upgrade.VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(InputError, match="newer ASTD"):
        open_store(database, create=True)


def test_a_database_with_other_data_gets_no_tables(database, clock):
    other = FleetDatabase(database, clock)
    with other.write() as connection:
        connection.exec_driver_sql("CREATE TABLE invoices (total INTEGER)")
    with pytest.raises(InputError, match="other data"):
        open_store(database, create=True)
    assert inspect(other.engine).get_table_names() == ["invoices"]
    other.engine.dispose()


@pytest.mark.parametrize("kind", ["text", "database"])
def test_a_refused_file_keeps_every_byte(tmp_path, kind):
    path = tmp_path / "other.db"
    if kind == "text":
        path.write_text("not a database\n" * 100)
    else:
        sqlite3.connect(path).execute("CREATE TABLE notes (text)").connection.close()
    before = path.read_bytes()
    with pytest.raises(InputError):
        open_store(path, create=True)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_several_may_create_the_store_at_once(database):
    def start(number):
        with open_store(database, create=True) as store:
            store.feed(state(asset=f"tx-{number}"))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(start, range(4)))
    with open_store(database) as store:
        assert store.fleet.count() == 4


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://astd:hunter2@127.0.0.1:{port}/fleet",
        "postgresql://astd@127.0.0.1:{port}/fleet?password=hunter2",
        "postgresql://astd:x@hunter2@127.0.0.1:{port}/fleet",
        "postgresql://astd:hunter2@127.0.0.1:port/fleet",
        "mysql://astd:hunter2@127.0.0.1:{port}/fleet",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_no_message_shows_a_password(url):
    with pytest.raises((InputError, StoreUnavailableError)) as raised:
        open_store(url.format(port=free_port()), create=True)
    assert "hunter2" not in str(raised.value)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere does not exist"):
        open_store(tmp_path / "nowhere" / "fleet.db", create=True)
