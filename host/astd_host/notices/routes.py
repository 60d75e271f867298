"""Who is to be told of what, from the flags and from a file.

A URL holds passwords and tokens in any of its parts, so no message quotes any of it, nor any of its line.
"""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import ALERT_KINDS
from astd_host.fleet.lookup import check_filters, parse_labels
from astd_host.store import BROKER_LOST, RACK_SILENT, Labels, Store

DIGEST = "digest"
STORE_UNWRITABLE = "store-unwritable"
KINDS = (*ALERT_KINDS, RACK_SILENT, BROKER_LOST, STORE_UNWRITABLE, DIGEST)
_MOST_BYTES = 1_000_000
_FLAGS = ("--label", "--kind", "--name")


@dataclass(frozen=True)
class Route:
    """What one URL is to be told of: with no `labels` and no `kinds`, everything. `source` names its line."""

    source: str
    url: str = field(repr=False)
    labels: Labels = ()
    kinds: Sequence[str] = ()
    name: str = ""

    def takes(self, kind: str) -> bool:
        """Return whether notices of this kind go by this route."""
        return not self.kinds or kind in self.kinds


def read_routes(urls: Sequence[str], file: Path | None) -> list[Route]:
    """Return the routes that `--notify` and `--notify-file` give."""
    given = [Route(f"--notify number {number}", url.strip()) for number, url in enumerate(urls, start=1)]
    listed = list(_routes_in(file)) if file else []
    if file and not listed:
        raise InputError(f"{file} names no receiver; write one Apprise URL on each line")
    return given + listed


def unmatched_routes(store: Store, routes: Iterable[Route]) -> Iterator[tuple[Route, InputError]]:
    """Yield each route whose labels no asset has, and why. A misspelt label would leave a crew untold."""
    if not store.fleet.count():
        return
    for route in routes:
        try:
            check_filters(store, {"labels": route.labels})
        except InputError as error:
            yield route, error


def _routes_in(file: Path) -> Iterator[Route]:
    try:
        with file.open("rb") as opened:
            data = opened.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise InputError(f"{file} is larger than the limit of 1 MB; is it the right file?")
        text = data.decode("utf-8-sig")
    except OSError as error:
        # A URL that was given in the file's place must not be shown.
        name = "--notify-file" if ":/" in str(file) else file
        raise InputError(f"{name} cannot be read ({error.strerror}); check the path and its rights") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text; save it as UTF-8") from None
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield _route(f"{file}, line {number}", *line.split(maxsplit=1))


def _route(source: str, url: str, rest: str = "") -> Route:
    """Return the route of one line, whose `rest` after the URL holds flags and their values."""
    try:
        words = shlex.split(rest, comments=True)
    except ValueError:
        raise InputError(f"{source}: a quote is not closed") from None
    flags = words[::2]
    values = words[1::2]
    if len(flags) != len(values) or not set(flags) <= set(_FLAGS):
        raise InputError(
            f"{source}: after the URL may stand only --label KEY=VALUE, --kind KIND and --name TEXT; "
            "in a URL, write a space as %20"
        )
    given = {
        flag: [value for each, value in zip(flags, values, strict=True) if each == flag] for flag in _FLAGS
    }
    kinds = [kind for value in given["--kind"] for kind in value.split(",")]
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"{source}: there is no such kind of alert; {suggest(kind, KINDS)}")
    try:
        labels = parse_labels(given["--label"])
    except InputError:
        raise InputError(f"{source}: write a label as KEY=VALUE, such as site=hill") from None
    return Route(source, url, tuple(labels), kinds, " ".join(given["--name"]))
