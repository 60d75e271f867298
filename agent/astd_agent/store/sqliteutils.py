"""sqlite-utils, without the pandas and numpy that it loads wherever they are installed.

They serve only its column types, and would cost each command 50 MiB and most of its time.
"""

import sys

# Python refuses to import a name whose entry is None.
_hidden = sorted({"numpy", "pandas"} - sys.modules.keys())
sys.modules.update(dict.fromkeys(_hidden))  # type: ignore[arg-type]
try:
    from sqlite_utils import Database, Migrations
    from sqlite_utils.utils import dedupe_keys
finally:
    for _name in _hidden:
        del sys.modules[_name]

__all__ = ["Database", "Migrations", "dedupe_keys"]
