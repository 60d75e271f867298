"""Finds a rack's database while its configuration cannot be loaded, so that `status` still reaches it."""

import contextlib
import tomllib
from pathlib import Path

from astd_agent.config.document import ConfigDocument, with_hostname
from astd_common.errors import InputError


def find_database(path: Path) -> Path | None:
    """Return the database that the [agent] table names, or None if even that cannot be read."""
    try:
        document = ConfigDocument(path)
    except InputError:
        agent = _agent_line_by_line(path)
        folder = path.absolute().parent
    else:
        agent = document.tables.get("agent", {})
        folder = document.folder_of("agent.database")
    if not isinstance(agent, dict):
        return None
    if isinstance(agent.get("database"), str):
        return folder / str(agent["database"])
    if isinstance(agent.get("id"), str):
        return folder / f"{with_hostname(str(agent['id']))}.db"
    return None


def _agent_line_by_line(path: Path) -> dict[str, object]:
    """Return the keys of [agent] whose own lines are valid TOML."""
    agent: dict[str, object] = {}
    heading = ""
    with contextlib.suppress(OSError):
        for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines():
            if line.lstrip().startswith("["):
                heading = line
                continue
            with contextlib.suppress(tomllib.TOMLDecodeError, TypeError, RecursionError):
                agent |= tomllib.loads(f"{heading}\n{line}").get("agent", {})
    return agent
