"""A real PostgreSQL server of the tests' own, on loopback."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from support.processes import free_port, need_program, wait_for


class Postgres:
    def __init__(self, durable=False):
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self.programs = Path(need_program("initdb", "postgresql", also_in=folders)).resolve().parent
        # The server refuses to run as root, and its user cannot enter pytest's folders.
        self.user = "postgres" if os.geteuid() == 0 else None
        self.folder = Path(tempfile.mkdtemp(prefix="astd-postgres-"))
        self.port = free_port()
        self.settings = ["listen_addresses=127.0.0.1", f"port={self.port}", "unix_socket_directories="]
        self.settings += [] if durable else ["fsync=off"]
        self.numbers = itertools.count()

    def url(self, name):
        return f"postgresql://astd@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"fleet_{next(self.numbers)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _run(self, program, *arguments):
        with (self.folder / "log").open("ab") as log:
            command = [self.programs / program, "-D", self.folder / "data", *arguments]
            return subprocess.Popen(command, user=self.user, cwd=self.folder, stdout=log, stderr=log)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True

    def start(self):
        self.process = self._run("postgres", *(f"--{setting}" for setting in self.settings))
        wait_for(self._answers, "PostgreSQL to answer")

    def crash(self):
        """Stops at once with no checkpoint, so that the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def __enter__(self):
        if self.user:
            shutil.chown(self.folder, self.user)
        made = self._run("initdb", "-U", "astd", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        assert made.wait() == 0, (self.folder / "log").read_text()
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)
