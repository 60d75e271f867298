"""What is wrong with a rack itself: its link, clock, storage, backlog and instruments."""

from collections.abc import Sequence
from datetime import datetime

from astd_common.durations import HOUR, describe_duration
from astd_common.wording import counted, relative_time
from astd_host.fleet.wording import day
from astd_host.store import AgentView, Store

NO_COLLECTOR = "No collector is running, so nothing new arrives."
# A collector notes itself every 10 s.
_COLLECTOR_PATIENCE_SECONDS = 35
# A smaller error spoils no date, and may be only the delay of a busy link.
_CLOCK_TOLERANCE = HOUR / 2


def is_collecting(store: Store) -> bool:
    """Return whether a collector is running."""
    heard = store.commands.collector_heard()
    return heard is not None and (store.now() - heard).total_seconds() < _COLLECTOR_PATIENCE_SECONDS


def describe_age(rack: AgentView, now: datetime) -> str:
    """Return a mark such as "as last reported 3 hours ago" for a rack that is not online."""
    if rack.status == "online" or rack.report is None:
        return ""
    return f"as last reported {relative_time(rack.heard, now)}" if rack.heard else "as last reported"


def rack_troubles(rack: AgentView, now: datetime) -> list[str]:
    """Return a line for each thing that is wrong with a rack, by its last heartbeat."""
    troubles = [f"{counted(rack.missing, 'record')} still to be fetched again"] if rack.missing else []
    report = rack.report
    if report is None:
        return troubles
    troubles += [
        f"{part}: {word}"
        for part, word in (("clock", report.clock), ("storage", report.storage))
        if word != "ok"
    ]
    if abs(rack.clock_ahead) > _CLOCK_TOLERANCE and report.clock == "ok":
        direction = "ahead" if rack.clock_ahead > 0 else "behind"
        troubles.append(f"clock: {describe_duration(abs(rack.clock_ahead))} {direction}")
    if report.thinned_before_delivery:
        troubles.append(f"{counted(report.thinned_before_delivery, 'reading')} thinned before delivery")
    for name, instrument in report.instruments.items():
        if not instrument.ok:
            troubles.append(f"{name}: {instrument.detail or 'does not answer'}")
        if instrument.calibration_due and instrument.calibration_due <= now:
            troubles.append(f"{name}: calibration ran out on {day(instrument.calibration_due)}")
    return troubles + [alert.message for alert in report.alerts]


def racks_headline(racks: Sequence[tuple[AgentView, list[str]]]) -> str:
    """Return how many racks are online and how many have troubles, from each rack and its troubles."""
    if not racks:
        return "No rack has reported yet"
    online = [troubles for rack, troubles in racks if rack.status == "online"]
    troubled = sum(map(bool, online))
    share = f"{len(online):,} of {counted(len(racks), 'rack')} {'is' if len(online) == 1 else 'are'} online"
    return share + (f", {troubled:,} with something to look at" if troubled else "")
