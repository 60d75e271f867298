"""What can be asked of a running agent, over MQTT or from the command line, and carrying it out."""

import functools
from collections.abc import Callable

import msgspec

from astd_agent.config.model import inputs_of
from astd_agent.daemon.checks import CheckScheduler
from astd_agent.daemon.peers import PeerSharing
from astd_agent.daemon.watching import Watcher
from astd_agent.monitor import dismissal
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.monitor.maintenance import maintain
from astd_agent.monitor.parameter import ParameterMonitor
from astd_agent.store.committer import Committer
from astd_common.errors import InputError
from astd_common.wire.messages import Acknowledge, CheckNow, Dismiss, Instruction, Maintained, Outcome, Peers
from astd_common.wording import counted, listed, percent
from astd_hw.reading import LARGEST_VALUE, Reading

# A typed reading this far, in level, from the last is more likely a slip of the hand than wear.
_DOUBTFUL_LEAP = 0.5


class TypedReading(msgspec.Struct, tag_field="command", tag="typed"):
    asset: str
    parameter: str
    value: float
    is_confirmed: bool


class StatusRequest(msgspec.Struct, tag_field="command", tag="report"):
    """Asks only that all be committed, so that the answer and the database are up to date."""

    # Waits for the check that this asset has coming, if any.
    asset: str | None = None


class SettleOrigin(msgspec.Struct, tag_field="command", tag="settle-origin"):
    """Answers the alert `copied-database`: keep what the database holds, or start afresh."""

    keep: bool


Request = Instruction | TypedReading | StatusRequest | SettleOrigin
Done = Callable[[Outcome, str], None]


class Requests:
    def __init__(
        self, committer: Committer, checks: CheckScheduler, watcher: Watcher, peers: PeerSharing
    ) -> None:
        # Set once the agent is to be closed, so that its database can be set aside.
        self.starts_afresh = False
        self._committer = committer
        self._rack = committer.rack
        self._checks = checks
        self._peers = peers
        self._watcher = watcher

    def carry_out(self, request: Request, done: Done) -> None:
        """Do what is asked, and call `done` before the commit that holds the outcome. Raises InputError."""
        match request:
            case CheckNow():
                self._check(request, done)
            case Maintained():
                done("done", self._maintain(request))
            case Acknowledge():
                done("done", self._acknowledge(request))
            case Dismiss():
                self._dismiss(request, done)
            case Peers():
                self._peers.take_from_fleet(request)
                done("done", f"took {len(request.histories)} histories")
            case TypedReading():
                self._record(request, done)
            case SettleOrigin():
                self._settle_origin(request, done)
            case StatusRequest():
                self._committer.refresh_all()
                self._checks.after_checks(request.asset, lambda: done("done", ""))
            case _:
                raise InputError("this rack cannot carry out that command yet")

    def _check(self, request: CheckNow, done: Done) -> None:
        assets = [self._rack.named(request.asset)] if request.asset else list(self._rack.assets.values())
        unchecked = {asset.name for asset in assets}

        def checked(name: str) -> None:
            unchecked.remove(name)
            if not unchecked:
                self._committer.refresh_all()
                done("done", f"{name} is {assets[0].status}" if request.asset else "checked every asset")

        for asset in assets:
            self._check_whole(asset, "request", functools.partial(checked, asset.name))

    def _check_whole(self, asset: AssetMonitor, cause: str, *then: Callable[[], None]) -> None:
        asset.trust_next_check()
        self._checks.check_now(asset.name, cause, asset.parameters, then)

    def _dismiss(self, request: Dismiss, done: Done) -> None:
        def checked() -> None:
            try:
                # The configuration may have been reloaded meanwhile.
                asset = self._rack.named(request.asset)
                outcome = dismissal.dismiss(asset, self._rack.time.now, request)
            except InputError as error:
                done("refused", str(error))
            else:
                self._checks.take(asset, {}, "dismissal")
                done("done", outcome)

        dismissal.require_alarm(self._rack.named(request.asset), request)
        self._check_whole(self._rack.named(request.asset), "request", checked)

    def _maintain(self, work: Maintained) -> str:
        asset = self._rack.named(work.asset)
        record = maintain(asset, self._rack.time.now, work)
        self._checks.restart(asset.name)
        self._watcher.skip_those_in_maintenance()
        if work.begin:
            return f"{asset.name} is in maintenance, and is not read until its end is recorded"
        self._peers.share(asset.config.type)
        self._check_whole(asset, "maintenance")
        chances = [
            f"{percent(chance, 2)} for {name}"
            for name, chance in record.failure_probability.items()
            if chance
        ]
        risk = (
            f". By its forecast, the chance of a failure by this age was {listed(chances, 5)}"
            if chances
            else ""
        )
        return f"{asset.name}: the maintenance is recorded{risk}"

    def _acknowledge(self, request: Acknowledge) -> str:
        alerts = self._rack.named(request.asset).alerts if request.asset else self._rack.alerts
        count = alerts.acknowledge(self._rack.time.now, request)
        return f"acknowledged {counted(count, 'alert')}"

    def _settle_origin(self, request: SettleOrigin, done: Done) -> None:
        origin = self._committer.log.origin
        if origin is None:
            raise InputError("this database did not come from another rack, so there is nothing to decide")
        if request.keep:
            self._committer.keep_copy()
            self._rack.event("database-kept", f"it came from {origin.agent}")
            for asset in self._rack.assets.values():
                self._check_whole(asset, "request")
            done("done", f"the history of {origin.agent} is now that of {self._rack.config.id}")
        else:
            self.starts_afresh = True
            done(
                "done",
                f"the database of {origin.agent} is set aside, and {self._rack.config.id} starts afresh",
            )

    def _record(self, typed: TypedReading, done: Done) -> None:
        asset = self._rack.named(typed.asset)
        (parameter,) = asset.named([typed.parameter])
        if asset.memory.in_maintenance:
            raise InputError(
                f"{asset.name} is in maintenance; record its end with `astd-agent maintained` first"
            )
        if not parameter.config.is_manual:
            raise InputError(
                f"{parameter.name} is read from {parameter.config.instrument or 'a formula'}; "
                "to type its readings in, "
                'give it an instrument with protocol = "manual"'
            )
        source = parameter.config.source
        value = source.scaled(typed.value)
        if not abs(value) < LARGEST_VALUE:
            raise InputError(f"{value:g} is too large to be a reading; check the number")
        if not typed.is_confirmed:
            _refuse_slip(parameter, value)
        key = parameter.config.key
        quantities = self._rack.config.quantities
        # The formulas that use it have a new value too.
        names = [
            name
            for name, it in asset.config.parameters.items()
            if key in inputs_of([it.key], quantities, to_judge=False)
        ]
        recorded = f"{asset.name}: {parameter.name} is recorded as {value:.15g} {source.unit}".strip()
        then = [lambda: done("done", recorded)]
        self._checks.check_now(asset.name, "reading by hand", names, then, {key: Reading(value)})


def _refuse_slip(parameter: ParameterMonitor, value: float) -> None:
    """Raise InputError for a typed value that is far from the last reading, or else from nominal."""
    scale = parameter.baseline.scale
    if scale is None:
        return
    known = "last reading"
    last = parameter.memory.judged
    leap = _DOUBTFUL_LEAP
    if last is None or parameter.memory.first_value is None:
        known = "nominal value"
        last = scale.nominal
        leap *= 2
    if parameter.baseline.apart(value, last) > leap:
        raise InputError(
            f"{value:.15g} is far from the {known}, {last:.15g}, and was not recorded; "
            "check the number and its unit, and add --yes if it is right"
        )
