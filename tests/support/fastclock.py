"""Runs `astd-agent`, of whichever release is on the path, on a clock that skips most of each wait.

Work, instruments and the network take their real time, so the agent sends what it would send in service.
"""

import queue
import sys
import time
import types

from astd_agent.cli import main
from astd_agent.clock import SystemClock
from astd_agent.uplink import uplink  # noqa: F401

# A minute passes in a fifth of a second, in which a broker on a busy computer still answers.
SPEED = 300
# Waits up to this long are not shortened, so that events that nearly coincide keep their real order.
REAL_SECONDS = 0.01
skipped = 0.0


def wait(_clock, inbox, seconds):
    global skipped
    seconds = min(max(seconds, 0.0), 30.0)
    real = min(seconds, REAL_SECONDS + seconds / SPEED)
    try:
        return inbox.get(timeout=real)
    except queue.Empty:
        skipped += seconds - real
        return None


fast = types.SimpleNamespace(time=lambda: time.time() + skipped, monotonic=lambda: time.monotonic() + skipped)
SystemClock.wall, SystemClock.steady, SystemClock.wait = (
    lambda _: fast.time(),
    lambda _: fast.monotonic(),
    wait,
)
for name, module in list(sys.modules.items()):
    if name.startswith("astd_agent.uplink.") and getattr(module, "time", None) is time:
        module.time = fast

if __name__ == "__main__":
    main()
