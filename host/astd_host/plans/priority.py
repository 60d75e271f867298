"""Which unit to prepare first: the inputs, and the rules compared in a report."""

import math
from dataclasses import replace
from typing import Any

from astd_common.durations import DAY, MINUTE
from astd_common.errors import SettingError
from astd_common.wording import counted, listed, number, percent
from astd_host.planning.bounds import AMOUNT, POSITIVE, ROUNDING
from astd_host.planning.preparation import MEASURES, REQUESTS, RULES, SLOTS, UNITS, Group
from astd_host.planning.priority import Measures, RuleFigures, compare_rules, paper_closed_form, winners
from astd_host.plans.fields import RATE, Field
from astd_host.plans.planner import Inputs, Plan, Planner, grouped, joined
from astd_host.plans.priority_ranking import plan_ranking
from astd_host.plans.queue_inputs import SEED_FIELD
from astd_host.reports import Cell, Chart, Report, Series, Table

_TITLE = "Which unit to prepare first"
_REQUIRED = ("units", "needed", "failure_rate", "interval")
_HEADS = {"preparations": "Preparations", "unserved": "Unserved", "repairs": "Repairs"}
_ASSUMPTIONS = (
    "Units fail unseen, at a constant rate, and all start sound. Preparing one shows its state for certain, "
    "and those found failed are repaired before the next request.",
    "Units are prepared one by one until enough are sound or the slots are used.",
    "random takes a new order each time; last-used begins with the units prepared most recently; "
    "longest-unchecked begins with those prepared longest ago.",
)

FIELDS = (
    *grouped(
        "Group and requests",
        Field("units", "Units", "Units in the group.", "integer", UNITS, required=True, example="5"),
        Field(
            "needed",
            "Needed",
            "Sound units that a request needs.",
            "integer",
            UNITS,
            required=True,
            example="3",
        ),
        Field(
            "slots",
            "Slots",
            "Units that there is time to prepare; all, unless given.",
            "integer",
            SLOTS,
            example="4",
        ),
        Field(
            "failure-rate",
            "Failure rate",
            "Failures of one unit a day; 0.5/y and 1e-5/h are read too.",
            "number",
            AMOUNT,
            RATE,
            required=True,
            example="0.1",
        ),
        Field(
            "interval",
            "Interval",
            "Days between requests.",
            "duration",
            POSITIVE,
            "days",
            required=True,
            example="1",
        ),
    ),
    *grouped(
        "Options",
        Field(
            "requests",
            "First requests",
            "Also give the means over so many first requests.",
            "integer",
            REQUESTS,
            default="10",
        ),
        Field(
            "preparation-time",
            "Preparation time",
            "Days to prepare one unit, such as 20min.",
            "duration",
            POSITIVE,
            "days",
        ),
        Field(
            "allowed-time",
            "Time allowed",
            "Days allowed for preparing; with the preparation time, it gives the slots.",
            "duration",
            POSITIVE,
            "days",
        ),
        Field("simulate", "Simulate", "Simulate even where an exact answer is feasible.", "switch"),
        SEED_FIELD,
    ),
)


def _plan(inputs: Inputs) -> Plan:
    inputs = _with_slots(inputs)
    if not (inputs.estimates and inputs.estimates.units):
        return _plan_rules(inputs)
    ranking = plan_ranking(inputs, inputs.estimates.units)
    if lacking := inputs.lacking(_REQUIRED):
        why = inputs.estimates.unknown
        flags = listed(
            f"--{one.name}" + (f" ({why[one.name]})" if one.name in why else "") for one in lacking
        )
        return joined(_TITLE, [ranking], [f"To compare the standing rules as well, give {flags}."])
    return joined(_TITLE, [ranking, _plan_rules(inputs)])


def _with_slots(inputs: Inputs) -> Inputs:
    if inputs["allowed_time"] is None:
        return inputs
    if inputs["slots"]:
        raise SettingError("allowed-time", "gives the slots, which are given too; leave out one of them")
    fitting = inputs["allowed_time"] / inputs.need("preparation_time")["preparation_time"]
    slots = math.floor(min(fitting * (1 + ROUNDING), SLOTS.most))
    if slots < (needed := inputs["needed"] or 1):
        raise SettingError(
            "allowed-time", f"fits {counted(slots, 'preparation')}, and a request needs {needed}; allow more"
        )
    return inputs.having(slots=slots)


def _plan_rules(inputs: Inputs) -> Plan:
    group = Group(**inputs.need(*_REQUIRED), slots=inputs["slots"] or inputs["units"])
    requests, each = inputs["requests"], inputs["preparation_time"]
    figures = compare_rules(group, requests, simulate=bool(inputs["simulate"]), seed=inputs["seed"])
    best = winners(figures)
    paper = (
        paper_closed_form(group.exposure) if (group.units, group.needed, group.reach) == (2, 1, 2) else None
    )
    result = {
        "rules": {rule: _as_json(own, each) for rule, own in figures.items()},
        "best": best,
        "slots": group.reach,
        "paper": paper,
    }
    steady = {rule: (own.steady, own.steady_margins) for rule, own in figures.items()}
    first = {rule: (own.first, own.first_margins) for rule, own in figures.items()}
    parts: list[Table | Chart] = [
        _table("Each request, in the steady state", steady, each, paper),
        _table(f"Each request, over the first {requests:,}", first, each),
        *(_chart(figures, measure) for measure in ("unserved", "preparations", "repairs")),
    ]
    report = Report(_TITLE, _answer(figures, best), parts, [], _ASSUMPTIONS)
    return Plan(result, report, {f"Best on {measure}": listed(rules) for measure, rules in best.items()})


def _as_json(own: RuleFigures, each: float | None) -> dict[str, Any]:
    return {
        **own.steady,
        "method": "simulated" if own.steady_margins else "exact",
        "margins": own.steady_margins,
        "preparation_time": each and each * own.steady["preparations"],
        "first": {**own.first, "requests": len(own.each), "margins": own.first_margins, "each": own.each},
    }


def _answer(figures: dict[str, RuleFigures], best: dict[str, list[str]]) -> str:
    def least(measure: str) -> float:
        return min(own.steady[measure] for own in figures.values())

    feats = {
        "unserved": f"unserved requests ({percent(least('unserved'))})",
        "preparations": f"preparations ({number(least('preparations'))} a request)",
        "repairs": f"repairs ({number(least('repairs'))} a request)",
    }
    by_winners: dict[tuple[str, ...], list[str]] = {}
    for measure, feat in feats.items():
        by_winners.setdefault(tuple(best[measure]), []).append(feat)

    def sentence(rules: tuple[str, ...], won: list[str]) -> str:
        if len(rules) == len(RULES):
            return f"The rules cannot be told apart on {listed(won)}."
        return f"For the fewest {listed(won)}, go by {' or '.join(rules)}."

    return " ".join(sentence(rules, won) for rules, won in by_winners.items())


def _table(
    title: str,
    rules: dict[str, tuple[Measures, Measures | None]],
    each: float | None,
    paper: Measures | None = None,
) -> Table:
    def cells(means: Measures, margins: Measures | None) -> list[Cell]:
        texts: list[Cell] = []
        for measure in MEASURES:
            written = percent if measure == "unserved" else number
            texts.append(
                written(means[measure], 4) + (f" ± {written(margins[measure], 2)}" if margins else "")
            )
        return texts + ([each * means["preparations"] * DAY / MINUTE] if each else [])

    rows = [[rule, *cells(*own), "simulated" if own[1] else "exact"] for rule, own in rules.items()]
    if paper:
        rows.append(["random, by the paper", *cells(paper, None), "closed form"])
    table = Table(
        title, ["Rule", *_HEADS.values(), *(["Minutes to prepare"] if each else []), "Method"], rows
    )
    simulated = any(margins for _, margins in rules.values())
    return replace(table, note="The ± are 95 % confidence intervals." * simulated)


def _chart(figures: dict[str, RuleFigures], measure: str) -> Chart:
    scale, unit = (100, "Per cent") if measure == "unserved" else (1, "Units")
    series = []
    for colour, (rule, own) in enumerate(figures.items()):
        requests = list(range(1, len(own.each) + 1))
        steady = [scale * own.steady[measure]] * 2
        series.append(Series(rule, requests, [scale * row[measure] for row in own.each], colour=colour))
        series.append(Series("", [1, len(requests)], steady, "dashed", colour=colour))
    return Chart(f"{_HEADS[measure]} at each request; dashed is the steady state", "Request", unit, series)


PRIORITY = Planner(
    "priority",
    _TITLE,
    "When a request needs some sound units of a group, which should be prepared first?",
    FIELDS,
    _plan,
    from_fleet=True,
)
