"""`astd-agent status` and `check`."""

import contextlib
import sys
import time
from pathlib import Path
from typing import NamedTuple

import click
import msgspec

from astd_agent.cli.options import config_option
from astd_agent.cli.racks import load_rack
from astd_agent.config.fallback import find_database
from astd_agent.config.model import AssetConfig, Config
from astd_agent.daemon import control
from astd_agent.daemon.requests import StatusRequest
from astd_agent.monitor.alerts import worded
from astd_agent.monitor.memory import AlertMemory
from astd_agent.monitor.states import unchecked_state
from astd_agent.monitor.wording import describe_alert
from astd_agent.store.archive import Archive, LackingRightsError, NothingStoredError
from astd_common import display
from astd_common.commandline import json_option, print_json
from astd_common.errors import AstdError, InputError
from astd_common.textsafe import printable
from astd_common.wire.messages import Alert, AssetState, CheckNow, to_time
from astd_common.wording import listed

# How late a check may be before the stored state no longer counts as current.
_GRACE_SECONDS = 300.0
_PATIENCE_SECONDS = 10.0


class _RackView(NamedTuple):
    """What `status` shows. `source` says in words whether the daemon gave it, or the database."""

    agent: str
    states: list[AssetState]
    alerts: list[Alert]
    source: str
    is_live: bool
    # Why the configuration file cannot be loaded, if it cannot.
    bad_file: str | None = None


@click.command()
@config_option
@json_option
def check(path: Path, as_json: bool) -> None:
    """Check every asset now. A running daemon does it; otherwise this command does."""
    request = CheckNow(id="local", expires=to_time(time.time()))
    (answer,) = control.ask(load_rack(path, to_write=True), request)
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
        view = _view(path)
    except AstdError as error:
        if not nagios:
            raise
        click.echo(printable(f"ASTD UNKNOWN: {error}"))
        sys.exit(3)
    if view.bad_file and not nagios:
        click.echo(printable(f"Warning: {view.bad_file}. The daemon goes on as it was configured."), err=True)
    code, line = _nagios_verdict(view)
    if as_json:
        print_json(view.states)
    elif nagios:
        click.echo(line)
    else:
        _print(view, path)
    sys.exit(code if nagios else 0)


def _view(path: Path) -> _RackView:
    try:
        config = load_rack(path)
    except InputError as error:
        database = find_database(path)
        if database and (view := _live_view(database)):
            return view._replace(bad_file=str(error))
        raise
    return _live_view(config.database) or _stored_view(config)


def _live_view(database: Path) -> _RackView | None:
    reply = control.ask_daemon(database, StatusRequest(), timeout=_PATIENCE_SECONDS)
    if reply is None or reply.status is None:
        return None
    link = f"MQTT {reply.link}; records to send: {reply.status.backlog}" if reply.link else "no MQTT"
    return _RackView(reply.status.agent, reply.states, reply.status.alerts, f"the daemon runs; {link}", True)


def _stored_view(config: Config) -> _RackView:
    stored: dict[str, AssetState] = {}
    alerts: list[AlertMemory] = []
    with contextlib.suppress(NothingStoredError), Archive(config.database) as archive:
        stored = {state.asset: state for state in archive.states()}
        alerts = msgspec.json.decode(archive.recall("alerts") or b"[]", type=list[AlertMemory])
    why = "no daemon answers"
    try:
        control.is_answered(config.database)
    except LackingRightsError:
        why = "this user lacks the rights to ask the daemon"
    return _RackView(
        agent=config.id,
        states=[_as_configured(stored, config, asset) for asset in config.assets.values()],
        alerts=[worded(alert, describe_alert(alert)) for alert in alerts],
        source=f"{why}, so this is what was last stored",
        is_live=False,
    )


def _as_configured(stored: dict[str, AssetState], config: Config, asset: AssetConfig) -> AssetState:
    """Return the asset's stored state, under the name and the labels that it has now."""
    state = (
        stored.get(asset.was or "") or stored.get(asset.name) or unchecked_state(config, asset, time.time())
    )
    return msgspec.structs.replace(state, asset=asset.name, was=asset.was, labels=asset.labels)


def _nagios_verdict(view: _RackView) -> tuple[int, str]:
    late = time.time() - _GRACE_SECONDS
    statuses = []
    warnings = [f"{view.agent} {alert.kind}" for alert in view.alerts]
    if view.bad_file and not any(alert.kind == "bad-config" for alert in view.alerts):
        warnings.append(f"{view.agent} bad-config")
    for state in view.states:
        is_ok = state.status == "ok"
        is_stale = is_ok and state.next_check.timestamp() < late
        statuses.append((state.asset, "stale" if is_stale else state.status))
        warnings += [f"{state.asset} {alert.kind}" for alert in state.alerts if is_ok]
    code, line = display.nagios_verdict(statuses, warnings)
    # A pause is named, but leaves the exit status alone: planned work must page nobody.
    if paused := [state.asset for state in view.states if state.paused_until]:
        line += f"; paused: {listed(paused, 4)}"
    return code, line


def _print(view: _RackView, path: Path) -> None:
    console = display.terminal()
    heading = printable(f"{view.agent} ({path.absolute()}): {view.source}.")
    console.print(heading, style=None if view.is_live else "yellow")
    for alert in view.alerts:
        console.print(display.describe_alert(view.agent, alert))
    console.print()
    display.print_states(view.states)
