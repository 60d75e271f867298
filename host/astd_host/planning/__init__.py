"""The planners' mathematics: no input, no output and no clock. Each docs page names its functions."""

from astd_host.planning.budget import Purchase, split_budget
from astd_host.planning.cover import cheapest_cover, greedy_cover
from astd_host.planning.fund import Demand, compare_strategies, size_fund
from astd_host.planning.preparation import Group
from astd_host.planning.priority import compare_rules
from astd_host.planning.repair import RepairJob, best_split, repair_curve
from astd_host.planning.shop import Workload, analyse_shop
from astd_host.planning.shop_simulation import simulate_shop
from astd_host.planning.shop_sizing import BayChoice, Target, cheapest_bays, largest_fleet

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
