"""The shop's inputs, as far as the recorded stays show them."""

from typing import TYPE_CHECKING

from astd_common.wording import counted
from astd_host.planning.shared.estimates import Estimates
from astd_host.planning.shared.estimating import (
    estimate_hidden_share,
    estimate_times,
    events_in,
    from_assets,
    why_no_rate,
)
from astd_host.planning.shared.model.intervals import rate_interval

if TYPE_CHECKING:
    from astd_host.store import Store


def estimate_shop(store: "Store", type_name: str | None) -> Estimates:
    history, estimates, _ = from_assets(store, type_name)
    estimates.count("fleet", history.units, counted(history.units, "asset"))
    exposure = history.days_in_use
    for name, noun, events in (
        ("period", "maintenance", history.count("sound", "hidden", "planned")),
        ("mtbf", "open failure", history.count("open")),
    ):
        if events and history.shows_rates:
            low, high = rate_interval(events, exposure)
            basis = events_in(events, noun, exposure)
            estimates.add(name, exposure / events, events, basis, (1 / high, 1 / low))
        else:
            estimates.unknown[name] = why_no_rate(events, noun, exposure)
    history = history.settled()
    estimate_hidden_share(estimates, "hidden-share", history)
    estimate_times(estimates, "maintenance-time", history)
    return estimates
