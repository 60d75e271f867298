"""What an agent is handed besides its clock: its threads, its syncing, its fitting and its publishing."""

import importlib.util
import threading
from collections.abc import Callable
from dataclasses import dataclass

from astd_agent.clock import Inbox, Task
from astd_agent.fitting import fit_in_child
from astd_agent.sampling.sampler import Sampler, ThreadedSampler

# Takes a tracker's request and a time-out in seconds, and returns the answer. Raises FitError.
Fit = Callable[[bytes, float], bytes]


@dataclass(frozen=True)
class Runtime:
    """A test on the virtual clock can take any part of a rack's, as in `replace(SIMULATED, syncs=True)`."""

    new_sampler: Callable[[Inbox], Sampler]
    # Runs work that takes long, such as a fit.
    in_background: Callable[[Task], None]
    # Whether a commit waits for the disk.
    syncs: bool
    # None leaves the smoothing constants as they are.
    fit: Fit | None
    # Whether the agent connects to its broker by itself, and keeps the link's pace in real seconds.
    publishes: bool


def _in_thread(work: Task) -> None:
    threading.Thread(target=work, daemon=True).start()


def _at_once(work: Task) -> None:
    work()


ON_A_RACK = Runtime(
    new_sampler=ThreadedSampler,
    in_background=_in_thread,
    syncs=True,
    # A small install lacks the libraries of the fit.
    fit=fit_in_child if importlib.util.find_spec("statsmodels") else None,
    publishes=True,
)

# For a virtual clock. Instruments are read in the loop's own thread, and records wait for `open_uplink`.
SIMULATED = Runtime(new_sampler=Sampler, in_background=_at_once, syncs=False, fit=None, publishes=False)
