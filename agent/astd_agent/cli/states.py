"""`astd-agent status` and `check`."""

import contextlib
import sys
import time
from pathlib import Path

import click
import msgspec

from astd_agent.cli.options import config_option
from astd_agent.cli.racks import load_rack
from astd_agent.config.model import AssetConfig, Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import StatusRequest
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.memory import AssetMemory
from astd_agent.store.archive import Archive, LackingRightsError, NothingStoredError
from astd_common import display
from astd_common.commandline import json_option, print_json
from astd_common.errors import AstdError
from astd_common.textsafe import printable
from astd_common.wire.messages import Alert, AssetState, CheckNow, to_time

# How late a check may be before the stored state no longer counts as current.
_GRACE_SECONDS = 300.0


@click.command()
@config_option
@json_option
def check(path: Path, as_json: bool) -> None:
    """Check every asset now. A running daemon does it; otherwise this command does."""
    (answer,) = control.ask(
        load_rack(path, to_write=True), CheckNow(id="local", expires=to_time(time.time()))
    )
    if as_json:
        print_json(answer.states)
    else:
        display.print_states(answer.states)
    display.warn_of(answer.status)


@click.command()
@config_option
@json_option
@click.option("--nagios", is_flag=True, help="Print one line; exit 0 ok, 1 due, 2 failed, 3 unknown.")
def status(path: Path, as_json: bool, nagios: bool) -> None:
    """Show each asset's state, next check and alerts. No instrument is read."""
    try:
        config = load_rack(path)
        live = control.ask_daemon(config.database, StatusRequest(), timeout=10)
        states, alerts = (live.states, live.status.alerts) if live and live.status else _stored(config)
    except AstdError as error:
        if not nagios:
            raise
        click.echo(printable(f"ASTD UNKNOWN: {error}"))
        sys.exit(3)
    code, verdict = _verdict(config, states, alerts)
    if as_json:
        print_json(states)
    elif nagios:
        click.echo(verdict)
    else:
        _print_agent(config, live, alerts)
        display.print_states(states)
    sys.exit(code if nagios else 0)


def _stored(config: Config) -> tuple[list[AssetState], list[Alert]]:
    stored, alerts = {}, []
    with contextlib.suppress(NothingStoredError), Archive(config.database) as archive:
        stored = {state.asset: state for state in archive.states()}
        alerts = msgspec.json.decode(archive.recall("alerts") or b"[]", type=list[Alert])
    return [
        _as_configured(stored.get(name) or stored.get(asset.was or ""), config, asset)
        for name, asset in config.assets.items()
    ], alerts


def _as_configured(state: AssetState | None, config: Config, asset: AssetConfig) -> AssetState:
    state = state or AssetMonitor(config, asset, AssetMemory(), lambda event: None, str).state(time.time())
    return msgspec.structs.replace(state, asset=asset.name, was=asset.was, labels=asset.labels)


def _verdict(config: Config, states: list[AssetState], alerts: list[Alert]) -> tuple[int, str]:
    late = time.time() - _GRACE_SECONDS
    statuses = [
        (
            state.asset,
            "stale" if state.status == "ok" and state.next_check.timestamp() < late else state.status,
        )
        for state in states
    ]
    warnings = [f"{config.id} {alert.kind}" for alert in alerts]
    warnings += [f"{s.asset} {alert.kind}" for s in states if s.status == "ok" for alert in s.alerts]
    return display.nagios_verdict(statuses, warnings)


def _print_agent(config: Config, live: control.ControlReply | None, alerts: list[Alert]) -> None:
    console, name = display.terminal(), printable(f"{config.id} ({config.path.absolute()})")
    if live and live.status:
        link = f"MQTT {live.link}; records to send: {live.status.backlog}" if live.link else "no MQTT"
        console.print(printable(f"{name}: the daemon runs; {link}."))
    else:
        why = "no daemon answers"
        try:
            control.is_answered(config.database)
        except LackingRightsError:
            why = "this user lacks the rights to ask the daemon"
        console.print(f"{name}: {why}, so this is what was last stored.", style="yellow")
    for alert in alerts:
        console.print(display.describe_alert(config.id, alert))
    console.print()
