"""Reads what releases 0.1.0 and 0.2.0 remembered of an asset. They kept each verdict as a sentence."""

import msgspec
from msgspec import Struct, field

from astd_agent.forecast.verdict import Severity
from astd_agent.monitor.memory import AT_ONCE, AssetMemory, CheckOverride, Evidence, ParameterMemory
from astd_common.wire.quality import Quality


class _FormerAlarm(Struct):
    first_at: float | None = None
    last_at: float | None = None
    level: float = 0.8


class _FormerParameter(Struct):
    """The fields that have since been replaced."""

    # Only today's memory has it.
    verdict: msgspec.Raw = msgspec.Raw()
    due: str | None = None
    failed: str | None = None
    out_of_limits: str | None = None
    alarm: _FormerAlarm = field(default_factory=_FormerAlarm)
    awaits_verdict: bool = False
    awaits_running: bool = False
    next_check: float | None = None
    cycle_start: float | None = None
    path: list[tuple[float, float]] = []


class _FormerAsset(Struct):
    parameters: dict[str, _FormerParameter] = {}


def decode_memory(stored: bytes) -> AssetMemory:
    """Return an asset's memory, whichever release stored it. Raises msgspec.DecodeError."""
    memory = msgspec.json.decode(stored, type=AssetMemory)
    raised_at = {alert.kind: alert.since.timestamp() for alert in memory.alerts}
    for name, former in msgspec.json.decode(stored, type=_FormerAsset).parameters.items():
        if not former.verdict:
            _upgrade(memory.parameters[name], former, is_renewed=memory.maintenances > 0)
            _upgrade_verdict(memory.parameters[name], former, raised_at)
    return memory


def _upgrade(memory: ParameterMemory, former: _FormerParameter, is_renewed: bool) -> None:
    memory.renewed_at = memory.first_read_at = memory.own_since = former.cycle_start
    memory.is_renewed = is_renewed
    memory.maintained_at = former.cycle_start if is_renewed else None
    memory.first_value = former.path[0][1] if former.path else None
    next_check = former.next_check or AT_ONCE
    memory.check_override = CheckOverride(next_check, "standby" if former.awaits_running else "upgrade")
    if memory.judged is None and memory.quality is Quality.GOOD:
        memory.judged = memory.value
    if memory.judged is not None and memory.value is not None and memory.quality is Quality.GOOD:
        memory.last_checked = Evidence(value=memory.value, corrected=memory.judged)
        memory.excursion = memory.last_checked if former.out_of_limits else None


def _upgrade_verdict(memory: ParameterMemory, former: _FormerParameter, raised_at: dict[str, float]) -> None:
    verdict = memory.verdict
    # Release 0.1.0 kept no times of the readings behind an alarm, so these count from the alert.
    due_at = former.alarm.first_at or raised_at.get("maintenance-due", 0.0)
    if former.due or former.failed:
        verdict.maintain_at = former.alarm.level if former.alarm.first_at else verdict.maintain_at
        verdict.impose(Severity.DUE, due_at, former.alarm.last_at)
    if former.failed:
        failed_at = max(due_at, raised_at.get("limit-reached", 0.0))
        verdict.impose(Severity.FAILED, failed_at, former.alarm.last_at)
    if former.awaits_verdict:
        verdict.reconsider()
