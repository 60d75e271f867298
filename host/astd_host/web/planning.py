"""A page and an API route for each planner, made from its declared inputs."""

import itertools
import secrets
from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse
from markupsafe import Markup
from starlette.datastructures import FormData, UploadFile

from astd_common.errors import InputError
from astd_common.tables import TableOptions, Upload
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.forms import form_text
from astd_host.planning.shared.input_files import as_text
from astd_host.planning.shared.planner import Planner
from astd_host.reports import Chart
from astd_host.reports.pages import html_fragment, html_page
from astd_host.store import Store
from astd_host.web.api import json_body, json_response
from astd_host.web.openapi import answers, schema_of, takes
from astd_host.web.planworker import PlanReply, Question
from astd_host.web.rendering import render
from astd_host.web.site import TheStore, site_of

router = APIRouter()


@router.get("/plan", include_in_schema=False)
def planners_page(request: Request) -> HTMLResponse:
    return render(request, "planners.html", section="/plan", refresh=0, planners=PLANNERS.values())


@router.get("/plan/{name}", include_in_schema=False)
def form_page(
    request: Request, store: TheStore, name: str, fleet: bool = False, type: str = ""
) -> HTMLResponse:
    planner = _planner(name)
    try:
        estimates, answer = _estimates(store, planner, fleet, type), None
    except InputError as error:
        estimates, answer = None, PlanReply(problem=str(error))
    values = {} if estimates else {one.name: one.example for one in planner.fields}
    return _page(request, planner, Question(name, values, estimates=estimates), answer)


@router.post("/plan/{name}", include_in_schema=False)
async def answer_page(
    request: Request, store: TheStore, name: str, fleet: bool = False, type: str = ""
) -> Response:
    planner = _planner(name)
    estimates = await run_in_threadpool(_estimates, store, planner, fleet, type)
    async with request.form(max_files=len(planner.tables), max_fields=200) as form:
        question, as_file = await _read_form(planner, form, estimates), "download" in form
    answer = await site_of(request).plans.run(question)
    if as_file and answer.report:
        return _download(await run_in_threadpool(html_page, answer.report), f"{name}.html", "text/html")
    return await run_in_threadpool(_page, request, planner, question, answer)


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
    """Runs a planner. The body holds its inputs by name; fleet=true estimates those left out."""
    planner, given = _planner(name), await json_body(request)
    if not isinstance(given, dict):
        raise InputError('the body must be an object of inputs, such as {"arrivals": 2}')
    estimates = await run_in_threadpool(_estimates, store, planner, fleet, type)
    values = {key: as_text(value) for key, value in given.items() if value is not None}
    answer = await site_of(request).plans.run(Question(name, values, estimates=estimates))
    if answer.problem:
        raise InputError(answer.problem)
    return json_response(answer.result)


def _planner(name: str) -> Planner:
    if name not in PLANNERS:
        raise HTTPException(404, f"there is no planner {name!r}; they are {', '.join(PLANNERS)}")
    return PLANNERS[name]


def _estimates(store: Store, planner: Planner, wanted: bool, asset_type: str) -> Estimates | None:
    if not wanted:
        return None
    if not planner.estimate:
        raise InputError(f"the fleet's records hold none of the inputs of {planner.name}; give them all")
    return planner.estimate(store, asset_type or None)


async def _read_form(planner: Planner, form: FormData, estimates: Estimates | None) -> Question:
    values = {one.name: text for one in planner.fields if isinstance(text := form.get(one.name), str)}
    tables = {
        table.name: Upload(file.filename, await file.read())
        for table in planner.tables
        if isinstance(file := form.get(f"table:{table.name}"), UploadFile) and file.filename
    }
    marks = {"point": TableOptions(decimal="point"), "comma": TableOptions(decimal="comma")}
    return Question(
        planner.name, values, tables, marks.get(str(form.get("decimal"))), estimates, from_form=True
    )


def _page(request: Request, planner: Planner, question: Question, answer: PlanReply | None) -> HTMLResponse:
    report = answer.report if answer else None
    return render(
        request,
        "planner.html",
        section="/plan",
        refresh=0,
        planner=planner,
        groups=[
            (title, list(fields)) for title, fields in itertools.groupby(planner.fields, lambda f: f.group)
        ],
        types=planner.types(site_of(request).store),
        values=question.values,
        form_text=partial(form_text, planner),
        estimates=question.estimates,
        answer=answer,
        faults=answer.faults if answer else {},
        report=report and Markup(html_fragment(report)),
        charted=report and any(isinstance(part, Chart) for part in report.parts),
        # A new id makes the browser replace the last answer whole, where it would patch it.
        answer_id=secrets.token_hex(4),
    )


def _download(text: str, name: str, kind: str) -> Response:
    return Response(text, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=kind)
