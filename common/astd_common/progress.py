"""Shows on standard error how far a long job has come."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

ShowProgress = Callable[[int, int | None], None]


@contextmanager
def progress_bar(title: str) -> Iterator[ShowProgress]:
    """Yields `show(done, total)`. Where standard error is no terminal, it gets a line every few seconds."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console, last_line = Console(stderr=True), time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(title), total=None)

        def show(done: int, total: int | None) -> None:
            nonlocal last_line
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and time.monotonic() > last_line + 5:
                last_line = time.monotonic()
                click.echo(f"{title}: {done:,}" + (f" of {total:,}" if total else ""), err=True)

        yield show
