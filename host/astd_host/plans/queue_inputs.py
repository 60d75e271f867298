"""The inputs of the repair shop."""

from typing import get_args

from astd_host.planning.bounds import AMOUNT, CHANCE, POSITIVE, SEED, SHARE
from astd_host.planning.shop import BAYS, FLEET
from astd_host.planning.shop_simulation import SPREAD, WorkTimes
from astd_host.plans.fields import NEVER, Field
from astd_host.plans.planner import grouped

SEED_FIELD = Field(
    "seed", "Seed", "The same seed repeats a simulation exactly.", "integer", SEED, default="1"
)

FIELDS = (
    *grouped(
        "Fleet and shop",
        Field(
            "fleet", "Fleet", "Units that the shop serves.", "integer", FLEET, required=True, example="120"
        ),
        Field(
            "period",
            "Maintenance period",
            "Mean days in use for each maintenance.",
            "duration",
            POSITIVE,
            "days",
            required=True,
            example="90",
        ),
        Field(
            "mtbf",
            "Time between failures",
            'Mean days in use for each open failure, or "never".',
            "duration",
            POSITIVE,
            "days",
            (NEVER,),
            required=True,
            example="400",
        ),
        Field(
            "hidden-share",
            "Share with a hidden failure",
            "The share of maintenances that find a failure.",
            "share",
            SHARE,
            required=True,
            example="0.15",
        ),
        Field(
            "maintenance-time",
            "Maintenance time",
            "Mean days in a maintenance bay, without waiting.",
            "duration",
            AMOUNT,
            "days",
            required=True,
            example="1",
        ),
        Field(
            "repair-time",
            "Repair time",
            "Mean days in a repair bay, without waiting.",
            "duration",
            AMOUNT,
            "days",
            required=True,
            example="4",
        ),
        Field(
            "maintenance-bays",
            "Maintenance bays",
            "Units maintained at once. With a target, it can be sought.",
            "integer",
            BAYS,
            example="2",
        ),
        Field(
            "repair-bays",
            "Repair bays",
            "Units repaired at once. With a target, it can be sought.",
            "integer",
            BAYS,
            example="3",
        ),
    ),
    *grouped(
        "Target",
        Field(
            "target-turnaround",
            "Turnaround",
            "Find the cheapest bays and largest fleet for this many days.",
            "duration",
            POSITIVE,
            "days",
        ),
        Field(
            "target-availability",
            "Availability",
            "The same, for this share of the fleet in use.",
            "share",
            CHANCE,
        ),
        Field(
            "criterion",
            "Criterion",
            "Hold the mean stay to the turnaround, or the hidden route (the longest).",
            "choice",
            choices=("mean", "hidden"),
            default="mean",
        ),
        Field(
            "maintenance-bay-cost",
            "Cost of a maintenance bay",
            "What a maintenance bay costs.",
            "number",
            POSITIVE,
            default="1",
        ),
        Field(
            "repair-bay-cost",
            "Cost of a repair bay",
            "What a repair bay costs.",
            "number",
            POSITIVE,
            default="1",
        ),
    ),
    *grouped(
        "Routes",
        Field(
            "overhead",
            "Overhead",
            "Days of transport and paperwork in each stay.",
            "duration",
            AMOUNT,
            "days",
            default="0",
        ),
        Field(
            "kc",
            "kc",
            "The share of a maintenance done by the time it finds a hidden failure.",
            "share",
            SHARE,
            default="1",
        ),
        Field(
            "kw",
            "kw",
            "That unit's wait for its second maintenance, as a share of the usual wait.",
            "share",
            SHARE,
            default="1",
        ),
        Field(
            "measured-with",
            "Times measured with",
            "The maintenance and repair bays, such as 2,3, with which the two times were measured waiting "
            "included; the waiting is taken out.",
            "list",
            BAYS,
        ),
    ),
    *grouped(
        "Simulation",
        Field("simulate", "Simulate", "Check by simulation, and give the 95th percentile.", "switch"),
        Field(
            "work-times",
            "Work times",
            "How work times vary; any but exponential is simulated.",
            "choice",
            choices=get_args(WorkTimes),
            default="exponential",
        ),
        Field(
            "spread",
            "Spread",
            "Standard deviation over mean, for lognormal work times.",
            "number",
            SPREAD,
            default="0.5",
        ),
        SEED_FIELD,
    ),
)
