"""Prints states at a terminal and for a monitoring system, the same on a rack and on the host."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from rich.console import Console
from rich.table import Table
from rich.text import Text

from astd_common.ranking import status_rank
from astd_common.statewording import (
    describe_corrected_value,
    describe_days,
    describe_effect,
    describe_life,
    describe_pause,
    describe_signal,
    describe_standby,
    describe_unit,
    describe_value,
    describe_wear,
)
from astd_common.textsafe import printable
from astd_common.wire.messages import AgentStatus, Alert, AssetState, ParameterState, distinct_alerts
from astd_common.wording import percent, relative_time

# The colours follow NAMUR NE 107, where blue asks for maintenance.
STATUS_STYLES = {
    "failed": "bold red",
    "maintenance-due": "bold bright_blue",
    "stale": "yellow",
    "unknown": "yellow",
    "in-maintenance": "dark_orange",
    "ok": "green",
}
NAGIOS_WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
_MOST_TROUBLES = 10


def terminal() -> Console:
    """Return a console that takes no text for markup, and does not fold lines that go to a pipe."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def states_table(states: Iterable[AssetState]) -> Table:
    """Return a table with one row for each parameter."""
    table = Table("Asset", "Status", "Parameter", "Value", "Wear", "Life left", box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for state in states:
        heading = [Text(state.asset, "bold"), Text(state.status, STATUS_STYLES[state.status])]
        if state.paused_until:
            heading[1] = Text.assemble(heading[1], printable(f", {describe_pause(state)}"))
        elif state.idle_since:
            heading[1] = Text.assemble(heading[1], f", {describe_standby(state, datetime.now(UTC))}")
        for name, parameter in state.parameters.items():
            cells = (
                name,
                _value_and_correction(parameter),
                describe_wear(parameter),
                describe_life(parameter),
            )
            table.add_row(*heading, *(Text(printable(cell)) for cell in cells))
            heading = [Text(), Text()]
    return table


def _value_and_correction(parameter: ParameterState) -> str:
    value = describe_value(parameter)
    if parameter.corrected is not None:
        return f"{value} (corrected: {describe_corrected_value(parameter)})"
    return f"{value} (idle)" if parameter.quality == "idle" and parameter.value is not None else value


def _findings(state: AssetState) -> list[str]:
    """Return the facts that the table has no column for."""
    findings = []
    if unit := describe_unit(state):
        findings.append(unit)
    if state.mean_life_days:
        findings.append(f"mean life {describe_days(state.mean_life_days)}")
    if state.running_share is not None:
        findings.append(f"runs {percent(state.running_share, 2)} of the time")
    for name, signal in state.signals.items():
        findings.append(f"{name} {describe_signal(signal)}")
    for name, parameter in state.parameters.items():
        for condition, learnt in parameter.conditions.items():
            if effect := describe_effect(parameter, learnt):
                findings.append(f"{name} moves {effect} of {condition}")
            else:
                findings.append(f"the effect of {condition} on {name} is not known yet")
    return findings


def describe_alert(owner: str, alert: Alert) -> Text:
    """Return one line for an alert of `owner`."""
    seen = " (acknowledged)" if alert.acknowledged else ""
    return Text.assemble((printable(f"{owner}: {alert.kind}{seen}: "), "bold"), printable(alert.message))


def warn_of(status: AgentStatus | None) -> None:
    """Print the agent's own alerts, such as a card that stores nothing, on standard error."""
    for alert in status.alerts if status else ():
        print(f"Warning: {printable(f'{alert.kind}: {alert.message}')}", file=sys.stderr)


def print_states(states: Sequence[AssetState]) -> None:
    """Print the table, then each asset's next check with its reason, then the alerts."""
    console = terminal()
    now = datetime.now(UTC)
    states = sorted(states, key=lambda state: status_rank(state.status))
    console.print(states_table(states))
    details = [f"{state.asset}: {'; '.join(findings)}" for state in states if (findings := _findings(state))]
    if details:
        console.print("\nDetails", style="bold underline")
        console.print(*map(printable, details), sep="\n")
    console.print("\nNext checks", style="bold underline")
    for state in states:
        when = f"{state.next_check:%Y-%m-%d %H:%M} UTC, {relative_time(state.next_check, now)}"
        console.print(printable(f"{state.asset}: {when}. {state.next_check_reason}"))
    if any(state.alerts for state in states):
        console.print("\nAlerts", style="bold underline")
    for state in states:
        for alert in distinct_alerts(state.alerts):
            console.print(describe_alert(state.asset, alert))


def nagios_verdict(statuses: Sequence[tuple[str, str]], warnings: Sequence[str] = ()) -> tuple[int, str]:
    """Return the exit status and the line for (name, status) pairs. `warnings` make it at least 1."""
    counts = Counter(status for _, status in statuses)
    if counts["failed"]:
        code = 2
    elif counts["maintenance-due"]:
        code = 1
    elif counts["unknown"] or counts["stale"] or not statuses:
        code = 3
    else:
        code = 1 if warnings else 0
    ranked = sorted(statuses, key=lambda pair: status_rank(pair[1]))
    troubles = [f"{name} {status}" for name, status in ranked if status != "ok"] + list(warnings)
    if len(troubles) > _MOST_TROUBLES:
        troubles[_MOST_TROUBLES:] = [f"and {len(troubles) - _MOST_TROUBLES} more"]
    summary = "; ".join([f"{counts['ok']} of {len(statuses)} assets ok", *troubles])
    # A bar would start the performance data.
    return code, printable(f"ASTD {NAGIOS_WORDS[code]}: {summary}").replace("|", "/")
