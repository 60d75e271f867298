"""How fast the test kit runs a rack, against the same queries asked bare of the same simulated meter."""

import socket
import sys
import tempfile
import time
from pathlib import Path

from astd_agent.testing import SimulatedRack
from astd_common.durations import DAY, HOUR, YEAR
from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.figures import Figures
from support.rack import parameter, write_config

QUERIES = 2 * round(3 * YEAR / (6 * HOUR))
TIME_OUTS = 200


def rack_of(folder, watch):
    amps = {"assets.psu.parameters.amps": parameter(query="MEAS:CURR:DC?", watch=watch)}
    return SimulatedRack(
        write_config(Path(folder), "tcp://192.0.2.1:5025", volts={"watch": watch}, more=amps)
    )


def seconds_for(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def wearing(folder, watch, seconds, thinned_to=None):
    """One parameter wears out once, and is maintained at its alert."""
    with rack_of(folder, watch) as rack:
        rack.wear("psu/volts", life=0.7 * seconds, drift="accelerating")
        assert rack.run(seconds, until="maintenance-due", watch=thinned_to)
        rack.maintained("psu")
        rack.run(seconds - rack.elapsed, watch=thinned_to)


def left_failed(folder):
    with rack_of(folder, "6h") as rack:
        rack.set("psu/volts", 8)
        rack.run("30d")


def bare_queries():
    with (
        TcpServer(Device({"A?": lambda: 5.0}), port=0) as server,
        socket.create_connection(("127.0.0.1", server.port)) as link,
    ):
        for _ in range(QUERIES):
            link.sendall(b"A?\n")
            assert link.recv(100)


def seconds_a_time_out(folder):
    with rack_of(folder, "1min") as rack:
        rack.fault("dmm", "silent")
        seconds = seconds_for(lambda: rack.run(TIME_OUTS * 60))
        count = sum(
            it["quality"] == "timeout" for name in ("volts", "amps") for it in rack.readings(f"psu/{name}")
        )
    return seconds / count


def main():
    figures = Figures("The test kit")
    with tempfile.TemporaryDirectory() as folder:
        years = seconds_for(lambda: wearing(folder, "6h", 3 * YEAR))
        figures.report("Three years of two parameters watched every 6 h", years, "s", at_most=5)
        figures.report("  against the same queries with no agent", years / seconds_for(bare_queries), "times")
        figures.report(
            "A time-out of 10 s, with all else of its round",
            1000 * seconds_a_time_out(folder),
            "ms",
            at_most=5,
        )
        figures.report(
            "A week watched every minute", seconds_for(lambda: wearing(folder, "1min", 7 * DAY)), "s"
        )
        thinned = seconds_for(lambda: wearing(folder, "1min", YEAR, thinned_to="6h"))
        figures.report("A year of that watch, thinned to 6 h", thinned, "s")
        failed = seconds_for(lambda: left_failed(folder))
        figures.report("A month of a failed unit, which is checked every hour", failed, "s")
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
