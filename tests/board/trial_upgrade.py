"""From the first release to today's, with the installer."""

import json

from board import disks
from support.processes import ROOT

INSTALL = "sudo bash astd-bundle/install.sh"
OBSTACLE = "/etc/systemd/system/astd-agent.service.d/obstacle.conf"
# It runs once the database is migrated. It also saves the release, which is slow to build a second time.
FAIL_IF_NEW = """
[ "$(readlink /opt/astd/current)" != {old} ] || exit 0
[ -e /opt/saved ] || cp -al /opt/astd/releases /opt/saved
exit 1
"""


def held(board):
    """The exported readings, and the open alerts."""
    (state,) = json.loads(board.shell("sudo astd-agent status --json"))
    rows = board.shell("sudo astd-agent export --format csv | cut -d, -f1-12").splitlines()
    return set(rows), {(alert["kind"], alert["since"]) for alert in state["alerts"]}


def test_a_failed_upgrade_goes_back_and_a_good_one_keeps_data_and_alerts(old_site):
    site, board = old_site, old_site.board
    site.wait_for_values("volts", "bias")
    alert = site.raise_alert()
    rows, alerts = held(board)
    assert alerts == {(alert["kind"], alert["since"])}
    old = board.shell("readlink /opt/astd/current")
    disks.upload_bundle(board, ROOT, "modbus")

    board.write("/opt/fail", FAIL_IF_NEW.format(old=old))
    board.write(OBSTACLE, "[Service]\nExecStartPost=+/bin/sh /opt/fail\n")
    printed = board.shell(INSTALL, expect=1)
    assert "Putting back /var/lib/astd-agent/agent.db" in printed
    assert "the old one is back in use" in printed
    assert (board.shell("readlink /opt/astd/current"), board.service("ActiveState")) == (old, "active")
    rows_now, alerts_now = held(board)
    assert rows <= rows_now and alerts == alerts_now

    board.shell(f"sudo rm {OBSTACLE}; sudo cp -aln /opt/saved/. /opt/astd/releases")
    print(board.shell(INSTALL))
    assert board.shell("readlink /opt/astd/current") != old
    site.forget()
    site.wait_for_values("volts", "bias")
    rows_now, alerts_now = held(board)
    assert rows < rows_now and alerts == alerts_now
