"""Every planner, by the name of its command."""

from astd_host.plans.fund import FUND
from astd_host.plans.priority import PRIORITY
from astd_host.plans.queue import QUEUE
from astd_host.plans.repair import REPAIR

PLANNERS = {planner.name: planner for planner in (FUND, QUEUE, PRIORITY, REPAIR)}
