"""Checks the tables of assets, parameters and signals."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec

from astd_agent.config.formula import Formula
from astd_agent.config.keys import AssetKeys, ParameterKeys, SignalKeys
from astd_agent.config.model import AssetConfig, ParameterConfig, Quantity
from astd_agent.config.tables import TomlTable, inside, named_tables, refuse_keys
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
# Keys that are known, but stand in the wrong table.
_NOT_FOR_A_SIGNAL = set(keys_of(ParameterKeys)) - {*keys_of(SignalKeys), *SOURCE_KEYS}
_NOT_FOR_A_PARAMETER = set(keys_of(AssetKeys)) - {*keys_of(ParameterKeys), *SOURCE_KEYS}
_NOT_WITH_A_FORMULA = {"instrument", *SOURCE_KEYS} - {"unit"}

Instruments = Mapping[str, InstrumentSettings]
Keys = TypeVar("Keys", bound=SignalKeys)


def parse_asset(
    name: str, table: TomlTable, instruments: Instruments, labels: Mapping[str, str]
) -> AssetConfig:
    """Return a checked asset. `labels` are the rack's.

    The names in its formulas and conditions are looked up later, by `links.link`.
    """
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
        _find_instrument(keys.instrument, instruments)
    shared = {"min_interval": shortest, "max_interval": longest}
    shared |= _given(keys, "lead_time", "risk", "seasons", "season_period", "must_last")
    parameters = {}
    for parameter, own_table in parameter_tables.items():
        try:
            parameter_table = _with_instrument(own_table, keys.instrument)
            parameters[parameter] = _parse_parameter(name, parameter, parameter_table, shared, instruments)
        except SettingError as error:
            is_inherited = error.key in shared and error.key in table and error.key not in own_table
            key = error.key if is_inherited else f"parameters.{parameter}.{error.key}"
            raise SettingError(key, error.problem) from None
    signals = parse_signals(table, instruments, name, keys.instrument)
    with inside("signals"):
        refuse_keys(signals, parameters, "a parameter has this name too; rename one of the two")
    running = None
    if keys.running is not None:
        formula = _parse_formula("running", keys.running)
        running = Quantity(role="running", asset=name, name="running", formula=formula)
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
    """Return the shortest and the longest time between checks. A default yields to the one that is given."""
    for key, seconds in _given(keys, "min_interval", "max_interval", "overhaul_every").items():
        if seconds < SHORTEST_INTERVAL:
            raise SettingError(key, 'is too short; write "10ms" or more')
    shortest = keys.min_interval or min(HOUR, keys.max_interval or HOUR)
    longest = keys.max_interval or max(90 * DAY, shortest)
    if longest < shortest:
        raise SettingError("max_interval", "is shorter than min_interval; make it at least as long")
    return float(shortest), float(longest)


def parse_labels(labels: Mapping[str, Any]) -> dict[str, str]:
    """Return the labels, once their number, names and texts are checked."""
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
    """Return the checked signals of the rack, or of `asset`. `instrument` reads those that name none."""
    tables = named_tables(parent, "signals")
    if len(tables) > MAX_SIGNALS:
        raise SettingError("signals", f"there are {len(tables)}; keep to {MAX_SIGNALS}")
    signals = {}
    for name, own_table in tables.items():
        with inside(f"signals.{name}"):
            table = _with_instrument(own_table, instrument)
            problem = "a signal is never judged; remove this key, or make it a parameter"
            refuse_keys(table, _NOT_FOR_A_SIGNAL, problem)
            origin = _origin(_own_keys(table, SignalKeys), table, instruments)
            signals[name] = Quantity(role="signal", asset=asset, name=name, **origin)
            if signals[name].is_manual:
                raise SettingError("instrument", "a signal cannot be read by hand; name another instrument")
    return signals


def _with_instrument(table: TomlTable, instrument: str | None) -> TomlTable:
    """Return the table with the asset's instrument, unless it has its own or a formula."""
    if instrument is None or "formula" in table:
        return table
    return {"instrument": instrument, **table}


def _own_keys(table: TomlTable, kind: type[Keys]) -> Keys:
    """Return the keys of a parameter or signal, without those of its source."""
    refuse_unknown_keys(table, [*keys_of(kind), *SOURCE_KEYS])
    return convert_table({key: value for key, value in table.items() if key not in SOURCE_KEYS}, kind)


def _origin(keys: SignalKeys, table: TomlTable, instruments: Instruments) -> dict[str, Any]:
    """Return the fields of a Quantity that say where its value comes from, and how often."""
    watch = math.inf if keys.watch == "off" else keys.watch
    if watch is not None and watch < SHORTEST_INTERVAL:
        raise SettingError("watch", 'is too short; write "10ms" or more, or "off"')
    source = {key: value for key, value in table.items() if key in SOURCE_KEYS}
    if keys.formula is not None:
        problem = "is for reading an instrument, and formula is set too; keep one of the two"
        refuse_keys(table, _NOT_WITH_A_FORMULA, problem)
        formula = _parse_formula("formula", keys.formula)
        return {"formula": formula, "source": convert_table(source, Source), "asked_watch": watch}
    if keys.instrument is None:
        raise SettingError("instrument", "is missing; add a line instrument = ..., or formula = ...")
    instrument = _find_instrument(keys.instrument, instruments)
    is_manual = instrument.protocol == "manual"
    return {
        "instrument": keys.instrument,
        "source": parse_source(source, instrument),
        "is_manual": is_manual,
        "asked_watch": math.inf if is_manual else watch,
    }


def _find_instrument(name: str, instruments: Instruments) -> InstrumentSettings:
    if name not in instruments:
        fix = suggest(name, instruments) if instruments else "add one"
        raise SettingError("instrument", f"there is no [instruments.{name}] table; {fix}")
    return instruments[name]


def _parse_formula(key: str, text: str) -> Formula:
    try:
        return Formula(text)
    except InputError as error:
        raise SettingError(key, str(error)) from None


def _given(keys: msgspec.Struct, *names: str) -> dict[str, Any]:
    """Return those of the named keys that are set, with each duration as a plain float."""
    given = {name: getattr(keys, name) for name in names if getattr(keys, name) is not None}
    return {name: float(value) if isinstance(value, Seconds) else value for name, value in given.items()}


def _parse_parameter(
    asset: str, name: str, table: TomlTable, shared: dict[str, Any], instruments: Instruments
) -> ParameterConfig:
    """Return a checked parameter. `shared` has the forecast's arguments that the asset gives."""
    problem = "is a key of the asset; move it up, below the asset's own [assets.NAME] line"
    refuse_keys(table, _NOT_FOR_A_PARAMETER, problem)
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
    """Return the arguments of a Tracker that a parameter's own keys give, except its limits."""
    arguments = _given(keys, "expected_life", "failure_rate_age", "variation", "kind", "risk")
    arguments |= _given(keys, "seasons", "season_period", "seasonal_factors", "seasonal_form")
    arguments |= _given(keys, "alpha", "beta", "gamma", "must_last")
    for name, reference in keys.conditions.items():
        if type(reference) not in (int, float) or not abs(reference) < LARGEST_VALUE:
            raise SettingError(f"conditions.{name}", "write the value at which the limits hold, such as 25.0")
        arguments.setdefault("conditions", {})[name] = float(reference)
    if keys.failure_rate is not None:
        # Datasheets give failures per hour, and a Tracker takes them per second.
        arguments["failure_rate"] = keys.failure_rate / HOUR
    if keys.seasonal_factors:
        arguments.setdefault("seasons", len(keys.seasonal_factors))
    return arguments


def _check_thresholds(parameter: ParameterConfig) -> None:
    """Raise SettingError if the limits contradict each other, or no Tracker can be made with them."""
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
    """Return a value that the first reading could take, so that the other keys can be checked now."""
    due = keys.maintain_value
    limits = _given(keys, "limit", "upper", "lower")
    if not limits:
        # This puts maintain_value about half of the way to the limit that limit_percent gives.
        return 1.0 if due is None else due * (1 - abs(keys.limit_percent or 0) / 200)
    if keys.lower is not None and keys.upper is not None:
        # Just off the middle, where a round maintain_value may lie.
        return keys.lower + (keys.upper - keys.lower) * 0.4999
    side, limit = next(iter(limits.items()))
    is_lower_limit = side == "lower" or (side == "limit" and due is not None and due > limit)
    tolerance = 2 * (abs(limit - (due or 0)) or 1.0)
    return float(limit + tolerance if is_lower_limit else limit - tolerance)
