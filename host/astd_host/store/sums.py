"""The totals of some readings, from which roll-ups, charts and retention's summaries are all made."""

import math

from msgspec import Struct

from astd_host.store.kinds import UNCHARTED_KINDS
from astd_host.store.readings import StoredReading

# Sums of larger values could overflow, which PostgreSQL treats as an error.
LARGEST = 1e200


def is_summable(reading: StoredReading) -> bool:
    """Return whether the reading has a value that can be added up."""
    return reading.value is not None and -LARGEST <= reading.value <= LARGEST


def is_charted(reading: StoredReading) -> bool:
    """Return whether the reading counts in charts and roll-ups."""
    return reading.quality == "good" and reading.kind not in UNCHARTED_KINDS and is_summable(reading)


class Sums(Struct, gc=False):
    """The fields are the last columns of `rollups`. A new one holds no readings."""

    first: int = 2**63 - 1
    last: int = -1
    count: int = 0
    total: float = 0.0
    min: float = math.inf
    max: float = -math.inf
    # The sum of the corrected values less the raw ones.
    correction: float | None = None

    def add(self, reading: StoredReading) -> None:
        """Count in a summable reading. A summary weighs as much as the readings that it stands for."""
        value = reading.value or 0.0
        weight = reading.count or 1
        low = value if reading.min is None else reading.min
        high = value if reading.max is None else reading.max
        correction = None if reading.corrected is None else (reading.corrected - value) * weight
        self.merge(Sums(reading.time, reading.time, weight, value * weight, low, high, correction))

    def merge(self, other: "Sums") -> None:
        """Count in the readings of `other`."""
        # This runs for every reading, and a comparison is several times quicker than min() or max().
        if other.first < self.first:
            self.first = other.first
        if other.last > self.last:
            self.last = other.last
        if other.min < self.min:
            self.min = other.min
        if other.max > self.max:
            self.max = other.max
        self.count += other.count
        self.total += other.total
        if other.correction is not None:
            self.correction = (self.correction or 0.0) + other.correction

    @property
    def mean(self) -> float:
        """The mean, which rounding cannot push outside the lowest and the highest value."""
        return min(max(self.total / self.count, self.min), self.max)

    @property
    def corrected_mean(self) -> float | None:
        """The mean at the reference conditions, if any of the readings was corrected."""
        return None if self.correction is None else self.mean + self.correction / self.count
