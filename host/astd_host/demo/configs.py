"""Writes each demo rack's configuration. Its addresses are a real rack's, but the test kit opens none."""

import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from astd_common.durations import DAY
from astd_common.tomlwriter import toml_text
from astd_host.demo.catalogue import INLET, QUICK_RACK, RACKS, SITES, DemoParameter, slots_of

_FIRST_CHANNEL = 101


def write_config(rack: str, folder: Path, is_history: bool = False) -> Path:
    """Write the rack's file and return its path. With `is_history`, it suits years on a virtual clock."""
    is_quick = rack == QUICK_RACK
    agent: dict[str, Any] = {"id": rack, "labels": {"site": SITES[rack]}}
    watch = "250ms" if is_quick else "1min"
    if is_history:
        agent["commit_every"] = "1y"
        # Four days and some hours, so that the readings meet every time of day.
        watch = "101h"
    tables: dict[str, Any] = {"agent": agent, "instruments": {"dmm": _meter(rack)}, "assets": {}}
    channel = _FIRST_CHANNEL
    for slot in slots_of(rack):
        parameters = {}
        for parameter in slot.parameters:
            parameters[parameter.name] = _parameter(parameter, channel, watch)
            channel += 1
            if parameter.per_degree:
                tables["signals"] = {INLET: {"instrument": "dmm", "query": "MEAS:TEMP?", "unit": "°C"}}
        tables["assets"][slot.asset] = _asset(RACKS[rack][slot.asset], is_quick) | {"parameters": parameters}
    path = folder / f"{rack}.toml"
    path.write_text(toml_text(tables), encoding="utf-8")
    return path


def _meter(rack: str) -> dict[str, Any]:
    # The length of the rack's name only serves to spread the dates over the year.
    calibration_due = datetime.fromtimestamp(time.time() + (20 + 40 * len(rack)) * DAY, UTC).date()
    address = "/dev/ttyUSB0" if rack == QUICK_RACK else "tcp://192.0.2.10:5025"
    return {"address": address, "calibration_due": calibration_due}


def _asset(asset_type: str, is_quick: bool) -> dict[str, Any]:
    keys = {"type": asset_type, "instrument": "dmm"}
    if is_quick:
        return keys | {"min_interval": "500ms", "max_interval": "4s", "lead_time": "1s"}
    keys |= {"min_interval": "1d", "max_interval": "90d", "lead_time": "14d", "must_last": "10min"}
    if asset_type == "transmitter":
        keys |= {"running": "output_power > 1", "warm_up": "10min"}
    return keys


def _parameter(parameter: DemoParameter, channel: int, watch: str) -> dict[str, Any]:
    side = "upper" if parameter.limit > parameter.nominal else "lower"
    keys: dict[str, Any] = {
        "query": f"MEAS? (@{channel})",
        "unit": parameter.unit,
        "nominal": parameter.nominal,
        side: parameter.limit,
        "expected_life": f"{parameter.life:.0f}s",
        "watch": watch,
    }
    if parameter.per_degree:
        keys["conditions"] = {INLET: 25.0}
    return keys
