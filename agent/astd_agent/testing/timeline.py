"""What happened on a simulated rack, as text for the person whose test failed."""

from collections.abc import Iterable

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.textsafe import printable
from astd_common.wire.messages import AssetState, LoggedEvent
from astd_common.wording import amount, wear

_MOST_LINES = 200


class RackTimeline:
    def __init__(self) -> None:
        self._lines: list[tuple[float, str, str]] = []

    def add_action(self, elapsed: float, text: str) -> None:
        self._lines.append((elapsed, "test", text))

    def add_event(self, elapsed: float, event: LoggedEvent) -> None:
        text = ": ".join(filter(None, (event.asset, event.kind, event.alert, event.text)))
        self._lines.append((elapsed, "agent", text))

    def text(self, elapsed: float, notes: Iterable[str], states: Iterable[AssetState]) -> str:
        lines = [f"{_time(seconds)}  {who:<5}  {text}" for seconds, who, text in self._lines]
        if len(lines) > _MOST_LINES:
            half = _MOST_LINES // 2
            lines[half:-half] = [f"({len(lines) - _MOST_LINES} lines are left out)"]
        lines += [f"{_time(elapsed)}  now    {_summary(state)}" for state in states]
        return "\n".join(map(printable, [*(f"Note: {note}" for note in notes), *lines]))


def _time(seconds: float) -> str:
    days, rest = divmod(round(seconds), DAY)
    return f"day {days:4.0f} {rest // HOUR:02.0f}:{rest % HOUR // MINUTE:02.0f}:{rest % MINUTE:02.0f}"


def _summary(state: AssetState) -> str:
    parts = [f"{state.asset} is {state.status}" + " and idle" * (state.running is False)]
    for name, it in state.parameters.items():
        value = it.quality if it.value is None else amount(it.value, it.unit, digits=5)
        parts.append(f"{name} {value}" + ("" if it.u is None else f", {wear(it.u)} worn"))
    return "; ".join(parts)
