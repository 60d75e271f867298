"""Turns a template and its facts into a page."""

import zlib
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
import msgspec
from fastapi import Request
from fastapi.responses import HTMLResponse

from astd_common import display
from astd_common.durations import DAY, describe_duration
from astd_common.textsafe import printable
from astd_common.version import __version__
from astd_common.wording import counted, listed, number, relative_time
from astd_host.collector.silence import cause_of
from astd_host.fleet import status, timeline, wording
from astd_host.fleet.alerts import DISMISSIBLE
from astd_host.fleet.commands import describe_outcome
from astd_host.fleet.racks import NO_COLLECTOR, is_collecting
from astd_host.store import THE_HOST, urgency
from astd_host.web.files import plotly_style_ids, static_url
from astd_host.web.site import site_of

REFRESH_SECONDS = 5
# For so long after an action, its page is refreshed every second.
_EAGER = timedelta(seconds=30)


def link(path: str, /, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def asset_path(agent: str, asset: str) -> str:
    return f"/assets/{quote(agent, safe='')}/{quote(asset, safe='')}"


def _as_text(value: object) -> object:
    """Keeps direction marks and the like in users' text from rearranging what stands around it."""
    if type(value) is str and not value.isprintable():
        return "\n".join(map(printable, value.splitlines()))
    return value


def _without_flags(text: str) -> str:
    """A rack words its advice for the command line."""
    return text.replace("--new-nominal", "“New nominal” ticked")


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
    {
        function.__name__: function
        for function in (
            *(relative_time, display.describe_value),
            *(status.alert_tone, urgency.leading_parameter, status.needs_work),
            *(urgency.parameter_status, status.shown_status),
            *(wording.describe_deadline, display.describe_wear, wording.describe_work),
            *(wording.describe_limit_time, wording.describe_limits),
            *(wording.describe_corrected, wording.describe_effects, wording.describe_signal),
            *(
                wording.describe_idle,
                wording.describe_labels,
                timeline.describe_event,
                timeline.describe_risk,
            ),
            *(wording.label, wording.status_note, asset_path, link, plotly_style_ids),
        )
    },
    DISMISSIBLE=DISMISSIBLE,
    THE_HOST=THE_HOST,
    STATUS_WORDS=wording.STATUS_WORDS,
    WORK_ALERTS=status.WORK_ALERTS,
    static=static_url,
    version=__version__,
)


def render_bare(request: Request, template: str, status_code: int = 200, **facts: Any) -> HTMLResponse:
    """A page that asks nothing of the store, which may be out."""

    def here(**changes: object) -> str:
        return link(quote(request.scope["path"]), **{**request.query_params, "command": None, **changes})

    return HTMLResponse(
        _templates.get_template(template).render(facts, request=request, here=here), status_code
    )


def render(request: Request, template: str, **facts: Any) -> HTMLResponse:
    """A page that refreshes itself, with the notices that all such pages share."""
    site = site_of(request)
    store, problem = site.store, site.collector_problem()
    queued = (
        store.commands.get(request.query_params["command"]) if "command" in request.query_params else None
    )
    if problem:
        trouble = f"Nothing new arrives: {cause_of(problem)}. The host's log says what to check."
    else:
        trouble = "" if is_collecting(store) or not store.fleet.count(status=["stale"]) else NO_COLLECTOR
    shared: dict[str, Any] = {
        "now": store.now(),
        "refresh": 1 if queued and store.now() - queued.queued < _EAGER else REFRESH_SECONDS,
        "new_alerts": store.fleet.unacknowledged(),
        "outcome": queued and describe_outcome(store, queued),
        "collector_trouble": trouble,
        "stuck_receivers": listed(store.notices.stuck(), most=4),
    }
    return render_bare(request, template, **shared | facts)
