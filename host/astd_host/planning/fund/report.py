"""One type's fund in words, tables and charts."""

import math

from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund.model.strategies import (
    EVERY_FLOW,
    STRATEGIES,
    assess_fund,
    instrument_outages,
    smallest_fund,
)
from astd_host.planning.fund.sizing import RULE_OF_THUMB, Sizing
from astd_host.planning.shared.planner import Inputs, spread_over
from astd_host.reports import Cell, Chart, Level, Report, Series, Table

TITLE = "Exchange fund"
_FLOWS = {
    "verified": "at verification",
    "rejected": "rejected at verification",
    "failed": "failed in service",
}
_FATES = {"passed": "passes verification", "rejected": "is rejected", "failed": "fails in service"}
_OFTEN = 0.25


def fund_report(sizing: Sizing) -> Report:
    return Report(
        TITLE,
        _answer(sizing),
        [_strategies(sizing), _instruments(sizing), *_yardsticks(sizing), *_charts(sizing)],
        fund_warnings(sizing),
        fund_assumptions(sizing.inputs),
    )


def _answer(sizing: Sizing) -> str:
    fund, inputs = sizing.chosen, sizing.inputs
    allowed = "" if inputs["allowed_time"] is None else f", against {number(inputs['allowed_time'])} allowed"
    if fund.strategy == 1:
        lead = "No fund is needed" if sizing.meets_target else "Going without a fund misses the target"
        return f"{lead} (strategy 1): the mean outage is {counted(fund.total_outage, 'day')}{allowed}."
    outage = fund.outage if inputs["strategy"] else fund.total_outage
    price = f", costing {number(inputs['cost'] * fund.spares)}," if inputs["cost"] else ""
    return (
        f"Keep {counted(fund.spares, 'spare')}{price} for instruments "
        f"{listed(_FLOWS[flow] for flow in STRATEGIES[fund.strategy])} (strategy {fund.strategy}). "
        f"The mean outage is then {counted(outage, 'day')}{allowed}, and "
        f"{percent(fund.stockout_probability)} of demands find the fund empty."
    )


def fund_warnings(sizing: Sizing) -> list[str]:
    fund, inputs, warnings = sizing.chosen, sizing.inputs, []
    if not sizing.meets_target:
        best = smallest_fund(sizing.all_flows)
        mend = f" Strategy {best.strategy} meets it with {counted(best.spares, 'spare')}." if best else ""
        warnings.append(
            f"Counting the instruments that strategy {fund.strategy} does not replace, the mean outage is "
            f"{counted(fund.total_outage, 'day')}, above the target.{mend}"
        )
    if fund.spares and fund.stockout_probability > _OFTEN:
        outages = instrument_outages(sizing.demand, fund).values()
        longest = max((one.without_spare for one in outages if one.a_day), default=0)
        warnings.append(
            f"The target is only a mean: {percent(fund.stockout_probability)} of demands find no spare, and "
            f"may leave a place empty for {counted(longest, 'day')}. --spare-chance bounds that chance."
        )
    if inputs["in_use"] and (away := sizing.demand.load(EVERY_FLOW)) > inputs["in_use"]:
        warnings.append(
            f"These arrivals would keep {number(away)} instruments away at once, and only "
            f"{inputs['in_use']:,} are in use; check both."
        )
    return warnings


def fund_assumptions(inputs: Inputs) -> list[str]:
    source = "those in place (Engset)" if inputs["finite"] else "a large population (Erlang)"
    held = "its own flows, as in the paper" if inputs["strategy"] else "all flows together"
    derived = inputs["period"] and inputs["in_use"] and not inputs.tables
    return [
        *(
            [f"Those in use and their period make {number(inputs['arrivals'])} arrivals a day."]
            if derived
            else []
        ),
        f"Instruments arrive at random from {source}. One that finds no spare leaves its place empty "
        "until it is back itself.",
        "Every repair is followed by a verification. Times include waiting, and only their means matter.",
        f"Outage is a mean for each arrival. The chosen strategy is sized on the outage of {held}.",
    ]


def _strategies(sizing: Sizing) -> Table:
    rows: list[list[Cell]] = []
    for strategy, flows in STRATEGIES.items():
        is_chosen = strategy == sizing.chosen.strategy
        fund = sizing.chosen if is_chosen else sizing.all_flows[strategy] or sizing.own_flows[strategy]
        meets = sizing.meets_target if is_chosen else sizing.all_flows[strategy] is not None
        figures: list[Cell] = [None] * 3
        if fund:
            figures = [fund.spares, percent(fund.stockout_probability) if flows else None, fund.total_outage]
        covers = "all three" if strategy == EVERY_FLOW else ", ".join(flows) or "no fund"
        verdict = ("met" if meets else "missed") + ", chosen" * is_chosen
        rows.append([f"{strategy}: {covers}", sizing.demand.load(strategy), *figures, verdict])
    note = "Load is the mean number of instruments away that the fund stands in for."
    if sizing.inputs["allowed_time"] is not None:
        called = [f"strategy {strategy}" for strategy in STRATEGIES if sizing.paper_applies(strategy)]
        note += (
            " Where the target is missed, the fund meets it for its own flows alone, as the paper sizes it. "
            f"The paper's conditions call for {' or '.join(called) or 'none of them'}."
        )
    columns = ["Strategy", "Load", "Spares", "Fund empty", "Outage of all, days", "Target for all"]
    return Table("The seven strategies", columns, rows, [sizing.chosen.strategy - 1], note)


def _instruments(sizing: Sizing) -> Table:
    demand = sizing.demand
    rows: list[list[Cell]] = [
        [_FATES[name], one.a_day, one.with_spare, one.without_spare, one.mean]
        for name, one in instrument_outages(demand, sizing.chosen).items()
        if one.a_day
    ]
    return Table(
        "Days of outage for one instrument",
        ["An instrument that", "So many a day", "Spare in stock", "Fund empty", "Mean"],
        rows,
        note=f"Verification sees {number((1 + demand.reject_share) * demand.arrivals)} instruments a day, "
        "counting the rejected twice.",
    )


def _yardsticks(sizing: Sizing) -> list[Table]:
    spares, in_use = sizing.chosen.spares, sizing.inputs["in_use"]
    low, high = RULE_OF_THUMB
    rule = f"Rule of thumb, {low * 100:g} to {percent(high)} of those in use"
    rows: list[list[Cell]] = []
    if in_use:
        rows.append(
            [rule, f"{math.ceil(round(low * in_use, 6)):,} to {math.ceil(round(high * in_use, 6)):,} spares"]
        )
        rows.append([f"This fund, of {in_use:,} in use", percent(spares / in_use)])
    elif spares:
        rows.append([rule, f"{spares:,} spares suit {spares / high:,.0f} to {spares / low:,.0f} in use"])
    if other := sizing.other_population():
        model = "a large population (Erlang)" if sizing.demand.population else "just those in use (Engset)"
        rows.append([f"Sized for {model}", counted(other.spares, "spare")])
    return [Table("For comparison", ["Yardstick", "Gives"], rows)] if rows else []


def _charts(sizing: Sizing) -> list[Chart]:
    chosen, allowed = sizing.chosen, sizing.inputs["allowed_time"]
    strategy = chosen.strategy if chosen.strategy > 1 else EVERY_FLOW
    load = sizing.demand.load(strategy)
    counts = spread_over(0, max(chosen.spares, math.ceil(load + 3 * math.sqrt(load))) + 2, 120)
    funds = [assess_fund(sizing.demand, strategy, count) for count in sorted({*counts, chosen.spares})]
    spares, mark = [fund.spares for fund in funds], Level(counted(chosen.spares, "spare"), chosen.spares, "x")
    outages = [Series("All instruments", spares, [fund.total_outage for fund in funds])]
    if sizing.demand.time_away(strategy, covered=False):
        outages.append(Series("Those that the fund replaces", spares, [fund.outage for fund in funds]))
    chances = Series("Spare found", spares, [100 * (1 - fund.stockout_probability) for fund in funds])
    levels = [mark] if allowed is None else [Level("allowed", allowed), mark]
    return [
        Chart(f"Mean outage under strategy {strategy}", "Spares", "Days", outages, levels),
        Chart("Chance of finding a spare", "Spares", "Per cent", [chances], [mark]),
    ]
