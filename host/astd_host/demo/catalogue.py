"""The demo's racks, how their units wear, and what befalls each."""

import zlib
from typing import NamedTuple

from astd_common.durations import YEAR

# The standard deviation of a reading, as a share of the way from nominal to the limit.
NOISE = 0.004


class DemoParameter(NamedTuple):
    """A parameter of a type of unit."""

    name: str
    unit: str
    nominal: float
    limit: float
    # The shape of its wear, and the seconds that it usually takes to reach the limit.
    shape: str
    life: float
    # What 1 °C in the room adds to its reading.
    per_degree: float = 0.0

    def value_at(self, wear: float) -> float:
        """Return its value at a wear of 0 (new) to 1 (at the limit)."""
        return self.nominal + wear * (self.limit - self.nominal)


class DemoAsset(NamedTuple):
    """An asset of a rack."""

    rack: str
    asset: str

    @property
    def parameters(self) -> tuple[DemoParameter, ...]:
        return TYPES[RACKS[self.rack][self.asset]]

    @property
    def first_serial(self) -> str:
        """A made-up serial number for the first unit in this slot, the same in every run."""
        return f"SN{zlib.crc32(f'{self.rack}/{self.asset}'.encode()) % 100_000:05}"


TYPES = {
    "transmitter": (
        DemoParameter("laser-current", "A", 0.050, 0.055, "accelerating", 1.6 * YEAR, per_degree=0.0001),
        DemoParameter("output-power", "W", 20.0, 17.0, "linear", 3.0 * YEAR),
    ),
    "power-supply": (
        DemoParameter("ripple", "V", 0.012, 0.040, "seasonal", 1.5 * YEAR),
        DemoParameter("voltage", "V", 24.0, 22.8, "linear", 5.0 * YEAR),
    ),
    "oscillator": (DemoParameter("frequency-offset", "Hz", 0.0, 0.5, "slowing", 2.2 * YEAR),),
    "battery": (DemoParameter("resistance", "ohm", 0.018, 0.027, "wiener", 1.8 * YEAR),),
    # These two live for seconds, so that a whole wear cycle can be watched.
    "quick-laser": (DemoParameter("current", "A", 0.050, 0.055, "accelerating", 14.0),),
    "quick-supply": (DemoParameter("voltage", "V", 5.0, 4.75, "linear", 19.0),),
}

# The signal that measures the room.
INLET = "inlet"
QUICK_RACK = "bench"
# This rack loses its power, to show how silence looks.
SILENT_RACK = "relay-hill"
# This rack gets its agent today, though its units are not new.
NEW_RACK = "annex"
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
    NEW_RACK: {"ref-1": "oscillator", "ups-1": "battery"},
}
# The racks that live through years of simulated history.
OLD_RACKS = [name for name in RACKS if name not in (QUICK_RACK, NEW_RACK)]
SITES = {
    QUICK_RACK: "depot",
    "hall-a": "city",
    "hall-b": "city",
    "cal-lab": "depot",
    SILENT_RACK: "hill",
    NEW_RACK: "city",
}

# It runs one month in three, and is idle at the end.
STANDBY = DemoAsset("hall-b", "tx-2")
# A lead fell off its voltage some weeks ago, and the crew dismissed the alarm.
FALSE_ALARM = DemoAsset("hall-a", "psu-2")
# The history ends with these, so that the dashboard has one of each kind of trouble to show.
JUST_FAILED = DemoAsset("hall-b", "psu-1")
IN_THE_SHOP = DemoAsset("cal-lab", "ref-2")
JUST_DUE = DemoAsset("hall-a", "tx-2")
LEAD_IS_OFF = DemoAsset("cal-lab", "ups-1")
# A part-worn unit left the first slot some weeks ago, lay on the shelf, and is now in the second.
MOVED_FROM = DemoAsset("cal-lab", "ref-1")
MOVED_TO = DemoAsset(NEW_RACK, "ref-1")
# Its past is learnt from a file.
LEARNT = DemoAsset(NEW_RACK, "ups-1")


def slots_of(rack: str) -> list[DemoAsset]:
    return [DemoAsset(rack, asset) for asset in RACKS[rack]]
