"""`astd-sim serve`."""

import contextlib
import os
import re
import select
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click

from astd_agent.config.load import load_config
from astd_agent.testing.liverack import LiveRack, Surroundings
from astd_agent.testing.simconfig import MODBUS_DIALECTS, one_instrument, write_copy
from astd_common.commandline import Duration, json_option, print_json
from astd_common.durations import describe_duration
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.tomlwriter import toml_text
from astd_hw.sim.dialects import DIALECTS
from astd_hw.sim.drift import SHAPES, Drift
from astd_hw.sim.faults import FAULTS
from astd_hw.sim.servers import TcpServer
from astd_hw.sim.standin import StandIns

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
@click.option(
    "--room",
    type=click.FloatRange(-1, 1),
    metavar="SHARE",
    help="Each °C in the room moves a reading by this share of the way to its limit, such as 0.03.",
)
@click.option(
    "--standby",
    type=click.FloatRange(0, 0.9),
    metavar="SHARE",
    help="The unit is on standby for this share of each day: it reads 0, and does not wear.",
)
@click.option("--lead-off", type=Duration(), help="Each day a lead falls off, and reads 0 for this long.")
@click.option("--day", type=Duration(), help="The length of a day for those three (a tenth of the life).")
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
    surroundings = Surroundings(flags["day"] or life / 10, flags["room"], flags["standby"], flags["lead_off"])
    folder = Path(click.get_current_context().with_resource(tempfile.TemporaryDirectory(prefix="astd-sim-")))
    tables: dict[str, Any] = {}
    if config:
        _refuse_flags_that_the_file_sets()
        rack = LiveRack(load_config(config, simulated=True), folder, drift, surroundings)
    else:
        tables, dialect = one_instrument(flags, surroundings)
        (folder / "sim.toml").write_text(toml_text(tables), encoding="utf-8")
        rack = LiveRack(load_config(folder / "sim.toml"), folder, drift, surroundings, dialect)
        _choose_ports(rack.stand_ins, flags["port"])
    for text in flags["faults"]:
        _inject(rack.stand_ins, text, flags["late_by"])
    renewals = _catch_signals()
    with rack.stand_ins as stand_ins, contextlib.suppress(KeyboardInterrupt):
        addresses = {name: stand_ins.settings(name).address or name for name in stand_ins.servers}
        for name, table in tables.get("instruments", {}).items():
            table["address"] = addresses[name]
        _announce(rack, addresses, config and write_copy(config, stand_ins), toml_text(tables), as_json)
        _run(rack, renewals, flags["renew_every"], flags["run_for"])


def _refuse_flags_that_the_file_sets() -> None:
    source_of = click.get_current_context().get_parameter_source
    for name in _ONE_INSTRUMENT_FLAGS:
        if source_of(name) is click.core.ParameterSource.COMMANDLINE:
            raise InputError(
                f"--{name.replace('_', '-')} cannot go with --config, which sets it; drop one of them"
            )


def _choose_ports(stand_ins: StandIns, port: int | None) -> None:
    """Give the instrument the port that was asked for. Any other server moves if its port is taken."""
    for name, server in stand_ins.servers.items():
        if isinstance(server, TcpServer):
            server.may_move = True
            if name == "sim" and port is not None:
                server.port = port
                server.may_move = False


def _inject(stand_ins: StandIns, text: str, delay: float) -> None:
    """Give every instrument the fault that `text` names as KIND[:CHANCE]."""
    kind, _, share = text.partition(":")
    if not re.fullmatch(r"|0?\.[0-9]+|0|1(\.0*)?", share):
        raise InputError(f"--fault {text}: the chance must be from 0 to 1, as in {kind}:0.2")
    for faults in dict.fromkeys(stand_ins.faults.values()):
        faults.inject(kind, count=None, delay=delay, chance=float(share or 0.2))


def _announce(
    rack: LiveRack, addresses: dict[str, str], config: Path | None, text: str, as_json: bool
) -> None:
    """Print the addresses, and the path of the agent's configuration or else its `text`."""
    for warning in rack.warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)
    if as_json:
        config_file = config and str(config)
        print_json(
            {"addresses": addresses, "config": text or None, "config_file": config_file, "pid": os.getpid()}
        )
        return
    # Comments, so that the whole output is a configuration file.
    for name, instrument, drift in rack.wearing:
        course = f"{name} goes from {drift.nominal:g} to {drift.limit:g}"
        click.echo(printable(f"# {addresses.get(instrument or '', 'By formula')}: {course}"))
    for sentence in rack.surroundings.describe():
        click.echo(f"# {sentence}")
    click.echo(f"# Wear is {rack.drift.shape} and takes {describe_duration(rack.drift.life)}. Ctrl-C stops.")
    click.echo(f"# To renew it, as a maintenance would, press Enter or run: kill -USR1 {os.getpid()}")
    if config:
        click.echo(printable(f"# In another terminal: astd-agent run --config {config}"))
    else:
        click.echo(f"# Save this as sim.toml, then: astd-agent run --config sim.toml\n\n{text}", nl=False)


def _catch_signals() -> list[int]:
    """Make TERM stop as Ctrl-C does, and return the list to which each USR1 is added."""
    renewals: list[int] = []
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGUSR1, lambda number, _: renewals.append(number))
    return renewals


def _run(rack: LiveRack, renewals: list[int], renew_every: float | None, run_for: float | None) -> None:
    """Keep the rack's day going, and renew its wear when asked, until the time is up."""
    started = time.monotonic()
    renewed = started
    while run_for is None or time.monotonic() < started + run_for:
        time.sleep(_POLL)
        is_time_to_renew = renew_every and time.monotonic() >= renewed + renew_every
        if renewals or _enter_pressed() or is_time_to_renew:
            renewals.clear()
            rack.renew()
            renewed = time.monotonic()
            click.echo("# Renewed. Tell the agent with: astd-agent maintained ASSET", err=True)
        rack.follow_the_day()


def _enter_pressed() -> bool:
    # A background job that reads the terminal is stopped.
    in_front = sys.stdin and sys.stdin.isatty() and os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return bool(in_front and select.select([sys.stdin], [], [], 0)[0] and sys.stdin.readline())
