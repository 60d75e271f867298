"""Reads one fan, thermometer or power supply from a Redfish page, by its name and its unit."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from astd_common.units import convert, meanings, measures
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.jsonpaths import as_figure, load_json, member, objects_in
from astd_hw.parsing.values import (
    EQUIPMENT_TEMPERATURES,
    read_in_known_unit,
    read_in_stated_unit,
    read_value,
)
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, Unmatched

# Each list of parts, with the unit of a member's plain Reading where the list's name gives it.
_LISTS = {
    "Fans": "",
    "Temperatures": "",
    "Voltages": "",
    "PowerSupplies": "",
    "PowerControl": "",
    "TemperatureReadingsCelsius": "°C",
    "FanSpeedsPercent": "%",
}
# The properties whose unit the schema fixes. Of those in one unit, the first that has a value is read.
PROPERTY_UNITS = {
    "ReadingRPM": "rpm",
    "SpeedRPM": "rpm",
    "SpeedPercent.SpeedRPM": "rpm",
    "SpeedPercent.Reading": "%",
    "FanSpeedPercent.SpeedRPM": "rpm",
    "FanSpeedPercent.Reading": "%",
    "ReadingCelsius": "°C",
    "TemperatureCelsius.Reading": "°C",
    "LineInputVoltage": "V",
    "ReadingVolts": "V",
    "InputVoltage.Reading": "V",
    "InputCurrentAmps.Reading": "A",
    "PowerOutputWatts": "W",
    "LastPowerOutputWatts": "W",
    "PowerConsumedWatts": "W",
    "OutputPowerWatts.Reading": "W",
    "PowerWatts.Reading": "W",
    "FrequencyHz.Reading": "Hz",
}
# The properties whose unit stands beside them. The second pair is that of HP's iLO 4.
_STATED = {"Reading": "ReadingUnits", "CurrentReading": "Units"}
# A sensor's unit by its ReadingType, for one that states none.
_TYPE_UNITS = {"Temperature": "°C", "Voltage": "V", "Current": "A", "Power": "W", "Frequency": "Hz"}
_TYPE_UNITS |= {"Rotational": "rpm", "Percent": "%", "Humidity": "%", "EnergykWh": "kWh"}
_NAMES = ("Name", "FanName", "DeviceName")
_IDS = ("MemberId", "SerialNumber")
_CEILINGS = ("ReadingRangeMax", "MaxReadingRange", "MaxReadingRangeTemp")
# In a state of the first kind a part measures nothing, and in one of the second it does. In any other, such
# as Starting or StandbySpare, a zero may only hold the place of a reading.
_OFF_STATES = ("absent", "disabled", "offline", "standbyoffline", "unavailableoffline")
_WORKING_STATES = ("", "enabled", "degraded", "qualified")


class _Measurement(NamedTuple):
    """One reading of one part, as the page has it."""

    list_name: str
    part: dict[str, Any]
    value: float | None
    unit: str
    is_unit_stated: bool = False

    @property
    def state(self) -> str:
        if self.part.get("Enabled") is False:
            return "Disabled"
        return str(member(self.part, "Status", "State") or "")

    def texts(self, keys: tuple[str, ...]) -> list[str]:
        return [str(self.part[key]) for key in keys if self.part.get(key) is not None]


def read_redfish(reply: bytes, source: Source) -> Reading:
    """Return the reading of the part that `field` names, or of the page's own part. Raises Refusal."""
    if source.refusal:
        raise Refusal(Quality.AMBIGUOUS, source.refusal)
    page = load_json(reply)
    listed = list(_listed_measurements(page))
    if listed and source.field is not None:
        found = _choose_named(listed, str(source.field), source)
    else:
        found = _choose_own(page, source)
    _refuse_idle_part(found)
    if found.value is None:
        raise Refusal(Quality.NO_VALUE, "the part gives no reading now; check it, and that the server is on")
    _refuse_beyond_ceiling(found)
    if not found.unit:
        return read_value(found.value, source)
    ranges = _physical_ranges(found.unit)
    read = read_in_stated_unit if found.is_unit_stated else read_in_known_unit
    return read(found.value, found.unit, source, ranges)


def keys_in(page: object) -> Iterator[dict[str, str]]:
    """Yield the source keys of each reading on a page."""
    listed = list(_listed_measurements(page))
    for one in listed:
        names = one.texts(_NAMES)
        namesakes = [other for other in listed if other.part is not one.part and other.texts(_NAMES) == names]
        ids = [f"{one.list_name}/{text}" for text in one.texts(_IDS)]
        for field in (ids + names if namesakes else names + ids)[:1]:
            yield {"field": field, "unit": _usual_spelling(one.unit)}
    if isinstance(page, dict):
        yield from ({"unit": _usual_spelling(one.unit)} for one in _measurements("", page))


def _usual_spelling(unit: str) -> str:
    known = meanings(unit)
    return known[0].unit.symbol if known and not known[0].power else unit


def _listed_measurements(page: object) -> Iterator[_Measurement]:
    for list_name in _LISTS:
        for part in objects_in(member(page, list_name)):
            if part.keys() != {"@odata.id"}:
                # A part that is absent may have no readings at all, and must still be found by its name.
                yield from list(_measurements(list_name, part)) or [_Measurement(list_name, part, None, "")]


def _measurements(list_name: str, part: dict[str, Any]) -> Iterator[_Measurement]:
    for path, unit in PROPERTY_UNITS.items():
        *parents, name = path.split(".")
        holder = member(part, *parents)
        if isinstance(holder, dict) and name in holder:
            yield _Measurement(list_name, part, as_figure(holder[name]), unit)
    for name, unit_name in _STATED.items():
        if name in part:
            stated = str(part.get(unit_name) or "")
            fixed = _LISTS.get(list_name) or _TYPE_UNITS.get(str(part.get("ReadingType")), "")
            if fixed and not meanings(stated):
                yield _Measurement(list_name, part, as_figure(part[name]), fixed)
            else:
                yield _Measurement(list_name, part, as_figure(part[name]), stated, is_unit_stated=True)


def _choose_own(page: object, source: Source) -> _Measurement:
    """Return the reading on a page that is about one part."""
    own = list(_measurements("", page)) if isinstance(page, dict) else []
    if not own:
        raise Unmatched(
            "the page has no reading of its own; check query, or set field to a part's name, or json",
            Quality.NO_VALUE,
        )
    return _best_of_part(_in_wanted_unit(own, source), source)


def _choose_named(listed: list[_Measurement], field: str, source: Source) -> _Measurement:
    """Return the reading of the part with this name, or else with this MemberId or serial number."""
    named = [one for one in listed if field in one.texts(_NAMES)]
    found = named or _with_id(listed, field)
    if not found:
        names = ", ".join(list(dict.fromkeys(name for one in listed for name in one.texts(_NAMES)))[:6])
        raise Unmatched(f"the page has no part {field!r}; set field to such as: {names}", Quality.NO_VALUE)
    found = _in_wanted_unit(found, source)
    if named:
        found = [one for one in found if one.state.lower() != "absent"] or found[:1]
    else:
        # Each list counts from 0. An id is meant for a part that its name does not tell from its neighbours.
        found = [one for one in found if _has_namesake(one, listed)] or found
    parts = {id(one.part): one for one in found}.values()
    if len(parts) > 1:
        ids = [f'"{one.list_name}/{text}"' for one in parts for text in one.texts(_IDS)[:1]]
        fix = f"set field to {' or '.join(ids[:4])}" if ids else "set json"
        raise Refusal(Quality.AMBIGUOUS, f"{len(parts)} parts fit {field!r}; {fix}")
    return _best_of_part(found, source)


def _with_id(listed: list[_Measurement], field: str) -> list[_Measurement]:
    return [one for one in listed if field.removeprefix(f"{one.list_name}/") in one.texts(_IDS)]


def _has_namesake(one: _Measurement, listed: list[_Measurement]) -> bool:
    neighbours = [
        other for other in listed if other.list_name == one.list_name and other.part is not one.part
    ]
    return any(other.texts(_NAMES) == one.texts(_NAMES) for other in neighbours)


def _in_wanted_unit(found: list[_Measurement], source: Source) -> list[_Measurement]:
    """Return those readings that the configured unit can stand for. Raises Refusal if there are none."""
    wanted = source.reply_unit or source.unit
    if not wanted:
        # A fan and a thermometer may share a name. Without a unit the fan is meant.
        return [one for one in found if one.list_name == "Fans"] or found
    fitting = [one for one in found if one.unit and convert(1, one.unit, wanted) is not None]
    # A fan may state no unit, but it is no thermometer.
    is_temperature = measures(wanted, "temperature")
    unstated = [one for one in found if not one.unit and not (is_temperature and one.list_name == "Fans")]
    same_text = [one for one in found if one.unit.casefold() == wanted.casefold()]
    if not (fitting or same_text or unstated):
        units = " and ".join(dict.fromkeys(_usual_spelling(one.unit) or "rpm or %" for one in found))
        raise Refusal(Quality.WRONG_UNIT, f"the part gives {units}, not {wanted!r}; set unit or reply_unit")
    return fitting or same_text or unstated


def _best_of_part(found: list[_Measurement], source: Source) -> _Measurement:
    """Return the first of one part's readings that has a value."""
    units = list(dict.fromkeys(_usual_spelling(one.unit) for one in found if one.unit))
    if len(units) > 1 and not (source.reply_unit or source.unit):
        raise Refusal(Quality.AMBIGUOUS, f"the part gives {' and '.join(units)}; set unit to one of them")
    return next((one for one in found if one.value is not None), found[0])


def _refuse_idle_part(found: _Measurement) -> None:
    state = found.state.lower()
    # Some servers take a stopped fan or a dead supply offline. Its zero is then the failure itself.
    is_critical = member(found.part, "Status", "Health") == "Critical"
    if is_critical and state != "absent" and not measures(found.unit, "temperature"):
        return
    if state in _OFF_STATES or (state not in _WORKING_STATES and not found.value):
        raise Refusal(
            Quality.NO_VALUE,
            f"the part's state is {found.state}, so it measures nothing; check it, or set field to another",
        )


def _refuse_beyond_ceiling(found: _Measurement) -> None:
    """Refuse a value above the most that the part says that it can read."""
    limits = [as_figure(value) for name, value in found.part.items() if name.startswith("UpperThreshold")]
    limits.append(as_figure(member(found.part, "Thresholds", "UpperCritical", "Reading")))
    highest_limit = max(filter(None, limits), default=0)
    for name in _CEILINGS:
        ceiling = as_figure(found.part.get(name)) or 0
        # Some servers repeat an alarm's threshold here, and a reading beyond that matters most.
        if highest_limit < ceiling < (found.value or 0):
            raise Refusal(
                Quality.NO_VALUE,
                f"{found.value:g} is above its own {name} of {ceiling:g}; check the sensor, or set json",
            )


def _physical_ranges(unit: str) -> tuple[tuple[float, float], ...]:
    if convert(1, unit, "°C") == 1:
        return EQUIPMENT_TEMPERATURES
    return ((0, math.inf),) if measures(unit, "rotation") or measures(unit, "share") else ()
