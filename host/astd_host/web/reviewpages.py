"""The track record as a page and in the API, and the paged checks and events that it is made from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from markupsafe import Markup

from astd_common.durations import parse_duration
from astd_common.errors import InputError
from astd_common.wire.messages import LoggedCheck
from astd_host.fleet.lookup import find_asset, parse_labels
from astd_host.fleet.prices import read_prices
from astd_host.reports import Chart
from astd_host.reports.pages import html_fragment, html_page
from astd_host.review.report import review_report
from astd_host.review.summary import TrackRecord, track_record
from astd_host.store import AssetFilters, FleetEvent, Store
from astd_host.web.api import Label, Limit, Moment, json_response, parse_moment
from astd_host.web.listing import label_menu
from astd_host.web.openapi import answers
from astd_host.web.rendering import render
from astd_host.web.site import TheStore

router = APIRouter()

Offset = Annotated[int, Query(ge=0, lt=2**31)]
Cost = Annotated[str, Query(description="A number, in any one currency")]


@dataclass(frozen=True)
class ReviewQuery:
    """The flags of `astd review`. Each is text, as a form sends an empty text for what is not filled in."""

    since: Annotated[str, Query(description="A date such as 2026-03-01, or a time in RFC 3339")] = ""
    agent: str = ""
    type: str = ""
    label: Label = ()
    lead_time: Annotated[str, Query(description="Such as 7d, for racks that do not report theirs")] = ""
    planned_cost: Cost = ""
    failure_cost: Cost = ""
    check_cost: Cost = ""

    def filters(self) -> AssetFilters:
        labels = parse_labels(filter(None, self.label))
        return AssetFilters(agent=self.agent or None, type=self.type or None, labels=labels)

    def answer(self, store: Store) -> TrackRecord:
        prices = read_prices(*map(_cost, (self.planned_cost, self.failure_cost, self.check_cost)))
        lead_time = parse_duration(self.lead_time) if self.lead_time else None
        return track_record(store, _start(self.since), lead_time, prices, **self.filters())


TheQuery = Annotated[ReviewQuery, Depends()]


@router.get("/review", include_in_schema=False)
def review_page(request: Request, store: TheStore, query: TheQuery, download: bool = False) -> Response:
    """Show the track record. The page does not renew itself, as a large fleet's takes seconds."""
    facts = {
        "section": "/review",
        "refresh": 0,
        "types": store.fleet.types(),
        "labels": label_menu(store, next(iter(query.label), "")),
    }
    try:
        report = review_report(query.answer(store), query.filters())
    except InputError as error:
        return render(request, "review.html", 400, problem=str(error), **facts)
    if download:
        headers = {"Content-Disposition": 'attachment; filename="track-record.html"'}
        return Response(html_page(report), headers=headers, media_type="text/html")
    return render(
        request,
        "review.html",
        200,
        title=report.title,
        report=Markup(html_fragment(report)),
        charted=any(isinstance(part, Chart) for part in report.parts),
        **facts,
    )


@router.get("/api/v1/review", responses=answers(TrackRecord))
def get_review(store: TheStore, query: TheQuery) -> Response:
    """The track record of warnings and forecasts, and with costs what it saved."""
    return json_response(query.answer(store))


@router.get("/api/v1/assets/{agent}/{asset}/checks", responses=answers(list[LoggedCheck]))
def list_checks(
    request: Request,
    store: TheStore,
    agent: str,
    asset: str,
    since: Moment = None,
    until: Moment = None,
    limit: Limit = 200,
    offset: Offset = 0,
) -> Response:
    """An asset's past checks with their forecasts, newest first. The Link header leads to the next page."""
    find_asset(store, agent, asset)
    checks = store.history.checks(agent, asset, parse_moment(since), parse_moment(until), limit + 1, offset)
    return _page(request, checks, [check.state.time for check in checks], limit, offset)


@router.get("/api/v1/events", responses=answers(list[FleetEvent]))
def list_fleet_events(
    request: Request,
    store: TheStore,
    kind: Annotated[tuple[str, ...], Query(description="Such as maintained; may be repeated")] = (),
    agent: str | None = None,
    type: str | None = None,
    label: Label = (),
    since: Moment = None,
    until: Moment = None,
    limit: Limit = 200,
    offset: Offset = 0,
) -> Response:
    """The events of the whole fleet, newest first. The Link header leads to the next page."""
    events = store.history.events(
        agent,
        kinds=kind,
        since=parse_moment(since),
        until=parse_moment(until),
        limit=limit + 1,
        offset=offset,
        type=type,
        labels=parse_labels(label),
        with_undone=True,
    )
    return _page(request, events, [event.time for event in events], limit, offset)


def _page(
    request: Request, rows: Sequence[object], times: Sequence[datetime], limit: int, offset: int
) -> Response:
    """Answer with `limit` of the rows, and with a link to the next page if there are more."""
    response = json_response(rows[:limit])
    if len(rows) > limit:
        following = request.url.include_query_params(offset=offset + limit)
        if offset == 0:
            # Rows that arrive meanwhile must not shift the later pages.
            following = following.include_query_params(until=times[0].isoformat())
        response.headers["Link"] = f'<{following.path}?{following.query}>; rel="next"'
    return response


def _start(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.combine(date.fromisoformat(text), time(), UTC)
    return parse_moment(text or None)


def _cost(text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InputError(f"{text!r} is not a cost; write a plain number, such as 1500") from None
