"""The time by which instruments wait. A simulation hands them another timer, on which waiting is free."""

import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

Result = TypeVar("Result")


class Timer:
    """Real time. `now` is monotonic, and `wall` is the Unix time."""

    if TYPE_CHECKING:

        def now(self) -> float: ...

    else:
        # With no call in between, as each reading asks for it several times.
        now = staticmethod(time.monotonic)

    def wall(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def waiting(self, receive: Callable[[float], Result]) -> Callable[[float], Result]:
        """Return a form of `receive` that waits in this timer's time.

        `receive(seconds)` waits that long for input, and returns something false if none came.
        """
        return receive

    def repeat(self, task: Callable[[], None], interval: float) -> Callable[[], None]:
        """Run `task` in the background until the function that is returned is called."""
        stopped = threading.Event()

        def run() -> None:
            while not stopped.wait(interval):
                task()

        def stop() -> None:
            stopped.set()
            thread.join()

        thread = threading.Thread(target=run, name="listener", daemon=True)
        thread.start()
        return stop


REAL_TIME = Timer()
