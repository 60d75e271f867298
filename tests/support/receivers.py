"""A webhook and a mail server on loopback, which keep what they are sent."""

import asyncio
import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from support.processes import free_port

SECRET = "hunter2secret"


class Webhook:
    """Answers with `status` and `answer`, once `may_answer` is set. `taken` holds what it answered with 200.

    `redirects` maps a path to the status and the path of a redirect. "/login" is a page for people.
    """

    def __init__(self):
        self.status = 200
        self.answer = b""
        self.redirects = {}
        self.taken = []
        self.requests = 0
        self.may_answer = threading.Event()
        self.may_answer.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                path = self.path.partition("?")[0]
                if path in hook.redirects:
                    status, target = hook.redirects[path]
                    self.reply(status, Location=target)
                elif path == "/login":
                    self.reply(200, b"<html>Log in</html>", **{"Content-Type": "text/html; charset=utf-8"})
                elif self.command == "GET":
                    self.reply(200)
                else:
                    self.take(json.loads(body))

            do_GET = do_POST

            def take(self, body):
                status = hook.status
                hook.requests += 1
                hook.may_answer.wait(60)
                if status == 200:
                    hook.taken.append(body)
                self.reply(status, hook.answer)

            def reply(self, status, body=b"", **headers):
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.handle_error = lambda *_: None
        self.address = f"127.0.0.1:{self.server.server_port}"
        self.url = f"json://me:{SECRET}@{self.address}/{SECRET}?+token={SECRET}"

    @property
    def titles(self):
        return [body["title"].removeprefix("[ASTD] ") for body in self.taken]

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self.server.shutdown()
        self.server.server_close()


class MailServer:
    """Refuses addresses that start with "nobody". It gives `answer` to each mail after `delay` seconds."""

    def __init__(self, answer="250 OK", delay=0.0, **smtp_options):
        self.answer = answer
        self.delay = delay
        self.mails = []
        self.port = free_port()
        self.controller = Controller(
            self, hostname="127.0.0.1", port=self.port, ready_timeout=60, **smtp_options
        )

    def url(self, to="crew@example.org"):
        return f"mailto://127.0.0.1:{self.port}?from=astd@example.org&to={to}"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        if self.answer.startswith("250"):
            self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        await asyncio.sleep(self.delay)
        return self.answer

    def __enter__(self):
        self.controller.start()
        return self

    def __exit__(self, *_):
        self.controller.stop()
