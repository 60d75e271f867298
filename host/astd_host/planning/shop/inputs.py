"""The inputs of the repair shop."""

from typing import get_args

from astd_host.planning.shared.fields import (
    NEVER,
    SEED_FIELD,
    InputField,
    chance_field,
    days_field,
    grouped,
    period_field,
    share_field,
)
from astd_host.planning.shared.model.bounds import POSITIVE
from astd_host.planning.shop.model.network import BAYS, FLEET
from astd_host.planning.shop.model.simulation import SPREAD, WorkTimes

FIELDS = (
    *grouped(
        "Fleet and shop",
        InputField("fleet", "Fleet", "Units that the shop serves.", FLEET, example="120"),
        period_field("period", "Maintenance period", "Mean days in use for each maintenance.", example="90"),
        period_field(
            "mtbf",
            "Time between failures",
            'Mean days in use for each open failure, or "never".',
            choices=(NEVER,),
            example="400",
        ),
        share_field(
            "hidden-share",
            "Share with a hidden failure",
            "The share of maintenances that find a failure.",
            example="0.15",
        ),
        days_field(
            "maintenance-time",
            "Maintenance time",
            "Mean days in a maintenance bay, without waiting.",
            example="1",
        ),
        days_field("repair-time", "Repair time", "Mean days in a repair bay, without waiting.", example="4"),
        InputField(
            "maintenance-bays",
            "Maintenance bays",
            "Units maintained at once. With a target, it can be sought.",
            BAYS,
            example="2",
        ),
        InputField(
            "repair-bays",
            "Repair bays",
            "Units repaired at once. With a target, it can be sought.",
            BAYS,
            example="3",
        ),
    ),
    *grouped(
        "Target",
        period_field(
            "target-turnaround", "Turnaround", "Find the cheapest bays and largest fleet for this many days."
        ),
        chance_field("target-availability", "Availability", "The same, for this share of the fleet in use."),
        InputField(
            "criterion",
            "Criterion",
            "Hold the mean stay to the turnaround, or the hidden route (the longest).",
            choices=("mean", "hidden"),
            default="mean",
        ),
        InputField(
            "maintenance-bay-cost",
            "Cost of a maintenance bay",
            "What a maintenance bay costs.",
            POSITIVE,
            default="1",
        ),
        InputField(
            "repair-bay-cost", "Cost of a repair bay", "What a repair bay costs.", POSITIVE, default="1"
        ),
    ),
    *grouped(
        "Routes",
        days_field("overhead", "Overhead", "Days of transport and paperwork in each stay.", default="0"),
        share_field(
            "kc", "kc", "The share of a maintenance done by the time it finds a hidden failure.", default="1"
        ),
        share_field(
            "kw",
            "kw",
            "That unit's wait for its second maintenance, as a share of the usual wait.",
            default="1",
        ),
        InputField(
            "measured-with",
            "Times measured with",
            "The maintenance and repair bays, such as 2,3, with which the two times were measured waiting "
            "included; the waiting is taken out.",
            BAYS,
            many=True,
        ),
    ),
    *grouped(
        "Simulation",
        InputField("simulate", "Simulate", "Check by simulation, and give the 95th percentile."),
        InputField(
            "work-times",
            "Work times",
            "How work times vary; any but exponential is simulated.",
            choices=get_args(WorkTimes),
            default="exponential",
        ),
        InputField(
            "spread",
            "Spread",
            "Standard deviation over mean, for lognormal work times.",
            SPREAD,
            default="0.5",
        ),
        SEED_FIELD,
    ),
)
