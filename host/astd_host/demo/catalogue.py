"""The demo's racks, and how their units wear."""

from typing import NamedTuple

from astd_common.durations import YEAR


class Gauge(NamedTuple):
    """A determining parameter, and its usual life in seconds, and what 1 °C in the room adds to it."""

    name: str
    unit: str
    nominal: float
    limit: float
    shape: str
    life: float
    per_degree: float = 0.0


TYPES = {
    "transmitter": (
        Gauge("laser-current", "A", 0.050, 0.055, "accelerating", 1.6 * YEAR, per_degree=0.0001),
        Gauge("output-power", "W", 20.0, 17.0, "linear", 3.0 * YEAR),
    ),
    "power-supply": (
        Gauge("ripple", "V", 0.012, 0.040, "seasonal", 1.5 * YEAR),
        Gauge("voltage", "V", 24.0, 22.8, "linear", 5.0 * YEAR),
    ),
    "oscillator": (Gauge("frequency-offset", "Hz", 0.0, 0.5, "slowing", 2.2 * YEAR),),
    "battery": (Gauge("resistance", "ohm", 0.018, 0.027, "wiener", 1.8 * YEAR),),
    # These two live for seconds, so that a whole wear cycle can be watched.
    "quick-laser": (Gauge("current", "A", 0.050, 0.055, "accelerating", 14.0),),
    "quick-supply": (Gauge("voltage", "V", 5.0, 4.75, "linear", 19.0),),
}

INLET = "inlet"
QUICK_RACK = "bench"
# This rack loses its power, to show how silence looks.
SILENT_RACK = "relay-hill"
RACKS = {
    QUICK_RACK: {"laser": "quick-laser", "supply": "quick-supply"},
    "hall-a": {
        "tx-1": "transmitter",
        "tx-2": "transmitter",
        "psu-1": "power-supply",
        "psu-2": "power-supply",
        "ref-1": "oscillator",
    },
    "hall-b": {
        "tx-1": "transmitter",
        "tx-2": "transmitter",
        "psu-1": "power-supply",
        "ups-1": "battery",
    },
    "cal-lab": {"ref-1": "oscillator", "ref-2": "oscillator", "psu-1": "power-supply", "ups-1": "battery"},
    SILENT_RACK: {"tx-1": "transmitter", "ups-1": "battery"},
}
SITES = {QUICK_RACK: "depot", "hall-a": "city", "hall-b": "city", "cal-lab": "depot", SILENT_RACK: "hill"}

# It runs one month in three, and is idle at the end.
STANDBY = ("hall-b", "tx-2")
# A lead fell off its voltage some weeks ago, and the crew dismissed the alarm.
FALSE_ALARM = ("hall-a", "psu-2")
# The history ends with these, so that the dashboard has one of each kind of trouble to show.
JUST_FAILED = ("hall-b", "psu-1")
IN_THE_SHOP = ("cal-lab", "ref-2")
JUST_DUE = ("hall-a", "tx-2")
LEAD_IS_OFF = ("cal-lab", "ups-1")
