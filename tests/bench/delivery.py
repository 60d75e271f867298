"""Nothing lost: 1,000 kills of the agent, the collector and brokers with limits, and a 30-day outage."""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

from astd_common.durations import DAY
from support.figures import Figures
from support.kills import Chain
from support.processes import wait_for

KILLS = int(os.environ.get("KILLS", 1000))
BROKERS = {
    "mosquitto's defaults": {},
    "2 messages in flight and packets of 5 kB, enforced": {
        "enforced": {"ReceiveMaximum": 2, "MaximumPacketSize": 5000}
    },
    "MQTT 3.1.1, hanging up on packets over 5 kB": {"protocol": "3.1.1", "limits": "max_packet_size 5000"},
    "MQTT 3.1.1, dropping messages over 8 kB, queue of 20": {
        "protocol": "3.1.1",
        "limits": "message_size_limit 8000\nmax_queued_messages 20",
    },
    "no retained messages or QoS 1; log compressed": {
        "limits": "retain_available false\nmax_qos 0",
        "compress": True,
    },
}


def compare(chain, figures):
    agent, host = chain.on_agent(), chain.on_host()
    figures.report("  records that the agent stored", agent.total())
    figures.report("  missing on the host", (agent - host).total(), at_most=0)
    figures.report("  doubled or changed on the host", (host - agent).total(), at_most=0)


def kills(folder, figures, name, seed):
    share = KILLS // len(BROKERS)
    with Chain(folder, **BROKERS[name]) as chain:
        chain.start("agent", "collector")
        chain.kill_at_random(share, seed)
        chain.quieten()
        with contextlib.suppress(AssertionError):
            chain.settle(timeout=300)
        figures.report(f"SIGKILLs; {name}", share)
        compare(chain, figures)


def outage(folder, figures):
    with Chain(folder) as chain:
        chain.configure("1min", parameters=32)
        chain.live_offline(30 * DAY)
        chain.quieten()
        began = time.monotonic()
        chain.start("collector", "agent")
        with contextlib.suppress(AssertionError):
            wait_for(chain.has_caught_up, timeout=600)
        figures.report("catching up on 30 days of 32 parameters a minute", time.monotonic() - began, "s")
        compare(chain, figures)


def main():
    figures = Figures("Delivery")
    for seed, name in enumerate(BROKERS, 1):
        with tempfile.TemporaryDirectory() as folder:
            kills(Path(folder), figures, name, seed)
    with tempfile.TemporaryDirectory() as folder:
        outage(Path(folder), figures)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
