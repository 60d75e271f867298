"""The inputs of the order of preparing units."""

import math

from astd_common.errors import SettingError
from astd_common.wording import counted
from astd_host.planning.priority.model.group import REQUESTS, SLOTS, UNITS
from astd_host.planning.shared.fields import RATE, SEED_FIELD, InputField, grouped, period_field
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.model.bounds import AMOUNT, ROUNDING, SHARE

FIELDS = (
    *grouped(
        "Group and requests",
        InputField("units", "Units", "Units in the group.", UNITS, example="5"),
        InputField("needed", "Needed", "Sound units that a request needs.", UNITS, example="3"),
        InputField(
            "slots", "Slots", "Units that there is time to prepare; all, unless given.", SLOTS, example="4"
        ),
        InputField(
            "failure-rate",
            "Failure rate",
            "Failures of one unit a day; 0.5/y and 1e-5/h are read too.",
            AMOUNT,
            RATE,
            example="0.1",
        ),
        period_field("interval", "Interval", "Days between requests.", example="1"),
    ),
    *grouped(
        "Options",
        InputField(
            "requests",
            "First requests",
            "Also give the means over so many first requests.",
            REQUESTS,
            default="10",
        ),
        period_field("preparation-time", "Preparation time", "Days to prepare one unit, such as 20min."),
        period_field(
            "allowed-time",
            "Time allowed",
            "Days allowed for preparing. With the preparation time, it replaces the slots.",
        ),
        InputField(
            "sound-chances",
            "Starting chances",
            "Each unit's chance of being sound at the first request, such as 0.9,0.9,0.5.",
            SHARE,
            many=int(UNITS.most),
        ),
        InputField("simulate", "Simulate", "Simulate even where there is an exact answer."),
        SEED_FIELD,
    ),
)


def with_slots(inputs: Inputs) -> Inputs:
    """Return `inputs` with the number of slots that fit into the time allowed, if that is given."""
    if inputs["allowed_time"] is None:
        return inputs
    if inputs["slots"]:
        raise SettingError("allowed-time", "gives the slots, which are given too; leave out one of them")
    fitting = inputs["allowed_time"] / inputs.need("preparation_time")["preparation_time"]
    slots = math.floor(min(fitting * (1 + ROUNDING), SLOTS.most))
    needed = inputs["needed"] or 1
    if slots < needed:
        raise SettingError(
            "allowed-time", f"fits {counted(slots, 'preparation')}, and a request needs {needed}; allow more"
        )
    return inputs.having(slots=slots)
