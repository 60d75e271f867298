"""Turns a template and its facts into a page."""

import re
import secrets
import zlib
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import msgspec
from fastapi import Request
from fastapi.responses import HTMLResponse

from astd_common import ranking, statewording
from astd_common.durations import DAY, describe_duration
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_common.wording import counted, listed, number, relative_time
from astd_host.collector.silence import cause_of
from astd_host.fleet import questions, status, timeline, wording
from astd_host.fleet.commands import seen_field
from astd_host.fleet.outcomes import describe_command, describe_outcome
from astd_host.fleet.racks import NO_COLLECTOR, describe_age, is_collecting
from astd_host.store import THE_HOST
from astd_host.store.views import DISMISSIBLE
from astd_host.web.addresses import asset_path, link, unit_address
from astd_host.web.files import plotly_style_ids, static_url
from astd_host.web.site import Site, site_of

REFRESH_SECONDS = 5
# For so long after an action, its page is refreshed every second.
_EAGER = timedelta(seconds=30)
# The parts of an address that tell of the action just taken, which the page's links leave out.
_ABOUT_THE_LAST_ACTION = {"command": None, "repeated": None}

_PAGES_WORDS = [
    (re.compile(pattern), words)
    for pattern, words in (
        ("--new-nominal", "“New nominal” ticked"),
        ("add --yes", "tick “The value is right”"),
        ("add --replaced", "choose “Replaced”"),
        ("without --begin", "with “Record as done”"),
        ("use `astd unit`", "use “Name the unit”"),
        (r"withdraw it with `astd cancel [^`]*`", "withdraw it"),
        (
            r"If the unit was serviced, record that: astd-agent .*dismiss this alert\.?",
            "Was it serviced then?",
        ),
    )
]

# Templates call these by their own names.
_FUNCTIONS = (
    asset_path,
    describe_age,
    describe_command,
    link,
    plotly_style_ids,
    relative_time,
    seen_field,
    unit_address,
    statewording.describe_pause,
    statewording.awaits_check,
    statewording.describe_value,
    statewording.describe_wear,
    questions.describe_rate,
    ranking.leading_parameter,
    ranking.parameter_status,
    status.alert_tone,
    status.needs_work,
    status.shown_status,
    timeline.describe_event,
    timeline.describe_risk,
    wording.awaits_confirmation,
    statewording.describe_corrected,
    wording.describe_deadline,
    statewording.describe_effects,
    wording.describe_idle,
    wording.describe_labels,
    wording.describe_last_entry,
    wording.describe_limit_time,
    statewording.describe_limits,
    statewording.describe_signal,
    wording.describe_work,
    wording.label,
    wording.status_note,
)


def _as_text(value: object) -> object:
    """Spell out direction marks and the like, so that users' text cannot rearrange what stands around it."""
    if type(value) is str and not value.isprintable():
        return "\n".join(map(printable, value.splitlines()))
    return value


def _without_flags(text: str) -> str:
    """Reword the advice of a rack or the host, which is written for the command line."""
    for pattern, words in _PAGES_WORDS:
        text = pattern.sub(words, text)
    return text


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    finalize=_as_text,
)
_templates.filters.update(
    day=wording.day,
    minute=wording.minute,
    words=wording.words,
    sentence=wording.sentence,
    without_flags=_without_flags,
    duration=lambda days: describe_duration(days * DAY),
    counted=counted,
    number=number,
    figure="{:,}".format,
    bar_length=lambda share: round(100 * min(max(share, 0.0), 1.0), 1),
    json=lambda value: msgspec.json.encode(value).decode(),
    digest=lambda text: zlib.crc32(text.encode()),
)
_templates.globals.update(
    {function.__name__: function for function in _FUNCTIONS},
    DISMISSIBLE=DISMISSIBLE,
    FINDINGS=timeline.FINDINGS,
    THE_HOST=THE_HOST,
    STATUS_WORDS=wording.STATUS_WORDS,
    WORK_ALERTS=status.WORK_ALERTS,
    static=static_url,
    version=__version__,
)


def render_bare(request: Request, template: str, status_code: int = 200, **facts: Any) -> HTMLResponse:
    """Return a page that asks nothing of the store, which may be out."""

    def here(**changes: object) -> str:
        """Return this page's address with these changes to its query."""
        query = {name: request.query_params.getlist(name) for name in request.query_params}
        return link(quote(request.scope["path"]), **{**query, **_ABOUT_THE_LAST_ACTION, **changes})

    # The page's forms carry `page_id`, by which the server knows one that is sent twice.
    text = _templates.get_template(template).render(
        facts, request=request, here=here, page_id=secrets.token_hex(8)
    )
    return HTMLResponse(text, status_code)


def render(request: Request, template: str, status_code: int = 200, **facts: Any) -> HTMLResponse:
    """Return a page that refreshes itself, with the notices that all such pages share."""
    site = site_of(request)
    store = site.store
    command_id = request.query_params.get("command")
    queued = store.commands.get(command_id) if command_id else None
    shared: dict[str, Any] = {
        "now": store.now(),
        "refresh": 1 if queued and store.now() - queued.queued < _EAGER else REFRESH_SECONDS,
        "new_alerts": store.fleet.unacknowledged(),
        "last_command": queued,
        "outcome": describe_outcome(store, queued) if queued else None,
        "collector_trouble": _collector_trouble(site),
        "stuck_receivers": listed(store.notices.stuck(), most=4),
    }
    return render_bare(request, template, status_code, **shared | facts)


def _collector_trouble(site: Site) -> str:
    """Return why nothing new arrives, or an empty text."""
    if problem := site.collector_problem():
        return f"Nothing new arrives: {cause_of(problem)}. The host's log says what to check."
    if not is_collecting(site.store) and site.store.fleet.count(status=["stale"]):
        return NO_COLLECTOR
    return ""
