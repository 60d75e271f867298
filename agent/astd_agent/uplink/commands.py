"""Checks each command that comes over MQTT, carries it out once, and replies."""

import collections
import contextlib
import functools
import logging
import time
from collections.abc import Callable

import msgspec

from astd_agent.store.committer import Committer
from astd_agent.uplink.sender import Sender
from astd_common.errors import InputError
from astd_common.textsafe import printable
from astd_common.wire.messages import (
    MAX_MESSAGE_BYTES,
    BadMessageError,
    Instruction,
    Name,
    Outcome,
    Replay,
    Reply,
    decode_command,
    encode,
    to_time,
)

log = logging.getLogger(__name__)

# Past this many in a second, commands are dropped unanswered; the host sends them again.
MOST_A_SECOND = 200

# Does what a command asks, and passes the outcome and a sentence to its second argument. Raises InputError.
CarryOut = Callable[[Instruction, Callable[[Outcome, str], None]], None]


class _Identified(msgspec.Struct):
    id: Name


class Commands:
    """`replies` holds the answers that wait to be published."""

    def __init__(self, committer: Committer, carry_out: CarryOut) -> None:
        self.replies: collections.deque[bytes] = collections.deque(maxlen=1000)
        self._committer = committer
        self._carry_out = carry_out
        self._under_way: set[str] = set()
        self._arrivals = collections.deque([-1.0], maxlen=MOST_A_SECOND)

    def receive(self, payload: bytes, sender: Sender) -> None:
        """Carry out a command, or queue the reply that it was given before."""
        now = time.monotonic()
        if len(self._arrivals) == MOST_A_SECOND and now - self._arrivals[0] < 1:
            return
        self._arrivals.append(now)
        try:
            command = decode_command(payload)
        except BadMessageError as error:
            self._refuse_unread(payload, error)
            return
        if command.id in self._under_way:
            return
        try:
            if known := self._committer.log.recall_reply(command.id):
                self.replies.append(known)
            elif isinstance(command, Replay):
                # It never expires: it changes nothing, and must work while this agent's clock is wrong.
                sender.replay(command)
            elif command.expires.timestamp() < self._committer.rack.time.now:
                self.replies.append(self._reply(command.id, "expired", "it came after its expiry"))
            else:
                self._under_way.add(command.id)
                self._carry_out(command, functools.partial(self._finish, command.id))
        except InputError as error:
            if isinstance(command, Replay):
                self.replies.append(self._reply(command.id, "refused", str(error)))
            else:
                self._finish(command.id, "refused", str(error))

    def _refuse_unread(self, payload: bytes, error: BadMessageError) -> None:
        """Refuse a command that cannot be decoded, if at least its id can be."""
        log.warning("refused a command: %s", printable(str(error)))
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            command_id = msgspec.json.decode(payload[:MAX_MESSAGE_BYTES], type=_Identified).id
            self.replies.append(self._reply(command_id, "refused", str(error)))

    def _finish(self, command_id: str, outcome: Outcome, message: str) -> None:
        """Store the reply in the same commit as what the command changed, and then queue it."""
        reply = self._reply(command_id, outcome, message)
        self._committer.log.remember_reply(command_id, reply)

        def stored() -> None:
            self._under_way.discard(command_id)
            self.replies.append(reply)

        self._committer.after_commit(stored)

    def _reply(self, command_id: str, outcome: Outcome, message: str) -> bytes:
        agent = self._committer.rack.config.id
        now = to_time(self._committer.rack.time.now)
        return encode(Reply(agent=agent, id=command_id, time=now, outcome=outcome, message=message))
