"""The rules for which unit to prepare first, compared in words, tables and charts."""

from typing import Any

from astd_common.wording import listed, number, percent
from astd_host.planning.priority.model.group import MEASURES, RULES, Group
from astd_host.planning.priority.model.rules import (
    Measures,
    RuleFigures,
    compare_rules,
    paper_closed_form,
    winners,
)
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.results import PlanResult
from astd_host.reports import Cell, Chart, Report, Series, Table

TITLE = "Which unit to prepare first"
REQUIRED = ("units", "needed", "failure_rate", "interval")
_HEADINGS = {"preparations": "Preparations", "unserved": "Unserved", "repairs": "Repairs"}
_SOUND_START = "All units are sound one interval before the first request."
_GIVEN_START = (
    "At the first request, last-used begins with the unit likeliest to be sound, and longest-unchecked with "
    "the least likely."
)
_ASSUMPTIONS = (
    "Units fail unseen, at a constant rate. Preparing one shows its state for certain, and those found "
    "failed are repaired before the next request.",
    "Units are prepared one by one until enough are sound. If time runs out first, the request is unserved.",
    "The rule random takes a new order each time, last-used begins with the units prepared last, and "
    "longest-unchecked begins with those prepared longest ago.",
)


def plan_rules(inputs: Inputs) -> PlanResult:
    slots = inputs["slots"] or inputs["units"]
    chances = inputs["sound_chances"]
    group = Group(**inputs.need(*REQUIRED), slots=slots, sound_chances=chances)
    requests = inputs["requests"]
    preparation_time = inputs["preparation_time"]
    figures = compare_rules(group, requests, simulate=bool(inputs["simulate"]), seed=inputs["seed"])
    best = winners(figures)
    is_one_out_of_two = (group.units, group.needed, group.reach) == (2, 1, 2)
    paper = paper_closed_form(group.exposure) if is_one_out_of_two else None
    result = {
        "rules": {rule: _as_json(own, preparation_time) for rule, own in figures.items()},
        "best": best,
        "slots": group.reach,
        "paper": paper,
    }
    steady = {rule: (own.steady, own.steady_margins) for rule, own in figures.items()}
    first = {rule: (own.first, own.first_margins) for rule, own in figures.items()}
    parts: list[Table | Chart] = [
        _table("Each request, in the long run", steady, preparation_time, paper),
        _table(f"Each request, over the first {requests:,}", first, preparation_time),
        *(_chart(figures, measure) for measure in ("unserved", "preparations", "repairs")),
    ]
    answer = _answer(figures, best)
    if chances:
        least, rule = min((own.first["unserved"], rule) for rule, own in figures.items())
        answer = (
            f"From these starting chances, {rule} leaves the fewest of the first {requests:,} requests "
            f"unserved ({percent(least)}). In the long run they make no difference. {answer}"
        )
    report = Report(TITLE, answer, parts, [], [_GIVEN_START if chances else _SOUND_START, *_ASSUMPTIONS])
    return PlanResult(
        result, report, {f"Best on {measure}": listed(rules) for measure, rules in best.items()}
    )


def _as_json(own: RuleFigures, preparation_time: float | None) -> dict[str, Any]:
    return {
        **own.steady,
        "method": "simulated" if own.steady_margins else "exact",
        "margins": own.steady_margins,
        "preparation_time": preparation_time and preparation_time * own.steady["preparations"],
        "first": {**own.first, "requests": len(own.each), "margins": own.first_margins, "each": own.each},
    }


def _answer(figures: dict[str, RuleFigures], best: dict[str, list[str]]) -> str:
    def least(measure: str) -> float:
        return min(own.steady[measure] for own in figures.values())

    phrases = {
        "unserved": f"unserved requests ({percent(least('unserved'))})",
        "preparations": f"preparations ({number(least('preparations'))} a request)",
        "repairs": f"repairs ({number(least('repairs'))} a request)",
    }
    by_winners: dict[tuple[str, ...], list[str]] = {}
    for measure, phrase in phrases.items():
        by_winners.setdefault(tuple(best[measure]), []).append(phrase)

    def sentence(rules: tuple[str, ...], won: list[str]) -> str:
        if len(rules) == len(RULES):
            return f"The rules cannot be told apart on {listed(won)}."
        return f"For the fewest {listed(won)}, go by {' or '.join(rules)}."

    return " ".join(sentence(rules, won) for rules, won in by_winners.items())


def _table(
    title: str,
    rules: dict[str, tuple[Measures, Measures | None]],
    preparation_time: float | None,
    paper: Measures | None = None,
) -> Table:
    """Return a table of each rule's means and, where it was simulated, their margins."""

    def cells(means: Measures, margins: Measures | None) -> list[Cell]:
        texts: list[Cell] = []
        for measure in MEASURES:
            written = percent if measure == "unserved" else number
            margin = f" ± {written(margins[measure], 2)}" if margins else ""
            texts.append(written(means[measure], 4) + margin)
        if preparation_time:
            texts.append(days_text(preparation_time * means["preparations"]))
        return texts

    rows = [
        [rule, *cells(means, margins), "simulated" if margins else "exact"]
        for rule, (means, margins) in rules.items()
    ]
    if paper:
        rows.append(["random, units taken as independent", *cells(paper, None), "approximate"])
    columns = ["Rule", *_HEADINGS.values()]
    if preparation_time:
        columns.append("Time to prepare")
    is_simulated = any(margins for _, margins in rules.values())
    note = "Each ± is the uncertainty of a simulation, with 95 % confidence." if is_simulated else ""
    return Table(title, [*columns, "Method"], rows, note=note)


def _chart(figures: dict[str, RuleFigures], measure: str) -> Chart:
    scale, unit = (100, "Per cent") if measure == "unserved" else (1, "Units")
    series = []
    for colour, (rule, own) in enumerate(figures.items()):
        requests = list(range(1, len(own.each) + 1))
        steady = [scale * own.steady[measure]] * 2
        series.append(Series(rule, requests, [scale * row[measure] for row in own.each], colour=colour))
        series.append(Series("", [1, len(requests)], steady, "dashed", colour=colour))
    return Chart(f"{_HEADINGS[measure]} at each request; dashed is the long run", "Request", unit, series)
