"""Has each tracker's smoothing constants fitted in turn."""

import functools
from collections.abc import Callable

from astd_agent.clock import Clock, Inbox, Task
from astd_agent.daemon.runtime import Fit
from astd_agent.fitting import FitError
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.monitor.rack import RackMonitor
from astd_common.durations import MINUTE

# A fit takes seconds and some 150 MiB, in a child process; so one at a time, and seldom.
_FIT_EVERY = 10 * MINUTE
_FIT_TIMEOUT = 5 * MINUTE


class FitScheduler:
    def __init__(
        self, rack: RackMonitor, inbox: Inbox, clock: Clock, fit: Fit, in_background: Callable[[Task], None]
    ) -> None:
        self._rack = rack
        self._inbox = inbox
        self._clock = clock
        self._fit = fit
        self._in_background = in_background
        self._fit_at = clock.steady() + _FIT_EVERY
        self._turn = 0

    def step(self) -> float:
        """Start a fit if one is due, and return the seconds until the next look."""
        steady = self._clock.steady()
        if steady >= self._fit_at:
            self._fit_at = steady + _FIT_EVERY
            self._start_next()
        return self._fit_at - steady

    def _start_next(self) -> None:
        members = self._rack.parameters()
        for _ in members:
            self._turn = (self._turn + 1) % len(members)
            asset, parameter = members[self._turn]
            if parameter.tracker and (request := parameter.tracker.fit_request()):
                self._in_background(functools.partial(self._run, asset, parameter, request))
                return

    def _run(self, asset: AssetMonitor, parameter: ParameterMonitor, request: bytes) -> None:
        try:
            result = self._fit(request, _FIT_TIMEOUT)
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
