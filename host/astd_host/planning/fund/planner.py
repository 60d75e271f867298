"""The exchange fund: for one type, or through all three stages for a catalogue."""

from collections.abc import Mapping

from astd_common.errors import InputError
from astd_common.wording import listed, percent
from astd_host.planning.fund.budget import plan_budget
from astd_host.planning.fund.coverage import Coverage
from astd_host.planning.fund.estimate import estimate_fund, fund_types
from astd_host.planning.fund.inputs import FIELDS, TABLES
from astd_host.planning.fund.report import TITLE, fund_assumptions, fund_report
from astd_host.planning.fund.several import plan_several
from astd_host.planning.fund.sizing import demand_of, has_target, needed_keys, size, with_arrivals
from astd_host.planning.fund.tables import InstrumentType, read_fund_tables
from astd_host.planning.shared.planner import Inputs, Planner, PlanResult, joined
from astd_host.reports import Cell, Report


def _plan(inputs: Inputs) -> PlanResult:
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
        plans.append(PlanResult(sizing.as_json(), fund_report(sizing), headline))
    if inputs["budget"] is not None:
        plans.append(plan_budget({"this type": inputs}, inputs["budget"]))
    return joined(TITLE, plans)


def _plan_catalogue(inputs: Inputs) -> PlanResult:
    parameters, types, notes = read_fund_tables(inputs)
    plans, coverage = [], None
    if parameters:
        coverage = Coverage(parameters, types, [_cost(inputs, one) for one in types])
        rule = "A type serves a group if its error is within the allowed over the whole range and conditions."
        report = Report(TITLE, coverage.sentence(), coverage.tables(), coverage.warnings(), [rule])
        plans.append(PlanResult(coverage.as_json(), report, {"Cover": coverage.best.cost}))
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
    return joined(TITLE, plans, warnings, [*notes, *fund_assumptions(inputs)])


def _cost(inputs: Inputs, one: InstrumentType) -> float:
    cost: float | None = one.values.get("cost", inputs["cost"])
    if cost is None:
        raise InputError(f"type {one.name} has no cost; give it in the catalogue's column cost")
    return cost


def _inputs_of(inputs: Inputs, one: InstrumentType, coverage: Coverage | None) -> Inputs:
    """What the tables say of a type goes first, and the flags fill in the rest."""
    told = inputs.having(in_use=coverage.in_use(one.name) if coverage else None).having(**one.values)
    return told if "arrivals" in one.values else with_arrivals(told)


def _plan_funds(types: Mapping[str, Inputs], budget: float | None) -> list[PlanResult]:
    sizings = {}
    for name, own in types.items():
        try:
            demand_of(own)
            own.need(*(["cost"] if budget is not None else []))
            if has_target(own):
                sizings[name] = size(own)
        except InputError as error:
            raise InputError(f"type {name}: {error}") from None
    plans = [plan_several(sizings)] if sizings else []
    return plans if budget is None else [*plans, plan_budget(types, budget)]


_HELP = """\
Size the exchange fund: the spare instruments that stand in for those away at verification or repair.

Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

Example: two meters a day come for a verification of 10 days. One in five is rejected and one in ten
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
