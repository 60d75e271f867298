"""Reads a configuration file, and refuses a bad one with the file, the key and the fix."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from astd_agent.config.assets import Instruments, parse_asset, parse_labels, parse_signals
from astd_agent.config.document import HOSTNAME, ConfigDocument, with_hostname
from astd_agent.config.keys import AgentKeys, MqttKeys
from astd_agent.config.links import link
from astd_agent.config.model import AssetConfig, Config, Quantity
from astd_agent.config.tables import inside, named_tables, table_at
from astd_common.durations import HOUR, MINUTE
from astd_common.errors import SettingError
from astd_common.tomlfile import convert_table, refuse_unknown_keys
from astd_common.wire import topics
from astd_hw.instrument import build_instruments
from astd_hw.review import review_instrument, review_source
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings, parse_instrument

MAX_ASSETS = 1000
_SIZE_UNITS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}


def load_config(path: Path, *, read_files: bool = False, simulated: bool = False) -> Config:
    """Return the checked configuration. Raises InputError.

    With `read_files`, the warnings also tell of sensors' files that cannot be used as they are now.
    A `simulated` rack needs none of the libraries that its real instruments do.
    """
    document = ConfigDocument(path)
    try:
        config = _config(document)
        if not simulated:
            with inside("instruments"):
                build_instruments(config.instruments)
    except SettingError as error:
        raise document.located(error) from None
    warnings = [str(document.located(warning)) for warning in _warnings(document, config, read_files)]
    return msgspec.structs.replace(config, warnings=warnings)


def _warnings(document: ConfigDocument, config: Config, read_files: bool) -> Iterator[SettingError]:
    for name, settings in config.instruments.items():
        for key, text in review_instrument(document.tables["instruments"][name], settings):
            yield SettingError(f"instruments.{name}.{key}", text)
    for quantity in config.quantities.values():
        if quantity.instrument:
            owner = document.tables["assets"][quantity.asset] if quantity.asset else document.tables
            table = owner[f"{quantity.role}s"][quantity.name]
            own = {key: value for key, value in table.items() if key in SOURCE_KEYS}
            settings = config.instruments[quantity.instrument]
            for key, text in review_source(own, quantity.source, settings, read_files):
                yield SettingError(f"{quantity.key}.{key}", text)


def _config(document: ConfigDocument) -> Config:
    tables = document.tables
    refuse_unknown_keys(tables, ("include", "agent", "mqtt", "instruments", "signals", "types", "assets"))
    agent_table = table_at(tables, "agent")
    with inside("agent"):
        agent = convert_table(agent_table, AgentKeys)
        agent_id = with_hostname(agent.id)
        max_size = _size(agent.max_size)
        labels = parse_labels(agent.labels)
        if not topics.is_name(agent_id):
            raise SettingError("id", f"{agent_id!r} cannot be part of an MQTT topic; {topics.NAME_RULE}")
        database = _database(document, agent)
    mqtt = _mqtt(document) if "mqtt" in tables else None
    instruments = _instruments(document)
    signals = parse_signals(tables, instruments)
    assets = _assets(document, instruments, labels)
    quantities = link(signals, assets)
    return Config(
        path=document.path,
        id=agent_id,
        database=database,
        max_size=max_size,
        commit_every=_commit_interval(quantities.values())
        if agent.commit_every is None
        else agent.commit_every,
        mqtt=mqtt,
        instruments=instruments,
        signals=signals,
        assets=assets,
        quantities=quantities,
    )


def _database(document: ConfigDocument, agent: AgentKeys) -> Path:
    name = agent.database or f"{agent.id}.db"
    if HOSTNAME in agent.id and HOSTNAME in name:
        raise SettingError(
            "database",
            f"must be a fixed name when id has {HOSTNAME}, or a renamed computer would start an empty "
            'database; write database = "rack.db"',
        )
    folder = document.folder_of("agent.database") if agent.database else document.path.absolute().parent
    database = _file(folder, "database", name)
    if database == document.path.absolute():
        raise SettingError("database", f'is this very file; name another, such as "{agent.id}.db"')
    return database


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


def _commit_interval(quantities: Iterable[Quantity]) -> float:
    """Return the default time between commits: three rounds of the fastest watch, from 1 s to 1 min."""
    fastest = min((quantity.watch for quantity in quantities if quantity.watch), default=MINUTE)
    return min(max(3 * fastest, 1.0), MINUTE)


def _mqtt(document: ConfigDocument) -> MqttKeys:
    table = table_at(document.tables, "mqtt")
    with inside("mqtt"):
        mqtt = convert_table(table, MqttKeys)
        if not 1 <= mqtt.heartbeat <= HOUR:
            raise SettingError("heartbeat", 'is out of range; write from "1s" to "1h"')
        if not 5 <= mqtt.keepalive <= HOUR:
            raise SettingError("keepalive", 'is out of range; write from "5s" to "1h"')
        files = {
            key: str(_file(document.folder_of(f"mqtt.{key}"), key, with_hostname(name)))
            for key, name in table.items()
            if key.endswith("_file")
        }
    return msgspec.structs.replace(mqtt, username=mqtt.username and with_hostname(mqtt.username), **files)


def _instruments(document: ConfigDocument) -> dict[str, InstrumentSettings]:
    instruments = {}
    for name, table in named_tables(document.tables, "instruments").items():
        with inside(f"instruments.{name}"):
            instruments[name] = parse_instrument(table, document.folder_of(f"instruments.{name}"))
    return instruments


def _assets(
    document: ConfigDocument, instruments: Instruments, labels: dict[str, str]
) -> dict[str, AssetConfig]:
    tables = named_tables(document.tables, "assets")
    if not 0 < len(tables) <= MAX_ASSETS:
        raise SettingError(
            "assets", f"there are {len(tables)}; give from 1 to {MAX_ASSETS} [assets.NAME] tables"
        )
    assets = {}
    # For each present or former name, the asset that has its history.
    owners = {name: name for name in tables}
    for name, table in tables.items():
        with inside(f"assets.{name}"):
            asset = assets[name] = parse_asset(name, table, instruments, labels)
            if asset.was is None:
                continue
            if not topics.is_name(asset.was):
                raise SettingError(
                    "was", f"{asset.was!r} cannot have been an asset's name; {topics.NAME_RULE}"
                )
            if asset.was in owners:
                raise SettingError(
                    "was",
                    f"the history of {asset.was} already belongs to [assets.{owners[asset.was]}]"
                    "; remove this key, or that claim",
                )
            owners[asset.was] = name
    return assets
