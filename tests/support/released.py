"""Each release's own code, taken from git, to try against today's."""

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

FIRST = "0.1.0"
COMMITS = {
    FIRST: "2e2fb17cf629713c2e2d27116a2d6c3d216e92a0",
    "0.2.0": "9ea93172636e680cdae29e966b87ce50f7b6cbe5",
}
_FOLDERS = ("common", "hw", "agent", "host")
_PROGRAMS = {"astd": "astd_host.cli", "astd-agent": "astd_agent.cli", "astd-sim": "astd_agent.cli.sim"}

# Runs a test once for each release, with the argument `version`.
each_release = pytest.mark.parametrize("version", COMMITS)


def tree(version=FIRST):
    """Return a folder that holds the release's files."""
    return _unpacked(COMMITS[version])


def environment(version=FIRST):
    """Return the environment for a Python process that is to import the release in place of today's code."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(_import_path(version))}


def command(program, version=FIRST):
    """Return the words that start the release's `astd`, `astd-agent` or `astd-sim`; add the arguments."""
    module = _PROGRAMS[program]
    start = f"import sys; sys.path[:0] = {_import_path(version)!r}; from {module} import main; main()"
    return [sys.executable, "-P", "-c", start]


def _import_path(version):
    return [str(folder) for name in _FOLDERS if (folder := tree(version) / name).is_dir()]


@functools.cache
def _unpacked(commit):
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs a clone that holds commit {commit[:7]}: git fetch --unshallow")
    folder = Path(tempfile.mkdtemp(prefix="astd-released-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder
