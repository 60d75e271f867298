"""A value in a file, such as a sysfs sensor."""

import glob
import os
import stat
from pathlib import Path

from astd_common.wire.quality import Quality
from astd_hw.keys import Source
from astd_hw.protocols.base import Protocol
from astd_hw.refusal import Refusal


class File(Protocol):
    """`address` is the file, or a folder in which each parameter's `query` names one."""

    address_kind = "path"

    def fetch(self, source: Source) -> bytes:
        path = self._find(Path(self.settings.address, source.query))
        try:
            # Opening a pipe or a port by mistake must not block.
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
            try:
                if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                    raise Refusal(Quality.OFFLINE, f"{path}: not a plain file; name one in address or query")
                data = os.read(descriptor, self.settings.max_reply + 1)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise Refusal(
                Quality.OFFLINE, f"{path}: {error.strerror}; check the path and the sensor"
            ) from None
        if len(data) > self.settings.max_reply:
            raise Refusal(Quality.GARBLED, f"{path}: longer than max_reply; is it the right file?", data)
        return data.removeprefix(b"\xef\xbb\xbf").translate(None, self.settings.ignore.encode()).strip()

    @staticmethod
    def _find(path: Path) -> Path:
        """A * stands for a part that changes between boots, such as a hwmon number."""
        if "*" not in str(path):
            return path
        found = glob.glob(str(path))  # noqa: PTH207 - Path.glob takes no absolute pattern
        if len(found) > 1:
            raise Refusal(Quality.AMBIGUOUS, f"{path}: fits {len(found)} files; make address more exact")
        return Path(found[0]) if found else path
