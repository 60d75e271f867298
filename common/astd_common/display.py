"""How states read at a terminal and to a monitoring system, the same on a rack and on the host."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from msgspec.structs import replace
from rich.console import Console
from rich.table import Table
from rich.text import Text

from astd_common.durations import DAY, describe_duration
from astd_common.ranking import status_rank
from astd_common.textsafe import printable
from astd_common.wire.messages import AgentStatus, Alert, AssetState, ParameterState, distinct_alerts
from astd_common.wording import amount, percent, relative_time, wear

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


def describe_value(parameter: ParameterState) -> str:
    """Return the value with its unit, or its quality if there is no value."""
    if parameter.value is None:
        return parameter.quality
    limit = parameter.upper if parameter.lower is None else parameter.lower
    tolerance = None if limit is None or parameter.nominal is None else limit - parameter.nominal
    return amount(parameter.value, parameter.unit, tolerance)


def awaits_check(parameter: ParameterState) -> bool:
    """Return whether a parameter is still marked as due only because its repair has not been checked yet."""
    # A recorded repair starts a new cycle, which has no forecast model until its first check.
    if not parameter.due or parameter.cycle_start is None or parameter.model is not None:
        return False
    was_read_since = parameter.time is not None and parameter.time >= parameter.cycle_start
    return not (was_read_since and parameter.quality == "good")


def describe_wear(parameter: ParameterState) -> str:
    """Return the wear as a percentage, or "" if it is not known or is from before a repair."""
    if parameter.u is None or awaits_check(parameter):
        return ""
    return wear(parameter.u)


def describe_life(parameter: ParameterState) -> str:
    """Return the median life left, and the life that it reaches with a chance of 95 %."""
    life = parameter.life_days
    if life is None or parameter.u is None:
        return "not known"
    return "none" if life.p95 <= 0 else f"{_days(life.p50)} (at least {_days(life.p05)})"


def describe_pause(state: AssetState) -> str:
    """Return "paused until 2026-03-01 12:00 UTC by ann", or "" for an asset that is not paused."""
    if state.paused_until is None:
        return ""
    by = f" by {state.paused_by}" if state.paused_by else ""
    return f"paused until {state.paused_until:%Y-%m-%d %H:%M} UTC{by}"


def describe_unit(state: AssetState) -> str:
    """Return the serial number of an asset's unit and when it was last new, as far as they were entered."""
    facts = []
    if state.serial:
        facts.append(f"serial number {state.serial}")
    if state.in_service_since:
        facts.append(f"in service since {state.in_service_since:%Y-%m-%d}")
    return ", ".join(facts)


def signed(text: str, value: float) -> str:
    """Return the text of a value, with a plus sign if it is above zero."""
    return f"+{text}" if value > 0 else text


def _days(days: float) -> str:
    return "100+ years" if days > 36525 else describe_duration(days * DAY)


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
            idle = describe_duration((datetime.now(UTC) - state.idle_since).total_seconds())
            heading[1] = Text.assemble(heading[1], f", idle for {idle}")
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
        return f"{value} (corrected: {describe_value(replace(parameter, value=parameter.corrected))})"
    return f"{value} (idle)" if parameter.quality == "idle" and parameter.value is not None else value


def _findings(state: AssetState) -> list[str]:
    """Return the facts that the table has no column for."""
    findings = []
    if unit := describe_unit(state):
        findings.append(unit)
    if state.mean_life_days:
        findings.append(f"mean life {_days(state.mean_life_days)}")
    if state.running_share is not None:
        findings.append(f"runs {percent(state.running_share, 2)} of the time")
    for name, signal in state.signals.items():
        value = signal.quality if signal.value is None else amount(signal.value, signal.unit, digits=4)
        findings.append(f"{name} {value}")
    for name, parameter in state.parameters.items():
        for condition, learnt in parameter.conditions.items():
            if learnt.effect is None:
                findings.append(f"the effect of {condition} on {name} is not known yet")
            else:
                step = signed(amount(float(f"{learnt.effect:.2g}"), parameter.unit), learnt.effect)
                findings.append(f"{name} moves {step} per {learnt.unit or 'unit'} of {condition}")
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
