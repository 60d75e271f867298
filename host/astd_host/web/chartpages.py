"""The pages that draw a rack's signals, and the units of one type together."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from astd_common.durations import parse_duration
from astd_common.ranking import parameter_rank, ranked_parameters
from astd_host.fleet.differences import describe_group, limit_differences
from astd_host.fleet.lookup import check_filters, find_rack
from astd_host.fleet.status import bounded
from astd_host.fleet.trends import signal_trend, wear_of_units
from astd_host.web.charts import trend_figure, wear_figure
from astd_host.web.listing import page_from
from astd_host.web.rendering import render
from astd_host.web.site import TheStore

router = APIRouter(include_in_schema=False)

SPANS = {"1d": "Day", "7d": "Week", "30d": "Month", "1y": "Year", "all": "All"}
CHART_POINTS = 400
CHARTS_A_PAGE = 6
_MOST_UNITS = 30
_POINTS_A_UNIT = 120


@router.get("/racks/{agent}")
def signals_page(
    request: Request, store: TheStore, agent: str, span: str = "30d", page: int = 1
) -> HTMLResponse:
    report = find_rack(store, agent).report
    seconds = span_seconds(span)
    signals = report.signals if report else {}
    shown = page_from(list(signals.items()), page, CHARTS_A_PAGE)
    latest = max((signal.time for signal in signals.values() if signal.time), default=store.now())
    since = bounded(latest.timestamp() - seconds) if seconds else None
    charts = store.history.charts(agent, "", [name for name, _ in shown.rows], since, limit=CHART_POINTS)
    figures = {
        name: trend_figure(signal_trend(charts[name]), each.unit) for name, each in shown.rows if charts[name]
    }
    return render(
        request,
        "signals.html",
        section="/racks",
        charted=bool(figures),
        agent=agent,
        page=shown,
        figures=figures,
        spans=SPANS,
        span=span,
    )


@router.get("/compare")
def compare_page(
    request: Request, store: TheStore, type: str, parameter: str = "", span: str = "all"
) -> HTMLResponse:
    check_filters(store, {"type": type})
    states = store.fleet.states(type=type, sort="-wear", limit=_MOST_UNITS)
    names = list(dict.fromkeys(name for state in states for name, _ in ranked_parameters(state)))
    name = parameter if parameter in names else next(iter(names), "")
    states = [state for state in states if name in state.parameters]
    states.sort(key=lambda state: parameter_rank(state.parameters[name]))
    lines = wear_of_units(store, states, name, span_seconds(span), _POINTS_A_UNIT)
    return render(
        request,
        "compare.html",
        section="/",
        charted=bool(lines),
        type=type,
        total=store.fleet.count(type=type),
        most=_MOST_UNITS,
        names={each: each for each in names},
        name=name,
        states=states,
        differences=[
            describe_group(group)
            for each in limit_differences(store, type)
            if each.parameter == name
            for group in each.groups
        ],
        figure=wear_figure(lines) if lines else None,
        spans=SPANS,
        span=span,
    )


def span_seconds(span: str) -> float | None:
    """Return the length of one of the SPANS, or None for all of the history."""
    return None if span == "all" else parse_duration(span)
