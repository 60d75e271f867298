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

_READINGS, _CORRECTED, _FORECAST = 0, 2, 4
_LEVEL_STYLES = {"Limit": ("#dc3540", "solid"), "Maintain": ("#3c88ea", "dot"), "": ("#1f9150", "dot")}
_SPREAD = "Lowest to highest"
_FEW_POINTS = 40
_COLOURED_UNITS = 6


def trend_figure(trend: Trend, unit: str) -> dict[str, Any]:
    points = trend.points
    values = [*trend.limits, *(v for p in points for v in (p.min, p.max, p.corrected) if v is not None)]
    factor, unit = prefixed(max(map(abs, values)), unit)
    times = [_stamp(point.time.timestamp()) for point in points]
    corrected = [point.corrected for point in points]
    is_corrected = any(value is not None for value in corrected)
    series = [
        Series("Raw" if is_corrected else "Readings", times, [p.mean for p in points], colour=_READINGS)
    ]
    if any(point.min < point.max for point in points):
        highs, lows = [point.max for point in points], [point.min for point in points]
        series.append(Series(_SPREAD, times, highs, "band", lows, colour=_READINGS))
    series += [Series("Corrected", times, corrected, colour=_CORRECTED)] * is_corrected
    series += _forecast(trend.band, trend.until) if trend.band else []
    levels = [Level("Limit", limit / factor) for limit in trend.limits]
    levels += [Level("Maintain", threshold / factor) for threshold in trend.thresholds]
    levels += [Level("", _stamp(moment.timestamp()), "x") for moment in trend.maintenances]
    series = [replace(each, y=_scaled(each.y, factor), low=_scaled(each.low, factor)) for each in series]
    drawn = _over_time(Chart("", "", printable(unit), series, levels), [value / factor for value in values])
    beneath = {min(pair) / factor for pair in zip(trend.limits, trend.thresholds, strict=False)}
    _style_levels(drawn["layout"]["shapes"], beneath)
    drawn["layout"]["shapes"] += _dismissals(trend)
    if len(points) < _FEW_POINTS:
        drawn["data"][0]["mode"] = "lines+markers"
    for trace in drawn["data"]:
        trace["showlegend"] = trace.get("showlegend", trace["name"] != _SPREAD)
    drawn["layout"]["showlegend"] = bool(trend.limits)
    return drawn


def wear_figure(lines: dict[str, list[Place]]) -> dict[str, Any]:
    """The first units are coloured and named. The rest are grey, and named under the pointer."""
    series = [
        Series(
            unit,
            [_stamp(time) for time, _ in line],
            [100 * wear for _, wear in line],
            "line" if at < _COLOURED_UNITS else "faint",
        )
        for at, (unit, line) in enumerate(lines.items())
    ]
    values = [0.0, 100.0, *(100 * wear for line in lines.values() for _, wear in line)]
    drawn = _over_time(Chart("", "", "Wear (%)", series, [Level("Limit", 100)]), values)
    _style_levels(drawn["layout"]["shapes"], set())
    for at, trace in enumerate(drawn["data"]):
        trace |= {"showlegend": at < _COLOURED_UNITS, "zorder": -at}
    drawn["layout"]["showlegend"] = True
    return drawn


def _over_time(chart: Chart, values: list[float]) -> dict[str, Any]:
    drawn, low, high = figure(chart), min(values), max(values)
    # With room for the labels beyond the outermost lines.
    span = [low - 0.1 * (high - low), high + 0.1 * (high - low)] if high > low else None
    drawn["layout"]["xaxis"] |= {"type": "date", "title": None, "tickangle": 0, "ticklabelstandoff": 4}
    drawn["layout"]["yaxis"] |= {"range": span, "zeroline": False, "ticklabelstandoff": 6}
    return drawn


def _scaled(values: Sequence[float | None], factor: float) -> list[float | None]:
    return [value and value / factor for value in values]


def _dismissals(trend: Trend) -> list[dict[str, Any]]:
    """A grey stripe where false readings were left out. Its edge shows even for a few seconds of them."""
    first = trend.points[0].time
    stripe = {"type": "rect", "xref": "x", "yref": "paper", "y0": 0, "y1": 1, "name": "Dismissed"}
    look = {"fillcolor": "#8893a133", "line": {"color": "#8893a188", "width": 2}, "layer": "below"}
    spans = [(max(span.since, first), span.until) for span in trend.dismissed if span.until >= first]
    return [
        stripe
        | look
        | {"x0": _stamp(since.timestamp()), "x1": _stamp(until.timestamp()), "showlegend": not at}
        for at, (since, until) in enumerate(spans)
    ]


def load_figure(load: ShopLoad) -> dict[str, Any]:
    weeks = load.weeks
    form = "%d %b" if len(weeks) < 52 else "%d %b %Y"
    bars = Series(
        "Expected", [w.start.strftime(form).lstrip("0") for w in weeks], [w.expected for w in weeks], "bars"
    )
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
    """The labels of a limit and its threshold face away from each other, as the lines may be close."""
    for shape in shapes:
        colour, dash = _LEVEL_STYLES[shape["label"]["text"]]
        shape["line"] |= {"color": colour, "dash": dash}
        shape["label"] |= {"textposition": "start", "font": {"size": 11, "color": colour}}
        if shape["xref"] != "x" and shape["y0"] in beneath:
            shape["label"]["yanchor"] = "top"
    if maintenance := next((shape for shape in shapes if shape["xref"] == "x"), None):
        maintenance |= {"showlegend": True, "name": "Maintained"}


def _forecast(band: Band, until: float) -> list[Series]:
    corners, median = band.corners(until), band.median_line(until)
    early, late = ([band.value(time, arrival) for time in corners] for arrival in (band.early, band.late))
    times, values = [_stamp(time) for time, _ in median], [value for _, value in median]
    return [
        Series("Forecast", times, values, "dashed", colour=_FORECAST),
        Series("90 % band", [_stamp(time) for time in corners], early, "band", late, colour=_FORECAST),
    ]


def _stamp(unix_time: float) -> str:
    return bounded(unix_time).replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
