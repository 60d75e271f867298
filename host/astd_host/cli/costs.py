"""The flags that give prices to `astd replay` and `astd review`."""

import functools
from collections.abc import Callable
from typing import Any

import click

from astd_host.fleet.prices import read_prices

_FLAGS = (
    click.option("--planned-cost", type=float, metavar="P", help="The cost of one planned maintenance."),
    click.option("--failure-cost", type=float, metavar="F", help="The cost of one failure, with its repair."),
    click.option("--check-cost", type=float, metavar="C", help="The cost of one check.  [default: 0]"),
)


def price_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one argument, `prices`."""

    @functools.wraps(command)
    def gather(
        planned_cost: float | None, failure_cost: float | None, check_cost: float | None, **flags: Any
    ) -> Any:
        return command(prices=read_prices(planned_cost, failure_cost, check_cost), **flags)

    decorated: Callable[..., Any] = gather
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
