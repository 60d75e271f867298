"""Simulated instruments that stand in for those of a configuration, whatever their protocols."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from astd_hw.address import parse_address, parse_endpoint
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.links import link_key
from astd_hw.protocols import mqtt
from astd_hw.protocols.http import client as http
from astd_hw.protocols.snmp import protocol as snmp
from astd_hw.sim.device import Device, VeDirectDevice, VoltronicDevice
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.faults import Faults
from astd_hw.sim.files import SimulatedFiles
from astd_hw.sim.modbus import ModbusBus
from astd_hw.sim.network import PublishingBroker, WebServer
from astd_hw.sim.prologix import Prologix
from astd_hw.sim.replies import ReplyWriter, SimulatedValue, in_unit_of_reply
from astd_hw.sim.servers import PtyServer, Servable, Server, TcpServer, UdpServer
from astd_hw.sim.snmp import SnmpDevice
from astd_hw.sim.timers import SIMULATOR_REAL_TIME, SimulatorTimer

_DEVICES = {
    "scpi": Device,
    "text": Device,
    "stream": Device,
    "voltronic": VoltronicDevice,
    "ve-direct": VeDirectDevice,
}
_MODBUS = ("modbus-tcp", "modbus-rtu")
_PORTS = {"http": http.PORTS, "mqtt": mqtt.PORTS, "snmp": snmp.PORTS}
SIMULATED_PROTOCOLS = frozenset((*_DEVICES, *_MODBUS, *_PORTS, "file", "command"))
_THIS_COMPUTER = ("127.0.0.1", "localhost")
_SERIAL_KEYS = ("baud", "framing", "flow_control")
# What only the real device has, or could check.
_LOGIN_KEYS = (
    *("username", "password_file", "ca_file", "cert_file", "key_file", "token_file", "legacy_tls"),
    *("identity", "identity_query"),
    *("community_file", "auth_protocol", "privacy_protocol", "privacy_password_file", "context"),
)
_USUAL = InstrumentSettings()
Item = TypeVar("Item")
Key = TypeVar("Key")


class StandIns:
    """A stand-in for each instrument that one of `values` is read from. They serve inside a `with`.

    Pseudo-terminals and files are made in `folder`. With `in_place`, an address on this computer that is no
    real device's is served as it is. An instrument in `dialects` speaks that one, whatever its keys say.
    """

    def __init__(
        self,
        instruments: Mapping[str, InstrumentSettings],
        values: Iterable[SimulatedValue],
        folder: Path,
        *,
        timer: SimulatorTimer = SIMULATOR_REAL_TIME,
        seed: int = 1,
        in_place: bool = False,
        dialects: Mapping[str, Dialect] | None = None,
    ) -> None:
        self._instruments = instruments
        self._folder = folder.absolute()
        self._timer = timer
        self._seeds = itertools.count(seed)
        self._in_place = in_place
        self._dialects = dialects or {}
        # By the instrument's name. A server can be unplugged, and plugged in again.
        self.faults: dict[str, Faults] = {}
        self.servers: dict[str, Server | SimulatedFiles] = {}
        # Why an instrument has no stand-in.
        self.left_out: dict[str, str] = {}
        # The name of each value that reads the same number as an earlier one, with that one's name.
        self.follows: dict[str, str] = {}
        self._writers: list[ReplyWriter] = []
        self._changes: dict[str, dict[str, Any]] = {}
        self._values: dict[str, list[SimulatedValue]] = {}
        for first, *others in _grouped(values, lambda one: _place(one, instruments[one.instrument])).values():
            self._values.setdefault(first.instrument, []).append(first)
            for other in others:
                self._values.setdefault(other.instrument, [])
                self.follows[other.name] = first.name
        links: dict[str, list[str]] = {}
        for name in self._values:
            protocol = instruments[name].protocol
            if protocol in _DEVICES or protocol in _MODBUS:
                links.setdefault(link_key(instruments[name]), []).append(name)
            elif protocol in _PORTS:
                self._add_network_device(name)
            elif protocol in SIMULATED_PROTOCOLS:
                self._add_files(name)
            elif protocol != "manual":
                self.left_out[name] = f"its protocol, {protocol}, is from another package"
        for names in links.values():
            self._add_link(names)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as running:
            for server in dict.fromkeys(self.servers.values()):
                server.plug()
                running.callback(server.unplug)
            self._running = running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    @property
    def problems(self) -> list[str]:
        """The replies that cannot be imitated."""
        problem = "the simulator cannot write the reply that this expects, and sends a bare number"
        return [f"{writer.names}: {problem}" for writer in self._writers if not writer.fits]

    def changes(self, name: str) -> dict[str, Any]:
        """Return the keys that must differ for the agent to read the stand-in. None removes a key."""
        server = self.servers[name]
        settings = self._instruments[name]
        changes = self._changes[name] | ({"address": server.address} if isinstance(server, Server) else {})
        return {
            key: value for key, value in changes.items() if getattr(settings, key) != _value_of(key, value)
        }

    def settings(self, name: str) -> InstrumentSettings:
        """Return the settings with which the agent reads the stand-in."""
        changes = {key: _value_of(key, value) for key, value in self.changes(name).items()}
        return msgspec.structs.replace(self._instruments[name], **changes)

    def _add_link(self, names: list[str]) -> None:
        """Add one server for the instruments that share a link."""
        first = self._instruments[names[0]]
        address = parse_address(first.address)
        device = self._bus(names)
        changes: dict[str, Any] = dict.fromkeys(("visa_library", *_SERIAL_KEYS))
        is_port = address.kind == "serial"
        server: Server
        if self._in_place and address.kind == "tcp" and address.target in _THIS_COMPUTER:
            server = TcpServer(device, address.port, self._timer)
            changes = {}
        elif self._in_place and is_port and not address.target.startswith(("/dev/", "COM")):
            server = PtyServer(device, address.target, self._timer)
            changes = {}
        elif is_port and not self._in_place:
            # A pseudo-terminal has no parity, and no lines for flow control.
            server = PtyServer(device, self._folder / f"{names[0]}.tty", self._timer)
        else:
            server = TcpServer(device, 0, self._timer)
        self.servers |= dict.fromkeys(names, server)
        self._changes |= dict.fromkeys(names, changes)

    def _bus(self, names: list[str]) -> Servable:
        """Return what answers on a link: Modbus devices, one instrument, or an adapter with several."""
        first = self._instruments[names[0]]
        if first.protocol in _MODBUS:
            devices: dict[int, dict[Source, Callable[[], float]]] = {}
            for name in names:
                registers = devices.setdefault(self._instruments[name].device_id, {})
                registers |= {one.source: partial(_in_register, one) for one in self._values[name]}
            bus = ModbusBus(devices, rtu=first.protocol == "modbus-rtu", seed=next(self._seeds))
            self.faults |= {name: bus.device_faults[self._instruments[name].device_id] for name in names}
            return bus
        if first.gpib_address is None:
            return self._text_device(names)
        sharers = _grouped(names, lambda name: self._instruments[name].gpib_address or 0)
        return Prologix({number: self._text_device(group) for number, group in sharers.items()})

    def _text_device(self, names: list[str]) -> Device:
        settings = self._instruments[names[0]]
        values = [one for name in names for one in self._values[name]]
        dialect = self._dialects.get(names[0]) or _dialect_for(settings, [one.source for one in values])
        # In a stream, a parameter with a pattern has a line of its own.
        groups = _grouped(
            values, lambda one: ";".join([*one.source.before, one.source.query]) or one.source.pattern or ""
        )
        lines = None if settings.protocol == "ve-direct" else settings.reply_lines
        queries: dict[str, Any] = {
            query: group[0].unscaled if names[0] in self._dialects else self._writer(group, dialect, lines)
            for query, group in groups.items()
        }
        device = _DEVICES[settings.protocol](queries, dialect, next(self._seeds))
        self.faults |= dict.fromkeys(names, device.faults)
        return device

    def _add_network_device(self, name: str) -> None:
        settings = self._instruments[name]
        values = self._values[name]
        faults = self.faults[name] = Faults(next(self._seeds))
        endpoint = parse_endpoint(settings.address, _PORTS[settings.protocol])
        port = endpoint.port if self._in_place and endpoint.host in _THIS_COMPUTER else 0
        self._changes[name] = dict.fromkeys(_LOGIN_KEYS) | ({"version": None} if settings.username else {})
        server: TcpServer
        if settings.protocol == "snmp":
            device = SnmpDevice(values, faults)
            self._writers += device.writers
            server = UdpServer(device, port, self._timer)
        else:
            writers = {key: self._writer(group) for key, group in _grouped(values, _query).items()}
            kind = WebServer if settings.protocol == "http" else PublishingBroker
            server = TcpServer(kind(writers, faults), port, self._timer)
        # A real broker or exporter may well be running on this computer.
        server.may_move = True
        server.scheme = settings.protocol
        self.servers[name] = server

    def _add_files(self, name: str) -> None:
        values = self._values[name]
        place = self._folder / f"{name}.files"
        is_command = self._instruments[name].protocol == "command"
        groups = _grouped(values, lambda one: place / ("" if is_command else _query(one).replace("*", "0")))
        if not all(path.resolve().is_relative_to(place.resolve()) for path in groups):
            self.left_out[name] = "a query names a file outside its address; put the folder in address"
            return
        faults = self.faults[name] = Faults(next(self._seeds))
        writers = {path: self._writer(group) for path, group in groups.items()}
        self.servers[name] = SimulatedFiles(writers, faults, self._timer, is_command)
        source = (
            {"command": ("cat", str(place)), "exit_statuses": (0,)} if is_command else {"address": str(place)}
        )
        self._changes[name] = {**source, "identity": None, "identity_query": None}

    def _writer(
        self, group: Sequence[SimulatedValue], dialect: Dialect | None = None, lines: int | None = None
    ) -> ReplyWriter:
        writer = ReplyWriter(group, dialect, lines)
        self._writers.append(writer)
        return writer


def _grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _place(one: SimulatedValue, settings: InstrumentSettings) -> Hashable:
    """Return a key that is equal for values that are the same number in the same reply."""
    source = one.source
    if settings.protocol == "manual":
        return one.name
    has_link = settings.protocol in _DEVICES or settings.protocol in _MODBUS
    device = (link_key(settings), settings.gpib_address, settings.device_id) if has_link else one.instrument
    request = (source.before, source.query, source.register_type, source.register)
    # In a schema, the unit chooses among the readings of one part.
    part = (source.row, source.unit if source.schema and not source.json else "")
    return device, request, part, source.json, source.metric, source.pattern, source.field or 1


def _query(one: SimulatedValue) -> str:
    return one.source.query


def _value_of(key: str, change: object) -> object:
    return getattr(_USUAL, key) if change is None else change


def _in_register(one: SimulatedValue) -> float:
    return in_unit_of_reply(one.unscaled(), one.source) * 10.0**one.source.implied_decimals


def _dialect_for(settings: InstrumentSettings, sources: list[Source]) -> Dialect:
    """Return the family's dialect, or plain SCPI, with all that the keys say of the instrument."""
    families = [one for one in DIALECTS.values() if settings.profile and one.profile == settings.profile]
    dialect = families[0] if families else DIALECTS["scpi"]
    end = settings.read_terminator
    if not families:
        is_unended = settings.reply_length or settings.reply_gap
        dialect = dataclasses.replace(
            dialect,
            terminator="" if is_unended else end,
            prompt="=>" + end if settings.prompt else "",
            prefix="" if settings.acknowledge is None else settings.acknowledge + end,
            echo=settings.echo,
        )
    fixed = {source.multiplier_query: " " for source in sources if source.multiplier_query}
    fixed |= {source.status_query: "000" for source in sources if source.status_query}
    if settings.error_query:
        fixed[settings.error_query] = '+0,"No error"'
    fixed |= dialect.fixed
    if settings.identity and settings.identity_query:
        fixed[settings.identity_query] = settings.identity
    return dataclasses.replace(
        dialect,
        identity=settings.identity or dialect.identity,
        fixed=fixed,
        streams=settings.protocol in ("stream", "ve-direct"),
        commands=frozenset(settings.setup),
        command_reply=end.join(["OK"] * settings.command_lines) or None,
        command_ends="\r" if settings.protocol == "voltronic" else settings.write_terminator + "\0",
        length=settings.reply_length or 0,
    )
