"""`astd-sim serve`."""

import contextlib
import copy
import dataclasses
import os
import re
import select
import signal
import sys
import time
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import describe_duration
from astd_common.errors import AstdError, InputError
from astd_common.textsafe import printable
from astd_common.tomlfile import read_toml
from astd_common.tomlwriter import toml_text
from astd_hw.sim.dialects import DIALECTS
from astd_hw.sim.drift import SHAPES, Drift
from astd_hw.sim.faults import FAULTS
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
    tables, stand_ins = _for_config(config, drift) if config else _for_flags(flags, drift)
    for text in flags["faults"]:
        _inject(stand_ins, text, flags["late_by"])
    with contextlib.ExitStack() as running:
        renewals = _catch_signals()
        for server in dict.fromkeys(stand_ins.servers.values()):
            if not config and flags["port"] is None and isinstance(server, TcpServer):
                _plug_anywhere(server)
            else:
                server.plug()
            running.callback(server.unplug)
        _announce(tables, stand_ins, config, drift, as_json)
        with contextlib.suppress(KeyboardInterrupt):
            _wait(stand_ins, renewals, flags["renew_every"], flags["run_for"])


def _for_config(config: Path, drift: Drift) -> tuple[dict[str, Any], StandIns]:
    source_of = click.get_current_context().get_parameter_source
    for name in _ONE_INSTRUMENT_FLAGS:
        if source_of(name) is click.core.ParameterSource.COMMANDLINE:
            raise InputError(
                f"--{name.replace('_', '-')} cannot go with --config, which sets it; drop one of them"
            )
    tables = read_toml(config)
    try:
        return tables, StandIns(tables, config.parent, drift, None)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None


def _for_flags(flags: dict[str, Any], drift: Drift) -> tuple[dict[str, Any], StandIns]:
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
    stand_ins = StandIns(tables, Path.cwd(), drift, dialect)
    if flags["port"] == 0:
        stand_ins.servers["sim"] = TcpServer(stand_ins.servers["sim"].device)
    return tables, stand_ins


def _inject(stand_ins: StandIns, text: str, delay: float) -> None:
    kind, _, share = text.partition(":")
    if not re.fullmatch(r"|0?\.[0-9]+|0|1(\.0*)?", share):
        raise InputError(f"--fault {text}: the chance must be from 0 to 1, as in {kind}:0.2")
    for faults in stand_ins.faults:
        faults.inject(kind, count=None, delay=delay, chance=float(share or 0.2))


def _plug_anywhere(server: TcpServer) -> None:
    try:
        server.plug()
    except AstdError:
        server.port = 0
        server.plug()


def _announce(
    tables: dict[str, Any], stand_ins: StandIns, config: Path | None, drift: Drift, as_json: bool
) -> None:
    addresses = {name: server.address for name, server in stand_ins.servers.items()}
    served = copy.deepcopy(tables)
    for name, server in stand_ins.servers.items():
        served["instruments"][name]["address"] = server.address
    if config and stand_ins.moved:
        config = _write_copy(served, config)
    text = None if config else toml_text(served)
    for warning in stand_ins.warnings:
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
    for parameter in stand_ins.parameters:
        span = parameter.wear.drift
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


def _wait(stand_ins: StandIns, renewals: list[int], renew_every: float | None, run_for: float | None) -> None:
    started = time.monotonic()
    while run_for is None or time.monotonic() < started + run_for:
        time.sleep(_POLL)
        if renewals or _enter_pressed() or (renew_every and stand_ins.parameters[0].wear.age >= renew_every):
            renewals.clear()
            for parameter in stand_ins.parameters:
                parameter.wear.renew()
            click.echo("# Renewed. Tell the agent with: astd-agent maintained ASSET", err=True)


def _enter_pressed() -> bool:
    # A background job that reads the terminal is stopped.
    in_front = sys.stdin and sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return bool(in_front and select.select([sys.stdin], [], [], 0)[0] and sys.stdin.readline())
