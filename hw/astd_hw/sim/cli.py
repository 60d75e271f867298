"""`astd-sim serve`."""

import contextlib
import copy
import dataclasses
import os
import re
import select
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import describe_duration
from astd_common.errors import InputError, SettingError
from astd_common.textsafe import printable
from astd_common.tomlfile import read_toml
from astd_common.tomlwriter import toml_text
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings, parse_instrument, parse_source
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.drift import SHAPES, Drift, Wear
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.replies import SimulatedValue
from astd_hw.sim.servers import TcpServer
from astd_hw.sim.standin import StandIns

USUAL_PORT = 5025
MODBUS_DIALECTS = ("modbus-tcp", "modbus-rtu")
_COPY_MARK = "# Written by astd-sim serve, which overwrites it.\n"
_POLL = 0.1
_NUMBER = click.FloatRange(-1e30, 1e30)
_ONE_INSTRUMENT_FLAGS = ("port", "pty", "dialect", "gpib_address", "query", "nominal", "limit")


@click.command(epilog="\b\nFaults:\n" + "\n".join(f"  {name:<12} {about}" for name, about in FAULTS.items()))
@click.option("--config", type=Path, help="Stand in for the instruments of this agent configuration.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help="Port on 127.0.0.1 (5025, or any if that is taken)."
)
@click.option("--pty", type=Path, help="Serve a serial port at this path, in place of TCP.")
@click.option(
    "--dialect",
    type=click.Choice([*DIALECTS, *MODBUS_DIALECTS]),
    default="scpi",
    metavar="NAME",
    help=f"One of: {', '.join([*DIALECTS, *MODBUS_DIALECTS])}.",
)
@click.option(
    "--gpib-address", type=click.IntRange(0, 30), help="Put the instrument behind a Prologix adapter."
)
@click.option("--query", help="The query to answer, in place of the dialect's.")
@click.option("--drift", type=click.Choice(SHAPES), default="linear", show_default=True, help="How it wears.")
@click.option("--nominal", type=_NUMBER, default=5.0, show_default=True, help="The value when new.")
@click.option("--limit", type=_NUMBER, help="The value at the end of its life (10 % above nominal).")
@click.option(
    "--life", type=Duration(), default="10min", show_default=True, help="Time from nominal to limit."
)
@click.option("--period", type=Duration(), help="The seasons' period (a quarter of the life).")
@click.option(
    "--noise",
    type=click.FloatRange(0, 100),
    default=0.005,
    show_default=True,
    help="Standard deviation, as a share of the way from nominal to limit.",
)
@click.option("--seed", type=int, default=1, show_default=True, help="Fixes the noise and the faults.")
@click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="KIND[:CHANCE]",
    help="Spoil this share of the readings (0.2 unless given). May be repeated.",
)
@click.option(
    "--late-by", type=Duration(), default="3s", show_default=True, help="The delay of a late reply."
)
@click.option("--renew-every", type=Duration(), help="Renew the wear this often, as a maintenance would.")
@click.option("--for", "run_for", type=Duration(), help="Stop after this time.")
@json_option
def serve(config: Path | None, as_json: bool, **flags: Any) -> None:
    """Serve a drifting instrument on TCP or a pseudo-terminal.

    Prints its address and a configuration for it. Enter, or the signal USR1, renews the wear.
    """
    life = flags["life"]
    drift = Drift(
        flags["drift"],
        life=life,
        noise=flags["noise"],
        seed=flags["seed"],
        period=flags["period"] or life / 4,
    )
    tables, dialect = (_for_config(config), None) if config else _for_flags(flags, drift)
    folder = config.parent if config else Path.cwd()
    try:
        instruments = _instruments(tables, folder)
        values = list(_values(tables, instruments, drift))
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    wears = [one.value for one in values if isinstance(one.value, Wear)]
    scratch = Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory(prefix="astd-sim-")))
    stand_ins = StandIns(instruments, values, scratch, seed=drift.seed, in_place=True, dialect=dialect)
    if not stand_ins.servers:
        raise InputError(f"{config}: no parameter is read from an instrument that can be simulated; add one")
    for text in flags["faults"]:
        _inject(stand_ins, text, flags["late_by"])
    server = stand_ins.servers.get("sim")
    if not config and isinstance(server, TcpServer):
        server.port, server.may_move = (USUAL_PORT, True) if flags["port"] is None else (flags["port"], False)
    renewals = _catch_signals()
    with stand_ins, contextlib.suppress(KeyboardInterrupt):
        _announce(tables, stand_ins, values, config, drift, as_json)
        _wait(wears, renewals, flags["renew_every"], flags["run_for"])


def _for_config(config: Path) -> dict[str, Any]:
    source_of = click.get_current_context().get_parameter_source
    for name in _ONE_INSTRUMENT_FLAGS:
        if source_of(name) is click.core.ParameterSource.COMMANDLINE:
            raise InputError(
                f"--{name.replace('_', '-')} cannot go with --config, which sets it; drop one of them"
            )
    return read_toml(config)


def _tables(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    tables = parent.get(key, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"{key} must hold tables, such as [{key}.NAME]; check it with astd-agent validate")
    return tables


def _instruments(config: Mapping[str, Any], folder: Path) -> dict[str, InstrumentSettings]:
    found = {}
    for name, table in _tables(config, "instruments").items():
        try:
            found[name] = parse_instrument(table, folder)
        except SettingError as error:
            raise InputError(f"[instruments.{name}] {error}") from None
    return found


def _span(table: Mapping[str, Any]) -> tuple[float, float]:
    """Where a parameter starts and where it fails; what the table leaves open is made up."""
    numbers = {key: float(value) for key, value in table.items() if isinstance(value, int | float)}
    limits = [numbers[key] for key in ("limit", "upper", "lower") if key in numbers]
    if "nominal" in numbers:
        return numbers["nominal"], limits[0] if limits else numbers["nominal"] * 1.1 or 1.0
    if len(limits) > 1:
        return (limits[0] + limits[1]) / 2, limits[0]
    if not limits:
        return 1.0, 1.1
    margin = abs(limits[0]) / 10 or 1.0
    return limits[0] + (margin if "lower" in numbers else -margin), limits[0]


def _values(
    config: Mapping[str, Any], instruments: Mapping[str, InstrumentSettings], drift: Drift
) -> Iterator[SimulatedValue]:
    seed = drift.seed
    for asset, asset_table in _tables(config, "assets").items():
        for parameter, table in _tables(asset_table, "parameters").items():
            name = str(table.get("instrument"))
            if name not in instruments or instruments[name].protocol in ("file", "manual"):
                continue
            try:
                source = parse_source({k: v for k, v in table.items() if k in SOURCE_KEYS}, instruments[name])
            except SettingError as error:
                raise InputError(f"[assets.{asset}.parameters.{parameter}] {error}") from None
            nominal, limit = _span(table)
            wear = Wear(dataclasses.replace(drift, nominal=nominal, limit=limit, seed=seed))
            yield SimulatedValue(f"{asset}/{parameter}", name, source, wear)
            seed += 1


def _for_flags(flags: dict[str, Any], drift: Drift) -> tuple[dict[str, Any], Dialect | None]:
    """The one instrument that the flags describe, with a configuration that reads it."""
    if flags["pty"] and (flags["port"] is not None or str(flags["pty"].absolute()).startswith("/dev/")):
        raise InputError("--pty needs a path outside /dev, such as ./ttySIM, and cannot go with --port")
    nominal = flags["nominal"]
    limit = float(f"{nominal * 1.1 or 1:.12g}") if flags["limit"] is None else flags["limit"]
    if limit == nominal:
        raise InputError("--limit equals --nominal, so nothing would wear; change one of them")
    dialect = DIALECTS.get(flags["dialect"])
    address = (
        str(flags["pty"].absolute()) if flags["pty"] else f"tcp://127.0.0.1:{flags['port'] or USUAL_PORT}"
    )
    instrument: dict[str, Any] = {"protocol": flags["dialect"]}
    source: dict[str, Any] = {"register": 0, "data_type": "float32", "word_order": "big", "unit": "V"}
    if dialect:
        dialect = dataclasses.replace(dialect, query=flags["query"] or dialect.query)
        instrument, source = dialect.settings, dialect.source
        if flags["query"] and "{unit}" not in dialect.reading:
            # The user's own query may measure anything.
            del source["unit"]
    instrument["address"] = address
    if flags["pty"] and dialect and dialect.profile:
        # A pseudo-terminal has no parity, and cannot be reopened once that was asked for.
        instrument["framing"] = "8N1"
    if flags["gpib_address"] is not None:
        instrument["gpib_address"] = flags["gpib_address"]
    asset = {
        "min_interval": f"{max(0.1, drift.life / 300):.1f}s",
        "max_interval": f"{max(1.0, drift.life / 10):.1f}s",
        "parameters": {"output": {"instrument": "sim", **source, "nominal": nominal, "limit": limit}},
    }
    tables = {
        "agent": {"id": "simulated", "database": "simulated.db"},
        "instruments": {"sim": instrument},
        "assets": {"unit-1": {"type": "simulated", **asset}},
    }
    return tables, dialect


def _inject(stand_ins: StandIns, text: str, delay: float) -> None:
    kind, _, share = text.partition(":")
    if not re.fullmatch(r"|0?\.[0-9]+|0|1(\.0*)?", share):
        raise InputError(f"--fault {text}: the chance must be from 0 to 1, as in {kind}:0.2")
    for faults in dict.fromkeys(stand_ins.faults.values()):
        faults.inject(kind, count=None, delay=delay, chance=float(share or 0.2))


def _announce(
    tables: dict[str, Any],
    stand_ins: StandIns,
    values: list[SimulatedValue],
    config: Path | None,
    drift: Drift,
    as_json: bool,
) -> None:
    addresses = {name: stand_ins.settings(name).address for name in stand_ins.servers}
    served = copy.deepcopy(tables)
    changes = {name: stand_ins.changes(name) for name in stand_ins.servers}
    for name, changed in changes.items():
        table = served["instruments"][name] | changed
        served["instruments"][name] = {key: value for key, value in table.items() if value is not None}
    if config and any(changes.values()):
        config = _write_copy(served, config)
    text = None if config else toml_text(served)
    for warning in [*stand_ins.problems, *(f"{name}: {why}" for name, why in stand_ins.left_out.items())]:
        click.echo(f"Warning: {printable(warning)}", err=True)
    if as_json:
        print_json(
            {
                "addresses": addresses,
                "config": text,
                "config_file": config and str(config),
                "pid": os.getpid(),
            }
        )
        return
    # Comments, so that the whole output is a configuration file.
    for parameter in values:
        if not isinstance(parameter.value, Wear) or parameter.instrument not in addresses:
            continue
        span = parameter.value.drift
        course = f"goes from {span.nominal:g} to {span.limit:g}"
        click.echo(printable(f"# {addresses[parameter.instrument]}: {parameter.name} {course}"))
    click.echo(f"# Wear is {drift.shape} and takes {describe_duration(drift.life)}. Ctrl-C stops.")
    click.echo(f"# To renew it, as a maintenance would, press Enter or run: kill -USR1 {os.getpid()}")
    if config:
        click.echo(printable(f"# In another terminal: astd-agent run --config {config}"))
    else:
        click.echo(
            f"# Save this as sim.toml, then: astd-agent run --config sim.toml\n\n{text}",
            nl=False,
        )


def _write_copy(tables: dict[str, Any], config: Path) -> Path:
    """A copy with its own database and no broker, so that simulated readings never join real ones."""
    path = config.with_suffix(".sim.toml")
    if path.exists() and not path.read_bytes().startswith(_COPY_MARK.encode()):
        raise InputError(f"{path}: is in the way of the simulator's copy of the configuration; move it")
    tables.pop("mqtt", None)
    agent = tables.get("agent")
    tables["agent"] = {**(agent if isinstance(agent, dict) else {}), "database": f"{config.stem}.sim.db"}
    path.write_text(f"{_COPY_MARK}\n{toml_text(tables)}", encoding="utf-8")
    return path


def _catch_signals() -> list[int]:
    """Makes TERM stop as Ctrl-C does, and returns the list to which each USR1 is added."""
    renewals: list[int] = []
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, lambda number, _: renewals.append(number))
    return renewals


def _wait(wears: list[Wear], renewals: list[int], renew_every: float | None, run_for: float | None) -> None:
    started = time.monotonic()
    while run_for is None or time.monotonic() < started + run_for:
        time.sleep(_POLL)
        if renewals or _enter_pressed() or (renew_every and wears[0].age >= renew_every):
            renewals.clear()
            for wear in wears:
                wear.renew()
            click.echo("# Renewed. Tell the agent with: astd-agent maintained ASSET", err=True)


def _enter_pressed() -> bool:
    # A background job that reads the terminal is stopped.
    in_front = sys.stdin and sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return bool(in_front and select.select([sys.stdin], [], [], 0)[0] and sys.stdin.readline())
