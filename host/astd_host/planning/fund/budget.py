"""A fixed budget, split over the funds of several types."""

from collections.abc import Mapping
from dataclasses import asdict

from astd_common.wording import counted, number, percent
from astd_host.planning.fund.model.budget import Purchase, Split, split_budget
from astd_host.planning.fund.model.strategies import EVERY_FLOW, assess_fund
from astd_host.planning.fund.report import TITLE
from astd_host.planning.fund.sizing import demand_of
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.results import PlanResult, shortened, spread_over
from astd_host.reports import Cell, Chart, Level, Report, Series, Table

_ASSUMPTION = "The budget goes where it keeps the most places filled. Unless a strategy is given, it is 7."


def plan_budget(types: Mapping[str, Inputs], budget: float) -> PlanResult:
    purchases = {
        name: Purchase(demand_of(own), own["strategy"] or EVERY_FLOW, own.need("cost")["cost"])
        for name, own in types.items()
    }
    split = split_budget(list(purchases.values()), budget)
    funds = {
        name: assess_fund(purchase.demand, purchase.strategy, spares)
        for (name, purchase), spares in zip(purchases.items(), split.spares, strict=True)
    }
    rows: list[list[Cell]] = [
        [
            name,
            fund.spares,
            fund.spares * purchases[name].cost,
            percent(fund.stockout_probability),
            days_text(fund.total_outage),
        ]
        for name, fund in funds.items()
    ]
    table = Table("The budget's split", ["Type", "Spares", "Cost", "Fund empty", "Mean outage"], rows)
    warnings = []
    if split.gap > 1e-6:
        warnings.append(
            f"The search was cut short; a better split could fill {number(split.gap)} places more."
        )
    parts = [shortened(table), *_other_budgets(split, budget)]
    report = Report(TITLE, _answer(split, budget), parts, warnings, [_ASSUMPTION])
    result = {
        "budget": budget,
        "spent": split.spent,
        "missing": split.missing,
        "gap": split.gap,
        "funds": {name: asdict(fund) for name, fund in funds.items()},
        "curve": [{"spent": spent, "missing": missing} for spent, missing in split.curve],
    }
    return PlanResult(
        {"budget": result}, report, {"Spent": split.spent, "Instruments missing": split.missing}
    )


def _answer(split: Split, budget: float) -> str:
    _, missing_with_no_fund = split.curve[0]
    return (
        f"A budget of {number(budget)} is best spent on {counted(sum(split.spares), 'spare')} for "
        f"{number(split.spent)}. Then {number(split.missing)} instruments are missing from their places "
        f"on average, against {number(missing_with_no_fund)} with no fund."
    )


def _other_budgets(split: Split, budget: float) -> list[Table | Chart]:
    """Return a table and a chart of what other sums would buy."""
    spent, missing = zip(*split.curve, strict=True)
    # The curve is shown as far as money still buys something, and a little past the budget.
    useful = sum(each - missing[-1] > (missing[0] - missing[-1]) / 100 for each in missing)
    affordable = sum(each <= 1.2 * budget for each in spent)
    shown = slice(max(useful, affordable) + 1)
    series = [
        Series("Best for the price", spent[shown], missing[shown]),
        Series("This split", [split.spent], [split.missing], "points"),
    ]
    levels = [Level("budget", budget, "x")] if budget <= 2 * spent[shown][-1] else []
    steps = [split.curve[index] for index in spread_over(0, useful, 9)]
    return [
        Table("What other budgets buy", ["Spent", "Instruments missing"], steps),
        Chart("What money buys", "Spent on spares", "Instruments missing, on average", series, levels),
    ]
