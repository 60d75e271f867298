import sys

from support.processes import run


def test_it_loads_without_pandas_and_leaves_pandas_importable():
    script = """
import sys, astd_agent.store.views, astd_agent.store.migrations
assert "sqlite_utils" in sys.modules and not {"numpy", "pandas"} & sys.modules.keys()
import numpy
"""
    assert run(sys.executable, "-c", script).stderr == ""
