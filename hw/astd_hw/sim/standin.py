"""Simulated instruments that stand in for those of an agent's configuration."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from astd_common.errors import InputError, SettingError
from astd_hw.address import parse_address
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.parsing.reply import parse_reply
from astd_hw.settings import SOURCE_KEYS, parse_instrument, parse_source
from astd_hw.sim.device import Device
from astd_hw.sim.dialects import DIALECTS, Dialect
from astd_hw.sim.drift import Drift, Wear
from astd_hw.sim.faults import Faults
from astd_hw.sim.modbus import ModbusBus
from astd_hw.sim.prologix import Prologix
from astd_hw.sim.servers import PtyServer, Servable, Server, TcpServer

_SIMULATED = ("scpi", "text", "stream", "modbus-tcp", "modbus-rtu")
_SAMPLE = 12.0


class SimulatedParameter(NamedTuple):
    """One wearing parameter of one instrument."""

    name: str
    instrument: str
    source: Source
    wear: Wear

    def unscaled(self) -> float:
        return (self.wear() - self.source.offset) / self.source.scale


class StandIns:
    """Serves each instrument at its own address where that is on this computer and no real device's."""

    def __init__(
        self, config: Mapping[str, Any], folder: Path, drift: Drift, dialect: Dialect | None
    ) -> None:
        self.warnings: list[str] = []
        self.faults: list[Faults] = []
        self._dialect, self._seed = dialect, drift.seed
        self.instruments = _instruments(config, folder)
        self.parameters = list(self._parameters(config, drift))
        if not self.parameters:
            raise InputError("no parameter is read from an instrument that can be simulated; add one")
        links: dict[str, list[str]] = {}
        for name in dict.fromkeys(parameter.instrument for parameter in self.parameters):
            links.setdefault(self.instruments[name].address, []).append(name)
        self.servers: dict[str, Server] = {}
        for address, names in links.items():
            self.servers |= dict.fromkeys(names, _server(self._bus(names), address))
        self.moved = any(
            isinstance(server, TcpServer) and not server.port for server in self.servers.values()
        )

    def _parameters(self, config: Mapping[str, Any], drift: Drift) -> Iterator[SimulatedParameter]:
        seed = drift.seed
        for asset, asset_table in _tables(config, "assets").items():
            for parameter, table in _tables(asset_table, "parameters").items():
                name = str(table.get("instrument"))
                if name not in self.instruments:
                    continue
                try:
                    source = parse_source(
                        {k: v for k, v in table.items() if k in SOURCE_KEYS}, self.instruments[name]
                    )
                except SettingError as error:
                    raise InputError(f"[assets.{asset}.parameters.{parameter}] {error}") from None
                nominal, limit = _span(table)
                wear = Wear(dataclasses.replace(drift, nominal=nominal, limit=limit, seed=seed))
                yield SimulatedParameter(f"{asset}/{parameter}", name, source, wear)
                seed += 1

    def _bus(self, names: list[str]) -> Servable:
        first = self.instruments[names[0]]
        if first.protocol.startswith("modbus"):
            devices = {self.instruments[name].device_id: self._registers(name) for name in names}
            bus = ModbusBus(devices, rtu=first.protocol == "modbus-rtu", seed=self._seed)
            self.faults.append(bus.faults)
            return bus
        if first.gpib_address is None:
            return self._device(names)
        return Prologix({self.instruments[name].gpib_address or 0: self._device([name]) for name in names})

    def _registers(self, name: str) -> dict[Source, Callable[[], float]]:
        return {one.source: partial(_in_register, one) for one in self.parameters if one.instrument == name}

    def _device(self, names: list[str]) -> Device:
        groups: dict[str, list[SimulatedParameter]] = {}
        for parameter in self.parameters:
            if parameter.instrument in names:
                source = parameter.source
                key = parameter.name if not source.query and source.pattern else source.query
                groups.setdefault(";".join([*source.before[-1:], key]), []).append(parameter)
        dialect = self._dialect or _dialect_for(self.instruments[names[0]], groups)
        device = Device(
            {query: self._writer(group, dialect) for query, group in groups.items()}, dialect, self._seed
        )
        self.faults.append(device.faults)
        return device

    def _writer(self, group: list[SimulatedParameter], dialect: Dialect) -> Callable[[], float | str]:
        """Writes replies in the first form that every parameter of the group can read."""
        sources = [parameter.source for parameter in group]
        sample = [_SAMPLE + index for index in range(len(group))]
        expected = _SAMPLE * (dialect.factor if sources[0].multiplier_query else 1)
        if self._dialect or _fits(dialect.write(_SAMPLE), sources, [expected]):
            return group[0].unscaled
        for form in (partial(_in_dialect, dialect), _as_fields, _like_pattern):
            if _fits(form(sources, sample), sources, sample):
                return lambda: form(sources, [parameter.unscaled() for parameter in group])
        names = ", ".join(parameter.name for parameter in group)
        self.warnings.append(
            f"{names}: the simulator cannot write the reply that this expects, and sends a bare number"
        )
        return group[0].unscaled


def _tables(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    tables = parent.get(key, {})
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"{key} must hold tables, such as [{key}.NAME]; check it with astd-agent validate")
    return tables


def _instruments(config: Mapping[str, Any], folder: Path) -> dict[str, InstrumentSettings]:
    found = {}
    for name, table in _tables(config, "instruments").items():
        try:
            found[name] = parse_instrument(table, folder)
        except SettingError as error:
            raise InputError(f"[instruments.{name}] {error}") from None
    return {name: settings for name, settings in found.items() if settings.protocol in _SIMULATED}


def _span(table: Mapping[str, Any]) -> tuple[float, float]:
    """Where a parameter starts and where it fails; what the table leaves open is made up."""
    numbers = {key: float(value) for key, value in table.items() if isinstance(value, int | float)}
    limits = [numbers[key] for key in ("limit", "upper", "lower") if key in numbers]
    if "nominal" in numbers:
        return numbers["nominal"], limits[0] if limits else numbers["nominal"] * 1.1 or 1.0
    if len(limits) > 1:
        return (limits[0] + limits[1]) / 2, limits[0]
    if not limits:
        return 1.0, 1.1
    margin = abs(limits[0]) / 10 or 1.0
    return limits[0] + (margin if "lower" in numbers else -margin), limits[0]


def _server(device: Servable, text: str) -> Server:
    address = parse_address(text)
    if address.kind == "tcp" and address.target in ("127.0.0.1", "localhost"):
        return TcpServer(device, address.port)
    if address.kind == "serial" and not text.startswith(("/dev/", "COM")):
        return PtyServer(device, address.target)
    return TcpServer(device)


def _dialect_for(settings: InstrumentSettings, groups: Mapping[str, list[SimulatedParameter]]) -> Dialect:
    known = [
        dialect for dialect in DIALECTS.values() if settings.profile and dialect.profile == settings.profile
    ]
    dialect = (
        known[0]
        if known
        else dataclasses.replace(
            DIALECTS["scpi"],
            terminator=settings.read_terminator,
            prompt="=>" + settings.read_terminator if settings.prompt else "",
            prefix="" if settings.acknowledge is None else settings.acknowledge + settings.read_terminator,
            echo=settings.echo,
        )
    )
    fixed = dict(dialect.fixed)
    for group in groups.values():
        if group[0].source.status_query:
            fixed[group[0].source.status_query] = "000"
    if settings.identity and settings.identity_query:
        fixed[settings.identity_query] = settings.identity
    identity = settings.identity or dialect.identity
    return dataclasses.replace(dialect, identity=identity, fixed=fixed, streams=settings.protocol == "stream")


def _in_register(parameter: SimulatedParameter) -> float:
    return parameter.unscaled() * 10.0**parameter.source.implied_decimals


def _fits(reply: str, sources: list[Source], values: list[float]) -> bool:
    read = [parse_reply(reply.encode(), source).value for source in sources]
    return len(read) == len(values) and all(
        found is not None and math.isclose(found, value, rel_tol=1e-3)
        for found, value in zip(read, values, strict=True)
    )


def _in_dialect(dialect: Dialect, sources: list[Source], values: list[float]) -> str:
    return dialect.write(values[0], sources[0].reply_unit or sources[0].unit)


def _number(source: Source, value: float, form: str) -> str:
    text = f"{value * 10.0**source.implied_decimals:.0f}" if source.implied_decimals else format(value, form)
    return text.replace(".", ",") if source.decimal_comma else text


def _as_fields(sources: list[Source], values: list[float]) -> str:
    places = {
        source.field or 1: _number(source, value, "+.8E")
        for source, value in zip(sources, values, strict=True)
    }
    last = max((place for place in places if isinstance(place, int)), default=0)
    fields = [places.get(place, "0") for place in range(1, min(last, 10_000) + 1)]
    fields += [f"{place}={text}" for place, text in places.items() if isinstance(place, str)]
    return (sources[0].separator or (";" if sources[0].decimal_comma else ",")).join(fields)


def _like_pattern(sources: list[Source], values: list[float]) -> str:
    """Reads each pattern as plain text with a hole in it, which is what most patterns are."""
    parts = []
    for source, value in zip(sources, values, strict=True):
        text = re.sub(r"\([^()]*\)", _number(source, value, ".6f"), source.pattern or "", count=1)
        text = re.sub(r"(?:\\s| )[*+?]?", " ", text.strip("^$"))
        parts.append(re.sub(r"\\(\W)", r"\1", text))
    return " ".join(parts)
