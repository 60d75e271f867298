"""An asset's page: the four answers, its alerts, charts and history, and the forms that act on it."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse

from astd_common.ranking import ranked_parameters
from astd_common.wire.messages import ParameterState, SignalState
from astd_host.fleet import questions
from astd_host.fleet.alerts import alert_lines
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.outcomes import describe_outcome
from astd_host.fleet.timeline import ALERT_EVENTS, PAUSE_EVENTS, SETTINGS_EVENTS, WORK_EVENTS, latest_events
from astd_host.fleet.trends import parameter_trends
from astd_host.web.chartpages import CHART_POINTS, CHARTS_A_PAGE, SPANS, span_seconds
from astd_host.web.charts import trend_figure
from astd_host.web.drafts import drafts_for
from astd_host.web.listing import page_from
from astd_host.web.rendering import render
from astd_host.web.site import TheStore
from astd_host.web.waiting import WaitingCommands

router = APIRouter(include_in_schema=False)

EVENTS_A_PAGE = 15
# The parts of the history that can be shown alone, each with its title and its kinds of event.
_HISTORY_PARTS = {
    "all": ("All", (*WORK_EVENTS, *ALERT_EVENTS, *PAUSE_EVENTS, *SETTINGS_EVENTS)),
    "work": ("Work", WORK_EVENTS),
    "alerts": ("Alarms", ALERT_EVENTS),
    "pauses": ("Pauses", PAUSE_EVENTS),
    "settings": ("Settings", SETTINGS_EVENTS),
}


@router.get("/assets/{agent}/{asset}")
def asset_page(
    request: Request,
    store: TheStore,
    agent: str,
    asset: str,
    span: str = "all",
    page: int = 1,
    history: str = "all",
    history_page: Annotated[int, Query(ge=1, le=10_000)] = 1,
    command: str = "",
) -> HTMLResponse:
    state = find_asset(store, agent, asset)
    drawn: list[tuple[str, ParameterState | SignalState]] = [*ranked_parameters(state)]
    drawn += [(name, signal) for name, signal in state.signals.items() if name not in state.parameters]
    shown = page_from(drawn, page, CHARTS_A_PAGE)
    trends = parameter_trends(
        store, state, [name for name, _ in shown.rows], span_seconds(span), CHART_POINTS
    )
    figures = {
        name: trend_figure(trends[name], each.unit) for name, each in shown.rows if trends[name].points
    }

    _, kinds = _HISTORY_PARTS.get(history, _HISTORY_PARTS["all"])
    end = history_page * EVENTS_A_PAGE
    # One more than is shown tells whether there are older ones.
    events = latest_events(store, agent, asset, kinds, end + 1)

    waiting = WaitingCommands(store, agent)
    return render(
        request,
        "asset.html",
        section="/",
        state=state,
        answers={
            "What is wrong": questions.what_is_wrong(state),
            "How fast it wears": questions.how_fast(state),
            "When to act": questions.when_to_act(state, store.now()),
            "How sure the date is": questions.how_sure(store, state),
        },
        alerts=alert_lines(store.fleet.alerts_with_states(agent, asset)),
        waiting=waiting,
        # The command that was just sent has a notice of its own.
        outcomes=[(each, describe_outcome(store, each)) for each in waiting.of(state) if each.id != command],
        drafts=drafts_for(store, state, waiting.of(state), command),
        page=shown,
        figures=figures,
        charted=bool(figures),
        spans=SPANS,
        span=span,
        history_parts={name: title for name, (title, _) in _HISTORY_PARTS.items()},
        history=history,
        history_page=history_page,
        events=events[end - EVENTS_A_PAGE : end],
        has_older_events=len(events) > end,
    )
