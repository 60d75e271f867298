"""Starts every part of the demo, and stops them all."""

import contextlib
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from iotcore import Broker

from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import MAX_MESSAGE_BYTES
from astd_host.demo.catalogue import MOVED_FROM, OLD_RACKS, QUICK_RACK, RACKS
from astd_host.demo.history import DAYS, calibrations
from astd_host.demo.racks import DemoRacks
from astd_host.demo.story import Story
from astd_host.store import Store, open_store
from astd_host.web.server import running_dashboard

_OPENING = """\
The dashboard is at {url}

Two units on the rack "{rack}" live through years of wear in seconds. A real agent reads them over
a serial line, forecasts the wear, and sets each next check. At 100% a unit is out of tolerance.
"""
_CLOSING = """
The fleet, after {years} simulated years: {counts}.

  hall-a/tx-1    its laser current follows the room, and the agent has learnt to correct for that
  hall-b/tx-2    a standby transmitter: it reads 0 W, raises no alarm, and ages only while it runs
  hall-a/psu-2   a lead fell off some weeks ago, and the crew dismissed the false alarm
  cal-lab/ups-1  a lead is off now, so it has no reading
  annex/ups-1    watched only since today, it has a forecast from its old records (astd learn)
  annex/ref-1    the unit {serial} came from cal-lab, by way of the shelf, and brought its wear

  Dashboard     {url}
  Command line  {astd} status --database {database}
  MQTT          mosquitto_sub -p {port} -t 'astd/#' -v    (this broker speaks only MQTT 3.1.1)

The quick units wear out again, and then wait for you to record their maintenance on the dashboard.
Ctrl-C stops everything."""
_STORY_POLL_SECONDS = 0.05
_IDLE_POLL_SECONDS = 0.5


def run_demo(folder: Path, port: int, seconds: float, stop: threading.Event) -> None:
    """Run the broker, the dashboard and the racks, until `stop` is set or `seconds` have passed."""
    ends = time.monotonic() + seconds
    database = folder / "fleet.db"
    broker_port = free_port()
    broker = BrokerSettings(url=f"mqtt://127.0.0.1:{broker_port}", protocol="3.1.1")
    with contextlib.ExitStack() as stack:
        stack.enter_context(Broker(broker_port, listen="127.0.0.1", max_payload_size=MAX_MESSAGE_BYTES))
        url = stack.enter_context(running_dashboard(database, port, broker)).url
        store = stack.enter_context(open_store(database))
        click.echo(_OPENING.format(url=url, rack=QUICK_RACK))
        threads = stack.enter_context(ThreadPoolExecutor(len(RACKS)))
        stack.callback(stop.set)
        racks = DemoRacks(folder, broker.url, store, stop)
        runs = [threads.submit(racks.run, name) for name in RACKS]
        story = Story(store)
        is_summed_up = False
        while not stop.wait(_IDLE_POLL_SECONDS if is_summed_up else _STORY_POLL_SECONDS):
            if time.monotonic() >= ends:
                break
            for run in runs:
                if run.done():
                    # This raises the error that ended the rack's thread, if one did.
                    run.result()
            if not story.is_told:
                story.go_on()
            elif not is_summed_up and len(racks.ready) == len(RACKS) and _has_whole_fleet(store):
                _record_calibrations(store)
                click.echo(_summary(store, url, database, broker_port))
                is_summed_up = True


def _has_whole_fleet(store: Store) -> bool:
    """Return whether the store has every asset, and has seen the silent rack go offline."""
    counts = store.fleet.counts()
    assets = sum(len(rack) for rack in RACKS.values())
    return sum(counts.values()) == assets and counts["stale"] > 0


def _record_calibrations(store: Store) -> None:
    for rack in OLD_RACKS:
        store.calibrations.record(*calibrations(rack))


def _summary(store: Store, url: str, database: Path, broker_port: int) -> str:
    counts = [f"{count} {status}" for status, count in store.fleet.counts().items() if count]
    return _CLOSING.format(
        years=DAYS // 365,
        counts=", ".join(counts),
        serial=MOVED_FROM.first_serial,
        url=url,
        astd=sys.argv[0],
        database=database,
        port=broker_port,
    )


def free_port(wanted: int = 0) -> int:
    """Return the wanted port of 127.0.0.1 if it is free, or else any free one."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
