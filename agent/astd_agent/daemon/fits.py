"""Has each tracker's smoothing constants fitted in turn."""

import functools
import threading

from astd_agent.clock import Clock, Inbox
from astd_agent.fitting import FitError, fit_in_child
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_common.durations import MINUTE

# A fit takes seconds and some 150 MiB, in a child process; so one at a time, and seldom.
_FIT_EVERY = 10 * MINUTE
_FIT_TIMEOUT = 5 * MINUTE


class FitScheduler:
    def __init__(self, rack: RackMonitor, inbox: Inbox, clock: Clock) -> None:
        self._rack, self._inbox, self._clock = rack, inbox, clock
        self._fit_at = clock.steady() + _FIT_EVERY
        self._turn = 0

    def step(self) -> float:
        """Starts a fit if one is due. Returns the seconds until the next look."""
        steady = self._clock.steady()
        if steady >= self._fit_at:
            self._fit_at = steady + _FIT_EVERY
            self._start_fit()
        return self._fit_at - steady

    def _start_fit(self) -> None:
        members = self._rack.parameters()
        for _ in members:
            self._turn = (self._turn + 1) % len(members)
            asset, parameter = members[self._turn]
            if parameter.tracker and (request := parameter.tracker.fit_request()):
                threading.Thread(target=self._fit, args=(asset, parameter, request), daemon=True).start()
                return

    def _fit(self, asset: AssetMonitor, parameter: ParameterMonitor, request: bytes) -> None:
        try:
            result = fit_in_child(request, _FIT_TIMEOUT)
        except FitError as error:
            text = f"{asset.name}/{parameter.name} keeps its usual smoothing, as the fit failed: {error}"
            self._inbox.put(functools.partial(self._rack.event, "fit-failed", text))
        else:
            self._inbox.put(functools.partial(self._adopt, asset, parameter, result))

    def _adopt(self, asset: AssetMonitor, parameter: ParameterMonitor, result: bytes) -> None:
        is_in_use = self._rack.assets.get(asset.name) is asset
        if is_in_use and parameter.tracker and parameter.tracker.adopt_fit(result):
            self._rack.event("constants-fitted", f"{asset.name}/{parameter.name}")
            self._rack.note_change(asset)
