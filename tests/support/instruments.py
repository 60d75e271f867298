"""Connecting to simulated instruments in a few words."""

import contextlib
from pathlib import Path

from astd_hw.instrument import build_instruments
from astd_hw.settings import parse_instrument, parse_source
from astd_hw.sim.servers import PtyServer, TcpServer
from support.processes import wait_for

LINKS = ("tcp", "pty")
# Long enough that a loaded machine never makes a healthy reply late.
PATIENT = "20s"
_KEYS = {str: "query", int: "register"}


def serve(device, link, folder):
    return TcpServer(device) if link == "tcp" else PtyServer(device, Path(folder) / "tty")


class Meter:
    """An instrument whose sources are written as a query, a register or a table."""

    def __init__(self, instrument):
        self.instrument = instrument

    def read(self, *sources):
        tables = [one if isinstance(one, dict) else {_KEYS[type(one)]: one} for one in sources]
        return self.instrument.read([parse_source(table, self.instrument.settings) for table in tables])

    def values(self, *sources):
        """Each reading's value if it is good, and otherwise its quality."""
        return [one.value if one.quality == "good" else one.quality for one in self.read(*sources)]

    def heals(self, expected):
        """Reads until each query or register gives its value in `expected`; no other may come on the way."""

        def all_right():
            found = self.values(*expected)
            for value, right in zip(found, expected.values(), strict=True):
                assert isinstance(value, str) or value == right, f"took {found} for {expected}"
            return found == list(expected.values())

        wait_for(all_right, "right readings")

    def refuses(self, source, fix):
        """The first refusal that mentions `fix`. A loaded machine may put plain time-outs before it."""

        def refusal():
            (reading,) = self.read(source)
            assert reading.value is None
            return fix in reading.detail and reading.quality != "offline" and reading

        return wait_for(refusal, f"a refusal with {fix}")


@contextlib.contextmanager
def meters(**tables):
    settings = {
        name: parse_instrument({"timeout": PATIENT, **table}, Path()) for name, table in tables.items()
    }
    instruments = build_instruments(settings)
    try:
        yield [Meter(instrument) for instrument in instruments.values()]
    finally:
        for instrument in instruments.values():
            instrument.close()


@contextlib.contextmanager
def meter(address, **keys):
    with meters(only={"address": address, **keys}) as (only,):
        yield only


class Script:
    """An instrument that is a function from each line that it hears to the bytes that it sends."""

    def __init__(self, answer):
        self.answer = answer

    def serve(self, wire):
        pending = b""
        while True:
            *lines, pending = (
                (pending + wire.receive()).replace(b"\r", b"\n").replace(b"\0", b"\n").split(b"\n")
            )
            for line in filter(None, lines):
                wire.send(self.answer(line.decode()) or b"")
