"""Sends one queued command from a short-lived program, and waits for its outcome."""

import logging
import time

from astd_common.errors import InputError
from astd_common.wire import topics
from astd_common.wire.broker import BrokerSettings
from astd_common.wire.messages import MAX_MESSAGE_BYTES
from astd_host.collector.connection import BrokerConnection, exchange
from astd_host.store import QueuedCommand, Store

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.1


def deliver(store: Store, broker: BrokerSettings | None, command_id: str, timeout: float) -> QueuedCommand:
    """Return the command as it stands once it has an outcome, or after `timeout` seconds.

    With no broker the sending is left to a running collector. A command that is still waiting stays queued.
    """
    deadline = time.monotonic() + timeout
    command = _get(store, command_id)
    filters = [topics.status(command.agent), topics.replies(command.agent)]
    if command.asset:
        # For an older rack, the host must know which alerts are open now.
        filters.append(topics.state(command.agent, command.asset))
    link = broker and BrokerConnection(broker, filters, 100, store.database.clock)
    try:
        while link and not (link.ready or link.problem):
            link.tend()
            exchange([link], _TURN_SECONDS)
        while command.outcome == "waiting":
            if link:
                _converse(store, link, command.agent)
            command = _get(store, command_id)
            if time.monotonic() >= deadline:
                break
            if not link:
                time.sleep(_TURN_SECONDS)
        if link and link.problem and command.outcome == "waiting":
            log.warning("%s", link.problem)
    finally:
        if link:
            link.close()
    return command


def _get(store: Store, command_id: str) -> QueuedCommand:
    command = store.commands.get(command_id)
    if command is None:
        raise InputError(f"no command has the id {command_id!r}; `astd commands` lists them")
    return command


def _converse(store: Store, link: BrokerConnection, agent: str) -> None:
    """Store what the rack says for one turn, and send it what is due."""
    link.tend()
    end = time.monotonic() + _TURN_SECONDS
    while (left := end - time.monotonic()) > 0:
        exchange([link], left)
    heard = link.take(MAX_MESSAGE_BYTES, len(link.inbox))
    store.receive(heard)
    link.discard(heard)
    if link.ready:
        store.units.answer_racks()
        link.send_commands(store.commands.claim_due(agent, link.broker_name))
