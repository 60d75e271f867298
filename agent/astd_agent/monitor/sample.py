"""One reading of a parameter, with all that is needed to judge it."""

from msgspec import Struct

from astd_common.wire.quality import Quality
from astd_hw.reading import Reading


class Sample(Struct, gc=False):
    reading: Reading
    # False while the unit is idle, warms up or is paused, or where it is not known whether it runs.
    is_judged: bool = True
    # The value of a reading that is good and judged, and None for all others.
    value: float | None = None
    # The conditions that could be read and are believed.
    conditions: dict[str, float] | None = None
    # The value at the reference conditions, and its level, once there is a nominal value.
    corrected: float = 0.0
    level: float = 0.0
    # The conditions that could be read and are not believed.
    suspects: dict[str, float] | None = None
    # For a reading by hand that was taken earlier than it was typed in.
    time: float | None = None

    @classmethod
    def refused(cls, why: str) -> "Sample":
        """Return the sample of a reading that came, but has no nominal value to be judged by."""
        return cls(Reading(None, Quality.AMBIGUOUS, detail=why))

    @property
    def has_answered(self) -> bool:
        """Whether the instrument gave a value, judged or not."""
        if self.value is not None:
            return True
        return self.reading.quality is Quality.IDLE and self.reading.value is not None
