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
from astd_host.planning.fund.tables import InstrumentType, read_fund_tables, table_notes, table_warnings
from astd_host.planning.shared.errors import BadTableError, OfOneTypeError
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.times import days_text
from astd_host.planning.shared.planner import Planner
from astd_host.planning.shared.results import PlanResult, joined
from astd_host.reports import Cell, Report

_SERVING_RULE = "A type serves a group if it meets all of the group's requirements over the whole range."


def _plan(inputs: Inputs) -> PlanResult:
    if inputs.tables:
        return _plan_catalogue(inputs)
    if inputs["period"] or inputs["mtbf"]:
        inputs.need("in_use")
    complete = with_rates(inputs)
    _need_all(complete, inputs["budget"])
    if inputs.estimates and inputs.estimates.by_type:
        return _plan_fleet(inputs, inputs.estimates.by_type)
    return _plan_one_type(complete)


def _need_all(inputs: Inputs, budget: float | None) -> None:
    """Raise an error that names every missing input of one type's fund."""
    keys = needed_keys(inputs)
    if budget is not None:
        keys.append("cost")
    inputs.need(*keys)


def _plan_one_type(inputs: Inputs) -> PlanResult:
    plans = []
    if sizing := size(inputs):
        fund = sizing.chosen
        headline: dict[str, Cell] = {
            "Strategy": fund.strategy,
            "Spares": fund.spares,
            "Fund empty": percent(fund.stockout_probability),
            "Mean outage": days_text(fund.total_outage),
        }
        plans.append(PlanResult(sizing.as_json(), fund_report(sizing), headline))
    if inputs["budget"] is not None:
        plans.append(plan_budget({"this type": inputs}, inputs["budget"]))
    return joined(TITLE, plans)


def _plan_fleet(inputs: Inputs, by_type: Mapping[str, Estimates]) -> PlanResult:
    """Plan a fund for each type of the fleet, as a spare of one type cannot stand in for another."""
    types = {name: replace(inputs, estimates=estimates) for name, estimates in by_type.items()}
    plans = _plan_funds({name: with_rates(own) for name, own in types.items()}, inputs["budget"])
    plan = joined(TITLE, plans, _same_for_all_types(inputs, len(types)), fund_assumptions(inputs))
    result = plan.result
    if "funds" in result:
        funds = {name: fund | types[name].as_json() for name, fund in result["funds"].items()}
        # The keys of a single fund stay, for the programs that read them.
        largest = max(funds.values(), key=lambda fund: fund["spares"])
        result = result | largest | {"spares": result["spares"], "total_cost": result["cost"], "funds": funds}
    return replace(plan, result=result, estimated=by_type)


def _same_for_all_types(inputs: Inputs, type_count: int) -> list[str]:
    """Return a warning if a count that suits only one type was given for all of them."""
    names = inputs.names
    counts = [names[key.replace("_", "-")] for key in ("arrivals", "in_use", "spares") if key in inputs.given]
    if not counts:
        return []
    return [
        f"Each of the {type_count} types is given the same {listed(counts)}; for one, give {names['type']}."
    ]


def _plan_catalogue(inputs: Inputs) -> PlanResult:
    """Choose the types that serve the parameters, if those are given, and plan a fund for each type."""
    parameters, types, tables = read_fund_tables(inputs)
    warnings = table_warnings(tables, inputs.names)
    plans = []
    coverage = None
    if parameters:
        coverage = Coverage(parameters, types, [_cost(inputs, each) for each in types])
        report = Report(TITLE, coverage.sentence(), coverage.tables(), coverage.warnings(), [_SERVING_RULE])
        plans.append(PlanResult(coverage.as_json(), report, {"One of each type": coverage.best.cost}))
        types = [types[column] for column in coverage.best.types]
    by_type = {each.name: _inputs_of(inputs, each, coverage) for each in types}
    lacking = {field.key for own in by_type.values() for field in own.lacking(needed_keys(own))}
    if coverage and lacking and inputs["budget"] is None:
        warnings.append(
            f"To size the funds, give {listed(sorted(lacking))}, in the catalogue or once for all types."
        )
    elif by_type:
        plans += _plan_funds(by_type, inputs["budget"])
    plan = joined(TITLE, plans, warnings, [*table_notes(tables, inputs.names), *fund_assumptions(inputs)])
    estimated = {
        "" if own.estimates is inputs.estimates else name: own.estimates
        for name, own in by_type.items()
        if own.estimates
    }
    unused = {name: table.unused for name, table in tables.items()}
    return replace(plan, result=plan.result | {"unused_columns": unused}, estimated=estimated)


def _cost(inputs: Inputs, instrument_type: InstrumentType) -> float:
    cost: float | None = instrument_type.values.get("cost", inputs["cost"])
    if cost is None:
        problem = f"type {instrument_type.name} has no cost; give it in the catalogue's column cost"
        raise BadTableError("catalogue", problem)
    return cost


def _inputs_of(inputs: Inputs, instrument_type: InstrumentType, coverage: Coverage | None) -> Inputs:
    """Return one type's inputs: what the tables say of it, then what was given, then its estimates."""
    if inputs.estimates:
        own_estimates = inputs.estimates.by_type.get(instrument_type.name, inputs.estimates)
        inputs = replace(inputs, estimates=own_estimates)
    if coverage:
        inputs = inputs.having(in_use=coverage.in_use(instrument_type.name))
    return with_rates(inputs.having(**instrument_type.values), instrument_type.values)


def _plan_funds(types: Mapping[str, Inputs], budget: float | None) -> list[PlanResult]:
    """Return the plan of the types' funds, and the split of the budget if there is one."""
    sizings = {}
    for name, own in types.items():
        try:
            _need_all(own, budget)
            if sizing := size(own):
                sizings[name] = sizing
        except InputError as error:
            raise OfOneTypeError(name, error) from None
    plans = [plan_several(sizings)] if sizings else []
    if budget is not None:
        plans.append(plan_budget(types, budget))
    return plans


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
