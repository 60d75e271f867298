"""Files that are written again and again, to stand in for sensors' files and for what commands print."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

from astd_hw.sim.faults import Faults
from astd_hw.sim.network import whole_reply
from astd_hw.sim.replies import ReplyWriter
from astd_hw.timing import Timer

WRITE_INTERVAL = 0.1
# A program that hangs or fails gives no output, whereas a file that nobody writes just grows old.
_NOTHING_COMES = ("silent", "late", "power-cycle", "cut")
_GONE = ("hang-up", "error")


class SimulatedFiles:
    """Keeps files up to date between `plug` and `unplug`. With `is_output` they stand for a command."""

    def __init__(
        self, files: Mapping[Path, ReplyWriter], faults: Faults, timer: Timer, is_output: bool
    ) -> None:
        self._files = files
        self._faults = faults
        self._timer = timer
        self._is_output = is_output
        self._stop: Callable[[], None] | None = None

    def plug(self) -> None:
        for path in self._files:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._write()
        self._stop = self._timer.repeat(self._write, WRITE_INTERVAL)

    def unplug(self) -> None:
        if self._stop:
            self._stop()
        self._stop = None
        for path in self._files:
            path.unlink(missing_ok=True)

    def _write(self) -> None:
        for path, writer in self._files.items():
            fault = self._faults.next()
            if fault.kind in _GONE or (fault.kind in _NOTHING_COMES and self._is_output):
                path.unlink(missing_ok=True)
            elif fault.kind not in _NOTHING_COMES:
                draft = path.with_name(f".{path.name}.new")
                draft.write_bytes(whole_reply(writer, fault))
                os.utime(draft, (self._timer.wall(), self._timer.wall()))
                draft.replace(path)
