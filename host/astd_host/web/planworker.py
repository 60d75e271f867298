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
from astd_host.planning.planners import PLANNERS
from astd_host.planning.shared.errors import BadInputsError, BadTableError, MissingInputsError, OfOneTypeError
from astd_host.planning.shared.estimates import Estimates
from astd_host.reports import Report
from astd_host.web.planform import InputLabels, comma_notes

PLANS_AT_ONCE = 2
MOST_WAITING = 10
PLAN_SECONDS = 120


@dataclass(frozen=True)
class Question:
    """What to work out. One that is `from_form` is answered in the form's words, with labels for flags."""

    planner: str
    values: Mapping[str, str]
    tables: Mapping[str, Upload] = field(default_factory=dict)
    options: TableOptions | None = None
    estimates: Estimates | None = None
    from_form: bool = False


@dataclass(frozen=True)
class PlanReply:
    """A result and its report, or a `problem`. `faults` says what is wrong with each input at fault."""

    result: Any = None
    report: Report | None = None
    problem: str = ""
    faults: Mapping[str, str] = field(default_factory=dict)


class BusyError(AstdError):
    """Too many plans are running or waiting."""


class PlanRunner:
    """Lets a few plans run at once, and a few more wait their turn."""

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
    """In the child process, read a question from standard input and write its reply."""
    os.nice(5)
    pickle.dump(_answer(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


def _answer(question: Question) -> PlanReply:
    planner = PLANNERS[question.planner]
    arguments = (question.values, question.tables, question.options, question.estimates)
    try:
        if not question.from_form:
            plan = planner.run(*arguments)
            return PlanReply(plan.result, plan.report)
        report = planner.run(*arguments, mark="point", names=InputLabels(planner)).report
    except AstdError as error:
        return PlanReply(problem=str(error), faults=_faults(error))
    notes = comma_notes(planner, question.values)
    return PlanReply(report=replace(report, warnings=[*notes, *report.warnings]))


def _faults(error: AstdError) -> dict[str, str]:
    """Return what is wrong with each input that an error names."""
    if isinstance(error, OfOneTypeError):
        return {name: f"for {error.type_name}: {fault}" for name, fault in _faults(error.cause).items()}
    if isinstance(error, MissingInputsError):
        return {each.name: "this is needed" for each in error.fields}
    if isinstance(error, BadInputsError):
        return {each.key: each.problem for each in error.errors}
    if isinstance(error, SettingError):
        return {error.key.replace("_", "-"): error.problem}
    if isinstance(error, BadTableError):
        return {error.name: str(error)}
    return {}
