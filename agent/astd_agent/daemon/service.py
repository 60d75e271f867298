"""The agent as a process: its lock, its signals and systemd's watchdog."""

import functools
import logging
import signal
from pathlib import Path

from astd_agent.clock import SystemClock
from astd_agent.config.load import load_config
from astd_agent.config.model import Config
from astd_agent.daemon import control
from astd_agent.daemon.agent import Agent
from astd_common.errors import AstdError
from astd_common.systemd import Notifier
from astd_common.textsafe import printable

log = logging.getLogger(__name__)


def serve(path: Path) -> None:
    """Runs until SIGTERM or SIGINT; SIGHUP reads the configuration again."""
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.append(number))
    config, notifier = _load(path), Notifier()
    with control.writer_lock(config.database) as is_mine:
        if not is_mine:
            raise AstdError(f"an agent already runs on {config.database}; stop it, or name another database")
        with Agent(config, SystemClock()) as agent, control.listening(agent):
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                # Through the inbox, a signal also wakes the loop.
                signal.signal(number, lambda number, _: agent.inbox.put(lambda: received.append(number)))
            agent.rack.alert("bad-config", None)
            # An upgrade has succeeded only once the database is migrated, as the first commit has it.
            agent.committer.commit()
            notifier.ready()
            while True:
                agent.run(until=functools.partial(_is_interrupted, agent, notifier, received))
                if received.pop(0) != signal.SIGHUP:
                    break
                _reload(agent, path)
            notifier.stopping()


def _load(path: Path) -> Config:
    config = load_config(path)
    for warning in config.warnings:
        log.warning("%s", printable(warning))
    return config


def _is_interrupted(agent: Agent, notifier: Notifier, received: list[int]) -> bool:
    if not agent.sampler.has_hung():
        notifier.progress()
    return bool(received)


def _reload(agent: Agent, path: Path) -> None:
    problem = None
    try:
        agent.reconfigure(_load(path))
    except AstdError as error:
        problem = f"{error}. The configuration in use stays as it was"
    agent.rack.alert("bad-config", problem)
