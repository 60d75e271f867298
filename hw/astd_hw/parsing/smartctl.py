"""Reads one figure of an ATA, NVMe or SAS disk from the output of `smartctl --json`."""

import re
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from astd_common.units import measures
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.jsonpaths import as_figure, load_json, member, objects_in
from astd_hw.parsing.numbers import possible_code
from astd_hw.parsing.values import EQUIPMENT_TEMPERATURES, configured_unit, read_in_known_unit, read_value
from astd_hw.reading import Reading
from astd_hw.refusal import Refusal, Unmatched

Attribute = dict[str, Any]

NVME_LOG = "nvme_smart_health_information_log"
# The figures that smartctl works out for a disk of any kind, by the names that `field` may give them.
SUMMARIES = {
    "temperature": ("temperature", "current"),
    "temperature_celsius": ("temperature", "current"),
    "airflow_temperature_cel": ("temperature", "current"),
    "power_on_hours": ("power_on_time", "hours"),
}
# The unit of a figure, by its name. The first that fits holds.
_UNITS = {
    r"warning_temp_time|critical_comp_time|controller_busy_time": "min",
    r"temperature(?:\.\w+|_celsius|_case|_internal)?|\w+_temperature(?:_cel)?": "°C",
    r".*_hours(?:_and_msec)?|power_on_time\.hours": "h",
    r".*percent.*|available_spare.*": "%",
}
# Attributes into whose raw value many disks pack several figures.
OFTEN_PACKED = re.compile(
    r"Command_Timeout|Spin_Up_Time|Head_Flying_Hours|Power_Loss_Cap_Test|Power_On_Hours_and_Msec|MaxAvg.*"
    r"|Thermal_Throttle.*|Airflow_Temp.*|(?:Case|Drive)_Temperature|Temperature_(?:Case|Internal)"
)
# One figure, which a note may follow: "36 (Min/Max 20/51)", or the hours of "44299h+04m+54.612s".
_ONE_FIGURE = re.compile(r"(-?[0-9]{1,20})(?: \(.*\)|h\+[0-9]+m.*)?")
_SEVERAL_COUNTS = re.compile(r"[0-9]{1,20}(?:[ /][0-9]{1,20})+")
_HIGHEST_NORMALISED = 253
_LARGEST_COUNT = 0xFFFF


def read_smartctl(reply: bytes, source: Source) -> Reading:
    """Return the reading of the figure that `field` names. Raises Refusal."""
    if source.refusal:
        raise Refusal(Quality.AMBIGUOUS, source.refusal)
    output = load_json(reply)
    name = str(source.field)
    attribute = _find_attribute(output, name)
    if attribute is None:
        value = _number_in(_find_figure(output, name), name)
        return _read_figure(value, unit_of(name), source, _has_thermometer(output))
    _refuse_damaged_table(output)
    summary = as_figure(member(output, *SUMMARIES[name.lower()])) if name.lower() in SUMMARIES else None
    if wants_normalised(source):
        return _with_old_number(_read_normalised(attribute, source), summary)
    hours = as_figure(member(output, *SUMMARIES["power_on_hours"]))
    if attribute.get("name") == "Power_On_Hours" and hours is not None:
        # smartctl knows the disks that count minutes in this attribute.
        return _read_figure(hours, "h", source)
    # ASTD 0.2.0 took the summary where there is one, and otherwise the whole raw value.
    old_number = as_figure(member(attribute, "raw", "value")) if summary is None else summary
    return _with_old_number(_read_raw(attribute, source), old_number)


def wants_normalised(source: Source) -> bool:
    """Return whether the source asks for an ATA attribute's normalised value, and not for its raw one."""
    return measures(source.reply_unit or configured_unit(source), "share")


def unit_of(name: str) -> str:
    """Return the unit of the figure or attribute with this name, or "" for a count."""
    return next((unit for names, unit in _UNITS.items() if re.fullmatch(names, name.lower())), "")


def keys_in(output: object) -> Iterator[dict[str, str]]:
    """Yield the source keys of each figure of a disk's health in smartctl's output."""
    for field in dict.fromkeys(_fields_in(output)):
        yield {"field": field, "unit": _raw_unit(field) if _find_attribute(output, field) else unit_of(field)}


def _raw_unit(name: str) -> str:
    """Return the unit of an attribute's raw value, which is no percentage, whatever its name says."""
    return unit_of(name).removeprefix("%")


def _fields_in(output: object) -> Iterator[str]:
    yield from ("temperature", "power_on_hours")
    attributes = _attributes(output)
    names = [attribute.get("name") for attribute in attributes]
    for attribute, name in zip(attributes, names, strict=True):
        yield str(name if names.count(name) == 1 else attribute.get("id"))
    for section in output if isinstance(output, dict) else ():
        if section == NVME_LOG:
            yield from (path.partition(".")[2] for path in _paths(member(output, section), section))
        elif section.startswith("scsi_"):
            yield from _paths(member(output, section), section)


def _paths(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _paths(item, f"{path}.{name}")
    else:
        yield path


def _attributes(output: object) -> list[Attribute]:
    return objects_in(member(output, "ata_smart_attributes", "table"))


def _find_attribute(output: object, name: str) -> Attribute | None:
    """Return the ATA attribute with this name or number, if there is one."""
    found = [one for one in _attributes(output) if name in (one.get("name"), str(one.get("id")))]
    if len(found) > 1:
        numbers = " or ".join(str(one.get("id")) for one in found)
        raise Refusal(Quality.AMBIGUOUS, f"{len(found)} attributes are named {name}; set field to {numbers}")
    return found[0] if found else None


def _find_figure(output: object, name: str) -> object:
    """Return a summary, an NVMe figure, or what stands at a path such as scsi_error_counter_log.read.X."""
    places = [SUMMARIES.get(name.lower()), (NVME_LOG, name), name.split(".")]
    for place in filter(None, places):
        if (figure := member(output, *place)) is not None:
            return figure
    messages = [str(one.get("string")) for one in objects_in(member(output, "smartctl", "messages"))]
    said = f" (it says: {messages[0][:200]})" if messages else ""
    raise Unmatched(
        f"smartctl shows no {name} for this disk{said}; check field, and the options in command",
        Quality.NO_VALUE,
    )


def _refuse_damaged_table(output: object) -> None:
    for message in objects_in(member(output, "smartctl", "messages")):
        if re.search(r"Attribute Data.*checksum", str(message.get("string"))):
            raise Refusal(Quality.GARBLED, "the disk's attributes fail their checksum; check its adapter")


def _number_in(figure: object, name: str) -> float:
    if isinstance(figure, dict):
        names = ", ".join(list(figure)[:8])
        raise Refusal(Quality.GARBLED, f"{name} holds {names}; add one to field, after a dot")
    value = as_figure(figure)
    if value is None:
        raise Refusal(Quality.GARBLED, f"{name} is no number; check field")
    return value


def _read_figure(value: float, unit: str, source: Source, zero_is_measured: bool = False) -> Reading:
    if not unit:
        return read_value(value, source)
    if unit != "°C":
        return read_in_known_unit(value, unit, source)
    if value == 0 and not zero_is_measured and source.no_value is None and source.sentinels:
        raise possible_code(0, "RAID volumes and adapters")
    return read_in_known_unit(value, unit, source, EQUIPMENT_TEMPERATURES)


def _read_normalised(attribute: Attribute, source: Source) -> Reading:
    value = as_figure(attribute.get("value"))
    if value is None or not 0 <= value <= _HIGHEST_NORMALISED:
        raise Refusal(Quality.NO_VALUE, "the attribute has no normalised value; set unit for its raw value")
    return read_in_known_unit(value, "%", source)


def _read_raw(attribute: Attribute, source: Source) -> Reading:
    """Read the figure that smartctl shows, which is not the raw value if that packs several."""
    name = str(attribute.get("name"))
    shown = str(member(attribute, "raw", "string") or member(attribute, "raw", "value")).strip()
    figure = _pick(shown, source.pattern) if source.pattern else _only_figure(shown)
    # For a disk that it does not know, smartctl shows the three counts of time-outs as one number.
    if figure is None or (name == "Command_Timeout" and int(figure) > _LARGEST_COUNT):
        raise Refusal(
            Quality.AMBIGUOUS,
            f"{name} holds several figures; set pattern to choose one, as '(\\d+)$' does the last, "
            'or unit = "%" for its normalised value',
            shown.encode(errors="replace"),
        )
    return _read_figure(float(figure), _raw_unit(name), source, _has_extremes(attribute))


def _has_thermometer(output: object) -> bool:
    """Return whether a disk's 0 °C is a true one. It is in NVMe, whose placeholder is 0 K."""
    thermometers = [one for one in _attributes(output) if unit_of(str(one.get("name"))) == "°C"]
    return member(output, NVME_LOG) is not None or any(map(_has_extremes, thermometers))


def _has_extremes(attribute: Attribute) -> bool:
    """Return whether an attribute has recorded other temperatures, as only a real thermometer does."""
    return re.search(r"\(.*[1-9]", str(member(attribute, "raw", "string"))) is not None


def _only_figure(shown: str) -> str | None:
    if found := _ONE_FIGURE.fullmatch(shown):
        return found[1]
    counts = set(re.split("[ /]", shown)) if _SEVERAL_COUNTS.fullmatch(shown) else set()
    return counts.pop() if len(counts) == 1 else None


def _pick(shown: str, pattern: str) -> str | None:
    found = re.search(pattern, shown)
    taken = found and found[found.re.groupindex.get("value", min(1, found.re.groups))]
    return taken if taken and re.fullmatch(r"-?[0-9]{1,20}", taken) else None


def _with_old_number(reading: Reading, old_number: float | None) -> Reading:
    if old_number is None:
        return reading
    return replace(reading, unconverted=None if old_number == reading.value else old_number)
