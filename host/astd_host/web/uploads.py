"""Users' tables as a form sends them, and the table reader's advice as a page can follow it."""

import re
from collections.abc import Mapping

from starlette.datastructures import FormData, UploadFile

from astd_common.tables import Upload

_SAVE_AS_PLAIN_TABLE = (
    "if that is not what you meant, save the table as CSV in UTF-8, with its headings in the first row"
)
# What to do on a page, in place of each of the table reader's flags.
_ADVICE = {
    "column": "change the column's heading to the one in the sample table",
    "decimal": "choose the “Decimal mark”",
    "sheet": "upload a workbook that has only the sheet you mean",
    "encoding": _SAVE_AS_PLAIN_TABLE,
    "delimiter": _SAVE_AS_PLAIN_TABLE,
    "header-row": _SAVE_AS_PLAIN_TABLE,
    "date-order": _SAVE_AS_PLAIN_TABLE,
}
_READERS_FLAG = re.compile(rf"(?<![\w-])--({'|'.join(_ADVICE)})(?![\w-])")


async def uploaded_file(form: FormData, name: str) -> Upload | None:
    """Return the file that was chosen in a form's input, if one was."""
    file = form.get(name)
    if not isinstance(file, UploadFile) or not file.filename:
        return None
    return Upload(file.filename, await file.read())


def with_advice_for_a_page(message: str, labels: Mapping[str, str] | None = None) -> str:
    """Return a message of the table reader, with the flags of its advice replaced.

    `labels` has the page's own inputs by their flags. Advice that names another flag is replaced whole.
    """
    for flag, label in (labels or {}).items():
        message = re.sub(rf"(?<![\w-])--{flag}(?![\w-])", f"“{label}”", message)
    cause, *pieces = message.removesuffix(".").split("; ")
    advice = [_ADVICE[found[1]] if (found := _READERS_FLAG.search(piece)) else piece for piece in pieces]
    ending = "." if message.endswith(".") else ""
    return "; ".join([cause, *dict.fromkeys(advice)]) + ending
