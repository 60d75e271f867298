"""The kit with dates as text, and with more than one asset."""

import pytest

from astd_common.durations import DAY
from support.rack import METER, parameter, write_config

TWIN = {"assets.twin.parameters.volts": parameter(query="OTHER?")}


@pytest.mark.parametrize("start", ["2025-01-01", "2025-01-01T02:00:00+02:00"])
def test_the_start_may_be_text(astd_rack, tmp_path, start):
    rack = astd_rack(write_config(tmp_path, METER), start=start)
    assert rack.state("psu")["time"].startswith("2025-01-01T00:00")
    with pytest.raises(ValueError, match="not a date"):
        astd_rack(tmp_path / "rack.toml", start="soon")


@pytest.mark.parametrize("until", ["maintenance-due", "twin/maintenance-due"])
def test_a_run_does_not_stop_for_an_alert_that_another_asset_had_before(astd_rack, tmp_path, until):
    rack = astd_rack(write_config(tmp_path, METER, asset={"min_interval": "30d"}, more=TWIN), watch="1d")
    rack.set("psu/volts", 6.7)
    rack.wear("twin/volts", "100d")
    rack.run(DAY)
    result = rack.run("1y", until=until)
    assert (result.alert["asset"], result.seconds) == ("twin", pytest.approx(80 * DAY, rel=0.05))


def test_wear_follows_a_renamed_asset(astd_rack, tmp_path):
    config = write_config(tmp_path, METER)
    rack = astd_rack(config, watch="1d")
    rack.wear("psu/volts", "100d", noise=0)
    rack.run("40d")
    text = config.read_text().replace("assets.psu", "assets.supply")
    config.write_text(text.replace("[assets.supply]", '[assets.supply]\nwas = "psu"'))
    rack.restart(config)
    rack.run("10d")
    assert rack.state("supply")["parameters"]["volts"]["u"] == pytest.approx(0.5, abs=0.02)
