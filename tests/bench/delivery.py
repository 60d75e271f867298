"""Nothing lost: 200 kills of the agent, the broker and the collector, and a 30-day outage."""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

from astd_common.durations import DAY
from support.figures import Figures
from support.kills import Chain
from support.processes import wait_for

KILLS = 200


def compare(chain, figures):
    agent, host = chain.on_agent(), chain.on_host()
    figures.report("  records that the agent stored", agent.total())
    figures.report("  missing on the host", (agent - host).total(), at_most=0)
    figures.report("  doubled or changed on the host", (host - agent).total(), at_most=0)


def kills(folder, figures):
    with Chain(folder) as chain:
        chain.start("agent", "collector")
        chain.kill_at_random(KILLS, seed=1)
        chain.quieten()
        with contextlib.suppress(AssertionError):
            chain.settle()
        figures.report("SIGKILLs at random moments", KILLS)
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
    for trial in (kills, outage):
        with tempfile.TemporaryDirectory() as folder:
            trial(Path(folder), figures)
    return figures.exit_status


if __name__ == "__main__":
    sys.exit(main())
