"""The profile redfish."""

import json
from pathlib import Path

import pytest

from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import parse_instrument, parse_source

SERVER = parse_instrument({"profile": "redfish", "address": "http://127.0.0.1"}, Path())


def part(name, state="Enabled", health="OK", **properties):
    return {"Name": name, "Status": {"State": state, "Health": health}, **properties}


THERMAL = {
    "Fans": [
        {"FanName": "Old", "CurrentReading": 19, "Units": "Percent"},
        part("Rear", MemberId="0", Reading=4100, ReadingUnits="RPM"),
        part("Stopped", Reading=0, ReadingUnits="RPM", MinReadingRange=600),
        part("Dead", "UnavailableOffline", "Critical", Reading=0, ReadingUnits="RPM"),
        part("Spare", "StandbySpare", Reading=0, ReadingUnits="RPM"),
    ],
    "Temperatures": [
        part("Rear", MemberId="0", ReadingCelsius=35),
        part("Cold", ReadingCelsius=0),
        part("CPU 2", "Disabled", ReadingCelsius=0),
        part("GPU", "StandbyOffline", ReadingCelsius=0),
        part("Booting", "Starting", ReadingCelsius=0),
        part("Code", ReadingCelsius=-128),
        part("Beyond", ReadingCelsius=127, MaxReadingRangeTemp=100, UpperThresholdCritical=80),
        part("Hot", ReadingCelsius=51, MaxReadingRangeTemp=47, UpperThresholdCritical=47),
    ],
}
POWER = {
    "PowerControl": [{"MemberId": "0", "PowerConsumedWatts": 700}],
    "PowerSupplies": [
        part("Supply", MemberId="0", LastPowerOutputWatts=310, LineInputVoltage=229),
        part("Supply", "StandbySpare", MemberId="1", LastPowerOutputWatts=12, LineInputVoltage=231),
    ],
}


@pytest.mark.parametrize(
    ("page", "keys", "expected"),
    [
        (THERMAL, {"field": "Old", "unit": "%"}, 19),
        (THERMAL, {"field": "Rear", "unit": "rpm"}, 4100),
        (THERMAL, {"field": "Rear", "unit": "°F"}, 95),
        (THERMAL, {"field": "0", "unit": "°C"}, 35),
        (THERMAL, {"field": "Stopped", "unit": "rpm"}, 0),
        (THERMAL, {"field": "Dead", "unit": "rpm"}, 0),
        (THERMAL, {"field": "Spare", "unit": "rpm"}, "no-value"),
        (THERMAL, {"field": "Cold", "unit": "°C"}, 0),
        (THERMAL, {"field": "CPU 2", "unit": "°C"}, "no-value"),
        (THERMAL, {"field": "GPU", "unit": "°C"}, "no-value"),
        (THERMAL, {"field": "Booting", "unit": "°C"}, "no-value"),
        (THERMAL, {"field": "Code", "unit": "°C"}, "no-value"),
        (THERMAL, {"field": "Beyond", "unit": "°C"}, "no-value"),
        (THERMAL, {"field": "Hot", "unit": "°C"}, 51),
        (THERMAL, {"field": "Cold", "unit": "rpm"}, "wrong-unit"),
        (THERMAL, {"field": "Front", "unit": "rpm"}, "no-value"),
        (POWER, {"field": "Supply", "unit": "W"}, "ambiguous"),
        (POWER, {"field": "0", "unit": "kW"}, 0.31),
        (POWER, {"field": 1, "unit": "V"}, 231),
        (POWER, {"field": "PowerControl/0", "unit": "W"}, 700),
        (POWER, {"field": "1"}, "ambiguous"),
        (part("S", Reading=2400, ReadingUnits="{rev}/min"), {"unit": "rpm"}, 2400),
        (part("S", Reading=3.5, ReadingUnits="kW.h"), {"unit": "Wh"}, 3500),
        (part("S", Reading=3.5, ReadingUnits="m/s"), {"unit": "m/s"}, 3.5),
        (part("S", Reading=3.5, ReadingUnits="A"), {"unit": "V"}, "wrong-unit"),
        (part("S", Reading=3.5, ReadingType="Current"), {"unit": "V"}, "wrong-unit"),
        (part("S", Reading=3.5, ReadingUnits="A"), {"unit": "mA", "scale": 1000}, "ambiguous"),
        (part("S", Reading=None, ReadingUnits="A"), {"unit": "A"}, "no-value"),
        ({"TemperatureReadingsCelsius": [{"DeviceName": "Inlet", "Reading": 19}]}, {"field": "Inlet"}, 19),
    ],
    ids=lambda value: "" if isinstance(value, dict) and len(str(value)) > 60 else str(value),
)
def test_a_part_is_read_by_its_name_unit_and_state(page, keys, expected):
    reading = parse_reply(json.dumps(page).encode(), parse_source({"query": "/page", **keys}, SERVER))
    assert (reading.quality if reading.value is None else reading.value) == expected
