"""The discovery messages, with their templates rendered over real states as Home Assistant would."""

import json

import jinja2

from astd_agent.uplink.homeassistant import discovery_messages
from support.rack import signal


def shown(rack, template="value_template"):
    """Each entity's name, with its text."""
    state, templates = rack.state("psu"), jinja2.Environment(undefined=jinja2.StrictUndefined)
    entities = [json.loads(each) for each in discovery_messages(rack.agent.rack.config).values() if each]
    return {
        entity["name"]: templates.from_string(entity[template]).render(value_json=state)
        for entity in entities
        if template in entity
    }


def test_a_plain_asset(psu_rack):
    rack = psu_rack()
    rack.set("psu/volts", 5.5)
    rack.check()
    entities = shown(rack)
    assert entities.pop("Next check").startswith("2027-")
    assert entities == {
        "Status": "ok",
        "Alerts": "clear",
        "Maintenance due": "OFF",
        "volts": "5.5",
        "volts wear": "25.0",
        "volts life left": "None",
    }


def test_an_asset_in_service(psu_rack):
    asset = {"running": "inlet > 1", "must_last": "1h", "labels": {"site": "hill"}, "was": "old"}
    rack = psu_rack(asset=asset, volts={"conditions": {"inlet": 5.0}}, more={"signals.inlet": signal()})
    rack.set("inlet", 5.0)
    rack.check()
    expected = {"Running": "ON", "inlet": "5.0", "volts corrected": "5.0"}
    assert shown(rack).items() >= expected.items()
    assert json.loads(shown(rack, "json_attributes_template")["Status"]) == {"site": "hill"}
    assert discovery_messages(rack.agent.rack.config)["homeassistant/sensor/rack/old__status/config"] == b""

    rack.set("psu/volts", 7.5)
    rack.run(180)
    assert shown(rack).items() >= {"Status": "ok", "Alerts": "out-of-limits"}.items()
    rack.set("inlet", 0.0)
    rack.run(180)
    assert shown(rack)["Running"] == "OFF"
