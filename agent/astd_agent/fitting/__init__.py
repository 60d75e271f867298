"""Runs statsmodels in a short-lived process, so that its 150 MiB never stay in the daemon."""

import os
import subprocess
import sys

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def fit_in_child(request: bytes, timeout: float) -> bytes | None:
    """The answer to `Tracker.fit_request()`, for `Tracker.adopt_fit()`; None if the fit fails or is late."""
    try:
        child = subprocess.run(
            # -P: a file in the working folder must not stand in for a library.
            [sys.executable, "-P", "-m", "astd_agent.fitting.child"],
            input=request,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            timeout=timeout,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return child.stdout or None
