"""Times as people write them on a command line: a date, a time, or an age such as 30d."""

import contextlib
import time
from datetime import UTC, datetime
from typing import Any

import click

from astd_common.durations import parse_duration
from astd_common.errors import InputError
from astd_common.wire.fields import to_time


class TimeOrAge(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A date, a time (UTC unless it says otherwise) or an age."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        with contextlib.suppress(InputError):
            return to_time(max(time.time() - parse_duration(value), 0))
        try:
            moment = datetime.fromisoformat(value)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            examples = "2026-03-01, 2026-03-01T08:00:00Z or an age such as 30d"
            self.fail(f"{value!r} is not a time; write {examples}", param, ctx)
