"""The costs of a replay in words, a table and a chart: which `maintain_at` to use, and how sure that is."""

import math

from astd_common.wording import counted, number, percent
from astd_host.replay.costs import Costs
from astd_host.replay.trial import Trial
from astd_host.reports import Cell, Chart, Series, Table

# With fewer units, samples that are drawn from them say little about other units.
_FEW_UNITS = 8


def advice(trial: Trial, costs: Costs) -> str:
    """Return the setting to use, what it costs beside the other ways, and how sure that is."""
    given = trial.settings.maintain_at
    best = f"{_money(costs.astd_at_best)} a unit and {costs.per}"
    if costs.best_maintain_at == given:
        setting = f"Keep maintain_at = {given:g}: it is the cheapest level, at {best}"
    else:
        setting = f"The cheapest level is maintain_at = {costs.best_maintain_at:g}, at {best}"
        setting += f" ({_money(costs.astd)} at {given:g})"
    sentences = [
        f"{setting}, against {_money(costs.best_fixed_age)} for the best fixed age and "
        f"{_money(costs.run_to_failure)} for running to failure."
    ]
    if costs.run_to_failure <= costs.astd_at_best:
        sentences.append("At these prices, running to failure is cheaper than any warning.")
    elif costs.best_fixed_age < costs.astd_at_best:
        sentences.append("A fixed age would have been cheaper, though it is known only in hindsight.")
    return " ".join([*sentences, _certainty(trial, costs)])


def _certainty(trial: Trial, costs: Costs) -> str:
    if costs.is_guess:
        return (
            "This advice is a guess, as no unit was let wear far enough to show what happens near the limit."
        )
    units = len(trial.records)
    if units < _FEW_UNITS:
        return f"From only {counted(units, 'unit')}, this advice is far from sure."
    low, high = costs.best_maintain_at_range
    where = f"at {low:g}" if low == high else f"from {low:g} to {high:g}"
    text = f"In 90 % of samples drawn from these {units:,} units, the cheapest level is {where}"
    if costs.best_maintain_at != trial.settings.maintain_at:
        share = percent(round(costs.chance_best_is_cheaper, 2))
        text += f"; {costs.best_maintain_at:g} beats {trial.settings.maintain_at:g} in {share} of them"
    return f"{text}.{_on_unseen_failures(trial, costs)}"


def _on_unseen_failures(trial: Trial, costs: Costs) -> str:
    """Return a caution if a failure too rare to show among these units would undo a higher level's gain."""
    prices = costs.prices
    if costs.best_maintain_at <= trial.settings.maintain_at or not 0 < costs.astd_at_best < costs.astd:
        return ""
    gain_a_cycle = prices.planned_cost * (costs.astd / costs.astd_at_best - 1)
    units_a_failure = (prices.failure_cost - prices.planned_cost) / gain_a_cycle if gain_a_cycle else 0
    if units_a_failure <= len(trial.records):
        return ""
    return (
        f" But one more failure in {number(units_a_failure, 2)} units would undo that gain, and these units "
        "are too few to rule that out."
    )


def cost_assumptions(trial: Trial, costs: Costs) -> list[str]:
    """Return what the costs rest on."""
    prices = costs.prices
    lead_time = trial.timeline.describe(trial.settings.lead_time)
    found = [
        f"Planned work is done {lead_time} after a warning, true or false, and costs "
        f"{number(prices.planned_cost)}. A unit that reaches its limit first costs "
        f"{number(prices.failure_cost)} instead. Either makes it new. Each of ASTD's checks costs "
        f"{number(prices.check_cost)}. Kinds of failure that this history lacks are not priced."
    ]
    if costs.units_carried_on:
        found.append(
            f"The wear of {counted(costs.units_carried_on, 'unit')} that did not reach the limit was carried "
            "on in a straight line. Real wear may speed up, which would favour a lower level."
        )
    if costs.units_carried_back:
        found.append(
            f"The age of {counted(costs.units_carried_back, 'unit')} first seen part worn was estimated from "
            "the later rate of wear."
        )
    return found


def cost_table(trial: Trial, costs: Costs) -> Table:
    """Return the policies' costs side by side, with the cheapest level marked."""
    fixed = "the best fixed age, which is none"
    if costs.fixed_age is not None:
        fixed = f"the best fixed age, {trial.timeline.describe(costs.fixed_age * trial.timeline.seconds)}"
    rows: list[list[Cell]] = [
        ["running to failure", _money(costs.run_to_failure)],
        [fixed, _money(costs.best_fixed_age)],
        [f"ASTD at maintain_at = {trial.settings.maintain_at:g}", _money(costs.astd)],
    ]
    if costs.best_maintain_at != trial.settings.maintain_at:
        rows.append([f"ASTD at maintain_at = {costs.best_maintain_at:g}", _money(costs.astd_at_best)])
    return Table("Costs", ["Policy", f"A unit and {costs.per}"], rows, marked=[len(rows) - 1])


def cost_chart(costs: Costs) -> Chart:
    """Return ASTD's cost at each level, with the other two policies as flat lines."""
    points = [point for point in costs.by_maintain_at if math.isfinite(point.cost)]
    levels = [point.maintain_at for point in points]
    ends = [levels[0], levels[-1]]
    series = [
        Series("ASTD", levels, [point.cost for point in points]),
        Series("its cheapest level", [costs.best_maintain_at], [costs.astd_at_best], "points"),
        Series("the best fixed age", ends, [costs.best_fixed_age] * 2, "dashed"),
        Series("running to failure", ends, [costs.run_to_failure] * 2, "dashed"),
    ]
    return Chart("The cost of each maintenance level", "maintain_at", f"Cost a unit and {costs.per}", series)


def _money(amount: float) -> str:
    return number(amount, 3)
