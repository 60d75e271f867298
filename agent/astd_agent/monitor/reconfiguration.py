"""Brings what is remembered of a parameter into line with a configuration that may have changed."""

from astd_agent.config.model import ParameterConfig
from astd_agent.monitor.memory import ParameterMemory
from astd_common.units import split_prefix


def adapt_memory(memory: ParameterMemory, config: ParameterConfig) -> None:
    _adapt_to_unit(memory, config.source.unit)
    if memory.thresholds != config.thresholds:
        _adapt_to_thresholds(memory, config)
    if memory.schedule != config.schedule:
        memory.schedule, memory.next_check = config.schedule, None


def _adapt_to_unit(memory: ParameterMemory, unit: str) -> None:
    """Readings in amperes would be a sudden jump for a forecast that goes on in milliamperes."""
    old, new, memory.unit = split_prefix(memory.unit), split_prefix(unit), unit
    if old and new and old[0] == new[0] and old != new:
        by, memory.tracker, memory.next_check = 10.0 ** (old[1] - new[1]), None, None
        memory.path = [(age, value * by) for age, value in memory.path]
        for name in ("nominal", "nominal_reading", "value", "judged"):
            if (value := getattr(memory, name)) is not None:
                setattr(memory, name, value * by)


def _adapt_to_thresholds(memory: ParameterMemory, config: ParameterConfig) -> None:
    """What was due or failed under other thresholds is judged again, at once."""
    nominal = config.keys.nominal
    if nominal != "first":
        memory.nominal, memory.awaits_nominal, memory.nominal_reading = nominal, False, None
        memory.worn_side, memory.is_nominal_lost = 0, False
    elif memory.thresholds[:1] != ["first"]:
        memory.nominal = memory.path[0][1] if memory.path else None
    memory.thresholds, memory.next_check = config.thresholds, None
    memory.awaits_verdict = bool(memory.due or memory.failed)
