"""Checks the tables of assets, parameters and signals."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

from astd_agent.config.formula import Formula
from astd_agent.config.keys import AssetKeys, ParameterKeys, SignalKeys
from astd_agent.config.model import AssetConfig, ParameterConfig, Quantity
from astd_agent.config.tables import TomlTable, inside, named_tables
from astd_common.durations import DAY, HOUR, Seconds
from astd_common.errors import InputError, SettingError
from astd_common.tomlfile import convert_table, keys_of, refuse_unknown_keys, suggest
from astd_common.wire import topics
from astd_common.wire.messages import MAX_LABELS
from astd_hw.reading import LARGEST_VALUE
from astd_hw.settings import SOURCE_KEYS, InstrumentSettings, Source, parse_source

SHORTEST_INTERVAL = 0.01
MAX_PARAMETERS_AN_ASSET = 500
MAX_SIGNALS = 500
MAX_LABEL = 200

Instruments = Mapping[str, InstrumentSettings]
Keys = TypeVar("Keys", bound=SignalKeys)


def parse_asset(
    name: str, table: TomlTable, instruments: Instruments, labels: Mapping[str, str]
) -> AssetConfig:
    """`labels` are the rack's. The names in formulas and conditions are looked up later."""
    parameter_tables = named_tables(table, "parameters")
    keys = convert_table(table, AssetKeys)
    shortest, longest = _intervals(keys)
    if not 0 < len(parameter_tables) <= MAX_PARAMETERS_AN_ASSET:
        raise SettingError(
            "parameters",
            f"there are {len(parameter_tables)}; give from 1 to {MAX_PARAMETERS_AN_ASSET} "
            f"[assets.{name}.parameters.NAME] tables, or a type that has a [types.NAME] table with them",
        )
    if keys.warm_up and keys.running is None:
        raise SettingError(
            "warm_up", "counts from when the unit starts to run; add running, which tells that"
        )
    if keys.instrument is not None:
        _instrument(keys.instrument, instruments)
    shared = {"min_interval": shortest, "max_interval": longest}
    shared |= _given(keys, "lead_time", "risk", "seasons", "season_period", "must_last")
    parameters = {}
    for parameter, parameter_table in parameter_tables.items():
        try:
            with_default = _with_instrument(parameter_table, keys.instrument)
            parameters[parameter] = _parameter(name, parameter, with_default, shared, instruments)
        except SettingError as error:
            is_the_assets = error.key in table.keys() & shared.keys() and error.key not in parameter_table
            key = error.key if is_the_assets else f"parameters.{parameter}.{error.key}"
            raise SettingError(key, error.problem) from None
    signals = parse_signals(table, instruments, name, keys.instrument)
    for both in signals.keys() & parameters.keys():
        raise SettingError(f"signals.{both}", "a parameter has this name too; rename one of the two")
    running = None
    if keys.running is not None:
        running = Quantity(
            role="running", asset=name, name="running", formula=_formula("running", keys.running)
        )
    return AssetConfig(
        name=name,
        type=keys.type or name,
        was=keys.was,
        labels=parse_labels({**labels, **keys.labels}),
        min_interval=shortest,
        max_interval=longest,
        overhaul_every=keys.overhaul_every,
        readings_per_check=keys.readings_per_check,
        running=running,
        warm_up=keys.warm_up,
        parameters=parameters,
        signals=signals,
    )


def _intervals(keys: AssetKeys) -> tuple[float, float]:
    for key, seconds in _given(keys, "min_interval", "max_interval", "overhaul_every").items():
        if seconds < SHORTEST_INTERVAL:
            raise SettingError(key, 'is too short; write "10ms" or more')
    shortest = keys.min_interval or min(HOUR, keys.max_interval or HOUR)
    longest = keys.max_interval or max(90 * DAY, shortest)
    if longest < shortest:
        raise SettingError("max_interval", "is shorter than min_interval; make it at least as long")
    return float(shortest), float(longest)


def parse_labels(labels: Mapping[str, Any]) -> dict[str, str]:
    if len(labels) > MAX_LABELS:
        raise SettingError("labels", f"there are {len(labels)}; keep to {MAX_LABELS}")
    for key, text in labels.items():
        if not topics.is_name(key):
            raise SettingError(f"labels.{key}", f"cannot be the name of a label; {topics.NAME_RULE}")
        if not isinstance(text, str) or len(text) > MAX_LABEL:
            raise SettingError(f"labels.{key}", f"write text in quotes, of up to {MAX_LABEL} characters")
    return dict(labels)


def parse_signals(
    parent: TomlTable, instruments: Instruments, asset: str | None = None, instrument: str | None = None
) -> dict[str, Quantity]:
    """The signals of the rack, or those of `asset`, whose default is `instrument`."""
    tables, signals = named_tables(parent, "signals"), {}
    if len(tables) > MAX_SIGNALS:
        raise SettingError("signals", f"there are {len(tables)}; keep to {MAX_SIGNALS}")
    for name, own_table in tables.items():
        with inside(f"signals.{name}"):
            table = _with_instrument(own_table, instrument)
            for key in table.keys() & set(keys_of(ParameterKeys)) - {*keys_of(SignalKeys), *SOURCE_KEYS}:
                raise SettingError(key, "a signal is never judged; remove this key, or make it a parameter")
            origin = _origin(_own_keys(table, SignalKeys), table, instruments)
            signals[name] = Quantity(role="signal", asset=asset, name=name, **origin)
            if signals[name].is_manual:
                raise SettingError("instrument", "a signal cannot be read by hand; name another instrument")
    return signals


def _with_instrument(table: TomlTable, instrument: str | None) -> TomlTable:
    return table if instrument is None or "formula" in table else {"instrument": instrument, **table}


def _own_keys(table: TomlTable, kind: type[Keys]) -> Keys:
    refuse_unknown_keys(table, [*keys_of(kind), *SOURCE_KEYS])
    return convert_table({key: value for key, value in table.items() if key not in SOURCE_KEYS}, kind)


def _origin(keys: SignalKeys, table: TomlTable, instruments: Instruments) -> dict[str, Any]:
    """The fields of a Quantity that say where its value comes from, and how often."""
    watch = math.inf if keys.watch == "off" else keys.watch
    if watch is not None and watch < SHORTEST_INTERVAL:
        raise SettingError("watch", 'is too short; write "10ms" or more, or "off"')
    source = {key: value for key, value in table.items() if key in SOURCE_KEYS}
    if keys.formula is not None:
        for key in table.keys() & {"instrument", *SOURCE_KEYS} - {"unit"}:
            raise SettingError(
                key, "is for reading an instrument, and formula is set too; keep one of the two"
            )
        formula = _formula("formula", keys.formula)
        return {"formula": formula, "source": convert_table(source, Source), "asked_watch": watch}
    if keys.instrument is None:
        raise SettingError("instrument", "is missing; add a line instrument = ..., or formula = ...")
    instrument = _instrument(keys.instrument, instruments)
    is_manual = instrument.protocol == "manual"
    return {
        "instrument": keys.instrument,
        "source": parse_source(source, instrument),
        "is_manual": is_manual,
        "asked_watch": math.inf if is_manual else watch,
    }


def _instrument(name: str, instruments: Instruments) -> InstrumentSettings:
    if name not in instruments:
        fix = suggest(name, instruments) if instruments else "add one"
        raise SettingError("instrument", f"there is no [instruments.{name}] table; {fix}")
    return instruments[name]


def _formula(key: str, text: str) -> Formula:
    try:
        return Formula(text)
    except InputError as error:
        raise SettingError(key, str(error)) from None


def _given(keys: msgspec.Struct, *names: str) -> dict[str, Any]:
    given = {name: getattr(keys, name) for name in names if getattr(keys, name) is not None}
    return {name: float(value) if isinstance(value, Seconds) else value for name, value in given.items()}


def _parameter(
    asset: str, name: str, table: TomlTable, shared: dict[str, Any], instruments: Instruments
) -> ParameterConfig:
    for key in table.keys() & set(keys_of(AssetKeys)) - {*keys_of(ParameterKeys), *SOURCE_KEYS}:
        raise SettingError(key, "is a key of the asset; move it up, below the asset's own [assets.NAME] line")
    keys = _own_keys(table, ParameterKeys)
    parameter = ParameterConfig(
        role="parameter",
        asset=asset,
        name=name,
        keys=keys,
        forecast=shared | _forecast_arguments(keys),
        **_origin(keys, table, instruments),
    )
    _check_thresholds(parameter)
    return parameter


def _forecast_arguments(keys: ParameterKeys) -> dict[str, Any]:
    arguments = _given(keys, "expected_life", "failure_rate_age", "variation", "kind", "risk")
    arguments |= _given(keys, "seasons", "season_period", "seasonal_factors", "seasonal_form")
    arguments |= _given(keys, "alpha", "beta", "gamma", "must_last")
    for name, reference in keys.conditions.items():
        if type(reference) not in (int, float) or not abs(reference) < LARGEST_VALUE:
            raise SettingError(f"conditions.{name}", "write the value at which the limits hold, such as 25.0")
        arguments.setdefault("conditions", {})[name] = float(reference)
    if keys.failure_rate is not None:
        # Datasheets give it for an hour.
        arguments["failure_rate"] = keys.failure_rate / HOUR
    if keys.seasonal_factors:
        arguments.setdefault("seasons", len(keys.seasonal_factors))
    return arguments


def _check_thresholds(parameter: ParameterConfig) -> None:
    keys = parameter.keys
    if keys.maintain_at is not None and keys.maintain_value is not None:
        raise SettingError("maintain_value", "maintain_at says the same; keep one of the two")
    if keys.limit_percent is not None and _given(keys, "limit", "lower", "upper"):
        raise SettingError(
            "limit_percent", "limit, lower or upper is set too; keep one way of giving the limit"
        )
    if keys.nominal != "first":
        parameter.tracker(keys.nominal)
        return
    if keys.lower is not None and keys.upper is not None and keys.lower >= keys.upper:
        raise SettingError("lower", f"{keys.lower:g} is not below upper; swap the two, or correct one")
    parameter.tracker(_stand_in_nominal(keys))


def _stand_in_nominal(keys: ParameterKeys) -> float:
    """A value that the first reading could take, so that the other keys can be checked now."""
    value, sides = keys.maintain_value, _given(keys, "limit", "upper", "lower")
    if not sides:
        return 1.0 if value is None else value * (1 - abs(keys.limit_percent or 0) / 200)
    if keys.lower is not None and keys.upper is not None:
        return keys.lower + (keys.upper - keys.lower) * 0.4999
    side, bound = next(iter(sides.items()))
    inward = 1 if side == "lower" or (side == "limit" and value is not None and value > bound) else -1
    return float(bound + inward * 2 * (abs(bound - (value or 0)) or 1.0))
