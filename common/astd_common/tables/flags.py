"""The flags of every command that reads a table."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any, get_args

import click

from astd_common.tables.spec import DateOrder, DecimalMark, TableOptions


def _pairs(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Return the header that `--column NAME=HEADER` gives for each name."""
    pairs = {}
    for text in texts:
        name, equals, header = text.partition("=")
        if not equals:
            raise click.BadParameter(f'{text!r} has no "="; write NAME=HEADER, such as time="Hours run"')
        pairs[name.strip().lower().replace("-", "_")] = header.strip()
    return pairs


_FLAGS = (
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="NAME=HEADER",
        callback=_pairs,
        help="Read column NAME from the column with this header or position. Repeat for each.",
    ),
    click.option(
        "--decimal", type=click.Choice(get_args(DecimalMark)), help="The decimal mark in numbers like 1,234."
    ),
    click.option(
        "--date-order",
        type=click.Choice(get_args(DateOrder)),
        help="The order of day, month and year in dates like 03/04/2026.",
    ),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251."),
    click.option("--delimiter", metavar="CHAR", help="The character between cells, or tab or space."),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--header-row", type=click.IntRange(0), metavar="N", help="The header's row; 0 for none."),
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as one argument, `table_options`."""

    @functools.wraps(command)
    def gather(*arguments: Any, **flags: Any) -> Any:
        given = {field.name: flags.pop(field.name) for field in fields(TableOptions) if field.name in flags}
        options = TableOptions(**given, shows_progress=True)
        return command(*arguments, table_options=options, **flags)

    decorated: Callable[..., Any] = gather
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated
