"""The pages that list the fleet: its assets, alerts, racks, commands and notices."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from astd_host.fleet.alerts import AlertLine, alert_lines
from astd_host.fleet.outcomes import describe_command, describe_outcome
from astd_host.fleet.racks import rack_troubles, racks_headline
from astd_host.fleet.status import status_counts
from astd_host.fleet.wording import alerts_headline, describe_next, fleet_headline, label
from astd_host.notices.wording import NOTICE_TONES
from astd_host.store import AgentView, AssetFilters
from astd_host.store.reading.selection import SORT_KEYS
from astd_host.web.listing import SortKeys, chosen_labels, label_menu, page_from, page_of, sorted_rows
from astd_host.web.rendering import render
from astd_host.web.site import TheStore
from astd_host.web.waiting import WaitingCommands

router = APIRouter(include_in_schema=False)

# A larger fleet's racks are found by searching, not in a menu.
_MOST_ASSETS_FOR_RACK_MENU = 1000
_ALERT_KEYS: SortKeys[AlertLine] = {
    "where": lambda line: label(line.alert),
    "kind": lambda line: line.alert.kind,
    "since": lambda line: line.alert.since,
}
_RACK_KEYS: SortKeys[tuple[AgentView, list[str]]] = {
    "rack": lambda row: row[0].name,
    "link": lambda row: row[0].heard.timestamp() if row[0].heard else 0,
    "backlog": lambda row: row[0].report.backlog if row[0].report else 0,
}


@router.get("/")
def fleet_page(
    request: Request,
    store: TheStore,
    q: str = "",
    status: str = "",
    rack: str = "",
    type: str = "",
    label: str = "",
    sort: str = "status",
    page: int = 1,
) -> HTMLResponse:
    fleet = store.fleet
    if sort.removeprefix("-") not in SORT_KEYS:
        sort = "status"
    filters = AssetFilters(
        search=q, status=status.split(), agent=rack or None, type=type or None, labels=chosen_labels(label)
    )
    size = fleet.count()
    counts = status_counts(store, **filters)
    found = page_of(
        fleet.count(**filters) if any(filters.values()) else size,
        page,
        lambda offset, limit: fleet.states(**filters, limit=limit, offset=offset, sort=sort, brief=True),
    )
    coming = fleet.states(**filters | {"status": ["ok"]}, limit=1, brief=True)
    racks = (
        sorted(view.name for view in fleet.agents()) if size <= _MOST_ASSETS_FOR_RACK_MENU else rack.split()
    )
    return render(
        request,
        "fleet.html",
        section="/",
        database=store.name,
        fleet_size=size,
        headline=fleet_headline(counts),
        outlook=describe_next(coming[0], store.now()) if coming else "",
        counts=counts,
        paused=fleet.paused(**filters | {"status": ()}),
        racks=racks,
        types=fleet.types(),
        labels=label_menu(store, label),
        sort=sort,
        page=found,
        waiting=WaitingCommands(store),
    )


@router.get("/alerts")
def alerts_page(
    request: Request, store: TheStore, q: str = "", sort: str = "", page: int = 1
) -> HTMLResponse:
    chosen = request.query_params.get("label", "")
    lines = alert_lines(store.fleet.alerts_with_states(labels=chosen_labels(chosen)))
    found = [line for line in lines if _matches(q, label(line.alert), line.alert.kind, line.alert.message)]
    return render(
        request,
        "alerts.html",
        section="/alerts",
        headline=alerts_headline(len(lines), sum(not line.alert.acknowledged for line in lines)),
        labels=label_menu(store, chosen),
        sort=sort,
        page=page_from(sorted_rows(found, sort, _ALERT_KEYS), page),
        waiting=WaitingCommands(store),
    )


@router.get("/racks")
def racks_page(request: Request, store: TheStore, q: str = "", sort: str = "", page: int = 1) -> HTMLResponse:
    now = store.now()
    racks = [(rack, rack_troubles(rack, now)) for rack in store.fleet.agents()]
    racks.sort(key=lambda pair: (pair[0].status == "online", not pair[1]))
    found = [(rack, troubles) for rack, troubles in racks if _matches(q, rack.name, *troubles)]
    return render(
        request,
        "racks.html",
        section="/racks",
        headline=racks_headline(racks),
        sort=sort,
        page=page_from(sorted_rows(found, sort, _RACK_KEYS), page),
        set_aside=store.rejections.counts(),
        samples=store.rejections.samples()[:10],
    )


@router.get("/commands")
def commands_page(request: Request, store: TheStore) -> HTMLResponse:
    rows = [
        (each, describe_command(each), describe_outcome(store, each))
        for each in store.commands.recent(limit=50)
    ]
    return render(request, "commands.html", rows=rows)


@router.get("/notices")
def notices_page(request: Request, store: TheStore) -> HTMLResponse:
    notices = store.notices.recent()
    counts = store.notices.counts()
    return render(
        request, "notices.html", section="/alerts", notices=notices, counts=counts, tones=NOTICE_TONES
    )


def _matches(search: str, *texts: str) -> bool:
    """Return whether each word of `search` is in one of `texts`."""
    return all(word in " ".join(texts).casefold() for word in search.casefold().split()[:20])
