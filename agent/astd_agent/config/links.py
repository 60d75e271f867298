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
    """Fill in each quantity's `inputs`, `context`, `depth` and `watch`, and return them all by key."""
    shared = _by_variable(signals.values())
    for signal in signals.values():
        _find_inputs(signal, shared)
    quantities = {signal.key: signal for signal in signals.values()}
    for asset in assets.values():
        own = _by_variable([*asset.signals.values(), *asset.parameters.values()])
        _link_asset(asset, shared | own)
        quantities |= {quantity.key: quantity for quantity in asset.quantities}
    _set_depths(quantities)
    _set_watches(quantities, assets)
    return quantities


def _by_variable(quantities: Iterable[Quantity]) -> dict[str, list[Quantity]]:
    """Group quantities by their names in a formula, where "a-b" and "a.b" are both "a_b"."""
    names: dict[str, list[Quantity]] = {}
    for quantity in quantities:
        names.setdefault(variable(quantity.name), []).append(quantity)
    return names


def _find(name: str, known: Mapping[str, list[Quantity]], place: str) -> Quantity:
    """Return the one quantity of that name, or raise SettingError for the key `place`."""
    found = known.get(variable(name))
    if not found:
        needs_hint = any("_" in other for other in known)
        hint = "; in a formula, a name's - and . are written _" if needs_hint else ""
        raise SettingError(place, f"there is no signal or parameter {name!r}{hint}; {suggest(name, known)}")
    if len(found) > 1:
        raise SettingError(place, f"{name} could be {found[0].name} or {found[1].name}; rename one of them")
    return found[0]


def _find_inputs(quantity: Quantity, known: Mapping[str, list[Quantity]]) -> None:
    """Set `inputs` to the key of each name in the quantity's formula, if it has one."""
    if not quantity.formula:
        return
    names = sorted(name for name in quantity.formula.names if name in known or name not in CONSTANTS)
    if not names:
        raise SettingError(quantity.formula_key, "names no signal or parameter, so it would never change")
    quantity.inputs = {name: _find(name, known, quantity.formula_key).key for name in names}


def _link_asset(asset: AssetConfig, known: Mapping[str, list[Quantity]]) -> None:
    """Look up the names in an asset's formulas and conditions."""
    for quantity in asset.quantities:
        _find_inputs(quantity, known)
    for parameter in asset.parameters.values():
        for name in parameter.keys.conditions:
            place = f"{parameter.key}.conditions.{name}"
            parameter.conditions[name] = _find(name, known, place).key
            if parameter.conditions[name] == parameter.key:
                raise SettingError(place, "is the parameter itself; name a signal that moves its reading")
        parameter.context = list(parameter.conditions.values())
        if asset.running:
            parameter.context.append(asset.running.key)


def _set_depths(quantities: Mapping[str, Quantity]) -> None:
    """Set how many formulas lie between each quantity and the instruments. Refuses a circle of formulas."""
    needs = {key: quantity.inputs.values() for key, quantity in quantities.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = [quantities[key] for key in reversed(error.args[1])]
        names = ", which needs ".join(quantity.name for quantity in circle[1:])
        raise SettingError(
            circle[0].formula_key,
            f"the formulas form a circle: {circle[0].name} needs {names}; read one from an instrument",
        ) from None
    for key in order:
        quantities[key].depth = max((quantities[needed].depth + 1 for needed in needs[key]), default=0)


def _set_watches(quantities: Mapping[str, Quantity], assets: Mapping[str, AssetConfig]) -> None:
    """Set each quantity's `watch`. One that the file gives none follows its inputs, or its asset."""
    for asset in assets.values():
        for parameter in asset.parameters.values():
            inputs = inputs_of(parameter.inputs.values(), quantities, to_judge=False)
            default = max(_asked_watches(inputs), default=MINUTE)
            parameter.watch = _watch(parameter, quantities, default)
    for asset in assets.values():
        if asset.running:
            # The hours run are counted as often as its inputs are read, also if no parameter is watched.
            asked = _asked_watches(inputs_of([asset.running.key], quantities))
            default = max(filter(math.isfinite, asked), default=_fastest_watch([asset]))
            asset.running.watch = _watch(asset.running, quantities, default)
    _set_signal_watches(quantities, assets)


def _set_signal_watches(quantities: Mapping[str, Quantity], assets: Mapping[str, AssetConfig]) -> None:
    """Give a `watch` to each signal that asks for one, or that no watched quantity reads along with it."""
    watched = [key for key, quantity in quantities.items() if quantity.role != "signal" and quantity.watch]
    read_anyway = inputs_of(watched, quantities)
    # A signal of the rack has None for its asset.
    defaults: dict[str | None, float] = {name: _fastest_watch([asset]) for name, asset in assets.items()}
    defaults[None] = _fastest_watch(assets.values())
    for key, quantity in quantities.items():
        if quantity.role == "signal" and (quantity.asked_watch is not None or key not in read_anyway):
            quantity.watch = _watch(quantity, quantities, defaults[quantity.asset])


def _asked_watches(quantities: Mapping[str, Quantity]) -> list[float]:
    return [quantity.asked_watch for quantity in quantities.values() if quantity.asked_watch]


def _fastest_watch(assets: Iterable[AssetConfig]) -> float:
    """Return the shortest watch period of the assets' parameters, or a minute if none is watched."""
    periods = [parameter.watch for asset in assets for parameter in asset.parameters.values()]
    return min(filter(None, periods), default=MINUTE)


def _watch(quantity: Quantity, quantities: Mapping[str, Quantity], default: float) -> float | None:
    """Return a quantity's watch period, or None if it, or something that it needs, has watch = "off"."""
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
