"""What a notice says of one alert: what, where, how bad, by when, and a link."""

from collections.abc import Sequence
from datetime import datetime
from urllib.parse import quote

from astd_common.wording import listed
from astd_host.fleet.alerts import AlertLine
from astd_host.fleet.status import deadline
from astd_host.fleet.wording import STATUS_WORDS, describe_deadline, describe_labels, label, minute, words
from astd_host.store import BROKER_LOST, RACK_SILENT, FleetState
from astd_host.store.sending.notices import AlertKey, NewsItem

# The status whose colour suits each outcome of a notice.
NOTICE_TONES = {"sent": "ok", "waiting": "stale", "failed": "failed"}
_LONGEST_MESSAGE = 500
# What has happened to one, and to several.
_HAPPENED = {
    "limit-reached": ("has failed", "assets have failed"),
    BROKER_LOST: ("has lost the broker", "hosts have lost the broker"),
    RACK_SILENT: ("is silent", "racks are silent"),
    "maintenance-due": ("needs maintenance", "assets need maintenance"),
    "out-of-limits": ("is out of limits", "assets are out of limits"),
    "no-reading": ("cannot be read", "assets cannot be read"),
    "overhaul-due": ("is due for its overhaul", "assets are due for their overhaul"),
}
_ENDED = {RACK_SILENT: "is reporting again", BROKER_LOST: "hears the broker again"}


class AlertWording:
    """Words each piece of news when it is found. `composing` makes notices of the pieces."""

    def __init__(self, dashboard_url: str, now: datetime) -> None:
        self._url = dashboard_url
        self._now = now

    def raised(
        self, key: AlertKey, line: AlertLine, gained: Sequence[str] = (), outlasts_repair: bool = False
    ) -> NewsItem:
        """Return the news of an alert that is new, has `gained` parameters, or has outlasted a repair."""
        alert, state = line
        about = ", ".join(filter(None, [state.type, describe_labels(state.labels)])) if state else ""
        lines = [f"{describe_alerts([key])} ({about})." if about else f"{describe_alerts([key])}."]
        if gained:
            lines.append(f"This now also concerns {listed(gained, most=5)}.")
        if outlasts_repair:
            lines.append("A maintenance was recorded, and the check after it finds this still so.")
        lines.append(_shortened(line.text))
        lines.append(f"Since {minute(alert.since)} UTC. {self._advice(line)}".strip())
        lines.append(link_to(key, self._url))
        return NewsItem(
            key=key, change="raised", since=alert.since.timestamp(), lines=lines, parameters=alert.parameters
        )

    def cleared(self, key: AlertKey, since: float, state: FleetState | None) -> NewsItem:
        """Return the news that an alert has ended, with the status that it leaves."""
        lines = [f"Its status is now: {STATUS_WORDS[state.reported_status]}."] if state else []
        return NewsItem(key=key, change="cleared", since=since, lines=lines)

    def _advice(self, line: AlertLine) -> str:
        """Return what to do about an alert, and by when."""
        if line.state and line.state.reported_status == "in-maintenance":
            return "It is in maintenance now."
        if line.alert.kind == "limit-reached":
            return "It needs repair now."
        if line.alert.kind == "out-of-limits":
            return "This is no failure yet, and clears by itself if the reading comes back."
        if line.alert.kind != "maintenance-due" or line.state is None:
            return ""
        safe = deadline(line.state)
        if safe and safe <= self._now:
            return "Service it at once."
        date = describe_deadline(safe, self._now)
        return f"Service it by {date}, its safe date." if date else "Service it at the next chance."


def describe_alerts(keys: Sequence[AlertKey]) -> str:
    """Return a heading for alerts of one kind, such as "hall/tx-1 has failed" or "3 assets have failed"."""
    kind = words(keys[0].kind).lower()
    of_one, of_several = _HAPPENED.get(keys[0].kind, (f'has the alert "{kind}"', f'alerts "{kind}"'))
    if len(keys) > 1:
        return f"{len(keys):,} {of_several}"
    return f"{subject_of(keys[0])} {of_one}"


def describe_end(key: AlertKey) -> str:
    """Return a heading for the end of an alert, such as "hall is reporting again"."""
    ending = _ENDED.get(key.kind, f"({words(key.kind).lower()})")
    return f"{subject_of(key)} {ending}"


def sentence_on_end(item: NewsItem) -> str:
    """Return the one line that tells of an alert that has ended."""
    key = item.key
    alert = f'{subject_of(key)}: the alert "{words(key.kind).lower()}"'
    if item.times_came_and_went:
        sentence = (
            f"{alert} came and went {describe_times(item.times_came_and_went)} before you could be told."
        )
    elif key.kind in _ENDED:
        sentence = f"{describe_end(key)}."
    else:
        sentence = f"{alert} has cleared."
    return " ".join([sentence, *item.lines])


def describe_times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def subject_of(key: AlertKey) -> str:
    """Return the name of what an alert is about."""
    return "The host" if key.kind == BROKER_LOST else label(key)


def link_to(key: AlertKey, dashboard_url: str) -> str:
    """Return the address of the page that shows an alert."""
    if key.asset:
        return f"{dashboard_url}/assets/{quote(key.agent)}/{quote(key.asset)}"
    return f"{dashboard_url}/alerts"


def _shortened(text: str) -> str:
    """Return a rack's message, cut after a whole word if it is very long."""
    if len(text) <= _LONGEST_MESSAGE:
        return text
    return text[:_LONGEST_MESSAGE].rsplit(" ", 1)[0] + " …"
