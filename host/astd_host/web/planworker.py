"""Runs a plan in a process of its own, where its time can be limited and it holds up no page."""

import asyncio
import os
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from astd_common.errors import AstdError, SettingError
from astd_common.tables import TableOptions, Upload
from astd_common.tables.spec import DecimalMark
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.forms import comma_notes, form_report, form_text
from astd_host.planning.shared.planner import MissingInputsError, Planner
from astd_host.reports import Report

PLANS_AT_ONCE = 2
MOST_WAITING = 10
PLAN_SECONDS = 120


@dataclass(frozen=True)
class Question:
    planner: str
    values: Mapping[str, str]
    tables: Mapping[str, Upload] = field(default_factory=dict)
    options: TableOptions | None = None
    estimates: Estimates | None = None
    from_form: bool = False


@dataclass(frozen=True)
class PlanReply:
    """A result and its report, or a `problem` and the inputs that are at fault."""

    result: Any = None
    report: Report | None = None
    problem: str = ""
    faults: Mapping[str, str] = field(default_factory=dict)


class BusyError(AstdError):
    pass


class PlanRunner:
    def __init__(self) -> None:
        self._turns = asyncio.Semaphore(PLANS_AT_ONCE)
        self._asked = 0

    async def run(self, question: Question) -> PlanReply:
        if self._asked >= PLANS_AT_ONCE + MOST_WAITING:
            raise BusyError("too many plans are being worked out; try again in a minute")
        self._asked += 1
        try:
            async with self._turns:
                return await _in_child(question)
        finally:
            self._asked -= 1


async def _in_child(question: Question) -> PlanReply:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"from {__name__} import answer_parent; answer_parent()"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # Ctrl-C is for the server, which then ends the child.
        start_new_session=True,
    )
    try:
        output, _ = await asyncio.wait_for(child.communicate(pickle.dumps(question)), PLAN_SECONDS)
    except TimeoutError:
        return PlanReply(
            problem=f"this takes over {PLAN_SECONDS} s here; make it smaller, or use astd {question.planner}"
        )
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    if child.returncode:
        raise AstdError(f"the planner ended with status {child.returncode}; the server's log says why")
    answer: PlanReply = pickle.loads(output)
    return answer


def answer_parent() -> None:
    os.nice(5)
    pickle.dump(_answer(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


def _answer(question: Question) -> PlanReply:
    planner = PLANNERS[question.planner]
    if not question.from_form:
        return _reply(planner, question, None)
    reply, notes = _reply(planner, question, "point"), comma_notes(planner, question.values)
    report = reply.report and replace(reply.report, warnings=[*notes, *reply.report.warnings])
    return PlanReply(
        report=report and form_report(planner, report),
        problem=form_text(planner, reply.problem),
        faults={name: form_text(planner, text) for name, text in reply.faults.items()},
    )


def _reply(planner: Planner, question: Question, mark: DecimalMark | None) -> PlanReply:
    try:
        plan = planner.run(question.values, question.tables, question.options, question.estimates, mark)
    except MissingInputsError as error:
        return PlanReply(problem=str(error), faults={one.name: "this is needed" for one in error.fields})
    except SettingError as error:
        return PlanReply(problem=str(error), faults={error.key.replace("_", "-"): error.problem})
    except AstdError as error:
        return PlanReply(problem=str(error))
    return PlanReply(plan.result, plan.report)
