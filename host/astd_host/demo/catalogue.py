"""The demo's racks, and how their units wear."""

from typing import NamedTuple

from astd_common.durations import YEAR


class Gauge(NamedTuple):
    """A determining parameter, and its usual life in seconds."""

    name: str
    unit: str
    nominal: float
    limit: float
    shape: str
    life: float


TYPES = {
    "transmitter": (
        Gauge("laser-current", "A", 0.050, 0.055, "accelerating", 1.6 * YEAR),
        Gauge("output-power", "W", 20.0, 17.0, "linear", 3.0 * YEAR),
    ),
    "power-supply": (Gauge("ripple", "V", 0.012, 0.040, "seasonal", 1.5 * YEAR),),
    "oscillator": (Gauge("frequency-offset", "Hz", 0.0, 0.5, "slowing", 2.2 * YEAR),),
    "battery": (Gauge("resistance", "ohm", 0.018, 0.027, "wiener", 1.8 * YEAR),),
    # These two live for seconds, so that a whole wear cycle can be watched.
    "quick-laser": (Gauge("current", "A", 0.050, 0.055, "accelerating", 14.0),),
    "quick-supply": (Gauge("voltage", "V", 5.0, 4.75, "linear", 19.0),),
}

QUICK_RACK = "bench"
# This rack's agent is never started, to show how silence looks.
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

# The history ends with these, so that the dashboard has one of each kind of trouble to show.
JUST_FAILED = ("hall-b", "psu-1")
IN_THE_SHOP = ("cal-lab", "ref-2")
JUST_DUE = ("hall-a", "tx-2")
