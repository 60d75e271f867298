"""Home Assistant's MQTT discovery: each asset becomes a device whose entities read its state topic."""

import re
from collections.abc import Iterator

from astd_agent.config.model import AssetConfig, Config
from astd_common.version import __version__
from astd_common.wire import topics
from astd_common.wire.messages import encode

PREFIX = "homeassistant"


def discovery_messages(config: Config) -> dict[str, bytes]:
    """Retained payloads by topic."""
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
        for component, key, entity in _entities(asset):
            name = f"{_identifier(asset.name)}__{key}"
            payload = {**entity, "unique_id": f"astd__{node}__{name}", **shared}
            messages[f"{PREFIX}/{component}/{node}/{name}/config"] = encode(payload)
    return messages


def _identifier(name: str) -> str:
    """Discovery topics take only these characters; the rest are spelt out so that no two names meet."""
    return re.sub(r"[^A-Za-z0-9-]", lambda found: f"_{ord(found[0]):x}-", name)


def _entities(asset: AssetConfig) -> Iterator[tuple[str, str, dict[str, str]]]:
    yield "sensor", "status", {"name": "Status", "value_template": "{{ value_json.status }}"}
    yield (
        "sensor",
        "next-check",
        {"name": "Next check", "device_class": "timestamp", "value_template": "{{ value_json.next_check }}"},
    )
    due = "{{ 'ON' if value_json.maintenance_due else 'OFF' }}"
    yield (
        "binary_sensor",
        "due",
        {"name": "Maintenance due", "device_class": "problem", "value_template": due},
    )
    for name, parameter in asset.parameters.items():
        # Names hold no quotes or braces, so they are safe inside a template.
        state = f"value_json.parameters['{name}']"
        measures = {
            "value": (name, parameter.source.unit, f"{state}.value"),
            "wear": (f"{name} wear", "%", f"none if {state}.u is none else ({state}.u * 100) | round(1)"),
            "life": (
                f"{name} life left",
                "d",
                f"{state}.life_days.p50 | round(1) if {state}.life_days else none",
            ),
        }
        for key, (label, unit, expression) in measures.items():
            entity = {
                "name": label,
                "state_class": "measurement",
                "value_template": f"{{{{ {expression} }}}}",
            }
            yield (
                "sensor",
                f"{_identifier(name)}__{key}",
                entity | ({"unit_of_measurement": unit} if unit else {}),
            )
