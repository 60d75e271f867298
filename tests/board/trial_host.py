"""The host's service and the secured broker, set up inside the board by the commands of docs/security.md."""

import re

from board.machine import wait_until
from board.surroundings import AS_MEMBER
from support.processes import ROOT

PASSWORD = "a long enough password"
STATUS_OF_PAGE = """
import base64, http.client, sys
page = http.client.HTTPConnection("127.0.0.1", 8080)
page.request("GET", "/", headers={"Authorization": b"Basic " + base64.b64encode(sys.argv[1].encode())})
print(page.getresponse().status)
"""
WEBHOOK = """
import http.server
class Receiver(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.rfile.read(int(self.headers["Content-Length"])), flush=True)
        self.send_response(200)
        self.end_headers()
http.server.HTTPServer(("127.0.0.1", 8099), Receiver).serve_forever()
"""


def manual_commands():
    """Those that need neither a network nor an editor. The rack here is called `rack`."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/security.md").read_text(), re.S | re.M)
    lines = "".join(blocks).replace("rack-07", "rack").splitlines()
    return [line for line in lines if not line.startswith(("sudo apt", "sudoedit"))]


def test_agent_broker_and_host_work_together_over_tls(site):
    board = site.board
    board.upload(ROOT / "deploy")
    board.shell(
        r"sudo sed -Ei 's/^#(ASTD_(BROKER|CA_FILE|CERT_FILE|KEY_FILE|NOTIFY_FILE)=)/\1/' /etc/astd/host.env"
    )
    board.shell("sudo tee /etc/credstore/astd-host.dashboard-password", stdin=PASSWORD)
    board.shell(
        "sudo install -m 400 -o astd-host /dev/stdin /etc/astd/notify.txt", stdin="json://127.0.0.1:8099"
    )
    board.write("/opt/webhook.py", WEBHOOK)
    board.shell("sudo systemd-run --unit webhook python3 /opt/webhook.py")
    files = {"ca_file": "ca.crt", "cert_file": "rack.crt", "key_file": "rack.key"}
    board.write("/etc/astd/agent.toml", site.settings(mqtt={"url": "mqtts://localhost:8883", **files}))
    for command in manual_commands():
        board.shell(command)
    site.bias = 6.7
    wait_until(lambda: "rack/psu needs maintenance" in board.shell("sudo journalctl -u webhook"), "a notice")
    assert "done" in board.shell("sudo astd check-now rack --wait 10min --json")
    board.shell("sudo systemctl reload astd-agent")
    assert "connected" in board.shell(f"{AS_MEMBER} status")
    logins = (f"crew:{PASSWORD}", "crew:")
    assert [board.shell(f"python3 - '{login}'", stdin=STATUS_OF_PAGE) for login in logins] == ["200", "401"]
