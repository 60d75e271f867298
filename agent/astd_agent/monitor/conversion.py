"""Tells whether a running rack's limits still fit a reading that ASTD 0.2.0 left unconverted.

That release took 1500 W for 1500 kW, and a disk's packed counts for one number. Limits that were written for
such a number would raise a false alarm, or hide a true one, once the reading is right.
"""

from collections.abc import Mapping

from astd_agent.config.model import ParameterConfig
from astd_common.wording import amount, number
from astd_hw.reading import Reading

# No limit was written for a number that is this many times as large as the limit or the nominal value.
_FAR_BEYOND = 10


def is_converted(config: ParameterConfig, readings: Mapping[str, Reading]) -> bool:
    """Return whether the parameter or one of its conditions reads another number than it did in 0.2.0."""
    keys = [config.key, *config.conditions.values()]
    return any(readings[key].unconverted is not None for key in keys)


def conversion_problem(
    config: ParameterConfig, nominal: float | None, readings: Mapping[str, Reading]
) -> str | None:
    """Return what to change if the configuration fits only the unconverted readings, and otherwise None.

    `nominal` is the nominal value in force, or None while a new one is awaited.
    """
    reading = readings[config.key]
    if _fits_only_unconverted(reading, _usual_size(config, nominal)):
        if config.keys.nominal == "first" and nominal is not None:
            fix = (
                "write nominal and the limits for the new number, or record a maintenance with --new-nominal"
            )
        else:
            fix = "write nominal and the limits for the new number"
        return f"it {_change(reading, config.source.unit)}, and its limits fit only the old number; {fix}"
    for name, key in config.conditions.items():
        if _fits_only_unconverted(readings[key], float(config.keys.conditions[name])):
            return f"{name} {_change(readings[key])}; write its value in conditions for the new number"
    for key in set(config.context) - set(config.conditions.values()):
        running = readings.get(key)
        if running and running.unconverted is not None and bool(running.unconverted) != bool(running.value):
            return "running gives another answer now that its inputs are converted; write it for their units"
    return None


def _usual_size(config: ParameterConfig, nominal: float | None) -> float | None:
    """Return the number that shows best what readings the user expects: the nominal, or else a limit."""
    if nominal:
        return nominal
    limits = [limit for limit in (config.keys.limit, config.keys.lower, config.keys.upper) if limit]
    return max(limits, key=abs, default=None)


def _fits_only_unconverted(reading: Reading, expected: float | None) -> bool:
    if reading.value is None or reading.unconverted is None or expected is None:
        return False
    if expected and abs(reading.unconverted) > _FAR_BEYOND * abs(expected):
        return False
    return _distance(reading.unconverted, expected) < _distance(reading.value, expected)


def _distance(value: float, expected: float) -> tuple[float, float]:
    """Return how far apart two numbers are: by their ratio, and where that ties, by their difference."""
    difference = abs(value - expected)
    return difference / (abs(value) + abs(expected) or 1), difference


def _change(reading: Reading, unit: str = "") -> str:
    old = number(reading.unconverted or 0)
    return f"now reads {amount(reading.value or 0, unit)}, where the earlier release read {old}"
