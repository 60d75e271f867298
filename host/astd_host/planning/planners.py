"""Every planner, by the name of its command."""

from importlib import import_module

from astd_host.planner_list import PLANNER_LIST
from astd_host.planning.shared.planner import Planner

PLANNERS: dict[str, Planner] = {
    name: import_module(f"astd_host.planning.{folder}.planner").PLANNER for name, folder, _ in PLANNER_LIST
}
