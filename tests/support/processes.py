"""Running the installed commands and system programs, and waiting on conditions."""

import contextlib
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

SCRIPTS = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[2]


def need_program(name, package, also_in=()):
    """The program's path, or a skip that says how to install it."""
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, also_in)]))
    if not found:
        pytest.skip(f"needs {name}: sudo apt install {package}")
    return found


def wait_for(condition, what="the condition", timeout=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    """A port below the kernel's ephemeral range, so that no client takes it while a server restarts."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 10
    while True:
        port = 12000 + 2000 * worker + random.SystemRandom().randrange(2000)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _command_line(program, arguments):
    installed = SCRIPTS / program
    return [str(installed if installed.exists() else program), *map(str, arguments)]


def run(program, *arguments, expect=0, **options):
    """Runs a command to its end, and checks its exit status unless `expect` is None."""
    done = subprocess.run(_command_line(program, arguments), capture_output=True, text=True, **options)
    assert expect in (None, done.returncode), f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Processes:
    def __init__(self, folder):
        self.folder, self.started = Path(folder), []

    def start(self, program, *arguments, **options):
        """A Popen whose `output()` is all that it has printed so far."""
        log = self.folder / f"{Path(program).name}-{len(self.started)}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                _command_line(program, arguments),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )
        process.output = lambda: log.read_text(errors="replace")
        self.started.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
