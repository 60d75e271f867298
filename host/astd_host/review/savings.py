"""What the period's warnings saved, against running every unit to failure."""

from collections.abc import Sequence

import msgspec

from astd_common.wording import number
from astd_host.fleet.prices import Prices
from astd_host.review.outcomes import AlarmOutcome


class Savings(msgspec.Struct, kw_only=True):
    """`saved` is `failures_avoided_cost` less the four costs after it."""

    prices: Prices
    failures_avoided: int
    failures_avoided_cost: float
    planned_work_cost: float
    life_given_up_cost: float
    false_alarms_cost: float
    checks_cost: float
    saved: float
    assumptions: list[str]


def savings(outcomes: Sequence[AlarmOutcome], false_alarms: int, checks: int, prices: Prices) -> Savings:
    """Return what was saved by the maintenances that followed a warning and came before the limit."""
    # One maintenance avoids one failure, however many of the unit's parameters were due.
    wear_by_maintenance: dict[object, float] = {}
    had_failed = set()
    for alarm in outcomes:
        maintenance = (alarm.agent, alarm.asset, alarm.serviced_at)
        if alarm.outcome == "failed":
            had_failed.add(maintenance)
        elif alarm.outcome == "serviced":
            wear = min(max(alarm.last_wear or 0.0, 0.0), 1.0)
            wear_by_maintenance[maintenance] = max(wear, wear_by_maintenance.get(maintenance, 0.0))
    wears = [wear for maintenance, wear in wear_by_maintenance.items() if maintenance not in had_failed]

    avoided = len(wears) * prices.failure_cost
    planned_work = len(wears) * prices.planned_cost
    # A unit that is renewed at 80 % has stood in for 80 % of a life that ends in a failure.
    life_given_up = sum(1 - wear for wear in wears) * prices.failure_cost
    wasted_visits = false_alarms * prices.planned_cost
    checking = checks * prices.check_cost
    return Savings(
        prices=prices,
        failures_avoided=len(wears),
        failures_avoided_cost=avoided,
        planned_work_cost=planned_work,
        life_given_up_cost=life_given_up,
        false_alarms_cost=wasted_visits,
        checks_cost=checking,
        saved=avoided - planned_work - life_given_up - wasted_visits - checking,
        assumptions=_assumptions(prices),
    )


def _assumptions(prices: Prices) -> list[str]:
    return [
        f"Planned work costs {number(prices.planned_cost)}, a failure {number(prices.failure_cost)} and a "
        f"check {number(prices.check_cost)}. A false alarm costs a visit, priced as planned work.",
        "The saving is against running each unit to failure. A unit that was serviced after a warning is "
        "taken to have been on its way to the limit.",
        "A unit that is serviced at 80 % wear gives up 20 % of its life, and so avoids only 80 % of the cost "
        "of a failure.",
        "Failures cost the same either way, and work that no warning prompted is left out.",
    ]
