"""Starts every part of the demo, and stops them all."""

import contextlib
import functools
import socket
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import click
from iotcore import Broker

from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import MAX_MESSAGE_BYTES
from astd_host.demo.catalogue import QUICK_RACK, RACKS
from astd_host.demo.history import DAYS, calibrations
from astd_host.demo.racks import run_rack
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

  Dashboard     {url}
  Command line  {astd} status --database {database}
  MQTT          mosquitto_sub -p {port} -t 'astd/#' -v    (this broker speaks only MQTT 3.1.1)

The quick units wear out again, and then wait for you to record their maintenance on the dashboard.
Ctrl-C stops everything."""


def run_demo(folder: Path, port: int, seconds: float, stop: threading.Event) -> None:
    """Runs until `stop` is set or `seconds` have passed."""
    ends, database, broker_port = time.monotonic() + seconds, folder / "fleet.db", free_port()
    broker = BrokerSettings(url=f"mqtt://127.0.0.1:{broker_port}", protocol="3.1.1")
    with contextlib.ExitStack() as stack:
        stack.enter_context(Broker(broker_port, listen="127.0.0.1", max_payload_size=MAX_MESSAGE_BYTES))
        url = stack.enter_context(running_dashboard(database, port, broker)).url
        store = stack.enter_context(open_store(database))
        click.echo(_OPENING.format(url=url, rack=QUICK_RACK))
        threads = stack.enter_context(ThreadPoolExecutor(len(RACKS)))
        stack.callback(stop.set)
        ready: list[str] = []
        racks = [
            threads.submit(run_rack, name, folder, broker.url, stop, functools.partial(ready.append, name))
            for name in RACKS
        ]
        story, is_closed = Story(store), False
        while not stop.wait(0.5 if is_closed else 0.05) and time.monotonic() < ends:
            for rack in filter(Future.done, racks):
                rack.result()
            if not story.is_told:
                story.go_on()
            elif not is_closed and len(ready) == len(RACKS) and _has_whole_fleet(store):
                for name in RACKS.keys() - {QUICK_RACK}:
                    for calibration in calibrations(name):
                        store.calibrations.record(calibration)
                counts = ", ".join(
                    f"{count} {status}" for status, count in store.fleet.counts().items() if count
                )
                facts = {"url": url, "astd": sys.argv[0], "database": database, "port": broker_port}
                click.echo(_CLOSING.format(years=DAYS // 365, counts=counts, **facts))
                is_closed = True


def _has_whole_fleet(store: Store) -> bool:
    counts = store.fleet.counts()
    return sum(counts.values()) == sum(map(len, RACKS.values())) and bool(counts["stale"])


def free_port(wanted: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
