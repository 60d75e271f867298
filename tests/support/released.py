"""The first release's own code, taken from git, to try against today's."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from support.processes import ROOT

COMMIT = "2e2fb17cf629713c2e2d27116a2d6c3d216e92a0"
_FOLDERS = ("hw", "agent", "host")
_PROGRAMS = {"astd": "astd_host.cli", "astd-agent": "astd_agent.cli", "astd-sim": "astd_agent.cli.sim"}


@functools.cache
def tree():
    """A folder that holds the release's files."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs a clone that holds commit {COMMIT[:7]}: git fetch --unshallow")
    folder = Path(tempfile.mkdtemp(prefix="astd-released-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def environment():
    """For a Python process that is to import the release's packages in place of today's."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(str(tree() / folder) for folder in _FOLDERS)}


def command(program):
    """The words that start the release's `astd`, `astd-agent` or `astd-sim`; add the arguments."""
    folders = [str(tree() / folder) for folder in _FOLDERS]
    start = f"import sys; sys.path[:0] = {folders!r}; from {_PROGRAMS[program]} import main; main()"
    return [sys.executable, "-P", "-c", start]
