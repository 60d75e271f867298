"""What happened on a simulated rack, as text for the person whose test failed."""

from collections.abc import Iterable

from astd_common.durations import DAY, HOUR, MINUTE
from astd_common.textsafe import printable
from astd_common.wire.messages import AssetState, LoggedEvent
from astd_common.wording import amount, wear

_MOST_LINES = 200


class RackTimeline:
    """The test's actions and the agent's events, in the order in which they came."""

    def __init__(self) -> None:
        # The seconds since the start, who acted, and what was done.
        self._lines: list[tuple[float, str, str]] = []

    def add_action(self, elapsed: float, text: str) -> None:
        self._lines.append((elapsed, "test", text))

    def add_event(self, elapsed: float, event: LoggedEvent) -> None:
        text = ": ".join(filter(None, (event.asset, event.kind, event.alert, event.text)))
        self._lines.append((elapsed, "agent", text))

    def text(self, elapsed: float, notes: Iterable[str], states: Iterable[AssetState]) -> str:
        """Return the notes, the timeline without its middle if it is long, and how each asset stands."""
        lines = [f"{_time(seconds)}  {who:<5}  {text}" for seconds, who, text in self._lines]
        if len(lines) > _MOST_LINES:
            half = _MOST_LINES // 2
            lines[half:-half] = [f"({len(lines) - _MOST_LINES} lines are left out)"]
        lines += [f"{_time(elapsed)}  now    {_summary(state)}" for state in states]
        note_lines = [f"Note: {note}" for note in notes]
        return "\n".join(printable(line) for line in note_lines + lines)


def _time(seconds: float) -> str:
    days, rest = divmod(round(seconds), DAY)
    hours, rest = divmod(rest, HOUR)
    minutes, rest = divmod(rest, MINUTE)
    return f"day {days:4.0f} {hours:02.0f}:{minutes:02.0f}:{rest:02.0f}"


def _summary(state: AssetState) -> str:
    """Return an asset's status, and each parameter's value and wear."""
    idle = " and idle" if state.running is False else ""
    parts = [f"{state.asset} is {state.status}{idle}"]
    for name, parameter in state.parameters.items():
        value: str = parameter.quality
        if parameter.value is not None:
            value = amount(parameter.value, parameter.unit, digits=5)
        worn = "" if parameter.u is None else f", {wear(parameter.u)} worn"
        parts.append(f"{name} {value}{worn}")
    return "; ".join(parts)
