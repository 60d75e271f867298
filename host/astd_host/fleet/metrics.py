"""The fleet as Prometheus metrics, in base units."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from astd_host.fleet.attention import deadline, status_counts
from astd_host.fleet.racks import is_collecting
from astd_host.store import STATUSES, AgentView, FleetState, Store
from astd_hw.durations import DAY
from astd_hw.textsafe import printable
from astd_hw.version import __version__

Thing = TypeVar("Thing")
Value = float | datetime | None
Gauges = dict[str, tuple[str, Callable[[Thing], Value]]]

_SET_ASIDE_REASONS = ("malformed", "oversized", "newer-version")

_ASSET_GAUGES: Gauges[FleetState] = {
    "next_check_timestamp_seconds": ("When the next check is.", lambda state: state.next_check),
    "due_timestamp_seconds": ("When maintenance or an overhaul falls due.", lambda state: state.due_at),
    "deadline_timestamp_seconds": ("When a limit has a 5 % chance of having been reached.", deadline),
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
    return generate_latest(_Fleet(store, with_assets))


class _Fleet(Collector):
    def __init__(self, store: Store, with_assets: bool) -> None:
        self._store, self._with_assets = store, with_assets

    def collect(self) -> Iterator[Metric]:
        yield from _totals(self._store)
        yield from _agents(self._store.fleet.agents())
        if self._with_assets:
            states = self._store.fleet.states()
            yield from _assets(states)
            yield from _parameters(states)


def _gauge(name: str, about: str, labels: str, samples: Iterable[tuple[Sequence[str], Value]]) -> Metric:
    family = GaugeMetricFamily(f"astd_{name}", about, labels=labels.split())
    for names, value in samples:
        if value is not None:
            family.add_metric(names, value.timestamp() if isinstance(value, datetime) else value)
    return family


def _totals(store: Store) -> Iterator[Metric]:
    yield _gauge("build_info", "The host's version.", "version", [([__version__], 1)])
    yield _gauge("collector_up", "1 while a collector is at work.", "", [([], is_collecting(store))])
    counts = status_counts(store)
    yield _gauge("assets", "Assets with each status.", "status", (([s], n) for s, n in counts.items()))
    alerts = Counter((a.kind, "true" if a.acknowledged else "false") for a in store.fleet.alerts())
    yield _gauge("alerts", "Open alerts.", "kind acknowledged", alerts.items())
    set_aside = CounterMetricFamily(
        "astd_messages_set_aside", "Messages that were not taken.", labels=["reason"]
    )
    for reason, count in (dict.fromkeys(_SET_ASIDE_REASONS, 0) | store.rejections.counts()).items():
        set_aside.add_metric([reason], count)
    yield set_aside


def _agents(agents: list[AgentView]) -> Iterator[Metric]:
    for name, (about, read) in _AGENT_GAUGES.items():
        yield _gauge(f"agent_{name}", about, "agent", (([agent.name], read(agent)) for agent in agents))


def _assets(states: list[FleetState]) -> Iterator[Metric]:
    types = (([state.agent, state.asset, printable(state.type)], 1) for state in states)
    yield _gauge("asset_info", "The asset's type.", "agent asset type", types)
    statuses = (
        (
            [state.agent, state.asset, status],
            status == state.status or status == state.reported_status != "ok",
        )
        for state in states
        for status in STATUSES
    )
    yield _gauge("asset_status", "1 for each status that the asset has.", "agent asset status", statuses)
    for name, (about, read) in _ASSET_GAUGES.items():
        yield _gauge(f"asset_{name}", about, "agent asset", (([s.agent, s.asset], read(s)) for s in states))


def _parameters(states: list[FleetState]) -> Iterator[Metric]:
    # A stale value must not go on as a flat line that looks like a steady one.
    fresh = [state for state in states if not state.stale]
    found = [([s.agent, s.asset, name], p) for s in fresh for name, p in s.parameters.items()]
    labels = "agent asset parameter"
    values = (([*names, printable(p.unit)], p.value) for names, p in found)
    yield _gauge("parameter_value", "The last good reading, in the unit given.", f"{labels} unit", values)
    wear = ((names, p.u) for names, p in found)
    yield _gauge("parameter_wear_ratio", "0 at nominal and 1 at the limit.", labels, wear)
    lives = ((names, p.life_days.p50 * DAY) for names, p in found if p.life_days)
    yield _gauge("parameter_life_seconds", "The median time from the last check to the limit.", labels, lives)
