"""`astd fund`."""

from astd_host.cli.planner import planner_command
from astd_host.plans.fund import FUND

fund = planner_command(
    FUND,
    """Size the exchange fund: the spare instruments that stand in for those away at verification or repair.

    Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

    Example: two meters a day come for a verification of 10 days. One in five is rejected and one in ten
    has failed in service, and a repair takes 20 days. A place may stand empty for 2 days on average.

    \b
      astd fund --arrivals 2 --verify-time 10 --repair-time 20 \\
          --reject-share 0.2 --failure-share 0.1 --allowed-time 2

    To choose the types of instrument as well, and split a budget over them:

    \b
      astd fund --sample-parameters parameters.csv
      astd fund --sample-catalogue catalogue.csv
      astd fund --parameters parameters.csv --catalogue catalogue.csv \\
          --budget 9000
    """,
)
