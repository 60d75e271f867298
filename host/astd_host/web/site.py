"""What every route is handed."""

from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, Request

from astd_host.store import Store
from astd_host.web.access import Access
from astd_host.web.login import Authenticator, Caller
from astd_host.web.planworker import PlanRunner


class Site:
    """One server's store and settings. `collector_problem` asks the collector in this process, if any."""

    def __init__(
        self, store: Store, access: Access, collector_problem: Callable[[], str | None] = lambda: None
    ) -> None:
        self.store = store
        self.access = access
        self.collector_problem = collector_problem
        self.logins = Authenticator(store, access)
        self.plans = PlanRunner()


def site_of(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


# These are async so that FastAPI does not give each a thread.
async def _store_of(request: Request) -> Store:
    return site_of(request).store


async def _caller_of(request: Request) -> Caller:
    caller: Caller = request.user
    return caller


TheStore = Annotated[Store, Depends(_store_of)]
TheCaller = Annotated[Caller, Depends(_caller_of)]
