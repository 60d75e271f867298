"""Brings what is remembered of a parameter into line with a configuration that may have changed."""

import math

from astd_agent.config.model import THRESHOLD_KEYS, AssetConfig, ParameterConfig
from astd_agent.monitor.memory import AT_ONCE, AssetMemory, CheckOverride, ParameterMemory
from astd_common.units import split_prefix
from astd_common.wire.messages import LimitChange


def adapt_memory(memory: ParameterMemory, config: ParameterConfig) -> None:
    """Note what has changed. Whatever may change the verdict or the schedule asks for a check at once."""
    _note_conversions(memory, config)
    if memory.conversions or memory.thresholds != config.thresholds or memory.schedule != config.schedule:
        memory.check_override = CheckOverride(AT_ONCE, "settings")
    if memory.thresholds != config.thresholds:
        _adapt_to_thresholds(memory, config)
    memory.schedule = config.schedule


def changed_limits(memory: AssetMemory, config: AssetConfig) -> list[LimitChange]:
    """Return each limit, nominal or maintenance level that `config` sets otherwise than it was."""
    return [
        LimitChange(name, key, old, new)
        for name, parameter in config.parameters.items()
        if name in memory.parameters
        for key, old, new in zip(
            THRESHOLD_KEYS, memory.parameters[name].thresholds, parameter.thresholds, strict=False
        )
        if old != new
    ]


def describe_change(change: LimitChange) -> str:
    """Return a change in words, such as "volts: limit from 7 to 6.5"."""
    old, new = (
        f"{it:.15g}" if isinstance(it, float | int) else it or "none" for it in (change.old, change.new)
    )
    return f"{change.parameter}: {change.key} from {old} to {new}"


def settle_conversion(memory: ParameterMemory, config: ParameterConfig, value: float) -> float:
    """Convert the remembered values as the first reading after a change shows, and return the factor."""
    former = memory.judged or memory.first_value
    factor = memory.conversions[0]
    if former and value:
        ratio = abs(value / former)
        factor = min([1.0, *memory.conversions], key=lambda factor: abs(math.log(ratio / abs(factor))))
    names = ["judged", "first_value", "nominal_reading"]
    if config.keys.nominal == "first":
        names.append("nominal")
    for name in names:
        if (remembered := getattr(memory, name)) is not None:
            setattr(memory, name, remembered * factor)
    memory.conversions = []
    return factor


def _note_conversions(memory: ParameterMemory, config: ParameterConfig) -> None:
    """A new prefix or scale may change the readings, or only correct their label. A reading will tell."""
    source = config.source
    factors = []
    old = split_prefix(memory.unit)
    new = split_prefix(source.unit)
    if old and new and old[0] == new[0] and old != new:
        factors.append(10.0 ** (old[1] - new[1]))
    if memory.source_scale and source.scale and memory.source_scale != source.scale:
        factors.append(source.scale / memory.source_scale)
    for factor in factors if memory.judged is not None else ():
        memory.conversions = [factor, *memory.conversions, *(factor * other for other in memory.conversions)]
    memory.unit = source.unit
    memory.source_scale = source.scale


def _adapt_to_thresholds(memory: ParameterMemory, config: ParameterConfig) -> None:
    nominal = config.keys.nominal
    if nominal != "first":
        memory.nominal = nominal
        memory.nominal_reading = None
        memory.worn_side = 0
        memory.awaits_nominal = memory.is_nominal_lost = memory.is_nominal_foreign = False
    elif memory.thresholds[:1] != ["first"]:
        memory.nominal = memory.first_value
    memory.thresholds = config.thresholds
    if memory.verdict.latch:
        memory.verdict.reconsider()
