"""What can be asked of a running agent, over MQTT or from the command line, and carrying it out."""

import functools
from collections.abc import Callable

import msgspec

from astd_agent.daemon.checks import CheckScheduler
from astd_agent.daemon.peers import PeerSharing
from astd_agent.store.committer import Committer
from astd_common.errors import InputError
from astd_common.wire.messages import Acknowledge, CheckNow, Dismiss, Instruction, Maintained, Outcome, Peers
from astd_hw.reading import LARGEST_VALUE, Reading

# A typed reading this far, in level, from the last is more likely a slip of the hand than wear.
_DOUBTFUL_LEAP = 0.5


class TypedReading(msgspec.Struct, tag_field="command", tag="record"):
    asset: str
    parameter: str
    value: float
    is_confirmed: bool


class StatusRequest(msgspec.Struct, tag_field="command", tag="report"):
    """Asks only that all be committed, so that the answer and the database are up to date."""

    # Waits for the check that this asset has coming, if any.
    asset: str | None = None


Request = Instruction | TypedReading | StatusRequest
Done = Callable[[Outcome, str], None]


class Requests:
    def __init__(self, committer: Committer, checks: CheckScheduler, peers: PeerSharing) -> None:
        self._committer, self._rack, self._checks, self._peers = committer, committer.rack, checks, peers

    def carry_out(self, request: Request, done: Done) -> None:
        """Calls `done` with a sentence, before the commit that holds the outcome. Raises InputError."""
        match request:
            case CheckNow():
                self._check(request, done)
            case Maintained():
                done("done", self._maintain(request))
            case Acknowledge():
                done("done", self._acknowledge(request))
            case Dismiss():
                raise InputError("this agent cannot dismiss an alarm; upgrade it")
            case Peers():
                self._peers.take_from_fleet(request)
                done("done", f"took {len(request.histories)} histories")
            case TypedReading():
                done("done", self._record(request))
            case StatusRequest():
                self._committer.refresh_all()
                self._checks.after_checks(request.asset, lambda: done("done", ""))

    def _check(self, request: CheckNow, done: Done) -> None:
        assets = [self._rack.named(request.asset)] if request.asset else list(self._rack.assets.values())
        unchecked = {asset.name for asset in assets}

        def checked(name: str) -> None:
            unchecked.remove(name)
            if not unchecked:
                self._committer.refresh_all()
                done(
                    "done",
                    f"{assets[0].name} is {assets[0].status}" if request.asset else "checked every asset",
                )

        for asset in assets:
            self._checks.check_now(asset.name, "request", functools.partial(checked, asset.name))

    def _maintain(self, work: Maintained) -> str:
        asset = self._rack.named(work.asset)
        asset.maintain(self._rack.time.now, work)
        self._checks.restart(asset.name)
        if work.begin:
            return f"{asset.name} is in maintenance, and is not read until its end is recorded"
        self._peers.share(asset.config.type)
        self._checks.check_now(asset.name, "maintenance")
        return f"{asset.name}: the maintenance is recorded"

    def _acknowledge(self, request: Acknowledge) -> str:
        alerts = self._rack.named(request.asset).alerts if request.asset else self._rack.alerts
        count = alerts.acknowledge(request.kind, self._rack.time.now, request.by, request.note)
        if not count:
            raise InputError(f"{request.asset or self._rack.config.id} has no such open alert")
        return f"acknowledged {count} alert{'s' * (count > 1)}"

    def _record(self, typed: TypedReading) -> str:
        asset = self._rack.named(typed.asset)
        (parameter,) = asset.named([typed.parameter])
        if asset.memory.in_maintenance:
            raise InputError(
                f"{asset.name} is in maintenance; record its end with `astd-agent maintained` first"
            )
        if not parameter.config.is_manual:
            raise InputError(
                f"{parameter.name} is read from {parameter.config.keys.instrument}; to type its readings in, "
                'give it an instrument with protocol = "manual"'
            )
        source, scale, path = parameter.config.source, parameter.scale, parameter.memory.path
        value = source.scaled(typed.value)
        if not abs(value) < LARGEST_VALUE:
            raise InputError(f"{value:g} is too large to be a reading; check the number")
        if scale and not typed.is_confirmed:
            last = path[-1][1] if path else scale.nominal
            if abs(value - last) > _DOUBTFUL_LEAP * min(map(abs, scale.spans)) * (1 if path else 2):
                raise InputError(
                    f"{value:g} is far from the {'last reading' if path else 'nominal value'}, {last:g}, and "
                    "was not recorded; check the number and its unit, and add --yes if it is right"
                )
        self._checks.take(asset, {parameter.name: Reading(value)}, "reading by hand")
        return f"{asset.name}: {parameter.name} is recorded as {value:g} {source.unit or ''}".strip()
