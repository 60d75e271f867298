"""The pages that draw history: an asset's, a rack's signals, and the units of one type together."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from astd_common.durations import parse_duration
from astd_common.ranking import parameter_rank, ranked_parameters
from astd_common.wire.messages import ParameterState, SignalState
from astd_host.fleet.alerts import alert_lines
from astd_host.fleet.commands import describe_outcome
from astd_host.fleet.lookup import check_filters, find_asset, find_rack
from astd_host.fleet.status import bounded
from astd_host.fleet.timeline import ALERT_EVENTS, FINDINGS, MAINTENANCE_EVENTS
from astd_host.fleet.trends import parameter_trends, signal_trend, wear_of_units
from astd_host.web.charts import trend_figure, wear_figure
from astd_host.web.listing import page_from
from astd_host.web.rendering import render
from astd_host.web.site import TheStore

router = APIRouter(include_in_schema=False)

_SPANS = {"1d": "Day", "7d": "Week", "30d": "Month", "1y": "Year", "all": "All"}
_CHART_POINTS = 400
_CHARTS_A_PAGE = 6
_MOST_UNITS = 30
_POINTS_A_UNIT = 120


@router.get("/assets/{agent}/{asset}")
def asset_page(
    request: Request, store: TheStore, agent: str, asset: str, span: str = "all", page: int = 1
) -> HTMLResponse:
    state = find_asset(store, agent, asset)
    drawn: list[tuple[str, ParameterState | SignalState]] = [*ranked_parameters(state)]
    drawn += [(name, signal) for name, signal in state.signals.items() if name not in state.parameters]
    shown = page_from(drawn, page, _CHARTS_A_PAGE)
    trends = parameter_trends(store, state, [name for name, _ in shown.rows], _seconds(span), _CHART_POINTS)
    figures = {
        name: trend_figure(trends[name], each.unit) for name, each in shown.rows if trends[name].points
    }
    waiting = store.commands.recent(agent, asset, waiting=True, limit=5)
    return render(
        request,
        "asset.html",
        section="/",
        charted=bool(figures),
        state=state,
        alerts=alert_lines(store.fleet.alerts_with_states(agent, asset)),
        page=shown,
        figures=figures,
        spans=_SPANS,
        span=span,
        waiting={
            q.id: describe_outcome(store, q) for q in waiting if q.id != request.query_params.get("command")
        },
        maintenances=store.history.events(agent, asset, (*MAINTENANCE_EVENTS, "renamed"), limit=20),
        events=store.history.events(agent, asset, ALERT_EVENTS, limit=8),
        findings=FINDINGS,
    )


@router.get("/racks/{agent}")
def signals_page(
    request: Request, store: TheStore, agent: str, span: str = "30d", page: int = 1
) -> HTMLResponse:
    report, seconds = find_rack(store, agent).report, _seconds(span)
    signals = report.signals if report else {}
    shown = page_from(list(signals.items()), page, _CHARTS_A_PAGE)
    latest = max((signal.time for signal in signals.values() if signal.time), default=store.now())
    since = bounded(latest.timestamp() - seconds) if seconds else None
    charts = store.history.charts(agent, "", [name for name, _ in shown.rows], since, limit=_CHART_POINTS)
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
        spans=_SPANS,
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
    lines = wear_of_units(store, states, name, _seconds(span), _POINTS_A_UNIT)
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
        figure=wear_figure(lines) if lines else None,
        spans=_SPANS,
        span=span,
    )


def _seconds(span: str) -> float | None:
    return None if span == "all" else parse_duration(span)
