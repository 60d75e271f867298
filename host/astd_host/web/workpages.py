"""The pages of the coming work: as a list with the shop's load, and as trips."""

import io

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from astd_common.durations import parse_duration
from astd_host.fleet.due import Job, agenda
from astd_host.fleet.visits import plan_visits, write_work_list
from astd_host.store.schema.times import LATEST
from astd_host.web.charts import load_figure
from astd_host.web.listing import SortKeys, chosen_labels, label_menu, page_from, sorted_rows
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
}


@router.get("/due")
def due_page(
    request: Request, store: TheStore, within: str = "90d", label: str = "", sort: str = "", page: int = 1
) -> HTMLResponse:
    found = agenda(store, parse_duration(within), labels=chosen_labels(label))
    return render(
        request,
        "due.html",
        section="/due",
        agenda=found,
        labels=label_menu(store, label),
        sort=sort,
        page=page_from(sorted_rows(found.work, sort, _JOB_KEYS), page),
        charted=any(week.expected for week in found.shop_load.weeks),
        load=load_figure(found.shop_load),
        horizons=_HORIZONS,
        within=within,
    )


@router.get("/visits")
def visits_page(
    request: Request,
    store: TheStore,
    within: str = "90d",
    max_early: str = "",
    label: str = "",
    trip: int | None = None,
    format: str = "",
    page: int = 1,
) -> Response:
    early = parse_duration(max_early) if max_early else None
    found = plan_visits(store, parse_duration(within), early, labels=chosen_labels(label)).only(trip)
    if format == "csv":
        file = io.StringIO()
        write_work_list(file, found)
        saved = {"Content-Disposition": 'attachment; filename="work-list.csv"'}
        # The mark lets a spreadsheet know that it is UTF-8.
        return Response(file.getvalue().encode("utf-8-sig"), headers=saved, media_type="text/csv")
    return render(
        request,
        "visits.html",
        section="/due",
        itinerary=found,
        is_work_list=trip is not None,
        page=page_from(found.visits, page, _TRIPS_A_PAGE),
        labels=label_menu(store, label),
        early=_EARLY,
        horizons=_HORIZONS,
        within=within,
    )
