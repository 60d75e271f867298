"""`astd queue`, and its page."""

from astd_host.planning.shared.planner import Planner
from astd_host.planning.shop.estimate import estimate_shop
from astd_host.planning.shop.inputs import FIELDS
from astd_host.planning.shop.report import TITLE, plan_shop

_HELP = """\
Analyse a maintenance and repair shop, or find the cheapest bays for a target.

Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

Example: 120 units are maintained every 90 days, and break down every 400. Maintenance takes a day and
finds a hidden failure in 15 % of them; a repair takes 4 days. How do 2 and 3 bays cope?

\b
  astd queue --fleet 120 --period 90 --mtbf 400 --hidden-share 0.15 \\
      --maintenance-time 1 --repair-time 4 \\
      --maintenance-bays 2 --repair-bays 3

Add --target-turnaround 4 for the cheapest bays and the largest fleet that meet it. With a target, the
bays or the fleet may be left out.
"""

PLANNER = Planner(
    "queue",
    TITLE,
    "How long does a unit stay in the shop, and how many bays does the fleet need?",
    _HELP,
    FIELDS,
    plan_shop,
    estimate=estimate_shop,
)
