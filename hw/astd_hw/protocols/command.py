"""Reads what a program such as smartctl prints. Only the configuration names it, and no shell runs it."""

import contextlib
import itertools
import os
import select
import shutil
import signal
import subprocess
import time
from collections.abc import Hashable, Iterator
from pathlib import Path

from astd_common.errors import SettingError
from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings, Source
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, key_set
from astd_hw.refusal import RAW_KEPT, Refusal, show_raw

_SHORTEST_POLL = 0.001
_LONGEST_POLL = 0.05
_TIME_TO_DIE = 1.0
# These would let the program speak to systemd as the agent, or lead it to the broker's password.
_NOT_INHERITED = ("NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC", "CREDENTIALS_DIRECTORY")
_BEFORE_A_SECRET = ("-P", "-p", "-c", "-A", "-X", "-u", "-H")
_SECRET_WORDS = ("pass", "token", "secret", "key", "auth", "community")


class LocalCommand(Protocol):
    """A program on this computer, which is run for each round of readings."""

    address_kind = "none"
    sends_documents = True
    default_settings = {"timeout": "10s", "max_reply": 1_000_000, "working_folder": "."}  # noqa: RUF012
    used_keys = TEXT_KEYS - {"address"} | key_set(
        "command exit_statuses working_folder ignore identity max_age"
    )

    def __init__(self, settings: InstrumentSettings) -> None:
        super().__init__(settings)
        self._name = settings.command[0]
        self.secrets = list(_secret_arguments(settings.command))

    @classmethod
    def check_settings(cls, settings: InstrumentSettings) -> None:
        if not (settings.command and settings.command[0]) or "\0" in "".join(settings.command):
            raise SettingError("command", 'needs a program and its arguments, such as ["sensors", "-j"]')

    @classmethod
    def review(cls, source: Source, settings: InstrumentSettings) -> Iterator[tuple[str, str]]:
        name = settings.command[0]
        if not shutil.which(Path(settings.working_folder or "", name) if "/" in name else name):
            yield "instrument", f"its program, {name}, is not found; install it, or write its whole path"

    def request_key(self, source: Source) -> Hashable:
        return None

    def fetch(self, source: Source) -> bytes:
        process = self._start()
        try:
            output, complaint = self._collect(process)
        finally:
            _end_with_children(process)
        if process.returncode not in self.settings.exit_statuses:
            last_words = show_raw(complaint.strip().rpartition(b"\n")[2][:200])
            ending = f"ended with status {process.returncode}" + (f" ({last_words})" if last_words else "")
            raise Refusal(
                Quality.INSTRUMENT_ERROR,
                f"{self._name} {ending}; check command and its rights, or add the status to exit_statuses",
                output,
            )
        if self.settings.identity:
            check_identity(self.settings.identity, output)
        return output.translate(None, self.settings.ignore.encode()).strip()

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
        try:
            return subprocess.Popen(
                self.settings.command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=self.settings.working_folder,
                # Another locale would bring decimal commas.
                env=environment | {"LC_ALL": "C.UTF-8"},
                start_new_session=True,
            )
        except OSError as error:
            detail = f"{self._name} cannot be run ({error.strerror}); check command, and working_folder"
            raise Refusal(Quality.OFFLINE, detail) from None

    def _collect(self, process: "subprocess.Popen[bytes]") -> tuple[bytes, bytes]:
        """Return its output, and the end of its error output. It takes real time, whatever the timer."""
        assert process.stdout and process.stderr
        deadline = time.monotonic() + self.settings.timeout
        pause = _SHORTEST_POLL
        output = bytearray()
        complaint = bytearray()
        pipes = {process.stdout.fileno(): output, process.stderr.fileno(): complaint}
        poll = select.poll()
        for pipe in pipes:
            poll.register(pipe, select.POLLIN)
        while time.monotonic() < deadline:
            # It is left unreaped, so that no other process can take its id before its children are ended.
            has_ended = os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
            ready = poll.poll(0 if has_ended else 1000 * pause)
            if has_ended and not ready:
                return bytes(output), bytes(complaint)
            pause = _SHORTEST_POLL if ready else min(2 * pause, _LONGEST_POLL)
            for pipe, _ in ready:
                if data := os.read(pipe, 65_536):
                    pipes[pipe] += data
                else:
                    poll.unregister(pipe)
            del complaint[:-RAW_KEPT]
            if len(output) > self.settings.max_reply:
                detail = f"printed over {self.settings.max_reply} bytes; check command, or raise max_reply"
                raise Refusal(Quality.GARBLED, f"{self._name} {detail}", bytes(output))
        detail = f"{self._name} did not end within {self.settings.timeout:g} s; check it, or raise timeout"
        raise Refusal(Quality.TIMEOUT, detail, bytes(output))


def _end_with_children(process: "subprocess.Popen[bytes]") -> None:
    # Listed first, as they lose their parent when it dies. A child may have left the process group.
    descendants = list(_descendants(process.pid))
    for target in (-process.pid, *descendants):
        with contextlib.suppress(OSError):
            os.kill(target, signal.SIGKILL)
    for pipe in filter(None, (process.stdout, process.stderr)):
        pipe.close()
    # A program that hangs on a failing disk cannot be killed; Python reaps it whenever it does end.
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_TIME_TO_DIE)


def _descendants(pid: int) -> Iterator[int]:
    with contextlib.suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in map(int, listing.read_text().split()):
                yield child
                yield from _descendants(child)


def _secret_arguments(command: tuple[str, ...]) -> Iterator[str]:
    """Yield the arguments that may be passwords, since a program that complains often quotes them."""
    for option, argument in itertools.pairwise(command):
        name, _, value = argument.partition("=")
        if value and any(word in name.lower() for word in _SECRET_WORDS):
            yield value
        is_named = (
            option.startswith("-")
            and "=" not in option
            and any(word in option.lower() for word in _SECRET_WORDS)
        )
        if (is_named or option in _BEFORE_A_SECRET) and not argument.startswith("/"):
            yield argument
