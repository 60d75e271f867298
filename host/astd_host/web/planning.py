"""A page and an API route for each planner, made from its declared inputs."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse
from markupsafe import Markup

from astd_common.errors import InputError
from astd_common.tables import Upload
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.input_files import as_text
from astd_host.planning.shared.planner import Planner
from astd_host.reports import Chart
from astd_host.reports.pages import html_fragment, html_page
from astd_host.store import Store
from astd_host.web.api import json_body, json_response
from astd_host.web.openapi import answers, schema_of, takes
from astd_host.web.planform import InputLabels, PlanForm, example_of
from astd_host.web.planworker import PlanReply, Question
from astd_host.web.rendering import render
from astd_host.web.site import TheStore, site_of
from astd_host.web.uploads import uploaded_file

router = APIRouter()


@dataclass(frozen=True)
class _PlanPage:
    """What a planner's page shows. `fleet_problem` says why the estimates that were asked for are absent."""

    form: PlanForm
    estimates: Estimates | None = None
    fleet_problem: str = ""
    reply: PlanReply | None = None
    is_example: bool = False
    # For each input that the address could not hold, a request to give it again.
    to_give_again: Mapping[str, str] = field(default_factory=dict)


@router.get("/plan", include_in_schema=False)
def planners_page(request: Request) -> HTMLResponse:
    return render(request, "planners.html", section="/plan", refresh=0, planners=PLANNERS.values())


@router.get("/plan/{name}", include_in_schema=False)
async def form_page(request: Request, name: str) -> HTMLResponse:
    """Show the form as its address describes it, with the answer if the address holds figures."""
    planner = _planner(name)
    query = request.query_params
    if "example" in query:
        reply = await site_of(request).plans.run(Question(name, example_of(planner), from_form=True))
        return await _render(request, _PlanPage(PlanForm(planner), reply=reply, is_example=True))
    page = await _with_estimates(request, PlanForm.read(planner, query))
    if to_give_again := _not_in_the_address(page.form):
        page = replace(page, to_give_again=to_give_again)
    elif (page.form.values or "answer" in query) and "fill" not in query:
        page = await _with_reply(request, page, {})
    return await _render(request, page)


@router.post("/plan/{name}", include_in_schema=False)
async def answer_page(request: Request, name: str) -> Response:
    """Answer a form that may hold files. The page gives its own address, which the browser then shows."""
    planner = _planner(name)
    async with request.form(max_files=len(planner.tables), max_fields=200) as sent:
        entries = {key: value for key, value in sent.items() if isinstance(value, str)}
        files = {table.name: await uploaded_file(sent, f"table:{table.name}") for table in planner.tables}
    tables = {table: file for table, file in files.items() if file}
    form = PlanForm.read(planner, {**request.query_params, **entries})
    form = replace(form, file_names={table: file.name for table, file in tables.items()}, too_long=())
    page = await _with_estimates(request, form)
    if "fill" not in entries:
        page = await _with_reply(request, page, tables)
    if "download" in entries and page.reply and page.reply.report:
        return _download(await run_in_threadpool(html_page, page.reply.report), f"{name}.html", "text/html")
    return await _render(request, page)


@router.get("/plan/{name}/{table}.csv", include_in_schema=False)
def sample_table(name: str, table: str) -> Response:
    for declared in _planner(name).tables:
        if declared.name == table:
            return _download(declared.sample, f"{table}.csv", "text/csv")
    raise HTTPException(404)


@router.post(
    "/api/v1/plans/{name}",
    responses=answers(dict[str, Any]),
    openapi_extra=takes(schema_of(dict[str, str | float | bool | list[float]])),
)
async def make_plan(
    request: Request, store: TheStore, name: str, fleet: bool = False, type: str = ""
) -> Response:
    """Run a planner. The body holds its inputs by name; fleet=true estimates those left out."""
    planner = _planner(name)
    given = await json_body(request)
    if not isinstance(given, dict):
        raise InputError('the body must be an object of inputs, such as {"arrivals": 2}')
    estimates = await run_in_threadpool(_estimates, store, planner, type) if fleet else None
    values = {key: as_text(value) for key, value in given.items() if value is not None}
    reply = await site_of(request).plans.run(Question(name, values, estimates=estimates))
    if reply.problem:
        raise InputError(reply.problem)
    return json_response(reply.result)


def _planner(name: str) -> Planner:
    if name not in PLANNERS:
        raise HTTPException(404, f"there is no planner {name!r}; they are {', '.join(PLANNERS)}")
    return PLANNERS[name]


def _estimates(store: Store, planner: Planner, type_name: str) -> Estimates:
    if not planner.estimate:
        raise InputError(f"the fleet's records hold none of the inputs of {planner.name}; give them all")
    return planner.estimate(store, type_name or None)


async def _with_estimates(request: Request, form: PlanForm) -> _PlanPage:
    """Return the form's page with the fleet's estimates, if it asks for them. Without any, it goes on."""
    if not form.from_fleet:
        return _PlanPage(form)
    try:
        estimates = await run_in_threadpool(_estimates, site_of(request).store, form.planner, form.type)
    except InputError as error:
        return _PlanPage(replace(form, from_fleet=False, type=""), fleet_problem=str(error))
    return _PlanPage(form, estimates)


async def _with_reply(request: Request, page: _PlanPage, tables: Mapping[str, Upload]) -> _PlanPage:
    form = page.form
    question = Question(
        form.planner.name, form.values, tables, form.table_options, page.estimates, from_form=True
    )
    return replace(page, reply=await site_of(request).plans.run(question))


def _not_in_the_address(form: PlanForm) -> dict[str, str]:
    files = {
        table: f"choose {name} again, as an address holds no file" for table, name in form.file_names.items()
    }
    return files | dict.fromkeys(form.too_long, "enter this again, as it was too long for an address")


def _address_of(page: _PlanPage) -> str:
    """Return the address that shows this page again."""
    if page.is_example:
        return page.form.address(example="yes")
    if page.reply or page.to_give_again:
        return page.form.address(answer="" if page.form.values else "yes")
    return page.form.address(fill="yes" if page.form.from_fleet else "")


async def _render(request: Request, page: _PlanPage) -> HTMLResponse:
    return await run_in_threadpool(_render_blocking, request, page)


def _render_blocking(request: Request, page: _PlanPage) -> HTMLResponse:
    form = page.form
    planner = form.planner
    report = page.reply.report if page.reply else None
    faults = page.reply.faults if page.reply else page.to_give_again
    groups = itertools.groupby(planner.fields, lambda each: each.group)
    return render(
        request,
        "planner.html",
        section="/plan",
        refresh=0,
        page=page,
        planner=planner,
        labels=InputLabels(planner),
        groups=[(title, list(fields)) for title, fields in groups],
        types=planner.types(site_of(request).store),
        faults=faults,
        address=_address_of(page),
        address_without_fleet=replace(form, from_fleet=False, type="").address(),
        address_with_example=PlanForm(planner, example_of(planner)).address(),
        report=Markup(html_fragment(report)) if report else None,
        charted=report and any(isinstance(part, Chart) for part in report.parts),
    )


def _download(text: str, name: str, kind: str) -> Response:
    return Response(text, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=kind)
