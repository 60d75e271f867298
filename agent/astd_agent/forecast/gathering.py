"""Readings may come every second; the forecast wants a few calm points."""

from msgspec import Struct


class MedianOfThree(Struct, array_like=True, gc=False):
    """A point one reading behind the newest, which a lone stray cannot move far."""

    time: float = 0.0
    old: float | None = None
    older: float | None = None

    def add(self, time: float, value: float) -> tuple[float, float] | None:
        middle, old, older = self.time, self.old, self.older
        self.time, self.old, self.older = time, value, old
        if old is None or older is None:
            return None
        low, high = (older, old) if older < old else (old, older)
        return middle, low if value < low else high if value > high else value


class Bin(Struct, array_like=True, gc=False):
    """Sums readings until the time `closes`. Times are summed from there, to keep their precision."""

    closes: float
    count: int = 0
    times: float = 0.0
    values: float = 0.0

    def add(self, time: float, value: float) -> bool:
        """True once the bin is full."""
        self.count += 1
        self.times += time - self.closes
        self.values += value
        return time >= self.closes

    def mean(self) -> tuple[float, float]:
        return self.closes + self.times / self.count, self.values / self.count
