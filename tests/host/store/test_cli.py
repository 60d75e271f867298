"""`astd export`, `import`, `copy` and `prune`."""

import json

import pytest
from click.testing import CliRunner
from sqlalchemy import select

from astd_common.durations import DAY
from astd_common.wire.messages import CheckNow, Head, to_time
from astd_host.cli import main
from astd_host.store import Calibration, Delivery, open_store
from astd_host.store.schema import tables
from astd_host.store.upkeep import copying
from support.fleet import at, batch, check, event, heartbeat, parameter, reading, state
from support.processes import run
from support.rack import on_the_kit


def astd(*arguments, expect=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == expect, result.output
    return result


def contents(store):
    with store.database.read() as connection:
        return {
            name: set(connection.execute(select(table))) for name, table in tables.metadata.tables.items()
        }


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    """A real agent's backup after two runs, and that agent's own export."""
    folder = tmp_path_factory.mktemp("rack")
    with on_the_kit(folder) as rack:
        for value in (5.1, 6.7):
            rack.set("psu/volts", value)
            rack.restart()
            rack.run("2h")
    run("astd-agent", "backup", "--config", folder / "rack.toml", folder / "backup.db")
    return folder / "backup.db", run("astd-agent", "export", "--config", folder / "rack.toml").stdout


def test_an_import_brings_all_that_the_agent_holds_and_a_second_changes_nothing(database, backup):
    file, exported = backup
    (first,) = json.loads(astd("import", file, "--database", database, "--json").stdout)
    assert first["new"] == first["records"] > 200
    assert astd("export", "--database", database, "--format", "csv").stdout == exported
    with open_store(database) as store:
        before = contents(store)
        assert "of which 0 are new" in astd("import", file, env={"ASTD_DATABASE": database}).stdout
        assert contents(store) == before
        assert [(each.status, each.reported_status) for each in store.fleet.states()] == [
            ("stale", "maintenance-due")
        ]


def test_the_two_kinds_of_database_are_not_mistaken_for_each_other(tmp_path, backup):
    fleet = tmp_path / "fleet.db"
    open_store(fleet, create=True).close()
    astd("import", fleet, "--database", tmp_path / "new.db", expect=2)
    assert not (tmp_path / "new.db").exists()
    assert "astd import" in astd("export", "--database", backup[0], expect=2).stderr


def test_export_takes_a_part_of_the_fleet_and_a_period(store, database):
    old, raw = reading(1, time=to_time(1e9)), reading(2, value=None, quality="garbled", raw="=1+1")
    store.feed(batch([old, raw, reading(3, asset="rx-1")]), batch([reading(1)], "rack-2"))

    def exported(*arguments):
        return astd("export", "--database", database, *arguments).stdout.splitlines()[1:]

    assert len(exported()) == 4
    assert exported("--until", "2002-01-01") == [
        "rack-1,tx-1,current,2001-09-09T01:46:40.000Z,1.0,good,watch,,,,,"
    ]
    assert [row.split(",")[-1] for row in exported("rack-1/tx-1", "--since", "1d")] == ["'=1+1"]
    assert "no readings of" in astd("export", "rack-1/typo", "--database", database, expect=2).stderr
    assert "--since" in astd("export", "--since", "03/04/26", "--database", database, expect=2).stderr


def test_prune_reports_what_it_rolled_up(store, database):
    store.feed(
        batch([reading(n, time=to_time(1e9 + n)) for n in range(1, 11)] + [reading(11, time=at(-DAY))])
    )
    assert json.loads(astd("prune", "--database", database, "--json").stdout) == {
        "readings": 10,
        "summaries": 1,
    }
    assert "No whole hour" in astd("prune", "--database", database).stdout


@pytest.fixture
def source(tmp_path):
    with open_store(tmp_path / "source.db", create=True) as store:
        worn = state(parameters={"current": parameter(cycle_start=at(-DAY))})
        records = [*(reading(n) for n in range(1, 100)), check(100, worn), event(102)]
        store.feed(heartbeat(log=[Head("e1", 200)]), batch(records), state(asset="ток"))
        store.receive([Delivery("astd/v1/x/log", b"junk", 0.0)])
        store.commands.queue("rack-1", CheckNow(**store.commands.envelope()))
        store.calibrations.record(Calibration(agent="rack-1", instrument="dmm", sent=at()))
        store.rollups.catch_up()
        yield store


def test_a_copy_is_whole_and_collecting_goes_on_in_it(source, database, tmp_path):
    report = json.loads(astd("copy", source.name, database, "--json").stdout)
    assert report["rows"]["readings"] == 99
    astd("copy", database, tmp_path / "back.db")
    with open_store(database) as target, open_store(tmp_path / "back.db") as back:
        assert contents(target) == contents(back) == contents(source)
        receipt = target.feed(batch([reading(99), reading(101)]), batch([reading(1)], "rack-2"))
        assert (receipt.new_records, receipt.refusals) == (2, [])
    assert "already holds" in astd("copy", source.name, database, expect=2).stderr


def test_a_copy_that_comes_out_short_leaves_the_target_empty(source, database, monkeypatch):
    insert = copying.bulk_insert
    monkeypatch.setattr(copying, "bulk_insert", lambda to, table, rows: insert(to, table, rows[:50]))
    assert "counts differ" in astd("copy", source.name, database, expect=1).stderr
    with open_store(database) as target:
        assert not any(contents(target).values())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--broker", "mqtt://host:hunter2@127.0.0.1"], "--broker: must not hold a login"),
        (["--broker", "mqtts://127.0.0.1", "--ca-file", "absent.crt"], "--ca-file: cannot use absent.crt"),
        (["--broker", "mqtt://127.0.0.1", "--group", "a/b"], "--group"),
    ],
)
def test_a_bad_flag_is_named_before_anything_is_created(tmp_path, arguments, complaint):
    message = astd("collect", "--database", tmp_path / "fleet.db", *arguments, expect=2).stderr
    assert complaint in message
    assert "hunter2" not in message
    assert not list(tmp_path.iterdir())
