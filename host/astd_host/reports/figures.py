"""A chart as the data and layout that plotly.js draws."""

import html
from collections.abc import Sequence
from typing import Any

from astd_common.wording import number
from astd_host.reports.model import Chart, Level, Series

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_FAINT = "rgba(128,128,128,0.55)"
_GRID = "rgba(128,128,128,0.2)"


def figure(chart: Chart) -> dict[str, Any]:
    """Return the arguments with which plotly.js draws a chart."""
    traces = [trace for position, series in enumerate(chart.series) for trace in _traces(series, position)]
    bars = [series for series in chart.series if series.style == "bars"]
    named_bars = any(isinstance(x, str) for series in bars for x in series.x)
    layout: dict[str, Any] = {
        "xaxis": _axis(chart.x_label) | ({"type": "category", "showgrid": False} if named_bars else {}),
        "yaxis": _axis(chart.y_label) | {"type": "linear", "rangemode": "tozero" if bars else "normal"},
        "shapes": _shapes(chart.levels),
        "barmode": "stack" if chart.stacked else "group",
        "showlegend": len(chart.series) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "margin": {"l": 10, "r": 16, "t": 16, "b": 10},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "hoverlabel": {"namelength": -1},
        "dragmode": False,
    }
    if chart.sideways:
        layout["xaxis"], layout["yaxis"] = layout["yaxis"], layout["xaxis"] | {"autorange": "reversed"}
        traces = list(map(_laid_down, traces))
    return {"data": traces, "layout": layout}


def _laid_down(bars: dict[str, Any]) -> dict[str, Any]:
    """Return a trace of upright bars as one of horizontal bars, each with its figure."""
    figures = {"text": [number(value, 3) for value in bars["y"]], "textposition": "auto", "textangle": 0}
    return bars | figures | {"x": bars["y"], "y": bars["x"], "orientation": "h"}


def _text(text: str) -> str:
    """Escape text, as plotly.js obeys a subset of HTML, links included, and fills in %{...}."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def _place(value: float | str) -> float | str:
    """Return a position on an axis, which may be a name."""
    return _text(value) if isinstance(value, str) else value


def _axis(label: str) -> dict[str, Any]:
    return {
        "title": {"text": _text(label), "standoff": 8},
        "automargin": True,
        "ticklabelstandoff": 4,
        "separatethousands": True,
        "gridcolor": _GRID,
        "zerolinecolor": _GRID,
        "exponentformat": "e",
        "minexponent": 6,
    }


def _traces(series: Series, position: int) -> list[dict[str, Any]]:
    """Return the traces that draw a series. Its `position` in the chart gives its usual colour."""
    colour = _COLOURS[(position if series.colour is None else series.colour) % len(_COLOURS)]
    trace: dict[str, Any] = {
        "name": _text(series.name),
        "x": [_place(x) for x in series.x],
        "y": list(series.y),
    }
    if not series.name:
        trace["showlegend"] = False
    if series.style == "bars":
        return [trace | {"type": "bar", "marker": {"color": colour}}]
    if series.style == "points" or len(series.x) == 1:
        size = 10 if len(series.x) < 20 else 5
        return [trace | {"type": "scatter", "mode": "markers", "marker": {"color": colour, "size": size}}]
    trace |= {"type": "scatter", "mode": "lines"}
    if series.style == "band":
        trace |= {"line": {"width": 0, "color": colour}}
        floor = trace | {"y": list(series.low), "showlegend": False}
        return [floor, trace | {"fill": "tonexty", "fillcolor": colour + "33"}]
    if series.style == "faint":
        return [trace | {"line": {"color": _FAINT, "width": 1}}]
    dash = "dash" if series.style == "dashed" else "solid"
    return [trace | {"line": {"color": colour, "width": 2, "dash": dash}}]


def _shapes(levels: Sequence[Level]) -> list[dict[str, Any]]:
    """Return the reference lines. Their labels take turns at the two ends, so as not to collide."""
    return [
        _shape(level, "start" if position % 2 else "end")
        for axis in ("x", "y")
        for position, level in enumerate(level for level in levels if level.axis == axis)
    ]


def _shape(level: Level, end: str) -> dict[str, Any]:
    along, across = ("y", "x") if level.axis == "y" else ("x", "y")
    label: dict[str, Any] = {
        "text": _text(level.name),
        "textposition": end,
        "yanchor": "bottom",
        "font": {"size": 12},
    }
    if level.axis == "x":
        label |= {"textangle": 0, "xanchor": "right", "yanchor": "top" if end == "end" else "bottom"}
    return {
        "type": "line",
        f"{along}ref": along,
        f"{along}0": _place(level.value),
        f"{along}1": _place(level.value),
        f"{across}ref": "paper",
        f"{across}0": 0,
        f"{across}1": 1,
        "line": {"color": "#888888", "width": 1.5, "dash": "dot"},
        "label": label,
    }
