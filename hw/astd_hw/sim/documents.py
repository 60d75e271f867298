"""Makes up a JSON document in which each JMESPath, or each field of a schema, finds a given value."""

import json
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import jmespath

from astd_common.units import convert, measures
from astd_hw.keys import Source
from astd_hw.parsing.redfish import PROPERTY_UNITS
from astd_hw.parsing.smartctl import NVME_LOG, SUMMARIES, wants_normalised

Node = Mapping[str, Any]
_PROJECTIONS = ("projection", "filter_projection")
_OF_A_LIST = ("min", "max", "sum", "avg")


class _Members(dict[int | str, Any]):
    """A list in the making. A member is known by its place, or by the filter that it must pass."""


def document_with(values: Iterable[tuple[str, Any]], base: dict[str, Any]) -> str:
    """Return `base` as JSON, with each value put at its path. That may fail, so the caller must check it."""
    parts = [_holding(jmespath.compile(path).parsed, value) for path, value in values]
    return json.dumps(_finished(reduce(_merged, parts, base)), ensure_ascii=False)


def schema_document(values: Iterable[tuple[Source, float | None]]) -> dict[str, Any]:
    """Return a Redfish page or an output of smartctl in which each source finds its value."""
    parts = [
        _redfish_part(source, value) if source.schema == "redfish" else _disk_figure(source, value)
        for source, value in values
    ]
    return dict(reduce(_merged, parts, {}))


def _redfish_part(source: Source, value: float | None) -> Any:
    unit = source.reply_unit or source.unit
    paths = [path for path, fixed in PROPERTY_UNITS.items() if convert(1, fixed, unit) == 1]
    part = _nested(paths[0].split("."), value) if paths else {"Reading": value, "ReadingUnits": unit}
    if source.field is None:
        return part
    lists = {"temperature": "Temperatures", "voltage": "Voltages", "power": "PowerSupplies"}
    list_name = next((name for quantity, name in lists.items() if measures(unit, quantity)), "Fans")
    return {list_name: _Members({f"{source.field} {unit}": {"Name": str(source.field), **part}})}


def _disk_figure(source: Source, value: float | None) -> Any:
    name = str(source.field)
    if wants_normalised(source) and not name.islower():
        return {"ata_smart_attributes": {"table": _Members({f"{name} %": {"name": name, "value": value}})}}
    # In the NVMe log a temperature of 0 is a true one.
    return _merged({NVME_LOG: {}}, _nested(SUMMARIES.get(name.lower(), (NVME_LOG, name)), value))


def _nested(names: Iterable[str], value: Any) -> Any:
    """Return `value` under these names, each inside the last."""
    return reduce(lambda inner, name: {name: inner}, reversed(list(names)), value)


def _holding(node: Node, value: Any) -> Any:
    """Return something in which the expression `node` finds `value`."""
    kind = node["type"]
    children = node["children"]
    if kind == "field":
        return {node["value"]: value}
    if kind == "index":
        return _Members({max(0, min(node["value"], 10_000)): value})
    if kind in ("subexpression", "index_expression", "pipe"):
        return reduce(lambda inner, child: _holding(child, inner), reversed(children), value)
    if kind in _PROJECTIONS:
        members = value if isinstance(value, _Members) else _Members({0: value})
        members = _Members({key: _holding(children[1], member) for key, member in members.items()})
        if kind == "filter_projection":
            members = _Members({repr(children[2]): reduce(_merged, members.values(), _passing(children[2]))})
        return _holding(children[0], members)
    if kind == "value_projection":
        return _holding(children[0], {"member": _holding(children[1], value)})
    if kind == "and_expression":
        return _merged(_passing(children[0]), _holding(children[1], value))
    if kind == "function_expression" and node["value"] in _OF_A_LIST:
        return _holding(children[0], _Members({0: value}))
    # A function, a list or a choice: its first part that is no constant gets the value.
    inputs = [child for child in children if isinstance(child, dict) and child["type"] != "literal"]
    return _holding(inputs[0], value) if inputs else value


def _passing(condition: Node) -> Any:
    """Return something for which `condition` holds."""
    kind = condition["type"]
    children = condition["children"]
    if kind == "and_expression":
        return _merged(_passing(children[0]), _passing(children[1]))
    if kind == "or_expression":
        return _passing(children[0])
    constants = [child["value"] for child in children if child["type"] == "literal"]
    if kind in ("comparator", "function_expression") and constants and condition["value"] != "ne":
        step = {"gt": 1, "lt": -1}.get(condition["value"])
        return _holding(
            condition, constants[0] + step if step and not isinstance(constants[0], str) else constants[0]
        )
    return _holding(condition, True) if kind in ("field", "subexpression") else {}


def _merged(one: Any, other: Any) -> Any:
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return other
    merged = type(other)(one)
    for key, value in other.items():
        merged[key] = _merged(one[key], value) if key in one else value
    return merged


def _finished(value: Any) -> Any:
    """Return `value` with a plain list in place of each _Members."""
    if isinstance(value, _Members):
        last = max((key for key in value if isinstance(key, int)), default=-1)
        members = [value.get(place, {}) for place in range(last + 1)]
        return list(map(_finished, members + [one for key, one in value.items() if isinstance(key, str)]))
    return {name: _finished(item) for name, item in value.items()} if isinstance(value, dict) else value
