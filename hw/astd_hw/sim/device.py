"""A simulated instrument that speaks text."""

import re
from collections import deque
from collections.abc import Callable, Mapping

from astd_hw.errors import InputError
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.faults import Fault, Faults, damage
from astd_hw.sim.servers import Wire
from astd_hw.tomlfile import suggest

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
        self,
        queries: Mapping[str, Measure],
        dialect: str | Dialect = "scpi",
        units: Mapping[str, str] | None = None,
        seed: int = 1,
    ) -> None:
        if isinstance(dialect, str) and dialect not in DIALECTS:
            raise InputError(f"there is no dialect {dialect!r}; {suggest(dialect, DIALECTS)}")
        self.dialect = DIALECTS[dialect] if isinstance(dialect, str) else dialect
        self.identity = self.dialect.identity
        self.faults = Faults(seed)
        self.heard: deque[str] = deque(maxlen=1000)
        self.errors: deque[str] = deque(maxlen=20)
        self._queries = {_canonical(query): measure for query, measure in queries.items()}
        self._units = {_canonical(query): unit for query, unit in (units or {}).items()}
        self._selectors = {query.rpartition(";")[0] for query in self._queries}
        self._selected = ""
        self._ready = self.dialect.needs is None
        self._count = 0

    def serve(self, wire: Wire) -> None:
        pending = b""
        while True:
            data = wire.receive(STREAM_INTERVAL if self.dialect.streams else None)
            if self.dialect.streams:
                for query in self._queries:
                    wire.send(self._measure(query, wire))
                continue
            *lines, pending = _LINE_END.split(pending[-4096:] + data)
            for line in filter(bytes.strip, lines):
                wire.send(self.answer(line.decode("latin-1"), wire))

    def answer(self, line: str, wire: Wire) -> bytes:
        """All that the instrument sends on hearing `line`."""
        self.heard.append(line)
        dialect, command = self.dialect, _canonical(line)
        echo = (line + dialect.terminator).encode("latin-1") if dialect.echo else b""
        for query in (f"{self._selected};{command}", command):
            if query in self._queries and self._ready:
                return echo + self._measure(query, wire)
        if command in self._selectors:
            self._selected = command
        self._ready = self._ready or command == dialect.needs
        if command == "*IDN?" and self.identity:
            return echo + self._line(self.identity)
        if dialect.has_error_queue and _ERROR_QUERY.fullmatch(command):
            return echo + self._line(self.errors.popleft() if self.errors else '+0,"No error"')
        if command in dialect.fixed:
            return echo + self._line(dialect.fixed[command])
        if "?" in command or dialect.prefix:
            return echo + self._reject(line)
        return echo + dialect.prompt.encode()

    def _measure(self, query: str, wire: Wire) -> bytes:
        fault = self.faults.next() or Fault("")
        self._count += 1
        if fault.kind == "error":
            return self._reject(query)
        if fault.kind == "power-cycle":
            self._ready, self._selected = self.dialect.needs is None, ""
        value = self._queries[query]()
        reply = value if isinstance(value, bytes) else self._line(self._write(value, query, fault.kind))
        wire.suffer(fault)
        return damage(reply, fault.kind, (self.dialect.terminator + self.dialect.prompt).encode())

    def _write(self, value: float | str, query: str, fault: str) -> str:
        dialect = self.dialect
        if fault in ("overload", "no-value"):
            return dialect.overload if fault == "overload" else dialect.no_value
        if isinstance(value, str):
            return value
        unit, form = self._units.get(query, dialect.unit), dialect.reading
        if fault == "wrong-unit":
            unit = "OHM" if unit.upper() == "HZ" else "HZ"
            form = form if "{unit}" in form else form + " {unit}"
        value = (10 * value + 1 if fault == "stray" else value) * dialect.factor
        return form.format(value=value, unit=unit, count=self._count)

    def _reject(self, command: str) -> bytes:
        self.errors.append(f'-113,"Undefined header;{command}"')
        return b"" if self.dialect.error is None else (self.dialect.error + self.dialect.terminator).encode()

    def _line(self, text: str) -> bytes:
        dialect = self.dialect
        return (
            dialect.prefix + text + dialect.terminator + ("" if text == "!>" else dialect.prompt)
        ).encode()
