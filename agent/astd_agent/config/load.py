"""Reads a configuration file, and refuses a bad one with the file, the key and the fix."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from astd_agent.config.keys import AgentKeys, AssetKeys, MqttKeys, ParameterKeys
from astd_agent.config.model import AssetConfig, Config, ParameterConfig
from astd_common.durations import DAY, HOUR, MINUTE, Seconds
from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import convert_table, keys_of, read_toml, refuse_unknown_keys, suggest
from astd_common.wire import topics
from astd_hw.instrument import build_instruments
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings, parse_instrument, parse_source

SHORTEST_INTERVAL = 0.01
MAX_ASSETS = 1000
MAX_PARAMETERS_AN_ASSET = 500
_SIZE_UNITS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}


def load_config(path: Path) -> Config:
    document = read_toml(path)
    try:
        return _config(path, document)
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def _inside(table: str) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{table}.{error.key}", error.problem) from None


def _table(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise SettingError(key, "must be a table; write its name in single square brackets, with keys below")
    return table


def _named_tables(parent: Mapping[str, Any], key: str) -> dict[str, dict[str, Any]]:
    tables = _table(parent, key)
    with _inside(key):
        for name in tables:
            if not isinstance(tables[name], dict):
                raise SettingError(name, f"belongs in a named table; put it below a line [...{key}.NAME]")
            if not topics.is_name(name):
                raise SettingError(name, f"this name cannot be part of an MQTT topic; {topics.NAME_RULE}")
    return tables


def _config(path: Path, document: dict[str, Any]) -> Config:
    refuse_unknown_keys(document, ("agent", "mqtt", "instruments", "assets"))
    folder = path.absolute().parent
    agent_table, mqtt_table = _table(document, "agent"), _table(document, "mqtt")
    with _inside("agent"):
        agent = convert_table(agent_table, AgentKeys)
        if not topics.is_name(agent.id):
            raise SettingError("id", f"{agent.id!r} cannot be part of an MQTT topic; {topics.NAME_RULE}")
        max_size = _size(agent.max_size)
        database = _file(folder, "database", agent.database or f"{agent.id}.db")
        if database == path.absolute():
            raise SettingError("database", f'is this very file; name another, such as "{agent.id}.db"')
    with _inside("mqtt"):
        mqtt = _mqtt(mqtt_table, folder) if "mqtt" in document else None
    instruments = _instruments(_named_tables(document, "instruments"), folder)
    assets = {}
    for name, table in _named_tables(document, "assets").items():
        with _inside(f"assets.{name}"):
            assets[name] = _asset(name, table, instruments)
    if not 0 < len(assets) <= MAX_ASSETS:
        raise SettingError(
            "assets", f"there are {len(assets)}; give from 1 to {MAX_ASSETS} [assets.NAME] tables"
        )
    return Config(
        path=path,
        id=agent.id,
        database=database,
        max_size=max_size,
        commit_every=_commit_interval(assets) if agent.commit_every is None else agent.commit_every,
        mqtt=mqtt,
        instruments=instruments,
        assets=assets,
    )


def _size(text: str) -> int:
    match = re.fullmatch(rf"\s*(\d{{1,9}}(?:\.\d{{1,9}})?)\s*({'|'.join(_SIZE_UNITS)})\s*", text.lower())
    size = int(float(match[1]) * _SIZE_UNITS[match[2]]) if match else 0
    if size < 10**6:
        raise SettingError(
            "max_size", f'{text!r} cannot be used; write "1MB" or more, such as "500MB" or "2GB"'
        )
    return size


def _file(folder: Path, key: str, name: str) -> Path:
    with contextlib.suppress(OSError):
        if "\0" in name or (folder / name).is_dir():
            raise SettingError(key, f"{name!r} is not a file's name; name a file")
    return folder / name


def _commit_interval(assets: Mapping[str, AssetConfig]) -> float:
    """Three rounds of the fastest watch share a commit, within a second and a minute."""
    watches = [p.watch for asset in assets.values() for p in asset.parameters.values() if p.watch]
    return min(max(3 * min(watches, default=MINUTE), 1.0), MINUTE)


def _mqtt(table: dict[str, Any], folder: Path) -> MqttKeys:
    mqtt = convert_table(table, MqttKeys)
    if not 1 <= mqtt.heartbeat <= HOUR:
        raise SettingError("heartbeat", 'is out of range; write from "1s" to "1h"')
    if not 5 <= mqtt.keepalive <= HOUR:
        raise SettingError("keepalive", 'is out of range; write from "5s" to "1h"')
    files = {key: str(_file(folder, key, name)) for key, name in table.items() if key.endswith("_file")}
    return msgspec.structs.replace(mqtt, **files)


def _instruments(tables: Mapping[str, dict[str, Any]], folder: Path) -> dict[str, InstrumentSettings]:
    instruments = {}
    for name, table in tables.items():
        with _inside(f"instruments.{name}"):
            instruments[name] = parse_instrument(table, folder)
    with _inside("instruments"):
        build_instruments(instruments)
    return instruments


def _asset(name: str, table: dict[str, Any], instruments: Mapping[str, InstrumentSettings]) -> AssetConfig:
    parameter_tables = _named_tables(table, "parameters")
    keys = convert_table(table, AssetKeys)
    for key in ("min_interval", "max_interval", "overhaul_every"):
        if key in table and getattr(keys, key) < SHORTEST_INTERVAL:
            raise SettingError(key, 'is too short; write "10ms" or more')
    shortest = keys.min_interval or min(HOUR, keys.max_interval or HOUR)
    longest = keys.max_interval or max(90 * DAY, shortest)
    if longest < shortest:
        raise SettingError("max_interval", "is shorter than min_interval; make it at least as long")
    if not 0 < len(parameter_tables) <= MAX_PARAMETERS_AN_ASSET:
        raise SettingError(
            "parameters",
            f"there are {len(parameter_tables)}; give from 1 to {MAX_PARAMETERS_AN_ASSET} "
            f"[assets.{name}.parameters.NAME] tables",
        )
    shared = {"min_interval": float(shortest), "max_interval": float(longest)}
    shared |= _given(keys, "lead_time", "risk", "seasons", "season_period")
    parameters = {}
    for parameter, parameter_table in parameter_tables.items():
        try:
            parameters[parameter] = _parameter(parameter, parameter_table, shared, instruments)
        except SettingError as error:
            is_the_assets = error.key in table and error.key not in parameter_table
            key = error.key if is_the_assets else f"parameters.{parameter}.{error.key}"
            raise SettingError(key, error.problem) from None
    return AssetConfig(
        name=name,
        type=keys.type or name,
        min_interval=shortest,
        max_interval=longest,
        overhaul_every=keys.overhaul_every,
        readings_per_check=keys.readings_per_check,
        parameters=parameters,
    )


def _given(keys: msgspec.Struct, *names: str) -> dict[str, Any]:
    given = {name: getattr(keys, name) for name in names if getattr(keys, name) is not None}
    return {name: float(value) if isinstance(value, Seconds) else value for name, value in given.items()}


def _parameter(
    name: str, table: dict[str, Any], shared: dict[str, Any], instruments: Mapping[str, InstrumentSettings]
) -> ParameterConfig:
    for key in table.keys() & set(keys_of(AssetKeys)) - {*keys_of(ParameterKeys), *SOURCE_KEYS}:
        raise SettingError(key, "is a key of the asset; move it up, below the asset's own [assets.NAME] line")
    refuse_unknown_keys(table, [*keys_of(ParameterKeys), *SOURCE_KEYS])
    keys = convert_table(
        {key: value for key, value in table.items() if key not in SOURCE_KEYS}, ParameterKeys
    )
    if keys.instrument not in instruments:
        fix = suggest(keys.instrument, instruments) if instruments else "add one"
        raise SettingError("instrument", f"there is no [instruments.{keys.instrument}] table; {fix}")
    instrument = instruments[keys.instrument]
    is_manual = instrument.protocol == "manual"
    if keys.watch != "off" and keys.watch < SHORTEST_INTERVAL:
        raise SettingError("watch", 'is too short; write "10ms" or more, or "off"')
    parameter = ParameterConfig(
        name=name,
        keys=keys,
        source=parse_source({key: value for key, value in table.items() if key in SOURCE_KEYS}, instrument),
        is_manual=is_manual,
        watch=None if keys.watch == "off" or is_manual else float(keys.watch),
        forecast=shared | _forecast_arguments(keys),
    )
    _check_thresholds(parameter)
    return parameter


def _forecast_arguments(keys: ParameterKeys) -> dict[str, Any]:
    arguments = _given(keys, "expected_life", "failure_rate_age", "variation", "kind", "risk")
    arguments |= _given(keys, "seasons", "season_period", "seasonal_factors", "seasonal_form")
    if keys.failure_rate is not None:
        # Datasheets give it for an hour.
        arguments["failure_rate"] = keys.failure_rate / HOUR
    if keys.seasonal_factors:
        arguments.setdefault("seasons", len(keys.seasonal_factors))
    return arguments


def _check_thresholds(parameter: ParameterConfig) -> None:
    keys = parameter.keys
    if keys.maintain_at is not None and keys.maintain_value is not None:
        raise SettingError("maintain_value", "maintain_at says the same; keep one of the two")
    if keys.limit_percent is not None and _given(keys, "limit", "lower", "upper"):
        raise SettingError(
            "limit_percent", "limit, lower or upper is set too; keep one way of giving the limit"
        )
    if keys.nominal != "first":
        parameter.tracker(keys.nominal)
        return
    if keys.lower is not None and keys.upper is not None and keys.lower >= keys.upper:
        raise SettingError("lower", f"{keys.lower:g} is not below upper; swap the two, or correct one")
    parameter.tracker(_stand_in_nominal(keys))


def _stand_in_nominal(keys: ParameterKeys) -> float:
    """A value that the first reading could take, so that the other keys can be checked now."""
    value, sides = keys.maintain_value, _given(keys, "limit", "upper", "lower")
    if not sides:
        return 1.0 if value is None else value * (1 - abs(keys.limit_percent or 0) / 200)
    if keys.lower is not None and keys.upper is not None:
        return keys.lower + (keys.upper - keys.lower) * 0.4999
    side, bound = next(iter(sides.items()))
    inward = 1 if side == "lower" or (side == "limit" and value is not None and value > bound) else -1
    return float(bound + inward * 2 * (abs(bound - (value or 0)) or 1.0))
