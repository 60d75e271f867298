"""Whether a parameter is sound, due or failed. docs/architecture.md has this state machine as a table.

A *hold* times a trouble from its first reading, and counts only the time in which the unit is judged.
The *latch* is the worst that a check has found, and stays until a maintenance or a dismissal.
A *span* is a run of readings on which the latch rests, kept in case a dismissal shows them to be false.
"""

import enum
import math
from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from astd_agent.forecast.levels import TOLERANCE
from astd_common.durations import MINUTE

# At `maintain_at`; at a limit; forecast to reach a limit within the lead time.
Hold = Literal["worn", "failed", "urgent"]
# The first and the last Unix time, both included.
Span = tuple[float, float]

# The way from nominal to `maintain_at` is divided into this many bands.
_BANDS = 16
# Beyond this many, the two spans that lie closest together are joined.
_MOST_SPANS = 32
# Readings are stored to the millisecond.
_MILLISECOND = 0.001


class Severity(enum.IntEnum):
    SOUND = 0
    DUE = 1
    FAILED = 2


class Excursions(Struct, array_like=True):
    """The runs of readings at or above one level."""

    level: float
    spans: list[Span] = []
    is_open: bool = False

    def read(self, level: float, start: float, time: float) -> None:
        """Take a reading. If it begins a run, that run starts at `start`."""
        was_open = self.is_open
        self.is_open = level + TOLERANCE >= self.level
        if self.is_open and was_open:
            self.spans[-1] = (self.spans[-1][0], time)
        elif self.is_open:
            self.spans.append((start, time))
        if len(self.spans) > _MOST_SPANS:
            spans = self.spans
            at = min(range(len(spans) - 1), key=lambda at: spans[at + 1][0] - spans[at][1])
            spans[at : at + 2] = [(spans[at][0], spans[at + 1][1])]


class Verdict(Struct, array_like=True):
    """It is stored with a tracker or by a rack, so give each new field a default, and put it last."""

    maintain_at: float = 0.8
    must_last: float = 0.0

    # When each hold began, moved on by the time that was not judged since.
    holds: dict[Hold, float] = {}
    # The holds that the last check found to have lasted.
    confirmed: list[Hold] = []
    read_at: float | None = None
    counted_to: float | None = None
    is_suspended: bool = False
    # When the next reading should come, if that is known.
    expected_at: float | None = None

    latch: Severity = Severity.SOUND
    due_since: float | None = None
    # Why the next check may lower the latch.
    review: Literal["repair", "new-limits"] | None = None

    # Until the latch is set: since when the level has been in each band or higher, the lowest first.
    band_since: list[float] = []
    # The readings behind the latch, and those of them that are past a limit.
    high: Excursions | None = None
    outside: Excursions | None = None

    def severity_of(self, level: float) -> Severity:
        """Return what a level means if it lasts."""
        if level + TOLERANCE >= 1:
            return Severity.FAILED
        return Severity.DUE if level + TOLERANCE >= self.maintain_at else Severity.SOUND

    @property
    def found(self) -> Severity:
        """What the last check found. Unlike the latch, it falls again by itself."""
        if "failed" in self.confirmed:
            return Severity.FAILED
        return Severity.DUE if self.confirmed else Severity.SOUND

    @property
    def failed_since(self) -> float | None:
        """The time of the first reading behind a latched failure."""
        if self.latch is Severity.FAILED and self.outside and self.outside.spans:
            return self.outside.spans[0][0]
        return None

    @property
    def settles_at(self) -> float:
        """When the next hold that is not yet confirmed will have lasted; infinity if there is none."""
        waiting = [since for hold, since in self.holds.items() if hold not in self.confirmed]
        return min(waiting, default=math.inf) + self.must_last

    def has_lasted(self, hold: Hold, time: float) -> bool:
        """Return whether the hold, or one that began at `time`, has lasted for `must_last` by then."""
        return self.holds.get(hold, time) + self.must_last <= time

    def would_latch(self, level: float) -> bool:
        """Return whether a check that found this level would raise the latch at once."""
        return not self.must_last and self.severity_of(level) > self.latch

    def read(self, time: float, level: float) -> None:
        """Take any judged reading. It starts and ends holds, and never changes the latch."""
        self.resume(time)
        # A reading that waited for its second look is stored under an earlier time, and belongs to the run.
        start = time if self.read_at is None else min(time, self.read_at + _MILLISECOND)
        self.read_at = self.counted_to = time
        if self.holds or level + TOLERANCE >= self.maintain_at:
            severity = self.severity_of(level)
            self._hold("worn", severity >= Severity.DUE, time)
            self._hold("failed", severity is Severity.FAILED, time)
        self._follow_spans(level, start, time)

    def check(self, time: float, level: float, is_urgent: bool) -> None:
        """Take a confirmed reading, and raise the latch for each hold that has lasted."""
        if self.review:
            # A level that is still there needs no new hold.
            self._lower_latch(self.severity_of(level))
            self.review = None
        self.read(time, level)
        self._hold("urgent", is_urgent, time)
        self.confirmed = [hold for hold in self.holds if self.has_lasted(hold, time)]
        if self.found and not self.latch:
            self._begin_alarm(time, level)
        self.latch = max(self.latch, self.found)

    def expect_reading(self, time: float) -> None:
        """Say when the next reading should come. If it is much later, the wait is not counted."""
        self.expected_at = time

    def suspend(self, time: float) -> None:
        """Stop counting, as the unit is on standby or cannot be judged."""
        if not (self.is_suspended or self._is_overdue(time)):
            self.counted_to = max(time, self.counted_to or time)
        self.is_suspended = True

    def resume(self, time: float) -> None:
        """Count on from where the count was stopped. Any reading does this too."""
        if self.is_suspended or self._is_overdue(time):
            skipped = max(0.0, time - (self.counted_to or time))
            self.holds = {hold: since + skipped for hold, since in self.holds.items()}
            if self.expected_at is not None:
                self.expected_at = time
            self.counted_to = time
            self.is_suspended = False

    def restart_holds(self) -> None:
        """Forget what has been timed, as the readings so far no longer count."""
        self.holds = {}
        self.confirmed = []

    def renew(self) -> None:
        """Take a maintenance. The latch stays until the next check shows whether the work helped."""
        self.restart_holds()
        self.review = "repair"
        self.read_at = None
        self.band_since = []
        self.high = Excursions(self.maintain_at) if self.latch else None
        self.outside = None

    def reconsider(self) -> None:
        """Take a change of the limits. The next check may lower the latch."""
        self.review = self.review or "new-limits"

    def impose(self, severity: Severity, first: float, last: float | None = None) -> None:
        """Raise the latch on other evidence than a check: the readings from `first` to `last`."""
        span = (first, max(first, last or first))
        if severity and not self.latch:
            self.due_since = first
            self.high = Excursions(self.maintain_at, [span], is_open=True)
        if severity is Severity.FAILED and self.latch is not Severity.FAILED:
            self.outside = Excursions(1.0, [span], is_open=True)
        self.latch = max(self.latch, severity)

    def was_due_before(self, time: float, level: float) -> bool:
        """Return whether maintenance was due before `time`, and `level` is at most a band below that."""
        if self.high is None or self.due_since is None or self.due_since >= time:
            return False
        return level >= self.high.level - self.maintain_at / _BANDS

    def false_spans(self, level: float, severity: Severity) -> list[Span]:
        """Return the spans that are false if the unit is now at `level`, and no worse than `severity`."""
        if self.high and severity is Severity.SOUND and level < self.high.level:
            return list(self.high.spans)
        if self.outside and severity < self.latch:
            return list(self.outside.spans)
        return []

    def dismiss(self, severity: Severity) -> None:
        """Lower the latch to what a check finds without the false readings."""
        self.restart_holds()
        self._lower_latch(severity)

    def retime(self, moved: Callable[[float], float]) -> None:
        """Replace each time by what `moved` gives for it, after the clock was set."""
        if self.counted_to is not None:
            # Holds and waits are lengths of time, so they move as a whole.
            seconds = moved(self.counted_to) - self.counted_to
            self.counted_to += seconds
            self.holds = {hold: since + seconds for hold, since in self.holds.items()}
            if self.expected_at is not None:
                self.expected_at += seconds
        if self.read_at is not None:
            self.read_at = moved(self.read_at)
        if self.due_since is not None:
            self.due_since = moved(self.due_since)
        self.band_since = [moved(since) for since in self.band_since]
        for excursions in filter(None, (self.high, self.outside)):
            excursions.spans = [(moved(first), moved(last)) for first, last in excursions.spans]

    def _hold(self, hold: Hold, applies: bool, time: float) -> None:
        if applies:
            self.holds.setdefault(hold, time)
        elif hold in self.holds:
            del self.holds[hold]
            self.confirmed = [other for other in self.confirmed if other != hold]

    def _is_overdue(self, time: float) -> bool:
        return self.expected_at is not None and time > self.expected_at + max(self.must_last, MINUTE)

    def _band(self, level: float) -> int:
        return int(min(1.0, (level + TOLERANCE) / self.maintain_at) * _BANDS)

    def _follow_spans(self, level: float, start: float, time: float) -> None:
        if self.high:
            self.high.read(level, start, time)
        elif (bands := self._band(level) + 1) != len(self.band_since):
            self.band_since = (self.band_since + [start] * bands)[:bands]
        if "failed" in self.holds or self.latch is Severity.FAILED:
            self.outside = self.outside or Excursions(1.0)
            self.outside.read(level, start, time)
        else:
            self.outside = None

    def _begin_alarm(self, time: float, level: float) -> None:
        """Let the alarm rest on the readings since the last one that was clearly lower."""
        band = self._band(level)
        if band < _BANDS:
            band = max(0, band - 1)
        span = (self.band_since[band], time)
        self.high = Excursions(band / _BANDS * self.maintain_at, [span], is_open=True)
        self.due_since = time
        self.band_since = []

    def _lower_latch(self, severity: Severity) -> None:
        self.latch = min(self.latch, severity)
        if self.latch < Severity.FAILED:
            self.outside = None
        if self.latch is Severity.SOUND:
            self.high = self.due_since = None
