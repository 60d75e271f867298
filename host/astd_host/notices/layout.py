"""Lays a notice out for one receiver: short enough to arrive whole, and with no text acting as markup."""

import bisect
import json
import re
import textwrap

from apprise import NotifyBase, NotifyFormat, OverflowMode
from apprise.conversion import convert_between

from astd_host.store import Notice

# By Apprise's names for the services. These show text as it is, and know no mentions.
_VERBATIM = ("E-Mail", "JSON", "XML", "Form", "ntfy", "Gotify", "Pushover", "Syslog")
# These read Markdown, though Apprise sends them text unescaped.
_MARKDOWN_CHATS = ("Mattermost", "Discord", "Guilded", "Fluxer", "Nextcloud Talk")
# These have markup and no way to escape it, so its characters are replaced by ones that look alike.
_CHATS_WITHOUT_ESCAPES = ("Slack", "Zulip", "Google Chat")

_LINK = re.compile(r"https?://[\w.:/%\[\]-]+")
_ZERO_WIDTH_SPACE = "\u200b"
# An underscore between two letters or digits is no markup, and is common in names.
_EMPHASIS = r"[*~`]|(?<![^\W_])_|_(?![^\W_])"
_LOOK_ALIKES = {"*": "∗", "~": "∼", "`": "ˋ", "_": "ˍ"}
_MARKDOWN = re.compile(
    rf"""{_EMPHASIS}
    | [\\<>|$] | &(?=\#?\w+;)   # an escape, a tag, a quotation, a table, a formula or an entity
    | (?<=\])[(\[:]             # the target of a link
    | ^[\#+=-] | (?<=^\d)[.)]   # a heading or a list""",
    re.VERBOSE,
)

# ntfy turns a message of 4,096 bytes or more into an attachment, or refuses it. Apprise allows more.
_NTFY_BYTES = 4000
# Apprise puts up to this many characters around a title that it joins to the body.
_TITLE_OVERHEAD = 16
_CUT_SHORT = "The rest is here:"


class Layout:
    """`source_format` tells Apprise what `render` returns, so that nothing is escaped twice."""

    def __init__(self, service: NotifyBase) -> None:
        self._service = service
        self._name = str(service.service_name)
        self._format = service.resolve_format(NotifyFormat.TEXT)
        takes_markdown = self._format == NotifyFormat.MARKDOWN
        self.source_format = NotifyFormat.MARKDOWN if takes_markdown else NotifyFormat.TEXT
        self._reads_markdown = takes_markdown or self._name in _MARKDOWN_CHATS

    def render(self, notice: Notice) -> tuple[str, str]:
        """Return the title and body to send. A body that is too long keeps its first lines and its link."""
        title = self._title(notice.title)
        lines = [self._as_text(line) for line in notice.body.split("\n")]
        if self._service.overflow_mode == OverflowMode.SPLIT or self._fits(title, "\n".join(lines)):
            return title, "\n".join(lines)
        link = lines[-1]

        def cut_after(count: int) -> str:
            start = "\n".join(lines[:count]).rstrip()
            return f"{start}\n\n{_CUT_SHORT}\n{link}" if start else link

        counts = range(1, len(lines))
        most = bisect.bisect_left(counts, True, key=lambda count: not self._fits(title, cut_after(count)))
        return title, cut_after(most)

    def _title(self, title: str) -> str:
        longest = self._service.title_maxlen
        if longest > 0:
            title = textwrap.shorten(title, longest, placeholder="…")
        is_part_of_body = longest <= 0 or self._name in _MARKDOWN_CHATS
        return self._as_text(title) if is_part_of_body else title

    def _as_text(self, line: str) -> str:
        """Return a line that the receiver shows as it was written. A link of our own stays a link."""
        if _LINK.fullmatch(line):
            return line
        if self._name in _CHATS_WITHOUT_ESCAPES:
            line = re.sub(_EMPHASIS, lambda found: _LOOK_ALIKES[found[0]], line)
            line = re.sub(r"(<|\](?=\())", rf"\1{_ZERO_WIDTH_SPACE}", line)
        if self._reads_markdown:
            line = _MARKDOWN.sub(r"\\\g<0>", line)
        if self._name not in _VERBATIM:
            # Chats look for mentions after they have removed Markdown's escapes.
            line = line.replace("@", f"@{_ZERO_WIDTH_SPACE}")
        return line

    def _fits(self, title: str, body: str) -> bool:
        """Return whether Apprise and the receiver would leave this message whole."""
        service = self._service
        shares_room = service.title_maxlen <= 0 or service.overflow_amalgamate_title
        message = f"{title}\n{body}" if shares_room else body
        if 0 < service.body_max_line_count <= message.count("\n"):
            return False
        # JSON's escapes take at least as many bytes as UTF-8, and ntfy limits the size of both.
        if self._name == "ntfy" and len(json.dumps(message)) > _NTFY_BYTES:
            return False
        converted = convert_between(self.source_format, self._format, message)  # type: ignore[no-untyped-call]
        length = max(len(converted), len(service.dialect_convert(converted, self._format)))
        return bool(length + _TITLE_OVERHEAD + service.overflow_buffer <= service.body_maxlen)
