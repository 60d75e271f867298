"""A parameter's trend, drawn in a terminal."""

import plotext

from astd_common.durations import DAY, HOUR
from astd_common.textsafe import printable
from astd_common.wording import prefixed
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import Place, Trend

KEY = "━ limit  ┄ maintenance threshold  │ maintained  · forecast band  • median forecast  + corrected"

_HEIGHT = 16
_COLUMNS_A_DATE = 20


def draw_trend(trend: Trend, width: int, coloured: bool, unit: str) -> str:
    figure = plotext.figure.clear()
    plotext.terminal.limit(False, False)
    figure.plot_size(width, _HEIGHT)
    figure.theme("simple")
    # plotext counts in single precision, which Unix times and values close together would exhaust.
    readings = [(point.time.timestamp(), value) for point in trend.points for value in (point.min, point.max)]
    corrected = [(p.time.timestamp(), p.corrected) for p in trend.points if p.corrected is not None]
    values = (
        [value for _, value in readings + corrected]
        + trend.limits
        + ([trend.band.start[1]] if trend.band else [])
    )
    first, low = readings[0][0], min(values)
    duration, height = (trend.until - first) or 1.0, (max(values) - low) or abs(low) or 1.0

    def line(places: list[Place], symbol: str, colour: str) -> None:
        across = [(time - first) / duration for time, _ in places]
        up = [(value - low) / height for _, value in places]
        figure.draw(figure.signal(across, up, marker=plotext.marker(symbol, colour)).lines())

    for limit in trend.limits:
        line([(first, limit), (first + duration, limit)], "━", "red")
    for threshold in trend.thresholds:
        line([(first, threshold), (first + duration, threshold)], "┄", "blue+")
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

    form = "%Y-%m-%d" if duration > 5 * DAY else "%m-%d %H:%M" if duration > HOUR else "%H:%M:%S"
    times, levels = _shares(max(2, width // _COLUMNS_A_DATE)), _shares(5)
    dates = [bounded(first + share * duration).strftime(form) for share in times]
    figure.ruler("x").lim(0, 1).ticks(times, dates)
    factor, unit = prefixed(max(map(abs, values)), unit)
    labels = [
        f"{text} {printable(unit)}"
        for text in _distinct([(low + share * height) / factor for share in levels])
    ]
    figure.ruler("y").lim(0, 1).ticks(levels, labels)
    drawn: str = figure.build().string(colorless=not coloured)
    return "\n".join(row.rstrip() for row in drawn.splitlines())


def _shares(count: int) -> list[float]:
    return [step / (count - 1) for step in range(count)]


def _distinct(values: list[float]) -> list[str]:
    """With a digit more than it takes to tell them apart."""
    digits = next((n for n in range(3, 16) if len({f"{value:.{n}g}" for value in values}) == len(values)), 15)
    return [f"{value:.{digits + 1}g}" for value in values]
