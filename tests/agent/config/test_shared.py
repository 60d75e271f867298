"""Included files, types, labels, and the names in formulas."""

import socket

import pytest

from astd_agent.config.load import load_config
from astd_common.errors import InputError
from support.rack import parameter, signal, write_config

ADDRESS = "tcp://127.0.0.1:1"
SHARED = """
[instruments.dmm]
address = "tcp://127.0.0.1:1"

[types.tx]
lead_time = "7d"
labels = { maker = "acme", site = "depot" }

[types.tx.parameters.current]
query = "MEAS:CURR?"
nominal = 50
lower = 45
upper = 55
"""
MAIN = """
include = ["shared/types.toml"]
[agent]
id = "rack"
labels = { region = "north" }

[assets.tx-1]
type = "tx"
instrument = "dmm"

[assets.tx-2]
type = "tx"
instrument = "dmm"
labels.site = "hill"
parameters.current = { query = "MEAS:CURR? (@2)", limit = 60 }
"""


def load(folder, main=MAIN, shared=SHARED):
    (folder / "shared").mkdir(exist_ok=True)
    (folder / "shared/types.toml").write_text(shared)
    (folder / "rack.toml").write_text(main)
    return load_config(folder / "rack.toml")


def test_assets_share_their_type_and_their_own_keys_win(tmp_path):
    one, two = load(tmp_path).assets.values()
    assert one.labels == {"region": "north", "maker": "acme", "site": "depot"}
    assert two.labels["site"] == "hill"
    currents = [asset.parameters["current"] for asset in (one, two)]
    assert [it.source.query for it in currents] == ["MEAS:CURR?", "MEAS:CURR? (@2)"]
    assert [it.scale(50).upper for it in currents] == [55, 60]
    assert {it.forecast["lead_time"] for it in currents} == {7 * 86400}


@pytest.mark.parametrize(
    ("in_main", "old", "new", "start"),
    [
        (False, "upper = 55", "upper = 49", "shared/types.toml: types.tx.parameters.current.upper: "),
        (False, "nominal = 50", "", "shared/types.toml: types.tx.parameters.current.nominal: is missing"),
        (False, "lead_time", "lead_tim", "shared/types.toml: types.tx.lead_tim: unknown key"),
        (False, "tcp://127.0.0.1:1", "", "shared/types.toml: instruments.dmm.address: "),
        (False, "[types.tx]", "[types.tx", "shared/types.toml: not valid TOML"),
        (False, "\n[instr", 'include = ["../rack.toml"]\n[instr', "shared/types.toml: include: "),
        (False, "lead_time", "was", "shared/types.toml: types.tx.was: belongs to one asset"),
        (True, "limit = 60", "limit = 50", "rack.toml: assets.tx-2.parameters.current.limit: "),
        (True, "types.toml", "typos.toml", "rack.toml: include: there is no file"),
        (True, '"hill"', "7", "rack.toml: assets.tx-2.labels.site: write text in quotes"),
        (True, "labels.site", 'was = "tx-1"\nlabels.site', "rack.toml: assets.tx-2.was: "),
        (True, 'id = "rack"', 'id = "{hostname}"', "rack.toml: agent.database: must be a fixed name"),
    ],
)
def test_a_mistake_is_named_in_the_file_where_it_stands(tmp_path, in_main, old, new, start):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, *((MAIN.replace(old, new), SHARED) if in_main else (MAIN, SHARED.replace(old, new))))
    assert str(refusal.value).startswith(f"{tmp_path}/{start}")


def test_one_file_serves_many_racks(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "hill-2.example")
    (tmp_path / "hill-2.toml").write_text('[assets.tx-1]\nlabels.serial = "A1"')
    main = MAIN.replace('"rack"', '"{hostname}"\ndatabase = "rack.db"').replace('"]', '", "{hostname}.toml"]')
    mqtt = '[mqtt]\nurl = "mqtt://127.0.0.1"\nusername = "{hostname}"\npassword_file = "secret"'
    config = load(tmp_path, main, SHARED + mqtt)
    assert (config.id, config.mqtt.username, config.assets["tx-1"].labels["serial"]) == (
        "hill-2",
        "hill-2",
        "A1",
    )
    assert config.mqtt.password_file == str(tmp_path / "shared/secret")


def formula(text, **keys):
    return parameter(instrument=None, query=None, formula=text, **keys)


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"volts": formula("inlett * 2")}, "volts.formula: .* 'inlett'.* did you mean \"inlet\""),
        ({"volts": formula("out-power")}, "written _"),
        ({"volts": formula("loop + 1")}, "circle: (volts needs loop, which needs volts|loop needs volts)"),
        ({"volts": formula("2 * pi")}, "names no signal"),
        ({"volts": {"formula": "inlet"}}, "keep one of the two"),
        ({"volts": formula("out_power", watch="1s")}, 'volts.watch: .* out-power, which has watch = "off"'),
        ({"volts": {"conditions": {"outlet": 25}}}, "conditions.outlet: there is no signal"),
        ({"volts": {"conditions": {"inlet": "25"}}}, "conditions.inlet: write the value"),
        ({"volts": {"conditions": {"volts": 5}}}, "the parameter itself"),
        ({"asset": {"running": "power > 1"}}, "assets.psu.running: there is no signal"),
        ({"asset": {"warm_up": "1min"}}, "add running"),
    ],
)
def test_names_that_lead_nowhere_are_refused(tmp_path, tables, complaint):
    more = {
        "signals.inlet": signal(),
        "assets.psu.signals.out-power": signal(watch="off"),
        "assets.psu.signals.loop": {"formula": "volts"},
    }
    with pytest.raises(InputError, match=complaint):
        load_config(write_config(tmp_path, ADDRESS, more=more, **tables))


def test_what_is_watched_when_it_does_not_say(tmp_path):
    more = {
        "signals.used": signal(),
        "signals.charted": signal(),
        "assets.psu.parameters.relay": parameter(watch="off"),
        "assets.psu.parameters.double": formula("2 * volts + used"),
        "assets.psu.parameters.sum": formula("volts + relay"),
    }
    config = load_config(write_config(tmp_path, ADDRESS, volts={"watch": "6h"}, more=more))
    watches = {it.name: it.watch for it in config.quantities.values()}
    assert watches == {
        "volts": 21600,
        "double": 21600,
        "charted": 21600,
        "used": None,
        "relay": None,
        "sum": None,
    }
