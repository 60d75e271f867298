"""Starts every part of the demo, and stops them all."""

import contextlib
import functools
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
from iotcore import Broker

from astd_agent.store.archive import Archive
from astd_common.errors import AstdError
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import MAX_MESSAGE_BYTES, AgentStatus
from astd_host.demo.catalogue import QUICK_RACK, RACKS, SILENT_RACK
from astd_host.demo.history import DAYS, calibrations, live_through_history
from astd_host.demo.racks import Rack, WearingUnit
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

  Dashboard     {url}
  Command line  {astd} status --database {database}
  MQTT          mosquitto_sub -p {port} -t 'astd/#' -v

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
        fleet = _Fleet(folder, broker.url, store, stack.enter_context(contextlib.ExitStack()), stop)
        click.echo(_OPENING.format(url=url, rack=QUICK_RACK))
        fleet.start_quick_rack()
        history = stack.enter_context(ThreadPoolExecutor(1)).submit(fleet.start_other_racks)
        stack.callback(stop.set)
        story, is_closed = Story(store), False
        while not stop.wait(0.5 if is_closed else 0.05) and time.monotonic() < ends:
            fleet.raise_if_an_agent_ended()
            if history.done():
                history.result()
            if not story.is_told:
                story.go_on()
            elif not is_closed and history.done() and len(store.fleet.agents()) == len(RACKS):
                counts = ", ".join(
                    f"{count} {status}" for status, count in store.fleet.counts().items() if count
                )
                facts = {"url": url, "astd": sys.argv[0], "database": database, "port": broker_port}
                click.echo(_CLOSING.format(years=DAYS // 365, counts=counts, **facts))
                is_closed = True


def free_port(wanted: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class _Fleet:
    def __init__(
        self, folder: Path, broker: str, store: Store, stack: contextlib.ExitStack, stop: threading.Event
    ) -> None:
        self._folder, self._broker, self._store, self._stack, self._stop = folder, broker, store, stack, stop
        self._agents: dict[Path, subprocess.Popen[bytes]] = {}
        self._obeyed: set[str] = set()

    def start_quick_rack(self) -> None:
        rack = Rack(QUICK_RACK, self._folder)
        rack.switch_on(self._stack)
        self._start_agent(rack)

    def start_other_racks(self) -> None:
        for name in [name for name in RACKS if name != QUICK_RACK]:
            rack = Rack(name, self._folder)
            live_through_history(rack, self._stack, self._stop)
            if self._stop.is_set():
                return
            if name == SILENT_RACK:
                with Archive(rack.database) as archive:
                    self._store.feed(*archive.batches(), *archive.states())
                self._store.feed(AgentStatus(agent=name, status="offline"))
            else:
                self._start_agent(rack)
            for calibration in calibrations(name):
                self._store.calibrations.record(calibration)

    def raise_if_an_agent_ended(self) -> None:
        for log, agent in list(self._agents.items()):
            # Ctrl-C reaches the agents too, and may end one before it is noticed here.
            if agent.poll() is not None and not self._stop.wait(1):
                raise AstdError(f"an agent of the demo ended:\n{log.read_text(errors='replace')[-2000:]}")

    def _start_agent(self, rack: Rack) -> None:
        rack.configure(self._broker)
        rack.before_reading = functools.partial(self._do_recorded_work, rack.name)
        log = rack.config_path.with_suffix(".log")
        program = [sys.executable, "-P", "-c", "from astd_agent.cli import main; main()"]
        with log.open("wb") as file:
            command = [*program, "run", "--config", str(rack.config_path)]
            self._agents[log] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        self._stack.callback(_end, self._agents[log])

    def _do_recorded_work(self, rack: str, unit: WearingUnit) -> None:
        """A maintenance that someone records has been done by the time that the agent looks."""
        for queued in self._store.commands.recent(agent=rack, asset=unit.name, limit=5):
            is_work = queued.kind == "maintained" and not getattr(queued.command, "begin", False)
            if is_work and queued.id not in self._obeyed:
                self._obeyed.add(queued.id)
                unit.renew()


def _end(agent: "subprocess.Popen[bytes]") -> None:
    agent.terminate()
    try:
        agent.wait(10)
    except subprocess.TimeoutExpired:
        agent.kill()
        agent.wait()
