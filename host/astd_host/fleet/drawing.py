"""A parameter's trend, drawn in a terminal."""

from astd_common.durations import DAY, HOUR
from astd_common.textsafe import printable
from astd_common.wording import prefixed
from astd_host.fleet.status import bounded
from astd_host.fleet.textchart import Range, TextChart
from astd_host.fleet.trends import EarlierLevels, Trend

KEY = "━ limit  ┄ maintenance threshold  │ maintained  · forecast band  • median forecast  + corrected"

_HEIGHT = 16
_COLUMNS_A_DATE = 20
_VALUE_TICKS = 5


def draw_trend(trend: Trend, width: int, coloured: bool, unit: str) -> str:
    """Return a chart, `width` characters wide, of a trend that has at least one point."""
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
    high = max(values)
    if high == low:
        high += abs(low) or 1.0
    times = (first, first + duration)

    chart = TextChart(width, _HEIGHT, times, (low, high))
    for since, until, limits, thresholds in levels:
        for limit in limits:
            chart.plot([(since, limit), (until, limit)], "━", "red")
        for threshold in thresholds:
            chart.plot([(since, threshold), (until, threshold)], "┄", "blue+")
    for moment in trend.maintenances:
        chart.plot([(moment.timestamp(), low), (moment.timestamp(), high)], "│", "green")
    if band := trend.band:
        for arrival in (band.early, band.late):
            end = min(arrival, trend.until)
            chart.plot([band.start, (end, band.value(end, arrival))], "·", "magenta")
        chart.plot(band.median_line(trend.until), "•", "magenta")
    chart.plot(readings, "braille", "default")
    if corrected:
        chart.plot(corrected, "+", "cyan")

    time_ticks = _evenly_spaced(times, max(2, width // _COLUMNS_A_DATE))
    dates = {time: bounded(time).strftime(_date_format(duration)) for time in time_ticks}
    value_ticks = _evenly_spaced((low, high), _VALUE_TICKS)
    factor, unit = prefixed(max(map(abs, values)), unit)
    numbers = _distinct([value / factor for value in value_ticks])
    amounts = {value: f"{text} {printable(unit)}" for value, text in zip(value_ticks, numbers, strict=True)}
    return chart.text(dates, amounts, coloured)


def _date_format(duration: float) -> str:
    if duration > 5 * DAY:
        return "%Y-%m-%d"
    return "%m-%d %H:%M" if duration > HOUR else "%H:%M:%S"


def _evenly_spaced(ends: Range, count: int) -> list[float]:
    """Return `count` numbers from one end to the other."""
    low, high = ends
    return [low + (high - low) * step / (count - 1) for step in range(count - 1)] + [high]


def _distinct(values: list[float]) -> list[str]:
    """Return the values as text, with a digit more than it takes to tell them apart."""
    digits = next((n for n in range(3, 16) if len({f"{value:.{n}g}" for value in values}) == len(values)), 15)
    return [f"{value:.{digits + 1}g}" for value in values]
