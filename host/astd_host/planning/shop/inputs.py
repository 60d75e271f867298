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
        period_field(
            "period",
            "Maintenance period",
            'Mean days in use between maintenances, or "never" for a shop that only repairs.',
            choices=(NEVER,),
            example="90",
        ),
        period_field(
            "mtbf",
            "Time between failures",
            'Mean days in use between open failures (those seen at once), or "never".',
            choices=(NEVER,),
            example="400",
        ),
        share_field(
            "hidden-share",
            "Share with a hidden failure",
            "The share of maintenances that find a failure that nobody had seen.",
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
            "Units maintained at once. With a target, it may be left out.",
            BAYS,
            example="2",
        ),
        InputField(
            "repair-bays",
            "Repair bays",
            "Units repaired at once. With a target, it may be left out.",
            BAYS,
            example="3",
        ),
    ),
    *grouped(
        "Target",
        period_field(
            "target-turnaround",
            "Target turnaround",
            "Find the cheapest bays and the largest fleet for a stay of so many days.",
            former_label="Turnaround",
        ),
        chance_field(
            "target-availability",
            "Target availability",
            "The same, for this share of the fleet in use.",
            former_label="Availability",
        ),
        InputField(
            "criterion",
            "Criterion",
            "Whose stay must meet the target: the mean, or that of a unit with a hidden failure.",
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
        "Details of a stay",
        days_field("overhead", "Overhead", "Days of transport and handling in each stay.", default="0"),
        share_field(
            "kc",
            "First maintenance",
            "The share of a maintenance done by the time it finds a hidden failure.",
            default="1",
        ),
        share_field(
            "kw",
            "Second wait",
            "That unit's wait for its second maintenance, as a share of the usual wait.",
            default="1",
        ),
        InputField(
            "measured-with",
            "Times measured with",
            "If the two times include waiting, the shop's maintenance and repair bays then, such as 2,3.",
            BAYS,
            many=50,
        ),
    ),
    *grouped(
        "Simulation",
        InputField(
            "simulate", "Simulate", "Check by simulation, and give the time within which 95 % of stays end."
        ),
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
