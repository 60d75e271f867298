"""Who is to be told of what, from the flags and from a file.

A URL holds passwords and tokens in any of its parts, so no message quotes any of it, nor any of its line.
"""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astd_common.errors import InputError
from astd_common.tomlfile import suggest
from astd_common.wire.messages import ALERT_KINDS
from astd_host.fleet.lookup import parse_labels
from astd_host.store import BROKER_LOST, RACK_SILENT, Labels

DIGEST = "digest"
KINDS = (*ALERT_KINDS, RACK_SILENT, BROKER_LOST, DIGEST)
_MOST_BYTES = 1_000_000
_FLAGS = ("--label", "--kind", "--name")


@dataclass(frozen=True)
class Route:
    """`source` says where it was given. With no `labels` and no `kinds` it takes everything."""

    source: str
    url: str = field(repr=False)
    labels: Labels = ()
    kinds: Sequence[str] = ()
    name: str = ""


def read_routes(urls: Sequence[str], file: Path | None) -> list[Route]:
    given = [Route(f"--notify number {number}", url.strip()) for number, url in enumerate(urls, start=1)]
    listed = list(_routes_in(file)) if file else []
    if file and not listed:
        raise InputError(f"{file} names no receiver; write one Apprise URL on each line")
    return given + listed


def _routes_in(file: Path) -> Iterator[Route]:
    try:
        with file.open("rb") as opened:
            data = opened.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise InputError(f"{file} is larger than the limit of 1 MB; is it the right file?")
        text = data.decode("utf-8-sig")
    except OSError as error:
        name = "--notify-file" if ":/" in str(file) else file
        raise InputError(f"{name} cannot be read ({error.strerror}); check the path and its rights") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text; save it as UTF-8") from None
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield _route(f"{file}, line {number}", *line.split(maxsplit=1))


def _route(source: str, url: str, rest: str = "") -> Route:
    try:
        words = shlex.split(rest, comments=True)
    except ValueError:
        raise InputError(f"{source}: a quote is not closed") from None
    flags, values = words[::2], words[1::2]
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
