"""A webhook and a mail server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from support.processes import free_port

SECRET = "hunter2secret"


class Webhook:
    """Answers with `status`, once `may_answer` is set. `taken` holds what it answered with 200."""

    def __init__(self):
        self.status, self.taken, self.requests = 200, [], 0
        self.may_answer = threading.Event()
        self.may_answer.set()
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = hook.status
                hook.requests += 1
                hook.may_answer.wait(60)
                if status == 200:
                    hook.taken.append(body)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.handle_error = lambda *_: None
        self.url = f"json://me:{SECRET}@127.0.0.1:{self.server.server_port}/{SECRET}?+token={SECRET}"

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
    """Refuses addresses that start with "nobody"."""

    def __init__(self):
        self.mails, self.port = [], free_port()
        self.controller = Controller(self, hostname="127.0.0.1", port=self.port)

    def url(self, to="crew@example.org"):
        return f"mailto://127.0.0.1:{self.port}?from=astd@example.org&to={to}"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def __enter__(self):
        self.controller.start()
        return self

    def __exit__(self, *_):
        self.controller.stop()
