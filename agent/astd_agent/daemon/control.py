"""One writer to a database: a lock says who, and a socket lets commands reach the daemon that holds it."""

import contextlib
import fcntl
import functools
import logging
import os
import queue
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from astd_agent.clock import SystemClock
from astd_agent.config.model import Config
from astd_agent.daemon.agent import Agent
from astd_agent.daemon.requests import Request, StatusRequest
from astd_agent.store.archive import LackingRightsError, require_right_to_read
from astd_agent.store.origin import set_aside
from astd_common.errors import AstdError, InputError
from astd_common.wire.messages import MAX_MESSAGE_BYTES, AgentStatus, AssetState, Outcome, encode

log = logging.getLogger(__name__)

_LOCK_PATIENCE = 120.0
_LONGEST_SOCKET_PATH = 100
_ACCEPT_PAUSE = 0.2


class ControlReply(msgspec.Struct, kw_only=True):
    message: str
    is_refused: bool = False
    states: list[AssetState] = []
    status: AgentStatus | None = None
    # The state of the MQTT link, in words.
    link: str | None = None


def answer(agent: Agent, request: Request, reply: Callable[[ControlReply], None]) -> None:
    """Carry out `request` in the agent's own thread, and reply once the outcome is stored."""
    committer = agent.committer

    def stored(outcome: Outcome, message: str) -> None:
        states = [committer.states[name] for name in agent.rack.assets if name in committer.states]
        link = agent.uplink.describe() if agent.uplink else None
        reply(
            ControlReply(
                message=message,
                is_refused=outcome != "done",
                states=states,
                status=committer.status(),
                link=link,
            )
        )

    try:
        agent.requests.carry_out(request, lambda *result: committer.after_commit(lambda: stored(*result)))
    except InputError as error:
        reply(ControlReply(message=str(error), is_refused=True))


def ask(config: Config, *requests: Request) -> list[ControlReply]:
    """Have the daemon carry out `requests`, or do so in this process where none runs."""
    require_right_to_read(config.database)
    with writer_lock(config.database) as is_mine:
        if not is_mine:
            return [_accepted(ask_daemon(config.database, request), config) for request in requests]
        with Agent(config, SystemClock(), resident=False) as agent:
            answers = [_accepted(answer_in_place(agent, request), config) for request in requests]
        if agent.log.database.fault:
            raise AstdError(f"nothing was stored: {agent.log.database.fault}")
        if agent.requests.starts_afresh:
            set_aside(config.database, "copied")
        return answers


def answer_in_place(agent: Agent, request: Request) -> ControlReply:
    """Run the agent's loop until `request` is answered."""
    answers: list[ControlReply] = []
    answer(agent, request, answers.append)
    agent.run(until=lambda: answers)
    return answers[0]


def _accepted(given: ControlReply | None, config: Config) -> ControlReply:
    if given is None:
        raise AstdError(
            f"the agent of {config.database} stopped before it answered; see its status, then retry"
        )
    if given.is_refused:
        raise InputError(given.message)
    return given


def ask_daemon(database: Path, request: Request, timeout: float | None = None) -> ControlReply | None:
    """Return the daemon's reply to `request`, or None if no daemon answers."""
    try:
        with _connect(database) as channel, channel.makefile("rb") as incoming:
            channel.settimeout(timeout)
            channel.sendall(encode(request) + b"\n")
            return msgspec.json.decode(incoming.readline(), type=ControlReply)
    except (OSError, msgspec.DecodeError):
        return None


@contextlib.contextmanager
def writer_lock(database: Path) -> Iterator[bool]:
    """Yield True with the lock held, or False if a daemon holds it. A command that holds it is waited for."""
    path = database.with_name(f"{database.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError:
        # Nobody can write here, which the database will report; but a daemon may hold the ports.
        yield not (os.access(path.parent, os.X_OK) and is_answered(database))
        return
    try:
        yield _take_lock(descriptor, database)
    finally:
        os.close(descriptor)


def is_answered(database: Path) -> bool:
    """Return whether a daemon listens for commands on this database."""
    try:
        _connect(database).close()
    except PermissionError:
        raise LackingRightsError(
            f"this user lacks the rights to reach the agent of {database}; use sudo"
        ) from None
    except OSError:
        return False
    return True


def _take_lock(descriptor: int, database: Path) -> bool:
    deadline = time.monotonic() + _LOCK_PATIENCE
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if is_answered(database):
            return False
        time.sleep(0.05)
    raise AstdError(
        f"another astd-agent holds {database} and does not answer; stop it, or wait for it to end"
    )


@contextlib.contextmanager
def _address(database: Path) -> Iterator[str]:
    path = database.with_name(f"{database.name}.sock")
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        yield str(path)
        return
    # A socket's path may be only so long; the open folder gives it a short one.
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _fileless_address(database: Path) -> bytes:
    """Return a name in Linux's abstract namespace, for a card on which no socket can be made."""
    folder = database.parent.stat()
    return os.fsencode(f"\0astd-{folder.st_dev}-{folder.st_ino}-{database.name}")[:_LONGEST_SOCKET_PATH]


def _is_trusted(channel: socket.socket, database: Path) -> bool:
    """Return whether the other end is root, this user, or the owner of the database's folder."""
    _, user, _ = struct.unpack("3I", channel.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return user in (0, os.geteuid(), database.parent.stat().st_uid)


def _connect(database: Path) -> socket.socket:
    channel = socket.socket(socket.AF_UNIX)
    try:
        try:
            with _address(database) as address:
                channel.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            channel.connect(_fileless_address(database))
            if not _is_trusted(channel, database):
                raise PermissionError from None
    except OSError:
        channel.close()
        raise
    return channel


@contextlib.contextmanager
def listening(agent: Agent) -> Iterator[None]:
    """Serve commands while the context lasts. The caller holds the writer's lock."""
    database = agent.rack.config.database
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            try:
                address = stack.enter_context(_address(database))
                Path(address).unlink(missing_ok=True)
                server.bind(address)
                stack.callback(_remove, address)
                with contextlib.suppress(OSError):
                    # The daemon's group may ask for the status.
                    Path(address).chmod(0o660)
            except OSError:
                server.bind(_fileless_address(database))
            server.listen()
        except OSError as error:
            log.warning("commands cannot reach this daemon, for its socket cannot be made: %s", error)
        else:
            threading.Thread(target=_accept, args=(server, agent), name="control", daemon=True).start()
        yield


def _remove(address: str) -> None:
    with contextlib.suppress(OSError):
        Path(address).unlink()


def _accept(server: socket.socket, agent: Agent) -> None:
    while server.fileno() >= 0:
        try:
            threading.Thread(target=_serve, args=(server.accept()[0], agent), daemon=True).start()
        except (OSError, RuntimeError) as error:
            # A lack of descriptors, memory or threads passes.
            log.debug("a command could not be accepted: %s", error)
            time.sleep(_ACCEPT_PAUSE)


def _serve(channel: socket.socket, agent: Agent) -> None:
    with contextlib.suppress(OSError, msgspec.DecodeError), channel, channel.makefile("rb") as incoming:
        is_trusted = _is_trusted(channel, agent.rack.config.database)
        # A socket with no file has no rights of its own, so anybody could have come through it.
        if isinstance(channel.getsockname(), bytes) and not is_trusted:
            return
        channel.settimeout(10)
        request = msgspec.json.decode(incoming.readline(MAX_MESSAGE_BYTES), type=Request)
        answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        if is_trusted or isinstance(request, StatusRequest):
            agent.inbox.put(
                functools.partial(answer, agent, request, lambda given: answers.put(encode(given)))
            )
        else:
            refusal = ControlReply(message="this user has the rights only to read; use sudo", is_refused=True)
            answers.put(encode(refusal))
        channel.sendall(answers.get() + b"\n")
