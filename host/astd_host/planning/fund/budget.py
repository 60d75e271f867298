"""A fixed budget, split over the funds of several types."""

from collections.abc import Mapping
from dataclasses import asdict

from astd_common.wording import counted, number, percent
from astd_host.planning.fund.model.budget import Purchase, split_budget
from astd_host.planning.fund.model.strategies import EVERY_FLOW, assess_fund
from astd_host.planning.fund.report import TITLE
from astd_host.planning.fund.sizing import demand_of
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Inputs, PlanResult, shortened, spread_over
from astd_host.reports import Cell, Chart, Level, Report, Series, Table


def plan_budget(types: Mapping[str, Inputs], budget: float) -> PlanResult:
    purchases = [
        Purchase(demand_of(own), own["strategy"] or EVERY_FLOW, own.need("cost")["cost"])
        for own in types.values()
    ]
    split = split_budget(purchases, budget)
    funds = [assess_fund(p.demand, p.strategy, n) for p, n in zip(purchases, split.spares, strict=True)]
    rows: list[list[Cell]] = [
        [name, f.spares, f.spares * purchase.cost, percent(f.stockout_probability), days_text(f.total_outage)]
        for name, purchase, f in zip(types, purchases, funds, strict=True)
    ]
    # The curve is shown as far as money still buys something, and past the budget.
    most, least = split.curve[0][1], split.curve[-1][1]
    useful = sum(left - least > (most - least) / 100 for _, left in split.curve)
    affordable = sum(cost <= 1.2 * budget for cost, _ in split.curve)
    spent, missing = zip(*split.curve[: max(useful, affordable) + 1], strict=True)
    curve = Chart(
        "What money buys",
        "Spent on spares",
        "Instruments missing, on average",
        [
            Series("Best for the price", spent, missing),
            Series("This split", [split.spent], [split.missing], "points"),
        ],
        [Level("budget", budget, "x")] if budget <= 2 * spent[-1] else [],
    )
    steps = [split.curve[at] for at in spread_over(0, useful, 9)]
    report = Report(
        TITLE,
        f"A budget of {number(budget)} is best spent on {counted(sum(split.spares), 'spare')} for "
        f"{number(split.spent)}. Then {number(split.missing)} instruments are missing from their places "
        f"on average, against {number(most)} with no fund.",
        [
            shortened(
                Table("The budget's split", ["Type", "Spares", "Cost", "Fund empty", "Mean outage"], rows)
            ),
            Table("What other budgets buy", ["Spent", "Instruments missing"], steps),
            curve,
        ],
        [f"The search was cut short; a better split could fill {number(split.gap)} places more."]
        * (split.gap > 1e-6),
        ["The budget goes where it keeps the most places filled. Unless a strategy is given, it is 7."],
    )
    result = {
        "budget": budget,
        "spent": split.spent,
        "missing": split.missing,
        "gap": split.gap,
        "funds": {name: asdict(fund) for name, fund in zip(types, funds, strict=True)},
        "curve": [{"spent": cost, "missing": left} for cost, left in split.curve],
    }
    return PlanResult(
        {"budget": result}, report, {"Spent": split.spent, "Instruments missing": split.missing}
    )
