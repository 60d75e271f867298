"""The profiles against real devices' files: how many values are read right, refused, or wrong.

DEVICES names a folder, which is searched for three kinds of file:

- outputs of `smartctl --json`, as in the tests of Scrutiny and smartctl_exporter;
- Redfish pages, as in DMTF's mockups;
- LibreNMS's SNMP walks, snmpsim/NAME.snmprec, each with data/NAME.json, which holds the values it stands for.

Each file is served as its device would serve it, and read as the agent reads. --list names each miss.
"""

import contextlib
import json
import math
import os
import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from support.figures import Figures
from support.instruments import meter
from support.snmp_device import OddDevice, number, serving
from support.sources import web_server

UPS_MIB = "1.3.6.1.2.1.33."
# The tables of its input, output and bypass, which allow no negative number.
UPS_LINES = tuple(f"{UPS_MIB}1.{table}." for table in (3, 4, 5))
SENSOR_MIBS = ("1.3.6.1.2.1.99.1.1.1.4.", "1.3.6.1.4.1.9.9.91.1.1.1.1.4.")
# LibreNMS passes on some figures that no device can mean, such as -3276.8 °C. So each of its classes of
# sensor has here its unit, and the lowest and highest figure that counts as sound.
LIBRENMS_CLASSES = {
    "temperature": ("°C", -100, 200),
    "voltage": ("V", -1000, 1000),
    "current": ("A", -2000, 2000),
    "power": ("W", 0, math.inf),
    "frequency": ("Hz", 10, math.inf),
    "dbm": ("dBm", -100, 50),
    "fanspeed": ("rpm", 0, math.inf),
    "runtime": ("min", 0, math.inf),
    "charge": ("%", 0, 100),
    "load": ("%", 0, 200),
}
# What such walks hold where a sensor is missing.
SNMP_CODES = (number(65535), number(2**32 - 1), number(-32768), number(-(10**9)), "")
REDFISH_LISTS = {
    "Fans": [("Reading", None), ("CurrentReading", None), ("ReadingRPM", "rpm")],
    "Temperatures": [("ReadingCelsius", "°C")],
    "Voltages": [("ReadingVolts", "V")],
    "PowerSupplies": [("LineInputVoltage", "V"), ("LastPowerOutputWatts", "W")],
    "PowerControl": [("PowerConsumedWatts", "W")],
}
REDFISH_PAGES = {
    "Fan": [("SpeedPercent", "Reading", "%"), ("SpeedPercent", "SpeedRPM", "rpm")],
    "PowerSupplyMetrics": [
        ("InputVoltage", "Reading", "V"),
        ("InputCurrentAmps", "Reading", "A"),
        ("OutputPowerWatts", "Reading", "W"),
    ],
}


class Shown(NamedTuple):
    """The keys that read a value, and the figure that the file shows: None if it shows no single one."""

    keys: dict
    figure: float | None
    is_sound: bool = True


def disk_values(output):
    attributes = output.get("ata_smart_attributes", {}).get("table", [])
    names = Counter(attribute["name"] for attribute in attributes)
    for attribute in attributes:
        name, text = attribute["name"], attribute["raw"]["string"]
        field = name if names[name] == 1 else attribute["id"]
        counts = set(re.findall(r"\d+", re.split(r" \(|h\+", text)[0]))
        figure = int(counts.pop()) if len(counts) == 1 else None
        if name == "Power_On_Hours":
            figure = output.get("power_on_time", {}).get("hours", figure)
        yield Shown({"field": field}, figure)
        yield Shown({"field": field, "unit": "%"}, attribute["value"])
    if "current" in output.get("temperature", {}):
        celsius = output["temperature"]["current"] or None
        yield Shown({"field": "temperature", "unit": "°C"}, celsius)
        yield Shown({"field": "temperature", "unit": "°F"}, celsius and celsius * 1.8 + 32)
    for name, figure in output.get("nvme_smart_health_information_log", {}).items():
        if isinstance(figure, int):
            yield Shown({"field": name}, figure)
    if "scsi_grown_defect_list" in output:
        yield Shown({"field": "scsi_grown_defect_list"}, output["scsi_grown_defect_list"])
    for kind, counts in output.get("scsi_error_counter_log", {}).items():
        field = f"scsi_error_counter_log.{kind}.total_uncorrected_errors"
        yield Shown({"field": field}, counts["total_uncorrected_errors"])


def redfish_values(page):
    def shown(part, figure, **keys):
        is_enabled = part.get("Status", {}).get("State", "Enabled") == "Enabled"
        return Shown({"query": "/page", **keys}, figure if is_enabled else None)

    for list_name, readings in REDFISH_LISTS.items():
        parts = page[list_name] if isinstance(page.get(list_name), list) else []
        names = [part.get("Name") or part.get("FanName") for part in parts]
        for part, name in zip(parts, names, strict=True):
            field = name if name and names.count(name) == 1 else f"{list_name}/{part.get('MemberId')}"
            for key, unit in readings:
                if key in part:
                    unit = unit or {"RPM": "rpm", "Percent": "%"}[part.get("ReadingUnits") or part["Units"]]
                    figure = (part.get("PowerOutputWatts") if unit == "W" else None) or part[key]
                    yield shown(part, figure, field=field, unit=unit)
    kind = page["@odata.type"].rpartition(".")[2]
    if kind == "Sensor" and "Reading" in page:
        unit = page.get("ReadingUnits") or ""
        yield shown(page, page["Reading"], unit={"Cel": "°C", "degrees": "°C", "kW.h": "kWh"}.get(unit, unit))
    for holder, key, unit in REDFISH_PAGES.get(kind, ()):
        if key in page.get(holder, {}):
            yield shown(page, page[holder][key], unit=unit)


def walk_objects(walk):
    objects = {}
    for line in walk.read_text(errors="replace").splitlines():
        oid, _, rest = line.partition("|")
        tag, _, text = rest.partition("|")
        if oid.startswith((UPS_MIB, *(mib.removesuffix("4.") for mib in SENSOR_MIBS))):
            is_number = tag in ("2", "65", "66", "67") and re.fullmatch(r"-?\d+", text)
            objects[oid] = number(int(text), int(tag)) if is_number else text
    return objects


def walk_values(expected, objects):
    for sensor in ((expected.get("sensors") or {}).get("discovery") or {}).get("sensors", []):
        oid = sensor["sensor_oid"].lstrip(".")
        figure = sensor["sensor_current"]
        if sensor["sensor_class"] in LIBRENMS_CLASSES and oid in objects and figure is not None:
            unit, lowest, highest = LIBRENMS_CLASSES[sensor["sensor_class"]]
            is_code = objects[oid] in SNMP_CODES or (oid.startswith(UPS_LINES) and objects[oid] == number(-1))
            is_possible = lowest <= figure <= highest or (figure == 0 and unit == "Hz")
            yield Shown({"query": oid, "unit": unit}, figure, is_sound=is_possible and not is_code)


def cases(folder):
    """Yields each file's kind, its path, what it shows, and the readings of that."""
    for path in sorted(folder.rglob("*.json")):
        with contextlib.suppress(ValueError):
            document = json.loads(path.read_bytes())
            walk = path.parent.parent / "snmpsim" / f"{path.stem}.snmprec"
            if walk.is_file():
                yield from walk_cases(walk, document)
            elif "smartctl" in document and (shown := list(disk_values(document))):
                with meter("", profile="smartctl", command=["cat", str(path)]) as disk:
                    yield "smartctl", path, shown, disk.read(*(one.keys for one in shown))
            elif "@odata.type" in document and (shown := list(redfish_values(document))):
                with (
                    web_server({"/page": (200, {}, path.read_bytes())}) as (address, _),
                    meter(address, profile="redfish") as server,
                ):
                    yield "Redfish", path, shown, server.read(*(one.keys for one in shown))


def walk_cases(walk, expected):
    objects = walk_objects(walk)
    values = list(walk_values(expected, objects))
    for profile, subtrees in (("ups-mib", UPS_MIB), ("entity-sensor-mib", SENSOR_MIBS)):
        if shown := [one for one in values if one.keys["query"].startswith(subtrees)]:
            with serving(OddDevice(objects)) as address, meter(address, profile=profile) as device:
                yield profile, walk, shown, device.read(*(one.keys for one in shown))


def outcome(shown, reading):
    is_sound = shown.is_sound and shown.figure is not None
    if reading.quality != "good":
        return "refused" if is_sound else "rightly refused"
    if shown.figure is None:
        return "wrong"
    # LibreNMS rounds its figures.
    agrees = math.isclose(reading.value, shown.figure, rel_tol=1e-4, abs_tol=1e-3)
    if is_sound:
        return "right" if agrees else "wrong"
    return "wrong" if agrees else "undecided"


def report(figures, title, count, most_refused=None):
    sound = count["right"] + count["refused"] + count["wrong"]
    figures.report(f"{title}, {count['files']} files: read right", count["right"])
    figures.report("  unsound, and refused", count["rightly refused"])
    figures.report("  read otherwise than a figure that is itself impossible", count["undecided"])
    share = 100 * count["refused"] / sound
    figures.report(f"  sound, and refused: {count['refused']}", share, "%", at_most=most_refused)
    figures.report("  wrong", count["wrong"], at_most=0)


def main():
    figures = Figures("Real devices' files")
    if not (folder := os.environ.get("DEVICES")):
        print("  not run: DEVICES names no folder")
        return 0
    counts = {}
    for kind, path, values, readings in cases(Path(folder)):
        count = counts.setdefault(kind, Counter())
        count["files"] += 1
        for shown, reading in zip(values, readings, strict=True):
            found = outcome(shown, reading)
            count[found] += 1
            if "--list" in sys.argv and found in ("wrong", "refused", "undecided"):
                print(
                    found, path.relative_to(folder), shown.keys, shown.figure, reading.value, reading.detail
                )
    if not counts:
        print(f"  {folder} holds no such files")
        return 1
    for kind, count in counts.items():
        report(figures, kind, count)
    report(figures, "all", sum(counts.values(), Counter()), most_refused=1)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
