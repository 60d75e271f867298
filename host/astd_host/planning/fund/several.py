"""The funds of several types, side by side."""

from collections.abc import Mapping
from typing import Any

from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund.model.strategies import STRATEGIES
from astd_host.planning.fund.report import TITLE, fund_warnings
from astd_host.planning.fund.sizing import Sizing
from astd_host.planning.shared.planner import PlanResult, shortened
from astd_host.reports import Cell, Chart, Report, Series, Table


def _spares_cell(strategy: Mapping[str, Any]) -> Cell:
    if strategy["spares"] is None and strategy["own_flows"] and strategy["strategy"] > 1:
        return f"({strategy['own_flows']['spares']:,})"
    return None if strategy["spares"] is None else int(strategy["spares"])


def plan_several(sizings: Mapping[str, Sizing]) -> PlanResult:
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
        TITLE,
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
    return PlanResult(
        {"funds": results, "spares": spares, "cost": total}, report, {"Spares": spares, "Cost": total}
    )
