"""Reads a value in a file, such as a sysfs sensor or a log."""

import contextlib
import glob
import math
import os
import stat
from collections.abc import Hashable
from pathlib import Path

from astd_common.durations import DAY
from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.parsing.values import check_age
from astd_hw.protocols.base import TEXT_KEYS, Protocol, check_identity, key_set
from astd_hw.refusal import Refusal

USUAL_MAX_AGE = 7 * DAY
# The kernel makes these files as they are read, so their times say nothing.
_LIVE_FOLDERS = ("/sys/", "/proc/", "/dev/")
# Where hwmon, IIO and 1-Wire devices, and thermal zones, say what they are.
_IDENTITY_FILES = ("name", "type")


class File(Protocol):
    """A file. `address` is the file, or a folder in which each parameter's `query` names one."""

    address_kind = "path"
    example_address = "/sys/class/hwmon/hwmon*/temp1_input"
    sends_documents = True
    used_keys = TEXT_KEYS | key_set("query ignore identity identity_query max_age")

    def request_key(self, source: Source) -> Hashable:
        return (source.query, source.line, source.max_age)

    def fetch(self, source: Source) -> bytes:
        path = self._find(Path(self.settings.address, source.query))
        data, written_at = self._read(path, only_the_end=source.line == "last")
        self._check_identity(path)
        is_live = os.path.realpath(path).startswith(_LIVE_FOLDERS)
        usual_max_age = math.inf if is_live else USUAL_MAX_AGE
        try:
            check_age(str(path), self.timer.wall() - written_at, source, usual_max_age)
        except Refusal as refusal:
            refusal.raw = data
            raise
        return data.removeprefix(b"\xef\xbb\xbf").translate(None, self.settings.ignore.encode()).strip()

    def _read(self, path: Path, only_the_end: bool = False) -> tuple[bytes, float]:
        """Return the file's bytes, and the time at which it was written."""
        limit = self.settings.max_reply
        try:
            # Opening a pipe or a port by mistake must not block.
            with open(path, "rb", opener=lambda name, _: os.open(name, os.O_NONBLOCK | os.O_NOCTTY)) as file:
                status = os.fstat(file.fileno())
                if not stat.S_ISREG(status.st_mode):
                    raise Refusal(Quality.OFFLINE, f"{path}: not a plain file; name one in address or query")
                is_cut = only_the_end and status.st_size > limit
                if is_cut:
                    file.seek(status.st_size - limit)
                data = file.read(limit if is_cut else limit + 1) or b""
        except OSError as error:
            raise Refusal(
                Quality.OFFLINE, f"{path}: {error.strerror}; check the path and the sensor"
            ) from None
        if len(data) > limit:
            detail = f'{path}: longer than max_reply; raise that, or set line = "last" if it is a log'
            raise Refusal(Quality.GARBLED, detail, data)
        if only_the_end:
            # The last line may be half written, and the first one cut by the limit.
            lines = data.splitlines(keepends=True)[1 if is_cut else 0 :]
            data = b"".join(line for line in lines if line.endswith((b"\n", b"\r")))
        return data, status.st_mtime

    def _find(self, path: Path) -> Path:
        """Return the one file that fits. A * stands for a part that changes, such as a hwmon number."""
        if "*" not in str(path):
            return path
        found = [Path(name) for name in glob.glob(str(path))]  # noqa: PTH207 - Path.glob takes no absolute one
        if len(found) > 1 and self.settings.identity:
            found = [one for one in found if self._has_identity(one)] or found[:1]
        if len(found) > 1:
            detail = f"{path}: fits {len(found)} files; make address more exact, or set identity"
            raise Refusal(Quality.AMBIGUOUS, detail)
        return found[0] if found else path

    def _has_identity(self, path: Path) -> bool:
        with contextlib.suppress(Refusal):
            self._check_identity(path)
            return True
        return False

    def _check_identity(self, path: Path) -> None:
        if not self.settings.identity:
            return
        names = [self.settings.identity_query] if self.settings.identity_query else _IDENTITY_FILES
        for name in names:
            if (path.parent / name).is_file():
                check_identity(self.settings.identity, self._read(path.parent / name)[0].strip())
                return
        raise Refusal(
            Quality.AMBIGUOUS,
            f"identity cannot be checked, as {path.parent} has no file called {' or '.join(names)}; "
            "set identity_query to the file that names the sensor, or remove identity",
        )
