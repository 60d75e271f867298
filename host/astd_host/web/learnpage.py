"""`learn` as an upload: a page that says what it understood before it sends anything, and its API route."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from typing import Annotated, Any, get_args

import msgspec
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from astd_agent.learning import LearnOptions, LearnPlan, plan_learning
from astd_agent.learning.lessons import Lesson
from astd_common.errors import InputError, SettingError
from astd_common.tables import TableOptions, Upload
from astd_common.tables.spec import DateOrder, DecimalMark
from astd_host.fleet.lookup import find_asset
from astd_host.fleet.outcomes import describe_outcome
from astd_host.learn import check_racks, queue_learning, slots_in_fleet
from astd_host.store import QueuedCommand
from astd_host.web.api import json_response
from astd_host.web.openapi import answers
from astd_host.web.rendering import render
from astd_host.web.site import TheCaller, site_of
from astd_host.web.uploads import uploaded_file, with_advice_for_a_page

router = APIRouter()

# The form's labels for what the command line has flags for.
_LABELS = {
    "parameter": "Parameter in the file",
    "unit": "Unit in the file",
    "column": "Columns",
    "time-unit": "Unit of time",
    "until": "Date of the last reading",
    "decimal": "Decimal mark",
    "date-order": "Order of dates",
    "sheet": "Sheet",
    "name-units": "Enter the file's serial numbers",
    "insist": "Learn it all the same",
}
_FILE_BODY = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string"}}}}


@dataclass(frozen=True)
class LearnQuery:
    """The arguments of `astd learn`. `parameter` is the rack's name, and `file_parameter` the file's."""

    agent: str = ""
    asset: str = ""
    parameter: str = ""
    file_parameter: str = ""
    file_unit: str = ""
    column: Annotated[tuple[str, ...], Query(description="NAME=HEADER; may be repeated")] = ()
    time_unit: str = ""
    until: Annotated[str, Query(description="A date such as 2026-03-01")] = ""
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    sheet: str = ""
    no_split: bool = False
    name_units: bool = False
    insist: bool = False
    dry_run: bool = False

    def options(self) -> LearnOptions:
        table = TableOptions(_columns(self.column), self.decimal, self.date_order, sheet=self.sheet or None)
        return LearnOptions(
            parameter=self.parameter or None,
            file_parameter=self.file_parameter or None,
            file_unit=self.file_unit or None,
            time_unit=self.time_unit or None,
            until=_start_of_day(self.until) if self.until else None,
            splits=not self.no_split,
            table=table,
        )


class LearnAnswer(msgspec.Struct):
    """What was understood of the file, and the ids of the commands that were queued."""

    lessons: list[Lesson]
    warnings: list[str]
    commands: list[str]


@router.get("/learn", include_in_schema=False)
def learn_page(request: Request, agent: str = "", asset: str = "") -> HTMLResponse:
    return _page(request, LearnQuery(agent, asset))


@router.post("/learn", include_in_schema=False)
async def learn_upload(request: Request, caller: TheCaller) -> HTMLResponse:
    async with request.form(max_files=1) as form:
        entries = {
            name: value.strip() for name, value in form.items() if isinstance(value, str) and value.strip()
        }
        file = await uploaded_file(form, "file")
    query = _query_of(entries)
    facts: dict[str, Any] = {}
    try:
        if file is None:
            raise InputError("choose a file first")
        plan = await _plan(request, query, file)
        facts["understood"] = [_for_the_page(line) for line in plan.describe()]
        facts["is_far_off"] = any(lesson.doubt for lesson in plan.lessons)
        facts["has_serials"] = bool(plan.serials)
        if not query.dry_run:
            by = caller.name if caller.account else entries.get("by", caller.name)
            facts["queued"] = await _queue(request, query, plan, by)
    except SettingError as error:
        facts["problem"] = f"{_LABELS.get(error.key.replace('_', '-'), error.key)}: {error.problem}"
    except InputError as error:
        facts["problem"] = _for_the_page(str(error))
    return await run_in_threadpool(_page, request, query, **facts)


@router.post("/api/v1/learn", responses=answers(LearnAnswer), openapi_extra={"requestBody": _FILE_BODY})
async def learn_history(
    request: Request, caller: TheCaller, query: Annotated[LearnQuery, Depends()]
) -> Response:
    """Give an asset, a rack or the fleet the history in the body, a CSV file or a workbook."""
    plan = await _plan(request, query, Upload("the file", await request.body()))
    queued = [] if query.dry_run else await _queue(request, query, plan, caller.name)
    return json_response(LearnAnswer(plan.lessons, plan.notes, [each.id for each in queued]))


def _query_of(entries: dict[str, str]) -> LearnQuery:
    """Return the query that a form's entries stand for. Only the button "Learn it" sends anything."""
    columns = entries.get("column", "").splitlines()
    fields = {
        **entries,
        "column": [line for line in columns if line.strip()],
        "dry_run": "learn" not in entries,
    }
    try:
        return msgspec.convert(fields, LearnQuery, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"the form cannot be read ({error}); open the page again") from None


async def _plan(request: Request, query: LearnQuery, file: Upload) -> LearnPlan:
    """Read the file in a process of its own, as a long history would hold up the pages."""
    site = site_of(request)
    if query.asset and not query.agent:
        raise InputError("an asset needs its rack's name; give the agent too")
    slots = await run_in_threadpool(slots_in_fleet, site.store, query.agent or None, query.asset or None)
    now = site.store.now().timestamp()
    plan: LearnPlan = await site.plans.call("learn", plan_learning, file, slots, query.options(), now)
    await run_in_threadpool(check_racks, site.store, plan)
    return plan


async def _queue(request: Request, query: LearnQuery, plan: LearnPlan, by: str | None) -> list[QueuedCommand]:
    store = site_of(request).store
    unverified = request.user.used_shared_password
    return await run_in_threadpool(
        queue_learning, store, plan, by, query.insist, unverified, query.name_units
    )


def _for_the_page(message: str) -> str:
    return with_advice_for_a_page(message, _LABELS)


def _columns(pairs: tuple[str, ...]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        name, equals, header = pair.partition("=")
        if not equals:
            raise SettingError("column", f'{pair!r} has no "="; write NAME=HEADER, such as time=Hours run')
        columns[name.strip().lower().replace("-", "_")] = header.strip()
    return columns


def _start_of_day(text: str) -> float:
    try:
        return datetime.combine(date.fromisoformat(text), time(), UTC).timestamp()
    except ValueError:
        raise SettingError("until", f"{text[:40]!r} is not a date; write one such as 2026-03-01") from None


def _page(
    request: Request, query: LearnQuery, queued: list[QueuedCommand] | None = None, **facts: Any
) -> HTMLResponse:
    store = site_of(request).store
    return render(
        request,
        "learn.html",
        section="/",
        refresh=0,
        query=query,
        state=find_asset(store, query.agent, query.asset) if query.asset else None,
        labels=_LABELS,
        decimal_marks=get_args(DecimalMark),
        date_orders=get_args(DateOrder),
        outcomes=[describe_outcome(store, each) for each in queued or ()],
        **facts,
    )
