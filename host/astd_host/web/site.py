"""What every route is handed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request

from astd_host.store import Store
from astd_host.web.access import Access
from astd_host.web.planworker import PlanRunner


@dataclass(frozen=True)
class Site:
    """`collector_problem` is that of the collector in this process, if there is one."""

    store: Store
    access: Access
    collector_problem: Callable[[], str | None] = lambda: None
    plans: PlanRunner = field(default_factory=PlanRunner)


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


async def _store_of(request: Request) -> Store:
    return site_of(request).store


TheStore = Annotated[Store, Depends(_store_of)]
