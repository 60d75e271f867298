"""A simulated instrument that speaks text."""

import re
from collections import deque
from collections.abc import Callable, Mapping

from astd_hw.protocols.checksummed import voltronic_crc
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.faults import NO_FAULT, Fault, Faults, damage, spoil
from astd_hw.sim.replies import ReplyWriter
from astd_hw.sim.servers import Wire

Measure = Callable[[], float | str | bytes] | ReplyWriter
STREAM_INTERVAL = 0.05
_ERROR_QUERY = re.compile(r"SYST(?:EM)?:ERR(?:OR)?(?::NEXT)?\?")


def _canonical(command: str) -> str:
    """Return a command in the one form in which it is compared: in capitals, with single spaces."""
    return ";".join(" ".join(part.split()).lstrip(":\x03") for part in command.upper().split(";"))


class Device:
    """Answers each of `queries` with what its callable gives: a number in the dialect, or text as it is.

    A query written "COMMAND;QUERY" is answered only if COMMAND was the last before it, as on a scanner.
    """

    def __init__(
        self, queries: Mapping[str, Measure], dialect: str | Dialect = "scpi", seed: int = 1
    ) -> None:
        self.dialect = DIALECTS[dialect] if isinstance(dialect, str) else dialect
        self.identity = self.dialect.identity
        self.faults = Faults(seed)
        self.heard: deque[str] = deque(maxlen=1000)
        self.errors: deque[str] = deque(maxlen=20)
        self._queries = {_canonical(query): measure for query, measure in queries.items()}
        self._selectors = {command for query in self._queries for command in query.split(";")[:-1]}
        self._commands = self._selectors | set(map(_canonical, self.dialect.commands))
        self._selected: deque[str] = deque(
            maxlen=max((query.count(";") for query in self._queries), default=0)
        )
        self._line_end = re.compile(b"[%b]" % re.escape(self.dialect.command_ends.encode()))
        self._ready = self.dialect.needs is None
        self._count = 0

    def serve(self, wire: Wire) -> None:
        pending = b""
        pause = STREAM_INTERVAL
        while True:
            data = wire.receive(pause if self.dialect.streams else None)
            # A stream that stays silent looks up less often, which makes a time-out in virtual time cheap.
            pause = min(2 * pause, 1.0)
            *lines, pending = self._line_end.split(pending[-4096:] + data)
            if not self.dialect.command_ends.strip("\0"):
                # With no terminator, a command is whatever comes at once.
                lines.append(pending)
                pending = b""
            commands = [line.decode("latin-1") for line in lines if line.strip()]
            answers = (
                map(self._measure, self._queries) if self.dialect.streams else map(self.answer, commands)
            )
            for reply, fault in answers:
                wire.suffer(fault)
                wire.send(reply)
                if reply:
                    pause = STREAM_INTERVAL

    def answer(self, line: str) -> tuple[bytes, Fault]:
        """Return all that the instrument sends on hearing `line`, and the fault that it meets."""
        self.heard.append(line)
        command = _canonical(line)
        echo = (line + self.dialect.terminator).encode("latin-1") if self.dialect.echo else b""
        selected = list(self._selected)
        for query in (";".join([*selected[start:], command]) for start in range(len(selected) + 1)):
            if query in self._queries and self._ready:
                reply, fault = self._measure(query)
                return echo + reply, fault
        return echo + self._obey(command), NO_FAULT

    def _obey(self, command: str) -> bytes:
        """Carry out a command that is no measurement, and return its answer."""
        dialect = self.dialect
        self._selected.extend(part for part in command.split(";") if part in self._selectors)
        self._ready = self._ready or command == dialect.needs
        if command == "*IDN?" and self.identity:
            return self._line(self.identity)
        if dialect.has_error_queue and _ERROR_QUERY.fullmatch(command):
            return self._line(self.errors.popleft() if self.errors else '+0,"No error"')
        for query, reply in dialect.fixed.items():
            if command == _canonical(query):
                return self._line(reply)
        if command.split(";")[-1] not in self._commands and ("?" in command or dialect.prefix):
            return self._reject(command)
        answer = "1" if "?" in command else dialect.command_reply
        return (dialect.prefix + dialect.prompt).encode() if answer is None else self._line(answer)

    def _measure(self, query: str) -> tuple[bytes, Fault]:
        fault = self.faults.next()
        self._count += 1
        if fault.kind == "error":
            return self._reject(query), fault
        if fault.kind == "power-cycle":
            self._ready = self.dialect.needs is None
            self._selected.clear()
        measure = self._queries[query]
        value = measure.write(fault.kind) if isinstance(measure, ReplyWriter) else measure()
        if isinstance(measure, ReplyWriter) and isinstance(value, str):
            value = self._line(value)
        reply = value if isinstance(value, bytes) else self._line(self._write(value, fault.kind))
        return damage(reply, fault.kind, (self.dialect.terminator + self.dialect.prompt).encode()), fault

    def _write(self, value: float | str, fault: str) -> str:
        dialect = self.dialect
        if isinstance(value, str):
            return dialect.write(spoil(0.0, fault)) if fault in ("overload", "no-value") else value
        if fault == "wrong-unit":
            return dialect.write(value, "HZ", self._count) + ("" if "{unit}" in dialect.reading else " HZ")
        return dialect.write(spoil(value, fault), count=self._count)

    def _reject(self, command: str) -> bytes:
        self.errors.append(f'-113,"Undefined header;{command}"')
        return b"" if self.dialect.error is None else (self.dialect.error + self.dialect.terminator).encode()

    def _line(self, text: str) -> bytes:
        """Return `text` as a whole reply, with all that the dialect puts around it."""
        dialect = self.dialect
        text = text.replace("\n", dialect.terminator or "\n").ljust(dialect.length)
        prompt = "" if text == "!>" else dialect.prompt
        return (dialect.prefix + text + dialect.terminator + prompt).encode()


class VoltronicDevice(Device):
    """A Voltronic inverter, whose commands and replies end in a checksum."""

    def answer(self, line: str) -> tuple[bytes, Fault]:
        data = line.encode("latin-1")
        if voltronic_crc(data[:-2]) != data[-2:]:
            return self._line("NAK"), NO_FAULT
        return super().answer(line[:-2])

    def _line(self, text: str) -> bytes:
        body = b"(" + text.encode()
        return body + voltronic_crc(body) + b"\r"


class VeDirectDevice(Device):
    """A Victron device, which sends blocks of named values."""

    def _line(self, text: str) -> bytes:
        lines = re.sub(r"(\w+)=", "\\1\t", text.replace(",", "\n")).replace("\n", "\r\n")
        block = f"\r\n{lines}\r\nChecksum\t".encode()
        return block + bytes([-sum(block) % 256])
