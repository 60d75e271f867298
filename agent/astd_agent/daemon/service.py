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
from astd_agent.daemon.runtime import ON_A_RACK
from astd_agent.store.origin import set_aside
from astd_common.errors import AstdError
from astd_common.systemd import Notifier
from astd_common.textsafe import printable

log = logging.getLogger(__name__)

_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def serve(path: Path) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reads the configuration again."""
    received: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: received.append(number))
    config = _load(path)
    notifier = Notifier()
    if ON_A_RACK.fit is None:
        log.info("forecasting with the usual smoothing constants, as the fit's libraries are not installed")
    with control.writer_lock(config.database) as is_mine:
        if not is_mine:
            raise AstdError(f"an agent already runs on {config.database}; stop it, or name another database")
        while True:
            with Agent(config, SystemClock()) as agent, control.listening(agent):
                _run(agent, path, notifier, received)
            if not agent.requests.starts_afresh:
                return
            config = agent.rack.config
            set_aside(config.database, "copied")


def _run(agent: Agent, path: Path, notifier: Notifier, received: list[int]) -> None:
    """Run the agent until it is to stop, or to start afresh with an empty database."""
    for number in _SIGNALS:
        signal.signal(number, functools.partial(_take_signal, agent, received))
    agent.rack.alert("bad-config", None)
    # An upgrade has succeeded only once the database is migrated, as the first commit has it.
    agent.committer.commit()
    notifier.ready()
    while True:
        agent.run(until=functools.partial(_is_interrupted, agent, notifier, received))
        if not received:
            return
        if received.pop(0) != signal.SIGHUP:
            notifier.stopping()
            return
        _reload(agent, path)


def _take_signal(agent: Agent, received: list[int], number: int, _frame: object) -> None:
    received.append(number)
    # Any task wakes the loop.
    agent.inbox.put(lambda: None)


def _load(path: Path) -> Config:
    config = load_config(path)
    for warning in config.warnings:
        log.warning("%s", printable(warning))
    return config


def _is_interrupted(agent: Agent, notifier: Notifier, received: list[int]) -> bool:
    if not agent.sampler.has_hung():
        notifier.progress()
    return bool(received) or agent.requests.starts_afresh


def _reload(agent: Agent, path: Path) -> None:
    try:
        agent.reconfigure(_load(path))
    except AstdError as error:
        agent.rack.alert("bad-config", {"cause": str(error)})
    else:
        agent.rack.alert("bad-config", None)
