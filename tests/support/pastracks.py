"""Simulated racks whose whole record is taken into a fleet store, for tests and benchmarks of the past."""

from datetime import UTC, datetime

from astd_agent.store.archive import Archive
from astd_agent.testing import SimulatedRack
from support.rack import parameter, toml

START = datetime(2023, 1, 2, tzinfo=UTC)


def simulated_rack(folder, name, assets, parameters=("volts",), watch="1d", seed=1, meter=None):
    """`assets` has each asset's own keys. Every parameter is 5 when new, due at 6.6 and failed at 7."""
    tables = {
        "agent": {"id": name, "commit_every": "1y"},
        "instruments.dmm": meter or {"address": "tcp://127.0.0.1:5025"},
    }
    for asset, keys in assets.items():
        tables[f"assets.{asset}"] = {"type": "psu", "min_interval": "1d", "max_interval": "30d", **keys}
        for quantity in parameters:
            query = None if meter else f"{asset}:{quantity}?"
            tables[f"assets.{asset}.parameters.{quantity}"] = parameter(query=query, watch=watch)
    config = folder / f"{name}.toml"
    config.write_text(toml(tables))
    return SimulatedRack(config, start=START, seed=seed)


def take_in(store, rack):
    """Stops the rack, and gives the store all that it recorded."""
    rack.stop()
    with Archive(rack.database) as archive:
        for messages in (list(archive.batches()), archive.states()):
            assert not store.feed(*messages, from_backup=True).refusals
