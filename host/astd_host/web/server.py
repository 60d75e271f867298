"""Runs the dashboard, and a collector and its notices beside it, in threads of this process."""

import asyncio
import contextlib
import errno
import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import uvicorn

from astd_common.errors import AstdError, InputError
from astd_common.wire.broker import BrokerSettings
from astd_host.collector import Collector
from astd_host.collector.silence import DEFAULT_SILENT_AFTER
from astd_host.notices import NoticeSettings, dispatching
from astd_host.store import open_store
from astd_host.store.upkeep.retention import DEFAULT_KEEP
from astd_host.web.access import Access, access_for
from astd_host.web.app import create_app
from astd_host.web.site import Site

_SHUTDOWN_SECONDS = 2
_PROGRESS_WITHIN_SECONDS = 5


@dataclass(frozen=True)
class Certificate:
    chain: Path
    key: Path | None = None

    def check(self) -> None:
        """Raise InputError unless the files hold a certificate and its key."""
        try:
            # An empty pass phrase makes an encrypted key fail, where OpenSSL would ask at the terminal.
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.chain, self.key, password="")
        except OSError as error:
            raise InputError(
                f"--tls-cert: cannot use {self.chain} ({error.strerror}); give a PEM certificate, "
                "and with --tls-key its key, with no pass phrase"
            ) from None


@dataclass
class Dashboard:
    url: str
    _beats: dict[str, float] = field(default_factory=dict)

    def beat(self, part: str) -> None:
        """Note that the loop of the server or the collector has just turned."""
        self._beats[part] = time.monotonic()

    @property
    def is_making_progress(self) -> bool:
        """Return whether the server's loop, and the collector's, have each turned lately."""
        return time.monotonic() - min(self._beats.values()) < _PROGRESS_WITHIN_SECONDS


@contextlib.contextmanager
def running_dashboard(
    database: str | PathLike[str],
    port: int,
    broker: BrokerSettings | None = None,
    *,
    host: str = "127.0.0.1",
    access: Access | None = None,
    certificate: Certificate | None = None,
    group: str | None = None,
    keep: float = DEFAULT_KEEP,
    silent_after: float = DEFAULT_SILENT_AFTER,
    notices: NoticeSettings | None = None,
) -> Iterator[Dashboard]:
    """Run the dashboard while the context lasts. It is listening at the start. Port 0 takes a free one."""
    access = access or access_for(host, None)
    _require_a_login_beyond_loopback(host, access, database)
    if certificate:
        certificate.check()
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listen(host, port))
        store = stack.enter_context(open_store(database, create=True))
        dashboard = Dashboard(_url(listener, "https" if certificate else "http"))
        site = Site(store, access)
        if broker:
            dashboard.beat("collector")
            collector = Collector(
                store, broker, group, keep, lambda: dashboard.beat("collector"), silent_after
            )
            stack.enter_context(collector.in_thread())
            site.collector_problem = lambda: collector.problem
        if notices:
            stack.enter_context(dispatching(store, notices, dashboard.url))
        stack.enter_context(serving(site, listener, dashboard, certificate))
        yield dashboard


def _require_a_login_beyond_loopback(host: str, access: Access, database: str | PathLike[str]) -> None:
    """Refuse to start a server that other machines can reach, if nobody could log in to it."""
    if access.is_local or access.password is not None:
        return
    # InputError says that there is no store yet, and so no account.
    with contextlib.suppress(InputError), open_store(database) as store:
        if store.accounts.exist():
            return
    raise InputError(
        f"--host {host} can be reached from other machines, so it needs a password or an account; "
        "add one with `astd user add`, or put a password for all in a file and give --password-file FILE"
    )


@contextlib.contextmanager
def serving(
    site: Site, listener: socket.socket, dashboard: Dashboard, certificate: Certificate | None = None
) -> Iterator[None]:
    """Serve `site` on a socket that is already listening, in a thread, while the context lasts."""

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            dashboard.beat("server")
            return await super().on_tick(counter)

    config = uvicorn.Config(
        create_app(site),
        lifespan="off",
        ws="none",
        log_config=None,
        # An access log would hold the calendar's token.
        access_log=False,
        server_header=False,
        # The app reads these headers itself, as it must also know who really connected.
        proxy_headers=False,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        ssl_certfile=certificate.chain if certificate else None,
        ssl_keyfile=certificate.key if certificate else None,
    )
    logging.getLogger("uvicorn.error").addFilter(_is_not_cancellation)
    server = Server(config)
    dashboard.beat("server")
    thread = threading.Thread(target=server.run, args=([listener],), name="dashboard", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive():
                raise AstdError("the web server did not start; the lines above say why")
        yield
    finally:
        server.should_exit = True
        thread.join()


def _is_not_cancellation(record: logging.LogRecord) -> bool:
    """Return False for the traceback of a request that the server's stop has cut short."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise AstdError(
                f"port {port} is in use; stop what listens there, or choose another --port"
            ) from None
        raise InputError(f"cannot listen on {host}, port {port} ({error}); check --host and --port") from None
    # Accepted connections inherit this. Without it a response's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket, scheme: str) -> str:
    address, port = listener.getsockname()[:2]
    if address in ("0.0.0.0", "::"):
        address = socket.gethostname()
    elif ":" in address:
        address = f"[{address}]"
    return f"{scheme}://{address}:{port}/"
