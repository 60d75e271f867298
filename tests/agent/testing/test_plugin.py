"""The fixture as another project meets it."""

import re
import shutil
import subprocess
import sys

from support.processes import ROOT


def pytest_in(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_examples_pass_and_a_failure_prints_the_timeline(tmp_path):
    shutil.copytree(ROOT / "examples/test-kit", tmp_path / "mine")
    (tmp_path / "mine/test_a_first.py").write_text(
        "import sys\n"
        "def test_nothing_is_loaded_before_it_is_used():\n"
        "    ours = {name for name in sys.modules if name.startswith(('astd', 'msgspec', 'paho'))}\n"
        "    assert ours == {'astd_agent', 'astd_agent.testing', 'astd_agent.testing.plugin'}\n"
        "def test_wrong(astd_rack):\n"
        "    rack = astd_rack('rack.toml')\n"
        "    rack.fault('dmm', 'overload')\n"
        "    assert rack.alerts() == []\n"
    )
    (in_manual,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/testing.md").read_text(), re.S)
    (tmp_path / "mine/test_manual.py").write_text(in_manual)
    printed = pytest_in(tmp_path, "mine").stdout
    assert "1 failed, 8 passed" in printed, printed
    timeline = printed.partition("Timeline of the rack hill-1")[2]
    assert "test   dmm has the fault overload" in timeline
    assert "agent  tx-1: alert-raised: no-reading" in timeline
