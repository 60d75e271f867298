"""The trial reading of `astd-agent validate --read`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from astd_agent.config.model import Config, Quantity
from astd_common.wire.quality import Quality
from astd_common.wording import amount, number
from astd_hw.instrument import Instrument, build_instruments
from astd_hw.reading import Reading

# Asking these changes nothing, and does not disturb a running agent. An MQTT sensor would be waited for.
_HARMLESS_PROTOCOLS = ("snmp", "http", "command")
_AT_ONCE = 8


def trial_warnings(config: Config) -> list[str]:
    """Read each SNMP, HTTP and command source once, and name the readings that are refused or converted."""
    settings = {name: one for name, one in config.instruments.items() if one.protocol in _HARMLESS_PROTOCOLS}
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        trials = [
            pool.submit(_try, instrument, [it for it in config.quantities.values() if it.instrument == name])
            for name, instrument in build_instruments(settings).items()
        ]
    return [f"{config.path}: {warning}" for trial in trials for warning in trial.result()]


def _try(instrument: Instrument, quantities: list[Quantity]) -> list[str]:
    try:
        readings = instrument.read([quantity.source for quantity in quantities])
    finally:
        instrument.close()
    return list(_warnings(quantities, readings))


def _warnings(quantities: list[Quantity], readings: list[Reading]) -> Iterator[str]:
    for quantity, reading in zip(quantities, readings, strict=True):
        if reading.quality is not Quality.GOOD or reading.value is None:
            yield f"{quantity.key}: is now refused as {reading.quality}: {reading.detail}"
        elif reading.unconverted is not None:
            yield (
                f"{quantity.key}: is converted, and now reads {amount(reading.value, quantity.source.unit)} "
                f"where ASTD 0.2.0 read {number(reading.unconverted)}; check that nominal and the limits fit"
            )
