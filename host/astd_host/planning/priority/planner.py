"""`astd priority`, and its page."""

from astd_common.wording import listed
from astd_host.planning.priority.estimate import estimate_priority
from astd_host.planning.priority.inputs import FIELDS, with_slots
from astd_host.planning.priority.ranking import plan_ranking
from astd_host.planning.priority.report import REQUIRED, TITLE, plan_rules
from astd_host.planning.shared.inputs import Inputs
from astd_host.planning.shared.planner import Planner
from astd_host.planning.shared.results import PlanResult, joined

_HELP = """\
Compare the rules for which unit of a group to prepare first, or rank the fleet's actual units.

Give the inputs as flags or in FILE. Bare times are days; 6h and 2w are read too.

Example: every day a request needs 3 sound units out of 5, and there is time to prepare 4. Each unit
fails unseen once in ten days.

\b
  astd priority --units 5 --needed 3 --slots 4 \\
      --failure-rate 0.1 --interval 1
"""


def _plan(inputs: Inputs) -> PlanResult:
    inputs = with_slots(inputs)
    if inputs["sound_chances"] and "units" not in inputs.given:
        inputs = inputs.having(units=len(inputs["sound_chances"]))
    if not (inputs.estimates and inputs.estimates.units):
        return plan_rules(inputs)
    ranking = plan_ranking(inputs, inputs.estimates.units)
    lacking = inputs.lacking(REQUIRED)
    if not lacking:
        return joined(TITLE, [ranking, plan_rules(inputs)])
    wanted = []
    for field in lacking:
        reason = inputs.estimates.unknown.get(field.name)
        wanted.append(f"{inputs.names[field.name]} ({reason})" if reason else inputs.names[field.name])
    return joined(TITLE, [ranking], [f"To compare the three fixed rules as well, give {listed(wanted)}."])


PLANNER = Planner(
    "priority",
    TITLE,
    "When a request needs some sound units of a group, which should be prepared first?",
    _HELP,
    FIELDS,
    _plan,
    estimate=estimate_priority,
)
