import json
import shlex

import pytest
from click.testing import CliRunner

from astd_host.cli import main


@pytest.fixture
def astd(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its JSON, or its text with the lines joined."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(line, expect=0):
        done = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert done.exit_code == expect, done.output
        if "--json" in line and not expect:
            return json.loads(done.stdout)
        assert expect or max(map(len, done.stdout.splitlines())) <= 80
        return " ".join(done.output.split())

    return run
