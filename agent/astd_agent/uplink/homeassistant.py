"""Home Assistant's MQTT discovery: each asset becomes a device whose entities read its state topic."""

import re
from collections.abc import Iterator

from astd_agent.config.model import AssetConfig, Config, inputs_of
from astd_common.version import __version__
from astd_common.wire import topics
from astd_common.wire.messages import encode

PREFIX = "homeassistant"

Entity = tuple[str, str, dict[str, str]]


def discovery_messages(config: Config) -> dict[str, bytes]:
    """Return the retained payloads by topic. An empty one removes an entity of an asset's former name."""
    messages = {}
    node = _identifier(config.id)
    for asset in config.assets.values():
        shared = {
            "state_topic": topics.state(config.id, asset.name),
            "availability_topic": topics.status(config.id),
            "availability_template": "{{ value_json.status }}",
            "origin": {"name": "ASTD", "sw_version": __version__},
            "device": {
                "identifiers": [f"astd/{config.id}/{asset.name}"],
                "name": f"{config.id} {asset.name}",
                "model": asset.type,
            },
        }
        for component, key, entity in (*_verdicts(config.id, asset), *_measures(config, asset)):
            name = f"{_identifier(asset.name)}__{key}"
            payload = {**entity, "unique_id": f"astd__{node}__{name}", **shared}
            messages[f"{PREFIX}/{component}/{node}/{name}/config"] = encode(payload)
            if asset.was:
                messages.setdefault(
                    f"{PREFIX}/{component}/{node}/{_identifier(asset.was)}__{key}/config", b""
                )
    return messages


def _identifier(name: str) -> str:
    """Return the name in the characters that discovery topics take, so that no two names meet."""
    return re.sub(r"[^A-Za-z0-9-]", lambda found: f"_{ord(found[0]):x}-", name)


def _entity(name: str, expression: str, **more: str) -> dict[str, str]:
    return {"name": name, "value_template": f"{{{{ {expression} }}}}", **more}


def _verdicts(agent: str, asset: AssetConfig) -> Iterator[Entity]:
    """Yield the entities that say how the asset stands."""
    labels = {
        "json_attributes_topic": topics.state(agent, asset.name),
        "json_attributes_template": "{{ value_json.labels | tojson }}",
    }
    yield "sensor", "status", _entity("Status", "value_json.status", **(labels if asset.labels else {}))
    # The status stays ok while a reading is out of limits for less than `must_last`; this shows it.
    alerts = "value_json.alerts | map(attribute='kind') | join(', ') or 'clear'"
    yield "sensor", "alerts", _entity("Alerts", alerts)
    yield "sensor", "next-check", _entity("Next check", "value_json.next_check", device_class="timestamp")
    due = "'ON' if value_json.maintenance_due else 'OFF'"
    yield "binary_sensor", "due", _entity("Maintenance due", due, device_class="problem")
    if asset.running:
        running = "none if value_json.running is none else 'ON' if value_json.running else 'OFF'"
        yield "binary_sensor", "running", _entity("Running", running, device_class="running")


def _measures(config: Config, asset: AssetConfig) -> Iterator[Entity]:
    """Yield the entities of the asset's parameters and signals."""
    # Names hold no quotes or braces, so they are safe inside a template.
    for name, parameter in asset.parameters.items():
        state = f"value_json.parameters['{name}']"
        unit = parameter.source.unit
        yield _measure(name, "value", name, unit, f"{state}.value")
        if parameter.conditions:
            yield _measure(name, "corrected", f"{name} corrected", unit, f"{state}.corrected")
        wear = f"none if {state}.u is none else ({state}.u * 100) | round(1)"
        yield _measure(name, "wear", f"{name} wear", "%", wear)
        life = f"{state}.life_days.p50 | round(1) if {state}.life_days else none"
        yield _measure(name, "life", f"{name} life left", "d", life)
    needed = inputs_of((quantity.key for quantity in asset.quantities), config.quantities)
    for signal in (quantity for quantity in needed.values() if quantity.role == "signal"):
        value = f"value_json.signals['{signal.name}'].value"
        yield _measure(signal.name, "signal", signal.name, signal.source.unit, value)


def _measure(name: str, key: str, label: str, unit: str, expression: str) -> Entity:
    units = {"unit_of_measurement": unit} if unit else {}
    return (
        "sensor",
        f"{_identifier(name)}__{key}",
        _entity(label, expression, state_class="measurement", **units),
    )
