"""Runs long work, such as a plan, in a process of its own, with a time limit and apart from the pages."""

import asyncio
import os
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from astd_common.errors import AstdError, InputError, SettingError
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
        try:
            reply: PlanReply = await self.call(question.planner, _answer, question)
        except InputError as error:
            return PlanReply(problem=str(error))
        return reply

    async def call(self, command: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)` from a child process. `command` does the same at a terminal."""
        if self._asked >= PLANS_AT_ONCE + MOST_WAITING:
            raise BusyError("too many plans are being worked out; try again in a minute")
        self._asked += 1
        try:
            async with self._turns:
                result, setting, problem = await _in_child(command, pickle.dumps((function, arguments)))
        finally:
            self._asked -= 1
        if problem:
            raise SettingError(setting, problem) if setting else InputError(problem)
        return result


class _ChildsReply(NamedTuple):
    """A function's result, or the text of its InputError with the setting that it names, if any."""

    result: Any = None
    setting: str = ""
    problem: str = ""


async def _in_child(command: str, call: bytes) -> _ChildsReply:
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"from {__name__} import answer_parent; answer_parent()"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        # Ctrl-C is for the server, which then ends the child.
        start_new_session=True,
    )
    try:
        output, _ = await asyncio.wait_for(child.communicate(call), PLAN_SECONDS)
    except TimeoutError:
        return _ChildsReply(
            problem=f"this takes over {PLAN_SECONDS} s here; make it smaller, or use astd {command}"
        )
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    if child.returncode:
        raise AstdError(f"astd {command} ended with status {child.returncode}; the server's log says why")
    reply: _ChildsReply = pickle.loads(output)
    return reply


def answer_parent() -> None:
    """In the child process, read a call from standard input, make it, and write the reply."""
    os.nice(5)
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        reply = _ChildsReply(function(*arguments))
    except SettingError as error:
        reply = _ChildsReply(setting=error.key, problem=error.problem)
    except InputError as error:
        reply = _ChildsReply(problem=str(error))
    pickle.dump(reply, sys.stdout.buffer)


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
