"""The dashboard's own charts, as figures for plotly.js."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from astd_common.textsafe import printable
from astd_common.wording import prefixed
from astd_host.fleet.shopload import ShopLoad
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import Band, Place, Trend
from astd_host.reports import Chart, Level, Series
from astd_host.reports.figures import figure

# Places in the reports' palette.
_READINGS = 0
_CORRECTED = 2
_FORECAST = 4
_LEVEL_STYLES = {"Limit": ("#dc3540", "solid"), "Maintain": ("#3c88ea", "dot"), "": ("#1f9150", "dot")}
_SPREAD = "Lowest to highest"
_FEW_POINTS = 40
_COLOURED_UNITS = 6


def trend_figure(trend: Trend, unit: str) -> dict[str, Any]:
    """Return the chart of one parameter or signal: readings, limits, maintenance and forecast."""
    values = [*trend.limits, *(limit for earlier in trend.earlier for limit in earlier.limits)]
    values += [
        each for point in trend.points for each in (point.min, point.max, point.corrected) if each is not None
    ]
    factor, unit = prefixed(max(map(abs, values)), unit)
    series = [
        replace(each, y=_scaled(each.y, factor), low=_scaled(each.low, factor)) for each in _series(trend)
    ]
    levels = [Level("Limit", limit / factor) for limit in trend.limits]
    levels += [Level("Maintain", threshold / factor) for threshold in trend.thresholds]
    levels += [Level("", _stamp(moment.timestamp()), "x") for moment in trend.maintenances]
    drawn = _over_time(Chart("", "", printable(unit), series, levels), [value / factor for value in values])
    shapes = drawn["layout"]["shapes"]
    beneath = {min(pair) / factor for pair in zip(trend.limits, trend.thresholds, strict=False)}
    _style_levels(shapes, beneath)
    if trend.earlier:
        _draw_levels_by_period(shapes, trend, factor)
    shapes += _dismissals(trend)
    if len(trend.points) < _FEW_POINTS:
        drawn["data"][0]["mode"] = "lines+markers"
    for trace in drawn["data"]:
        trace.setdefault("showlegend", trace["name"] != _SPREAD)
    drawn["layout"]["showlegend"] = bool(trend.limits)
    return drawn


def _series(trend: Trend) -> list[Series]:
    points = trend.points
    times = [_stamp(point.time.timestamp()) for point in points]
    corrected = [point.corrected for point in points]
    is_corrected = any(value is not None for value in corrected)
    name = "Raw" if is_corrected else "Readings"
    series = [Series(name, times, [point.mean for point in points], colour=_READINGS)]
    if any(point.min < point.max for point in points):
        highs = [point.max for point in points]
        lows = [point.min for point in points]
        series.append(Series(_SPREAD, times, highs, "band", lows, colour=_READINGS))
    if is_corrected:
        series.append(Series("Corrected", times, corrected, colour=_CORRECTED))
    if trend.band:
        series += _forecast(trend.band, trend.until)
    return series


def _draw_levels_by_period(shapes: list[dict[str, Any]], trend: Trend, factor: float) -> None:
    """Cut today's limits and thresholds back to the time since they hold, and add the earlier ones."""

    def during(since: float, until: float) -> dict[str, str]:
        return {"xref": "x", "x0": _stamp(since), "x1": _stamp(until)}

    for shape in shapes:
        if shape["yref"] == "y":
            shape |= during(trend.earlier[-1].until, max(trend.until, trend.earlier[-1].until))
            # The present period may be too short for its label to start in.
            shape["label"]["textposition"] = "end"
    for earlier in trend.earlier:
        for name, levels in (("Limit", earlier.limits), ("Maintain", earlier.thresholds)):
            colour, dash = _LEVEL_STYLES[name]
            line = {"type": "line", "yref": "y", "line": {"color": colour, "dash": dash, "width": 1.5}}
            period = during(earlier.since, earlier.until)
            shapes += [line | period | {"y0": level / factor, "y1": level / factor} for level in levels]


def wear_figure(lines: dict[str, list[Place]]) -> dict[str, Any]:
    """Return the wear of several units in one chart. Only the first few are coloured and in the legend."""
    series = [
        Series(
            unit,
            [_stamp(time) for time, _ in line],
            [100 * wear for _, wear in line],
            "line" if index < _COLOURED_UNITS else "faint",
        )
        for index, (unit, line) in enumerate(lines.items())
    ]
    values = [0.0, 100.0, *(100 * wear for line in lines.values() for _, wear in line)]
    drawn = _over_time(Chart("", "", "Wear (%)", series, [Level("Limit", 100)]), values)
    _style_levels(drawn["layout"]["shapes"], set())
    for index, trace in enumerate(drawn["data"]):
        trace |= {"showlegend": index < _COLOURED_UNITS, "zorder": -index}
    drawn["layout"]["showlegend"] = True
    return drawn


def _over_time(chart: Chart, values: list[float]) -> dict[str, Any]:
    """Return a chart's figure with dates along it, and a vertical range that holds all of `values`."""
    drawn = figure(chart)
    low = min(values)
    high = max(values)
    # With room for the labels beyond the outermost lines.
    span = [low - 0.1 * (high - low), high + 0.1 * (high - low)] if high > low else None
    drawn["layout"]["xaxis"] |= {"type": "date", "title": None, "tickangle": 0, "ticklabelstandoff": 4}
    drawn["layout"]["yaxis"] |= {"range": span, "zeroline": False, "ticklabelstandoff": 6}
    return drawn


def _scaled(values: Sequence[float | None], factor: float) -> list[float | None]:
    return [None if value is None else value / factor for value in values]


def _dismissals(trend: Trend) -> list[dict[str, Any]]:
    """Return a grey stripe for each span of false readings. Its edge shows even for a few seconds of them."""
    first = trend.points[0].time
    stripe = {"type": "rect", "xref": "x", "yref": "paper", "y0": 0, "y1": 1, "name": "Dismissed"}
    stripe |= {"fillcolor": "#8893a133", "line": {"color": "#8893a188", "width": 2}, "layer": "below"}
    spans = [(max(span.since, first), span.until) for span in trend.dismissed if span.until >= first]
    return [
        stripe | {"x0": _stamp(since.timestamp()), "x1": _stamp(until.timestamp()), "showlegend": index == 0}
        for index, (since, until) in enumerate(spans)
    ]


def load_figure(load: ShopLoad) -> dict[str, Any]:
    """Return the bar chart of the units that are expected in the shop each week."""
    weeks = load.weeks
    date_format = "%d %b" if len(weeks) < 52 else "%d %b %Y"
    names = [week.start.strftime(date_format).lstrip("0") for week in weeks]
    bars = Series("Expected", names, [week.expected for week in weeks], "bars")
    drawn = figure(Chart("", "Week of", "Units", [bars]))
    drawn["data"][0]["error_y"] = {
        "array": [max(week.high - week.expected, 0) for week in weeks],
        "arrayminus": [max(week.expected - week.low, 0) for week in weeks],
        "color": "#8893a1",
        "thickness": 1.5,
    }
    drawn["layout"]["xaxis"] |= {"nticks": 14}
    return drawn


def _style_levels(shapes: list[dict[str, Any]], beneath: set[float]) -> None:
    """Colour the levels' lines. Those in `beneath` get their labels below, away from a close neighbour."""
    for shape in shapes:
        colour, dash = _LEVEL_STYLES[shape["label"]["text"]]
        shape["line"] |= {"color": colour, "dash": dash}
        shape["label"] |= {"textposition": "start", "font": {"size": 11, "color": colour}}
        if shape["xref"] != "x" and shape["y0"] in beneath:
            shape["label"]["yanchor"] = "top"
    if maintenance := next((shape for shape in shapes if shape["xref"] == "x"), None):
        maintenance |= {"showlegend": True, "name": "Maintained"}


def _forecast(band: Band, until: float) -> list[Series]:
    median = band.median_line(until)
    median_times = [_stamp(time) for time, _ in median]
    corners = band.corners(until)
    early = [band.value(time, band.early) for time in corners]
    late = [band.value(time, band.late) for time in corners]
    return [
        Series("Forecast", median_times, [value for _, value in median], "dashed", colour=_FORECAST),
        Series("90 % band", [_stamp(time) for time in corners], early, "band", late, colour=_FORECAST),
    ]


def _stamp(unix_time: float) -> str:
    """Return a time in UTC as plotly.js takes it. The page's script moves it to the browser's zone."""
    return bounded(unix_time).replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
