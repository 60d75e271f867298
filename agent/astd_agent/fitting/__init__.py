"""Runs statsmodels in a short-lived process, so that its 150 MiB never stay in the daemon."""

import os
import subprocess
import sys

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class FitError(Exception):
    """The child process gave no answer. The text says why."""


def fit_in_child(request: bytes, timeout: float) -> bytes:
    """Return the answer to `Tracker.fit_request()`, for `Tracker.adopt_fit()`."""
    try:
        child = subprocess.run(
            # -P: a file in the working folder must not stand in for a library.
            [sys.executable, "-P", "-m", "astd_agent.fitting.child"],
            input=request,
            capture_output=True,
            env=os.environ | _ONE_THREAD,
            timeout=timeout,
        )
    except subprocess.TimeoutExpired:
        raise FitError(f"it took longer than {timeout:g} s") from None
    except OSError as error:
        raise FitError(f"it could not be started: {error}") from None
    if child.returncode < 0:
        raise FitError(f"it was ended by signal {-child.returncode}, perhaps for lack of memory")
    if child.returncode or not child.stdout:
        last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise FitError(last_line[:200] or f"it ended with status {child.returncode} and no answer")
    return child.stdout
