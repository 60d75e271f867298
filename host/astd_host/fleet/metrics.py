"""The fleet as Prometheus metrics, in base units.

The text is written here: prometheus_client takes seconds over a large fleet, escaping every label anew.
"""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from typing import TypeVar

from astd_common.durations import DAY
from astd_common.ranking import STATUSES
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_host.fleet.racks import is_collecting
from astd_host.fleet.status import deadline, status_counts
from astd_host.store import RACK_SILENT, AgentView, FleetState, OpenAlert, Store

Thing = TypeVar("Thing")
Value = float | datetime | None
Gauges = dict[str, tuple[str, Callable[[Thing], Value]]]

_SET_ASIDE_REASONS = ("malformed", "oversized", "newer-version")

_ASSET_GAUGES: Gauges[FleetState] = {
    "next_check_timestamp_seconds": ("When the next check is.", lambda state: state.next_check),
    "due_timestamp_seconds": ("When maintenance or an overhaul falls due.", lambda state: state.due_at),
    "deadline_timestamp_seconds": ("When a limit has a 5 % chance of having been reached.", deadline),
    "running": ("1 while it runs, and 0 while it is idle.", lambda s: None if s.stale else s.running),
    "paused_until_timestamp_seconds": ("When its pause ends.", lambda state: state.paused_until),
}
_AGENT_GAUGES: Gauges[AgentView] = {
    "up": ("1 while the agent is online.", lambda agent: agent.status == "online"),
    "last_heard_timestamp_seconds": ("When the agent was last heard.", lambda agent: agent.heard),
    "backlog_records": ("Records that wait on the rack.", lambda a: a.report.backlog if a.report else None),
    "missing_records": ("Records that the host is asking for again.", lambda agent: agent.missing),
    "clock_ok": ("1 while its clock is sound.", lambda a: a.report.clock == "ok" if a.report else None),
    "storage_ok": ("1 while its storage is sound.", lambda a: a.report.storage == "ok" if a.report else None),
}


def metrics_text(store: Store, with_assets: bool = True) -> bytes:
    """Return the page that Prometheus scrapes."""
    alerts = store.fleet.alerts()
    families = [*_totals(store, alerts), *_agents(store.fleet.agents(), alerts)]
    if with_assets:
        states = [(_labels(agent=state.agent, asset=state.asset), state) for state in store.fleet.states()]
        families += [*_assets(states), *_parameters(states)]
    return "".join(families).encode()


def _labels(**values: str) -> str:
    return ",".join(f'{name}="{_escaped(value)}"' for name, value in values.items())


@functools.lru_cache(maxsize=1024)
def _escaped(text: str) -> str:
    return printable(text).replace("\\", "\\\\").replace('"', '\\"')


def _family(name: str, about: str, samples: Iterable[tuple[str, Value]]) -> str:
    """Return one metric's lines. Each sample is its labels and its value; a value of None is left out."""
    kind = "counter" if name.endswith("_total") else "gauge"
    lines = [f"# HELP astd_{name} {about}\n", f"# TYPE astd_{name} {kind}\n"]
    for labels, value in samples:
        if value is not None:
            selector = "{" + labels + "}" if labels else ""
            lines.append(f"astd_{name}{selector} {_number(value)}\n")
    return "".join(lines)


def _number(value: float | datetime) -> float:
    if isinstance(value, datetime):
        return value.timestamp()
    return int(value) if isinstance(value, bool) else value


def _totals(store: Store, alerts: list[OpenAlert]) -> Iterator[str]:
    yield _family("build_info", "The host's version.", [(_labels(version=__version__), 1)])
    yield _family("collector_up", "1 while a collector is at work.", [("", is_collecting(store))])
    counts = ((_labels(status=status), count) for status, count in status_counts(store).items())
    yield _family("assets", "Assets with each status.", counts)
    kinds = Counter(
        _labels(acknowledged="true" if alert.acknowledged else "false", kind=alert.kind) for alert in alerts
    )
    yield _family("alerts", "Open alerts.", kinds.items())
    outcomes = ((_labels(outcome=outcome), count) for outcome, count in store.notices.counts().items())
    yield _family("notices", "Notices of the last 90 days.", outcomes)
    reasons = dict.fromkeys(_SET_ASIDE_REASONS, 0) | store.rejections.counts()
    set_aside = ((_labels(reason=reason), count) for reason, count in reasons.items())
    yield _family("messages_set_aside_total", "Messages that were not taken.", set_aside)


def _agents(agents: list[AgentView], alerts: list[OpenAlert]) -> Iterator[str]:
    named = [(_labels(agent=agent.name), agent) for agent in agents]
    for name, (about, read) in _AGENT_GAUGES.items():
        yield _family(f"agent_{name}", about, ((labels, read(agent)) for labels, agent in named))
    silent = {alert.agent for alert in alerts if alert.kind == RACK_SILENT}
    about = "1 while the rack's silence is an alert."
    yield _family("agent_silent", about, ((labels, agent.name in silent) for labels, agent in named))


def _assets(states: list[tuple[str, FleetState]]) -> Iterator[str]:
    types = ((f'{labels},type="{_escaped(state.type)}"', 1) for labels, state in states)
    yield _family("asset_info", "The asset's type.", types)
    labelled = ((f"{labels},{_own_labels(state)}", 1) for labels, state in states if state.labels)
    yield _family("asset_labels_info", "The asset's labels.", labelled)
    statuses = (
        (f'{labels},status="{status}"', _has_status(state, status))
        for labels, state in states
        for status in STATUSES
    )
    yield _family("asset_status", "1 for each status that the asset has.", statuses)
    for name, (about, read) in _ASSET_GAUGES.items():
        yield _family(f"asset_{name}", about, ((labels, read(state)) for labels, state in states))


def _has_status(state: FleetState, status: str) -> bool:
    """A stale asset also keeps its last status, unless that was ok."""
    return status == state.status or (status == state.reported_status and status != "ok")


def _own_labels(state: FleetState) -> str:
    """Return the asset's labels under names that Prometheus accepts, prefixed as in kube-state-metrics."""
    return _labels(
        **{"label_" + re.sub(r"[^A-Za-z0-9]", "_", key): value for key, value in state.labels.items()}
    )


def _parameters(states: list[tuple[str, FleetState]]) -> Iterator[str]:
    parameters = [
        (f'{labels},parameter="{_escaped(name)}"', parameter)
        for labels, state in states
        # A stale value must not go on as a flat line that looks like a steady one.
        if not state.stale
        for name, parameter in state.parameters.items()
    ]
    values = ((f'{labels},unit="{_escaped(p.unit)}"', p.value) for labels, p in parameters)
    yield _family("parameter_value", "The last good reading, in the unit given.", values)
    wear = ((labels, p.u) for labels, p in parameters)
    yield _family("parameter_wear_ratio", "0 at nominal and 1 at the limit.", wear)
    lives = ((labels, p.life_days.p50 * DAY) for labels, p in parameters if p.life_days)
    yield _family("parameter_life_seconds", "The median time from the last check to the limit.", lives)
