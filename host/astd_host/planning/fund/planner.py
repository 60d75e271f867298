"""The exchange fund: for one type, for each type of the fleet, or for a catalogue."""

from collections.abc import Mapping
from dataclasses import replace

from astd_common.errors import InputError
from astd_common.wording import listed, percent
from astd_host.planning.fund.budget import plan_budget
from astd_host.planning.fund.coverage import Coverage
from astd_host.planning.fund.estimate import estimate_fund, fund_types
from astd_host.planning.fund.inputs import FIELDS, TABLES
from astd_host.planning.fund.report import TITLE, fund_assumptions, fund_report
from astd_host.planning.fund.several import plan_several
from astd_host.planning.fund.sizing import needed_keys, size, with_rates
from astd_host.planning.fund.tables import InstrumentType, read_fund_tables, table_warnings
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Inputs, Planner, PlanResult, joined
from astd_host.reports import Cell, Report


def _plan(inputs: Inputs) -> PlanResult:
    if inputs.tables:
        return _plan_catalogue(inputs)
    inputs.need(*(["in_use"] if inputs["period"] or inputs["mtbf"] else []))
    whole = with_rates(inputs)
    whole.need(*needed_keys(whole), *(["cost"] if inputs["budget"] is not None else []))
    if inputs.estimates and inputs.estimates.by_type:
        return _plan_fleet(inputs, inputs.estimates.by_type)
    plans = []
    if sizing := size(whole):
        fund = sizing.chosen
        headline: dict[str, Cell] = {
            "Strategy": fund.strategy,
            "Spares": fund.spares,
            "Fund empty": percent(fund.stockout_probability),
            "Mean outage": days_text(fund.total_outage),
        }
        plans.append(PlanResult(sizing.as_json(), fund_report(sizing), headline))
    if inputs["budget"] is not None:
        plans.append(plan_budget({"this type": whole}, inputs["budget"]))
    return joined(TITLE, plans)


def _plan_fleet(inputs: Inputs, by_type: Mapping[str, Estimates]) -> PlanResult:
    """A spare of one type cannot stand in for another, so each has its own fund."""
    types = {name: replace(inputs, estimates=estimates) for name, estimates in by_type.items()}
    plans = _plan_funds({name: with_rates(own) for name, own in types.items()}, inputs["budget"])
    counts = [f"--{key.replace('_', '-')}" for key in ("arrivals", "in_use", "spares") if key in inputs.given]
    warnings = [f"Each of the {len(types)} types is given the same {listed(counts)}; for one, give --type."]
    plan = joined(TITLE, plans, warnings if counts else [], fund_assumptions(inputs))
    result = plan.result
    if "funds" in result:
        funds = {name: fund | types[name].as_json() for name, fund in result["funds"].items()}
        # The keys of a single fund stay, for the programs that read them.
        largest = max(funds.values(), key=lambda fund: fund["spares"])
        result = result | largest | {"spares": result["spares"], "total_cost": result["cost"], "funds": funds}
    return replace(plan, result=result, estimated=by_type)


def _plan_catalogue(inputs: Inputs) -> PlanResult:
    parameters, types, tables = read_fund_tables(inputs)
    plans, coverage, warnings = [], None, table_warnings(tables)
    if parameters:
        coverage = Coverage(parameters, types, [_cost(inputs, one) for one in types])
        rule = "A type serves a group if it meets all of the group's requirements over the whole range."
        report = Report(TITLE, coverage.sentence(), coverage.tables(), coverage.warnings(), [rule])
        plans.append(PlanResult(coverage.as_json(), report, {"One of each type": coverage.best.cost}))
        types = [types[column] for column in coverage.best.types]
    own = {one.name: _inputs_of(inputs, one, coverage) for one in types}
    lacking = {one.key for each in own.values() for one in each.lacking(needed_keys(each))}
    if coverage and lacking and inputs["budget"] is None:
        warnings.append(
            f"To size the funds, give {listed(sorted(lacking))}, in the catalogue or once for all types."
        )
    elif own:
        plans += _plan_funds(own, inputs["budget"])
    notes = [
        f"{one.name}: {note}" for one in tables.values() for note in one.notes if note not in one.column_notes
    ]
    plan = joined(TITLE, plans, warnings, [*notes, *fund_assumptions(inputs)])
    estimated = {
        "" if each.estimates is inputs.estimates else name: each.estimates
        for name, each in own.items()
        if each.estimates
    }
    unused = {flag: table.unused for flag, table in tables.items()}
    return replace(plan, result=plan.result | {"unused_columns": unused}, estimated=estimated)


def _cost(inputs: Inputs, one: InstrumentType) -> float:
    cost: float | None = one.values.get("cost", inputs["cost"])
    if cost is None:
        raise InputError(f"type {one.name} has no cost; give it in the catalogue's column cost")
    return cost


def _inputs_of(inputs: Inputs, one: InstrumentType, coverage: Coverage | None) -> Inputs:
    """What the tables say of a type goes first, and the flags and its estimates fill in the rest."""
    if inputs.estimates:
        inputs = replace(inputs, estimates=inputs.estimates.by_type.get(one.name, inputs.estimates))
    told = inputs.having(in_use=coverage.in_use(one.name) if coverage else None).having(**one.values)
    return with_rates(told, one.values)


def _plan_funds(types: Mapping[str, Inputs], budget: float | None) -> list[PlanResult]:
    sizings = {}
    for name, own in types.items():
        try:
            own.need(*needed_keys(own), *(["cost"] if budget is not None else []))
            if sizing := size(own):
                sizings[name] = sizing
        except InputError as error:
            raise InputError(f"type {name}: {error}") from None
    plans = [plan_several(sizings)] if sizings else []
    return plans if budget is None else [*plans, plan_budget(types, budget)]


_HELP = """\
Size the exchange fund: the spare instruments that stand in for those away at calibration or repair.

Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

Example: two meters a day come for a calibration of 10 days. One in five is rejected and one in ten
has failed in service, and a repair takes 20 days. A place may stand empty for 2 days on average.

\b
  astd fund --arrivals 2 --verify-time 10 --repair-time 20 \\
      --reject-share 0.2 --failure-share 0.1 --allowed-time 2

To choose the types of instrument as well, and split a budget over them:

\b
  astd fund --sample-parameters parameters.csv
  astd fund --sample-catalogue catalogue.csv
  astd fund --parameters parameters.csv --catalogue catalogue.csv \\
      --budget 9000
"""

PLANNER = Planner(
    "fund",
    TITLE,
    "How many spare instruments must stand in for those away at calibration or repair?",
    _HELP,
    FIELDS,
    _plan,
    TABLES,
    estimate_fund,
    fund_types,
)
