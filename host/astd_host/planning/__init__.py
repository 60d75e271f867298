"""The planners, a folder each. The names here are their public mathematics, from each folder's `model`."""

from astd_host.planning.fund.model.budget import Purchase, split_budget
from astd_host.planning.fund.model.cover import cheapest_cover, greedy_cover
from astd_host.planning.fund.model.strategies import Demand, compare_strategies, size_fund
from astd_host.planning.priority.model.group import Group
from astd_host.planning.priority.model.rules import compare_rules
from astd_host.planning.repair.model import RepairJob, best_split, repair_curve
from astd_host.planning.shop.model.network import Workload, analyse_shop
from astd_host.planning.shop.model.simulation import simulate_shop
from astd_host.planning.shop.model.sizing import BayChoice, Target, cheapest_bays, largest_fleet

__all__ = [
    "BayChoice",
    "Demand",
    "Group",
    "Purchase",
    "RepairJob",
    "Target",
    "Workload",
    "analyse_shop",
    "best_split",
    "cheapest_bays",
    "cheapest_cover",
    "compare_rules",
    "compare_strategies",
    "greedy_cover",
    "largest_fleet",
    "repair_curve",
    "simulate_shop",
    "size_fund",
    "split_budget",
]
