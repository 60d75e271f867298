"""Finds where a text reply begins and ends, among echoes, prompts and acknowledgements."""

import re

from astd_common.wire.quality import Quality
from astd_hw.keys import InstrumentSettings
from astd_hw.links.base import Link
from astd_hw.parsing.reply import BLOCK, guess_framing
from astd_hw.refusal import Refusal

# A lone > before a number is no prompt: it says that the value is over the range.
_PROMPTS = re.compile(rb"(?:[ \r\n]*(?:=>|SCPI>|(?:>>|[0-9]?>)(?! *[-+.0-9>])))+ *")
_ERROR_PROMPTS = (b"?>", b"!>")

is_filler = re.compile(rb"(?:[\s\0=>]|[0-9]>|SCPI>)*").fullmatch


class Lines:
    def __init__(self, link: Link, settings: InstrumentSettings) -> None:
        self._link = link
        self._settings = settings
        self._terminator = settings.read_terminator.encode()
        self._ignored = settings.ignore.encode()

    def line(self, deadline: float) -> bytes:
        """The next whole line, less its terminator. A counted block may hold the terminator."""
        link = self._link
        start = 0
        while True:
            while (end := link.buffer.find(self._terminator, start)) < 0:
                link.need_more(deadline)
            link.refuse_above_limit(end)
            block = BLOCK.search(link.buffer, start, end)
            if not block or len(block[2]) < int(block[1]):
                break
            start = block.start(2) + int(block[1]) + int(block[2][: int(block[1])])
        return link.take(end + len(self._terminator))[:end].translate(None, self._ignored).strip(b" \r\n")

    def reply(self, sent: bytes, count: int, deadline: float) -> bytes:
        """The `count` lines that answer `sent`, or the line that refuses it."""
        settings = self._settings
        if not count and settings.echo:
            self.line(deadline)
        if settings.acknowledge is not None:
            code = self._content(sent, deadline)
            if code != settings.acknowledge.encode():
                return b"error " + code
        lines = []
        for _ in range(count):
            lines.append(self._content(sent, deadline))
            if lines[-1] in _ERROR_PROMPTS:
                return lines[-1]
        if settings.prompt and (failure := self._prompt(sent, deadline)):
            return failure
        return b"\n".join(lines)

    def _content(self, sent: bytes, deadline: float) -> bytes:
        """The next line that is not blank, a prompt or the echo of `sent`."""
        skipped = 0
        while True:
            line = self.line(deadline)
            skipped += len(line) + 1
            if prompts := _PROMPTS.match(line):
                line = line[prompts.end() :]
            if line.strip(b"\0") and line != sent:
                return line
            self._link.refuse_above_limit(skipped)

    def _prompt(self, sent: bytes, deadline: float) -> bytes | None:
        """Waits for the prompt, which may have no line end, and returns it if it reports a failure."""
        link = self._link
        while (end := link.buffer.find(b">")) < 0:
            link.need_more(deadline)
        prompt = link.take(end + 1).translate(None, self._ignored).replace(sent, b"").strip()
        if prompt in _ERROR_PROMPTS:
            return prompt
        if not is_filler(prompt):
            raise Refusal(
                Quality.GARBLED, "more came before the prompt than expected; set reply_lines", prompt
            )
        return None


def describe_silence(partial: bytes | None, timeout: float) -> str:
    """What came in place of a whole line, and the mend."""
    if not partial or is_filler(partial):
        return f"no reply within {timeout:g} s; check the query, the power and the cable, or raise timeout"
    for ending, spelt in ((b"\r", "\\r"), (b"\0", "\\u0000"), (b"\n", "\\n")):
        if partial.endswith(ending) and partial.isascii():
            return f'a reply that ends in {spelt}; choose a profile, or set read_terminator = "{spelt}"'
    if framing := guess_framing(partial):
        return f'a reply with 7 data bits; set framing = "{framing}"'
    if not partial.isascii():
        return "a reply that is not text; check baud and framing"
    return f"only part of a reply within {timeout:g} s; check read_terminator and the cable, or raise timeout"
