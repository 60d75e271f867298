"""Finds where a text reply begins and ends, among echoes, prompts and acknowledgements."""

import re

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.links.base import Link
from astd_hw.parsing.decoding import find_block, guess_framing
from astd_hw.refusal import Refusal

# A telnet server's prompt, such as "SCPI> " or "34461A> ". An error's number or a warning is none.
_NAMED_PROMPT = rb"(?i:SCPI ?>|(?!E-|ERR|OV|OL|UNDER)(?=[0-9]*[A-Z])[A-Z0-9][\w.-]{1,30}>(?= |$))"
# A lone > before a number is no prompt: it says that the value is over the range.
_PROMPTS = re.compile(rb"(?:[ \r\n]*(?:=>|%b|(?:>>|[0-9]?>)(?! *[-+.0-9>])))+ *" % _NAMED_PROMPT)
_ERROR_PROMPTS = {b"?>", b"!>"}
# A telnet server opens with offers of options, which need no answer.
_TELNET_OPTIONS = re.compile(rb"(?:\xff[\xfb-\xfe].)+", re.DOTALL)
_BLOCK_MARK = ord("#")
_PROMPT_MARK = ord(">")
_TELNET_MARK = 0xFF
_USUAL_GAP = 0.1

# Tells whether bytes are only spaces, prompts and telnet options, and so no part of a reply.
is_filler = re.compile(rb"(?s:[\s\0=>]|[0-9]>|\xff[\xfb-\xfe].|%b)*+" % _NAMED_PROMPT).fullmatch


class ReplyReader:
    """Reads the `count` lines that answer `query`."""

    __slots__ = ("_count", "_ignored", "_link", "_query", "_sent", "_settings", "_terminator")

    def __init__(self, link: Link, settings: InstrumentSettings, query: str, count: int) -> None:
        self._link = link
        self._settings = settings
        self._query = query
        self._sent = query.encode().strip()
        self._count = count
        self._terminator = settings.read_terminator.encode()
        self._ignored = settings.ignore.encode()

    def reply(self, deadline: float) -> bytes:
        """Return the reply, or the line that refuses the query."""
        settings = self._settings
        if settings.echo and not self._count:
            self.line(deadline, blank_counts=True)
        if settings.acknowledge is not None:
            code = self.line(deadline)
            if code != settings.acknowledge.encode():
                return b"error " + code
        reply = line = self.line(deadline) if self._count else b""
        lines = 1
        while lines < self._count and line not in _ERROR_PROMPTS:
            line = self.line(deadline)
            reply += b"\n" + line
            lines += 1
        if line in _ERROR_PROMPTS:
            return line
        return (self._prompt(deadline) or reply) if settings.prompt else reply

    def line(self, deadline: float, blank_counts: bool = False) -> bytes:
        """Return the next line that is not blank, a prompt or the query's echo, without its terminator."""
        link = self._link
        buffer = link.buffer
        terminator = self._terminator
        # Where the search for the terminator starts, and how many bytes were passed over before this line.
        start = 0
        taken = 0
        while True:
            while not buffer or (end := buffer.find(terminator, start)) < 0:
                link.need_more(deadline, self._describe_silence)
            if taken + end > link.settings.max_reply:
                raise link.too_long()
            # A counted block may hold the terminator.
            if _BLOCK_MARK in buffer and (block := find_block(buffer, start, end)):
                start = block[1]
                continue
            line = bytes(buffer[:end])
            del buffer[: end + len(terminator)]
            line = (line.translate(None, self._ignored) if self._ignored else line).strip(b" \r\n")
            if blank_counts:
                return line
            if _TELNET_MARK in line and (options := _TELNET_OPTIONS.match(line)):
                line = line[options.end() :].lstrip()
            if _PROMPT_MARK in line and (prompts := _PROMPTS.match(line)):
                line = line[prompts.end() :]
            if line != self._sent and line.strip(b"\0"):
                return line
            start = 0
            taken += end + 1

    def _describe_silence(self, partial: bytes) -> str:
        return f"{self._query!r} got {describe_silence(partial, self._settings.timeout)}"

    def _prompt(self, deadline: float) -> bytes | None:
        """Wait for the prompt, which may have no line end, and return it if it reports a failure."""
        link = self._link
        while (end := link.buffer.find(b">")) < 0:
            link.need_more(deadline, self._describe_silence)
        prompt = link.take(end + 1).translate(None, self._ignored).replace(self._sent, b"").strip()
        if prompt in _ERROR_PROMPTS:
            return prompt
        if not is_filler(prompt):
            raise Refusal(
                Quality.GARBLED, "more came before the prompt than expected; set reply_lines", prompt
            )
        return None


class UnendedReplyReader(ReplyReader):
    """Reads a reply with no terminator, which ends after reply_length bytes or else at a silence."""

    __slots__ = ()

    def line(self, deadline: float, blank_counts: bool = False) -> bytes:
        link = self._link
        length = self._settings.reply_length
        while len(link.buffer) < (length or 1):
            link.need_more(deadline, self._describe_silence)
        while not length and link.fill(link.timer.now() + (self._settings.reply_gap or _USUAL_GAP)):
            if len(link.buffer) > link.settings.max_reply:
                raise link.too_long()
            if link.timer.now() > deadline:
                detail = "the reply does not end within timeout; shorten reply_gap, or raise timeout"
                raise Refusal(Quality.TIMEOUT, detail, link.take(len(link.buffer)))
        reply = link.take(length or len(link.buffer)).removesuffix(self._terminator)
        reply = reply.translate(None, self._ignored).strip()
        return reply.removeprefix(self._sent).strip() if self._settings.echo else reply


def describe_silence(partial: bytes | None, timeout: float) -> str:
    """Describe what came in place of a whole line, and the fix."""
    if not partial or is_filler(partial):
        return f"no reply within {timeout:g} s; check the query, the power and the cable, or raise timeout"
    for ending, spelt in ((b"\r", "\\r"), (b"\0", "\\u0000"), (b"\n", "\\n")):
        if partial.endswith(ending) and partial.isascii():
            return f'a reply that ends in {spelt}; choose a profile, or set read_terminator = "{spelt}"'
    if framing := guess_framing(partial):
        return f'a reply with 7 data bits; set framing = "{framing}"'
    if not partial.isascii():
        return "a reply that is not text; check baud and framing"
    return (
        f"only part of a reply within {timeout:g} s; check read_terminator and the cable, or raise timeout. "
        "If its replies have no terminator, set reply_length or reply_gap"
    )
