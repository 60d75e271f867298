"""What a rack offers of its own wear, and what its like units learn from each other."""

import contextlib
import json
import sqlite3

from astd_agent.testing import SimulatedRack

CONFIG = """
[agent]
id = "rack"
commit_every = "30d"
[instruments.meter]
address = "tcp://127.0.0.1:5025"
"""
ASSET = """
[assets.NAME]
type = "battery"
[assets.NAME.parameters.resistance]
instrument = "meter"
query = "NAME?"
nominal = 10
upper = 20
watch = "3d"
"""


def batteries(folder, *names):
    config = folder / "rack.toml"
    config.write_text(CONFIG + "".join(ASSET.replace("NAME", name) for name in names))
    return SimulatedRack(config, database=folder / "rack.db")


def offered(folder, asset):
    with contextlib.closing(sqlite3.connect(folder / "rack.db")) as connection:
        checks = [
            json.loads(body)
            for (body,) in connection.execute("SELECT body FROM entries WHERE kind = 'check'")
        ]
    return [check["histories"].get("resistance") for check in checks if check["state"]["asset"] == asset]


def test_a_history_goes_with_a_check_only_if_it_shows_wear_and_is_news(tmp_path):
    with batteries(tmp_path, "worn", "flat") as rack:
        rack.wear("worn/resistance", "3y")
        rack.set("flat/resistance", 11)
        rack.run("1y")
        rack.check()
        rack.check()
    assert not any(offered(tmp_path, "flat"))
    *earlier, repeated = offered(tmp_path, "worn")
    history = [one for one in earlier if one][-1]
    assert repeated is None
    assert len(history) > 40
    assert 0.27 < history[-1][1] - history[0][1] < 0.36


def test_a_unit_learns_from_a_like_one_that_has_not_finished(tmp_path):
    with batteries(tmp_path, "worn", "flat") as rack:
        rack.wear("worn/resistance", "2y")
        rack.set("flat/resistance", 11)
        rack.check()
        assert rack.state("flat")["parameters"]["resistance"]["life_days"] is None
        rack.run("1y")
        assert rack.state("flat")["parameters"]["resistance"]["life_days"]["p50"] > 600
