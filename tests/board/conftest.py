import contextlib

import pytest

from board import disks
from board.machine import SPARE_DISKS
from board.surroundings import Site
from support.processes import run


@contextlib.contextmanager
def _booted(original, folder):
    disk = folder / "board.img"
    run("cp", "--sparse=always", original, disk)
    try:
        with Site(folder, disk) as site:
            site.board.power_on(devices=SPARE_DISKS)
            yield site
    finally:
        disk.unlink()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A board that has just been switched on, with today's ASTD installed."""
    with _booted(disks.with_this_release(), tmp_path_factory.mktemp("site")) as booted:
        yield booted


@pytest.fixture
def old_site(tmp_path):
    """The same with the first release."""
    with _booted(disks.with_first_release(), tmp_path) as booted:
        yield booted
