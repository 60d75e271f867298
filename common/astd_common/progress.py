"""Shows on standard error how far a long job has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

_SECONDS_BETWEEN_LINES = 5

ShowProgress = Callable[[int, int | None], None]


@contextmanager
def progress_bar(title: str) -> Iterator[ShowProgress]:
    """Yield `show(done, total)`. If standard error is not a terminal, it gets a line every few seconds."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    last_line = time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(title), total=None)

        def show(done: int, total: int | None) -> None:
            nonlocal last_line
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and time.monotonic() > last_line + _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                click.echo(f"{title}: {done:,}" + (f" of {total:,}" if total else ""), err=True)

        yield show
