"""Work times, from times that were measured with the waiting in them."""

from dataclasses import replace

import numpy as np

from astd_host.planning.shared.model.numerics import Floats
from astd_host.planning.shop.model.network import Workload, analyse_shop


def without_waiting(measured: Workload, fleet: int, maintenance_bays: int, repair_bays: int) -> Workload:
    """Return the workload whose work plus waits, with these bays, come to the times of `measured`."""
    from scipy.optimize import least_squares

    totals = np.array([measured.maintenance_time, measured.repair_time])

    def working(log_shares: Floats) -> Workload:
        maintenance, repair = np.where(totals, np.maximum(totals * np.exp(log_shares), 1e-15), 0).tolist()
        return replace(measured, maintenance_time=maintenance, repair_time=repair)

    def misfit(log_shares: Floats) -> Floats:
        shop = analyse_shop(working(log_shares), fleet, maintenance_bays, repair_bays)
        waits = np.array([shop.wait_maintenance, shop.wait_repair]) / np.where(totals, totals, 1)
        return np.asarray(np.log(np.exp(log_shares) + waits))

    # The measured times fix the throughput, and no bay can have done more than a day's work in a day.
    overload = np.array(measured.bays_asked(fleet)) / [maintenance_bays, repair_bays]
    most = -np.log(np.maximum(overload, 1))
    fitted = least_squares(misfit, most - 0.1, bounds=(most - 20, most), xtol=1e-12, max_nfev=60)
    return working(fitted.x)
