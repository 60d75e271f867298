"""A sensor of ENTITY-SENSOR-MIB (RFC 3433), whose unit, scale, precision and state are objects beside it."""

from collections.abc import Sequence

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.error_words import refusal_for
from astd_hw.parsing.reply import read_value
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal

_ROW = "1.3.6.1.2.1.99.1.1.1"
SENSOR_VALUE = f"{_ROW}.4"
# The value, its type, scale and precision, and the sensor's state.
_COLUMNS = (4, 1, 2, 3, 5)
SENSOR_UNITS = {3: "VAC", 4: "VDC", 5: "A", 6: "W", 7: "Hz", 8: "°C", 9: "%", 10: "rpm"}
NO_PREFIX = 9
_TRUTH_VALUE = 12
_OVERFLOW = 1e9
_OK, _UNAVAILABLE = 1, 2


def sensor_oids(value_oid: str) -> list[str]:
    return [f"{_ROW}.{column}{value_oid.removeprefix(SENSOR_VALUE)}" for column in _COLUMNS]


def read_sensor(values: Sequence[object], source: Source) -> Reading:
    """`values` are those of `sensor_oids`. Raises Refusal."""
    numbers = [value for value in values if isinstance(value, float) and value.is_integer()]
    if len(numbers) < len(_COLUMNS) or not (1 <= numbers[2] <= 17 and -8 <= numbers[3] <= 9):
        detail = "its scale, precision or state is missing; set entity_sensor = false, and scale"
        raise Refusal(Quality.AMBIGUOUS, detail)
    value, kind, scale, precision, state = map(int, numbers)
    if state == _UNAVAILABLE:
        raise refusal_for(Quality.NO_VALUE)
    if state != _OK:
        raise Refusal(Quality.INSTRUMENT_ERROR, "the device takes this sensor to be broken; check the sensor")
    if abs(value) >= _OVERFLOW:
        raise refusal_for(Quality.OVERLOAD)
    if kind == _TRUTH_VALUE:
        return read_value(float(value == 1), source)
    # A precision below zero counts accurate digits, and moves no point.
    return read_value(
        float(f"{value}e{3 * (scale - NO_PREFIX) - max(0, precision)}"), source, SENSOR_UNITS.get(kind, "")
    )
