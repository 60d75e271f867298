"""The inputs of the exchange fund."""

from astd_host.planning.bounds import AMOUNT, CHANCE, POSITIVE, SHARE
from astd_host.planning.fund import IN_USE, STRATEGY
from astd_host.plans.fields import RATE, Field
from astd_host.plans.planner import TableInput, grouped

FIELDS = (
    *grouped(
        "Instruments",
        Field(
            "arrivals",
            "Arrivals",
            "Instruments that come for verification a day.",
            "number",
            AMOUNT,
            RATE,
            required=True,
            example="2",
        ),
        Field(
            "verify-time",
            "Verification time",
            "Days away for a verification, waiting included.",
            "duration",
            AMOUNT,
            "days",
            required=True,
            example="10",
        ),
        Field(
            "repair-time",
            "Repair time",
            "Days away for a repair, without the verification after it.",
            "duration",
            AMOUNT,
            "days",
            required=True,
            example="20",
        ),
        Field(
            "reject-share",
            "Share rejected",
            "The share of arrivals that fail their verification.",
            "share",
            SHARE,
            required=True,
            example="0.2",
        ),
        Field(
            "failure-share",
            "Share failed in service",
            "Failures in service for each arrival.",
            "share",
            SHARE,
            required=True,
            example="0.1",
        ),
        Field(
            "allowed-time",
            "Allowed outage",
            "Mean days for which an arrival may leave its place empty.",
            "duration",
            AMOUNT,
            "days",
            required=True,
            example="2",
        ),
        Field(
            "swap-time",
            "Swap time",
            "Days that it takes to put a spare in place.",
            "duration",
            AMOUNT,
            "days",
            default="0",
        ),
    ),
    *grouped(
        "Strategy and targets",
        Field(
            "strategy",
            "Strategy",
            "Size this strategy alone, as the paper does, and choose none.",
            "integer",
            STRATEGY,
        ),
        Field(
            "spare-chance",
            "Chance of a spare",
            "The least chance of finding a spare, such as 95%.",
            "share",
            CHANCE,
        ),
        Field(
            "in-use", "Instruments in use", "How many instruments of the type are in use.", "integer", IN_USE
        ),
        Field(
            "period",
            "Verification period",
            "Days between verifications; with in-use, it gives the arrivals.",
            "duration",
            POSITIVE,
            "days",
        ),
        Field("finite", "Finite population", "Size for just the instruments in use (Engset).", "switch"),
    ),
    *grouped(
        "Money",
        Field("cost", "Cost", "The price of one spare.", "number", POSITIVE),
        Field("budget", "Budget", "Split this sum over the types, for the least outage.", "number", AMOUNT),
    ),
)

TABLES = (
    TableInput(
        "parameters",
        "Measured parameters",
        "A table of what must be measured: parameter, quantity, unit, low, high, error or relative_error.",
        """\
parameter,quantity,unit,low,high,error,relative_error,coldest,hottest,in_use
Supply rail,DC voltage,V,1,30,,0.5%,,,60
Battery string,DC voltage,V,1,30,,0.5%,,,25
Bias point,DC voltage,mV,10,900,1,,,,20
Mains,AC voltage,V,180,260,,1%,,,30
Mast feed,AC voltage,V,20,260,,2%,-30,45,12
Loop current,DC current,mA,4,20,0.05,,,,40
Reference clock,frequency,MHz,1,20,,0.0001%,,,18
Audio tone,frequency,Hz,20,20000,,0.1%,,,10
""",
    ),
    TableInput(
        "catalogue",
        "Catalogue of types",
        "A table of instrument types, a row for each range: type, cost, and columns as in the parameters.",
        """\
type,cost,quantity,unit,low,high,error,relative_error,coldest,hottest,period,verify_time,repair_time,reject_share,failure_share,allowed_time
Pocket meter,250,DC voltage,V,0,60,0.002,0.2%,0,40,365,7,20,0.25,0.15,2
Pocket meter,,AC voltage,V,1,600,,1%,0,40,,,,,,
Field meter,700,DC voltage,V,0,600,0.001,0.1%,-40,55,365,10,25,0.15,0.1,2
Field meter,,AC voltage,V,1,600,,0.5%,-40,55,,,,,,
Bench meter,1400,DC voltage,V,0,10,0.00005,0.005%,10,35,365,10,30,0.1,0.05,2
Bench meter,,DC voltage,V,0,1000,0.005,0.005%,10,35,,,,,,
Bench meter,,DC current,A,0,1,0.00001,0.05%,10,35,,,,,,
Bench meter,,frequency,kHz,0.01,300,,0.01%,10,35,,,,,,
Process meter,600,DC current,mA,0,24,0.01,0.02%,-10,50,365,7,20,0.2,0.1,2
Process meter,,DC voltage,V,0,1,0.0002,0.02%,-10,50,,,,,,
Counter,1100,frequency,MHz,0.00001,200,,0.00001%,0,40,730,14,30,0.1,0.1,3
""",
    ),
)
