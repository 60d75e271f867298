"""`astd repair`, and its page."""

from astd_host.planning.repair.inputs import FIELDS, PAST_TIMES
from astd_host.planning.repair.report import TITLE, plan_repair
from astd_host.planning.shared.planner import Planner

_HELP = """\
Split the repair of a unit with many defects between inspection and diagnosis with instruments.

Give the inputs as flags or in FILE. Bare times are minutes; 90s and 2h are read too.

Example: a crew of 4 faces 50 defects among 1000 elements. The first defect is seen in a minute, and
each round takes 1.3 times the last. A check takes a minute and a fix 3.

\b
  astd repair --elements 1000 --defects 50 --crew 4 \\
      --check-reliability 0.99 --instrument-reliability 0.95 \\
      --first-defect-time 1 --growth 1.3 --check-time 1 --fix-time 3
"""

PLANNER = Planner(
    "repair",
    TITLE,
    "How many defects should the crew find by eye before it turns to instruments?",
    _HELP,
    FIELDS,
    plan_repair,
    (PAST_TIMES,),
)
