"""Makes notices of all the news that a receiver has not had.

Open alerts go first, the worst at the top. Each alert that has ended gets one line in a last notice.

The last line of a notice is the link to the page that has all of it, so that it can be cut short anywhere.
"""

import itertools
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from astd_common.ranking import alert_rank
from astd_common.textsafe import printable
from astd_common.wording import listed
from astd_host.fleet.status import bounded
from astd_host.fleet.wording import minute, words
from astd_host.notices.news import SUPERSEDED_BY_FAILURE
from astd_host.notices.wording import (
    describe_alerts,
    describe_end,
    describe_times,
    link_to,
    sentence_on_end,
    subject_of,
)
from astd_host.store import RACK_SILENT, Notice
from astd_host.store.database import chunks
from astd_host.store.sending.notices import AlertKey, NewsItem
from astd_host.store.views import Severity

# More would not be read. Further alerts are only named, and the rest is left to the page.
_MOST_IN_FULL = 10
MOST_NAMED = 100
_NAMES_A_LINE = 10

Paragraph = Sequence[str]


def compose(batches: Iterable[Sequence[NewsItem]], dashboard_url: str) -> list[tuple[Notice, list[NewsItem]]]:
    """Return the notices to send, in order, each with the news that it tells. The oldest batch is first."""
    items = sorted(_one_for_each_alert(batches), key=_worst_first)
    raised = [item for item in items if item.change == "raised"]
    reminders = [item for item in items if item.change == "reminder"]
    cleared = [item for item in items if item.change == "cleared"]
    still_open = sorted(filter(None, [raised, reminders]), key=lambda some: alert_rank(some[0].key.kind))
    composed = [(_notice_of_open_alerts(some, dashboard_url), some) for some in still_open]
    if cleared:
        composed.append((_notice_of_ended_alerts(cleared, dashboard_url), cleared))
    return composed


def make_notice(title: str, paragraphs: Iterable[Paragraph], severity: Severity) -> Notice:
    """Return a notice in which no line holds a control character."""
    body = "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs if lines)
    return Notice(printable(f"[ASTD] {title}"), body, severity)


def _worst_first(item: NewsItem) -> tuple[int, str, AlertKey]:
    return alert_rank(item.key.kind), item.key.kind, item.key


def _one_for_each_alert(batches: Iterable[Sequence[NewsItem]]) -> list[NewsItem]:
    """Return the latest news of each alert."""
    latest: dict[AlertKey, NewsItem] = {}
    for batch in batches:
        # Assets may take each other's names, so all leave their old keys before any gets its new one.
        moving = [(latest.pop(item.former), item) for item in batch if item.former and item.former in latest]
        for earlier, item in moving:
            latest[item.key] = replace(earlier, key=item.key, lines=item.lines)
        for item in batch:
            if item.change != "renamed":
                latest[item.key] = _merged(latest.get(item.key), item)
    return list(latest.values())


def _merged(earlier: NewsItem | None, item: NewsItem) -> NewsItem:
    """Merge an alert's new `item` with its `earlier` one, which was never delivered.

    The new item wins. An alert that was raised and is now cleared counts as having come and gone once more.
    """
    if earlier is None:
        return item
    item = replace(item, times_came_and_went=earlier.times_came_and_went)
    if earlier.change == "raised" and item.change == "cleared":
        item.times_came_and_went += 1
    elif earlier.change == "raised" and item.change == "reminder":
        item.change = "raised"
    return item


def _notice_of_open_alerts(items: Sequence[NewsItem], dashboard_url: str) -> Notice:
    """Return one notice of alerts that are all new or all reminders, and are sorted worst first."""
    is_reminder = items[0].change == "reminder"
    shown = _without_superseded(items)
    by_kind = [list(alike) for _, alike in itertools.groupby(shown, lambda item: item.key.kind)]
    paragraphs: list[Paragraph] = []
    for alike in by_kind:
        room = max(_MOST_IN_FULL - len(paragraphs), 0)
        if alike[0].key.kind == RACK_SILENT and len(alike) > 1:
            # Of many silent racks there is nothing to say but their names.
            room = 0
        paragraphs += [_in_full(item) for item in alike[:room]]
        if alike[room:]:
            paragraphs.append(_names_only(alike[room:]))
    if len(shown) > 1:
        paragraphs.append([f"{dashboard_url}/alerts"])
    title = listed((describe_alerts([item.key for item in alike]) for alike in by_kind), most=3)
    if is_reminder:
        title = f"Reminder: {title}"
        paragraphs.insert(0, ["Nobody has acknowledged this yet."])
    has_failure = any(item.key.kind == "limit-reached" for item in shown)
    return make_notice(title, paragraphs, "failure" if has_failure else "warning")


def _without_superseded(items: Sequence[NewsItem]) -> list[NewsItem]:
    """Leave out a due or out-of-limits alert whose parameters are all in a failure among these items."""
    failed = {item.key: set(item.parameters) for item in items if item.key.kind == "limit-reached"}

    def is_superseded(item: NewsItem) -> bool:
        parameters = failed.get(item.key._replace(kind="limit-reached"), set())
        return (
            item.key.kind in SUPERSEDED_BY_FAILURE and bool(parameters) and parameters >= {*item.parameters}
        )

    return [item for item in items if not is_superseded(item)]


def _in_full(item: NewsItem) -> Paragraph:
    """Return all that there is to say of one alert, with its link last."""
    *sentences, link = item.lines
    if item.times_came_and_went:
        sentences.append(f"It also came and went {describe_times(item.times_came_and_went)} before this.")
    return [*sentences, link]


def _names_only(alike: Sequence[NewsItem]) -> Paragraph:
    """Return a list of what has one kind of alert, headed by the time at which the first was raised."""
    since = minute(bounded(min(item.since for item in alike)))
    names = [subject_of(item.key) for item in alike[:MOST_NAMED]]
    lines = [f"{words(alike[0].key.kind)}, the first since {since} UTC:"]
    lines += [", ".join(some) for some in chunks(names, _NAMES_A_LINE)]
    return lines + and_more(len(alike))


def _notice_of_ended_alerts(items: Sequence[NewsItem], dashboard_url: str) -> Notice:
    """Return one notice with a line for each alert that has ended."""
    lines = [sentence_on_end(item) for item in items[:MOST_NAMED]] + and_more(len(items))
    if len(items) > 1:
        return make_notice(f"Cleared: {len(items):,} alerts", [lines, [f"{dashboard_url}/alerts"]], "success")
    key = items[0].key
    return make_notice(f"Cleared: {describe_end(key)}", [lines, [link_to(key, dashboard_url)]], "success")


def and_more(total: int) -> list[str]:
    """Return the line that ends a list of `total` entries, if they were too many to name."""
    return [f"And {total - MOST_NAMED:,} more."] if total > MOST_NAMED else []
