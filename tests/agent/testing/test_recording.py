import math

import pytest

from astd_agent.testing.recording import Recording
from astd_common.errors import InputError
from support.processes import run
from support.rack import parameter, toml


def recorded(tmp_path, text, column=None):
    (tmp_path / "r.csv").write_text(text)
    return Recording(tmp_path / "r.csv", "psu/volts", column)


@pytest.mark.parametrize(
    "text",
    [
        "time,value\n2026-03-01 14:00,5.5\n2026-03-01T17:00+01:00,6\n",
        "Hours;U\n3;6\n\n1;5,5\n",
        "amps\ttime\tvolts\n1\t0s\t5.5\n1\t2h\t6\n",
        "\ufefftime (s),x\n100,5.5\n7.3e3,6\n",
    ],
)
def test_times_and_values_are_found(tmp_path, text):
    recording = recorded(tmp_path, text)
    assert (recording.times, recording.values) == ([0, 7200], [5.5, 6])


def test_a_value_holds_or_is_interpolated_but_not_across_a_gap(tmp_path):
    recording = recorded(tmp_path, "s,v\n0,1\n10,2\n20,\n30,4\n")
    assert [recording.held(seconds) for seconds in (5, 10, 99)] == [1, 2, 4]
    assert [recording.interpolated(seconds) for seconds in (5, 15, 99)] == [1.5, 2, 4]
    assert math.isnan(recording.interpolated(25))


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "needs a header"),
        ("0,5\n1,6\n", "needs a header"),
        ("time,value\n7,5\n", "line 2: the time 7 has no unit"),
        ("time,value\n01/02/2026,5\n", "is no time"),
        ("days,value\n1,5\n2,OL\n", "line 3: 'OL' is no number"),
        ("days;value\n1;1,234\n", "decimals or thousands"),
        ("days,value\n1,5,5\n", "has 3 cells"),
        ("days,a,b\n1,5,5\n", "one of: a and b"),
        ("asset,parameter,time,value\ntx,amps,1d,5\n", "one of: tx/amps"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, text, told):
    with pytest.raises(InputError, match=told):
        recorded(tmp_path, text)


def test_an_export_can_be_played(simulate, tmp_path):
    tables = {
        f"assets.psu.parameters.{name}": parameter(query=name, watch="1d") for name in ("volts", "amps")
    }
    first = simulate(tables, database=tmp_path / "old.db")
    first.wear("psu/volts", life="20d")
    first.run("25d")
    first.stop()
    dmm = {"instruments.dmm": {"address": "/dev/ttyS0"}}
    (tmp_path / "old.toml").write_text(
        toml({"agent": {"id": "rack", "database": str(first.database)}, **dmm, **tables})
    )
    (tmp_path / "r.csv").write_text(run("astd-agent", "export", "--config", tmp_path / "old.toml").stdout)
    rack = simulate(tables)
    length = rack.play("psu/amps", tmp_path / "r.csv", column="psu/volts")
    assert rack.run(length, until="limit-reached").seconds / 86_400 == pytest.approx(20.5, abs=1)
    assert rack.alerts()[0]["parameters"] == ["amps"]
