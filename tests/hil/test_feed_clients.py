"""The calendar in a real calendar program, and the metrics in a real Prometheus server."""

import contextlib
import os

import httpx
import pytest

from astd_common.durations import DAY
from astd_common.wire.messages import Life
from astd_host.store import open_store
from support.dashboard import fill, fill_with_markup, served
from support.fleet import at, heartbeat, parameter, state
from support.processes import Processes, free_port, need_program, run, wait_for

VDIRSYNCER = """
[general]
status_path = "{folder}/status"
[pair astd]
a = "feed"
b = "local"
collections = null
[storage feed]
type = "http"
url = "{address}/calendar.ics"
[storage local]
type = "filesystem"
path = "{folder}/calendar"
fileext = ".ics"
"""
KHAL = """
[calendars]
[[astd]]
path = {folder}/calendar
readonly = True
[sqlite]
path = {folder}/khal.db
[locale]
local_timezone = Pacific/Auckland
default_timezone = Pacific/Auckland
dateformat = %Y-%m-%d
longdateformat = %Y-%m-%d
"""
PROMETHEUS = """
scrape_configs:
  - job_name: astd
    scrape_interval: 1s
    static_configs:
      - targets: ["{target}"]
"""


@pytest.fixture
def fleet(tmp_path):
    with open_store(tmp_path / "fleet.db", create=True) as opened:
        yield opened


def forecast(asset, due, safe):
    current = parameter(due_at=at(due * DAY), life_days=Life(safe, 2 * due, 3 * due))
    return state("hall", asset, parameters={"current": current})


def day(days):
    return at(days * DAY).date()


def test_a_calendar_program_moves_an_event_with_its_forecast(fleet, tmp_path):
    # The clients must reach the server directly, whatever proxy the environment names.
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "LC_ALL": "C.UTF-8"}

    def vdirsyncer(command):
        run("vdirsyncer", "--config", tmp_path / "vdirsyncer.conf", command, env=environment)

    def synchronised():
        vdirsyncer("sync")
        layout = ("--format", "{start-date} {status}{title}", "--day-format", "")
        arguments = ("--config", tmp_path / "khal.conf", "list", *layout, str(day(-1)), "400d")
        return run("khal", *arguments, env=environment).stdout.strip().splitlines()

    fleet.feed(
        heartbeat("hall"), forecast("tx-1", 30, 40), forecast("tx-2", 90, 60), forecast("tx-3", 99, 120)
    )
    (tmp_path / "calendar").mkdir()
    (tmp_path / "khal.conf").write_text(KHAL.format(folder=tmp_path))
    with served(fleet) as client:
        (tmp_path / "vdirsyncer.conf").write_text(VDIRSYNCER.format(folder=tmp_path, address=client.address))
        vdirsyncer("discover")
        assert synchronised() == [
            f"{day(30)} CONFIRMED Maintenance: hall/tx-1",
            f"{day(60)} TENTATIVE Maintenance: hall/tx-2 (safe date)",
            f"{day(99)} CONFIRMED Maintenance: hall/tx-3",
        ]

        fleet.feed(forecast("tx-2", 75, 80), forecast("tx-3", 900, 800))
        assert synchronised() == [
            f"{day(30)} CONFIRMED Maintenance: hall/tx-1",
            f"{day(75)} CONFIRMED Maintenance: hall/tx-2",
        ]


def test_prometheus_scrapes_the_metrics_and_answers_the_manuals_query(fleet, tmp_path):
    program = need_program("prometheus", "prometheus")
    fill(fleet)
    fill_with_markup(fleet)
    listen = f"127.0.0.1:{free_port()}"

    def query(expression):
        with contextlib.suppress(httpx.TransportError):
            answer = httpx.get(f"http://{listen}/api/v1/query", params={"query": expression}, trust_env=False)
            if answer.status_code == 200:
                return answer.json()["data"]["result"]
        return []

    with served(fleet) as client, Processes(tmp_path) as processes:
        config = tmp_path / "prometheus.yml"
        config.write_text(PROMETHEUS.format(target=client.address.removeprefix("http://")))
        storage = f"--storage.tsdb.path={tmp_path / 'data'}"
        processes.start(program, f"--config.file={config}", storage, f"--web.listen-address={listen}")
        wait_for(lambda: query("up == 1"), "the first scrape")

        pressing = query("astd_asset_deadline_timestamp_seconds - time() < 7 * 86400")
        assert {found["metric"]["asset"] for found in pressing} == {"broken", "worn", "one"}
        [wear] = query('astd_parameter_wear_ratio{asset="worn", parameter="current"}')
        assert float(wear["value"][1]) == 0.85
        [odd] = query('astd_asset_info{agent="odd"}')
        assert "\"'\\;," in odd["metric"]["type"]

        page = client.get("/metrics").text
        [scraped] = query("scrape_samples_scraped")
        assert int(scraped["value"][1]) == sum(not line.startswith("#") for line in page.splitlines())
    run(need_program("promtool", "prometheus"), "check", "metrics", input=page)
