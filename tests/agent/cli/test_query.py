"""`astd-agent query`."""

import csv
import io

import pytest

from astd_agent.store.archive import Archive
from astd_agent.store.views import Views
from astd_common.csvexport import COLUMNS, write_readings, write_rows
from astd_common.durations import MINUTE
from astd_common.errors import InputError
from support.processes import run
from support.rack import ask


@pytest.fixture
def config(rack):
    rack.start(dmm={"calibration_due": "2027-01-01"})
    rack.dial.next = [b"=1+1\n"]
    rack.run(3 * MINUTE)
    rack.maintain(note="=trimmed", by="crew")
    return rack.folder / "rack.toml"


def test_the_three_forms_of_output(config):
    sql = "SELECT asset, text, who, (SELECT count(*) FROM checks) AS n FROM events WHERE kind = 'maintained'"
    assert ask("query", config, sql) == [{"asset": "psu", "text": "=trimmed", "who": "crew", "n": 2}]
    table = run("astd-agent", "query", sql, "--config", config).stdout
    assert table == "asset  text      who   n\npsu    =trimmed  crew  2\n"
    as_csv = run("astd-agent", "query", sql, "--config", config, "--csv").stdout
    assert list(csv.reader(io.StringIO(as_csv)))[1] == ["psu", "'=trimmed", "crew", "2"]
    assert (
        "no such column: nope"
        in run("astd-agent", "query", "SELECT nope", "--config", config, expect=2).stderr
    )


def test_the_view_of_readings_holds_what_the_host_is_sent(rack, config):
    sent, viewed = io.StringIO(), io.StringIO()
    write_readings(sent, [("rack", reading) for reading in rack.stored("readings")])
    with Archive(rack.database) as archive:
        write_rows(viewed, Views(archive, "rack").query("SELECT * FROM readings"))
    assert viewed.getvalue() == sent.getvalue()
    assert len(viewed.getvalue().splitlines()) > 4
    assert viewed.getvalue().startswith(",".join(COLUMNS))


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM main.readings RETURNING id",
        "DROP TABLE entries",
        "PRAGMA user_version = 9",
        "VACUUM INTO '{folder}/other.db'",
        "ATTACH '{folder}/other.db' AS other",
        "SELECT 1; DELETE FROM memory",
        "",
    ],
)
def test_nothing_can_be_written(rack, config, sql):
    rack.stop()
    before = rack.database.read_bytes()
    with Archive(rack.database) as archive, pytest.raises(InputError):
        list(Views(archive, "rack").query(sql.format(folder=rack.folder)))
    assert rack.database.read_bytes() == before
    assert not (rack.folder / "other.db").exists()
