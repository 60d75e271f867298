"""A parameter's trend, drawn in a terminal."""

import plotext

from astd_common.durations import DAY, HOUR
from astd_common.textsafe import printable
from astd_common.wording import prefixed
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import EarlierLevels, Place, Trend

KEY = "━ limit  ┄ maintenance threshold  │ maintained  · forecast band  • median forecast  + corrected"

_HEIGHT = 16
_COLUMNS_A_DATE = 20
_VALUE_TICKS = 5


def draw_trend(trend: Trend, width: int, coloured: bool, unit: str) -> str:
    """Return a chart, `width` characters wide, of a trend that has at least one point."""
    figure = plotext.figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _HEIGHT)
    figure.theme("simple")
    readings = [(point.time.timestamp(), value) for point in trend.points for value in (point.min, point.max)]
    corrected = [(p.time.timestamp(), p.corrected) for p in trend.points if p.corrected is not None]
    first = readings[0][0]
    duration = (trend.until - first) or 1.0
    today_since = trend.earlier[-1].until if trend.earlier else first
    levels = [*trend.earlier, EarlierLevels(today_since, first + duration, trend.limits, trend.thresholds)]
    values = [value for _, value in readings + corrected]
    values += [limit for each in levels for limit in each.limits]
    if trend.band:
        values.append(trend.band.start[1])
    low = min(values)
    height = (max(values) - low) or abs(low) or 1.0

    def line(places: list[Place], symbol: str, colour: str) -> None:
        # plotext counts in single precision, so times and values are drawn as shares of their ranges.
        across = [(time - first) / duration for time, _ in places]
        up = [(value - low) / height for _, value in places]
        figure.draw(figure.signal(across, up, marker=plotext.marker(symbol, colour)).lines())

    for since, until, limits, thresholds in levels:
        for limit in limits:
            line([(since, limit), (until, limit)], "━", "red")
        for threshold in thresholds:
            line([(since, threshold), (until, threshold)], "┄", "blue+")
    for moment in trend.maintenances:
        line([(moment.timestamp(), low), (moment.timestamp(), low + height)], "│", "green")
    if band := trend.band:
        for arrival in (band.early, band.late):
            end = min(arrival, trend.until)
            line([band.start, (end, band.value(end, arrival))], "·", "magenta")
        line(band.median_line(trend.until), "•", "magenta")
    line(readings, "braille", "default")
    if corrected:
        line(corrected, "+", "cyan")

    time_ticks = _shares(max(2, width // _COLUMNS_A_DATE))
    dates = [bounded(first + share * duration).strftime(_date_format(duration)) for share in time_ticks]
    figure.ruler("x").lim(0, 1).ticks(time_ticks, dates)
    value_ticks = _shares(_VALUE_TICKS)
    factor, unit = prefixed(max(map(abs, values)), unit)
    numbers = _distinct([(low + share * height) / factor for share in value_ticks])
    figure.ruler("y").lim(0, 1).ticks(value_ticks, [f"{number} {printable(unit)}" for number in numbers])
    drawn: str = figure.build().string(colorless=not coloured)
    return "\n".join(row.rstrip() for row in drawn.splitlines())


def _date_format(duration: float) -> str:
    if duration > 5 * DAY:
        return "%Y-%m-%d"
    return "%m-%d %H:%M" if duration > HOUR else "%H:%M:%S"


def _shares(count: int) -> list[float]:
    """Return `count` evenly spaced numbers from 0 to 1."""
    return [step / (count - 1) for step in range(count)]


def _distinct(values: list[float]) -> list[str]:
    """Return the values as text, with a digit more than it takes to tell them apart."""
    digits = next((n for n in range(3, 16) if len({f"{value:.{n}g}" for value in values}) == len(values)), 15)
    return [f"{value:.{digits + 1}g}" for value in values]
