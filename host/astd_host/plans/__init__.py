"""The planners as their users meet them: inputs declared once, and results as JSON and as reports."""

from astd_host.plans.fund import FUND
from astd_host.plans.priority import PRIORITY
from astd_host.plans.queue import QUEUE
from astd_host.plans.repair import REPAIR

PLANNERS = {planner.name: planner for planner in (FUND, QUEUE, PRIORITY, REPAIR)}
