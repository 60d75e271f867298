"""A simulated Prologix adapter with instruments on its GPIB bus."""

import re
from collections import deque
from collections.abc import Mapping

from astd_hw.sim.device import Device
from astd_hw.sim.faults import Fault
from astd_hw.sim.servers import Wire

_LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)


class Prologix:
    """The adapter. As on a real bus, a reply waits in its instrument until that is told to talk."""

    def __init__(self, devices: Mapping[int, Device]) -> None:
        self.settings = {"mode": 0, "auto": 1, "savecfg": 1, "addr": 0, "read_tmo_ms": 500}
        self.eeprom_writes = 0
        self._devices = devices
        self._outputs: dict[int, deque[tuple[float, bytes]]] = {address: deque() for address in devices}

    def serve(self, wire: Wire) -> None:
        pending = b""
        while True:
            pending = pending[-4096:] + wire.receive()
            while line := _LINE.match(pending):
                pending = pending[line.end() :]
                if line[1].startswith(b"++"):
                    self._obey(line[1][2:].decode("latin-1"), wire)
                elif line[1] and self.settings["mode"] == 1:
                    self._pass_on(re.sub(rb"\x1b(.)|\+", rb"\1", line[1], flags=re.DOTALL), wire)

    def _obey(self, command: str, wire: Wire) -> None:
        name, _, argument = command.partition(" ")
        if name == "read":
            self._let_talk(wire)
        elif name == "clr":
            self._outputs.get(self.settings["addr"], deque()).clear()
        elif argument.isdecimal():
            self.settings[name] = int(argument)
            self.eeprom_writes += self.settings["savecfg"]

    def _pass_on(self, data: bytes, wire: Wire) -> None:
        address = self.settings["addr"]
        if address not in self._devices:
            return
        reply, fault = self._devices[address].answer(data.decode("latin-1").strip())
        if reply:
            self._outputs[address].append(
                (wire.timer.now() + (fault.delay if fault.kind == "late" else 0), reply)
            )
        if fault.kind == "hang-up":
            wire.suffer(fault)
        if self.settings["auto"]:
            self._let_talk(wire)

    def _let_talk(self, wire: Wire) -> None:
        output = self._outputs.get(self.settings["addr"])
        patience = self.settings["read_tmo_ms"] / 1000
        wait = output[0][0] - wire.timer.now() if output else patience
        wire.suffer(Fault("late", delay=max(0.0, min(wait, patience))))
        if output and wait < patience:
            wire.send(output.popleft()[1])
