"""`astd priority`."""

from astd_host.cli.planner import planner_command
from astd_host.plans.priority import PRIORITY

priority = planner_command(
    PRIORITY,
    """Compare the rules for which unit of a group to prepare first, or rank the fleet's actual units.

    Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

    Example: every day a request needs 3 sound units out of 5, and there is time to prepare 4. Each unit
    fails unseen once in ten days.

    \b
      astd priority --units 5 --needed 3 --slots 4 \\
          --failure-rate 0.1 --interval 1
    """,
)
