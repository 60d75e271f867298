"""One type's fund in words, tables and charts."""

import math

from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund.model.strategies import (
    EVERY_FLOW,
    STRATEGIES,
    Fund,
    assess_fund,
    instrument_outages,
    smallest_fund,
)
from astd_host.planning.fund.sizing import RULE_OF_THUMB, Sizing, has_target, scaled_arrivals
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text, time_unit
from astd_host.planning.shared.results import spread_over
from astd_host.reports import Cell, Chart, Level, Report, Series, Table

TITLE = "Exchange fund"
_REPLACED = {"verified": "at calibration", "rejected": "rejected", "failed": "failed"}
_SERVED = {
    "verified": "away at calibration",
    "rejected": "rejected by the lab",
    "failed": "failed in service",
}
_FATES = {"passed": "passes calibration", "rejected": "is rejected", "failed": "fails in service"}
# A fund that is empty more often than this gets a warning.
_OFTEN_EMPTY = 0.25


def fund_report(sizing: Sizing) -> Report:
    return Report(
        TITLE,
        _answer(sizing),
        [_strategies(sizing), _instruments(sizing), *_comparisons(sizing), *_charts(sizing)],
        fund_warnings(sizing),
        [*_derived_rates(sizing.inputs), *fund_assumptions(sizing.inputs)],
    )


def replaced_under(strategy: int) -> str:
    """Return, in words, the instruments that a strategy's spares stand in for."""
    return ", ".join(_REPLACED[flow] for flow in STRATEGIES[strategy]) or "none"


def _answer(sizing: Sizing) -> str:
    fund = sizing.chosen
    inputs = sizing.inputs
    allowed = ""
    if inputs["allowed_time"] is not None:
        allowed = f", against {days_text(inputs['allowed_time'])} allowed"
    if fund.strategy == 1 and inputs["spares"] is None:
        lead = "No fund is needed" if sizing.meets_target else "Going without a fund misses the target"
        return f"{lead} (strategy 1): the mean outage is {days_text(fund.total_outage)}{allowed}."
    spares = counted(fund.spares, "spare")
    empty = percent(fund.stockout_probability)
    if inputs["spares"] is not None:
        return (
            f"With {spares}, the mean outage is {days_text(fund.total_outage)}{allowed}, and the fund is "
            f"empty {empty} of the times that a spare is needed.{_verdict(sizing)}"
        )
    price = f", costing {number(inputs['cost'] * fund.spares)}," if inputs["cost"] else ""
    whom = listed(_SERVED[flow] for flow in STRATEGIES[fund.strategy])
    outage = f"The mean outage is then {days_text(fund.total_outage)}"
    if inputs["strategy"]:
        outage = f"The mean outage of these is then {days_text(fund.outage)}"
    return (
        f"Keep {spares}{price} for instruments {whom} (strategy {fund.strategy}). "
        f"{outage}{allowed}, and the fund is empty {empty} of the times that a spare is needed."
    )


def _verdict(sizing: Sizing) -> str:
    """Return a sentence on whether the spares on hand meet the target, if there is one."""
    if not has_target(sizing.inputs):
        return ""
    verdict = "meets" if sizing.meets_target else "misses"
    if sizing.needed is None:
        return f" That {verdict} the target, as any number of spares would under this strategy."
    return f" That {verdict} the target, which takes {counted(sizing.needed.spares, 'spare')}."


def fund_warnings(sizing: Sizing) -> list[str]:
    fund = sizing.chosen
    inputs = sizing.inputs
    warnings = []
    strategy_falls_short = not sizing.meets_target and inputs["spares"] is None
    if strategy_falls_short and fund.strategy > 1:
        warnings.append(
            f"Counting the instruments that strategy {fund.strategy} does not replace, the mean outage is "
            f"{days_text(fund.total_outage)}, above the target."
        )
    if strategy_falls_short and (best := smallest_fund(sizing.all_flows)):
        warnings.append(f"Strategy {best.strategy} meets the target with {counted(best.spares, 'spare')}.")
    if fund.spares and fund.stockout_probability > _OFTEN_EMPTY:
        warnings.append(
            f"The outage is only a mean: {percent(fund.stockout_probability)} of instruments find no spare, "
            f"and may leave a place empty for {days_text(sizing.longest_outage)}. To make that rarer, give "
            f"{inputs.names['spare-chance']}."
        )
    if inputs["in_use"] and (away := sizing.demand.load(EVERY_FLOW)) > inputs["in_use"]:
        warnings.append(
            f"These arrivals would keep {number(away)} instruments away at once, and only "
            f"{inputs['in_use']:,} are in use; check both."
        )
    if inputs["in_use"] and inputs["arrivals"] == scaled_arrivals(inputs):
        warnings.append(
            f"The fleet's arrivals are scaled to {inputs['in_use']:,} instruments in use, which makes "
            f"{number(inputs['arrivals'])} a day."
        )
    if inputs["use_share"] and not inputs["mtbf"]:
        warnings.append(f"{inputs.names['use-share']} is not used without {inputs.names['mtbf']}.")
    return warnings


def _derived_rates(inputs: Inputs) -> list[str]:
    """Return a sentence for each rate that was worked out from other inputs."""
    derived = []
    if inputs["period"]:
        derived.append(
            f"The number in use and their period make {number(inputs['arrivals'])} arrivals a day."
        )
    if inputs["mtbf"]:
        share = number(inputs["failure_share"])
        derived.append(f"The time between failures makes {share} failures in service for each calibration.")
    return derived


def fund_assumptions(inputs: Inputs) -> list[str]:
    stock = "but none from a place that is empty" if inputs["finite"] else "however many places are empty"
    return [
        "The outage is the time for which a place has no instrument, as a mean for each instrument sent to "
        "calibration. A place that gets no spare stays empty until its own instrument is back.",
        f"Instruments come at random times, {stock}.",
        "Every repair is followed by a calibration. The times include waiting.",
    ]


def _strategies(sizing: Sizing) -> Table:
    rows: list[list[Cell]] = []
    for strategy, flows in STRATEGIES.items():
        is_chosen = strategy == sizing.chosen.strategy
        fund = sizing.chosen if is_chosen else sizing.all_flows[strategy] or sizing.own_flows[strategy]
        meets = sizing.meets_target if is_chosen else sizing.all_flows[strategy] is not None
        figures: list[Cell] = [None] * 3
        if fund:
            empty = percent(fund.stockout_probability) if flows else None
            figures = [fund.spares, empty, days_text(fund.total_outage)]
        verdict = ("met" if meets else "missed") if has_target(sizing.inputs) else None
        replaced = "all of these" if strategy == EVERY_FLOW else replaced_under(strategy)
        rows.append([f"{strategy}: {replaced}", sizing.demand.load(strategy), *figures, verdict])
    note = "Away is the mean number of those instruments that are away at once."
    if sizing.inputs["spares"] is None and None in sizing.all_flows.values():
        note += " A strategy that misses the target is sized for just the instruments that it replaces."
    columns = ["Instruments replaced", "Away", "Spares", "Fund empty", "Mean outage", "Target"]
    return Table("The seven strategies", columns, rows, [sizing.chosen.strategy - 1], note)


def _instruments(sizing: Sizing) -> Table:
    demand = sizing.demand
    rows: list[list[Cell]] = [
        [_FATES[name], outage.a_day, *map(days_text, (outage.with_spare, outage.without_spare, outage.mean))]
        for name, outage in instrument_outages(demand, sizing.chosen).items()
        if outage.a_day
    ]
    return Table(
        "The outage of one instrument",
        ["An instrument that", "Number a day", "With a spare", "With none", "Mean"],
        rows,
        note=f"The lab does {number((1 + demand.reject_share) * demand.arrivals)} calibrations a day, "
        "counting a second one for each instrument rejected.",
    )


def usual_spares(sizing: Sizing) -> str:
    """Return the spares that the rule of thumb gives, such as "3 to 9"."""
    ends = [f"{math.ceil(round(end, 6)):,}" for end in sizing.rule_of_thumb or ()]
    return " to ".join(dict.fromkeys(ends))


def _comparisons(sizing: Sizing) -> list[Table]:
    spares = sizing.chosen.spares
    in_use = sizing.inputs["in_use"]
    low, high = RULE_OF_THUMB
    rule = f"Rule of thumb, {low * 100:g} to {percent(high)} of those in use"
    rows: list[list[Cell]] = []
    if in_use:
        rows.append([rule, f"keep {usual_spares(sizing)}"])
        rows.append([f"This fund, of {in_use:,} in use", percent(spares / in_use)])
    elif spares:
        rows.append([rule, f"{spares:,} spares suit {spares / high:,.0f} to {spares / low:,.0f} in use"])
    if other := sizing.other_population():
        model = (
            "a large stock" if sizing.demand.population else "a small stock, whose empty places send nothing"
        )
        rows.append([f"Sized for {model}", counted(other.spares, "spare")])
    return [Table("For comparison", ["Method", "Result"], rows)] if rows else []


def _charts(sizing: Sizing) -> list[Chart]:
    """Return charts of the outage, and of the chance of a spare, against the size of the fund."""
    chosen = sizing.chosen
    strategy = chosen.strategy if chosen.strategy > 1 else EVERY_FLOW
    load = sizing.demand.load(strategy)
    # Three standard deviations above the mean number away, a further spare hardly helps.
    most_spares = max(chosen.spares, math.ceil(load + 3 * math.sqrt(load))) + 2
    counts = sorted({*spread_over(0, most_spares, 120), chosen.spares})
    funds = [assess_fund(sizing.demand, strategy, count) for count in counts]
    mark = Level(counted(chosen.spares, "spare"), chosen.spares, "x")
    chances = Series("Spare found", counts, [100 * (1 - fund.stockout_probability) for fund in funds])
    return [
        _outage_chart(sizing, funds, mark),
        Chart("Chance of finding a spare", "Spares", "Per cent", [chances], [mark]),
    ]


def _outage_chart(sizing: Sizing, funds: list[Fund], mark: Level) -> Chart:
    strategy = funds[0].strategy
    spares = [fund.spares for fund in funds]
    unit, scale = time_unit(funds[0].total_outage)
    series = [Series("All instruments", spares, [scale * fund.total_outage for fund in funds])]
    if sizing.demand.time_away(strategy, covered=False):
        series.append(Series("Those that the fund replaces", spares, [scale * fund.outage for fund in funds]))
    allowed = sizing.inputs["allowed_time"]
    levels = [mark] if allowed is None else [Level("allowed", scale * allowed), mark]
    return Chart(f"Mean outage under strategy {strategy}", "Spares", f"{unit.capitalize()}s", series, levels)
