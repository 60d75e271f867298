"""A chart made of characters, for a terminal or a pipe."""

from collections.abc import Mapping, Sequence

import plotext

Range = tuple[float, float]


class TextChart:
    """A chart of `width` by `height` characters, whose axes span the two ranges.

    plotext has a single figure, so finish one chart before you begin the next.
    """

    def __init__(self, width: int, height: int, x_range: Range, y_range: Range) -> None:
        self._x_range = x_range
        self._y_range = y_range
        self._figure = plotext.figure.clear()
        plotext.terminal.limit(False, False)
        self._figure.plot_size(width, height)
        self._figure.theme("simple")

    def plot(
        self, points: Sequence[tuple[float, float]], symbol: str, colour: str, joined: bool = True
    ) -> None:
        """Draw (x, y) points over what is there already, with lines between them if `joined`."""
        across = [_share(x, self._x_range) for x, _ in points]
        up = [_share(y, self._y_range) for _, y in points]
        signal = self._figure.signal(across, up, marker=plotext.marker(symbol, colour))
        self._figure.draw(signal.lines(joined))

    def text(self, x_ticks: Mapping[float, str], y_ticks: Mapping[float, str], coloured: bool) -> str:
        """Return the chart, with each tick's text at its value on the axis."""
        for axis, ticks, ends in (("x", x_ticks, self._x_range), ("y", y_ticks, self._y_range)):
            places = [_share(value, ends) for value in ticks]
            self._figure.ruler(axis).lim(0, 1).ticks(places, list(ticks.values()))
        drawn: str = self._figure.build().string(colorless=not coloured)
        return "\n".join(row.rstrip() for row in drawn.splitlines())


def _share(value: float, ends: Range) -> float:
    """Return a value as a share of its axis. plotext counts in single precision, too coarse for a date."""
    low, high = ends
    return (value - low) / (high - low)
