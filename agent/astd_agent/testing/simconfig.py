"""The configurations that `astd-sim serve` writes: one for its own instrument, or a copy of the user's."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from astd_agent.config.document import ConfigDocument
from astd_agent.testing.liverack import Surroundings
from astd_common.errors import InputError
from astd_common.tomlwriter import toml_text
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.room import Room
from astd_hw.sim.standin import StandIns

USUAL_PORT = 5025
MODBUS_DIALECTS = ("modbus-tcp", "modbus-rtu")
_COPY_MARK = "# Written by astd-sim serve, which overwrites it.\n"


def one_instrument(
    flags: Mapping[str, Any], surroundings: Surroundings
) -> tuple[dict[str, Any], Dialect | None]:
    """Return the configuration of a rack with the instrument that the flags describe, and its dialect."""
    nominal = flags["nominal"]
    limit = flags["limit"]
    if limit is None:
        # Rounded, so that the printed configuration has 5.5 and not 5.500000000000001.
        limit = float(f"{nominal * 1.1 or 1:.12g}")
    dialect = DIALECTS.get(flags["dialect"])
    if dialect and flags["query"]:
        dialect = dataclasses.replace(dialect, query=flags["query"])
    instrument = _instrument_keys(flags, dialect)
    if limit == nominal:
        raise InputError("--limit equals --nominal, so nothing would wear; change one of them")
    source = _source_keys(dialect, has_own_query=bool(flags["query"]))
    asset = {
        "type": "simulated",
        "min_interval": f"{max(0.1, flags['life'] / 300):.1f}s",
        "max_interval": f"{max(1.0, flags['life'] / 10):.1f}s",
        "parameters": {"output": {"instrument": "sim", **source, "nominal": nominal, "limit": limit}},
    }
    tables = {
        "agent": {"id": "simulated", "database": "simulated.db"},
        "instruments": {"sim": instrument},
        "assets": {"unit-1": asset},
    }
    _allow_for(surroundings, tables)
    return tables, dialect


def _instrument_keys(flags: Mapping[str, Any], dialect: Dialect | None) -> dict[str, Any]:
    """Return the instrument's table. With no dialect, it speaks Modbus."""
    keys: dict[str, Any] = dialect.settings if dialect else {"protocol": flags["dialect"]}
    if flags["pty"]:
        keys["address"] = str(flags["pty"].absolute())
        if flags["port"] is not None or keys["address"].startswith("/dev/"):
            raise InputError("--pty needs a path outside /dev, such as ./ttySIM, and cannot go with --port")
        if dialect and dialect.profile:
            # A pseudo-terminal has no parity, and cannot be reopened once that was asked for.
            keys["framing"] = "8N1"
    else:
        keys["address"] = f"tcp://127.0.0.1:{USUAL_PORT}"
    if flags["gpib_address"] is not None:
        keys["gpib_address"] = flags["gpib_address"]
    return keys


def _source_keys(dialect: Dialect | None, has_own_query: bool) -> dict[str, Any]:
    """Return the keys that say how the parameter is read."""
    if dialect is None:
        return {"register": 0, "data_type": "float32", "word_order": "big", "unit": "V"}
    keys = dialect.source
    if has_own_query and "{unit}" not in dialect.reading:
        # The user's own query may measure anything.
        del keys["unit"]
    return keys


def _allow_for(surroundings: Surroundings, tables: dict[str, Any]) -> None:
    """Add the keys by which the agent tells the room, standby and a loose lead from wear."""
    asset = tables["assets"]["unit-1"]
    parameter = asset["parameters"]["output"]
    if surroundings.room or surroundings.standby:
        tables["instruments"]["sensors"] = {"address": f"tcp://127.0.0.1:{USUAL_PORT + 1}"}
    if surroundings.room or surroundings.standby or surroundings.lead_off:
        parameter["watch"] = f"{max(0.1, surroundings.day / 60):.1f}s"
    if surroundings.room:
        tables["signals"] = {"room": {"instrument": "sensors", "query": "MEAS:TEMP?", "unit": "°C"}}
        parameter["conditions"] = {"room": Room.mean}
    if surroundings.standby:
        asset["signals"] = {"power": {"instrument": "sensors", "query": "MEAS:POW?", "unit": "W"}}
        asset["running"] = "power > 1"
    if surroundings.standby or surroundings.lead_off:
        # A reading and its signal are taken a moment apart, and standby may begin between them.
        asset["must_last"] = f"{max(1.0, 2 * (surroundings.lead_off or 0)):.1f}s"


def write_copy(config: Path, stand_ins: StandIns) -> Path:
    """Write a copy of the configuration that reads the stand-ins, and return its path.

    If all the instruments are served at their own addresses, return `config` and write nothing.
    A copy has its own database and no broker, so that simulated readings never join real ones.
    """
    changes = {name: stand_ins.changes(name) for name in stand_ins.servers}
    if not any(changes.values()):
        return config
    path = config.with_suffix(".sim.toml")
    if path.exists() and not path.read_bytes().startswith(_COPY_MARK.encode()):
        raise InputError(f"{path}: is in the way of the simulator's copy of the configuration; move it")
    document = ConfigDocument(config)
    tables = {key: table for key, table in document.tables.items() if key not in ("mqtt", "types")}
    tables["agent"] = {**tables["agent"], "database": f"{config.stem}.sim.db"}
    for name, table in tables["instruments"].items():
        folder = document.folder_of(f"instruments.{name}")
        if folder != config.absolute().parent:
            table |= _absolute_paths(table, folder)
        table |= changes.get(name, {})
        tables["instruments"][name] = {key: value for key, value in table.items() if value is not None}
    # It may hold an SNMP community, so no more people may read it than the original.
    path.touch(config.stat().st_mode & 0o666 | 0o600)
    path.write_text(f"{_COPY_MARK}\n{toml_text(tables)}", encoding="utf-8")
    return path


def _absolute_paths(table: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Return the keys of an instrument that are paths, made absolute from the folder of its file."""
    paths = {}
    profile = table.get("profile", "")
    profile_file = folder / (profile if profile.endswith(".toml") else f"profiles/{profile}.toml")
    if profile_file.is_file():
        paths["profile"] = str(profile_file)
    address = table.get("address", "")
    if address and ":" not in address:
        paths["address"] = str(folder / address)
    return paths
