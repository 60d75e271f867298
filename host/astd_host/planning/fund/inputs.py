"""The inputs of the exchange fund."""

from astd_host.planning.fund.model.strategies import IN_USE, SPARES, STRATEGY
from astd_host.planning.shared.fields import (
    RATE,
    InputField,
    TableInput,
    chance_field,
    days_field,
    grouped,
    period_field,
    share_field,
)
from astd_host.planning.shared.model.bounds import AMOUNT, POSITIVE

FIELDS = (
    *grouped(
        "Instruments",
        InputField(
            "arrivals", "Arrivals", "Instruments sent for calibration a day.", AMOUNT, RATE, example="2"
        ),
        days_field(
            "verify-time",
            "Calibration time",
            "Days away for a calibration, waiting included.",
            example="10",
            former_label="Verification time",
        ),
        days_field(
            "repair-time",
            "Repair time",
            "Days away for a repair, without the calibration after it.",
            example="20",
        ),
        share_field(
            "reject-share", "Share rejected", "The share that fail their calibration.", example="0.2"
        ),
        share_field(
            "failure-share",
            "Share failed in service",
            "Failures in service for each calibration.",
            example="0.1",
        ),
        days_field(
            "allowed-time",
            "Allowed outage",
            "Days without an instrument that you accept for each one sent, on average.",
            example="2",
        ),
        days_field("swap-time", "Swap time", "Days that it takes to put a spare in place.", default="0"),
    ),
    *grouped(
        "From the number in use",
        InputField("in-use", "Instruments in use", "How many instruments of the type are in use.", IN_USE),
        period_field(
            "period",
            "Calibration period",
            "Days between calibrations. With the number in use, it replaces the arrivals.",
            former_label="Verification period",
        ),
        period_field(
            "mtbf",
            "Time between failures",
            "Mean running time between failures, in days or like 20000h. It replaces the share failed in "
            "service.",
        ),
        chance_field(
            "use-share",
            "Share of time running",
            "With a time between failures, the share of time that one runs; all, unless given.",
        ),
        InputField(
            "finite",
            "Small stock",
            "Count on fewer arrivals while places stand empty. It needs the number in use.",
            former_label="Finite population",
        ),
    ),
    *grouped(
        "Strategy and targets",
        InputField(
            "strategy",
            "Strategy",
            "Size this strategy, 1 to 7, counting only the outage that its spares can shorten.",
            STRATEGY,
        ),
        chance_field(
            "spare-chance", "Chance of a spare", "The least chance of finding a spare, such as 95%."
        ),
        InputField("spares", "Spares on hand", "Show what a fund of this size achieves.", SPARES),
    ),
    *grouped(
        "Money",
        InputField("cost", "Cost", "The price of one spare.", POSITIVE),
        InputField("budget", "Budget", "Split this sum over the types, for the least outage.", AMOUNT),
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
