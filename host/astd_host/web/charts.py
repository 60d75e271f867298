"""The dashboard's own charts, as figures for plotly.js."""

from typing import Any

from astd_common.textsafe import printable
from astd_host.fleet.shopload import ShopLoad
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import Band, Trend
from astd_host.reports import Chart, Level, Series
from astd_host.reports.figures import figure

_READINGS, _FORECAST = 0, 4
_LEVEL_STYLES = {"Limit": ("#dc3540", "solid"), "Maintain": ("#3c88ea", "dot"), "": ("#1f9150", "dot")}
_SPREAD = "Lowest to highest"
_FEW_POINTS = 40


def trend_figure(trend: Trend, unit: str) -> dict[str, Any]:
    points = trend.points
    times = [_stamp(point.time.timestamp()) for point in points]
    series = [Series("Readings", times, [point.mean for point in points], colour=_READINGS)]
    if any(point.min < point.max for point in points):
        highs, lows = [point.max for point in points], [point.min for point in points]
        series.append(Series(_SPREAD, times, highs, "band", lows, colour=_READINGS))
    series += _forecast(trend.band, trend.until) if trend.band else []
    levels = [Level("Limit", limit) for limit in trend.limits]
    levels += [Level("Maintain", threshold) for threshold in trend.thresholds]
    levels += [Level("", _stamp(moment.timestamp()), "x") for moment in trend.maintenances]
    drawn = figure(Chart("", "", printable(unit), series, levels))
    layout = drawn["layout"]
    _style_levels(layout["shapes"], trend)
    if len(points) < _FEW_POINTS:
        drawn["data"][0]["mode"] = "lines+markers"
    for trace in drawn["data"]:
        trace["showlegend"] = trace.get("showlegend", trace["name"] != _SPREAD)
    layout["xaxis"] |= {"type": "date", "title": None, "tickangle": 0, "ticklabelstandoff": 4}
    layout["yaxis"] |= {"range": _value_range(trend), "zeroline": False, "ticklabelstandoff": 6}
    layout["showlegend"] = True
    return drawn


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


def _style_levels(shapes: list[dict[str, Any]], trend: Trend) -> None:
    # The labels of a limit and its threshold face away from each other, as the lines may be close.
    beneath = {min(pair) for pair in zip(trend.limits, trend.thresholds, strict=False)}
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


def _value_range(trend: Trend) -> list[float] | None:
    """With room for the labels beyond the outermost lines."""
    values = [*trend.limits, *(value for point in trend.points for value in (point.min, point.max))]
    low, high = min(values), max(values)
    return [low - 0.1 * (high - low), high + 0.1 * (high - low)] if high > low else None


def _stamp(unix_time: float) -> str:
    return bounded(unix_time).replace(tzinfo=None).isoformat(" ", "milliseconds").removesuffix(".000")
