"""Each demo rack's configuration, and its life through the test kit: years of history, then the present."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, LONGEST
from astd_common.tomlwriter import toml_text
from astd_host.demo.catalogue import INLET, QUICK_RACK, RACKS, SILENT_RACK, SITES, TYPES, Gauge
from astd_host.demo.history import DAYS, NOISE, live_through_history

# One rack at a time lives through its years, so that the first of them soon shows on the dashboard.
_HISTORY_TURN = threading.Lock()


def run_rack(
    name: str, folder: Path, broker: str, stop: threading.Event, on_ready: Callable[[], None]
) -> None:
    """Runs until `stop` is set. Calls `on_ready` once the rack is in the present, and has sent its past."""
    is_quick = name == QUICK_RACK
    start = datetime.fromtimestamp(time.time() - (0 if is_quick else DAYS * DAY + 60), UTC)
    config = _write_config(name, folder, is_history=not is_quick)
    with SimulatedRack(config, start=start, broker={"url": broker, "protocol": "3.1.1"}) as rack:
        if is_quick:
            for asset, gauge in _gauges(name):
                rack.wear(f"{asset}/{gauge.name}", gauge.life, gauge.shape, noise=NOISE)
        else:
            rack.cut_link()
            with _HISTORY_TURN:
                live_through_history(rack, stop)
        if stop.is_set():
            return
        rack.restart(_write_config(name, folder, is_history=False), real_clock=True)
        rack.restore_link()
        if name == SILENT_RACK:
            rack.cut_power()
        on_ready()
        if is_quick:
            _wait_for_the_crew(rack, stop)
        elif name != SILENT_RACK:
            rack.run(LONGEST, until=stop.is_set)


def _wait_for_the_crew(rack: SimulatedRack, stop: threading.Event) -> None:
    """A quick unit that falls due wears no further until its maintenance, lest it fail at once."""

    def due() -> set[str]:
        return {alert["asset"] for alert in rack.alerts() if alert["kind"] == "maintenance-due"}

    waiting: set[str] = set()
    while rack.run(LONGEST, until=lambda: stop.is_set() or due() != waiting) and not stop.is_set():
        for asset in due() - waiting:
            for name, parameter in rack.state(asset)["parameters"].items():
                rack.set(f"{asset}/{name}", parameter["value"])
        waiting.clear()
        waiting.update(due())


def _gauges(rack: str) -> list[tuple[str, Gauge]]:
    return [(asset, gauge) for asset, kind in RACKS[rack].items() for gauge in TYPES[kind]]


def _write_config(name: str, folder: Path, is_history: bool) -> Path:
    """The addresses are as a real rack would have them. The test kit opens none."""
    is_quick = name == QUICK_RACK
    calibration = datetime.fromtimestamp(time.time() + (20 + 40 * len(name)) * DAY, UTC).date()
    address = "/dev/ttyUSB0" if is_quick else "tcp://192.0.2.10:5025"
    tables: dict[str, Any] = {
        "agent": {"id": name, "labels": {"site": SITES[name]}}
        | ({"commit_every": "1y"} if is_history else {}),
        "instruments": {"dmm": {"address": address, "calibration_due": calibration}},
        "assets": {asset: _asset(kind, is_quick) for asset, kind in RACKS[name].items()},
    }
    # The years are read every four days and some hours, so that the readings meet every time of day.
    watch = "250ms" if is_quick else "101h" if is_history else "1min"
    for channel, (asset, gauge) in enumerate(_gauges(name), 101):
        keys = tables["assets"][asset].setdefault("parameters", {})[gauge.name] = {
            "query": f"MEAS? (@{channel})",
            "unit": gauge.unit,
            "nominal": gauge.nominal,
            "upper" if gauge.limit > gauge.nominal else "lower": gauge.limit,
            "expected_life": f"{gauge.life:.0f}s",
            "watch": watch,
        }
        if gauge.per_degree:
            keys["conditions"] = {INLET: 25.0}
            tables["signals"] = {INLET: {"instrument": "dmm", "query": "MEAS:TEMP?", "unit": "°C"}}
    path = folder / f"{name}.toml"
    path.write_text(toml_text(tables), encoding="utf-8")
    return path


def _asset(kind: str, is_quick: bool) -> dict[str, Any]:
    keys = {"type": kind, "instrument": "dmm"}
    if is_quick:
        return keys | {"min_interval": "500ms", "max_interval": "4s", "lead_time": "1s"}
    keys |= {"min_interval": "1d", "max_interval": "90d", "lead_time": "14d", "must_last": "10min"}
    return keys | ({"running": "output_power > 1", "warm_up": "10min"} if kind == "transmitter" else {})
