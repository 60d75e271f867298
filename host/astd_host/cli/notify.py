"""`astd notify`, and the options that say who is told."""

import functools
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click

from astd_common.commandline import Duration, json_option, print_json
from astd_common.display import terminal
from astd_common.errors import AstdError, InputError
from astd_common.wire.brokeroptions import environment_option
from astd_common.wording import relative_time
from astd_host.cli.options import database_option
from astd_host.fleet.terminal import aligned
from astd_host.notices import NoticeSettings
from astd_host.notices.composing import make_notice
from astd_host.notices.receivers import Receiver, receivers_for
from astd_host.notices.routes import read_routes
from astd_host.notices.wording import NOTICE_TONES
from astd_host.store import open_store

_urls_option = environment_option(
    "--notify",
    "urls",
    multiple=True,
    metavar="URL",
    help="Send notices to this Apprise URL; may be repeated.",
)
_file_option = environment_option(
    "--notify-file",
    "file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="One URL a line, each with its own --label and --kind.",
)
_SETTINGS_OPTIONS = (
    environment_option(
        "--remind-after",
        type=Duration(),
        default="1d",
        show_default=True,
        help="Repeat an alert that nobody acknowledges; 0s never does.",
    ),
    environment_option("--digest", is_flag=True, help="Send the coming work each Monday."),
    environment_option("--dashboard-url", metavar="URL", help="The address that notices link to."),
)


def notice_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options on notices to a command, which gets them as `notices`, a NoticeSettings."""

    @functools.wraps(command)
    def with_notices(
        urls: tuple[str, ...],
        file: Path | None,
        remind_after: float,
        digest: bool,
        dashboard_url: str | None,
        **options: Any,
    ) -> Any:
        if digest and not (urls or file):
            raise InputError("--digest has nobody to go to; add --notify URL or --notify-file FILE")
        if dashboard_url and not re.fullmatch(r"https?://[^\s@?#]+", dashboard_url):
            raise InputError(
                "--dashboard-url must be an address with no login, such as https://astd.example.org"
            )
        receivers = receivers_for(read_routes(urls, file))
        return command(notices=NoticeSettings(receivers, remind_after, digest, dashboard_url), **options)

    decorated: Callable[..., Any] = with_notices
    for option in reversed((_urls_option, _file_option, *_SETTINGS_OPTIONS)):
        decorated = option(decorated)
    return decorated


@click.command()
@click.argument("more_urls", metavar="[URL]...", nargs=-1)
@click.option("--test", is_flag=True, help="Send a test notice to each receiver now.")
@_urls_option
@_file_option
@database_option
@click.option(
    "--limit", type=click.IntRange(1, 100_000), default=20, show_default=True, help="How many to list."
)
@json_option
def notify(
    more_urls: tuple[str, ...],
    test: bool,
    urls: tuple[str, ...],
    file: Path | None,
    database: str,
    limit: int,
    as_json: bool,
) -> None:
    """List the latest notices and what became of them, or try the receivers with --test."""
    if test:
        _send_test_notice(receivers_for(read_routes(urls + more_urls, file), is_trial=True), as_json)
        return
    if more_urls:
        raise InputError("to try a URL, add --test; `astd collect` and `astd serve` send the notices")
    with open_store(database) as store:
        found = store.notices.recent(limit)
        now = store.now()
    if as_json:
        print_json(found)
        return
    rows = [(n.outcome, n.receiver, relative_time(n.time, now), n.title, n.problem) for n in found]
    tones = [NOTICE_TONES[notice.outcome] for notice in found]
    lines = aligned(terminal(), ("Outcome", "To", "Written", "Subject", "Problem"), rows, tones)
    click.echo("\n".join(lines) or "No notice has been sent.")


def _send_test_notice(receivers: list[Receiver], as_json: bool) -> None:
    """Send a notice to each receiver and print the outcomes. Raise AstdError unless all took it."""
    if not receivers:
        raise InputError("there is nobody to send to; add --notify URL or --notify-file FILE")
    text = "This is a test from `astd notify --test`. Notices will reach you here."
    notice = make_notice("Test notice", [[text]], "info")
    with ThreadPoolExecutor() as pool:
        attempts = list(pool.map(lambda receiver: receiver.send(notice), receivers))
    tried = list(zip(receivers, attempts, strict=True))
    if as_json:
        print_json(
            [
                {"receiver": receiver.name, "sent": attempt.is_sent, "problem": attempt.problem}
                for receiver, attempt in tried
            ]
        )
    else:
        for receiver, attempt in tried:
            outcome = f"failed, as {attempt.problem}" if attempt.problem else "sent"
            click.echo(f"{receiver.name} ({receiver.routes[0].source}): {outcome}")
    if failed := sum(bool(attempt.problem) for attempt in attempts):
        raise AstdError(f"the test notice did not reach {failed} of {len(tried)} receivers; check their URLs")
