"""The text of notices: what, where, how bad, by when, and a link."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from urllib.parse import quote

from astd_common.textsafe import printable
from astd_common.wording import counted, listed
from astd_host.fleet.alerts import AlertLine
from astd_host.fleet.due import Job
from astd_host.fleet.status import deadline
from astd_host.fleet.wording import (
    STATUS_WORDS,
    day,
    describe_deadline,
    describe_labels,
    label,
    minute,
    words,
)
from astd_host.notices.news import News
from astd_host.store import BROKER_LOST, RACK_SILENT, AlertKey, FleetState, Notice
from astd_host.store.views import Severity

NOTICE_TONES = {"sent": "ok", "waiting": "stale", "failed": "failed"}
# More would not be read, and would not fit a chat message. The rest is named, and left to the page.
_MOST_IN_FULL = 10
_MOST_NAMED = 100
_LONGEST_MESSAGE = 500
# Worst first: of one, and of several.
_HAPPENED = {
    "limit-reached": ("has failed", "assets have failed"),
    BROKER_LOST: ("has lost the broker", ""),
    RACK_SILENT: ("is silent", "racks are silent"),
    "maintenance-due": ("needs maintenance", "assets need maintenance"),
    "out-of-limits": ("is out of limits", "assets are out of limits"),
    "no-reading": ("cannot be read", "assets cannot be read"),
    "overhaul-due": ("is due for its overhaul", "assets are due for their overhaul"),
}
_ENDED = {RACK_SILENT: "is reporting again", BROKER_LOST: "hears the broker again"}


class NoticeWriter:
    def __init__(self, dashboard_url: str, now: datetime) -> None:
        self._url, self._now = dashboard_url.rstrip("/"), now

    def notices(self, news: News) -> list[Notice]:
        found = [self._of_cleared(news.cleared)] if news.cleared else []
        found += [self._of_alerts(news.raised, "")] if news.raised else []
        return found + ([self._of_alerts(news.reminders, "Reminder: ")] if news.reminders else [])

    def digest(self, jobs: Sequence[Job], caveats: Sequence[str], span: str) -> Notice:
        lines = []
        for job in jobs[:_MOST_NAMED]:
            safe, why = job.describe_safe(self._now)
            when = "now" if job.due_now else f"about {day(job.due)}"
            when += f", safe until {safe}" if safe and job.deadline and job.deadline > self._now else ""
            lines.append(f"{job.label}: {job.kind} {when}{f' ({why})' if why else ''}; {job.why}.")
        lines += [f"And {len(jobs) - _MOST_NAMED:,} more."] * (len(jobs) > _MOST_NAMED)
        title = f"Weekly digest: {counted(len(jobs), 'job') if jobs else 'no work'} due within {span}"
        blocks = [lines or ["Nothing is due."], list(dict.fromkeys(caveats)), [f"{self._url}/due"]]
        return _notice(title, filter(None, blocks), "info")

    def _of_alerts(self, lines: Sequence[AlertLine], prefix: str) -> Notice:
        rank = {kind: at for at, kind in enumerate(_HAPPENED)}
        by_kind: dict[str, list[AlertLine]] = {}
        for line in sorted(lines, key=lambda line: (rank.get(line.alert.kind, len(rank)), label(line.alert))):
            by_kind.setdefault(line.alert.kind, []).append(line)
        blocks = [["Nobody has acknowledged this yet."]] if prefix else []
        for kind, alike in by_kind.items():
            # Of many silent racks there is nothing to say but their names.
            most = 0 if kind == RACK_SILENT and len(alike) > 1 else max(_MOST_IN_FULL - len(blocks), 0)
            blocks += map(self._in_full, alike[:most])
            if rest := alike[most:]:
                names = listed((label(line.alert) for line in rest), _MOST_NAMED)
                since = minute(min(line.alert.since for line in rest))
                blocks.append([f"{words(kind)}, since {since} UTC: {names}.", f"{self._url}/alerts"])
        title = listed((_what(alike) for alike in by_kind.values()), most=3)
        return _notice(prefix + title, blocks, "failure" if "limit-reached" in by_kind else "warning")

    def _in_full(self, line: AlertLine) -> list[str]:
        alert, state = line
        about = ", ".join(filter(None, [state.type, describe_labels(state.labels)])) if state else ""
        return [
            _what([line]) + (f" ({about})." if about else "."),
            line.text[:_LONGEST_MESSAGE],
            f"Since {minute(alert.since)} UTC. {self._by_when(line)}".strip(),
            self._link(alert.agent, alert.asset),
        ]

    def _by_when(self, line: AlertLine) -> str:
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

    def _of_cleared(self, cleared: Sequence[tuple[AlertKey, FleetState | None]]) -> Notice:
        lines = []
        for key, state in cleared[:_MOST_NAMED]:
            if key.kind in _ENDED:
                lines.append(f"{_name(key)} {_ENDED[key.kind]}.")
            else:
                status = f" Its status is now: {STATUS_WORDS[state.reported_status]}." if state else ""
                lines.append(f'{_name(key)}: the alert "{words(key.kind).lower()}" has cleared.{status}')
        lines += [f"And {len(cleared) - _MOST_NAMED:,} more."] * (len(cleared) > _MOST_NAMED)
        first = cleared[0][0]
        if len(cleared) > 1:
            return _notice(f"Cleared: {len(cleared):,} alerts", [lines, [f"{self._url}/alerts"]], "success")
        title = f"Cleared: {_name(first)} {_ENDED.get(first.kind, f'({words(first.kind).lower()})')}"
        return _notice(title, [lines, [self._link(first.agent, first.asset)]], "success")

    def _link(self, agent: str, asset: str | None) -> str:
        return f"{self._url}/assets/{quote(agent)}/{quote(asset)}" if asset else f"{self._url}/alerts"


def trial_notice() -> Notice:
    return _notice(
        "Test notice", [["This is a test from `astd notify --test`. Notices will reach you here."]], "info"
    )


def _name(key: AlertKey) -> str:
    return "The host" if key.kind == BROKER_LOST else label(key)


def _what(alike: Sequence[AlertLine]) -> str:
    alert = alike[0].alert
    kind = words(alert.kind).lower()
    one, several = _HAPPENED.get(alert.kind, (f'has the alert "{kind}"', f'alerts "{kind}"'))
    if len(alike) > 1:
        return f"{len(alike):,} {several}"
    return f"{_name(AlertKey(alert.agent, alert.asset or '', alert.kind))} {one}"


def _notice(title: str, blocks: Iterable[Iterable[str]], severity: Severity) -> Notice:
    body = "\n\n".join("\n".join(map(printable, block)) for block in blocks)
    return Notice(printable(f"[ASTD] {title}"), body, severity)
