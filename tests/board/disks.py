"""Disks on which ASTD was installed as the manual says. Each is kept until what went into it changes."""

import hashlib
import tempfile
from pathlib import Path

from board.debian import CACHE, PACKAGES
from board.machine import make_disk
from board.surroundings import PASSWORD, Site
from support import released
from support.processes import ROOT, run


def with_this_release():
    """The host is installed too, and is switched off until a trial needs it."""
    return _installed("today", ROOT, "host", extras="snmp,host")


def with_first_release():
    return _installed("first", released.tree(), "agent", extras="modbus")


def upload_bundle(board, checkout, extras):
    with tempfile.TemporaryDirectory() as folder:
        target = ["--machine", "aarch64", "--python-version", "3.11", "--extras", extras]
        run("bash", checkout / "deploy/bundle.sh", Path(folder, "astd-bundle"), *target)
        board.upload(Path(folder, "astd-bundle"))


def _installed(name, checkout, role, extras):
    disk, stamp, digest = CACHE / f"{name}.img", CACHE / f"{name}.digest", _digest(checkout)
    if stamp.exists() and stamp.read_text() == digest:
        return disk
    stamp.unlink(missing_ok=True)
    make_disk(disk)
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder), disk) as site:
        board = site.board
        board.power_on()
        upload_bundle(board, checkout, extras)
        board.shell("cat >astd.toml", stdin=site.settings(agent={"database": None}))
        board.shell("sudo install -d -m 700 /etc/credstore")
        board.shell("sudo tee /etc/credstore/astd-agent.mqtt-password", stdin=PASSWORD)
        print(board.shell(f"sudo bash astd-bundle/install.sh {role} --config astd.toml --extras {extras}"))
        site.wait_for_values("volts", "bias")
        board.shell("mkdir first-try; mv astd.toml first-try")
        if role == "host":
            board.shell("sudo systemctl disable --now astd-host")
        board.shut_down()
    stamp.write_text(digest)
    return disk


def _digest(checkout):
    digest = hashlib.sha256(PACKAGES.encode())
    for folder in ("common", "hw", "agent", "host", "deploy"):
        for file in sorted((checkout / folder).rglob("*")):
            if file.is_file() and "__pycache__" not in file.parts:
                digest.update(file.read_bytes())
    return digest.hexdigest()
