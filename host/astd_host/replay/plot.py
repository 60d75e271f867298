"""Draws the wear chart in the terminal."""

from itertools import groupby

from astd_common.textsafe import printable
from astd_common.wording import number
from astd_host.fleet.textchart import TextChart
from astd_host.reports import Chart, Series

_HEIGHT = 20
# The wear axis goes at least this high, to leave room above the limit.
_LOWEST_TOP = 1.1
# By a series' style: its marker and its terminal colour.
_LOOKS = {"faint": ("·", "gray"), "line": ("•", "blue+"), "points": ("X", "red+")}


def draw(chart: Chart, width: int) -> str:
    """Return the chart with a key below it. Its markers differ in shape, as a pipe drops the colours."""
    oldest = max(float(x) for series in chart.series for x in series.x)
    highest = max(y or 0 for series in chart.series for y in series.y)
    canvas = TextChart(width, _HEIGHT, (0.0, oldest), (0.0, max(highest, _LOWEST_TOP)))
    level_names = {float(level.value): level.name for level in chart.levels}
    for value in level_names:
        canvas.plot([(0.0, value), (oldest, value)], "─", "default")
    for series in chart.series:
        _draw_series(canvas, series)
    # About five steps, rounded to one digit.
    step = float(f"{oldest / 5:.1g}")
    ages = {step * count: number(step * count) for count in range(int(oldest / step) + 1)}
    drawn = canvas.text(ages, {0.0: "as new", **level_names}, coloured=True)
    key = "   ".join(f"{_LOOKS[series.style][0]} {printable(series.name)}" for series in chart.series)
    return f"{printable(chart.title)}\n{drawn}\n{chart.x_label}   {key}"


def _draw_series(canvas: TextChart, series: Series) -> None:
    """Draw each stretch of a series between its gaps."""
    symbol, colour = _LOOKS[series.style]
    ages = [float(x) for x in series.x]
    for _, stretch in groupby(zip(ages, series.y, strict=True), lambda point: point[1] is None):
        points = [(x, y) for x, y in stretch if y is not None]
        if points:
            canvas.plot(points, symbol, colour, joined=series.style != "points")
