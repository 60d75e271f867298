"""Connects formulas, conditions and `running` with the signals and parameters that they name."""

import graphlib
import math
from collections.abc import Iterable, Mapping

from astd_agent.config.formula import CONSTANTS, variable
from astd_agent.config.model import AssetConfig, Quantity, inputs_of
from astd_common.durations import MINUTE
from astd_common.errors import SettingError
from astd_common.tomlfile import suggest


def link(signals: Mapping[str, Quantity], assets: Mapping[str, AssetConfig]) -> dict[str, Quantity]:
    """Fills in `inputs`, `context` and `watch`. Returns all quantities by key."""
    shared = _by_variable(signals.values())
    for signal in signals.values():
        _find_inputs(signal, shared)
    for asset in assets.values():
        _link_asset(asset, shared | _by_variable([*asset.signals.values(), *asset.parameters.values()]))
    quantities = _by_key([*signals.values(), *(it for asset in assets.values() for it in asset.quantities)])
    _settle_watches(quantities, assets)
    return quantities


def _by_variable(quantities: Iterable[Quantity]) -> dict[str, list[Quantity]]:
    names: dict[str, list[Quantity]] = {}
    for quantity in quantities:
        names.setdefault(variable(quantity.name), []).append(quantity)
    return names


def _find(name: str, known: Mapping[str, list[Quantity]], place: str) -> Quantity:
    found = known.get(variable(name))
    if not found:
        hint = "; in a formula, a name's - and . are written _" * any("_" in other for other in known)
        raise SettingError(place, f"there is no signal or parameter {name!r}{hint}; {suggest(name, known)}")
    if len(found) > 1:
        raise SettingError(place, f"{name} could be {found[0].name} or {found[1].name}; rename one of them")
    return found[0]


def _find_inputs(quantity: Quantity, known: Mapping[str, list[Quantity]]) -> None:
    if quantity.formula:
        names = sorted(name for name in quantity.formula.names if name in known or name not in CONSTANTS)
        quantity.inputs = {name: _find(name, known, quantity.formula_key).key for name in names}
        if not names:
            raise SettingError(quantity.formula_key, "names no signal or parameter, so it would never change")


def _link_asset(asset: AssetConfig, known: Mapping[str, list[Quantity]]) -> None:
    for quantity in asset.quantities:
        _find_inputs(quantity, known)
    for parameter in asset.parameters.values():
        for name in parameter.keys.conditions:
            place = f"{parameter.key}.conditions.{name}"
            parameter.conditions[name] = _find(name, known, place).key
            if parameter.conditions[name] == parameter.key:
                raise SettingError(place, "is the parameter itself; name a signal that moves its reading")
        parameter.context = [*parameter.conditions.values(), *([asset.running.key] if asset.running else [])]


def _by_key(quantities: Iterable[Quantity]) -> dict[str, Quantity]:
    """Also sets each one's depth, which a circle would not have."""
    by_key = {quantity.key: quantity for quantity in quantities}
    sorter = graphlib.TopologicalSorter({key: it.inputs.values() for key, it in by_key.items()})
    try:
        for quantity in map(by_key.__getitem__, sorter.static_order()):
            quantity.depth = max((by_key[key].depth + 1 for key in quantity.inputs.values()), default=0)
    except graphlib.CycleError as error:
        circle = [by_key[key] for key in reversed(error.args[1])]
        names = ", which needs ".join(quantity.name for quantity in circle[1:])
        raise SettingError(
            circle[0].formula_key,
            f"the formulas form a circle: {circle[0].name} needs {names}; read one from an instrument",
        ) from None
    return by_key


def _settle_watches(quantities: Mapping[str, Quantity], assets: Mapping[str, AssetConfig]) -> None:
    """A quantity with no `watch` of its own follows those that it needs, or that need it."""
    for quantity in quantities.values():
        if quantity.role == "parameter":
            quantity.watch = _parameter_watch(quantity, quantities)
    periods = {
        name: min((it.watch for it in asset.parameters.values() if it.watch), default=math.inf)
        for name, asset in assets.items()
    }
    for asset in assets.values():
        if running := asset.running:
            # The hours run are counted as often as its inputs are read, also if no parameter is watched.
            asked = [it.asked_watch for it in inputs_of([running.key], quantities).values() if it.asked_watch]
            usual = MINUTE if periods[asset.name] == math.inf else periods[asset.name]
            running.watch = _watch(running, quantities, max(filter(math.isfinite, asked), default=usual))
    watched = [it.key for it in quantities.values() if it.role != "signal" and it.watch]
    read_anyway = inputs_of(watched, quantities)
    for signal in (it for it in quantities.values() if it.role == "signal"):
        if signal.asked_watch is not None or signal.key not in read_anyway:
            shortest = periods[signal.asset] if signal.asset else min(periods.values())
            signal.watch = _watch(signal, quantities, MINUTE if shortest == math.inf else shortest)


def _parameter_watch(quantity: Quantity, quantities: Mapping[str, Quantity]) -> float | None:
    inputs = inputs_of(quantity.inputs.values(), quantities, to_judge=False).values()
    return _watch(
        quantity, quantities, max((it.asked_watch for it in inputs if it.asked_watch), default=MINUTE)
    )


def _watch(quantity: Quantity, quantities: Mapping[str, Quantity], default: float) -> float | None:
    if quantity.asked_watch == math.inf:
        return None
    for needed in inputs_of([quantity.key], quantities).values():
        # The last reading by hand stands until the next, so a condition or `running` can be one.
        if needed.asked_watch == math.inf and not needed.is_manual:
            if quantity.asked_watch:
                raise SettingError(
                    f"{quantity.key}.watch",
                    f'this would also read {needed.name}, which has watch = "off"; remove one of the two',
                )
            return None
    period = quantity.asked_watch or default
    return None if period == math.inf else period
