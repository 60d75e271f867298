"""What can be asked of a running agent, over MQTT or from the command line, and who carries it out."""

import functools

import msgspec

from astd_agent.daemon.checks import CheckScheduler
from astd_agent.daemon.entries import Done, EntryDesk
from astd_agent.daemon.peers import PeerSharing
from astd_agent.daemon.watching import Watcher
from astd_agent.monitor import pauses
from astd_agent.monitor.asset import AssetMonitor
from astd_agent.store.committer import Committer
from astd_common.errors import InputError
from astd_common.wire.messages import (
    Acknowledge,
    CheckNow,
    Dismiss,
    Instruction,
    Learn,
    Maintained,
    NameUnit,
    NoteWork,
    Pause,
    Peers,
    RecogniseUnit,
    RecordReading,
    Resume,
    Undo,
    to_time,
)
from astd_common.wording import counted, listed


class StatusRequest(msgspec.Struct, tag_field="command", tag="report"):
    """Asks only that all be committed, so that the answer and the database are up to date."""

    # Waits for the check that this asset has coming, if any.
    asset: str | None = None


class SettleOrigin(msgspec.Struct, tag_field="command", tag="settle-origin"):
    """Answers the alert `copied-database`: keep what the database holds, or start afresh."""

    keep: bool


Request = Instruction | StatusRequest | SettleOrigin


class Requests:
    def __init__(
        self,
        committer: Committer,
        checks: CheckScheduler,
        watcher: Watcher,
        peers: PeerSharing,
        entries: EntryDesk,
    ) -> None:
        # Set once the agent is to be closed, so that its database can be set aside.
        self.starts_afresh = False
        self._committer = committer
        self._rack = committer.rack
        self._checks = checks
        self._watcher = watcher
        self._peers = peers
        self._entries = entries

    def carry_out(self, request: Request, done: Done) -> None:
        """Do what is asked, and call `done` before the commit that holds the outcome. Raises InputError."""
        entries = self._entries
        match request:
            case CheckNow():
                self._check(request, done)
            case Acknowledge():
                done("done", self._acknowledge(request))
            case Pause():
                done("done", self._pause(request))
            case Resume():
                done("done", self._resume(request))
            case Maintained():
                done("done", entries.maintain(self._asset(request.asset), request))
            case NoteWork():
                done("done", entries.note_work(self._asset(request.asset), request))
            case NameUnit():
                done("done", entries.name_unit(self._asset(request.asset), request))
            case RecogniseUnit():
                done("done", entries.recognise_unit(self._asset(request.asset), request))
            case Undo():
                done("done", entries.undo(self._asset(request.asset), request))
            case Dismiss():
                entries.dismiss(self._asset(request.asset), request, done)
            case RecordReading():
                entries.record(self._asset(request.asset), request, done)
            case Learn():
                entries.learn(self._asset(request.asset), request, done)
            case Peers():
                self._peers.take_from_fleet(request)
                done("done", f"took {len(request.histories)} histories")
            case SettleOrigin():
                done("done", self._settle_origin(request))
            case StatusRequest():
                self._committer.refresh_all()
                self._checks.after_checks(request.asset, lambda: done("done", ""))

    def _asset(self, name: str) -> AssetMonitor:
        """Return the asset as it stands now: a pause may have run out while no agent ran."""
        asset = self._rack.named(name)
        asset.review(self._rack.time.now)
        return asset

    def _one_or_all(self, name: str | None) -> list[AssetMonitor]:
        return [self._asset(each) for each in ([name] if name else self._rack.assets)]

    def _check(self, request: CheckNow, done: Done) -> None:
        assets = self._one_or_all(request.asset)
        unchecked = {asset.name for asset in assets}

        def checked(name: str) -> None:
            unchecked.remove(name)
            if not unchecked:
                self._committer.refresh_all()
                done("done", f"{name} is {assets[0].status}" if request.asset else "checked every asset")

        for asset in assets:
            self._checks.check_whole(asset, "request", functools.partial(checked, asset.name))

    def _acknowledge(self, request: Acknowledge) -> str:
        alerts = self._rack.named(request.asset).alerts if request.asset else self._rack.alerts
        count = alerts.acknowledge(self._rack.time.now, request)
        return f"acknowledged {counted(count, 'alert')}"

    def _pause(self, request: Pause) -> str:
        now = self._rack.time.now
        until = pauses.end_of(now, request)
        for asset in self._one_or_all(request.asset):
            pauses.pause(asset, now, until, request)
            self._checks.restart(asset.name)
        self._checks.review_deadlines()
        return f"{request.asset or 'every asset'} is paused until {to_time(until):%Y-%m-%d %H:%M} UTC"

    def _resume(self, request: Resume) -> str:
        assets = [asset for asset in self._one_or_all(request.asset) if request.asset or asset.memory.pause]
        if not assets:
            raise InputError(f"no asset of {self._rack.config.id} is paused")
        for asset in assets:
            pauses.resume(asset, self._rack.time.now, request)
            self._checks.restart(asset.name)
            self._checks.check_whole(asset, "resumed")
        self._watcher.skip_those_in_maintenance()
        return (
            f"watching has resumed for {listed((asset.name for asset in assets), 5)}, with the wear as it was"
        )

    def _settle_origin(self, request: SettleOrigin) -> str:
        origin = self._committer.log.origin
        if origin is None:
            raise InputError("this database did not come from another rack, so there is nothing to decide")
        if not request.keep:
            self.starts_afresh = True
            return f"the database of {origin.agent} is set aside, and {self._rack.config.id} starts afresh"
        self._committer.keep_copy()
        self._rack.event("database-kept", f"it came from {origin.agent}")
        for asset in self._rack.assets.values():
            self._checks.check_whole(asset, "request")
        return f"the history of {origin.agent} is now that of {self._rack.config.id}"
