"""How large a table may be."""

from astd_common.errors import InputError

MEGABYTE = 10**6
MAX_FILE_BYTES = 250 * MEGABYTE
MAX_UNZIPPED_BYTES = 500 * MEGABYTE
MAX_LINE_BYTES = MEGABYTE
MAX_ROWS = 3_000_000
MAX_COLUMNS = 5000
MAX_CELLS = 50_000_000
MAX_SHEETS = 200
MAX_ROWS_TO_HEADER = 100


def past_limit(limit: int, things: str) -> InputError:
    """Return the error for a table that has more than `limit` of these things."""
    return InputError(f"is past the limit of {limit:,} {things}; split it, or keep only what is needed")
