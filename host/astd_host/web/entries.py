"""Reads what was typed into a form as the fields of a request, as the API would be given them."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any

from fastapi import Request
from starlette.datastructures import MultiDict

from astd_common.durations import parse_duration
from astd_common.errors import InputError
from astd_host.store.sending.ids import derived_id
from astd_host.web.login import Caller

# A form's entries by their names. A group of tick boxes has several of one name.
Entries = MultiDict

_TICK_BOXES = ("begin", "new_nominal", "is_confirmed")
# These are read here or by the routes, and are no fields of a request.
_OWN_ENTRIES = ("back", "page_id", "utc_offset", "date", "local_time", "for", "meaning")
# With the page's id, these entries tell one action on a page from another.
_IDENTIFYING_ENTRIES = ("page_id", "agent", "asset", "label", "kind", "begin", "seen", "entry", "time", "for")
# A browser takes a year typed as 26 for the year 26.
_FIRST_YEAR = 1971
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class FormSentBeforeError(InputError):
    """Someone went back to a form that they had sent, and changed its entries."""

    def __init__(self) -> None:
        super().__init__("this form was sent before, with other entries; send it again to record these too")


async def read_entries(request: Request) -> Entries:
    """Return those entries of a form with no files that are not empty."""
    async with request.form(max_files=0) as form:
        cleaned = [(name, str(value).replace("\r\n", "\n").strip()) for name, value in form.multi_items()]
    return Entries([(name, value) for name, value in cleaned if value])


def signed(fields: Any, caller: Caller) -> Any:
    """Return a request's fields with its author. An account signs with its own name, whatever they say."""
    if not isinstance(fields, dict):
        return fields
    return fields | {"by": caller.account.name} if caller.account else {"by": caller.name} | fields


def fields_of(action: str, entries: Entries, now: datetime) -> dict[str, Any]:
    """Return the fields of a form for this action. The same form sent again gives the same `id`."""
    fields: dict[str, Any] = {name: value for name, value in entries.items() if name not in _OWN_ENTRIES}
    fields |= {name: True for name in _TICK_BOXES if name in entries}
    if "page_id" in entries:
        fields["id"] = derived_id(action, *(entries.get(name, "") for name in _IDENTIFYING_ENTRIES))
    if "parameters" in entries:
        fields["parameters"] = entries.getlist("parameters")
    if "for" in entries:
        fields["seconds"] = parse_duration(entries["for"])
    if "value" in entries:
        fields["value"] = _number(entries["value"])
    zone = _zone(entries.get("utc_offset", "0"))
    if "since" in entries:
        fields["since"] = _time_of_day(entries["since"], zone, now) or now.replace(microsecond=0)
    if "date" in entries:
        fields["time"] = _time_of_day(entries["date"], zone, now)
    if "local_time" in entries:
        fields["time"] = _local_time(entries["local_time"], zone)
    if entries.get("meaning") == "history-only":
        fields["history_only"] = True
    return fields


def _number(text: str) -> float:
    """Return a typed reading. A decimal comma is taken, as some phones offer no point."""
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{text[:40]!r} is not a number; write it with no unit, such as 0.0521")
    if _THOUSANDS.fullmatch(text):
        raise InputError(
            f"the comma of {text} could mark thousands; write it with a decimal point, or with no mark"
        )
    return float(text.replace(",", "."))


def _zone(utc_offset: str) -> timezone:
    """Return the browser's zone, which is `utc_offset` minutes ahead."""
    try:
        return timezone(timedelta(minutes=int(utc_offset)))
    except (ValueError, OverflowError):
        raise InputError("the browser's time zone cannot be right; check its clock") from None


def _time_of_day(day: str, zone: timezone, now: datetime) -> datetime | None:
    """Return noon of a past day, or None for today."""
    try:
        noon = datetime.combine(date.fromisoformat(day), time(12), zone)
    except ValueError:
        raise InputError(f"{day[:40]!r} is not a date; write one such as 2026-03-01") from None
    today = now.astimezone(zone).date()
    if noon.date() > today:
        raise InputError(f"{day} is still to come; record only what has happened")
    if noon.year < _FIRST_YEAR:
        raise InputError(f"{day} is too long ago; check the year")
    return None if noon.date() == today else noon.astimezone(UTC)


def _local_time(text: str, zone: timezone) -> datetime:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is not a time; write one such as 2026-03-01 08:00") from None
