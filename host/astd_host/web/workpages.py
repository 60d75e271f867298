"""The pages of the coming work: as a list with the shop's load, and as trips."""

import datetime as dt
import io
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import HTMLResponse

from astd_common.durations import parse_duration
from astd_host.fleet.due import INSTRUMENT, Job, agenda
from astd_host.fleet.lookup import parse_labels
from astd_host.fleet.visits import Itinerary, plan_visits, write_work_list
from astd_host.store import AssetFilters, Store
from astd_host.store.schema.times import LATEST
from astd_host.web.charts import load_figure
from astd_host.web.listing import SortKeys, label_menu, page_from, sorted_rows
from astd_host.web.rendering import render
from astd_host.web.site import TheStore

router = APIRouter(include_in_schema=False)

_HORIZONS = {"2w": "2 weeks", "30d": "30 days", "90d": "90 days", "1y": "Year"}
_EARLY = {"2w": "At most 2 weeks early", "30d": "At most 30 days early", "90d": "At most 90 days early"}
_TRIPS_A_PAGE = 20
_JOB_KEYS: SortKeys[Job] = {
    "where": lambda job: job.label,
    "work": lambda job: job.kind,
    "due": lambda job: job.due,
    "safe": lambda job: job.deadline or LATEST,
    "chance": lambda job: job.chance or 0.0,
}


@dataclass(frozen=True)
class WorkQuery:
    """The period and the filters in a page's address. A menu's empty choice means no filter."""

    within: str = "90d"
    agent: str = ""
    type: str = ""
    label: str = ""

    def filters(self) -> AssetFilters:
        labels = parse_labels([self.label] if self.label else [])
        return AssetFilters(agent=self.agent or None, type=self.type or None, labels=labels)

    def page_facts(self, store: Store) -> dict[str, Any]:
        """Return what both pages need for their menus, and for links that keep the filters."""
        chosen = {name: value for name, value in vars(self).items() if value}
        return {
            "section": "/due",
            "within": self.within,
            "work_query": urlencode(chosen),
            "horizons": _HORIZONS,
            "types": sorted({*store.fleet.types(), INSTRUMENT}),
            "labels": label_menu(store, self.label),
        }


TheQuery = Annotated[WorkQuery, Depends()]


@router.get("/due")
def due_page(
    request: Request, store: TheStore, query: TheQuery, sort: str = "", page: int = 1
) -> HTMLResponse:
    """Show the work that is due, the work that may fall due, and the shop's load."""
    found = agenda(store, parse_duration(query.within), **query.filters())
    jobs = [*sorted_rows(found.work, sort, _JOB_KEYS), *sorted_rows(found.may_fall_due, sort, _JOB_KEYS)]
    return render(
        request,
        "due.html",
        agenda=found,
        sort=sort,
        page=page_from(jobs, page),
        charted=bool(found.shop_load.busy_weeks),
        load=load_figure(found.shop_load),
        **query.page_facts(store),
    )


@router.get("/visits")
def visits_page(
    request: Request,
    store: TheStore,
    query: TheQuery,
    max_early: str = "",
    site: str | None = None,
    date: dt.date | None = None,
    trip: int | None = None,
    format: str = "",
    page: int = 1,
) -> Response:
    """Show the trips, or as a work list the one that `site` and `date`, or else `trip`, names."""
    early = parse_duration(max_early) if max_early else None
    found = plan_visits(store, parse_duration(query.within), early, **query.filters())
    found = found.only(trip) if site is None else found.to_site(site, date)
    if format == "csv":
        return _csv_download(found)
    return render(
        request,
        "visits.html",
        itinerary=found,
        is_work_list=site is not None or trip is not None,
        site=site,
        asked_date=date,
        page=page_from(found.visits, page, _TRIPS_A_PAGE),
        early=_EARLY,
        **query.page_facts(store),
    )


def _csv_download(itinerary: Itinerary) -> Response:
    file = io.StringIO()
    write_work_list(file, itinerary)
    headers = {"Content-Disposition": 'attachment; filename="work-list.csv"'}
    # The byte order mark lets a spreadsheet know that it is UTF-8.
    return Response(file.getvalue().encode("utf-8-sig"), headers=headers, media_type="text/csv")
