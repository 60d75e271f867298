"""The units that have serial numbers: their list, and each one's page with its work on the shelf."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse

from astd_common.errors import InputError
from astd_common.ranking import ranked_parameters
from astd_host.fleet.trends import parameter_trends
from astd_host.fleet.units import THE_SHELF, find_unit, record_shelf_work, view_of
from astd_host.store import Store
from astd_host.store.units.register import Unit
from astd_host.web.addresses import unit_address
from astd_host.web.chartpages import CHART_POINTS, CHARTS_A_PAGE
from astd_host.web.charts import trend_figure
from astd_host.web.entries import Entries, FormSentBeforeError, fields_of, read_entries, signed
from astd_host.web.listing import page_from
from astd_host.web.login import Caller
from astd_host.web.rendering import render
from astd_host.web.site import TheCaller, TheStore

router = APIRouter(include_in_schema=False)

# Each unit takes a few queries to find.
_UNITS_A_PAGE = 25
_WORK_FIELDS = ("action", "parameters", "found", "time", "note")


@router.get("/units")
def units_page(request: Request, store: TheStore, q: str = "", page: int = 1) -> HTMLResponse:
    serials = [serial for serial in store.units.serials() if q.strip().casefold() in serial.casefold()]
    shown = page_from(serials, page, _UNITS_A_PAGE)
    units = [unit for serial in shown.rows for unit in store.units.find(serial)]
    return render(request, "units.html", section="/", page=shown, units=units)


@router.get("/unit")
def unit_page(
    request: Request, store: TheStore, serial: str, type: str | None = None, page: int = 1
) -> HTMLResponse:
    return _page(request, store, find_unit(store, serial, type), 200, page, draft={})


@router.post("/unit")
async def record_work(
    request: Request, store: TheStore, caller: TheCaller, serial: str, type: str | None = None
) -> Response:
    """Record work on a unit that is on the shelf."""
    entries = await read_entries(request)
    unit = await run_in_threadpool(find_unit, store, serial, type)
    try:
        await run_in_threadpool(_record, store, caller, unit, entries)
    except InputError as error:
        return await run_in_threadpool(
            _page, request, store, unit, 400, 1, draft=entries, problem=str(error), refresh=0
        )
    return RedirectResponse(unit_address(unit.serial, unit.type), 303)


def _record(store: Store, caller: Caller, unit: Unit, entries: Entries) -> None:
    fields = fields_of("shelf-work", entries, store.now()) | {"serial": unit.serial, "type": unit.type}
    work = record_shelf_work(store, signed(fields, caller), caller.used_shared_password)
    # For a form that was sent before, this is the earlier record.
    if any(getattr(work, name) != fields[name] for name in _WORK_FIELDS if fields.get(name)):
        raise FormSentBeforeError


def _page(request: Request, store: Store, unit: Unit, status: int, page: int, **facts: Any) -> HTMLResponse:
    view = view_of(store, unit)
    shown = page_from(ranked_parameters(view.state) if view.state else [], page, CHARTS_A_PAGE)
    figures = {}
    if view.state:
        names = [name for name, _ in shown.rows]
        trends = parameter_trends(store, view.state, names, None, CHART_POINTS, view.stays)
        figures = {
            name: trend_figure(trends[name], each.unit) for name, each in shown.rows if trends[name].points
        }
    return render(
        request,
        "unit.html",
        status,
        section="/",
        unit=view,
        page=shown,
        figures=figures,
        charted=bool(figures),
        THE_SHELF=THE_SHELF,
        **facts,
    )
