import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from astd_agent.config.keys import AgentKeys, AssetKeys, MqttKeys, ParameterKeys
from astd_agent.config.load import load_config
from astd_common.durations import DAY, describe_duration, parse_duration
from astd_common.errors import InputError
from astd_common.tomlfile import MAX_FILE_BYTES, keys_of
from support.rack import parameter, write_config

ADDRESS = "tcp://127.0.0.1:1"
BROKER = "mqtt://127.0.0.1:1"
VOLTS = "assets.psu.parameters.volts"


def test_defaults_and_paths(tmp_path):
    unset = {"min_interval": None, "max_interval": None}
    config = load_config(write_config(tmp_path, ADDRESS, asset=unset, volts={"maintain_value": 6.5}))
    psu = config.assets["psu"]
    volts = psu.parameters["volts"]
    assert (config.database, config.mqtt) == (tmp_path / "rack.db", None)
    assert (psu.type, psu.min_interval, psu.max_interval, volts.watch) == ("psu", 3600, 90 * DAY, 60)
    assert volts.maintain_at(volts.scale(5.0)) == 0.75


@pytest.mark.parametrize(
    ("tables", "key", "mend"),
    [
        ({"volts": {"limt": 7}}, f"{VOLTS}.limt", 'did you mean "limit"'),
        ({"volts": {"limit": 5}}, f"{VOLTS}.limit", "equals nominal"),
        ({"volts": {"limit": None}}, f"{VOLTS}.limit", "lower and upper"),
        ({"volts": {"limit": None, "lower": 6}}, f"{VOLTS}.lower", "below"),
        ({"volts": {"limit": "7"}}, f"{VOLTS}.limit", "write a number"),
        ({"volts": {"limit_percent": 5}}, f"{VOLTS}.limit_percent", "keep one"),
        ({"volts": {"nominal": None}}, f"{VOLTS}.nominal", "add a line"),
        ({"volts": {"nominal": "5,0"}}, f"{VOLTS}.nominal", '"first"'),
        ({"volts": {"nominal": "first", "limit": None}}, f"{VOLTS}.limit", "missing"),
        ({"volts": {"instrument": "dnm"}}, f"{VOLTS}.instrument", 'did you mean "dmm"'),
        ({"volts": {"watch": 10}}, f"{VOLTS}.watch", '"90s"'),
        ({"volts": {"watch": "5ms"}}, f"{VOLTS}.watch", '"10ms" or more'),
        ({"volts": {"maintain_at": 80}}, f"{VOLTS}.maintain_at", "1"),
        ({"volts": {"maintain_value": 7.5}}, f"{VOLTS}.maintain_value", "between"),
        ({"volts": {"lead_time": "7d"}}, f"{VOLTS}.lead_time", "move it up"),
        ({"asset": {"risk": 3}}, "assets.psu.risk", "0.5"),
        ({"asset": {"min_interval": "100d"}}, "assets.psu.max_interval", "at least as long"),
        ({"asset": {"min_interval": "15m"}}, "assets.psu.min_interval", '"15min"'),
        ({"agent": {"id": "rack/7"}}, "agent.id", "letters, digits"),
        ({"agent": {"id": "#"}}, "agent.id", "letters, digits"),
        ({"agent": {"database": "."}}, "agent.database", "name a file"),
        ({"agent": {"database": "rack.toml"}}, "agent.database", "this very file"),
        ({"agent": {"max_size": "lots"}}, "agent.max_size", '"500MB"'),
        ({"dmm": {"protocol": "scip"}}, "instruments.dmm.protocol", '"scpi"'),
        ({"more": {'assets."a+b".parameters.v': parameter()}}, "assets.a+b", "letters, digits"),
        ({"more": {"assets.empty": {}}}, "assets.empty.parameters", "[assets.empty.parameters.NAME]"),
        ({"more": {"asset.x": {}}}, "asset", 'did you mean "assets"'),
        ({"broker": "http://127.0.0.1"}, "mqtt.url", "mqtt://HOST"),
        ({"broker": BROKER, "mqtt": {"ca_file": "ca.pem"}}, "mqtt.url", "mqtts://"),
    ],
)
def test_a_bad_config_is_refused_with_the_file_the_key_and_the_mend(tmp_path, tables, key, mend):
    path = write_config(tmp_path, ADDRESS, **tables)
    with pytest.raises(InputError) as refusal:
        load_config(path)
    assert str(refusal.value).startswith(f"{path}: {key}: ")
    assert mend in str(refusal.value)


@pytest.mark.parametrize(
    "limits",
    [
        {"limit": 0},
        {"limit": -3, "maintain_value": -2},
        {"limit": 7, "maintain_value": 6.5},
        {"lower": 2, "maintain_value": 2.5},
        {"upper": 0},
        {"lower": -1, "upper": 1, "maintain_value": 0},
        {"limit_percent": -20},
    ],
)
def test_a_first_nominal_goes_with_every_kind_of_limit(tmp_path, limits):
    config = load_config(write_config(tmp_path, ADDRESS, volts={"nominal": "first", "limit": None, **limits}))
    assert config.assets["psu"].parameters["volts"].keys.nominal == "first"


@pytest.mark.parametrize("mqtt", [{"url": "mqtt://rack:hunter2@127.0.0.1"}, {"password": "hunter2"}])
def test_a_password_in_the_wrong_place_is_not_repeated(tmp_path, mqtt):
    with pytest.raises(InputError, match=r"password.file") as refusal:
        load_config(write_config(tmp_path, ADDRESS, BROKER, mqtt=mqtt))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    path = write_config(tmp_path, ADDRESS)
    path.write_text(path.read_text().replace("assets.psu", 'assets."блок-1"'), encoding="utf-8")
    clean = load_config(path)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"#" * (MAX_FILE_BYTES + 1), "limit of 2 MB"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"[agent]\nid = '\xe9'", "line 2 .* save the file as UTF-8"),
        (b"[agent]\nid = rack", "line 2"),
        (b"[[agent]]\nid = 'a'", "single square brackets"),
        (b"", "agent.id: is missing"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_config_is_refused(tmp_path, content, complaint):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        load_config(tmp_path / "bad.toml")


ODD_VALUES = st.one_of(
    st.sampled_from(
        ["first", "off", "0s", "1000y", "", 0, -1, 1e308, 1e-308, True, [], [0], [1, 2.5], 2**63]
    ),
    st.text(st.characters(codec="ascii"), max_size=300),
    st.floats(allow_nan=False, allow_infinity=False),
)
TABLES = {"agent": AgentKeys, "mqtt": MqttKeys, "asset": AssetKeys, "volts": ParameterKeys}


@pytest.mark.parametrize("table", TABLES)
@given(data=st.data())
def test_any_values_give_a_config_or_a_message(tmp_path_factory, table, data):
    keys = data.draw(st.dictionaries(st.sampled_from(keys_of(TABLES[table])), ODD_VALUES, max_size=2))
    path = write_config(tmp_path_factory.getbasetemp() / "odd", ADDRESS, BROKER, **{table: keys})
    with contextlib.suppress(InputError):
        assert load_config(path).assets["psu"].parameters["volts"].source.unit == "V"


@pytest.mark.parametrize(
    ("text", "seconds", "words"),
    [
        ("250ms", 0.25, "0.25 s"),
        ("15min", 900, "15 min"),
        ("30d", 30 * DAY, "30 days"),
        ("2.5y", 78894000, "2.5 years"),
    ],
)
def test_durations(text, seconds, words):
    assert (parse_duration(text), describe_duration(seconds)) == (seconds, words)
