"""`astd-agent query`."""

import csv
import io
import itertools

import pytest

from astd_agent.clock import VirtualClock
from astd_agent.config.load import load_config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.control import answer_in_place
from astd_agent.daemon.runtime import SIMULATED
from astd_agent.store.archive import Archive
from astd_agent.store.views import Views
from astd_common.csvexport import COLUMNS, write_readings, write_rows
from astd_common.durations import MINUTE
from astd_common.errors import InputError
from astd_common.wire.messages import Maintained, to_time
from support.processes import run
from support.rack import START, ask, stored, write_config


@pytest.fixture
def config(meter, tmp_path):
    config = write_config(tmp_path, meter.address, dmm={"calibration_due": "2020-01-01"})
    with Agent(load_config(config), VirtualClock(START), SIMULATED) as agent:
        agent.run_for(1)
        meter.volts.side_effect = itertools.chain([b"=1+1\n"], itertools.repeat(5.0))
        agent.run_for(3 * MINUTE)
        answer_in_place(
            agent, Maintained(id="1", expires=to_time(START), asset="psu", note="=trimmed", by="crew")
        )
        agent.run_for(1)
    return config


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


def test_the_view_of_readings_holds_what_the_host_is_sent(tmp_path, config):
    sent, viewed = io.StringIO(), io.StringIO()
    write_readings(sent, [("rack", reading) for reading in stored(tmp_path / "rack.db", "readings")])
    with Archive(tmp_path / "rack.db") as archive:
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
def test_nothing_can_be_written(tmp_path, config, sql):
    before = (tmp_path / "rack.db").read_bytes()
    with Archive(tmp_path / "rack.db") as archive, pytest.raises(InputError):
        list(Views(archive, "rack").query(sql.format(folder=tmp_path)))
    assert (tmp_path / "rack.db").read_bytes() == before
    assert not (tmp_path / "other.db").exists()
