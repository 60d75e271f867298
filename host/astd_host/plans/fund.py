"""The exchange fund: for one type, or through all three stages for a catalogue."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from astd_common.errors import InputError
from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund import STRATEGIES
from astd_host.plans.fund_budget import plan_budget
from astd_host.plans.fund_cover import Coverage
from astd_host.plans.fund_inputs import FIELDS, TABLES
from astd_host.plans.fund_report import fund_assumptions, fund_report, fund_warnings
from astd_host.plans.fund_sizing import Sizing, demand_of, has_target, needed_keys, size, with_arrivals
from astd_host.plans.fund_tables import InstrumentType, read_fund_tables
from astd_host.plans.planner import Inputs, Plan, Planner, joined, shortened
from astd_host.reports import Cell, Chart, Report, Series, Table

_TITLE = "Exchange fund"


def _plan(inputs: Inputs) -> Plan:
    if inputs.tables:
        return _plan_catalogue(inputs)
    inputs.need(*(["in_use"] if inputs["period"] else []))
    inputs = with_arrivals(inputs)
    inputs.need(*needed_keys(inputs), *(["cost"] if inputs["budget"] is not None else []))
    plans = []
    if has_target(inputs):
        fund = (sizing := size(inputs)).chosen
        headline: dict[str, Cell] = {
            "Strategy": fund.strategy,
            "Spares": fund.spares,
            "Fund empty": percent(fund.stockout_probability),
            "Outage, days": fund.total_outage,
        }
        plans.append(Plan(sizing.as_json(), fund_report(sizing), headline))
    if inputs["budget"] is not None:
        plans.append(plan_budget({"this type": inputs}, inputs["budget"]))
    return joined(_TITLE, plans)


def _plan_catalogue(inputs: Inputs) -> Plan:
    parameters, types, notes = read_fund_tables(inputs)
    plans, coverage = [], None
    if parameters:
        coverage = Coverage(parameters, types, [_cost(inputs, one) for one in types])
        rule = "A type serves a group if its error is within the allowed over the whole range and conditions."
        report = Report(_TITLE, coverage.sentence(), coverage.tables(), coverage.warnings(), [rule])
        plans.append(Plan(coverage.as_json(), report, {"Cover": coverage.best.cost}))
        types = [types[column] for column in coverage.best.types]
    own = {one.name: _inputs_of(inputs, one, coverage) for one in types}
    lacking = {one.key for each in own.values() for one in each.lacking(needed_keys(each))}
    warnings = []
    if coverage and lacking and inputs["budget"] is None:
        warnings.append(
            f"To size the funds, give {listed(sorted(lacking))} as catalogue columns or as flags."
        )
    elif own:
        plans += _plan_funds(own, inputs["budget"])
    return joined(_TITLE, plans, warnings, [*notes, *fund_assumptions(inputs)])


def _cost(inputs: Inputs, one: InstrumentType) -> float:
    cost: float | None = one.values.get("cost", inputs["cost"])
    if cost is None:
        raise InputError(f"type {one.name} has no cost; give it in the catalogue's column cost")
    return cost


def _inputs_of(inputs: Inputs, one: InstrumentType, coverage: Coverage | None) -> Inputs:
    """What the tables say of a type goes first, and the flags fill in the rest."""
    told = inputs.having(in_use=coverage.in_use(one.name) if coverage else None).having(**one.values)
    return told if "arrivals" in one.values else with_arrivals(told)


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"type {name}: {error}") from None


def _plan_funds(types: Mapping[str, Inputs], budget: float | None) -> list[Plan]:
    sizings = {}
    for name, own in types.items():
        with _about(name):
            demand_of(own)
            own.need(*(["cost"] if budget is not None else []))
            if has_target(own):
                sizings[name] = size(own)
    return ([_funds_plan(sizings)] if sizings else []) + (
        [] if budget is None else [plan_budget(types, budget)]
    )


def _spares_cell(strategy: Mapping[str, Any]) -> Cell:
    if strategy["spares"] is None and strategy["own_flows"] and strategy["strategy"] > 1:
        return f"({strategy['own_flows']['spares']:,})"
    return None if strategy["spares"] is None else int(strategy["spares"])


def _funds_plan(sizings: Mapping[str, Sizing]) -> Plan:
    results = {name: sizing.as_json() for name, sizing in sizings.items()}
    spares = sum(result["spares"] for result in results.values())
    costs = [result["cost"] for result in results.values()]
    total = None if None in costs else sum(costs)
    funds: list[list[Cell]] = [
        [
            name,
            one["strategy"],
            one["spares"],
            one["cost"],
            percent(one["stockout_probability"]),
            one["total_outage"],
            max(
                (way["without_spare"] for way in one["instrument_outages"].values() if way["a_day"]),
                default=0,
            ),
            one["rule_of_thumb"] and " to ".join(number(end, 2) for end in one["rule_of_thumb"]),
        ]
        for name, one in results.items()
    ]
    columns = [
        "Type",
        "Strategy",
        "Spares",
        "Cost",
        "Fund empty",
        "Mean outage, days",
        "Longest if empty",
        "Rule of thumb",
    ]
    each = [[name, *map(_spares_cell, one["strategies"])] for name, one in results.items()]
    legend = "; ".join(
        f"{strategy} {', '.join(flows) or 'no fund'}" for strategy, flows in STRATEGIES.items()
    )
    shares = listed(f"{one['spares']:,} of {name}" for name, one in results.items())
    warnings = [f"{name}: {text}" for name, sizing in sizings.items() for text in fund_warnings(sizing)]
    report = Report(
        _TITLE,
        f"Keep {counted(spares, 'spare')}{'' if total is None else f', costing {number(total)}'}: {shares}.",
        [
            shortened(Table("Each type's fund", columns, funds)),
            shortened(
                Table(
                    "Spares under each strategy",
                    ["Type", *map(str, STRATEGIES)],
                    each,
                    note=f"In brackets: meets the target for its own flows alone, as in the paper. {legend}.",
                )
            ),
            Chart(
                "Spares, and the instruments away that they stand in for",
                "",
                "Instruments",
                [
                    Series(label, list(results), [one[key] for one in results.values()], "bars")
                    for label, key in (("Spares", "spares"), ("Away on average", "load"))
                ],
            ),
        ],
        warnings
        if len(warnings) <= 6
        else [*warnings[:5], f"{len(warnings) - 5} more such notes are left out."],
    )
    return Plan(
        {"funds": results, "spares": spares, "cost": total}, report, {"Spares": spares, "Cost": total}
    )


FUND = Planner(
    "fund",
    _TITLE,
    "How many spare instruments must stand in for those away at calibration or repair?",
    FIELDS,
    _plan,
    TABLES,
    from_fleet=True,
)
