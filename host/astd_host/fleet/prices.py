"""What maintenance, a failure and a check cost, for `astd replay` and `astd review`."""

import msgspec

from astd_common.errors import InputError

_LARGEST_COST = 1e15


class Prices(msgspec.Struct, frozen=True):
    """In any one currency. A failure's cost includes making the unit new again."""

    planned_cost: float
    failure_cost: float
    check_cost: float = 0.0


def read_prices(
    planned_cost: float | None, failure_cost: float | None, check_cost: float | None
) -> Prices | None:
    """Return the prices that a user gave, or None if there are none. Raises InputError."""
    given = [cost for cost in (planned_cost, failure_cost, check_cost) if cost is not None]
    if not given:
        return None
    if planned_cost is None or failure_cost is None:
        raise InputError("to work out costs, give both the planned cost and the failure cost")
    if not all(0 <= cost < _LARGEST_COST for cost in given):
        raise InputError(f"a cost must be a number from 0 to {_LARGEST_COST:g}")
    return Prices(planned_cost, failure_cost, check_cost or 0.0)
