"""Turns a file of past readings into `learn` commands, for `astd learn`, the dashboard and the kit."""

from astd_agent.learning.lessons import Lesson
from astd_agent.learning.options import LearnOptions
from astd_agent.learning.plan import LearnPlan, plan_learning
from astd_agent.learning.slots import Slot

__all__ = ["LearnOptions", "LearnPlan", "Lesson", "Slot", "plan_learning"]
