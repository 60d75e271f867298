"""A simulated instrument that speaks text."""

import re
from collections import deque
from collections.abc import Callable, Mapping

from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.faults import NO_FAULT, Fault, Faults, damage
from astd_hw.sim.servers import Wire

Measure = Callable[[], float | str | bytes]
STREAM_INTERVAL = 0.05
_LINE_END = re.compile(rb"[\r\n\0]")
_ERROR_QUERY = re.compile(r"SYST(?:EM)?:ERR(?:OR)?(?::NEXT)?\?")


def _canonical(command: str) -> str:
    return " ".join(command.upper().split()).lstrip(":\x03")


class Device:
    """Answers each of `queries` with what its callable gives: a number in the dialect, or text as it is.

    A query written "COMMAND;QUERY" is answered only while COMMAND is the latest of its kind, as on a scanner.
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
        self._selectors = {query.rpartition(";")[0] for query in self._queries}
        self._selected = ""
        self._ready = self.dialect.needs is None
        self._count = 0

    def serve(self, wire: Wire) -> None:
        pending = b""
        while True:
            data = wire.receive(STREAM_INTERVAL if self.dialect.streams else None)
            *lines, pending = _LINE_END.split(pending[-4096:] + data)
            commands = [line.decode("latin-1") for line in lines if line.strip()]
            answers = (
                map(self._measure, self._queries) if self.dialect.streams else map(self.answer, commands)
            )
            for reply, fault in answers:
                wire.suffer(fault)
                wire.send(reply)

    def answer(self, line: str) -> tuple[bytes, Fault]:
        """All that the instrument sends on hearing `line`, and the fault that it meets."""
        self.heard.append(line)
        command = _canonical(line)
        echo = (line + self.dialect.terminator).encode("latin-1") if self.dialect.echo else b""
        for query in (f"{self._selected};{command}", command):
            if query in self._queries and self._ready:
                reply, fault = self._measure(query)
                return echo + reply, fault
        return echo + self._obey(command), NO_FAULT

    def _obey(self, command: str) -> bytes:
        dialect = self.dialect
        if command in self._selectors:
            self._selected = command
        self._ready = self._ready or command == dialect.needs
        if command == "*IDN?" and self.identity:
            return self._line(self.identity)
        if dialect.has_error_queue and _ERROR_QUERY.fullmatch(command):
            return self._line(self.errors.popleft() if self.errors else '+0,"No error"')
        for query, reply in dialect.fixed.items():
            if command == _canonical(query):
                return self._line(reply)
        return self._reject(command) if "?" in command or dialect.prefix else dialect.prompt.encode()

    def _measure(self, query: str) -> tuple[bytes, Fault]:
        fault = self.faults.next()
        self._count += 1
        if fault.kind == "error":
            return self._reject(query), fault
        if fault.kind == "power-cycle":
            self._ready, self._selected = self.dialect.needs is None, ""
        value = self._queries[query]()
        reply = value if isinstance(value, bytes) else self._line(self._write(value, fault.kind))
        return damage(reply, fault.kind, (self.dialect.terminator + self.dialect.prompt).encode()), fault

    def _write(self, value: float | str, fault: str) -> str:
        dialect = self.dialect
        if fault == "overload":
            return dialect.overload or dialect.write(9.9e37)
        if fault == "no-value":
            return dialect.no_value or dialect.write(9.91e37)
        if isinstance(value, str):
            return value
        if fault == "wrong-unit":
            return dialect.write(value, "HZ", self._count) + ("" if "{unit}" in dialect.reading else " HZ")
        return dialect.write(10 * value + 1 if fault == "stray" else value, count=self._count)

    def _reject(self, command: str) -> bytes:
        self.errors.append(f'-113,"Undefined header;{command}"')
        return b"" if self.dialect.error is None else (self.dialect.error + self.dialect.terminator).encode()

    def _line(self, text: str) -> bytes:
        dialect = self.dialect
        return (
            dialect.prefix + text + dialect.terminator + ("" if text == "!>" else dialect.prompt)
        ).encode()
