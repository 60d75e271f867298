"""Draws the wear chart in the terminal."""

from itertools import groupby

import plotext

from astd_common.textsafe import printable
from astd_common.wording import number
from astd_host.reports import Chart, Series

_HEIGHT = 20
# By a series' style: its marker and its terminal colour.
_LOOKS = {"faint": ("·", "gray"), "line": ("•", "blue+"), "points": ("X", "red+")}


def draw(chart: Chart, width: int) -> str:
    """Return the chart with a key below it. Its markers differ in shape, as a pipe drops the colours."""
    figure = plotext.figure
    figure.clear()
    plotext.terminal.limit(False, False)
    figure.theme("colorless")
    figure.plot_size(width, _HEIGHT)
    for level in chart.levels:
        figure.line(level.value)
    # plotext counts in single precision, so it is given shares of the greatest age.
    oldest = max(float(x) for series in chart.series for x in series.x)
    for series in chart.series:
        _draw_series(series, oldest)
    ticks = {0.0: "as new", **{float(level.value): level.name for level in chart.levels}}
    figure.ruler("y").ticks(list(ticks), list(ticks.values()))
    figure.ruler("y").lim(0, max(1.1, *(y or 0 for series in chart.series for y in series.y)))
    step = float(f"{oldest / 5:.1g}")
    ages = [step * count for count in range(int(oldest / step) + 1)]
    figure.ruler("x").ticks([age / oldest for age in ages], [number(age) for age in ages])
    key = "   ".join(f"{_LOOKS[series.style][0]} {printable(series.name)}" for series in chart.series)
    lines = [
        printable(chart.title),
        *figure.build().string().rstrip("\n").split("\n"),
        f"{chart.x_label}   {key}",
    ]
    return "\n".join(line.rstrip() for line in lines)


def _draw_series(series: Series, oldest: float) -> None:
    symbol, colour = _LOOKS[series.style]
    marker = plotext.marker(symbol, plotext.pixel(colour))
    across = [float(x) / oldest for x in series.x]
    for is_gap, points in groupby(zip(across, series.y, strict=True), lambda point: point[1] is None):
        if not is_gap:
            x, y = map(list, zip(*points, strict=True))
            plotext.figure.draw(plotext.figure.signal(x, y, marker=marker).lines(series.style != "points"))
