"""The funds of several types, side by side."""

from collections.abc import Mapping

from astd_common.wording import counted, listed, number, percent
from astd_host.planning.fund.model.strategies import STRATEGIES
from astd_host.planning.fund.report import TITLE, fund_warnings, replaced_under, usual_spares
from astd_host.planning.fund.sizing import Sizing
from astd_host.planning.shared.estimates_report import merge_notes
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.results import PlanResult, shortened
from astd_host.reports import Cell, Chart, Report, Series, Table

_MOST_NOTES = 6


def plan_several(sizings: Mapping[str, Sizing]) -> PlanResult:
    results = {name: sizing.as_json() for name, sizing in sizings.items()}
    spares = sum(result["spares"] for result in results.values())
    costs = [result["cost"] for result in results.values()]
    total = None if None in costs else sum(costs)
    bars = [
        Series(label, list(results), [result[key] for result in results.values()], "bars")
        for label, key in (("Spares", "spares"), ("Away on average", "load"))
    ]
    chart = Chart("Spares, and the instruments away that they stand in for", "", "Instruments", bars)
    warnings = merge_notes({name: fund_warnings(sizing) for name, sizing in sizings.items()})
    if len(warnings) > _MOST_NOTES + 1:
        warnings[_MOST_NOTES:] = [f"{len(warnings) - _MOST_NOTES} more such notes are left out."]
    parts: list[Table | Chart] = [shortened(_funds(sizings)), shortened(_strategies(sizings)), chart]
    report = Report(TITLE, _answer(sizings, spares, total), parts, warnings)
    return PlanResult(
        {"funds": results, "spares": spares, "cost": total}, report, {"Spares": spares, "Cost": total}
    )


def _answer(sizings: Mapping[str, Sizing], spares: int, cost: float | None) -> str:
    price = "" if cost is None else f", costing {number(cost)}"
    shares = listed(f"{sizing.chosen.spares:,} of {name}" for name, sizing in sizings.items())
    if all(sizing.inputs["spares"] is None for sizing in sizings.values()):
        return f"Keep {counted(spares, 'spare')}{price}: {shares}."
    short = listed(
        f"{name} (it takes {sizing.needed.spares:,})" if sizing.needed else name
        for name, sizing in sizings.items()
        if not sizing.meets_target
    )
    verdict = f" The target is missed for {short}." if short else ""
    return f"The fund has {counted(spares, 'spare')}{price}: {shares}.{verdict}"


def _funds(sizings: Mapping[str, Sizing]) -> Table:
    def row(sizing: Sizing) -> dict[str, Cell]:
        fund = sizing.chosen
        cost = sizing.inputs["cost"]
        return {
            "Strategy": fund.strategy,
            "Spares": fund.spares,
            "Cost": cost and cost * fund.spares,
            "Fund empty": percent(fund.stockout_probability) if fund.spares else None,
            "Mean outage": days_text(fund.total_outage),
            "Outage if empty": days_text(sizing.longest_outage),
            "Rule of thumb": usual_spares(sizing) or None,
        }

    rows = [{"Type": name, **row(sizing)} for name, sizing in sizings.items()]
    columns = [column for column in rows[0] if any(cells[column] is not None for cells in rows)]
    return Table("Each type's fund", columns, [[cells[column] for column in columns] for cells in rows])


def _strategies(sizings: Mapping[str, Sizing]) -> Table:
    def spares(sizing: Sizing, strategy: int) -> Cell:
        if fund := sizing.all_flows[strategy]:
            return fund.spares
        for_own_flows = sizing.own_flows[strategy]
        return f"({for_own_flows.spares:,})" if strategy > 1 and for_own_flows else None

    rows = [[name, *(spares(sizing, each) for each in STRATEGIES)] for name, sizing in sizings.items()]
    legend = "; ".join(f"{strategy}: {replaced_under(strategy)}" for strategy in STRATEGIES)
    note = f"A fund in brackets misses the target. The instruments that each strategy replaces are {legend}."
    return Table("Spares under each strategy", ["Type", *map(str, STRATEGIES)], rows, note=note)
