"""`astd serve` as a process, with a real agent, a real broker and a real browser."""

import os
import re
import signal
import socket
import ssl
from unittest.mock import Mock

import httpx
from playwright.sync_api import expect

from astd_hw.sim.device import Device
from astd_hw.sim.servers import TcpServer
from support.browser import chromium, page  # noqa: F401
from support.processes import need_program, run, wait_for
from support.rack import QUERY, write_config


def serve(processes, *flags, **options):
    server = processes.start(
        "astd", "serve", "--database", processes.folder / "fleet.db", "--port", 0, *flags, **options
    )
    return server, wait_for(lambda: re.search(r"Dashboard at (\S+)", server.output()), "the dashboard")[1]


def test_from_alert_to_recorded_maintenance_to_cleared_alert(page, processes, mosquitto, tmp_path):  # noqa: F811
    dial, database = Mock(return_value=5.1), ("--database", tmp_path / "fleet.db")
    with TcpServer(Device({QUERY: dial}), port=0) as meter:
        config = write_config(tmp_path / "rack", meter.address, mosquitto.url, volts={"watch": "200ms"})
        agent = processes.start("astd-agent", "run", "--config", config)
        server, address = serve(processes, "--broker", mosquitto.url)
        wait_for(lambda: httpx.get(address + "api/v1/assets", trust_env=False).json(), "the first state")

        page.goto(address + "alerts")
        expect(page.get_by_role("heading", level=1)).to_have_text("No alert is open")
        dial.return_value = 6.8
        expect(page.locator("tbody")).to_contain_text("volts is 6.8 V")
        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#outcome")).to_contain_text("was carried out")
        expect(page.locator("tbody")).to_contain_text("Acknowledged")

        page.get_by_role("link", name="Record maintenance").click()
        dial.return_value = 5.0
        page.get_by_label("Replaced").check()
        page.get_by_label("Note").fill("New regulator")
        page.get_by_role("button", name="Record as done").click()
        expect(page.locator("#outcome")).to_contain_text("Maintenance record for rack/psu was carried out")
        expect(page.locator("#heading .status")).to_have_text("OK")
        expect(page.locator("#history")).to_contain_text("New regulator")
        expect(page.locator(".report-chart").get_by_text("Limit").first).to_be_visible()
        page.get_by_role("link", name="Alerts").click()
        expect(page.get_by_role("heading", level=1)).to_have_text("No alert is open")

        agent.terminate()
        wait_for(
            lambda: httpx.get(address + "api/v1/assets", trust_env=False).json()[0]["stale"], "staleness"
        )
        waiting = run("astd", "maintained", "rack/psu", "--begin", "--wait", "0s", *database)
        assert "waiting for the agent, which is offline" in waiting.stdout
        agent.wait(60)
        processes.start("astd-agent", "run", "--config", config)
        wait_for(
            lambda: not httpx.get(address + "api/v1/commands?waiting=true", trust_env=False).json(),
            "delivery",
        )
        page.goto(address)
        expect(page.locator("tbody")).to_contain_text("In maintenance")
        page.close()
    server.send_signal(signal.SIGINT)
    assert server.wait(60) == 0
    assert "Traceback" not in server.output()


def test_as_a_service_with_tls_and_a_credential(processes, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    run(
        need_program("openssl", "openssl"),
        *("req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=astd"),
        *("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate),
    )
    (tmp_path / "dashboard-password").write_text("a long password\n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"astd-test-{os.getpid()}"
        systemd.bind("\0" + name)
        systemd.settimeout(60)
        told = {
            "NOTIFY_SOCKET": f"@{name}",
            "WATCHDOG_USEC": "1000000",
            "CREDENTIALS_DIRECTORY": str(tmp_path),
        }
        server, address = serve(processes, "--tls-cert", certificate, "--tls-key", key, env=os.environ | told)
        assert [systemd.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
    assert address.startswith("https://127.0.0.1:")
    with httpx.Client(
        verify=ssl.create_default_context(cafile=certificate), trust_env=False, timeout=60
    ) as client:
        assert client.get(address).status_code == 401
        assert client.get(address, auth=("me", "a long password")).status_code == 200
        port = httpx.URL(address).port
    assert "is in use" in run("astd", "serve", "--port", port, cwd=tmp_path, expect=1).stderr
    server.terminate()
    assert server.wait(60) == 0
    assert "a long password" not in server.output()
